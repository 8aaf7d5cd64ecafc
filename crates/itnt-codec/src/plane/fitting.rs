//! Finding the step of a spectral body. Each try is decoded and measured, and only the last is coded.

use tt_core::Distance;

use super::Written;
use super::corrections::Corrections;
use super::source::{Limits, Source, Start};
use super::spectral::{BIAS_PARTS, Spectral};
use crate::bases::{Analysis, best_analysis};
use crate::number::Precision;
use crate::real::{Real, folded, map_into, wide};
use crate::shape::{Window, points};
use crate::spectrum::ROUND_UP_AT;
use crate::wire::shortened;

/// A transform in `f32` serves steps down to this share of the values' range. Its roundoff stays far below them.
const FINEST_SINGLE: f64 = 1.0 / (1u64 << 17) as f64;
/// The same for `f64`. Below it, levels would pass what the coder takes.
const FINEST_DOUBLE: f64 = 1.0 / (1u64 << 45) as f64;
/// Under a bound, the step is this many times the bound. A finer one costs more in levels than it saves in corrections.
const STEP_PER_BOUND: f64 = 2.5;
/// An l2 error from this share of the limit up to the limit is near enough. A try costs a tenth of the time.
const NEAR: f64 = 0.975;
/// Each try aims at this share of the limit. One that is too low is still of use, and one that is too high is not.
const AIM: f64 = 0.992;
/// The most tries for an l2 error.
const TRIES: usize = 6;
/// The error grows at most this many times from one try to the next. It may be zero, where values are rounded.
const MOST_GROWTH: f64 = 2.0;
/// A step that differs from the last by less than this share is not worth a try.
const LEAST_CHANGE: f64 = 1e-3;

/// A body that is ready to write, and what it decodes to.
struct Try<T> {
    body: Spectral<T>,
    corrections: Corrections,
    values: Vec<f64>,
    error: Distance,
}

struct Fitting<'a, T> {
    source: &'a Source<'a>,
    limits: Limits,
    analysis: &'a Analysis<T>,
    /// For each axis and each index along it, the largest size of a coefficient.
    peaks: Vec<Vec<T>>,
}

/// The body within the limits, if a transform can keep them.
pub(super) fn fitted(source: &Source<'_>, limits: Limits) -> Option<Written> {
    if !source.suits_transform() {
        return None;
    }
    // The rounding of whole numbers takes back an error of up to a half.
    let slack = |max: f64| if source.range.precision == Precision::Whole { max.floor() + 0.5 } else { max };
    let by_max = limits.max.map_or(f64::INFINITY, |max| STEP_PER_BOUND * slack(max));
    let by_norm = limits.norm.map_or(f64::INFINITY, |norm| source.start().spectrum.step(norm));
    let step = by_max.min(by_norm);
    match step / source.unit() {
        FINEST_SINGLE.. => from_start(source, limits, source.start(), step),
        FINEST_DOUBLE.. => from_start(source, limits, &source.start_in::<f64>(), step),
        _ => None,
    }
}

fn from_start<T: Real>(source: &Source<'_>, limits: Limits, start: &Start<T>, step: f64) -> Option<Written> {
    let step = step.min(source.unit() * source.values.len() as f64);
    let better = best_analysis(&start.values, source.shape, &start.first, step / source.unit());
    // A learnt basis leaves some directions out, which a tight limit may not allow.
    let found = better.iter().chain([&start.first]).find_map(|analysis| {
        let fitting =
            Fitting { source, limits, analysis, peaks: peaks(&analysis.coefficients, source.shape) };
        match limits.norm {
            Some(norm) => fitting.within_norm(norm, if limits.max.is_some() { step } else { f64::INFINITY }),
            None => fitting.within_max(step),
        }
    })?;
    Some(Written { bytes: found.body.write(&found.corrections), values: found.values })
}

fn peaks<T: Real>(coefficients: &[T], shape: &[usize]) -> Vec<Vec<T>> {
    let (&len, outer) = shape.split_last().unwrap_or((&1, &[]));
    let mut of_columns = vec![T::ZERO; len];
    let mut of_rows = Vec::with_capacity(points(outer));
    wide(
        #[inline(always)]
        || {
            for row in coefficients.chunks_exact(len) {
                of_columns.iter_mut().zip(row).for_each(|(peak, own)| *peak = peak.greater(own.abs()));
                of_rows.push(folded(row, T::ZERO, T::abs, T::greater));
            }
        },
    );
    let mut all = if outer.is_empty() { Vec::new() } else { peaks(&of_rows, outer) };
    all.push(of_columns);
    all
}

