//! Computing a graph: by one visit where its grids can be visited, and else stage by stage on trains.

mod calls;
mod carried;
mod operands;
mod pieces;
mod retry;
mod store;
mod way;

use std::collections::HashSet;
use std::sync::Arc;

pub(crate) use carried::Carried;
use operands::Interims;
pub(crate) use operands::Operands;
use retry::{INNER_SHARE, RETRIES, Run};
use tt_core::limits::MAX_RANK;
use tt_core::thresholds::{POOR_ERROR, ROUNDOFF};
use tt_core::{ErrorKind, Options, Purpose, Result, Uncertainty, with_field};
use way::{CallFacts, Facts, Form, Way};

use crate::axial::{self, Filter, Operation, Reduction};
use crate::errors::{Staged, Step};
use crate::evaluate::{Method, Planner};
use crate::graph::{Along, Layouts, Lazy, Stage, Traits, all_points};
use crate::visited::{Jostled, Known, Mode, Visit};

/// An inner stage may have this many times the rank of the result.
const INNER_RANK: usize = 2;

pub(crate) struct Stages<'a> {
    planner: &'a Planner,
    layouts: &'a Layouts,
    /// The accuracy of every stage but the last.
    inner: Options,
    interims: Interims,
}

/// The calls below a visit that it does not compute itself.
#[derive(Default)]
struct Frontier {
    /// Sums of stored fields, which a contraction gives with no rounding and sooner.
    contracted: Vec<Lazy>,
    on_trains: Vec<Lazy>,
}

/// The field of a graph. Inner stages run again more tightly if a later one magnifies their error.
pub(crate) fn field_of(lazy: &Lazy, planner: &Planner, layouts: &Layouts) -> Result<Staged> {
    let mut stages = Stages::new(planner, layouts);
    let mut best = stages.field(lazy);
    for _ in 0..RETRIES {
        let Some(tol) = stages.run(&best).and_then(|run| run.tighter()) else { break };
        // With no cap, a stage that cannot reach the tighter tolerance would take all memory.
        let cap = stages.inner.max_rank().unwrap_or(stages.rank_for_retry());
        let inner = stages.inner.with_tol(tol).with_max_rank(cap);
        stages = Stages { inner, interims: Interims::new(), ..stages };
        let again = stages.field(lazy);
        if best.as_ref().is_ok_and(|best| is_no_better(&again, best)) {
            break;
        }
        best = again;
    }
    best
}

/// Whether a retry has run into a limit, or has a larger error. Two errors that have swallowed their results say nothing.
fn is_no_better(again: &Result<Staged>, earlier: &Staged) -> bool {
    match again {
        Ok(again) => again.report.error.min(POOR_ERROR) > earlier.report.error,
        Err(error) => matches!(error.kind(), ErrorKind::Limit | ErrorKind::Diverged),
    }
}

/// Whether trains have no form of a call.
fn needs_points(along: &Along) -> bool {
    match along.operation {
        Operation::Reduce(Reduction::Quantile(_)) => true,
        Operation::Reduce(Reduction::Min | Reduction::Max) => along.axes.len() < along.argument.axes().len(),
        _ => false,
    }
}

impl<'a> Stages<'a> {
    pub fn new(planner: &'a Planner, layouts: &'a Layouts) -> Self {
        let options = &planner.options;
        let inner = options
            .clone()
            .with_tol(options.tol().map(|tol| INNER_SHARE * tol))
            .with_max_rank(options.max_rank().map(|rank| (INNER_RANK * rank).min(MAX_RANK)));
        Self { planner, layouts, inner, interims: Interims::new() }
    }

    /// What a retry depends on. A loose inner stage can also put a later one outside its domain.
    fn run(&self, latest: &Result<Staged>) -> Option<Run> {
        let cuts = self.interims.values().map(|interim| interim.errors.stages.norm);
        let run = Run {
            tol: self.planner.options.tol()?,
            error: 1.0,
            fixed: 0.0,
            inner_tol: self.inner.tol()?,
            inner_cut: cuts.filter(|&cut| cut > ROUNDOFF).reduce(f64::min),
        };
        match latest {
            Ok(own) => Some(Run { error: own.report.error, fixed: own.fixed_error, ..run }),
            Err(error) => (error.kind() == ErrorKind::Domain).then_some(run),
        }
    }

    fn rank_for_retry(&self) -> usize {
        let reached = self.interims.values().map(|interim| interim.field.rank()).max().unwrap_or(1);
        (INNER_RANK * Options::new().target_rank(reached)).min(MAX_RANK)
    }

