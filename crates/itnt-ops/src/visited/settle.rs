//! What the synopses of tiles say of a visit's columns, so that a tile need not be decoded.

use tt_core::{Digest, Result, Span, Synopsis, ValueKind};

use super::ends;
use super::mode::Mode;
use super::plan::{Formula, StepId, Work};
use super::run::Visit;
use crate::Interval;
use crate::expression::{Limits, Node};

/// The values of the first column that count in a tile.
#[derive(Clone, Debug)]
pub(crate) struct Settled {
    pub digest: Digest,
    /// How far each may lie from that for the original data, if the visit is enclosed.
    pub error: f64,
    /// The indices of the first of the least and of the greatest, if they are known.
    pub extremes: Option<[Vec<u64>; 2]>,
}

impl Settled {
    const NOTHING: Self = Self { digest: Digest::NONE, error: 0.0, extremes: None };
}

/// What is known of the last formula on a tile.
struct Glance<'a> {
    formula: &'a Formula,
    /// For each operand, its synopsis if it is real data.
    synopses: Vec<Option<Synopsis>>,
    outputs: Vec<Option<Limits>>,
}

impl Visit {
    fn glance(&self, spans: &[Span]) -> Result<Option<Glance<'_>>> {
        let Work::Formula(formula) = &self.plan.steps[self.plan.last()].work else { return Ok(None) };
        let has_tiles = self.plan.data().any(|data| data.outline().tile.is_some());
        if !has_tiles || !matches!(self.mode, Mode::Exact | Mode::Enclosed) {
            return Ok(None);
        }
        let mut synopses = Vec::new();
        let mut inputs = Vec::new();
        for (step, view) in &formula.operands {
            let spans = view.source_spans(spans);
            let synopsis = match &self.plan.steps[*step].work {
                Work::Data(data) if data.outline().kind != ValueKind::Complex => Some(data.synopsis(&spans)?),
                _ => None,
            };
            let slots = self.plan.steps[*step].parts / self.mode.lists();
            inputs.extend(vec![self.limits_of(*step, &spans, synopsis.as_ref()); slots]);
            synopses.push(synopsis);
        }
        Ok(Some(Glance { formula, synopses, outputs: formula.pointwise.program.sure_limits(&inputs) }))
    }

    fn error_of(&self, synopsis: &Synopsis) -> f64 {
        if matches!(self.mode, Mode::Enclosed) { self.lapses.bound_of(synopsis) } else { 0.0 }
    }

    fn limits_of(&self, step: StepId, spans: &[Span], synopsis: Option<&Synopsis>) -> Option<Limits> {
        let step = &self.plan.steps[step];
        match &step.work {
            Work::Coordinate => {
                let last = spans[0].at(spans[0].count - 1);
                Some(Limits {
                    interval: Interval::of_axis(&step.axes[0], spans[0].start, last),
                    may_be_missing: false,
                })
            }
            Work::Data(data) => {
                let synopsis = synopsis?;
                let digest = synopsis.digest.filter(|digest| digest.count > 0)?;
                let decoded = Interval::new(digest.least, digest.greatest);
                Some(Limits {
                    interval: ends::widened(decoded, data.outline().kind, self.error_of(synopsis)),
                    may_be_missing: (digest.count as f64) < synopsis.points,
                })
            }
            _ => None,
        }
    }

    /// Limits on the first column in a tile.
    pub fn limits(&self, tile: &[Span]) -> Result<Option<Interval>> {
        Ok(self.glance(tile)?.and_then(|glance| Some(glance.outputs[0]?.interval)))
    }

    /// The values that count in a tile, if its synopses say.
    pub fn settled(&self, tile: &[Span]) -> Result<Option<Settled>> {
        let Some(Glance { formula, synopses, outputs }) = self.glance(tile)? else { return Ok(None) };
        let truth = |limits: &Option<Limits>| limits.and_then(|own| own.interval.truth());
        let counts = if formula.has_condition { outputs.last().and_then(truth) } else { Some(true) };
        if counts == Some(false) {
            return Ok(Some(Settled::NOTHING));
        }
        let has_keys = outputs.len() > 1 + usize::from(formula.has_condition);
        if counts.is_none() || has_keys {
            return Ok(None);
        }
        // Whole tiles of one array, with each point shown once, have the count of those tiles.
        let sole = match (&formula.operands[..], &synopses[..]) {
            ([(_, view)], [Some(own)]) if Span::points(&view.source_spans(tile)) == own.points => {
                own.digest.filter(|_| own.points == Span::points(tile)).map(|digest| (own, digest))
            }
            _ => None,
        };
        let program = &formula.pointwise.program;
        if let (Some((own, digest)), Node::Input(_)) = (sole, &program.nodes[program.outputs[0]]) {
            let (step, view) = &formula.operands[0];
            let is_in_place =
                view.is_whole(&self.plan.steps[*step].axes, &self.plan.steps[self.plan.last()].axes);
            let extremes = own.extremes.clone().filter(|_| is_in_place);
            return Ok(Some(Settled { digest, error: self.error_of(own), extremes }));
        }
        let is_full = outputs.iter().all(|own| own.is_some_and(|own| !own.may_be_missing));
        let count =
            if is_full { Some(Span::points(tile) as u64) } else { sole.map(|(_, digest)| digest.count) };
        let value = outputs[0].and_then(|own| own.interval.single());
        Ok(value
            .zip(count)
            .map(|(value, count)| Settled { digest: Digest::repeated(value, count), ..Settled::NOTHING }))
    }
}
