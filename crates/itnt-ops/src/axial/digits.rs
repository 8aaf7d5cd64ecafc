//! Filters as automata on the digits of an axis, whose cost grows with the number of digits and not of points.

use std::ops::Range;

use tt_core::{AnyField, Axis, Core, Field, Grid, Options, Report, Result, Scalar, Train};

use super::line::{Filter, gaussian, radius};
use super::rounding::{Applied, rounded};
use crate::linear::{along, rescaled};

/// The widest Gaussian. Its automaton has some hundred states.
pub(super) const MAX_SIGMA: f64 = 32.0;
/// On a longer axis, neighbours differ by so little that the train's own error swamps their difference.
pub(crate) const RESOLVED_POINTS: u64 = 1 << 22;
/// The stride of a difference on such an axis starts at this share of it, where both errors are near 1e-9.
const FIRST_STRIDE_BITS: u32 = 18;
/// A stride whose error is above this is too wide for the function, and one this many times narrower is tried.
const FINE_ENOUGH: f64 = 1e-7;
const NARROWING: u64 = 16;

/// An offset and its weight.
type Tap = (i64, f64);

/// The operator `out[i] = sum of weight * f[i + offset]`, for `i` in `writes` and `i + offset` in `reads`.
struct Band {
    taps: Vec<Tap>,
    reads: Range<u64>,
    writes: Range<u64>,
}

/// The most states of a filter's automaton, if it has one.
pub(super) fn states(filter: Filter, axis: &Axis) -> Option<usize> {
    match filter {
        Filter::Derivative => (axis.listed().is_none() && axis.points() > 2).then_some(12),
        Filter::RunningSum | Filter::Shift(_) => Some(4),
        Filter::Roll(_) => Some(8),
        Filter::Smooth(sigma) => (sigma <= MAX_SIGMA).then(|| 4 * radius(sigma) as usize + 4),
    }
}

/// The train times the indicator of a range of one axis.
fn within<T: Scalar>(train: Train<T>, grid: &Grid, axis: usize, range: &Range<u64>) -> Result<Train<T>> {
    let covers_all = range.start == 0 && range.end == grid.axes()[axis].points();
    if covers_all && !grid.padded_axes().contains(&axis) {
        return Ok(train);
    }
    // The two bits of the state say whether the digits so far are those of the range's first and last index.
    let ends = [range.start, range.end - 1];
    let last = train.sites() - 1;
    let mut states = vec![[true, true]];
    let mut cores = Vec::new();
    for (k, site) in grid.sites().iter().enumerate() {
        let [low, high] = ends.map(|end| (end / site.stride % site.dim as u64) as usize);
        let step = |state: [bool; 2], digit: usize| match site.axis == axis {
            true if state[0] && digit < low || state[1] && digit > high => None,
            _ if k == last => Some([false; 2]),
            true => Some([state[0] && digit == low, state[1] && digit == high]),
            false => Some(state),
        };
        let mut next: Vec<[bool; 2]> = states
            .iter()
            .flat_map(|&state| (0..site.dim).filter_map(move |digit| step(state, digit)))
            .collect();
        next.sort_unstable();
        next.dedup();
        let entry = |l: usize, digit, r: usize| T::from(f64::from(step(states[l], digit) == Some(next[r])));
        cores.push(Core::from_fn(states.len(), site.dim, next.len(), entry)?);
        states = next;
    }
    train.product_with(&Train::new(cores)?)
}