    /// Some columns as an exact source of blocks, and the error of the stages that are too large for that.
    pub fn visit(&mut self, columns: &[Lazy], has_condition: bool) -> Result<(Visit, Carried)> {
        self.visit_as(columns, has_condition, self.mode(columns))
    }

    /// The same in any mode.
    pub fn visit_as(
        &mut self,
        columns: &[Lazy],
        has_condition: bool,
        mode: Mode,
    ) -> Result<(Visit, Carried)> {
        let frontier = self.frontier(columns);
        self.prepare(frontier.on_trains.clone())?;
        let known = self.known(&frontier)?;
        let visit = Visit::new(columns, has_condition, &known, mode, &self.planner.options)?;
        Ok((visit, self.carried(columns, has_condition, &frontier, &known)?))
    }

    /// The visit that encloses some columns, unless an input is a train, which has no bound on each point.
    pub fn enclosure(&self, columns: &[Lazy], has_condition: bool) -> Result<Option<Visit>> {
        let is_bounded =
            Traits::of_all(columns).rank.is_none() && self.frontier(columns).on_trains.is_empty();
        let visit =
            || Visit::new(columns, has_condition, &Known::new(), Mode::Enclosed, &self.planner.options);
        is_bounded.then(visit).transpose()
    }

    /// Data that is no train is iterated piece by piece, if the caller or a function asks for that.
    fn mode(&self, columns: &[Lazy]) -> Mode {
        let traits = Traits::of_all(columns);
        let is_iterated = match self.planner.method {
            Method::Auto => traits.forbids_sampling,
            method => method == Method::Iterative,
        };
        if !is_iterated || !traits.has_data() {
            return Mode::Exact;
        }
        Mode::Detoured(Arc::new(pieces::Pieces::new(Planner {
            options: self.inner.clone(),
            ..self.planner.clone()
        })))
    }

    /// The last stage of some columns, with its operands as trains.
    pub fn operands(&mut self, columns: &[Lazy]) -> Result<Operands> {
        self.prepare(calls_of(columns))?;
        self.last_stage(columns)
    }

    fn field(&mut self, lazy: &Lazy) -> Result<Staged> {
        self.prepare(self.needs(lazy, &self.planner.options))?;
        self.compute(lazy, &self.planner.options)
    }

    fn may_visit(&self, traits: Traits) -> bool {
        let is_free = self.planner.method == Method::Auto && self.planner.primitives.is_none();
        is_free && self.planner.options.enumeration() && !traits.forbids_sampling && !traits.overflows
    }

    /// `reader` is the first column of the visit that reads the call, and `traits` are those of all its columns.
    fn way_of_call(&self, along: &Along, reader: &Lazy, traits: Traits) -> Way {
        let mut workload = along.argument.workload();
        workload.has_jumps |= traits.has_jumps;
        workload.needs_points |= needs_points(along);
        let lengths = || along.axes.iter().map(|&axis| along.argument.axes()[axis].points());
        let is_transform = matches!(along.operation, Operation::Fourier { .. });
        way::way_of_call(&CallFacts {
            workload,
            reader_points: reader.points().value(),
            is_unresolved: along.operation == Operation::Filter(Filter::Derivative)
                && lengths().any(|len| len > axial::RESOLVED_POINTS),
            held_points: if is_transform { lengths().map(|len| len as f64).product() } else { 1.0 },
            may_visit: self.may_visit(traits),
        })
    }

    fn frontier(&self, columns: &[Lazy]) -> Frontier {
        let traits = Traits::of_all(columns);
        let mut frontier = Frontier::default();
        let mut seen = HashSet::new();
        let mut pending = calls_of(columns);
        while let Some(lazy) = pending.pop() {
            let Some(along) = lazy.as_along().filter(|_| seen.insert(lazy.id())) else { continue };
            if is_contracted(along) {
                frontier.contracted.push(lazy);
            } else if self.way_of_call(along, &columns[0], traits) == Way::Trains {
                frontier.on_trains.push(lazy);
            } else {
                pending.extend(calls_of(std::slice::from_ref(&along.argument)));
            }
        }
        frontier
    }

