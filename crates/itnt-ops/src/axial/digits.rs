//! Filters as automata on the digits of an axis, whose cost grows with the number of digits and not of points.

use std::ops::Range;

use tt_core::{AnyField, Axis, Error, Field, Grid, LinearOperator, Options, Result, Scalar, Train};

use super::line::{Filter, gaussian, radius};
use super::rounding::{Applied, rounded};

/// The widest Gaussian. Its automaton has some hundred states.
pub(super) const MAX_SIGMA: f64 = 32.0;

/// An offset and its weight.
pub(super) type Tap = (i64, f64);

/// The operator `out[i] = sum of weight * f[i + offset]`, for `i` in `writes` and `i + offset` in `reads`.
struct Band {
    taps: Vec<Tap>,
    reads: Range<u64>,
    writes: Range<u64>,
}

/// The most states of a filter's automaton, if it has one.
pub(super) fn states(filter: Filter, axis: &Axis) -> Option<usize> {
    match filter {
        Filter::Derivative => (axis.listed().is_none() && axis.points() > 2).then_some(3),
        Filter::RunningSum | Filter::Shift(_) => Some(4),
        Filter::Roll(_) => Some(8),
        Filter::Smooth(sigma) => (sigma <= MAX_SIGMA).then(|| 4 * radius(sigma) as usize + 4),
    }
}

/// The train times the indicator of a range of one axis.
pub(super) fn within<T: Scalar>(
    train: Train<T>,
    grid: &Grid,
    axis: usize,
    range: &Range<u64>,
) -> Result<Train<T>> {
    let covers_all = range.start == 0 && range.end == grid.axes()[axis].points();
    if covers_all && !grid.padded_axes().contains(&axis) {
        return Ok(train);
    }
    LinearOperator::window(grid, axis, range)?.apply_exactly(&train)
}

/// `out[i] = sum of weight * f[i + offset]`, with zeros past the sites.
pub(super) fn convolved<T: Scalar>(
    train: &Train<T>,
    grid: &Grid,
    axis: usize,
    taps: &[Tap],
) -> Result<Train<T>> {
    let taps: Vec<(i64, T)> = taps.iter().map(|&(offset, weight)| (offset, weight.into())).collect();
    LinearOperator::band(grid, axis, &taps)?.apply_exactly(train)
}

fn banded<T: Scalar>(field: &Field<T>, axis: usize, bands: &[Band], options: &Options) -> Result<Train<T>> {
    let grid = field.grid();
    let term = |band: &Band| {
        let channels = 4 * band.taps.len().min(field.train().sites() + band.taps.len() / 4);
        options.reserve("a filter", (channels.pow(2) * field.train().stored() * size_of::<T>()) as f64)?;
        let read = within(field.train().clone(), grid, axis, &band.reads)?;
        within(convolved(&read, grid, axis, &band.taps)?, grid, axis, &band.writes)
    };
    let is_real = |band: &&Band| !band.taps.is_empty() && !band.writes.is_empty();
    let terms = bands.iter().filter(is_real).map(term).collect::<Result<Vec<_>>>()?;
    Train::sum_of(&terms.iter().map(|term| (T::ONE, term)).collect::<Vec<_>>())
}

/// The Gaussian within the axis, and what its tails take from each end point.
fn smoothing_bands(len: u64, sigma: f64) -> [Band; 3] {
    let weights = gaussian(sigma);
    let reach = radius(sigma);
    let tail = |distance: i64| weights[..(reach - distance) as usize].iter().sum::<f64>();
    let band = |taps: Vec<Tap>, reads: Range<u64>| Band { taps, reads, writes: 0..len };
    [
        band((-reach..).zip(weights.iter().copied()).collect(), 0..len),
        band((0..reach).map(|distance| (-distance, tail(distance))).collect(), 0..1),
        band((0..reach).map(|distance| (distance, tail(distance))).collect(), len - 1..len),
    ]
}

pub(super) fn filter<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    filter: Filter,
    options: &Options,
) -> Result<Applied>
where
    AnyField: From<Field<T>>,
{
    let grid = field.grid();
    let own = &grid.axes()[axis];
    let len = own.points();
    let train = match filter {
        Filter::Derivative => return Err(Error::invalid("a derivative needs the errors of its argument")),
        Filter::Shift(points) if points.unsigned_abs() >= len => Train::constant(&grid.dims(), T::ZERO)?,
        Filter::Shift(0) => field.train().clone(),
        // An axis of one point may have no site.
        _ if len == 1 => field.train().clone(),
        Filter::Shift(points) => banded(
            field,
            axis,
            &[Band { taps: vec![(-points, 1.0)], reads: 0..len, writes: 0..len }],
            options,
        )?,
        Filter::Roll(points) => {
            let points = points.rem_euclid(len as i64);
            let taps = vec![(-points, 1.0), (len as i64 - points, 1.0)];
            banded(field, axis, &[Band { taps, reads: 0..len, writes: 0..len }], options)?
        }
        Filter::Smooth(sigma) => banded(field, axis, &smoothing_bands(len, sigma), options)?,
        Filter::RunningSum => {
            LinearOperator::running_sum(grid, axis, T::ONE)?.apply_exactly(field.train())?
        }
    };
    rounded(&train, grid.clone(), filter.gain(own).into(), options)
}
