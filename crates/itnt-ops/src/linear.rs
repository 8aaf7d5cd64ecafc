//! Linear operators along the axes of a grid. Each is exact until one final rounding.
//!
//! ```
//! use itnt_ops::linear::{Boundary, Stencil, difference};
//! use tt_core::{Axis, Grid, Layout, Options};
//!
//! let grid = Grid::from_axes(vec![Axis::interval("x", 0.0, std::f64::consts::TAU, 16)?], Layout::Interleaved)?;
//! let sine = itnt_ops::from_fn(&grid, |p| p[0].sin(), &Options::new())?.value;
//! let slope = difference(&sine, 0, Stencil::Central, [Boundary::Periodic; 2], &Options::new())?.value;
//! assert!((slope.value(&[0])? - 1.0).abs() < 1e-7);
//! # Ok::<(), tt_core::Error>(())
//! ```

use tt_core::{
    Core, Engine, Field, Grid, LinearOperator, Options, Outcome, Primitive, Result, Scalar, Train, ensure,
};

pub use crate::fourier::{fourier, inverse_fourier};

/// The value just past an end of an axis.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Boundary {
    /// A fixed number.
    Value(f64),
    /// That of the end point.
    Nearest,
    /// That of the opposite end.
    Periodic,
}

/// A finite difference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stencil {
    /// `(f[i+1] - f[i]) / h`.
    Forward,
    /// `(f[i] - f[i-1]) / h`.
    Backward,
    /// `(f[i+1] - f[i-1]) / 2h`.
    Central,
    /// `(f[i+1] - 2 f[i] + f[i-1]) / h^2`.
    Second,
}

impl Stencil {
    /// The weights of `f[i-1]`, `f[i]` and `f[i+1]` for the step `h`.
    fn weights(self, h: f64) -> [f64; 3] {
        let weights = match self {
            Self::Forward => [0.0, -1.0, 1.0],
            Self::Backward => [-1.0, 1.0, 0.0],
            Self::Central => [-0.5, 0.0, 0.5],
            Self::Second => [1.0 / h, -2.0 / h, 1.0 / h],
        };
        weights.map(|weight| weight / h)
    }
}

/// The axis at some place of a grid with one step for all its points.
pub(crate) fn even(axis: &tt_core::Axis, place: usize) -> Result<tt_core::Axis> {
    let uneven = || format!("axis {place} is not evenly spaced, which this operator needs");
    axis.evened().ok_or_else(|| tt_core::Error::invalid(uneven()))
}

/// These operators take one step for a whole axis, and a value at every point.
pub(crate) fn check_plain(grid: &Grid, axis: usize) -> Result<()> {
    even(&grid.axes()[axis], axis)?;
    ensure!(grid.missing().is_none(), "the field has missing values, which this operator cannot skip");
    Ok(())
}

/// The train of `cores` with the exponent of `original`.
pub(crate) fn rescaled<T: Scalar>(cores: Vec<Core<T>>, original: &Train<T>) -> Result<Train<T>> {
    Ok(Train::new(cores)?.scaled(tt_core::Scaled::new(T::ONE, original.exponent())))
}

/// The operator of `g[i] = f[i + offset]` along an axis. `beyond` says what it reads past the end. A fixed value
/// counts as zero there, as an operator is linear.
pub fn shift_operator<T: Scalar>(
    grid: &Grid,
    axis: usize,
    offset: i64,
    beyond: Boundary,
) -> Result<LinearOperator<T>> {
    grid.check_axis(axis)?;
    let len = grid.axes()[axis].points();
    let reach = offset.unsigned_abs().min(len);
    let outside = if offset > 0 { len - reach..len } else { 0..reach };
    let on_axis = |operator: LinearOperator<T>| {
        if !grid.padded_axes().contains(&axis) {
            return Ok(operator);
        }
        let window = LinearOperator::window(grid, axis, &(0..len))?;
        window.after(&operator.after(&window, &Options::new())?, &Options::new())
    };
    match beyond {
        Boundary::Value(_) => on_axis(LinearOperator::band(grid, axis, &[(offset, T::ONE)])?),
        Boundary::Periodic => {
            let ahead = offset.rem_euclid(len as i64);
            on_axis(LinearOperator::band(grid, axis, &[(ahead, T::ONE), (ahead - len as i64, T::ONE)])?)
        }
        Boundary::Nearest => {
            let end = LinearOperator::broadcast(grid, axis, if offset > 0 { len - 1 } else { 0 })?;
            let repeated = LinearOperator::window(grid, axis, &outside)?.after(&end, &Options::new())?;
            let inside = shift_operator(grid, axis, offset, Boundary::Value(0.0))?;
            LinearOperator::sum_of(&[(T::ONE, &inside), (T::ONE, &repeated)])
        }
    }
}

