//! The train of an expression that works point by point on one grid.
//!
//! ```text
//! expression -> plan -> route -> check -> verdict -> report
//!                 ^                          |
//!                 +------ typed doubt -------+
//! ```

mod attempt;
mod bound;
mod cells;
mod check;
mod closure;
mod course;
mod facts;
mod job;
mod levels;
mod method;
mod plan;
mod routes;
mod scout;
mod setting;
mod split;
mod steps;
mod verdict;

use std::sync::Arc;

pub(crate) use bound::{Bound, Source};
pub use closure::from_fn;
pub use method::Method;
pub(crate) use setting::Setting;
use tt_core::{AnyField, C64, Certainty, Error, Field, Options, Outcome, Primitives, Result, Scalar, Train};

use crate::expression::Program;

/// The part of the tolerance that rounding the real part of a complex result may spend.
const REAL_PART_SHARE: f64 = 0.6;

/// Plans a route for an expression, follows it, and checks the result.
#[derive(Clone)]
pub(crate) struct Planner {
    pub options: Options,
    pub method: Method,
    /// The arithmetic that the caller chose, if any.
    pub primitives: Option<Arc<dyn Primitives>>,
}

impl Planner {
    pub fn run(&self, mut program: Program, bound: &Bound<'_>) -> Result<Outcome<AnyField>> {
        let switches = program.switches()?;
        let setting = Setting::new(&program, &switches, bound, self.method, self.primitives.as_deref())?;
        let is_real = program.outputs.len() == 1;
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
        report.converged &= self.options.allows(report.error);
        let kind = if is_bounded { Certainty::Bound } else { Certainty::Estimate };
        Ok(Outcome::new(rounded.value, report.with_error_kind(kind)))
    }

    /// Puts a result on its grid.
    fn field<T: Scalar>(&self, setting: &Setting<'_>, outcome: Outcome<Train<T>>) -> Result<Outcome<AnyField>>
    where
        AnyField: From<Field<T>>,
    {
        let field = Field::new(outcome.value, setting.bound.grid.clone())?;
        let mut report = outcome.report;
        setting.pointwise.doubts().into_iter().for_each(|doubt| report.doubt(doubt));
        Ok(Outcome::new(field.into(), report))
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
