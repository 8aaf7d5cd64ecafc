//! Values as the low and the high ends of intervals, in turns, on their way through the calls along axes.
//!
//! A sum, an extremum, a quantile or a smoothing keeps the order of values, so it takes each end alone. Any other call
//! takes the centres, and its result is widened by the most that the radii could move it.

use tt_core::{Result, Span, ValueKind};

use super::filters::Narrowing;
use super::mode::Columns;
use crate::Interval;
use crate::axial::Operation;

/// The values of the original data, for some that were decoded within `error`.
#[inline]
pub(super) fn widened(interval: Interval, kind: ValueKind, error: f64) -> Interval {
    match kind {
        ValueKind::Truth if error >= 1.0 && !interval.is_missing() => Interval::new(0.0, 1.0),
        _ if kind.is_whole() => {
            Interval::of_ends(interval.low() - error.floor(), interval.high() + error.floor())
        }
        _ => interval.widened(error),
    }
}

/// The ends around some decoded values.
pub(super) fn around(parts: Columns, kind: ValueKind, error: f64) -> Columns {
    let ends = |mut values: Vec<f64>| {
        let interval = move |value: f64| widened(Interval::of_ends(value, value), kind, error);
        let lows = values.iter().map(|&value| interval(value).low()).collect();
        values.iter_mut().for_each(|value| *value = interval(*value).high());
        [lows, values]
    };
    parts.into_iter().flat_map(ends).collect()
}

/// What a reduction takes of its argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Take {
    All,
    /// The centre of each part.
    Centres,
    /// The radius of all parts together.
    Radius,
}

impl Take {
    pub fn count(self, lists: usize) -> usize {
        match self {
            Self::All => lists,
            Self::Centres => lists / 2,
            Self::Radius => 1,
        }
    }

    pub fn of(self, lists: Columns) -> Columns {
        let each = |rule: fn(f64, f64) -> f64| {
            let of_pair =
                move |pair: &[Vec<f64>]| pair[0].iter().zip(&pair[1]).map(|(&a, &b)| rule(a, b)).collect();
            lists.chunks_exact(2).map(of_pair)
        };
        let joined = |a: Vec<f64>, b: Vec<f64>| a.into_iter().zip(b).map(|(a, b)| a.hypot(b)).collect();
        match self {
            Self::All => lists,
            Self::Centres => each(f64::midpoint).collect(),
            Self::Radius => each(|low, high| (high - low) / 2.0).reduce(joined).into_iter().collect(),
        }
    }
}

/// The same ends in order. Weights that are all negative swap them.
pub(super) fn ordered(mut lists: Columns) -> Columns {
    for [lows, highs] in lists.as_chunks_mut().0 {
        lows.iter_mut()
            .zip(highs)
            .filter(|(low, high)| low > high)
            .for_each(|(low, high)| std::mem::swap(low, high));
    }
    lists
}

/// The ends of deviations or variances, from those of the centres and the largest radius of each line.
pub(super) fn of_deviations(centres: &[f64], radii: &[f64], ddof: f64, is_squared: bool) -> Columns {
    // The count over its degrees of freedom is largest for the least count that has any.
    let factor = if ddof > 0.0 { ((ddof.floor() + 1.0) / (ddof.floor() + 1.0 - ddof)).sqrt() } else { 1.0 };
    let ends = |sign: f64| {
        let end =
            |(centre, radius): (&f64, &f64)| (centre + sign * factor * radius).clamp(0.0, f64::INFINITY);
        centres.iter().zip(radii).map(end).map(|end| if is_squared { end * end } else { end }).collect()
    };
    vec![ends(-1.0), ends(1.0)]
}

/// The ends of a derivative or a transform.
pub(super) fn through_lines(lines: &Narrowing<'_>, operation: Operation, ends: Columns) -> Result<Columns> {
    let radius = Take::Radius.of(ends.clone()).concat().into_iter().fold(0.0, f64::max);
    let centres = Take::Centres.of(ends);
    let centres = match operation {
        Operation::Filter(filter) => {
            centres.into_iter().map(|values| lines.filtered(values, filter)).collect()
        }
        _ => lines.transformed(&centres, operation == Operation::Fourier { is_inverse: true })?,
    };
    let mut radii = vec![radius; centres[0].len()];
    for &axis in lines.along {
        let reach = |index: u64| operation.reach(&lines.axes[axis], index).unwrap_or(1.0);
        let reaches: Vec<f64> = lines.result[axis].indices().into_iter().map(reach).collect();
        let runs = radii.chunks_exact_mut(Span::points(&lines.result[axis + 1..]) as usize);
        runs.zip(reaches.iter().cycle())
            .for_each(|(run, reach)| run.iter_mut().for_each(|own| *own *= reach));
    }
    let ends = |centres: &Vec<f64>| {
        [-1.0, 1.0]
            .map(|sign| centres.iter().zip(&radii).map(|(centre, radius)| centre + sign * radius).collect())
    };
    Ok(centres.iter().flat_map(ends).collect())
}
