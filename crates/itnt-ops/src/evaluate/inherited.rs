//! Carrying the inputs' own errors through the expression.
//!
//! An input's error passes through a function like noise of that size. So the function is evaluated on sampled
//! inputs with and without such noise, and the change is its inherited error.

use tt_core::{Doubt, Field, Options, Report, Result, Scalar, Scaled, with_field};

use super::bound::Source;
use super::setting::Setting;
use super::witnesses::Sample;
use crate::Shape;
use crate::expression::{Node, Noise};

/// Points drawn uniformly, and as many by the result's weight, where no check has left any.
const DRAWS: usize = 1024;
/// On a long train they are fewer, so that their digits stay within this number.
const DRAWN_DIGITS: usize = 1 << 21;
/// Each point gets this many draws of noise, which cost far less than the point.
const NOISE_DRAWS: usize = 4;
/// An estimate of how often a jump is crossed needs about this many crossings.
const CROSSINGS: usize = 40;
/// Noise is amplified by this factor at a time until there are that many.
const AMPLIFICATION: f64 = 4.0;
/// Noise beyond this part of an input's size no longer crosses a jump in proportion to its own size.
const LINEAR_NOISE: f64 = 0.05;
/// The error of one real input.
#[derive(Clone, Copy, Default)]
struct Spread {
    relative: f64,
    /// The root mean square of the error.
    absolute: f64,
}

/// Sets the report's total error, and warns if the inputs' errors swamp the result.
pub(super) fn add_total<T: Scalar>(
    setting: &Setting<'_>,
    result: &Field<T>,
    report: &mut Report,
    options: &Options,
) -> Result<()> {
    let Some(spreads) = spreads(setting)? else { return Ok(()) };
    let largest = spreads.iter().map(|spread| spread.relative).fold(0.0, f64::max);
    let program = setting.program;
    let inherited = if largest == 0.0 {
        0.0
    } else if !spreads.iter().all(|spread| spread.absolute.is_finite()) {
        // Values beyond the range of `f64` cannot be put through a function, so only a sum gets here.
        largest
    } else if program.is_linear(&program.outputs) {
        through_sum(setting, &spreads, result)?
    } else {
        let mut samples = setting.witnesses.take();
        if samples.is_empty() {
            samples.push(draw(setting, result, options.seed())?);
        }
        // A function with no values leaves only the inputs' errors to go by.
        through_function(setting, &spreads, &samples, options.seed()).unwrap_or(largest)
    };
    let total = inherited.hypot(report.error);
    report.total_error = Some(total);
    if Noise::swamps(inherited, largest.max(report.error)) {
        report.doubt(Doubt::InputErrorSwamps { total });
    }
    Ok(())
}

/// The error of each real input, unless one records none.
fn spreads(setting: &Setting<'_>) -> Result<Option<Vec<Spread>>> {
    let mut spreads = Vec::new();
    for &(source, _) in &setting.bound.slots {
        let Source::Field(any) = setting.bound.sources[source] else {
            spreads.push(Spread::default());
            continue;
        };
        let Some(relative) = with_field!(any, field => field.error()) else { return Ok(None) };
        let rms =
            with_field!(any, field => if relative > 0.0 { mean_square(field)?.sqrt() } else { 0.0.into() });
        let parts = with_field!(any, field => parts(field));
        spreads.push(Spread { relative, absolute: (rms * (relative / parts.sqrt()).into()).value() });
    }
    Ok(Some(spreads))
}

fn parts<T: Scalar>(_: &Field<T>) -> f64 {
    if T::COMPLEX { 2.0 } else { 1.0 }
}

fn mean_square<T: Scalar>(field: &Field<T>) -> Result<Scaled> {
    if !field.grid().has_gaps() {
        return Ok(field.typical_size() * field.typical_size());
    }
    let norm = field.norm()?;
    Ok(if norm.is_zero() { norm } else { norm * norm / field.grid().valid_points() })
}

/// A sum passes each input's noise on with its weight.
fn through_sum<T: Scalar>(setting: &Setting<'_>, spreads: &[Spread], result: &Field<T>) -> Result<f64> {
    let program = setting.program;
    let of_term = |(node, weight): (usize, f64)| match program.nodes[node] {
        Node::Input(slot) => weight * spreads[slot].absolute,
        _ => 0.0,
    };
    let noise = program
        .outputs
        .iter()
        .flat_map(|&output| program.as_sum(output).terms)
        .map(of_term)
        .fold(0.0, f64::hypot);
    Ok(if noise == 0.0 { 0.0 } else { noise / noise.hypot(mean_square(result)?.sqrt().value()) })
}

