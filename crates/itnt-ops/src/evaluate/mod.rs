//! Applying an expression to fields.
//!
//! ```text
//! expression -> plan -> route -> check -> verdict -> report
//!                 ^                          |
//!                 +------ typed doubt -------+
//! ```

mod attempt;
mod bound;
mod broadcast;
mod calls;
mod cells;
mod check;
mod closure;
mod course;
mod dense;
mod facts;
mod inherited;
mod inputs;
mod job;
mod levels;
mod method;
mod plan;
mod points;
mod routes;
mod scout;
mod setting;
mod split;
mod stages;
mod steps;
mod verdict;
mod witnesses;

use std::sync::Arc;

use bound::Bound;
pub use closure::from_fn;
pub use dense::Dense;
pub use inputs::Inputs;
pub use method::Method;
pub(crate) use points::{Columns, index_in};
pub(crate) use setting::Setting;
pub(crate) use stages::{Stage, Stages};
use tt_core::{
    AnyField, C64, Certainty, Error, Expr, Field, Options, Outcome, Primitives, Report, Result, Scalar, Train,
};

use crate::Expression;
use crate::expression::{Leaves, Operator, Program};

/// The part of the tolerance that rounding the real part of a complex result may spend.
const REAL_PART_SHARE: f64 = 0.6;

