//! TT-SVD: from an array to a train, starting at the least significant site.

mod assembly;
pub(crate) mod blocks;
mod held;
mod peak;
mod stream;

pub use assembly::{Assembly, Shard};
pub(crate) use held::{Aim, in_memory};
use peak::Peak;

use crate::linalg::{Matrix, View, dominant, product};
use crate::scaled::normalise;
use crate::train::Gauge;
use crate::train::round::Budget;
use crate::{Core, Field, Grid, Options, Outcome, Result, Scalar, Span, Train, ensure, memory};

/// An array that can be read in any order without being held as `f64`, such as a file.
pub trait Source<T>: Sync {
    /// For each axis, how many elements apart its neighbouring points are.
    fn strides(&self) -> Vec<usize>;

    /// Writes the element at `base + offsets[i]` to `out[i]`.
    fn gather(&self, base: usize, offsets: &[usize], out: &mut [T]);

    /// A source of one box alone, if this one is slow to gather from, as a file is. Compression asks for a box of a
    /// few million points before it reads them, and then reads only what it got.
    fn load(&self, _spans: &[Span]) -> Result<Option<Box<dyn Source<T> + '_>>> {
        Ok(None)
    }
}

/// How far a field is from an array.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Deviation {
    /// The relative l2 error.
    pub error: f64,
    /// The largest difference at any one point. For complex values it is that of their larger part.
    pub max_error: f64,
}

impl Deviation {
    /// The deviation of which only the relative l2 error is known.
    pub fn of_norm(error: f64) -> Self {
        Self { error, max_error: f64::NAN }
    }
}

pub(crate) struct InMemory<'a, T: Clone> {
    pub values: std::borrow::Cow<'a, [T]>,
    pub shape: Vec<u64>,
}

impl<'a, T: Clone> InMemory<'a, T> {
    fn new(values: &'a [T], grid: &Grid) -> Result<Self> {
        ensure!(
            grid.points().value() == values.len() as f64,
            "{} values do not fill the grid {grid}",
            values.len()
        );
        Ok(Self { values: values.into(), shape: grid.shape() })
    }
}

impl<T: Scalar> Source<T> for InMemory<'_, T> {
    fn strides(&self) -> Vec<usize> {
        let mut strides = vec![1; self.shape.len()];
        (1..strides.len())
            .rev()
            .for_each(|axis| strides[axis - 1] = strides[axis] * self.shape[axis] as usize);
        strides
    }

    fn gather(&self, base: usize, offsets: &[usize], out: &mut [T]) {
        out.iter_mut().zip(offsets).for_each(|(slot, offset)| *slot = self.values[base + offset]);
    }
}

impl<T: Scalar> Field<T> {
    /// [`Field::compress`] for values in C order.
    pub fn from_dense(values: &[T], grid: Grid, options: &Options) -> Result<Outcome<Self>> {
        Self::compress(&InMemory::new(values, &grid)?, grid, options)
    }

    /// Compresses an array in a few passes over it, in memory that does not grow with its size.
    ///
    /// Padding repeats the last point of each axis, so it stays within the range of the data. The reported
    /// error is exact and leaves out the padding and the grid's missing points, at which the source must
    /// still be finite. Each cut gives up to half a percent of its error to keep the
    /// value of largest magnitude, or for complex data the one with the largest real or imaginary part.
    pub fn compress(source: &dyn Source<T>, grid: Grid, options: &Options) -> Result<Outcome<Self>> {
        let (train, error) = stream::compress(source, &grid, true, options)?;
        let Outcome { value, report } = Outcome::measured("tt-svd", train, error, options);
        Ok(Outcome::new(Self::new(value, grid)?.with_error(error), report))
    }

    /// Compares every point that is not missing with an array of the same shape, in one pass.
    pub fn deviation(&self, source: &dyn Source<T>, options: &Options) -> Result<Deviation> {
        stream::deviation(source, self.grid(), self.train(), options)
    }
}