/// The operator of [`difference`]. A fixed value past an end counts as zero.
pub fn difference_operator<T: Scalar>(
    grid: &Grid,
    axis: usize,
    stencil: Stencil,
    [lower, upper]: [Boundary; 2],
) -> Result<LinearOperator<T>> {
    grid.check_axis(axis)?;
    let [before, own, after] = stencil.weights(even(&grid.axes()[axis], axis)?.step());
    let is_plain = !grid.padded_axes().contains(&axis)
        && matches!([lower, upper], [Boundary::Value(_), Boundary::Value(_)]);
    if is_plain {
        return LinearOperator::band(grid, axis, &[(-1, before.into()), (0, own.into()), (1, after.into())]);
    }
    LinearOperator::sum_of(&[
        (before.into(), &shift_operator(grid, axis, -1, lower)?),
        (own.into(), &shift_operator(grid, axis, 0, Boundary::Value(0.0))?),
        (after.into(), &shift_operator(grid, axis, 1, upper)?),
    ])
}

/// The sum of the second differences along all axes, with one pair of boundaries an axis.
///
/// ```
/// use itnt_ops::linear::{Boundary, laplace_operator};
/// use tt_core::{Grid, Layout, Options};
/// let laplace = laplace_operator::<f64>(&Grid::new(&[4], Layout::Sequential)?, &[[Boundary::Value(0.0); 2]])?;
/// assert_eq!(laplace.to_matrix(&Options::new())?.row(1), [1.0, -2.0, 1.0, 0.0]);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn laplace_operator<T: Scalar>(grid: &Grid, ends: &[[Boundary; 2]]) -> Result<LinearOperator<T>> {
    ensure!(ends.len() == grid.axes().len(), "the grid {grid} needs one pair of boundaries an axis");
    let second =
        |(axis, &ends): (usize, &[Boundary; 2])| difference_operator(grid, axis, Stencil::Second, ends);
    let terms = ends.iter().enumerate().map(second).collect::<Result<Vec<LinearOperator<T>>>>()?;
    LinearOperator::sum_of(&terms.iter().map(|term| (T::ONE, term)).collect::<Vec<_>>())
}

/// `f[i+1]` if `upper`, else `f[i-1]`, exactly.
fn neighbour<T: Scalar>(field: &Field<T>, axis: usize, upper: bool, boundary: Boundary) -> Result<Train<T>> {
    let grid = field.grid();
    grid.check_axis(axis)?;
    check_plain(grid, axis)?;
    let moved =
        shift_operator(grid, axis, if upper { 1 } else { -1 }, boundary)?.apply_exactly(field.train())?;
    let Boundary::Value(value) = boundary else { return Ok(moved) };
    let end = if upper { grid.axes()[axis].points() - 1 } else { 0 };
    let ones = Train::constant(&grid.dims(), T::ONE)?;
    let at_end = LinearOperator::window(grid, axis, &(end..end + 1))?.apply_exactly(&ones)?;
    Train::sum_of(&[(T::ONE, &moved), (value.into(), &at_end)])
}

pub(crate) fn combined<T: Scalar>(
    terms: &[(f64, &Train<T>)],
    grid: &Grid,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let terms: Vec<(T, &Train<T>)> = terms.iter().map(|&(weight, train)| (T::from(weight), train)).collect();
    let outcome = Engine::default().add(&terms, options)?;
    Ok(Outcome::new(Field::new(outcome.value, grid.clone())?, outcome.report))
}

