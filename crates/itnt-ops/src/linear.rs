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

use tt_core::{Core, Engine, Field, Grid, Options, Outcome, Primitive, Result, Scalar, Train, ensure};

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

/// Applies an operator along one axis. It is an automaton over the axis's digits, from the most significant:
/// `entry(dim, state before, digit out, digit in, state after)`, between the weights `start` and `end`.
pub(crate) fn along<T: Scalar>(
    train: &Train<T>,
    grid: &Grid,
    axis: usize,
    [start, end]: [&[T]; 2],
    entry: impl Fn(usize, usize, usize, usize, usize) -> T,
) -> Result<Train<T>> {
    let (states, last) = (start.len(), train.sites() - 1);
    let core = |(k, (core, site)): (usize, (&Core<T>, &tt_core::Site))| {
        let dim = core.dim();
        let step = |from, out, digit, to| {
            if site.axis == axis {
                entry(dim, from, out, digit, to)
            } else {
                T::from(f64::from(from == to && out == digit))
            }
        };
        let closed = |from, out, digit, to| {
            if k == last {
                (0..states).map(|to| step(from, out, digit, to) * end[to]).sum()
            } else {
                step(from, out, digit, to)
            }
        };
        let (before, after) = (if k == 0 { 1 } else { states }, if k == last { 1 } else { states });
        let operator = Core::from_fn(before, dim * dim, after, |from, pair, to| {
            let (out, digit) = (pair / dim, pair % dim);
            if k == 0 {
                (0..states).map(|from| start[from] * closed(from, out, digit, to)).sum()
            } else {
                closed(from, out, digit, to)
            }
        })?;
        Core::from_fn(before * core.left(), dim, after * core.right(), |l, out, r| {
            let term = |digit| {
                operator.get(l / core.left(), out * dim + digit, r / core.right())
                    * core.get(l % core.left(), digit, r % core.right())
            };
            (0..dim).map(term).sum()
        })
    };
    rescaled(train.cores().iter().zip(grid.sites()).enumerate().map(core).collect::<Result<_>>()?, train)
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

/// The values past one end of an axis, the same all along that axis.
fn edge<T: Scalar>(field: &Field<T>, axis: usize, upper: bool, boundary: Boundary) -> Result<Train<T>> {
    let (grid, train) = (field.grid(), field.train());
    let index = match boundary {
        Boundary::Value(value) => return Train::constant(&grid.dims(), T::from(value)),
        _ if upper == (boundary == Boundary::Nearest) => grid.axes()[axis].points() - 1,
        _ => 0,
    };
    let core = |(core, site): (&Core<T>, &tt_core::Site)| {
        let digit = |s| if site.axis == axis { (index / site.stride % site.dim as u64) as usize } else { s };
        Core::from_fn(core.left(), core.dim(), core.right(), |l, s, r| core.get(l, digit(s), r))
    };
    rescaled(train.cores().iter().zip(grid.sites()).map(core).collect::<Result<_>>()?, train)
}

/// `f[i+1]` if `upper`, else `f[i-1]`, exactly.
fn neighbour<T: Scalar>(field: &Field<T>, axis: usize, upper: bool, boundary: Boundary) -> Result<Train<T>> {
    let grid = field.grid();
    grid.check_axis(axis)?;
    check_plain(grid, axis)?;
    let len = grid.axes()[axis].points();
    // The state is the carry of adding 1 to the lower of the two indices.
    let carry = |dim: usize, before: usize, out: usize, digit: usize, after: usize| {
        let (lower, higher) = if upper { (out, digit) } else { (digit, out) };
        T::from(f64::from(lower + after == higher + before * dim))
    };
    let mut inner = along(field.train(), grid, axis, [&[T::ONE, T::ZERO], &[T::ZERO, T::ONE]], carry)?;
    let (one, below) =
        (Train::constant(&grid.dims(), 1.0)?, grid.below(axis, if upper { len - 1 } else { 1 })?);
    if upper && grid.padded_axes().contains(&axis) {
        inner = inner.product_with(&below.cast())?;
    }
    let at_end = if upper { Train::sum_of(&[(1.0, &one), (-1.0, &below)])? } else { below }.reduced();
    Train::sum_of(&[
        (T::ONE, &inner),
        (T::ONE, &edge(field, axis, upper, boundary)?.product_with(&at_end.cast())?),
    ])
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
    let h = field.grid().axes()[axis].step();
    let weights = match stencil {
        Stencil::Forward => [0.0, -1.0, 1.0],
        Stencil::Backward => [-1.0, 1.0, 0.0],
        Stencil::Central => [-0.5, 0.0, 0.5],
        Stencil::Second => [1.0 / h, -2.0 / h, 1.0 / h],
    };
    combined(
        &[(weights[0] / h, &before), (weights[1] / h, field.train()), (weights[2] / h, &after)],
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
    // State 0: the two indices agree so far. State 1: the summed one is below. The point itself counts half.
    let compare = |_, before: usize, out: usize, digit: usize, after: usize| {
        T::from(f64::from(if before == 1 {
            after == 1
        } else {
            digit <= out && after == usize::from(digit < out)
        }))
    };
    let sums = along(field.train(), grid, axis, [&[T::ONE, T::ZERO], &[T::from(0.5), T::ONE]], compare)?;
    let h = grid.axes()[axis].step();
    combined(&[(h, &sums), (-h / 2.0, &edge(field, axis, false, Boundary::Nearest)?)], grid, options)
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
