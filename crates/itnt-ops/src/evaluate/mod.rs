//! Applying an expression to fields: choosing a route, running it, and checking the result.

mod inputs;
pub(crate) mod iterative;
mod sampled;
mod scout;

use std::sync::Arc;

pub use inputs::Inputs;
use sampled::Job;
use scout::Scout;
use tt_core::{
    AnyField, C64, Cross, Engine, Error, ErrorKind, Field, Grid, Options, Outcome, Primitive, Primitives,
    Report, Result, Scalar, Train,
};

use crate::expression::{Node, Pointwise, Program};
use crate::{Algebra, Expression};

/// How functions are applied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Sums by the primitives and all else by cross, with the iteration to fall back on.
    #[default]
    Auto,
    /// The paper's iterations, from primitives alone. Functions are sampled only to check the result.
    Iterative,
    /// Oversampled cross interpolation of the whole expression.
    Cross,
}

/// Applies expressions to fields.
#[derive(Clone)]
pub struct Evaluator {
    options: Options,
    method: Method,
    primitives: Option<Arc<dyn Primitives>>,
}

impl Evaluator {
    /// An evaluator whose results are as accurate as `options` say.
    pub fn new(options: Options) -> Self {
        Self { options, method: Method::Auto, primitives: None }
    }

    /// Chooses the method.
    #[must_use]
    pub fn with_method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Chooses the train arithmetic. [`Method::Auto`] then uses it for polynomials too.
    #[must_use]
    pub fn with_primitives(self, primitives: Arc<dyn Primitives>) -> Self {
        Self { primitives: Some(primitives), ..self }
    }

    /// The field of an expression's values. Its error is relative to the expression of the input trains.
    ///
    /// A value outside a function's domain is an [`ErrorKind::Domain`] error that names the point.
    pub fn evaluate(&self, expression: &str, inputs: &Inputs) -> Result<Outcome<AnyField>> {
        self.options.check()?;
        let expression = Expression::parse(expression)?;
        let bound = inputs.bind(|name| expression.uses(name))?;
        let mut program = Program::new(&expression, &bound.variables)?;
        let switches = program.switches()?;
        let has_domain = program.nodes.iter().any(|node| matches!(node, Node::Call { domain: Some(_), .. }));
        let pointwise = Pointwise::new(&program, if has_domain { bound.noise()? } else { Vec::new() });
        let scout = Scout::new(&bound, &pointwise, switches.iter().map(|switch| switch.1));
        let job = Job { bound: &bound, pointwise: &pointwise, switches: &switches, scout: &scout };

        let outcome = match bound.real_trains().filter(|_| program.outputs.len() == 1) {
            Some(sources) => self
                .route(
                    &job,
                    &sources,
                    |options| job.run_real(&sources, options),
                    |mut parts| Ok(parts.remove(0)),
                )
                .and_then(|outcome| field(&job, outcome)),
            None => {
                let sources = bound.complex_trains();
                let sources: Vec<&Train<C64>> = sources.iter().collect();
                let join = |parts: Vec<Train>| {
                    let parts: Vec<Train<C64>> = parts.iter().map(Train::to_complex).collect();
                    Train::sum_of(&[C64::ONE, C64::I].into_iter().zip(&parts).collect::<Vec<_>>())
                };
                self.route(&job, &sources, |options| job.run(&sources, options), join).and_then(|outcome| {
                    match program.outputs.len() {
                        1 => field(&job, self.rounded(outcome.map(|train| train.real_part()), bound.rank())?),
                        _ => field(&job, outcome),
                    }
                })
            }
        };
        let mut outcome = outcome.map_err(|error| explained(&job, error))?;
        pointwise.warnings().into_iter().for_each(|warning| outcome.report.warn(warning));
        Ok(outcome)
    }

