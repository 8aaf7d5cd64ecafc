//! Cutting an expression into stages, each of which works point by point on one grid.
//!
//! A call along axes ends a stage: its argument is computed, and its result is bound to a name that no user can write.

use std::borrow::Cow;

use tt_core::{
    AnyField, Axis, Certainty, Doubt, Field, Grid, Options, Outcome, Report, Result, Scaled, Train,
    with_field,
};

use super::broadcast::{self, Key, Keyed};
use super::calls::{Called, Operation};
use super::{Evaluator, Inputs};
use crate::Expression;
use crate::expression::Term;

/// An inner stage may have this many times the rank of the result.
const INNER_RANK: usize = 2;
/// An error below this is roundoff, which is not carried on and which no tolerance can forbid.
const ROUNDOFF: f64 = 1e-14;

/// How far a field is from the exact result of the stages before it, as a relative l2 error.
#[derive(Clone, Debug, Default)]
pub(crate) struct Carried {
    pub error: f64,
    /// The largest error, from all causes, that the fields which carry `error` record.
    pub recorded: f64,
    pub doubts: Vec<Doubt>,
}

/// An expression with no call along axes, and inputs on one grid.
pub(crate) struct Stage<'a> {
    pub expression: Expression,
    pub inputs: Cow<'a, Inputs>,
    pub carried: Carried,
    keys: Vec<Key>,
}

/// A field that a stage gave.
struct Interim {
    name: String,
    part: Keyed,
    report: Report,
}

pub(crate) struct Stages<'a> {
    evaluator: &'a Evaluator,
    inputs: &'a Inputs,
    /// The accuracy of every stage but the last.
    inner: Options,
    interims: Vec<Interim>,
}

fn recorded_error(field: &AnyField) -> Option<f64> {
    with_field!(field, field => field.error())
}

fn root_mean_square(field: &AnyField) -> Result<Scaled> {
    with_field!(field, field => Ok(field.norm()? / field.grid().points().sqrt()))
}

impl Carried {
    fn add(&mut self, error: f64, field: &AnyField) {
        if error > ROUNDOFF {
            self.error = self.error.hypot(error);
            self.recorded = self.recorded.max(recorded_error(field).unwrap_or(error));
        }
    }

    /// Adds itself to the report of the stage that it went into. It grows there as the recorded errors did.
    fn add_to(&self, report: &mut Report, options: &Options) {
        self.doubts.iter().for_each(|doubt| report.doubt(doubt.clone()));
        if self.error > 0.0 {
            let inherited =
                report.total_error.map(|total| (total.powi(2) - report.error.powi(2)).max(0.0).sqrt());
            let growth = inherited
                .filter(|&inherited| inherited > 0.0)
                .map_or(1.0, |inherited| inherited / self.recorded);
            raise(report, report.error.hypot(growth * self.error), options);
        }
    }
}

/// Gives a report a larger, estimated error.
fn raise(report: &mut Report, error: f64, options: &Options) {
    report.error = error;
    report.converged &= error.is_finite() && options.tol().is_none_or(|tol| error <= tol.max(ROUNDOFF));
    *report = report.clone().with_error_kind(Certainty::Estimate);
}

impl<'a> Stages<'a> {
    /// Inner stages get this `share` of the tolerance.
    pub fn new(evaluator: &'a Evaluator, inputs: &'a Inputs, share: f64) -> Result<Self> {
        inputs.check_names()?;
        let options = &evaluator.options;
        let inner = options
            .clone()
            .with_tol(options.tol().map(|tol| share * tol))
            .with_max_rank(options.max_rank().map(|rank| (INNER_RANK * rank).min(tt_core::limits::MAX_RANK)));
        Ok(Self { evaluator, inputs, inner, interims: Vec::new() })
    }

    /// The field of an expression, and whether an inner stage added to its error.
    pub fn evaluate(mut self, expression: &Expression) -> Result<(Outcome<AnyField>, bool)> {
        let options = &self.evaluator.options;
        let expression = self.with_calls_done(expression, options)?;
        if let Some(last) = self.interims.pop_if(|last| expression.root().name() == Some(&last.name)) {
            return Ok((Outcome::new(last.part.field, last.report), true));
        }
        let stage = self.stage(expression)?;
        Ok((self.run(&stage, options)?, stage.carried.error > 0.0))
    }

