//! The derivative along an axis in digits, and what it does to the errors of its argument.
//!
//! It is the difference at the grid's own step. On a fine axis, neighbours may differ by little more than the noise of
//! their train. It then takes a wider stride, but never steps over detail that is larger than that noise.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use tt_core::thresholds::{CHAIN_ROUNDOFF, NEGLIGIBLE, ROUNDOFF};
use tt_core::{
    AnyField, Field, Options, Report, Result, Route, Scalar, Scaled, Train, Uncertainty, with_field,
};

use super::digits::{Tap, convolved, within};
use super::rounding::{Applied, rounded_above};
use super::scales::{Scale, masked, scales};
use crate::errors::residual::SHORT_AXIS;
use crate::errors::{Errors, Staged, Step, root_mean_square};

/// On a longer axis, the stored inputs' own errors count as noise too. On a shorter one they are part of the values.
pub(crate) const RESOLVED_POINTS: u64 = 1 << 22;
/// The third difference of noise is the root of 20 times its size. This leaves a margin for an estimated size.
const THIRD_OF_NOISE: f64 = 8.0;
/// The error of a central difference is at most this share of the third difference: a quarter for jumps, and a sixth for
/// noise and for a smooth curve.
const ERROR_OF_THIRD: f64 = 0.25;
/// No third difference is taken to be below this, as the operator has roundoff of its own.
const LEAST_THIRD: f64 = 2e-15;
/// The third difference of a smooth curve grows with the cube of the stride, and that of kinks with the power 1.5.
const SMOOTH_POWER: f64 = 2.5;
/// A wider stride is taken only if the own step has this many times its error, and misses this share of the aim.
const WORTHWHILE: f64 = 2.0;
const AIM_SHARE: f64 = 0.3;
/// A stride is at most this part of the axis.
const WIDEST: u64 = 64;
/// The rounding after a wider stride spends this share of the tolerance. It also drops what lies below this share of
/// the stride's own error, which is noise and would only cost rank, up to this much.
const ROUNDING_SHARE: f64 = 0.5;
const NOISE_SHARE: f64 = 0.1;
const MOST_NOISE: f64 = 1e-8;
/// The parts at the ends are rounded to this, which drops only channels that their masks made redundant.
const REDUNDANT: f64 = 1e-15;

impl Scale {
    /// The error of the central difference at this stride, for each step and as a share of the argument's size.
    fn error(&self) -> f64 {
        ERROR_OF_THIRD * self.third.max(LEAST_THIRD) / self.stride as f64
    }

    /// The same as a share of the derivative.
    fn relative_error(&self) -> f64 {
        self.error() * self.stride as f64 / self.first
    }
}

/// The largest third difference that noise of this size accounts for.
fn most_third(noise: f64) -> f64 {
    THIRD_OF_NOISE * noise.max(CHAIN_ROUNDOFF)
}

/// The scale to take the difference at. `scales` start with the own step, and `noise` is the argument's relative error.
fn choose(scales: &[Scale], noise: f64, aim: f64) -> Scale {
    let is_smooth = |pair: &[Scale]| {
        pair[1].third
            >= (pair[1].stride as f64 / pair[0].stride as f64).powf(SMOOTH_POWER)
                * pair[0].third.max(LEAST_THIRD)
    };
    // Noise reigns up to the first scale at which a smooth curve shows, or anything larger than the noise.
    let smooth = scales.windows(3).position(|three| three.windows(2).all(is_smooth));
    let quiet = scales.iter().take_while(|scale| scale.third <= most_third(noise)).count();
    let mut noisy = scales[..quiet.min(smooth.map_or(quiet, |first| first + 1)).max(1)].to_vec();
    // Straight pieces have the wrong slope all along, which shows only at the scale of their length.
    for place in (1..noisy.len()).rev() {
        let share = noisy[place - 1].stride as f64 / noisy[place].stride as f64;
        noisy[place - 1].third = noisy[place - 1].third.max(share * noisy[place].third);
    }
    let own = noisy[0];
    let best = noisy[noisy.len() - 1];
    let derivative = best.first / best.stride as f64;
    let is_good = own.error() <= (WORTHWHILE * best.error()).max(AIM_SHARE * aim * derivative);
    if is_good || derivative == 0.0 { own } else { best }
}

