//! The steps of a visit, and the box that each needs of the steps before it.

use std::collections::HashMap;
use std::sync::Arc;

use tt_core::{AnyField, Axis, Grain, Result, Span, Tiled, ValueKind};

use super::filters;
use crate::axial::{Filter, Operation, Reduction};
use crate::expression::{Noise, Pointwise, Variable};
use crate::graph::{Along, Id, Lazy, Op, Stage, View};

/// Calls along axes whose results are at hand as fields.
pub(crate) type Known = HashMap<Id, AnyField>;

/// The place of a step among those of its visit.
pub(super) type StepId = usize;

/// A stage that works point by point.
pub(super) struct Formula {
    pub pointwise: Pointwise<'static>,
    pub operands: Vec<(StepId, View)>,
    /// Whether it only shows its one operand.
    pub is_bare: bool,
    /// Whether the other outputs count only where the last is not zero.
    pub has_condition: bool,
}

/// A call along axes.
pub(super) struct Call {
    pub operation: Operation,
    pub argument: StepId,
    pub along: Vec<usize>,
    pub column: Option<usize>,
}

pub(super) enum Work {
    Field(AnyField),
    Data(Arc<dyn Tiled>),
    Coordinate,
    Formula(Formula),
    Call(Call),
}

pub(super) struct Step {
    pub work: Work,
    pub axes: Arc<[Axis]>,
    /// The lists of values that it gives: two if it is complex, or one for each column.
    pub parts: usize,
    /// Whether it is the result of a call that was at hand.
    pub is_known: bool,
    /// How many later steps read it.
    pub readers: usize,
    /// Where the tiles of the data below it end along each of its axes.
    pub grain: Vec<Option<Grain>>,
}

/// Steps, each of which comes after those that it reads. The last gives the result.
pub(super) struct Plan {
    pub steps: Vec<Step>,
    places: HashMap<Id, StepId>,
}

/// One box that a step reads of another.
pub(super) struct Request {
    pub step: StepId,
    pub spans: Vec<Span>,
}

impl Plan {
    /// With `has_condition`, the others need a value only where the last column is not zero.
    pub fn new(columns: &[Lazy], has_condition: bool, known: &Known) -> Result<Self> {
        let mut plan = Self { steps: Vec::new(), places: HashMap::new() };
        let last = Stage::of(columns);
        let mut pending: Vec<(Lazy, Option<Stage>)> =
            last.operands.iter().map(|own| (own.node.clone(), None)).collect();
        while let Some((lazy, stage)) = pending.pop() {
            if plan.places.contains_key(&lazy.id()) {
                continue;
            }
            let work = match (known.get(&lazy.id()), &lazy.node().op, stage) {
                (Some(field), ..) | (_, Op::Field(field), _) => Work::Field(field.clone()),
                (_, Op::Data(data), _) => Work::Data(data.clone()),
                (_, Op::Along(along), Some(stage)) => plan.call(along, &stage)?,
                (_, Op::Along(along), None) => {
                    let stage = Stage::of(std::slice::from_ref(&along.argument));
                    let below: Vec<Lazy> = stage.operands.iter().map(|own| own.node.clone()).collect();
                    pending.push((lazy.clone(), Some(stage)));
                    pending.extend(below.into_iter().map(|node| (node, None)));
                    continue;
                }
                _ => Work::Coordinate,
            };
            let step = plan.push(work, &lazy);
            plan.steps[step].is_known = known.contains_key(&lazy.id());
            plan.places.insert(lazy.id(), step);
        }
        let formula = plan.formula(&last, has_condition)?;
        plan.push(formula, &columns[0]);
        Ok(plan)
    }

    fn push(&mut self, work: Work, lazy: &Lazy) -> StepId {
        let parts = match &work {
            Work::Field(field) => 1 + usize::from(field.kind() == ValueKind::Complex),
            Work::Data(data) => 1 + usize::from(data.outline().kind == ValueKind::Complex),
            Work::Coordinate => 1,
            Work::Formula(formula) => formula.pointwise.program.outputs.len(),
            Work::Call(call) => match call.operation {
                Operation::Fourier { .. } => 2,
                Operation::Reduce(Reduction::Variance { .. } | Reduction::Deviation { .. }) => 1,
                _ => self.steps[call.argument].parts,
            },
        };
        let axes = lazy.node().shape.axes.clone();
        self.steps.push(Step {
            grain: self.grain(&work, axes.len()),
            work,
            axes,
            parts,
            is_known: false,
            readers: 0,
        });
        self.steps.len() - 1
    }

    /// The first operand that has tiles along an axis decides.
    fn grain(&self, work: &Work, axes: usize) -> Vec<Option<Grain>> {
        let mut grain = vec![None; axes];
        match work {
            Work::Field(_) | Work::Coordinate => {}
            Work::Data(data) => grain = data.outline().grain(),
            Work::Formula(formula) => {
                formula
                    .operands
                    .iter()
                    .for_each(|(step, view)| view.pass_grain(&self.steps[*step].grain, &mut grain));
            }
            Work::Call(call) => {
                let below = &self.steps[call.argument].grain;
                // These read whole lines for any box, so a box should have whole lines too.
                let reads_lines = matches!(
                    call.operation,
                    Operation::Fourier { .. } | Operation::Filter(Filter::RunningSum)
                );
                for (axis, place) in call.operation.places(below.len(), &call.along).into_iter().enumerate() {
                    let place = place.filter(|_| !(reads_lines && call.along.contains(&axis)));
                    place.into_iter().for_each(|place| grain[place] = below[axis]);
                }
            }
        }
        grain
    }

