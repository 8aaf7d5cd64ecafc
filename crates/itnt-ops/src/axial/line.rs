//! The operations on one line of values, in which NaN is a missing point.

use tt_core::{Axis, C64, Scalar, Span};

/// A Gaussian is cut off at this many sigma, as in SciPy.
const REACH: f64 = 4.0;

pub(crate) type Line<'a, T> = dyn Fn(Vec<T>) -> Vec<T> + Sync + 'a;

/// An operation that keeps the grid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Filter {
    /// By the coordinate, from the parabola through three neighbours.
    Derivative,
    /// The sum up to each point. Missing points add nothing, and stay missing.
    RunningSum,
    /// Moves the values to higher indices. Zeros come in.
    Shift(i64),
    /// The same, where those that leave at one end come in at the other.
    Roll(i64),
    /// A Gaussian of this width in points, with the edge value repeated. Missing points have no weight.
    Smooth(f64),
}

pub(crate) fn radius(sigma: f64) -> i64 {
    (REACH * sigma + 0.5) as i64
}

/// The weights of a Gaussian from `-radius` to `radius`. They sum to 1.
pub(super) fn gaussian(sigma: f64) -> Vec<f64> {
    let weight = |k: i64| if k == 0 { 1.0 } else { (-0.5 * (k as f64 / sigma).powi(2)).exp() };
    let weights: Vec<f64> = (-radius(sigma)..=radius(sigma)).map(weight).collect();
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).collect()
}

impl Filter {
    /// The factor by which it scales the root mean square of a rough error, or at most that of any error.
    pub(super) fn gain(self, axis: &Axis) -> f64 {
        match self {
            Self::Derivative => std::f64::consts::FRAC_1_SQRT_2 / axis.step().abs(),
            Self::RunningSum => std::f64::consts::FRAC_2_PI * (axis.points() as f64 + 0.5),
            Self::Shift(_) | Self::Roll(_) | Self::Smooth(_) => 1.0,
        }
    }

    /// Its form on lines that start at the index `first` of an axis. A shift and a roll need whole lines.
    pub(crate) fn on<'a, T: Scalar>(self, axis: &'a Axis, first: u64) -> Box<Line<'a, T>> {
        match self {
            Self::Derivative => Box::new(move |line| derivative(&line, axis, first as usize)),
            Self::Roll(points) => Box::new(move |mut line| {
                line.rotate_right(points.rem_euclid(axis.points() as i64) as usize);
                line
            }),
            Self::RunningSum => Box::new(running_sum),
            Self::Shift(points) => Box::new(move |line| {
                let source =
                    |i: i64| usize::try_from(i.saturating_sub(points)).ok().and_then(|i| line.get(i));
                (0..line.len() as i64).map(|i| source(i).copied().unwrap_or(T::ZERO)).collect()
            }),
            Self::Smooth(sigma) => {
                let weights = gaussian(sigma);
                Box::new(move |line| smoothed(&line, &weights))
            }
        }
    }
}

fn derivative<T: Scalar>(line: &[T], axis: &Axis, start: usize) -> Vec<T> {
    let gap =
        |i: usize| axis.listed().map_or(axis.step(), |listed| listed[start + i + 1] - listed[start + i]);
    let slope = |i: usize| (line[i + 1] - line[i]) * gap(i).recip();
    if line.len() == 2 {
        return vec![slope(0); 2];
    }
    let at = |i: usize| {
        let first = i.saturating_sub(1).min(line.len() - 3);
        let before = gap(first);
        let after = gap(first + 1);
        let offset = [-before, before, before + 2.0 * after][i - first];
        slope(first) + (slope(first + 1) - slope(first)) * (offset / (before + after))
    };
    (0..line.len()).map(at).collect()
}

fn running_sum<T: Scalar>(mut line: Vec<T>) -> Vec<T> {
    let mut sum = T::ZERO;
    for value in line.iter_mut().filter(|value| value.finite()) {
        sum += *value;
        *value = sum;
    }
    line
}

fn smoothed<T: Scalar>(line: &[T], weights: &[f64]) -> Vec<T> {
    let at = |i: usize| {
        let mut sum = T::ZERO;
        let mut total = 0.0;
        for (k, &weight) in weights.iter().enumerate() {
            let value = line[(i + k).saturating_sub(weights.len() / 2).min(line.len() - 1)];
            if value.finite() {
                sum += value * weight;
                total += weight;
            }
        }
        if line[i].finite() { sum * total.recip() } else { line[i] }
    };
    (0..line.len()).map(at).collect()
}

pub(crate) fn fourier_line(len: usize, is_inverse: bool) -> Box<Line<'static, C64>> {
    let mut planner = rustfft::FftPlanner::new();
    let plan = if is_inverse { planner.plan_fft_inverse(len) } else { planner.plan_fft_forward(len) };
    let scale = if is_inverse { (len as f64).recip() } else { 1.0 };
    Box::new(move |mut line| {
        plan.process(&mut line);
        line.into_iter().map(|value| value * scale).collect()
    })
}

/// Changes each line along the middle axis of an array of shape (any, `len`, `inner`), and keeps the span `kept`.
pub(crate) fn map_lines<T: Scalar>(
    values: &[T],
    len: usize,
    inner: usize,
    kept: Span,
    change: &Line<'_, T>,
) -> Vec<T> {
    let count = kept.count as usize;
    let mut result = vec![T::ZERO; values.len() / len * count];
    for (slab, out) in values.chunks(len * inner).zip(result.chunks_mut(count * inner)) {
        for column in 0..inner {
            let changed = change(slab[column..].iter().step_by(inner).copied().collect());
            let kept = changed[kept.start as usize..].iter().step_by(kept.step as usize);
            out[column..].iter_mut().step_by(inner).zip(kept).for_each(|(slot, &value)| *slot = value);
        }
    }
    result
}
