//! Matrices of any size, held as one small tensor a site.

mod along;
mod any;
mod apply;
mod combine;
mod core;
mod sweep;

pub use self::any::AnyOperator;
pub use self::core::{Entry, OperatorCore};

use crate::limits::{MAX_DENSE, MAX_SITES};
use crate::linalg::Matrix;
use crate::{C64, Core, Grid, Options, Outcome, Result, Scalar, Train, ensure};

/// A linear map from trains to trains, also known as a matrix product operator.
///
/// The first site is the most significant, in the index of a row and in that of a column.
///
/// ```
/// use tt_core::{Grid, Layout, LinearOperator, Options, Train};
///
/// let grid = Grid::new(&[1 << 40], Layout::Sequential)?;
/// let next = LinearOperator::band(&grid, 0, &[(1, 1.0)])?;
/// let moved = next.apply(&Train::delta(&grid.dims(), &grid.point(&[7])?)?, &Options::new())?.value;
/// assert!((moved.value(&grid.point(&[6])?)? - 1.0).abs() < 1e-12);
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LinearOperator<T: Scalar = f64> {
    cores: Vec<OperatorCore<T>>,
    grid: Option<Grid>,
}

impl<T: Scalar> LinearOperator<T> {
    /// The operator of these cores, whose bonds must match and be 1 at both ends.
    pub fn from_cores(cores: Vec<OperatorCore<T>>) -> Result<Self> {
        let sites = cores.len();
        ensure!((1..=MAX_SITES).contains(&sites), "an operator has from 1 to {MAX_SITES} sites, not {sites}");
        let mut bond = 1;
        for (site, core) in cores.iter().enumerate() {
            let left = core.left;
            ensure!(left == bond, "core {site} has left rank {left}, but the bond before it has rank {bond}");
            ensure!(core.entries.iter().all(|entry| entry.value.finite()), "core {site} overflows");
            bond = core.right;
        }
        ensure!(bond == 1, "the last core has right rank {bond}, not 1");
        Ok(Self { cores, grid: None })
    }

    /// The operator that changes nothing.
    pub fn identity(dims: &[usize]) -> Result<Self> {
        Self::from_cores(
            Train::<T>::constant(dims, T::ONE)?
                .cores
                .iter()
                .map(|core| OperatorCore::identity(1, core.dim))
                .collect(),
        )
    }

    /// The operator that multiplies by a train, point by point.
    pub fn diagonal(train: &Train<T>) -> Result<Self> {
        let on_diagonal = |core: &Core<T>| {
            let entry = |(place, &value): (usize, &T)| {
                let digit = place / core.right % core.dim;
                let left = place / (core.right * core.dim);
                Entry { left, row: digit, column: digit, right: place % core.right, value }
            };
            let shape = [core.left, core.dim, core.dim, core.right];
            OperatorCore::of_entries(shape, core.data.iter().enumerate().map(entry))
        };
        Self::from_cores(train.plain_cores()?.iter().map(on_diagonal).collect())
    }

    /// The operator nearest to a square matrix, whose rows and columns are the points of a grid in C order. The error is
    /// in the Frobenius norm.
    pub fn from_matrix(matrix: &Matrix<T>, grid: &Grid, options: &Options) -> Result<Outcome<Self>> {
        let side = matrix.rows;
        ensure!(
            matrix.cols == side && side as f64 == grid.points().value(),
            "a {side} x {} matrix does not fit the grid {grid}",
            matrix.cols
        );
        let dims = grid.dims();
        let padded: usize = dims.iter().product();
        options.reserve("the matrix", 3.0 * (padded as f64).powi(2) * size_of::<T>() as f64)?;
        let mut points = vec![None; padded];
        (0..side).for_each(|flat| points[place_on_sites(grid, flat as u64)] = Some(flat));
        let shapes: Vec<[usize; 2]> = dims.iter().map(|&dim| [dim; 2]).collect();
        let entry = |place: usize| {
            let (row, column) = unpaired(place, &shapes);
            points[row].zip(points[column]).map_or(T::ZERO, |index| matrix[index])
        };
        let values: Vec<T> = (0..padded * padded).map(entry).collect();
        let outcome =
            Train::from_dense(&values, &dims.iter().map(|dim| dim * dim).collect::<Vec<_>>(), options)?;
        Ok(Outcome::new(Self::of_train(&outcome.value, &shapes)?.on_grid(grid)?, outcome.report))
    }

    /// Says which grid the operator's sites belong to. Fields in another layout are then brought into this one.
    pub fn on_grid(self, grid: &Grid) -> Result<Self> {
        ensure!(
            grid.dims() == self.input_dims() && grid.dims() == self.output_dims(),
            "the operator does not fit the sites of the grid {grid}"
        );
        Ok(Self { grid: Some(grid.clone().with_missing(None)?), ..self })
    }

    /// Its grid, if it has one.
    pub fn grid(&self) -> Option<&Grid> {
        self.grid.as_ref()
    }

    /// The cores.
    pub fn cores(&self) -> &[OperatorCore<T>] {
        &self.cores
    }

    /// The number of values of each site of an argument.
    pub fn input_dims(&self) -> Vec<usize> {
        self.cores.iter().map(|core| core.columns).collect()
    }

    /// The number of values of each site of a result.
    pub fn output_dims(&self) -> Vec<usize> {
        self.cores.iter().map(|core| core.rows).collect()
    }