    fn call(&mut self, along: &Along, stage: &Stage) -> Result<Work> {
        let argument = match self.places.get(&along.argument.id()) {
            // A field or a call that is an argument as it is may be too large for doubles, which a formula checks.
            Some(&step) if matches!(self.steps[step].work, Work::Formula(_)) => step,
            _ => {
                let formula = self.formula(stage, false)?;
                let step = self.push(formula, &along.argument);
                self.places.entry(along.argument.id()).or_insert(step);
                step
            }
        };
        self.steps[argument].readers += 1;
        Ok(Work::Call(Call {
            operation: along.operation,
            argument,
            along: along.axes.clone(),
            column: along.column,
        }))
    }

    fn formula(&mut self, stage: &Stage, has_condition: bool) -> Result<Work> {
        let operands: Vec<(StepId, View)> = stage
            .operands
            .iter()
            .map(|operand| (self.places[&operand.node.id()], operand.view.clone()))
            .collect();
        let mut variables = Vec::new();
        let mut slots: Vec<StepId> = Vec::new();
        for (place, &(step, _)) in operands.iter().enumerate() {
            let real = slots.len();
            let parts = self.steps[step].parts;
            variables.push(Variable {
                name: Stage::name(place),
                real,
                imaginary: (parts > 1).then_some(real + 1),
            });
            slots.extend(std::iter::repeat_n(step, parts));
            self.steps[step].readers += 1;
        }
        let program = stage.program(&variables)?;
        let noise = if program.has_domain() { self.noise(&slots)? } else { Vec::new() };
        let is_bare = operands.len() == 1 && program.returns_inputs(slots.len());
        let pointwise = Pointwise::owning(program, noise);
        let pointwise = if has_condition { pointwise.under_condition() } else { pointwise };
        Ok(Work::Formula(Formula { pointwise, operands, is_bare, has_condition }))
    }

    /// How far the values of some steps may be from the data. A call's are exact for the stored fields, so none of
    /// them is taken for zero, but the fields' own errors may put them outside a domain.
    fn noise(&self, wanted: &[StepId]) -> Result<Vec<Noise>> {
        let mut all: Vec<Noise> = Vec::new();
        for step in &self.steps {
            let passed_on = |worst: f64| Noise { typical: 0.0, worst };
            all.push(match &step.work {
                Work::Field(field) => Noise::of_field(field)?,
                Work::Data(data) => passed_on(data.outline().slack),
                Work::Coordinate => Noise::default(),
                Work::Formula(formula) => {
                    passed_on(formula.operands.iter().map(|&(step, _)| all[step].worst).fold(0.0, f64::max))
                }
                Work::Call(call) => passed_on(all[call.argument].worst * self.gain(call)),
            });
        }
        Ok(wanted.iter().map(|&step| all[step]).collect())
    }

    pub fn gain(&self, call: &Call) -> f64 {
        call.along.iter().map(|&axis| call.operation.gain(&self.steps[call.argument].axes[axis])).product()
    }

    pub fn last(&self) -> StepId {
        self.steps.len() - 1
    }

    /// The fields that it reads.
    pub fn fields(&self) -> impl Iterator<Item = &AnyField> {
        self.steps
            .iter()
            .filter_map(|step| if let Work::Field(field) = &step.work { Some(field) } else { None })
    }

    /// The data that it reads which is no train.
    pub fn data(&self) -> impl Iterator<Item = &dyn Tiled> {
        self.steps
            .iter()
            .filter_map(|step| if let Work::Data(data) = &step.work { Some(&**data) } else { None })
    }

    /// The box of a reduction's argument from which a box of its result follows.
    pub fn reduced_region(&self, call: &Call, spans: &[Span]) -> Vec<Span> {
        let axes = &self.steps[call.argument].axes;
        let span = |(axis, place): (&Axis, Option<usize>)| {
            place.map_or(Span::new(0..axis.points(), 1), |place| spans[place])
        };
        axes.iter().zip(call.operation.places(axes.len(), &call.along)).map(span).collect()
    }

    /// What a step reads for one box.
    pub fn requests(&self, step: StepId, spans: &[Span]) -> Vec<Request> {
        match &self.steps[step].work {
            Work::Field(_) | Work::Data(_) | Work::Coordinate => Vec::new(),
            Work::Formula(formula) => formula
                .operands
                .iter()
                .map(|(step, view)| Request { step: *step, spans: view.source_spans(spans) })
                .collect(),
            Work::Call(call) => {
                let boxes = match call.operation {
                    Operation::Reduce(_) => vec![self.reduced_region(call, spans)],
                    operation => {
                        filters::sources(operation, &self.steps[call.argument].axes, &call.along, spans)
                    }
                };
                boxes.into_iter().map(|spans| Request { step: call.argument, spans }).collect()
            }
        }
    }

    /// For each step, a box that holds all that is read of it for this region of the result.
    pub fn regions(&self, region: &[Span]) -> Vec<Option<Vec<Span>>> {
        let mut regions: Vec<Option<Vec<Span>>> = vec![None; self.steps.len()];
        regions[self.last()] = Some(region.to_vec());
        for step in (0..self.steps.len()).rev() {
            let Some(mut own) = regions[step].clone() else { continue };
            if let Work::Call(call) = &self.steps[step].work {
                filters::reach_back(call.operation, &call.along, &mut own);
            }
            for Request { step, spans } in self.requests(step, &own) {
                let known = regions[step].get_or_insert_with(|| spans.clone());
                known.iter_mut().zip(spans).for_each(|(known, span)| *known = hull(*known, span));
            }
        }
        regions
    }
}

/// A span that holds two others.
fn hull(a: Span, b: Span) -> Span {
    let last = |span: Span| span.at(span.count - 1);
    if a == b { a } else { Span::new(a.start.min(b.start)..last(a).max(last(b)) + 1, 1) }
}
