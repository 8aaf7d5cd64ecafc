//! The rule for a function that works point by point.
//!
//! A sum passes each operand's error on with its weight. Any other function is [probed](super::probe). The operands'
//! errors may all point the same way, so their effects add up in full.

use tt_core::thresholds::{NEGLIGIBLE, POOR_ERROR};
use tt_core::{
    AnyField, Options, Purpose, Report, Result, Scalar, Scaled, Train, Uncertainty, Workload, with_field,
};

use super::probe::{Operand, Probe, Sample};
use super::residual::Pair;
use super::{Cause, Errors, residual, root_mean_square, surrogate};
use crate::evaluate::{Bound, Source};
use crate::expression::{Node, NodeId, Pointwise, Program, RULE_RANK, jostled};

/// The points of each kind: uniform ones, and those drawn by the weight of the result and of each surrogate.
const DRAWS: usize = 1024;
/// So many are enough where only roundoff is carried, and are the least in any case.
const FEW_DRAWS: usize = 96;
/// They are fewer where they would take more multiply-adds than this, or more digits.
const DRAWN_WORK: usize = 100_000_000;
const DRAWN_DIGITS: usize = 1 << 18;
/// The roundoff of reading a train is measured at this many times its size, so that it shows.
const MAGNIFICATION: f64 = 1024.0;
/// A route aims no lower than this many times a function's roundoff, and gets this rank if the function is mostly that.
const ROUNDOFF_MARGIN: f64 = 3.0;
const NOISE_RANK: usize = 32;
/// The most operands that get a surrogate.
const SURROGATES: usize = 4;

/// A single number that an earlier stage gave.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Number {
    pub value: f64,
    pub errors: Errors,
}

/// A function in which every operand is an input, so that it can be moved.
pub(crate) struct Function<'a> {
    /// Its inputs are those of the `bound`, and then the `numbers`.
    pub program: Program,
    pub bound: &'a Bound<'a>,
    /// Those of each source of the bound.
    pub errors: Vec<Errors>,
    pub numbers: Vec<Number>,
}

impl<'a> Function<'a> {
    /// The values of each input at some indices.
    pub fn inputs(&self, indices: &[Vec<u64>]) -> Result<Vec<Vec<f64>>> {
        let mut inputs = self.bound.values(indices)?;
        inputs.extend(self.numbers.iter().map(|number| vec![number.value; indices.len()]));
        Ok(inputs)
    }