    /// What the stages on trains do to a visit that reads them.
    fn carried(
        &self,
        columns: &[Lazy],
        has_condition: bool,
        frontier: &Frontier,
        known: &Known,
    ) -> Result<Carried> {
        let mut carried = Carried::default();
        if frontier.on_trains.is_empty() {
            return Ok(carried);
        }
        let mut own = known.clone();
        own.values_mut()
            .for_each(|any| *any = with_field!(&*any, field => field.clone().with_error(None).into()));
        for lazy in &frontier.on_trains {
            let Staged { field, report, errors, .. } = &self.interims[&lazy.id()];
            carried.notes.inherit_doubts(report);
            own.insert(
                lazy.id(),
                with_field!(field, field => field.clone().with_uncertainty(errors.own()).into()),
            );
        }
        let visit = |known, mode| Visit::new(columns, has_condition, known, mode, &self.planner.options);
        let jostled = visit(&own, Mode::Jostled(Jostled::Known))?;
        carried.error =
            carried::change(&visit(known, Mode::Exact)?, &jostled, &all_points(columns[0].axes()))?;
        Ok(carried)
    }

    fn known(&self, frontier: &Frontier) -> Result<Known> {
        let of_stage = |lazy: &Lazy| (lazy.id(), self.interims[&lazy.id()].field.clone());
        let mut known: Known = frontier.on_trains.iter().map(of_stage).collect();
        for lazy in &frontier.contracted {
            let Some(Along { operation: Operation::Reduce(reduction), argument, axes, .. }) = lazy.as_along()
            else {
                continue;
            };
            let sums =
                with_field!(argument.stored()?, field => axial::contracted(&field, axes, *reduction)?.into());
            known.insert(lazy.id(), sums);
        }
        Ok(known)
    }

    fn way(&self, lazy: &Lazy, options: &Options) -> Way {
        let traits = lazy.node().traits;
        let columns = std::slice::from_ref(lazy);
        let stage = Stage::of(columns);
        let form = match lazy.bare().as_along() {
            Some(along) if needs_points(along) => Form::CallOnPoints,
            Some(along) if is_on_field(along) => Form::CallOnField,
            Some(along) if self.way_of_call(along, lazy, traits) == Way::Trains => Form::CallOnTrains,
            _ if stage.decides_missing() => Form::OwnMask,
            _ if stage.is_plain() => Form::Plain,
            _ => Form::Staged { are_calls_visited: self.frontier(columns).on_trains.is_empty() },
        };
        way::way_to_store(&Facts {
            form,
            workload: lazy.workload(),
            is_whole: lazy.kind().is_whole(),
            has_rank_cap: options.max_rank().is_some(),
            may_visit: self.may_visit(traits),
        })
    }

    /// The nodes whose fields must be at hand before that of this one is computed.
    fn needs(&self, lazy: &Lazy, options: &Options) -> Vec<Lazy> {
        match (self.way(lazy, options), lazy.bare().as_along()) {
            (Way::Visit, _) => self.frontier(std::slice::from_ref(lazy)).on_trains,
            (Way::Trains, Some(Along { spelled_out: Some(spelled_out), .. })) => {
                self.needs(spelled_out, options)
            }
            (Way::Trains, Some(along)) if along.argument.as_field().is_some() => Vec::new(),
            (Way::Trains, Some(along)) => vec![along.argument.clone()],
            (Way::Trains, None) => calls_of(std::slice::from_ref(lazy)),
        }
    }

    /// Computes the fields of some nodes as inner stages, with no recursion.
    fn prepare(&mut self, mut pending: Vec<Lazy>) -> Result<()> {
        pending.reverse();
        while let Some(lazy) = pending.last().cloned() {
            if self.interims.contains_key(&lazy.id()) {
                pending.pop();
                continue;
            }
            let mut lacking = self.needs(&lazy, &self.inner);
            lacking.retain(|node| !self.interims.contains_key(&node.id()));
            if lacking.is_empty() {
                self.interims.insert(lazy.id(), self.compute(&lazy, &self.inner)?);
            }
            pending.extend(lacking.into_iter().rev());
        }
        Ok(())
    }

    fn last_stage(&self, columns: &[Lazy]) -> Result<Operands> {
        let mut stage = Stage::of(columns);
        stage.sharpen_tests(self.planner.method != Method::Iterative, columns.len() > 1);
        Operands::new(stage, &self.interims, self.layouts, &self.inner)
    }