/// The weights on some points of the axis.
struct End {
    taps: &'static [Tap],
    writes: Range<u64>,
}

/// The central difference, with the parabola through the last three points at each end. The field must be zero in the
/// padding of the axis.
fn difference<T: Scalar>(field: &Field<T>, axis: usize, stride: u64, options: &Options) -> Result<Train<T>> {
    /// The states of the automaton, with about as many again for the ends.
    const STATES: usize = 6;
    options.reserve("a derivative", (STATES.pow(2) * field.train().stored() * size_of::<T>()) as f64)?;
    let grid = field.grid();
    let own = &grid.axes()[axis];
    let len = own.points();
    let padded: u64 =
        grid.sites().iter().filter(|site| site.axis == axis).map(|site| site.dim as u64).product();
    let apply = |train: &Train<T>, taps: &[Tap]| {
        let spread =
            |&(offset, weight): &Tap| (offset * stride as i64, weight / (stride as f64 * own.step()));
        convolved(train, grid, axis, &taps.iter().map(spread).collect::<Vec<_>>())
    };
    let narrowed = |train: Train<T>, range: &Range<u64>| {
        within(train, grid, axis, range)?.round(&Options::new().with_tol(REDUNDANT)).map(|own| own.value)
    };
    // The central difference reads zeros past the ends. Each of these adds what it lacks there.
    let ends = [
        End { taps: &[(0, -1.5), (1, 1.5), (2, -0.5)], writes: 0..stride },
        End { taps: &[(-2, 0.5), (-1, -1.5), (0, 1.5)], writes: len - stride..len },
        End { taps: &[(-1, 0.5)], writes: len..padded.min(len + stride) },
    ];
    let mut terms = vec![apply(field.train(), &[(-1, -0.5), (1, 0.5)])?];
    for End { taps, writes } in ends.into_iter().filter(|end| !end.writes.is_empty()) {
        let reads = writes.start.saturating_sub(2 * stride)..len.min(writes.end + 2 * stride);
        terms.push(narrowed(apply(&narrowed(field.train().clone(), &reads)?, taps)?, &writes)?);
    }
    Train::sum_of(&terms.iter().map(|term| (T::ONE, term)).collect::<Vec<_>>())
}

/// How a derivative changes the errors of its argument.
struct Rule {
    /// The scale of the difference, unless the axis is too short to need one.
    scale: Option<Scale>,
    len: u64,
    /// The size of the argument over that of the derivative's change in one step.
    growth: f64,
}

impl Rule {
    fn stride(&self) -> u64 {
        self.scale.map_or(1, |scale| scale.stride)
    }

    /// The few jumps of a train give a derivative an error that lies on few points.
    fn spiked(&self, norm: f64) -> Uncertainty {
        Uncertainty::of_norm(norm).with_peak(norm * (self.len as f64 / self.stride() as f64).sqrt())
    }

    /// What a wider stride costs, noise included. The own step is the derivative by definition.
    fn of_stride(&self) -> Uncertainty {
        let error = self.scale.filter(|scale| scale.stride > 1).map_or(0.0, |scale| scale.error());
        self.spiked(self.growth * error).with_slope(0.0)
    }