fn draw<T: Scalar>(setting: &Setting<'_>, result: &Field<T>, seed: u64) -> Result<Sample> {
    let grid = result.grid();
    let draws = (DRAWN_DIGITS / grid.sites().len()).clamp(1, DRAWS);
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut points = result.train().sample(draws, seed).unwrap_or_default();
    points.extend(
        (0..draws).map(|_| grid.digits(&grid.shape().iter().map(|&len| rng.u64(..len)).collect::<Vec<_>>())),
    );
    points.retain(|point| grid.contains(point));
    let squared_norm = result.train().dot(result.train())?.abs();
    let share = |value: Scaled<T>| {
        let by_weight = value.abs() * value.abs() * grid.points() / squared_norm;
        1.0 / (draws as f64 * (1.0 + if squared_norm.is_zero() { 0.0 } else { by_weight.value() }))
    };
    Ok(Sample {
        shares: result.train().scaled_values(&points)?.into_iter().map(share).collect(),
        inputs: setting.bound.values(&points.iter().map(|point| grid.index(point)).collect::<Vec<_>>())?,
    })
}

/// Mean squares over noisy points, in units of the largest value.
#[derive(Default)]
struct Response {
    norm: f64,
    /// The change at points where no jump was crossed.
    smooth_change: f64,
    jump_change: f64,
    crossings: usize,
}

fn through_function(setting: &Setting<'_>, spreads: &[Spread], samples: &[Sample], seed: u64) -> Result<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let largest = spreads.iter().map(|spread| spread.relative).fold(0.0, f64::max);
    let has_jumps = setting
        .switches
        .iter()
        .any(|switch| setting.program.nodes[switch.node].shape() == Some(&Shape::Stepped));
    let plain = respond(setting, spreads, samples, 1.0, &mut rng)?;
    // Small noise crosses a jump too seldom to count. It does so in proportion to its size, so louder noise stands in.
    let mut gain = 1.0;
    let mut jump_change = plain.jump_change;
    let mut crossings = plain.crossings;
    while has_jumps && crossings < CROSSINGS && AMPLIFICATION * gain * largest <= LINEAR_NOISE {
        gain *= AMPLIFICATION;
        let loud = respond(setting, spreads, samples, gain, &mut rng)?;
        jump_change = loud.jump_change / gain;
        crossings = loud.crossings;
    }
    let change = plain.smooth_change + jump_change;
    Ok(if change == 0.0 { 0.0 } else { (change / plain.norm.max(change)).sqrt() })
}

fn respond(
    setting: &Setting<'_>,
    spreads: &[Spread],
    samples: &[Sample],
    gain: f64,
    rng: &mut fastrand::Rng,
) -> Result<Response> {
    let program = setting.program;
    let values = |inputs: &[Vec<f64>]| {
        setting.pointwise.trial(&program.outputs, &inputs.iter().map(Vec::as_slice).collect::<Vec<_>>())
    };
    let is_jump = |node: &usize| program.nodes[*node].shape() == Some(&Shape::Stepped);
    let jumps: Vec<usize> = program.needed(&program.outputs).into_iter().filter(is_jump).collect();
    let mut response = Response::default();
    let mut unit = None;
    for sample in samples {
        let clean = values(&sample.inputs)?;
        let finite = program.outputs.iter().flat_map(|&output| &clean[output]).filter(|x| x.is_finite());
        let top = finite.fold(0.0f64, |top, x| top.max(x.abs()));
        let unit = *unit.get_or_insert(if top > 0.0 { top } else { 1.0 });
        for _ in 0..NOISE_DRAWS {
            let mut jostle = |(input, spread): (&Vec<f64>, &Spread)| -> Vec<f64> {
                input.iter().map(|x| x + gain * spread.absolute * gaussian(rng)).collect()
            };
            let noisy = values(&sample.inputs.iter().zip(spreads).map(&mut jostle).collect::<Vec<_>>())?;
            for (i, share) in sample.shares.iter().enumerate() {
                let square = |value: &dyn Fn(usize) -> f64| {
                    program.outputs.iter().map(|&output| (value(output) / unit).powi(2)).sum::<f64>()
                };
                let change = share * square(&|output| noisy[output][i] - clean[output][i]);
                // Noise that leaves a domain says nothing, as the original data lay within it.
                if !change.is_finite() {
                    continue;
                }
                response.norm += share * square(&|output| noisy[output][i]);
                if jumps.iter().any(|&jump| noisy[jump][i] != clean[jump][i]) {
                    response.jump_change += change;
                    response.crossings += 1;
                } else {
                    response.smooth_change += change;
                }
            }
        }
    }
    Ok(response)
}

/// A standard normal number, by the Box-Muller transform.
fn gaussian(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}