    /// The field of a node whose needs are at hand.
    fn compute(&self, lazy: &Lazy, options: &Options) -> Result<Staged> {
        let columns = std::slice::from_ref(lazy);
        let (staged, known) = match (self.way(lazy, options), lazy.bare().as_along()) {
            (Way::Visit, _) => {
                let frontier = self.frontier(columns);
                let known = self.known(&frontier)?;
                (self.by_visit(lazy, &frontier, &known, options)?, Some(known))
            }
            (Way::Trains, Some(Along { spelled_out: Some(spelled_out), .. })) => {
                (self.compute(spelled_out, options)?, None)
            }
            (Way::Trains, Some(along)) => {
                (self.call(along, options).map_err(|error| along.locate(error))?, None)
            }
            (Way::Trains, None) => {
                let is_checked =
                    calls_of(columns).is_empty() && lazy.node().traits.rank.is_some() && is_small(lazy);
                (self.by_planner(columns, options)?, is_checked.then(Known::new))
            }
        };
        let mut staged = dressed(staged, lazy)?;
        if let Some(known) = known.filter(|_| lazy.kind().is_whole()) {
            store::inexactness(lazy, &known, &staged, options)?
                .into_iter()
                .for_each(|doubt| staged.report.doubt(doubt));
        }
        Ok(staged)
    }

    fn by_visit(&self, lazy: &Lazy, frontier: &Frontier, known: &Known, options: &Options) -> Result<Staged> {
        let columns = std::slice::from_ref(lazy);
        let grid = self.layouts.grid(lazy.axes(), lazy.node().sites.clone())?;
        let mut step = store::stored(lazy, known, self.mode(columns), &grid, options)?;
        // The planner calls its own visit a cross, and scripts know the method by that name.
        if Stage::of(columns).is_plain() && !lazy.may_be_missing() {
            step.outcome.report.method = "cross".into();
        }
        let carried = self.carried(columns, false, frontier, known)?;
        step.outcome.report.inherit_doubts(&carried.notes);
        step.inherited.stages = carried.errors().stages;
        // The fields of earlier stages record their whole error, so the visit has counted their own part already.
        let without_stages =
            |inputs: Uncertainty| Uncertainty::of_norm((inputs.norm - carried.error).max(0.0));
        step.inherited.inputs = step.inherited.inputs.map(without_stages);
        Ok(step.concluded(options))
    }

    fn by_planner(&self, columns: &[Lazy], options: &Options) -> Result<Staged> {
        let operands = self.last_stage(columns)?;
        let bound = operands.bound()?;
        let program = operands.program(&bound)?;
        let function = operands.function(&bound)?;
        let planner = Planner { options: function.attainable(options)?, ..self.planner.clone() };
        let mut outcome = planner.run(program, &bound)?;
        outcome.report.converged &= options.allows(outcome.report.error);
        outcome.report.inherit_doubts(&operands.notes);
        let inherited = function.inherited(&outcome.value, options.seed())?;
        let own = function.own_error(&outcome.value, &outcome.report, &inherited)?;
        Ok(Step { outcome, own, inherited, input_error: function.input_error() }.concluded(options))
    }

    fn call(&self, along: &Along, options: &Options) -> Result<Staged> {
        match self.interims.get(&along.argument.id()) {
            Some(argument) => calls::on_trains(along, argument, options),
            None => calls::on_trains(along, &Staged::stored(along.argument.stored()?), options),
        }
    }
}

/// The calls along axes that the last stage of some columns reads.
fn calls_of(columns: &[Lazy]) -> Vec<Lazy> {
    let nodes = Stage::of(columns).operands.into_iter().map(|operand| operand.node);
    nodes.filter(|node| node.as_along().is_some()).collect()
}

/// Whether a graph could be visited to store it, whatever its mask.
fn is_small(lazy: &Lazy) -> bool {
    let mut workload = lazy.workload();
    workload.needs_points = false;
    workload.is_visited(Purpose::Store)
}

/// Whether a call is linear, and its argument a stored field of real or complex numbers.
fn is_on_field(along: &Along) -> bool {
    let is_linear = !matches!(along.operation, Operation::Reduce(reduction) if !reduction.is_linear());
    is_linear && along.argument.as_field().is_some_and(|field| !field.kind().is_whole())
}

/// Whether a call is a sum of a stored field that is too large for a visit to take no time.
fn is_contracted(along: &Along) -> bool {
    let workload = along.argument.workload();
    let is_sum = is_on_field(along) && matches!(along.operation, Operation::Reduce(_));
    is_sum && !workload.is_visited(Purpose::Check) && !along.argument.node().traits.overflows
}

/// A result with the axes and the kind of its node.
fn dressed(staged: Staged, lazy: &Lazy) -> Result<Staged> {
    let has_axes = lazy.axes().is_empty() || staged.field.grid().axes() == lazy.axes();
    let field = with_field!(staged.field, field => {
        if has_axes { field } else { field.with_axes(lazy.axes().to_vec())? }.with_kind(lazy.kind()).into()
    });
    Ok(Staged { field, ..staged })
}