    /// Rounds a result to the final accuracy, and adds that error to its report.
    fn rounded<T: Scalar>(&self, outcome: Outcome<Train<T>>, input_rank: usize) -> Result<Outcome<Train<T>>> {
        let options = self
            .options
            .clone()
            .with_max_rank(self.options.target_rank(input_rank))
            .with_tol(0.6 * self.options.target_tol());
        let (rounded, mut report) = (outcome.value.round(&options)?, outcome.report);
        (report.error, report.ranks) = (report.error.hypot(rounded.report.error), rounded.report.ranks);
        report.error_bound = report.error_bound.map(|bound| bound + rounded.report.error);
        report.converged &= Report::new("", &rounded.value, report.error, &self.options).converged;
        Ok(Outcome::new(rounded.value, report))
    }

    fn route<T: Scalar>(
        &self,
        job: &Job<'_>,
        sources: &[&Train<T>],
        cross: impl Fn(&Options) -> Result<Outcome<Train<T>>>,
        join: impl Fn(Vec<Train>) -> Result<Train<T>>,
    ) -> Result<Outcome<Train<T>>> {
        let program = job.pointwise.program;
        let unsampled = program.needed(&program.outputs).into_iter().any(|node| matches!(&program.nodes[node], Node::Call { transform, .. } if !transform.may_be_sampled()));
        let by_primitives =
            program.is_linear(&program.outputs) || program.is_polynomial() && self.primitives.is_some();
        let auto = self.method == Method::Auto;
        if self.method == Method::Iterative || auto && (unsampled || !T::COMPLEX && by_primitives) {
            return self.iterative(job, sources, &join);
        }
        let mut first = cross(&self.options)?;
        if self.primitives.is_some() {
            first.report.warn("the chosen multiplier took no part, because the cross needs no products; the method iterative uses it");
        }
        // Against the rank cap no route does better, and at a high rank the iteration takes very long.
        let (rank, cap) = (first.value.rank(), self.options.target_rank(job.bound.rank()));
        let short = !first.report.converged && rank < cap && rank <= 64;
        // A polynomial is the exception: its products need no sampling, which can be noisy on a long train.
        let doubtful = !first.report.warnings.is_empty() || first.report.error > 0.3;
        if auto && first.report.error > 1e-9 && (short || doubtful && program.is_polynomial() && rank <= 128)
        {
            let modest =
                Self { options: self.options.clone().with_max_rank(cap.min(rank.max(64))), ..self.clone() };
            match modest.iterative(job, sources, &join) {
                Ok(second) if second.report.converged && second.report.error < first.report.error => {
                    return Ok(second);
                }
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                _ => {}
            }
        }
        Ok(first)
    }

    fn iterative<T: Scalar>(
        &self,
        job: &Job<'_>,
        sources: &[&Train<T>],
        join: impl Fn(Vec<Train>) -> Result<Train<T>>,
    ) -> Result<Outcome<Train<T>>> {
        let (program, grid, input_rank) = (job.pointwise.program, &job.bound.grid, job.bound.rank());
        let verify = |train: &Train<T>| match job.verify("iterative", sources, train, &self.options) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
            other => other.map(Some),
        };
        let linear = program.is_linear(&program.outputs);
        if !program.is_polynomial() {
            // A value outside a domain would send the iteration astray, so look for one first.
            verify(&Train::constant(&grid.dims(), T::ZERO)?)?;
        }
        // At the final rank and tolerance, the errors of many steps would add up to far more than one rounding.
        let (cap, tol) = (self.options.target_rank(input_rank), self.options.target_tol());
        let working = self.options.clone().with_tol((1e-4 * tol).max(1e-14)).with_max_rank(
            self.options.max_rank().map(|cap| cap.saturating_mul(2).max(input_rank).saturating_add(16)),
        );
        let working = if self.options.max_rank().is_none() && self.options.tol().is_none() {
            working.with_max_rank(2 * cap)
        } else {
            working
        };
        let engine = Engine::default();
        let mut algebra = Algebra::new(self.primitives.as_deref().unwrap_or(&engine), grid, working);
        algebra.lenient = self.method == Method::Auto;
        let share = if grid.is_padded() { 0.3 } else { 0.7 };
        let last = if T::COMPLEX {
            algebra.clone()
        } else {
            algebra.with_options(self.options.clone().with_tol(self.options.tol().map(|tol| share * tol)))
        };

