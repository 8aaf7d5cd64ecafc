//! Running the steps of a visit on one box.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use tt_core::thresholds::NEGLIGIBLE;
use tt_core::{
    AnyField, Blocks, Doubt, Effort, Error, ErrorKind, Options, Report, Result, Route, Scalar, Span, Tiled,
    Uncertainty, ValueKind, Visitor, restrided, with_field,
};

use super::ends;
use super::jostle::{jostle, size_of_error};
use super::mode::{Columns, Jostled, Lapses, Mode};
use super::plan::{Call, Formula, Known, Plan, Request, Step, StepId, Work};
use crate::axial::{Filter, Operation, Reduction};
use crate::errors::Errors;
use crate::expression::{Noise, locate};
use crate::graph::{Lazy, Traits, all_points};

/// The result of a call is held if it has at most this many points, which take 16 MB.
const HELD_POINTS: f64 = (1 << 21) as f64;
/// All held results together may take this share of the memory limit.
const HELD_SHARE: f64 = 0.25;
/// A quantile holds lines of up to this many points. It takes several passes over each longer one.
const LONGEST_LINE: f64 = (1 << 22) as f64;
/// A reduction goes through its argument in tiles, so it counts as holding at most this many values of it.
const TILED_VALUES: f64 = (1 << 18) as f64;
/// Decoding a point of a tile costs about this many multiply-adds of a matrix product.
const DECODING_WORK: f64 = 200.0;

/// The values of a step on a region.
pub(super) struct Held {
    pub region: Vec<Span>,
    pub parts: Columns,
}

impl Held {
    pub fn block(&self, spans: &[Span]) -> Columns {
        let stride = |axis: usize| Span::points(&self.region[axis + 1..]) as u64;
        let place = |axis: usize| (spans[axis].start - self.region[axis].start) / self.region[axis].step;
        let first: u64 = (0..spans.len()).map(|axis| place(axis) * stride(axis)).sum();
        let apart =
            |axis: usize| (spans[axis].step / self.region[axis].step).wrapping_mul(stride(axis)) as isize;
        let strides: Vec<isize> = (0..spans.len()).map(apart).collect();
        let counts: Vec<u64> = spans.iter().map(|span| span.count).collect();
        self.parts.iter().map(|values| restrided(values, first as usize, &counts, &strides)).collect()
    }
}

/// The boxes that several steps read for one block of the result.
pub(super) type Scope = RefCell<HashMap<(StepId, Vec<Span>), Columns>>;

/// The squared norms of what went into a derivative, and of what came out.
#[derive(Clone, Copy, Default)]
pub(super) struct Energies {
    pub argument: f64,
    pub result: f64,
}

/// Some columns on the same axes, as a source of blocks.
pub(crate) struct Visit {
    pub(super) plan: Plan,
    pub(super) options: Options,
    /// All points of the columns.
    region: Vec<Span>,
    held: Vec<Option<Held>>,
    /// For a running sum along a long axis, the totals before every so many points.
    pub(super) carries: Vec<Option<Held>>,
    pub(super) mode: Mode,
    /// What has left it without bounds so far if it is enclosed, or without an error if it is jostled.
    pub lapses: Lapses,
    /// The largest relative error of an input, where a derivative magnifies it.
    input_error: f64,
    /// For each derivative that is computed everywhere.
    pub(super) energies: HashMap<StepId, Mutex<Energies>>,
}

