//! An expression as tiled data, so that it can be stored as patches with a bound for the original data.

use tt_core::{
    Axis, Distance, Doubt, Labels, Measured, Options, Outline, Report, Result, Route, Span, Synopsis, Tiled,
    ValueKind,
};

use crate::evaluate::Planner;
use crate::graph::Task;
use crate::stages::{Carried, Stages};
use crate::visited::{Columns, Jostled, Mode, Visit};

/// An expression that is computed box by box, with its distance from the same expression of the original data.
pub struct Computed {
    outline: Outline,
    visit: Visit,
    /// There are none if every input is the original data.
    errors: Option<Errors>,
    carried: Carried,
    doubts: Vec<Doubt>,
    options: Options,
}

/// The visits that give the distance from the original data.
struct Errors {
    /// It gives the limit on each point, unless an input is a train.
    enclosed: Option<Visit>,
    /// It gives the norm, unless an input does not record its error.
    jostled: Option<Visit>,
}

/// The farthest that a value lies from either end of its interval.
fn farthest(parts: &Columns, ends: &Columns) -> f64 {
    /// Another library's functions may differ from ours by this share of a value.
    const OTHER_ROUNDOFF: f64 = 16.0 * f64::EPSILON;
    let of_part = |(values, ends): (&Vec<f64>, &[Vec<f64>])| {
        let each = values.iter().zip(&ends[0]).zip(&ends[1]);
        let distance = |((value, low), high): ((&f64, &f64), &f64)| {
            let distance = (value - low).max(high - value);
            if distance > 0.0 { distance + OTHER_ROUNDOFF * (value.abs() + distance) } else { 0.0 }
        };
        each.map(distance).fold(0.0, f64::max)
    };
    parts.iter().zip(ends.chunks_exact(2)).map(of_part).fold(0.0, f64::hypot)
}

impl Computed {
    pub(crate) fn new(task: Task, planner: &Planner) -> Result<Self> {
        planner.options.check()?;
        let lazy = &task.columns[0];
        let mut stages = Stages::new(planner, &task.layouts);
        let (visit, carried) = stages.visit(&task.columns, false)?;
        let mut errors = None;
        if !visit.reads_originals() || visit.report().route != Some(Route::Visit) {
            let enclosed = stages.enclosure(&task.columns, false)?;
            let are_known = visit.reads_recorded_errors();
            let jostled = are_known
                .then(|| stages.visit_as(&task.columns, false, Mode::Jostled(Jostled::All)))
                .transpose()?;
            errors = Some(Errors { enclosed, jostled: jostled.map(|(visit, _)| visit) });
        }
        let axes = if lazy.axes().is_empty() { vec![Axis::new(1)] } else { lazy.axes().to_vec() };
        let mut outline =
            Outline::new(axes, if visit.parts() > 1 { ValueKind::Complex } else { lazy.kind() });
        outline.tile = visit.tile().filter(|tile| !tile.is_empty());
        outline.may_be_missing = lazy.may_be_missing();
        Ok(Self { outline, visit, errors, carried, doubts: task.doubts, options: planner.options.clone() })
    }

    /// Gives it a name, units and the like.
    #[must_use]
    pub fn with_labels(mut self, labels: Labels) -> Self {
        self.outline.labels = labels;
        self
    }

    /// The report on the boxes that were read so far.
    pub fn report(&self) -> Report {
        let mut report = self.visit.report();
        self.carried.add_to(&mut report, &self.options);
        let lapse = self.errors.as_ref().and_then(|errors| errors.enclosed.as_ref()?.lapses.doubt());
        self.doubts.iter().cloned().chain(lapse).for_each(|doubt| report.doubt(doubt));
        report
    }
}

impl Tiled for Computed {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn parts(&self, spans: &[Span]) -> Result<Columns> {
        let mut parts = self.visit.large_columns(spans)?;
        if self.outline.kind == ValueKind::Complex && parts.len() == 1 {
            parts.push(parts[0].iter().map(|value| 0.0 * value + 0.0).collect());
        }
        Ok(parts)
    }

    fn synopsis(&self, spans: &[Span]) -> Result<Synopsis> {
        Ok(Synopsis::of_error(self.measured(spans)?.error))
    }

    fn measured(&self, spans: &[Span]) -> Result<Measured> {
        let parts = self.parts(spans)?;
        let Some(Errors { enclosed, jostled }) = &self.errors else {
            return Ok(Measured::new(parts, Distance::default()));
        };
        let mut error = Distance::UNKNOWN;
        if let Some(visit) = enclosed.as_ref().filter(|visit| visit.lapses.are_none()) {
            let max = farthest(&parts, &visit.large_columns(spans)?);
            error.max = if visit.lapses.are_none() { max } else { f64::INFINITY };
        }
        if let Some(visit) = jostled {
            // Noise that leaves a domain says nothing, as the original data lay within it.
            let of_part = |(values, mut moved): (&Vec<f64>, Vec<f64>)| {
                moved.iter_mut().filter(|own| own.is_infinite()).for_each(|own| *own = f64::NAN);
                Distance::between(values, &moved).norm
            };
            let norm = parts.iter().zip(visit.large_columns(spans)?).map(of_part).fold(0.0, f64::hypot);
            error.norm = if visit.lapses.are_none() { norm } else { f64::INFINITY };
        }
        Ok(Measured::new(parts, error))
    }

    fn is_original(&self) -> bool {
        self.errors.is_none()
    }
}