    /// An error has jumps, which show in the train, and lost detail, which only its record tells of.
    fn inherited(&self, errors: Errors) -> Result<Errors> {
        let mut rough = self.scale.filter(|scale| scale.stride == 1).map_or(0.0, |scale| scale.error());
        errors.map(|_, error| {
            let as_noise = FRAC_1_SQRT_2 * error.norm / self.stride() as f64;
            let of_jumps = rough.min(as_noise);
            rough -= of_jumps;
            let slope = error.slope.filter(|_| self.scale.is_some());
            let of_slope = slope.map_or(as_noise, |slope| slope / self.len as f64);
            // An error that follows the values is the same share of their derivative.
            let norm = (self.growth * of_jumps.max(of_slope)).max(error.norm);
            Ok(self.spiked(norm).with_slope(slope.map(|slope| self.growth * of_slope * slope / error.norm)))
        })
    }
}

/// The relative size of what a derivative may step over.
fn noise_of(argument: &Staged, axis: usize) -> f64 {
    let is_resolved = argument.field.grid().axes()[axis].points() <= RESOLVED_POINTS;
    argument.errors.own().norm + if is_resolved { 0.0 } else { argument.errors.input_norm() }
}

/// The argument with zeros in the padding of the axis.
fn inside(argument: &Staged, axis: usize) -> Result<Staged> {
    let padded = argument.field.grid().padded_axes().into_iter().filter(|&own| own == axis);
    let inside = with_field!(&argument.field, field => masked(field, padded)?.map(AnyField::from));
    let roundoff = argument.errors.roundoff.then(Uncertainty::of_norm(inside.report.error).with_slope(0.0));
    Ok(Staged { field: inside.value, errors: Errors { roundoff, ..argument.errors }, ..argument.clone() })
}

/// The rounded difference at a scale. `noise` is the argument's relative error.
fn rounded_difference<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    scale: Option<Scale>,
    noise: f64,
    options: &Options,
) -> Result<Applied>
where
    AnyField: From<Field<T>>,
{
    let wide = scale.filter(|scale| scale.stride > 1);
    let accuracy = wide.map_or(options.clone(), |scale| {
        let tol =
            (NOISE_SHARE * scale.relative_error()).min(MOST_NOISE).max(ROUNDING_SHARE * options.target_tol());
        options.clone().with_tol(tol).with_max_rank(options.target_rank(field.train().rank()))
    });
    let of_noise =
        |scale: Scale| Scale { third: scale.third.min(most_third(noise)), ..scale }.relative_error();
    let train = difference(field, axis, wide.map_or(1, |scale| scale.stride), options)?;
    rounded_above(&train, field.grid().clone(), scale.map_or(0.0, of_noise), &accuracy)
}

/// The derivative of a train along an axis of at least three evenly spaced points.
pub(super) fn derivative(argument: &Staged, axis: usize, options: &Options) -> Result<Staged> {
    let argument = &inside(argument, axis)?;
    let grid = argument.field.grid();
    let len = grid.axes()[axis].points();
    let mut all = if len > SHORT_AXIS {
        with_field!(&argument.field, field => scales(field, axis)?)
    } else {
        Vec::new()
    };
    // Of a field that varies by roundoff alone along the axis, any difference would be noise.
    let is_level = !all.is_empty() && all.iter().all(|scale| scale.first <= ROUNDOFF);
    all.retain(|scale| scale.stride <= len / WIDEST && !is_level);
    let noise = noise_of(argument, axis);
    let scale = (!all.is_empty()).then(|| choose(&all, noise, options.tol().unwrap_or(NEGLIGIBLE)));
    let Applied { mut outcome, own, .. } = with_field!(&argument.field, field => match is_level {
        true => rounded_above(&field.train().clone().scaled(Scaled::ZERO), grid.clone(), 0.0, options)?,
        false => rounded_difference(field, axis, scale, noise, options)?,
    });
    let rule = rule_of(&argument.field, &outcome.value, axis, scale)?;
    let own = own.then(rule.of_stride());
    if rule.stride() > 1 {
        outcome.report =
            with_field!(&outcome.value, field => Report::new("cores", field.train(), own.norm, options));
        outcome.report.stride = Some(rule.stride());
    }
    outcome.report.route = Some(Route::Cores);
    outcome.report.inherit_doubts(&argument.report);
    let inherited = rule.inherited(argument.errors)?;
    let staged =
        Step { outcome, own, inherited, input_error: argument.errors.input_norm() }.concluded(options);
    // The error of a wider stride is mostly the noise of the argument, which tighter stages would lessen.
    Ok(if rule.stride() > 1 { Staged { fixed_error: inherited.roundoff.norm, ..staged } } else { staged })
}