impl Visit {
    /// With `has_condition`, the others need a value only where the last column is not zero.
    pub fn new(
        columns: &[Lazy],
        has_condition: bool,
        known: &Known,
        mode: Mode,
        options: &Options,
    ) -> Result<Self> {
        let mut plan = Plan::new(columns, has_condition, known)?;
        plan.steps.iter_mut().for_each(|step| step.parts *= mode.lists());
        let region = all_points(&plan.steps[plan.last()].axes);
        let regions = plan.regions(&region);
        let mut visit = Self {
            held: plan.steps.iter().map(|_| None).collect(),
            carries: plan.steps.iter().map(|_| None).collect(),
            options: options.clone(),
            energies: HashMap::new(),
            plan,
            region,
            mode,
            lapses: Lapses::default(),
            input_error: 0.0,
        };
        visit.check_size(&regions, Traits::of_all(columns).most_visited())?;
        let mut bytes = 0.0;
        for (step, region) in regions.into_iter().enumerate() {
            let own = &visit.plan.steps[step];
            let (Work::Call(call), Some(region)) = (&own.work, region) else { continue };
            if call.operation == Operation::Filter(Filter::Derivative) && region == all_points(&own.axes) {
                visit.energies.insert(step, Mutex::default());
            }
            if call.operation == Operation::Filter(Filter::RunningSum) {
                visit.carries[step] = visit.carries_of(call, &region)?;
            }
            let size = Span::points(&region) * (own.parts * size_of::<f64>()) as f64;
            if Span::points(&region) <= HELD_POINTS
                && !visit.passes_through(step)
                && bytes + size <= HELD_SHARE * options.max_memory() as f64
            {
                bytes += size;
                visit.held[step] = Some(Held { parts: visit.gathered(step, &region, "along axes")?, region });
            }
        }
        if !visit.energies.is_empty() && matches!(visit.mode, Mode::Exact) {
            visit.input_error = visit.input_errors()?.into_iter().flatten().fold(0.0, f64::max);
        }
        Ok(visit)
    }

    /// Whether a step is a reduction that is the result as it is, and so large that holding it would only add copies.
    fn passes_through(&self, step: StepId) -> bool {
        let own = &self.plan.steps[step];
        let last = &self.plan.steps[self.plan.last()];
        let is_shown = matches!(&last.work, Work::Formula(formula)
            if formula.is_bare && formula.operands[0].0 == step && formula.operands[0].1.is_whole(&own.axes, &last.axes));
        let is_reduction = matches!(&own.work, Work::Call(Call { operation: Operation::Reduce(_), .. }));
        is_shown && is_reduction && Span::points(&self.region) > TILED_VALUES
    }

    /// The relative l2 error of each input, where it is known.
    pub fn input_errors(&self) -> Result<Vec<Option<f64>>> {
        let of_data = |data: &dyn Tiled| {
            if data.is_original() { Ok(Some(0.0)) } else { Ok(data.totals(&self.options)?.relative_error()) }
        };
        self.plan.fields().map(|field| Ok(field.error())).chain(self.plan.data().map(of_data)).collect()
    }

    /// Fails if a call would read more points than can be visited.
    fn check_size(&self, regions: &[Option<Vec<Span>>], limit: f64) -> Result<()> {
        for (step, region) in self.plan.steps.iter().zip(regions) {
            let (Work::Call(call), Some(region)) = (&step.work, region) else { continue };
            let points = match call.operation {
                Operation::Reduce(_) => Span::points(&self.plan.reduced_region(call, region)),
                Operation::Filter(Filter::RunningSum) => {
                    regions[call.argument].as_deref().map_or(0.0, Span::points)
                }
                _ => Span::points(region),
            };
            if points > limit {
                let message = format!(
                    "this call needs each of {points:.1e} points, and the limit is 2^{:.0}; take a slice",
                    limit.log2()
                );
                return Err(locate(call.column, Error::new(ErrorKind::Limit, message)));
            }
        }
        Ok(())
    }

    /// The lists of values that it gives: two for one complex column, or one for each column.
    pub fn parts(&self) -> usize {
        self.plan.steps[self.plan.last()].parts
    }

    /// Whether each train that it reads records its error.
    pub fn reads_recorded_errors(&self) -> bool {
        self.plan.fields().all(|field| field.error().is_some())
    }

    /// Whether every input is the original data.
    pub fn reads_originals(&self) -> bool {
        self.plan.fields().next().is_none() && self.plan.data().all(Tiled::is_original)
    }

    /// The shape of the tiles of its data, where they lie along all its axes.
    pub fn tile(&self) -> Option<Vec<u64>> {
        self.plan.steps[self.plan.last()].grain.iter().map(|grain| grain.map(|own| own.points())).collect()
    }