    /// The last stage of an expression.
    pub fn last(mut self, expression: &Expression) -> Result<Stage<'a>> {
        let expression = self.with_calls_done(expression, &self.inner.clone())?;
        self.stage(expression)
    }

    fn run(&self, stage: &Stage<'_>, options: &Options) -> Result<Outcome<AnyField>> {
        let evaluator = Evaluator { options: options.clone(), ..self.evaluator.clone() };
        let mut outcome = evaluator.pointwise(&stage.expression, &stage.inputs)?;
        stage.carried.add_to(&mut outcome.report, options);
        Ok(outcome)
    }

    /// Replaces each call along axes by the name of its result. A call at the root gets the accuracy `outermost`.
    fn with_calls_done(&mut self, expression: &Expression, outermost: &Options) -> Result<Expression> {
        let mut expression = expression.clone();
        let root = expression.items.len() - 1;
        for place in 0..=root {
            let item = &expression.items[place];
            let Term::Call { function, args } = &item.term else { continue };
            let Some(operation) = Operation::named(function) else { continue };
            let parts: Vec<Expression> = args.iter().map(|&arg| expression.part(arg)).collect();
            let name = format!("{function}(...) #{}", self.interims.len() + 1);
            let options = if place == root { outermost } else { &self.inner };
            operation.check(function, parts.len()).map_err(|error| item.locate(error))?;
            let (argument, before) = self.argument(&parts[0])?;
            let called =
                operation.call(&argument, &parts[1..], options).map_err(|error| item.locate(error))?;
            self.interims.push(finished(name.clone(), operation, &argument, &before, called, options)?);
            expression.items[place].term = Term::Name(name);
        }
        Ok(expression.part(root))
    }

    /// The first argument of a call, and the report on it.
    fn argument(&self, expression: &Expression) -> Result<(Keyed, Report)> {
        let stage = self.stage(expression.clone())?;
        if let Some(field) = expression.root().name().and_then(|name| stage.inputs.on_grid(name).transpose())
        {
            let field = field?;
            let mut report = with_field!(&field, field => Report::new("", field.train(), stage.carried.error, &Options::new()));
            stage.carried.doubts.iter().for_each(|doubt| report.doubt(doubt.clone()));
            return Ok((Keyed { field, keys: stage.keys }, report));
        }
        let outcome = self.run(&stage, &self.inner)?;
        Ok((Keyed { field: outcome.value, keys: stage.keys }, outcome.report))
    }

    /// Binds the names of an expression that has no calls along axes.
    fn stage(&self, mut expression: Expression) -> Result<Stage<'a>> {
        let used: Vec<&Interim> =
            self.interims.iter().filter(|interim| expression.uses(&interim.name)).collect();
        let shared = self.inputs.shared_grid(|name| expression.uses(name));
        if let (true, Ok(Some(grid))) = (used.is_empty(), &shared) {
            let keys = broadcast::keys(grid.axes(), grid.axes());
            return Ok(Stage {
                expression,
                inputs: Cow::Borrowed(self.inputs),
                carried: Carried::default(),
                keys,
            });
        }
        let shared = shared?;
        let reference = shared.as_ref().map_or_else(|| self.inputs.reference_axes(), |grid| grid.axes());
        let keyed = |field: AnyField| Keyed { keys: broadcast::keys(field.grid().axes(), reference), field };
        let mut carried = Carried::default();
        let mut parts: Vec<(&str, Cow<'_, Keyed>)> = Vec::new();
        for (name, field) in self.inputs.fields().iter().filter(|(name, _)| expression.uses(name)) {
            let field = if shared.is_some() { self.inputs.on_grid(name)? } else { None }
                .unwrap_or_else(|| field.clone());
            parts.push((name, Cow::Owned(keyed(field))));
        }
        let is_formula = parts.is_empty() && used.iter().all(|interim| interim.part.keys.is_empty());
        for interim in &used {
            interim.report.doubts.iter().for_each(|doubt| carried.doubts.push(doubt.clone()));
            carried.add(interim.report.error, &interim.part.field);
            // As a number it leaves a formula open to the routes for formulas, but its error is not followed.
            let is_precise = is_formula && interim.report.error <= self.evaluator.options.target_tol();
            match single_number(&interim.part).filter(|_| is_precise) {
                Some(number) => expression.substitute(&interim.name, number),
                None => parts.push((&interim.name, Cow::Borrowed(&interim.part))),
            }
        }
        let has_fields = !parts.is_empty();
        let has_axis =
            |part: &Keyed, name: &str| part.field.grid().axes().iter().any(|axis| axis.name() == Some(name));
        let is_free = |name: &&str| parts.iter().all(|(own, part)| own != name && !has_axis(part, name));
        let free: Vec<&str> = expression.names().filter(is_free).collect();
        let mut coordinates: Vec<(&str, Keyed)> = Vec::new();
        for grid in self.inputs.grids()? {
            let is_wanted = |axis: &Axis| {
                axis.name().is_some_and(|name| {
                    free.contains(&name) && coordinates.iter().all(|part| !has_axis(&part.1, name))
                })
            };
            let wanted: Vec<usize> =
                (0..grid.axes().len()).filter(|&axis| is_wanted(&grid.axes()[axis])).collect();
            if !wanted.is_empty() {
                let keys = broadcast::keys(grid.axes(), reference);
                let field = constant_on(&grid.of_axes(&wanted)?)?;
                coordinates.push((
                    "a coordinate",
                    Keyed { field, keys: wanted.iter().map(|&axis| keys[axis].clone()).collect() },
                ));
            }
        }
        let all = parts
            .iter()
            .map(|(name, part)| (*name, &**part))
            .chain(coordinates.iter().map(|(name, part)| (*name, part)));
        let (grid, keys) = broadcast::common_grid(&all.collect::<Vec<_>>())?;
        let mut fields = Vec::new();
        for (name, part) in &parts {
            let (field, error) = broadcast::onto(part, &grid, &keys, &self.inner)?;
            carried.add(error, &field);
            fields.push(((*name).to_owned(), field));
        }
        if !has_fields {
            fields.push(("the grid".into(), constant_on(&grid)?));
        }
        Ok(Stage { expression, inputs: Cow::Owned(Inputs::of_fields(fields)), carried, keys })
    }
}