        let inputs = job.bound.slot_trains();
        let inputs: Vec<&Train> = inputs.iter().collect();
        let parts = program
            .outputs
            .iter()
            .map(|&output| iterative::run(program, output, &inputs, &algebra, &last))
            .collect::<Result<_>>()?;
        let (mut train, mut tally) = (join(parts)?, algebra.tally());
        // A plain multiple of an input keeps its exact cores.
        if !linear || T::COMPLEX || train.rank() > cap || self.options.tol().is_some() {
            let rounded = Engine::default()
                .truncate(&train, &self.options.clone().with_max_rank(cap).with_tol(share * tol))?;
            (train, tally.error) = (rounded.value, tally.error.hypot(rounded.report.error));
        }
        let known = linear && (!grid.is_padded() || tally.error < 1e-13);
        let checked = if known { None } else { verify(&train)? };
        let mut report =
            checked.unwrap_or_else(|| Report::new("iterative", &train, tally.error, &self.options));
        (report.iterations, report.converged) =
            (tally.iterations, report.converged && (tally.converged || report.error <= tol.max(1e-9)));
        if report.converged && report.error > 1e-6 && train.rank() < cap && self.options.tol().is_none() {
            report.converged = false;
            report
                .warn("the iteration ended short of the default accuracy although the rank would allow more");
        }
        tally.warnings.into_iter().for_each(|warning| report.warn(warning));
        Ok(Outcome::new(train, report))
    }
}

fn field<T: Scalar>(job: &Job<'_>, outcome: Outcome<Train<T>>) -> Result<Outcome<AnyField>>
where
    AnyField: From<Field<T>>,
{
    let error = job.bound.inherited_error().map(|inherited| inherited.hypot(outcome.report.error));
    Ok(Outcome::new(
        Field::new(outcome.value, job.bound.grid.clone())?.with_error(error).into(),
        outcome.report,
    ))
}

/// Replaces "not finite at this point" by the function at fault and its argument.
fn explained(job: &Job<'_>, error: Error) -> Error {
    let diagnosis = |point: &[usize]| {
        let inputs: Vec<f64> = job.bound.values(&[job.bound.grid.index(point)]).ok()?.concat();
        Some(job.pointwise.diagnose(&inputs, &job.bound.grid.describe(point))?.at(point.to_vec()))
    };
    error.point().and_then(diagnosis).unwrap_or(error)
}

/// The field of a closure of the coordinates, one an axis.
///
/// A closure gives no hint of where its features lie, so on a grid of over a million points one that covers
/// less than about a thousandth of it can be missed. An expression does not have that limit, and
/// [`Cross::with_pins`] lifts it where you know the place.
///
/// ```
/// use tt_core::{Axis, Grid, Layout, Options};
/// let axes = vec![Axis::interval("x", 0.0, 1.0, 30)?, Axis::interval("y", 0.0, 1.0, 30)?];
/// let grid = Grid::from_axes(axes, Layout::Interleaved)?;
/// let field = itnt_ops::from_fn(&grid, |p| (p[0] * p[1]).exp(), &Options::new().with_tol(1e-9))?.value;
/// assert!((field.value(&[1 << 29, 1 << 29])? - 0.25f64.exp()).abs() < 1e-7);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn from_fn<T: Scalar>(
    grid: &Grid,
    function: impl Fn(&[f64]) -> T + Sync,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let coordinates = (0..grid.axes().len())
        .map(|axis| Ok(grid.coordinate(axis)?.cast()))
        .collect::<Result<Vec<Train<T>>>>()?;
    let kernel = |inputs: &[&[T]], out: &mut [T]| {
        let mut point = vec![0.0; inputs.len()];
        for (i, out) in out.iter_mut().enumerate() {
            point.iter_mut().zip(inputs).for_each(|(slot, input)| *slot = input[i].re());
            *out = function(&point);
        }
        Ok(())
    };
    let outcome =
        Cross::new(&coordinates.iter().collect::<Vec<_>>(), &kernel)?.on_grid(grid)?.run(options)?;
    Ok(Outcome::new(
        Field::new(outcome.value, grid.clone())?.with_error(outcome.report.error),
        outcome.report,
    ))
}