impl<T: Scalar> Train<T> {
    /// The plain TT-SVD of values whose last site runs fastest.
    pub fn from_dense(values: &[T], dims: &[usize], options: &Options) -> Result<Outcome<Self>> {
        let grid = Grid::of_sites(dims)?;
        let (train, error) = stream::compress(&InMemory::new(values, &grid)?, &grid, false, options)?;
        Ok(Outcome::measured("tt-svd", train, error, options))
    }
}

/// The rank cap for compressing onto these sites, given the memory that `held` values take besides.
pub(crate) fn admit<T>(dims: &[usize], held: f64, input_rank: usize, options: &Options) -> Result<usize> {
    options.admit("compression", input_rank, |rank| {
        let (train, core) = memory::train_bytes::<T>(dims, rank);
        held * size_of::<T>() as f64 + train + 24.0 * core
    })
}

/// Splits sites off the end of an array, last site first.
///
/// `data` has the index of the bond after the last of `dims` running fastest. Pushes one core a site, and
/// returns the array that is left, with the new bond as its columns.
fn split_sites<T: Scalar>(
    mut data: Matrix<T>,
    dims: &[usize],
    budget: &mut Budget,
    cores: &mut Vec<Core<T>>,
    mut peak: Option<Peak<T>>,
    options: &Options,
) -> Result<Matrix<T>> {
    for &dim in dims.iter().rev() {
        options.check()?;
        let width = dim * data.cols;
        let unfolding = View::new(&data.data, data.data.len() / width, width);
        let mut kept = dominant(unfolding.h(), budget.cut());
        peak.iter_mut().for_each(|peak| peak.keep(unfolding, dim, &mut kept));
        budget.spend(kept.dropped);
        cores.push(Core::from_wide(kept.basis.view().h().to_matrix(), dim));
        data = product(unfolding, kept.basis.view());
    }
    Ok(data)
}

/// Splits all of `dims` off `data` and closes the train. `cores` are those split off before, last site first.
/// `peak` is the row of a value to keep.
fn finish<T: Scalar>(
    mut data: Matrix<T>,
    dims: &[usize],
    budget: &mut Budget,
    mut cores: Vec<Core<T>>,
    exponent: i64,
    mut peak: Option<usize>,
    options: &Options,
) -> Result<Train<T>> {
    // The last few sites are cheaper to split off a small factor of the unfolding than off the array itself.
    let (mut end, mut width) = (dims.len(), data.cols);
    while end > 1
        && width * dims[end - 1] <= 64.min(budget.max_rank)
        && 64 * width * dims[end - 1] <= data.data.len()
    {
        end -= 1;
        width *= dims[end];
    }
    if end + 1 < dims.len() {
        let unfolding = View::new(&data.data, data.data.len() / width, width);
        let (bond, before) = (data.cols, cores.len());
        let prefix = peak.map(|row| row * bond / width);
        let cell = prefix.map(|row| unfolding.rows(row..row + 1).to_matrix());
        let factor = crate::linalg::triangular_factor(unfolding).with_cols(bond);
        split_sites(factor, &dims[end..], budget, &mut cores, peak.map(|row| Peak { row, cell }), options)?;
        peak = prefix;
        data = product(unfolding, merged(&cores[before..]).view().h());
    } else {
        end = dims.len();
    }
    let mut first = split_sites(
        data,
        &dims[1..end],
        budget,
        &mut cores,
        peak.map(|row| Peak { row, cell: None }),
        options,
    )?;
    let exponent = exponent + normalise(&mut first.data);
    cores.push(Core::from_tall(first, dims[0]));
    cores.reverse();
    Ok(Train { cores, exponent, gauge: Gauge::Right })
}

/// The product of neighbouring cores, given last site first, as left bond x (sites * right bond).
pub(crate) fn merged<T: Scalar>(cores: &[Core<T>]) -> Matrix<T> {
    let join = |joined: Matrix<T>, core: &Core<T>| product(core.tall(), joined.view()).with_rows(core.left);
    cores[1..].iter().fold(cores[0].wide().to_matrix(), join)
}