/// `out[i] = sum of weight * f[i + offset]`, with zeros past the sites. The offset is added digit by digit from the
/// least significant, with the carry as an extra channel.
fn convolved<T: Scalar>(train: &Train<T>, grid: &Grid, axis: usize, taps: &[Tap]) -> Result<Train<T>> {
    let first = grid.sites().iter().position(|site| site.axis == axis);
    // The carries at the bond after a site. There are none yet past the axis's last site.
    let mut carries: Option<Vec<i64>> = None;
    let mut cores = Vec::new();
    for (k, (site, core)) in grid.sites().iter().zip(train.cores()).enumerate().rev() {
        let channels = carries.as_ref().map_or(1, Vec::len);
        let incoming: Vec<(usize, Tap)> = match &carries {
            Some(carries) => carries.iter().map(|&carry| (carry, 1.0)).enumerate().collect(),
            None if site.axis == axis => taps.iter().map(|&tap| (0, tap)).collect(),
            None => vec![(0, (0, 1.0))],
        };
        let dim = site.dim as i64;
        // The digit that is read, and the carry to the next site.
        let add = |digit: i64, carry: i64| match site.axis == axis {
            true => ((digit + carry).rem_euclid(dim), (digit + carry).div_euclid(dim)),
            false => (digit, carry),
        };
        let mut onward: Vec<i64> = incoming
            .iter()
            .flat_map(|&(_, (carry, _))| (0..dim).map(move |digit| add(digit, carry).1))
            .collect();
        onward.sort_unstable();
        onward.dedup();
        if Some(k) == first {
            onward = vec![0];
        }
        let width = channels * core.right();
        let mut data = vec![T::ZERO; onward.len() * core.left() * site.dim * width];
        for (&(channel, (carry, weight)), digit) in
            incoming.iter().flat_map(|tap| (0..dim).map(move |d| (tap, d)))
        {
            let (read, carry) = add(digit, carry);
            let Ok(row) = onward.binary_search(&carry) else { continue };
            for left in 0..core.left() {
                let start =
                    ((row * core.left() + left) * site.dim + digit as usize) * width + channel * core.right();
                let slots = data[start..start + core.right()].iter_mut().enumerate();
                slots.for_each(|(right, slot)| *slot += core.get(left, read as usize, right) * weight);
            }
        }
        cores.push(Core::new(onward.len() * core.left(), site.dim, width, data)?);
        if carries.is_some() || site.axis == axis {
            carries = Some(onward);
        }
    }
    cores.reverse();
    rescaled(cores, train)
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

fn difference_bands(axis: &Axis, stride: u64) -> [Band; 3] {
    let len = axis.points();
    let band = |weights: [Tap; 3], writes: Range<u64>| {
        let taps = weights.into_iter().filter(|tap| tap.1 != 0.0);
        let taps =
            taps.map(|(offset, weight)| (offset * stride as i64, weight / (stride as f64 * axis.step())));
        Band { taps: taps.collect(), reads: 0..len, writes }
    };
    [
        band([(0, -1.5), (1, 2.0), (2, -0.5)], 0..stride),
        band([(-1, -0.5), (0, 0.0), (1, 0.5)], stride..len - stride),
        band([(-2, 0.5), (-1, -2.0), (0, 1.5)], len - stride..len),
    ]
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

/// The derivative on an axis whose neighbours are too near to subtract. It takes the stride at which doubling that
/// stride changes the result least, and reports that change as its error.
fn wide_derivative<T: Scalar>(field: &Field<T>, axis: usize, options: &Options) -> Result<Applied>
where
    AnyField: From<Field<T>>,
{
    let own = &field.grid().axes()[axis];
    let norm = |stride: u64, weights: &[Tap]| {
        let taps = weights.iter().map(|&(offset, weight)| (offset * stride as i64, weight)).collect();
        let inner = Band { taps, reads: 0..own.points(), writes: 2 * stride..own.points() - 2 * stride };
        banded(field, axis, &[inner], options).map(|train| train.norm())
    };
    let trial = |stride: u64| {
        let gap = norm(stride, &[(-2, 0.25), (-1, -0.5), (1, 0.5), (2, -0.25)])?;
        let change = (gap / norm(stride, &[(-1, -0.5), (1, 0.5)])?).value();
        Ok::<_, tt_core::Error>(if change.is_nan() { 0.0 } else { change })
    };
    let mut stride = own.points().next_power_of_two() >> FIRST_STRIDE_BITS;
    let mut change = trial(stride)?;
    while change > FINE_ENOUGH.min(options.tol().unwrap_or(1.0)) && stride >= NARROWING {
        let narrower = trial(stride / NARROWING)?;
        if narrower >= change {
            break;
        }
        change = narrower;
        stride /= NARROWING;
    }
    let train = banded(field, axis, &difference_bands(own, stride), options)?;
    // What lies below the difference's own error is noise, and would only cost rank.
    let rough = options.clone().with_tol((0.5 * options.target_tol()).max(0.1 * change.min(FINE_ENOUGH)));
    let mut outcome = rounded(&train, field.grid().clone(), &rough)?;
    outcome.report = Report::new("cores", outcome.value.train(), outcome.report.error + change, options);
    Ok(Applied::new(outcome, Filter::Derivative.gain(own) / stride as f64))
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
        Filter::Derivative if len > RESOLVED_POINTS => return wide_derivative(field, axis, options),
        Filter::Derivative => banded(field, axis, &difference_bands(own, 1), options)?,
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
            // State 0: the two indices agree so far. State 1: the summed one is below.
            let compare = |_, before: usize, out: usize, digit: usize, after: usize| {
                let is_allowed = before == 1 || digit <= out;
                T::from(f64::from(is_allowed && after == before.max(usize::from(digit < out))))
            };
            along(field.train(), grid, axis, [&[T::ONE, T::ZERO], &[T::ONE, T::ONE]], compare)?
        }
    };
    Ok(Applied::new(rounded(&train, grid.clone(), options)?, filter.gain(own)))
}