    pub fn operands(&self) -> Result<Vec<Operand<'a>>> {
        let mut operands = Vec::new();
        for (slot, &(source, _)) in self.bound.slots.iter().enumerate() {
            let Source::Field(field) = self.bound.sources[source] else { continue };
            let parts = if matches!(field, AnyField::Complex(_)) { 2f64 } else { 1.0 };
            let size = root_mean_square(field)?.value() / parts.sqrt();
            operands.push(Operand { slot, errors: self.errors[source], size, field: Some(field) });
        }
        let slots = self.bound.slots.len()..;
        operands.extend(self.numbers.iter().zip(slots).map(|(number, slot)| Operand {
            slot,
            errors: number.errors,
            size: number.value.abs(),
            field: None,
        }));
        Ok(operands)
    }

    /// The largest error that an operand has from the inputs.
    pub fn input_error(&self) -> f64 {
        let numbers = self.numbers.iter().map(|number| &number.errors);
        self.errors.iter().chain(numbers).map(Errors::input_norm).fold(0.0, f64::max)
    }

    /// What the operands' errors, and the function's own roundoff, do to its result.
    pub fn inherited(&self, result: &AnyField, seed: u64) -> Result<Errors> {
        let operands = self.operands()?;
        let unchanged = || operands.iter().fold(Errors::NONE, |all, operand| all.then(operand.errors));
        // Values beyond the range of `f64` cannot be put through a function, so only a sum gets here.
        if !operands.iter().all(|operand| operand.size.is_finite()) {
            return Ok(unchanged());
        }
        if self.program.is_linear(&self.program.outputs) {
            return self.through_sum(&operands, root_mean_square(result)?.value());
        }
        let mut surrogates = Vec::new();
        for (place, operand) in operands.iter().enumerate() {
            let field = operand.field.filter(|_| place < SURROGATES);
            surrogates.push(field.map(surrogate::of).transpose()?.flatten());
        }
        let is_cut = |operand: &Operand<'_>| operand.errors.stages.norm + operand.errors.input_norm() > 0.0;
        let most = if operands.iter().any(is_cut) { DRAWS } else { FEW_DRAWS };
        let sample =
            with_field!(result, result => self.draw(result.train(), &operands, &surrogates, most, seed)?);
        // A function with no values leaves only the operands' errors to go by.
        let Some(mut probe) = unless_refused(Probe::new(&self.program, &sample, seed))? else {
            return Ok(unchanged());
        };
        let mut all = Errors { roundoff: probe.own_roundoff()?, ..Errors::NONE };
        for (place, operand) in operands.iter().enumerate() {
            all = all.then(operand.errors.map(|cause, error| probe.through(operand, place, cause, error))?);
        }
        Ok(all)
    }

    /// The options without what the function's own roundoff puts out of reach. A route would try to fit that noise, and
    /// a tolerance alone leaves it no cap on the rank.
    pub fn attainable(&self, options: &Options) -> Result<Options> {
        let grid = &self.bound.grid;
        let is_small = Workload::of_formula(grid.points().value()).is_visited(Purpose::Store);
        let Some(tol) = options.tol().filter(|_| !is_small && self.bound.is_formula()) else {
            return Ok(options.clone());
        };
        let sample = self.draw(&Train::constant(&grid.dims(), 0.0)?, &[], &[], FEW_DRAWS, options.seed())?;
        let probe = Probe::new(&self.program, &sample, options.seed());
        let roundoff = probe.and_then(|mut probe| probe.own_roundoff()).map_or(0.0, |own| own.norm);
        Ok(match roundoff {
            _ if roundoff > POOR_ERROR => {
                options.clone().with_max_rank(options.max_rank().unwrap_or(NOISE_RANK))
            }
            _ if roundoff > tol.max(NEGLIGIBLE) => options.clone().with_tol(ROUNDOFF_MARGIN * roundoff),
            _ => options.clone(),
        })
    }

    /// A sum passes each operand's error on with its weight. `size` is that of the result.
    fn through_sum(&self, operands: &[Operand<'_>], size: f64) -> Result<Errors> {
        let program = &self.program;
        let terms: Vec<(NodeId, f64)> =
            program.outputs.iter().flat_map(|&output| program.as_sum(output).terms).collect();
        let mut all = Errors::NONE;
        for operand in operands {
            let is_own =
                |node: NodeId| matches!(program.nodes[node], Node::Input(slot) if slot == operand.slot);
            let weight =
                terms.iter().filter(|term| is_own(term.0)).fold(0.0, |sum: f64, term| sum.hypot(term.1));
            let through = |cause: Cause, error: Uncertainty| {
                let noise = weight * operand.size * error.norm;
                // Equal trains cancel exactly, whatever their roundoff.
                let is_nil = noise == 0.0 || size == 0.0 && cause == Cause::Roundoff;
                Ok(if is_nil {
                    Uncertainty::ZERO
                } else {
                    error.times(weight * operand.size / noise.hypot(size))
                })
            };
            all = all.then(operand.errors.map(through)?);
        }
        Ok(all)
    }

    fn draw<T: Scalar>(
        &self,
        result: &Train<T>,
        operands: &[Operand<'_>],
        surrogates: &[Option<Train>],
        most: usize,
        seed: u64,
    ) -> Result<Sample> {
        let grid = &self.bound.grid;
        let work = result.stored() * (1 + self.bound.sources.len());
        let draws = most.min(DRAWN_WORK / work).min(DRAWN_DIGITS / grid.sites().len()).max(FEW_DRAWS);
        let mut rng = fastrand::Rng::with_seed(seed);
        let uniform =
            |_| grid.digits(&grid.axes().iter().map(|axis| rng.u64(..axis.points())).collect::<Vec<_>>());
        let mut points: Vec<Vec<usize>> = (0..draws).map(uniform).collect();
        // A train that is zero has no points to give.
        let result = result.right_orthogonal();
        points.extend(result.sample(draws, seed).unwrap_or_default());
        for (surrogate, number) in surrogates.iter().flatten().zip(1..) {
            points.extend(surrogate.sample(draws, seed.wrapping_add(number))?);
        }
        points.retain(|point| grid.contains(point));

        // Each density is relative to that of the uniform points.
        let squared_norm = result.norm() * result.norm();
        let density = |value: Scaled<T>| match squared_norm.is_zero() {
            true => 1.0,
            false => 1.0 + (value.abs() * value.abs() * grid.points() / squared_norm).value(),
        };
        let mut densities: Vec<f64> = result.scaled_values(&points)?.into_iter().map(density).collect();
        let at_points = |own: &Option<Train>| own.as_ref().map(|train| train.values(&points)).transpose();
        let shapes = surrogates.iter().map(at_points).collect::<Result<Vec<_>>>()?;
        let unpadded = (grid.points() / result.points()).value();
        for shape in shapes.iter().flatten() {
            densities.iter_mut().zip(shape).for_each(|(density, value)| *density += unpadded * value * value);
        }
        let inputs = self.inputs(&points.iter().map(|point| grid.index(point)).collect::<Vec<_>>())?;
        let roundoff = |operand: &Operand<'_>| {
            let Some(AnyField::Real(field)) = operand.field.filter(|own| own.rank() <= RULE_RANK) else {
                return Ok(None);
            };
            let moved = jostled(field.train(), MAGNIFICATION * f64::EPSILON)?.values(&points)?;
            let pairs = moved.into_iter().zip(&inputs[operand.slot]);
            Ok(Some(pairs.map(|(moved, value)| (moved - value).abs() / MAGNIFICATION).collect()))
        };
        Ok(Sample {
            roundoffs: operands.iter().map(roundoff).collect::<Result<_>>()?,
            inputs,
            shares: densities.into_iter().map(|density| (draws as f64 * density).recip()).collect(),
            shapes,
        })
    }

    /// The error of a result's own report, with its shape. `inherited` is what came before it.
    pub fn own_error(&self, result: &AnyField, report: &Report, inherited: &Errors) -> Result<Uncertainty> {
        let grid = &self.bound.grid;
        let AnyField::Real(field) = result else { return Ok(Uncertainty::of_norm(report.error)) };
        if Workload::of_formula(grid.points().value()).is_visited(Purpose::Check) {
            return Ok(Uncertainty::of_norm(report.error));
        }
        let pointwise = Pointwise::new(&self.program, Vec::new());
        let size = field.typical_size();
        let sampler = |indices: &[Vec<u64>]| {
            let wanted = pointwise.lenient_values(&self.inputs(indices)?, indices.len())?.swap_remove(0);
            let points: Vec<Vec<usize>> = indices.iter().map(|index| grid.digits(index)).collect();
            let pairs = field.train().scaled_values(&points)?.into_iter().zip(wanted);
            Ok(pairs.map(|(got, want)| Pair::new(want.into(), got, size)).collect())
        };
        // A function with no values leaves the error with no shape.
        let shaped = residual::shaped(report, grid, &sampler, inherited.own().norm + inherited.input_norm());
        Ok(unless_refused(shaped)?.unwrap_or(Uncertainty::of_norm(report.error)))
    }
}

/// There is nothing if a function refuses points that are only tried. Any other failure stands.
fn unless_refused<V>(result: Result<V>) -> Result<Option<V>> {
    use tt_core::ErrorKind::{Cancelled, Io, Limit};
    match result {
        Err(error) if !matches!(error.kind(), Cancelled | Io | Limit) => Ok(None),
        other => other.map(Some),
    }
}
