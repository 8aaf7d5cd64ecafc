//! Evaluating a function on sampled points with and without noise in one operand.
//!
//! Where an operand's error lies is not known, so a few likely places are tried, and the one that does most harm counts.

use tt_core::thresholds::{CHAIN_ROUNDOFF, PEAK_FACTOR};
use tt_core::{AnyField, Result, Uncertainty};

use super::{Cause, Errors};
use crate::Shape;
use crate::expression::{NodeId, Operator, Pointwise, Program};

/// Each point gets this many draws of noise, which cost far less than the point.
const NOISE_DRAWS: usize = 4;
/// An estimate of how often a jump is crossed needs about this many crossings.
const CROSSINGS: usize = 40;
/// Noise is amplified by this factor at a time until there are that many.
const AMPLIFICATION: f64 = 4.0;
/// Noise beyond this part of an input's size no longer crosses a jump in proportion to its own size.
const LINEAR_NOISE: f64 = 0.05;

/// One real input that has an error.
pub(crate) struct Operand<'a> {
    pub slot: usize,
    pub errors: Errors,
    /// The root mean square that its errors are shares of.
    pub size: f64,
    pub field: Option<&'a AnyField>,
}

/// Sampled points.
pub(super) struct Sample {
    pub inputs: Vec<Vec<f64>>,
    /// The share of the grid that each stands for.
    pub shares: Vec<f64>,
    /// For each operand, the values of its surrogate.
    pub shapes: Vec<Option<Vec<f64>>>,
    /// For each that is a real train of low rank, the roundoff of reading it. A small value may have digits of its own, or none.
    pub roundoffs: Vec<Option<Vec<f64>>>,
}

/// Mean squares of the change of the result, in units of its largest value.
#[derive(Clone, Copy, Default)]
struct Response {
    /// That of the noisy result itself.
    norm: f64,
    /// At points where no jump was crossed.
    smooth_change: f64,
    jump_change: f64,
    crossings: usize,
    /// The square of the largest change at one point.
    top: f64,
}

impl Response {
    fn relative(&self) -> f64 {
        let change = self.smooth_change + self.jump_change;
        if change == 0.0 { 0.0 } else { (change / self.norm.max(change)).sqrt() }
    }

    fn relative_peak(&self) -> f64 {
        if self.norm > 0.0 { (self.top / self.norm).sqrt() } else { 0.0 }
    }
}

/// A function on a sample, ready to be moved.
pub(super) struct Probe<'a> {
    pointwise: Pointwise<'a>,
    sample: &'a Sample,
    /// The values of every node.
    clean: Vec<Vec<f64>>,
    unit: f64,
    jumps: Vec<NodeId>,
    rng: fastrand::Rng,
}

fn slices(inputs: &[Vec<f64>]) -> Vec<&[f64]> {
    inputs.iter().map(Vec::as_slice).collect()
}

impl<'a> Probe<'a> {
    pub fn new(program: &'a Program, sample: &'a Sample, seed: u64) -> Result<Self> {
        let pointwise = Pointwise::new(program, Vec::new());
        let clean = pointwise.trial(&program.outputs, &slices(&sample.inputs))?;
        let finite = program.outputs.iter().flat_map(|&output| &clean[output]).filter(|x| x.is_finite());
        let top = finite.fold(0.0f64, |top, x| top.max(x.abs()));
        let is_jump = |node: &NodeId| {
            let own = &program.nodes[*node];
            own.shape() == Some(&Shape::Stepped) || own.operator() == Operator::Staircase
        };
        Ok(Self {
            jumps: program.needed(&program.outputs).into_iter().filter(is_jump).collect(),
            unit: if top > 0.0 { top } else { 1.0 },
            rng: fastrand::Rng::with_seed(seed),
            pointwise,
            sample,
            clean,
        })
    }

    /// What rounding each call of the function does. Jumps and kinks move by whole steps or not at all.
    pub fn own_roundoff(&mut self) -> Result<Uncertainty> {
        let program = &self.pointwise.program;
        let mut response = Response::default();
        if !program.is_rough(&program.outputs) {
            let noisy = self.pointwise.jittered(&program.outputs, &slices(&self.sample.inputs))?;
            self.add(&noisy, 1.0, &mut response);
        }
        Ok(Uncertainty::of_norm(response.relative()).with_peak(response.relative_peak()).with_slope(0.0))
    }