/// A field that only carries its grid.
fn constant_on(grid: &Grid) -> Result<AnyField> {
    Ok(Field::new(Train::constant(&grid.dims(), 1.0)?, grid.clone())?.into())
}

/// The value of a field with no axes, if a double holds it.
fn single_number(part: &Keyed) -> Option<f64> {
    let AnyField::Real(field) = &part.field else { return None };
    let value = field.value(&[0]).ok().filter(|_| part.keys.is_empty())?;
    (value.is_normal() || field.train().norm().is_zero() && value == 0.0).then_some(value)
}

/// The result of a call, with the errors of its argument carried through.
fn finished(
    name: String,
    operation: Operation,
    argument: &Keyed,
    before: &Report,
    called: Called,
    options: &Options,
) -> Result<Interim> {
    let Called { result, mut report, gain } = called;
    let recorded = recorded_error(&argument.field);
    let size = root_mean_square(&result.field)?;
    // A result of zero has no relative error, so the error is then relative to what the argument could give.
    let growth =
        if size.is_zero() { 1.0 } else { (gain * root_mean_square(&argument.field)? / size).value() };
    report.total_error = recorded.map(|recorded| report.error.hypot(growth * recorded));
    if before.error > ROUNDOFF {
        let error = report.error.hypot(growth * before.error);
        raise(&mut report, error, options);
    }
    before.doubts.iter().for_each(|doubt| report.doubt(doubt.clone()));
    if let (Operation::Diff, Some(recorded), Some(total)) = (operation, recorded, report.total_error)
        && crate::expression::Noise::swamps(growth * recorded, recorded)
    {
        report.doubt(Doubt::InputErrorSwamps { total });
    }
    let field = with_field!(result.field, field => field.with_error(report.total_error).into());
    Ok(Interim { name, part: Keyed { field, keys: result.keys }, report })
}