fn rule_of(argument: &AnyField, result: &AnyField, axis: usize, scale: Option<Scale>) -> Result<Rule> {
    let own = &argument.grid().axes()[axis];
    let change = root_mean_square(result)? * own.step().abs().into();
    // A result of zero has no relative error, so the error is then relative to what the argument could give.
    let growth = if change.is_zero() { 1.0 } else { (root_mean_square(argument)? / change).value() };
    Ok(Rule { scale, len: own.points(), growth })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The scales of some waves, each a size and its radians in one step, with white noise.
    fn waves(waves: &[[f64; 2]], noise: f64) -> Vec<Scale> {
        let scale = |stride: u64| {
            let part = |power: i32| {
                waves
                    .iter()
                    .map(|[size, rate]| size * (rate * stride as f64).min(1.5).powi(power))
                    .sum::<f64>()
            };
            Scale { stride, first: part(1) + noise, third: part(3) + 4.5 * noise }
        };
        (0..30).map(|bits| scale(1 << bits)).collect()
    }

    #[test]
    fn a_wider_stride_is_taken_only_for_noise_and_never_over_detail() {
        let stride = |scales: Vec<Scale>, noise: f64, aim: f64| choose(&scales, noise, aim).stride;
        let slow = [1.0, 1e-10];
        assert_eq!(stride(waves(&[[1.0, 1e-4]], 1e-15), 1e-15, 1e-9), 1, "a coarse axis");
        assert_eq!(stride(waves(&[slow], 1e-15), 1e-15, 1e-3), 1, "a loose aim");
        assert_eq!(stride(waves(&[slow], 1e-15), 1e-15, 1e-9), 1 << 18, "roundoff");
        assert_eq!(stride(waves(&[slow], 1e-9), 1e-15, 1e-9), 1, "roughness above the error");
        assert_eq!(stride(waves(&[slow, [1e-6, 1e-4]], 1e-15), 1e-2, 1e-9), 32, "a ripple below the error");
    }

    #[test]
    fn straight_pieces_count_at_every_finer_stride() {
        let kinks = |scale: Scale| {
            let length = scale.stride as f64 / 1024.0;
            Scale { third: scale.third + 1e-10 * length.min(1.0).powf(1.5), ..scale }
        };
        let scales: Vec<Scale> = waves(&[[1.0, 1e-10]], 0.0).into_iter().map(kinks).collect();
        let own = choose(&scales, 1e-10, 1.0);
        assert!(own.stride == 1 && own.third > 0.9e-10 / 1024.0, "{own:?}");
        assert!(choose(&scales, 1e-10, 1e-5).stride > 1024);
    }

    #[test]
    fn a_recorded_slope_counts_at_any_stride_and_an_unknown_one_as_noise() {
        let scale = Some(Scale { stride: 1 << 20, first: 1e-3, third: 1e-9 });
        let rule = Rule { scale, len: 1 << 30, growth: f64::from(1 << 30) };
        let grown = |error: Uncertainty| {
            rule.inherited(Errors { inputs: Some(error), ..Errors::NONE }).unwrap().input_norm()
        };
        let error = Uncertainty::of_norm(1e-6);
        assert_eq!(grown(error.with_slope(10.0)), 10.0);
        assert_eq!(grown(error.with_slope(0.0)), 1e-6);
        assert!((grown(error) / 7.24e-4 - 1.0).abs() < 1e-3);
    }
}