/// The part of the tolerance that an inner stage may spend at first.
pub(crate) const INNER_SHARE: f64 = 0.1;
/// A later stage can magnify that error. The inner ones then run again more tightly, at most this often.
const RETRIES: usize = 2;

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

    /// The field of an expression's values. The report's `error` is relative to the expression of the input
    /// trains. Its `total_error`, which the field records, is relative to the expression of the original data.
    ///
    /// A value outside a function's domain is an [`ErrorKind::Domain`](tt_core::ErrorKind::Domain) error that
    /// names the point.
    pub fn evaluate(&self, expression: &str, inputs: &Inputs) -> Result<Outcome<AnyField>> {
        self.options.check()?;
        self.in_stages(&Expression::parse(expression)?, inputs)
    }

    /// [`Evaluator::evaluate`] for an expression that Rust has built.
    pub fn compute(&self, expr: &Expr) -> Result<Outcome<AnyField>> {
        self.compute_with(expr, &Inputs::new())
    }

    /// [`Evaluator::compute`] with further inputs, a layout, or a rule for pairing axes.
    pub fn compute_with(&self, expr: &Expr, inputs: &Inputs) -> Result<Outcome<AnyField>> {
        self.options.check()?;
        let mut leaves = Leaves::default();
        let expression = Expression::of_expr(expr, &mut leaves)?;
        self.in_stages(&expression, &inputs.with_leaves(&leaves))
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    fn in_stages(&self, expression: &Expression, inputs: &Inputs) -> Result<Outcome<AnyField>> {
        let mut share = INNER_SHARE;
        let (mut best, has_stages) = Stages::new(self, inputs, share)?.evaluate(expression)?;
        for _ in 0..RETRIES {
            let Some(tol) = self.options.tol().filter(|&tol| has_stages && best.report.error > tol) else {
                break;
            };
            share *= INNER_SHARE * tol / best.report.error;
            let (again, _) = Stages::new(self, inputs, share)?.evaluate(expression)?;
            if again.report.error >= best.report.error {
                break;
            }
            best = again;
        }
        Ok(best)
    }

    /// An expression with no call along axes, of inputs on one grid.
    pub(crate) fn pointwise(&self, expression: &Expression, inputs: &Inputs) -> Result<Outcome<AnyField>> {
        let bound = inputs.bind(|name| expression.uses(name))?;
        self.run(Program::new(expression, &bound.variables)?, &bound)
    }

    fn run(&self, mut program: Program, bound: &Bound<'_>) -> Result<Outcome<AnyField>> {
        let switches = program.switches()?;
        let setting = Setting::new(&program, &switches, bound, self.method, self.primitives.as_deref())?;
        let is_real = program.outputs.len() == 1;
        if bound.grid.missing().is_some()
            && program.nodes.iter().any(|node| node.operator() == Operator::IsNan)
        {
            return if is_real { self.masked::<f64>(&setting) } else { self.masked::<C64>(&setting) };
        }
        let outcome = match bound.real_trains().filter(|_| is_real) {
            Some(sources) => self.solve(&setting, sources).and_then(|outcome| self.field(&setting, outcome)),
            None => {
                let sources = bound.complex_trains();
                self.solve(&setting, sources.iter().collect()).and_then(|outcome| {
                    if is_real {
                        self.field(&setting, self.real_part(outcome, bound.rank())?)
                    } else {
                        self.field(&setting, outcome)
                    }
                })
            }
        };
        outcome.map_err(|error| explained(&setting, error))
    }

    /// The result of an expression that decides for itself which points are missing.
    fn masked<T: Scalar>(&self, setting: &Setting<'_>) -> Result<Outcome<AnyField>>
    where
        AnyField: From<Field<T>>,
    {
        let Outcome { value, mut report, .. } = setting.with_own_mask::<T>(&self.options)?;
        setting.pointwise.doubts().into_iter().for_each(|doubt| report.doubt(doubt));
        // The inputs' errors are judged where all of them have values.
        let shared = Field::new(value.train().clone(), setting.bound.grid.clone())?;
        inherited::add_total(setting, &shared, &mut report, &self.options)?;
        Ok(Outcome::new(value.with_error(report.total_error).into(), report))
    }

    fn solve<T: Scalar>(&self, setting: &Setting<'_>, sources: Vec<&Train<T>>) -> Result<Outcome<Train<T>>> {
        course::solve(setting, sources, &self.options)?
            .ok_or_else(|| Error::invalid("no route applies to the expression"))
    }

    /// Rounds the real part of a result to the final accuracy, and adds that error to its report.
    fn real_part(&self, outcome: Outcome<Train<C64>>, input_rank: usize) -> Result<Outcome<Train>> {
        let options = self
            .options
            .clone()
            .with_max_rank(self.options.target_rank(input_rank))
            .with_tol(REAL_PART_SHARE * self.options.target_tol());
        let rounded = outcome.value.real_part().round(&options)?;
        let mut report = outcome.report;
        let is_estimate = report.error_kind() == Certainty::Estimate;
        let sum = report.error + rounded.report.error;
        let is_bounded = !is_estimate && self.options.tol().is_none_or(|tol| sum <= tol);
        report.error = if is_bounded { sum } else { report.error.hypot(rounded.report.error) };
        report.ranks = rounded.report.ranks;
        report.converged &= Report::new("", &rounded.value, report.error, &self.options).converged;
        let kind = if is_bounded { Certainty::Bound } else { Certainty::Estimate };
        Ok(Outcome::new(rounded.value, report.with_error_kind(kind)))
    }

    /// Puts a result on its grid, with the inputs' errors carried through.
    fn field<T: Scalar>(&self, setting: &Setting<'_>, outcome: Outcome<Train<T>>) -> Result<Outcome<AnyField>>
    where
        AnyField: From<Field<T>>,
    {
        let field = Field::new(outcome.value, setting.bound.grid.clone())?;
        let mut report = outcome.report;
        setting.pointwise.doubts().into_iter().for_each(|doubt| report.doubt(doubt));
        inherited::add_total(setting, &field, &mut report, &self.options)?;
        Ok(Outcome::new(field.with_error(report.total_error).into(), report))
    }
}

/// Replaces "not finite at this point" by the function at fault and its argument.
fn explained(setting: &Setting<'_>, error: Error) -> Error {
    let grid = &setting.bound.grid;
    let diagnosis = |point: &[usize]| {
        let inputs: Vec<f64> = setting.bound.values(&[grid.index(point)]).ok()?.concat();
        Some(setting.pointwise.diagnose(&inputs, &grid.describe(point))?.at(point.to_vec()))
    };
    error.point().and_then(diagnosis).unwrap_or(error)
}