    /// The ranks of the inner bonds.
    pub fn ranks(&self) -> Vec<usize> {
        self.cores[1..].iter().map(|core| core.left).collect()
    }

    /// The highest rank.
    pub fn rank(&self) -> usize {
        self.cores.iter().map(|core| core.left).max().unwrap_or(1)
    }

    /// The transpose.
    #[must_use]
    pub fn transposed(&self) -> Self {
        Self { cores: self.cores.iter().map(OperatorCore::transposed).collect(), grid: self.grid.clone() }
    }

    /// The complex conjugate.
    #[must_use]
    pub fn conjugate(&self) -> Self {
        self.map(T::conjugate)
    }

    /// The conjugate transpose.
    #[must_use]
    pub fn adjoint(&self) -> Self {
        self.transposed().conjugate()
    }

    /// The same operator in complex numbers.
    pub fn to_complex(&self) -> LinearOperator<C64> {
        self.map(|x| C64::new(x.re(), x.im()))
    }

    fn map<U: Scalar>(&self, change: impl Fn(T) -> U + Copy) -> LinearOperator<U> {
        LinearOperator {
            cores: self.cores.iter().map(|core| core.map(change)).collect(),
            grid: self.grid.clone(),
        }
    }

    /// The nearest operator within the options' tolerance and rank, in the Frobenius norm.
    ///
    /// That norm hardly sees what an operator does to a few smooth fields, so do not round a derivative on a fine grid.
    pub fn round(&self, options: &Options) -> Result<Outcome<Self>> {
        let outcome = self.to_train(options)?.round(options)?;
        let rounded = Self::of_train(&outcome.value, &self.site_shapes())?;
        Ok(Outcome::new(Self { grid: self.grid.clone(), ..rounded }, outcome.report))
    }

    /// All entries. On a grid, rows and columns are its points in C order, and otherwise the sites' digits in turn.
    pub fn to_matrix(&self, options: &Options) -> Result<Matrix<T>> {
        let count = |dims: Vec<usize>| dims.into_iter().map(|dim| dim as f64).product::<f64>();
        let rows = count(self.output_dims());
        let columns = count(self.input_dims());
        ensure!(
            rows * columns <= MAX_DENSE as f64,
            "a dense matrix of {rows:e} x {columns:e} passes the limit of 2^31 values"
        );
        options.reserve("the dense matrix", 3.0 * rows * columns * size_of::<T>() as f64)?;
        let shapes = self.site_shapes();
        let mut matrix = Matrix::zeros(rows as usize, columns as usize);
        for (place, value) in self.to_train(options)?.to_dense()?.into_iter().enumerate() {
            matrix[unpaired(place, &shapes)] = value;
        }
        let Some(grid) = &self.grid else { return Ok(matrix) };
        let places: Vec<usize> =
            (0..grid.points().value() as u64).map(|flat| place_on_sites(grid, flat)).collect();
        Ok(Matrix::from_fn(places.len(), places.len(), |i, j| matrix[(places[i], places[j])]))
    }

    fn site_shapes(&self) -> Vec<[usize; 2]> {
        self.cores.iter().map(|core| [core.rows, core.columns]).collect()
    }

    /// Fails if its cores would not fit in memory with all their zeros.
    pub fn reserve_dense_cores(&self, options: &Options) -> Result<()> {
        let size = |core: &OperatorCore<T>| core.shape().iter().map(|&length| length as f64).product::<f64>();
        options.reserve(
            "the operator's dense cores",
            self.cores.iter().map(size).sum::<f64>() * size_of::<T>() as f64,
        )
    }

    /// The train of its entries, in which each site has a pair of digits.
    fn to_train(&self, options: &Options) -> Result<Train<T>> {
        self.reserve_dense_cores(options)?;
        let paired = |core: &OperatorCore<T>| {
            Core::new(core.left, core.rows * core.columns, core.right, core.to_dense())
        };
        Train::new(self.cores.iter().map(paired).collect::<Result<_>>()?)
    }

    fn of_train(train: &Train<T>, shapes: &[[usize; 2]]) -> Result<Self> {
        let split = |(core, &[rows, columns]): (&Core<T>, &[usize; 2])| {
            OperatorCore::new([core.left, rows, columns, core.right], &core.data)
        };
        Self::from_cores(train.plain_cores()?.iter().zip(shapes).map(split).collect::<Result<_>>()?)
    }
}

/// The row and the column of a place in the train of entries.
fn unpaired(mut place: usize, shapes: &[[usize; 2]]) -> (usize, usize) {
    let mut index = [0; 2];
    let mut strides = [1; 2];
    for shape in shapes.iter().rev() {
        for side in [1, 0] {
            index[side] += place % shape[side] * strides[side];
            strides[side] *= shape[side];
            place /= shape[side];
        }
    }
    (index[0], index[1])
}

/// The place among all digits of the sites of a grid's point, which is counted in C order.
fn place_on_sites(grid: &Grid, mut flat: u64) -> usize {
    let mut index = grid.shape();
    for slot in index.iter_mut().rev() {
        let len = *slot;
        *slot = flat % len;
        flat /= len;
    }
    grid.digits(&index).into_iter().zip(grid.sites()).fold(0, |place, (digit, site)| place * site.dim + digit)
}
