//! Filters as automata on the digits of an axis, whose cost grows with the number of digits and not of points.

use std::ops::Range;

use tt_core::{AnyField, Axis, Core, Error, Field, Grid, Options, Result, Scalar, Train};

use super::line::{Filter, gaussian, radius};
use super::rounding::{Applied, rounded};
use crate::linear::{along, rescaled};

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
pub(super) fn convolved<T: Scalar>(
    train: &Train<T>,
    grid: &Grid,
    axis: usize,
    taps: &[Tap],
) -> Result<Train<T>> {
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
            // State 0: the two indices agree so far. State 1: the summed one is below.
            let compare = |_, before: usize, out: usize, digit: usize, after: usize| {
                let is_allowed = before == 1 || digit <= out;
                T::from(f64::from(is_allowed && after == before.max(usize::from(digit < out))))
            };
            along(field.train(), grid, axis, [&[T::ONE, T::ZERO], &[T::ONE, T::ONE]], compare)?
        }
    };
    rounded(&train, grid.clone(), filter.gain(own).into(), options)
}
