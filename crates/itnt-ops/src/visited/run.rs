//! Running the steps of a visit on one box.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use tt_core::{
    AnyField, Blocks, Doubt, Effort, Error, ErrorKind, Options, Report, Result, Route, Scalar, Span, Tiled,
    ValueKind, Visitor, restrided, with_field,
};

use super::ends::{self, Take};
use super::filters::{self, CARRY_POINTS, Narrowing};
use super::jostle::{jostle, size_of_error};
use super::mode::{Columns, Lapses, Mode};
use super::plan::{Call, Formula, Known, Plan, Request, Step, StepId, Work};
use super::reduce::{Partial, Reducer};
use super::tiles;
use crate::axial::{Filter, Operation, Reduction};
use crate::expression::{Noise, locate};
use crate::graph::{Lazy, Pick, Traits, View, all_points};
use crate::tally::Ranks;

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
struct Held {
    region: Vec<Span>,
    parts: Columns,
}

impl Held {
    fn block(&self, spans: &[Span]) -> Columns {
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
type Scope = RefCell<HashMap<(StepId, Vec<Span>), Columns>>;

/// The squared norms of what went into a derivative, and of what came out.
#[derive(Clone, Copy, Default)]
struct Energies {
    argument: f64,
    result: f64,
}

/// Some columns on the same axes, as a source of blocks.
pub(crate) struct Visit {
    pub(super) plan: Plan,
    options: Options,
    /// All points of the columns.
    region: Vec<Span>,
    held: Vec<Option<Held>>,
    /// For a running sum along a long axis, the totals before every so many points.
    carries: Vec<Option<Held>>,
    pub(super) mode: Mode,
    /// What has left it without bounds so far if it is enclosed, or without an error if it is jostled.
    pub lapses: Lapses,
    /// The largest relative error of an input, where a derivative magnifies it.
    input_error: f64,
    /// For each derivative that is computed everywhere.
    energies: HashMap<StepId, Mutex<Energies>>,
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

    fn visitor_of(&self, step: StepId, region: &[Span]) -> Visitor<'_> {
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
        let of_step = |(place, step): (StepId, &Step)| match (&step.work, self.energies.get(&place)) {
            (Work::Formula(formula), _) => formula.pointwise.doubts(),
            (Work::Call(call), Some(energies)) => {
                let Energies { argument, result } = *energies.lock().unwrap_or_else(PoisonError::into_inner);
                let total = error * self.plan.gain(call) * (argument / result).sqrt();
                let is_swamped = result > 0.0 && Noise::swamps(total, error);
                is_swamped.then_some(Doubt::InputErrorSwamps { total }).into_iter().collect()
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
    fn is_tiled(&self, call: &Call) -> bool {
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

    fn block_of(&self, step: StepId, spans: &[Span], scope: &Scope) -> Result<Columns> {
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
        if matches!(self.mode, Mode::Jostled) {
            self.jostle(step, &mut parts, field.kind(), size_of_error(field), spans);
        }
        Ok(parts)
    }

    fn read_data(&self, step: StepId, data: &dyn Tiled, spans: &[Span]) -> Result<Columns> {
        let mut parts = data.parts(spans)?;
        let kind = data.outline().kind;
        match self.mode {
            Mode::Exact | Mode::Detoured(_) => {}
            Mode::Jostled => {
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
            Mode::Jostled => pointwise.lenient_values(&inputs, count),
            Mode::Enclosed => {
                Ok(pointwise.program.enclosed(&inputs, count, *has_condition).unwrap_or_else(|function| {
                    self.lapses.note_function(function);
                    vec![vec![0.0; count]; own.parts]
                }))
            }
        }
    }

    /// A reduction of a region of its argument.
    fn reduced(&self, call: &Call, reduction: Reduction, region: &[Span], scope: &Scope) -> Result<Columns> {
        let of = |reduction: Reduction, take: Take| self.reduction_of(call, reduction, take, region, scope);
        match reduction {
            _ if !matches!(self.mode, Mode::Enclosed) => of(reduction, Take::All),
            Reduction::Variance { ddof } | Reduction::Deviation { ddof } => {
                let centres = of(Reduction::Deviation { ddof }, Take::Centres)?.swap_remove(0);
                let radii = of(Reduction::Max, Take::Radius)?.swap_remove(0);
                let is_squared = matches!(reduction, Reduction::Variance { .. });
                Ok(ends::of_deviations(&centres, &radii, ddof, is_squared))
            }
            _ => of(reduction, Take::All).map(ends::ordered),
        }
    }

    fn reduction_of(
        &self,
        call: &Call,
        reduction: Reduction,
        take: Take,
        region: &[Span],
        scope: &Scope,
    ) -> Result<Columns> {
        let argument = &self.plan.steps[call.argument];
        let is_reduced = (0..region.len()).map(|axis| call.along.contains(&axis)).collect();
        let reducer = Reducer { reduction, axes: &argument.axes, is_reduced };
        if let Reduction::Quantile(share) = reduction {
            return self.quantiles(call, &reducer, share, region, scope);
        }
        let of_tile = |spans: &[Span], scope: &Scope| -> Result<Vec<Partial>> {
            let parts = take.of(self.block_of(call.argument, spans, scope)?);
            Ok(parts.into_iter().map(|values| reducer.of_tile(values, spans)).collect())
        };
        let visitor = self.visitor_of(call.argument, region);
        if visitor.boxes() == 1 {
            return Ok(reducer.finish(of_tile(region, scope)?));
        }
        let kept = reducer.kept(region);
        let start = || vec![reducer.nothing(Span::points(&kept) as usize); take.count(argument.parts)];
        let merge = |all: &mut Vec<Partial>, parts: &[Partial], spans: &[Span]| {
            all.iter_mut().zip(parts).for_each(|(all, part)| reducer.merge(all, &kept, part, spans));
        };
        let look = |all: &mut Vec<Partial>, spans: &[Span]| {
            of_tile(spans, &Scope::default()).map(|parts| merge(all, &parts, &reducer.kept(spans)))
        };
        // A reduction that is asked for its whole result at once is the outermost loop.
        let stage = if *region == all_points(&argument.axes) { "along axes" } else { "" };
        let states = visitor.fold(stage, start, look)?.into_iter();
        let all = states.reduce(|mut all, state| {
            merge(&mut all, &state, &kept);
            all
        });
        Ok(reducer.finish(all.unwrap_or_else(start)))
    }

    fn quantiles(
        &self,
        call: &Call,
        reducer: &Reducer<'_>,
        share: f64,
        region: &[Span],
        scope: &Scope,
    ) -> Result<Columns> {
        if !self.is_tiled(call) {
            let parts = self.block_of(call.argument, region, scope)?.into_iter();
            return Ok(parts
                .map(|values| tiles::quantiles(values, region, &reducer.is_reduced, share))
                .collect());
        }
        let kept = reducer.kept(region);
        let of_line = |part: usize, place: usize| {
            let point: Vec<Span> =
                Span::index(&kept, place).into_iter().map(|i| Span::new(i..i + 1, 1)).collect();
            let visitor = self.visitor_of(call.argument, &self.plan.reduced_region(call, &point));
            Ranks::quantile(&visitor, share, |spans| {
                let mut values = self.block_of(call.argument, spans, &Scope::default())?.swap_remove(part);
                values.retain(|value| !value.is_nan());
                Ok(values)
            })
        };
        let of_part =
            |part: usize| (0..Span::points(&kept) as usize).map(|place| of_line(part, place)).collect();
        (0..self.plan.steps[call.argument].parts).map(of_part).collect()
    }

    fn filtered(&self, step: StepId, call: &Call, spans: &[Span], scope: &Scope) -> Result<Columns> {
        let own = &self.plan.steps[call.argument];
        let sources = filters::sources(call.operation, &own.axes, &call.along, spans);
        if let (Operation::Filter(filter), &[axis]) = (call.operation, &call.along[..])
            && let Some(pieces) = filters::pieces(filter, own.axes[axis].points(), spans[axis])
        {
            let read = sources
                .iter()
                .map(|spans| self.block_of(call.argument, spans, scope))
                .collect::<Result<Vec<_>>>()?;
            let part = |part: usize| {
                let mut read = read.iter().map(|parts| &parts[part][..]);
                let pieces: Vec<_> =
                    pieces.iter().map(|&piece| (piece, piece.source.and_then(|_| read.next()))).collect();
                filters::joined(&pieces, spans, axis)
            };
            return Ok((0..own.parts).map(part).collect());
        }
        let lines = Narrowing { axes: &own.axes, along: &call.along, source: &sources[0], result: spans };
        lines.reserve(&self.options).map_err(|error| locate(call.column, error))?;
        let parts = self.block_of(call.argument, &sources[0], scope)?;
        if matches!(self.mode, Mode::Enclosed) && call.operation.reach(&own.axes[call.along[0]], 0).is_some()
        {
            return ends::through_lines(&lines, call.operation, parts);
        }
        let Operation::Filter(filter) = call.operation else {
            let is_inverse = call.operation == Operation::Fourier { is_inverse: true };
            return lines.transformed(&parts, is_inverse).map_err(|error| locate(call.column, error));
        };
        let energies = self.energies.get(&step).map(|energies| (energies, mean_square(&parts)));
        let mut parts: Columns = parts.into_iter().map(|values| lines.filtered(values, filter)).collect();
        if let Some((energies, argument)) = energies {
            let mut energies = energies.lock().unwrap_or_else(PoisonError::into_inner);
            energies.argument += argument * Span::points(spans);
            energies.result += mean_square(&parts) * Span::points(spans);
        }
        if let Some(carries) = &self.carries[step] {
            add_carries(&mut parts, carries, spans, call.along[0]);
        }
        Ok(parts)
    }

    /// The totals from which a running sum starts, if a region of it reaches past the first.
    fn carries_of(&self, call: &Call, region: &[Span]) -> Result<Option<Held>> {
        let axis = call.along[0];
        let starts = region[axis].at(region[axis].count - 1) / CARRY_POINTS + 1;
        if starts == 1 {
            return Ok(None);
        }
        let mut stretch = region.to_vec();
        let others = Span::points(region) as usize / region[axis].count as usize;
        let mut totals = vec![vec![0.0; others]; self.plan.steps[call.argument].parts];
        let mut parts = totals.clone();
        for start in (0..starts - 1).map(|number| number * CARRY_POINTS) {
            self.options.progress("along axes", start as usize, (starts * CARRY_POINTS) as usize)?;
            stretch[axis] = Span::new(start..start + CARRY_POINTS, 1);
            let sums = self.reduced(call, Reduction::Sum, &stretch, &Scope::default())?;
            for ((part, totals), sums) in parts.iter_mut().zip(&mut totals).zip(sums) {
                totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
                part.extend_from_slice(totals);
            }
        }
        // The numbers of the stretches are the first axis, and the others follow.
        stretch.remove(axis);
        stretch.insert(0, Span::new(0..starts, 1));
        Ok(Some(Held { region: stretch, parts }))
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

/// Adds to a box of running sums the totals of the stretches before it.
fn add_carries(parts: &mut Columns, carries: &Held, spans: &[Span], axis: usize) {
    let others = (0..spans.len()).filter(|&other| other != axis).map(Pick::whole);
    let view = View::new([Pick::Fixed(spans[axis].start / CARRY_POINTS)].into_iter().chain(others));
    for (values, totals) in parts.iter_mut().zip(carries.block(&view.source_spans(spans))) {
        values.iter_mut().zip(view.arranged(totals, spans)).for_each(|(value, total)| *value += total);
    }
}

fn mean_square(parts: &Columns) -> f64 {
    let squares: f64 =
        parts.iter().flatten().filter(|value| !value.is_nan()).map(|value| value * value).sum();
    squares / parts[0].len() as f64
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