    /// What one part of an operand's error does. The operand has this `place` among those of the sample.
    pub fn through(
        &mut self,
        operand: &Operand<'_>,
        place: usize,
        cause: Cause,
        error: Uncertainty,
    ) -> Result<Uncertainty> {
        let typical = error.norm * operand.size;
        let values = &self.sample.inputs[operand.slot];
        let even = vec![typical; values.len()];
        let worst = if cause == Cause::Roundoff {
            let of_reading = self.sample.roundoffs[place].as_ref().filter(|_| error.norm <= CHAIN_ROUNDOFF);
            Response {
                jump_change: 0.0,
                top: 0.0,
                ..self.respond(operand.slot, of_reading.unwrap_or(&even), 1.0)?
            }
        } else {
            let shape = self.sample.shapes[place].as_deref();
            let peak = error.peak.map_or(f64::INFINITY, |peak| peak * operand.size);
            let scaled =
                |shape: &[f64], size: f64| shape.iter().map(|own| (size * own).abs().min(peak)).collect();
            let mut responses = Vec::new();
            // It may be even, or follow the values, or lie where the field has structure.
            for sizes in
                [even, scaled(values, error.norm)].into_iter().chain(shape.map(|own| scaled(own, typical)))
            {
                responses.push(self.respond_across_jumps(operand.slot, &sizes, error.norm)?);
            }
            if peak.is_finite() && peak > PEAK_FACTOR * typical {
                let sizes = at_the_top(values, &self.sample.shares, typical, peak);
                responses.push(self.respond(operand.slot, &sizes, 1.0)?);
            }
            if peak.is_finite() && peak > 0.0 {
                // A narrow feature that the train has lost could lie anywhere.
                responses.push(self.respond(
                    operand.slot,
                    &vec![peak; values.len()],
                    (typical / peak).powi(2),
                )?);
            }
            responses.into_iter().max_by(|a, b| a.relative().total_cmp(&b.relative())).unwrap_or_default()
        };
        let grown = error.times(worst.relative() / error.norm);
        Ok(grown.with_peak(grown.peak.map(|peak| peak.max(worst.relative_peak()))))
    }

    /// Small noise crosses a jump too seldom to count. It does so in proportion to its size, so louder noise stands in.
    fn respond_across_jumps(&mut self, slot: usize, sizes: &[f64], relative: f64) -> Result<Response> {
        let mut response = self.respond(slot, sizes, 1.0)?;
        let mut gain = AMPLIFICATION;
        while !self.jumps.is_empty() && response.crossings < CROSSINGS && gain * relative <= LINEAR_NOISE {
            let loud = self.respond(slot, &sizes.iter().map(|size| gain * size).collect::<Vec<_>>(), 1.0)?;
            response.jump_change = loud.jump_change / gain;
            response.crossings = loud.crossings;
            response.top = if loud.crossings > 0 { loud.top } else { response.top };
            gain *= AMPLIFICATION;
        }
        Ok(response)
    }

    /// The response to noise of these sizes in one input, which strikes this `part` of the points.
    fn respond(&mut self, slot: usize, sizes: &[f64], part: f64) -> Result<Response> {
        let mut response = Response::default();
        for _ in 0..NOISE_DRAWS {
            let pairs = self.sample.inputs[slot].iter().zip(sizes);
            // A peak is a limit, where the other sizes are typical ones.
            let mut noise =
                || if part < 1.0 { f64::from(self.rng.i8(0..2) * 2 - 1) } else { gaussian(&mut self.rng) };
            let moved: Vec<f64> = pairs.map(|(value, size)| value + size * noise()).collect();
            let mut inputs = slices(&self.sample.inputs);
            inputs[slot] = &moved;
            let noisy = self.pointwise.trial(&self.pointwise.program.outputs, &inputs)?;
            self.add(&noisy, part, &mut response);
        }
        response.top *= NOISE_DRAWS as f64;
        Ok(response)
    }

    fn add(&self, noisy: &[Vec<f64>], part: f64, response: &mut Response) {
        let clean = &self.clean;
        for (i, share) in self.sample.shares.iter().enumerate() {
            let square = |value: &dyn Fn(NodeId) -> f64| {
                let outputs = self.pointwise.program.outputs.iter();
                outputs.map(|&output| (value(output) / self.unit).powi(2)).sum::<f64>()
            };
            let change = square(&|output| noisy[output][i] - clean[output][i]);
            // Noise that leaves a domain says nothing, as the original data lay within it.
            if !change.is_finite() {
                continue;
            }
            let norm =
                part * square(&|output| noisy[output][i]) + (1.0 - part) * square(&|output| clean[output][i]);
            response.norm += share * norm;
            response.top = response.top.max(change);
            if self.jumps.iter().any(|&jump| noisy[jump][i] != clean[jump][i]) {
                response.jump_change += part * share * change;
                response.crossings += 1;
            } else {
                response.smooth_change += part * share * change;
            }
        }
    }
}

/// The sizes of an error that has its `peak` where the values are largest, as at a pole. It falls off with the least
/// power of the values that leaves it no more than its `typical` size. There is none if they have no such narrow top.
fn at_the_top(values: &[f64], shares: &[f64], typical: f64, peak: f64) -> Vec<f64> {
    const POWERS: [f64; 8] = [1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0];
    let top = values.iter().fold(f64::MIN_POSITIVE, |top, value| top.max(value.abs()));
    let sizes =
        |power: f64| values.iter().map(|value| peak * (value.abs() / top).powf(power)).collect::<Vec<_>>();
    let fits = |sizes: &Vec<f64>| {
        sizes.iter().zip(shares).map(|(size, share)| share * (size / typical).powi(2)).sum::<f64>() <= 1.0
    };
    POWERS.into_iter().map(sizes).find(fits).unwrap_or_else(|| vec![0.0; values.len()])
}

/// A standard normal number, by the Box-Muller transform.
fn gaussian(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_with_a_high_peak_fits_on_a_pole_and_not_on_a_plateau() {
        let shares = [1.0, 1e-8];
        assert_eq!(at_the_top(&[1.0, 1024.0], &shares, 1.0, 4096.0), [0.125, 4096.0]);
        assert_eq!(at_the_top(&[1.0, 1.0], &shares, 1.0, 4096.0), [0.0, 0.0]);
    }
}