/// The paper's left shift: `g[i] = f[i+1]`.
pub fn shift_left<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    upper: Boundary,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    combined(&[(1.0, &neighbour(field, axis, true, upper)?)], field.grid(), options)
}

/// The paper's right shift: `g[i] = f[i-1]`.
pub fn shift_right<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    lower: Boundary,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    combined(&[(1.0, &neighbour(field, axis, false, lower)?)], field.grid(), options)
}

/// A finite difference, with the boundaries at the lower and the upper end.
///
/// As on any grid, roundoff grows as `1/h` for a first difference and as `1/h^2` for the second.
pub fn difference<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    stencil: Stencil,
    [lower, upper]: [Boundary; 2],
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let (before, after) = (neighbour(field, axis, false, lower)?, neighbour(field, axis, true, upper)?);
    let weights = stencil.weights(field.grid().axes()[axis].step());
    combined(
        &[(weights[0], &before), (weights[1], field.train()), (weights[2], &after)],
        field.grid(),
        options,
    )
}

/// The integral from the start of an axis to each point, by the trapezoid rule.
pub fn cumulative_integral<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let grid = field.grid();
    grid.check_axis(axis)?;
    check_plain(grid, axis)?;
    let sums = LinearOperator::running_sum(grid, axis, T::from(0.5))?.apply_exactly(field.train())?;
    let first = LinearOperator::broadcast(grid, axis, 0)?.apply_exactly(field.train())?;
    let h = grid.axes()[axis].step();
    combined(&[(h, &sums), (-h / 2.0, &first)], grid, options)
}

/// The grid with `axis` changed to `len` points `factor` steps apart, on these sites.
fn regridded(grid: &Grid, axis: usize, len: u64, factor: f64, sites: &[(usize, usize)]) -> Result<Grid> {
    let mut axes = grid.axes().to_vec();
    let resized = even(&axes[axis], axis)?.resized(len);
    axes[axis] = resized
        .spacing()
        .into_iter()
        .fold(resized, |axis, (origin, step)| axis.spaced(origin, step * factor));
    Grid::from_sites(axes, sites)
}

/// Doubles the points of an axis by linear interpolation. Doubling all axes in order keeps the layout.
pub fn prolong<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    upper: Boundary,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let (grid, next) = (field.grid(), neighbour(field, axis, true, upper)?);
    let mut sites = grid.site_list();
    let sequential = sites.is_sorted_by_key(|site| site.0) && sites.len() > grid.axes().len();
    let place = if sequential { sites.partition_point(|site| site.0 <= axis) } else { sites.len() };
    sites.insert(place, (axis, 2));
    let with_bit = |train: &Train<T>, weights: [f64; 2]| {
        let mut cores = train.cores().to_vec();
        let bond = cores.get(place).map_or(1, Core::left);
        cores.insert(
            place,
            Core::from_fn(bond, 2, bond, |l, s, r| T::from(if l == r { weights[s] } else { 0.0 }))?,
        );
        rescaled(cores, train)
    };
    let fine = regridded(grid, axis, 2 * grid.axes()[axis].points(), 0.5, &sites)?;
    combined(
        &[(1.0, &with_bit(field.train(), [1.0, 0.5])?), (1.0, &with_bit(&next, [0.0, 0.5])?)],
        &fine,
        options,
    )
}

/// Keeps the even points of an axis. It is exact, and undoes [`prolong`].
pub fn restrict<T: Scalar>(field: &Field<T>, axis: usize) -> Result<Field<T>> {
    let (grid, mut sites) = (field.grid(), field.grid().site_list());
    grid.check_axis(axis)?;
    check_plain(grid, axis)?;
    let finest = sites.iter().rposition(|site| site.0 == axis).unwrap_or(0);
    ensure!(
        sites[finest] == (axis, 2),
        "axis {axis} of the grid {grid} is not split into bits, so it cannot be halved"
    );
    sites.remove(finest);
    if sites.is_empty() {
        sites.push((0, 1));
    }
    Field::new(
        field.train().slice(&[(finest, 0)])?,
        regridded(grid, axis, grid.axes()[axis].points().div_ceil(2), 2.0, &sites)?,
    )
}