    pub fn visitor(&self) -> Visitor<'_> {
        self.visitor_of(self.plan.last(), &self.region)
    }

    pub(super) fn visitor_of(&self, step: StepId, region: &[Span]) -> Visitor<'_> {
        let effort = |spans: &[Span]| self.effort_of(step, spans);
        Visitor::along_grain(region, &self.plan.steps[step].grain, &effort, &self.options)
    }

    /// [`Visit::columns`] for a box of any size that fits in memory. That of a single number has one axis.
    pub fn large_columns(&self, spans: &[Span]) -> Result<Columns> {
        self.gathered(self.plan.last(), &spans[..self.region.len()], "")
    }

    /// The values of each column on a box. A missing one is NaN.
    pub fn columns(&self, spans: &[Span]) -> Result<Columns> {
        self.block_of(self.plan.last(), spans, &Scope::default())
    }

    /// The report on the blocks so far.
    pub fn report(&self) -> Report {
        let mut report = self.detour_report();
        self.errors().add_to(&mut report, &self.options);
        report
    }

    /// The roundoff of the blocks so far, where derivatives have magnified it. Any other is what NumPy has too.
    pub fn errors(&self) -> Errors {
        let mut all: Vec<f64> = Vec::new();
        for (place, step) in self.plan.steps.iter().enumerate() {
            all.push(match &step.work {
                Work::Formula(formula) => formula.operands.iter().map(|own| all[own.0]).fold(0.0, f64::max),
                Work::Call(call) => self.growth(place, call).unwrap_or(1.0) * all[call.argument],
                _ => f64::EPSILON,
            });
        }
        let roundoff = all.last().filter(|&&roundoff| roundoff > NEGLIGIBLE).map_or(0.0, |own| own.min(1.0));
        Errors { roundoff: Uncertainty::of_norm(roundoff), ..Errors::NONE }
    }

    /// The factor by which a derivative has magnified the relative size of noise, if it is one and is not zero.
    fn growth(&self, step: StepId, call: &Call) -> Option<f64> {
        let Energies { argument, result } =
            *self.energies.get(&step)?.lock().unwrap_or_else(PoisonError::into_inner);
        (result > 0.0).then(|| self.plan.gain(call) * (argument / result).sqrt())
    }

    /// The report without its roundoff.
    pub fn detour_report(&self) -> Report {
        let mut report = match &self.mode {
            Mode::Detoured(detour) => detour.report(),
            _ => Report::exact("visit", Route::Visit),
        };
        self.doubts().into_iter().for_each(|doubt| report.doubt(doubt));
        report
    }

    /// What the blocks so far gave reason to doubt.
    fn doubts(&self) -> Vec<Doubt> {
        let error = self.input_error;
        let of_step = |(place, step): (StepId, &Step)| match &step.work {
            Work::Formula(formula) => formula.pointwise.doubts(),
            Work::Call(call) => {
                let total = error * self.growth(place, call).unwrap_or(1.0);
                Noise::swamps(total, error).then_some(Doubt::InputErrorSwamps { total }).into_iter().collect()
            }
            _ => Vec::new(),
        };
        self.plan.steps.iter().enumerate().flat_map(of_step).collect()
    }

    fn effort_of(&self, last: StepId, spans: &[Span]) -> Effort {
        // The boxes that are read of each step, and the most values of them that are held at once.
        let mut wanted: HashMap<StepId, HashSet<(Vec<Span>, bool)>> = HashMap::new();
        wanted.entry(last).or_default().insert((spans.to_vec(), false));
        let mut effort = Effort::default();
        for step in (0..=last).rev() {
            let mut boxes: Vec<_> = wanted.remove(&step).into_iter().flatten().collect();
            boxes.sort_by_key(|(spans, is_tiled)| {
                (spans.iter().map(|span| (span.start, span.count)).collect::<Vec<_>>(), *is_tiled)
            });
            for (spans, is_tiled) in boxes {
                let work = &self.plan.steps[step].work;
                let mut own = match work {
                    Work::Field(field) => with_field!(field, field => field.effort(&spans)),
                    // The tiles of a long line may be gone from the cache when the next box needs them.
                    Work::Data(data) if is_tiled => {
                        Effort::of_reading(&spans).then(decoding(&**data, &spans))
                    }
                    _ => Effort::of_reading(&spans),
                };
                if is_tiled {
                    own.values = own.values.min(TILED_VALUES);
                }
                effort = effort.then(own);
                if self.held[step].is_none() {
                    let is_tiled = is_tiled || matches!(work, Work::Call(call) if self.is_tiled(call));
                    for Request { step, spans } in self.plan.requests(step, &spans) {
                        wanted.entry(step).or_default().insert((spans, is_tiled));
                    }
                }
            }
        }
        effort
    }

    /// Whether a call goes through its argument in tiles of any shape.
    pub(super) fn is_tiled(&self, call: &Call) -> bool {
        let axes = &self.plan.steps[call.argument].axes;
        let line: f64 = call.along.iter().map(|&axis| axes[axis].points() as f64).product();
        match call.operation {
            Operation::Reduce(Reduction::Quantile(_)) => line > LONGEST_LINE,
            Operation::Reduce(_) => true,
            _ => false,
        }
    }

    /// The values of a step on a region that fits in memory, on all threads.
    fn gathered(&self, step: StepId, region: &[Span], stage: &str) -> Result<Columns> {
        let parts = self.plan.steps[step].parts;
        let visitor = self.visitor_of(step, region);
        if visitor.boxes() == 1 {
            return self.block_of(step, region, &Scope::default());
        }
        let source =
            |spans: &[Span]| self.block_of(step, spans, &Scope::default()).map(|own| interleaved(own, parts));
        let mut values = vec![0.0; parts * Span::points(region) as usize];
        visitor.fill(stage, &source, parts, &mut values)?;
        let part = |part: usize| values[part..].iter().step_by(parts).copied().collect();
        Ok(if parts == 1 { vec![values] } else { (0..parts).map(part).collect() })
    }

    pub(super) fn block_of(&self, step: StepId, spans: &[Span], scope: &Scope) -> Result<Columns> {
        if let Some(held) = &self.held[step] {
            return Ok(held.block(spans));
        }
        let own = &self.plan.steps[step];
        let key = (own.readers > 1).then(|| (step, spans.to_vec()));
        if let Some(parts) = key.as_ref().and_then(|key| scope.borrow().get(key).cloned()) {
            return Ok(parts);
        }
        let parts = match &own.work {
            Work::Field(field) => self.read(step, field, spans)?,
            Work::Data(data) => self.read_data(step, &**data, spans)?,
            Work::Coordinate => {
                vec![
                    spans[0].indices().into_iter().map(|i| own.axes[0].coordinate(i as f64)).collect();
                    own.parts
                ]
            }
            Work::Formula(formula) => self.evaluated(step, formula, spans, scope)?,
            Work::Call(call) => match call.operation {
                Operation::Reduce(reduction) => {
                    self.reduced(call, reduction, &self.plan.reduced_region(call, spans), scope)?
                }
                _ => self.filtered(step, call, spans, scope)?,
            },
        };
        if let Some(key) = key {
            scope.borrow_mut().insert(key, parts.clone());
        }
        Ok(parts)
    }

    fn read(&self, step: StepId, field: &AnyField, spans: &[Span]) -> Result<Columns> {
        // A single number has no axes, and its field has one.
        let spans = if spans.is_empty() { &[Span::new(0..1, 1)] } else { spans };
        let mut parts = match field {
            AnyField::Real(field) => vec![field.block(spans)?],
            AnyField::Complex(field) => {
                let values = field.block(spans)?;
                vec![
                    values.iter().map(|value| value.re).collect(),
                    values.iter().map(|value| value.im).collect(),
                ]
            }
        };
        // Under a rank cap, a train has ripples around its whole numbers.
        match field.kind() {
            ValueKind::Truth => {
                parts[0].iter_mut().for_each(|value| *value = value.clamp(0.0, 1.0).round_ties_even())
            }
            ValueKind::Whole => parts[0].iter_mut().for_each(|value| *value = value.round_ties_even()),
            _ => {}
        }
        if matches!(self.mode, Mode::Jostled(which) if which == Jostled::All || self.plan.steps[step].is_known)
        {
            self.jostle(step, &mut parts, field.kind(), size_of_error(field), spans);
        }
        Ok(parts)
    }

    fn read_data(&self, step: StepId, data: &dyn Tiled, spans: &[Span]) -> Result<Columns> {
        let mut parts = data.parts(spans)?;
        let kind = data.outline().kind;
        match self.mode {
            Mode::Exact | Mode::Detoured(_) | Mode::Jostled(Jostled::Known) => {}
            Mode::Jostled(Jostled::All) => {
                let size = self.lapses.norm_of(&data.synopsis(spans)?) / Span::points(spans).sqrt();
                self.jostle(step, &mut parts, kind, size, spans);
            }
            Mode::Enclosed => parts = ends::around(parts, kind, self.lapses.bound_of(&data.synopsis(spans)?)),
        }
        Ok(parts)
    }

    fn jostle(&self, step: StepId, parts: &mut Columns, kind: ValueKind, size: f64, spans: &[Span]) {
        let is_input = |step: &&Step| matches!(step.work, Work::Field(_) | Work::Data(_));
        let number = self.plan.steps[..step].iter().filter(is_input).count() as u64;
        parts
            .iter_mut()
            .zip(0..)
            .for_each(|(values, part)| jostle(values, kind, size, spans, number + (part << 32)));
    }

    fn evaluated(&self, step: StepId, formula: &Formula, spans: &[Span], scope: &Scope) -> Result<Columns> {
        let mut inputs = Vec::new();
        for (operand, view) in &formula.operands {
            let parts = self.block_of(*operand, &view.source_spans(spans), scope)?;
            inputs.extend(parts.into_iter().map(|values| view.arranged(values, spans)));
        }
        let overflows = |values: &Vec<f64>| values.iter().fold(false, |any, value| any | value.is_infinite());
        if formula.is_bare && !inputs.iter().any(overflows) {
            return Ok(inputs);
        }
        let count = Span::points(spans) as usize;
        let Formula { pointwise, has_condition, .. } = formula;
        let own = &self.plan.steps[step];
        let exact =
            || pointwise.defined_values(&inputs, count, &own.axes, &|place| Span::index(spans, place));
        match &self.mode {
            Mode::Exact => exact(),
            Mode::Detoured(detour) => {
                let mut outputs = exact()?;
                detour.replace(&pointwise.program, &inputs, &mut outputs).map(|()| outputs)
            }
            Mode::Jostled(_) => pointwise.lenient_values(&inputs, count),
            Mode::Enclosed => {
                Ok(pointwise.program.enclosed(&inputs, count, *has_condition).unwrap_or_else(|function| {
                    self.lapses.note_function(function);
                    vec![vec![0.0; count]; own.parts]
                }))
            }
        }
    }
}