/// Adds up how far the coefficients lie beyond their levels, where those are not zero, and counts these.
#[inline(always)]
fn add_excesses<T: Real>(row: &[T], scale: T, levels: &[T], excesses: &mut [T], counts: &mut [T]) {
    for (((level, own), excess), count) in levels.iter().zip(row).zip(excesses).zip(counts) {
        let is_level = level.abs().lesser(T::of(1.0));
        *excess += is_level * (own.abs() * scale - level.abs());
        *count += is_level;
    }
}

impl<T: Real> Fitting<'_, T> {
    fn body(&self, step: f64) -> Spectral<T> {
        let source = self.source;
        let scale = T::of(source.unit() / step);
        let lean = T::of(1.0 - ROUND_UP_AT);
        let size_of = move |own: T| (own.abs() * scale + lean).floor();
        let reach = |peaks: &Vec<T>| {
            peaks.iter().rposition(|&peak| size_of(peak) > T::ZERO).map_or(1, |last| last + 1)
        };
        let window = Window::corner(&self.peaks.iter().map(reach).collect::<Vec<_>>());
        let len = window.row_len();
        let mut levels = vec![T::ZERO; points(&window.size)];
        let starts = window.rows(source.shape);
        let mut excesses = vec![T::ZERO; len];
        let mut counts = vec![T::ZERO; len];
        wide(
            #[inline(always)]
            || {
                for (&start, levels) in starts.iter().zip(levels.chunks_exact_mut(len)) {
                    let row = &self.analysis.coefficients[start..][..len];
                    map_into(levels, row, move |own| size_of(own).copysign(own));
                    add_excesses(row, scale, levels, &mut excesses, &mut counts);
                }
            },
        );
        let [excess, count] = [excesses, counts].map(|own| own.into_iter().map(T::double).sum::<f64>());
        Spectral {
            range: source.range,
            offset: source.offset(),
            step,
            bias: (BIAS_PARTS * excess / count.max(1.0)).round() as i8,
            bases: self.analysis.bases.clone(),
            core: window.size,
            levels,
        }
    }

    fn tried(&self, step: f64) -> Try<T> {
        let Source { values: wanted, shape, range, .. } = self.source;
        let body = self.body(shortened(step, step * LEAST_CHANGE));
        let mut values = body.values(shape);
        let corrections = self.limits.max.map(|max| Corrections::mend(&mut values, wanted, *range, max));
        let error = Distance::between(wanted, &values);
        Try { body, corrections: corrections.unwrap_or_default(), values, error }
    }

    fn within_max(&self, step: f64) -> Option<Try<T>> {
        Some(self.tried(step)).filter(|found| self.limits.allow(found.error))
    }

    /// The spectrum says which step should do, and each try says by how much the spectrum is off.
    fn within_norm(&self, norm: f64, coarsest: f64) -> Option<Try<T>> {
        let spectrum = self.source.spectrum_of(&self.analysis.coefficients);
        let aim = norm * AIM;
        let finest = FINEST_DOUBLE * self.source.unit();
        let mut step = spectrum.step(aim).min(coarsest);
        let mut best: Option<Try<T>> = None;
        let mut failed: Option<(f64, f64)> = None;
        for turn in 0..TRIES {
            let found = self.tried(step.max(finest));
            let error = found.error.norm;
            if self.limits.allow(found.error) {
                best = Some(found);
                if error >= NEAR * norm {
                    break;
                }
            } else {
                failed = Some((step, error));
            }
            let next = match (&best, failed) {
                (Some(best), Some((coarse, too_much))) => {
                    let share = (aim - best.error.norm) / (too_much - best.error.norm);
                    best.body.step + share.clamp(0.0, 1.0) * (coarse - best.body.step)
                }
                // While no try holds, each aims lower than the last.
                (None, _) => spectrum.step(spectrum.error(step) * aim / error * AIM.powi(turn.pow(2) as i32)),
                (Some(_), None) => spectrum.step(spectrum.error(step) * (aim / error).min(MOST_GROWTH)),
            };
            let next = next.min(coarsest);
            if !next.is_normal() || best.is_some() && (next / step - 1.0).abs() < LEAST_CHANGE {
                break;
            }
            step = next;
        }
        best
    }
}