/// The effort of decoding the tiles that a box touches.
fn decoding(data: &dyn Tiled, spans: &[Span]) -> Effort {
    let touched =
        |(grain, span): (Option<tt_core::Grain>, &Span)| grain.map_or(0.0, |own| own.touched(*span));
    let mut effort = Effort::default();
    effort.work = DECODING_WORK * data.outline().grain().into_iter().zip(spans).map(touched).product::<f64>();
    effort
}

/// The parts of each value side by side. Parts that are lacking are zero, or NaN at a missing point.
pub(crate) fn interleaved(mut parts: Columns, count: usize) -> Vec<f64> {
    if count == 1 {
        return parts.swap_remove(0);
    }
    let entry = |place: usize| {
        let own = &parts[(place % count).min(parts.len() - 1)];
        if place % count < parts.len() { own[place / count] } else { 0.0 * own[place / count] + 0.0 }
    };
    (0..count * parts[0].len()).map(entry).collect()
}

/// The values of its one column. The box of a single number has one axis.
impl<T: Scalar> Blocks<T> for Visit {
    fn block(&self, spans: &[Span]) -> Result<Vec<T>> {
        let mut parts = self.columns(&spans[..self.region.len()])?;
        if !T::COMPLEX {
            return Ok(parts.swap_remove(0).into_iter().map(T::from).collect());
        }
        Ok(interleaved(parts, 2).chunks_exact(2).map(|value| T::from_parts(value[0], value[1])).collect())
    }

    fn effort(&self, spans: &[Span]) -> Effort {
        self.effort_of(self.plan.last(), &spans[..self.region.len()])
    }
}
