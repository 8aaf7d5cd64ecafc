//! The error that every stage takes and gives.
//!
//! | stage | its rule |
//! | --- | --- |
//! | a function, point by point | [`function`] |
//! | a sum, an extremum, a filter or a transform | `stages/calls.rs` |
//! | a derivative on digits | `axial/derivative.rs` |
//! | a visit | `stages/carried.rs` |

pub(crate) mod function;
pub(crate) mod probe;
pub(crate) mod residual;
mod surrogate;

use tt_core::thresholds::{CHAIN_ROUNDOFF, NOTABLE_ERROR};
use tt_core::{
    AnyField, Certainty, Doubt, Options, Outcome, Report, Result, Scaled, Uncertainty, with_field,
};

use crate::expression::Noise;

/// The roundoff of a train's values, as a share of their root mean square. Each site adds a little of its own.
const TRAIN_ROUNDOFF: f64 = 1e-15;
/// Its peak is this many times as large.
const ROUNDOFF_CREST: f64 = 10.0;
/// Roundoff below the default accuracy is left out of a report's `error`. The total still has it.
const UNSTATED_ROUNDOFF: f64 = 1e-12;
/// An error stays exact, or a bound, while what earlier stages add is below this share of it.
const IMMATERIAL_SHARE: f64 = 0.01;

/// Where a part of an error comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Roundoff,
    Stages,
    Inputs,
}

/// How far the result of a stage is from the expression of the original data, in three parts that add up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Errors {
    /// What no tolerance can remove.
    pub roundoff: Uncertainty,
    /// What the stages so far have cut off. A tighter tolerance makes it smaller.
    pub stages: Uncertainty,
    /// What the stored inputs lacked from the start. It is not known if one of them records no error.
    pub inputs: Option<Uncertainty>,
}

/// The result of a stage. The report and the field state its errors.
#[derive(Clone, Debug)]
pub(crate) struct Staged {
    pub field: AnyField,
    pub report: Report,
    pub errors: Errors,
    /// The part of the report's error that tighter inner stages would leave as it is.
    pub fixed_error: f64,
}

fn train_roundoff() -> Uncertainty {
    Uncertainty::of_norm(TRAIN_ROUNDOFF).with_peak(ROUNDOFF_CREST * TRAIN_ROUNDOFF).with_slope(0.0)
}

/// The root mean square of a field's values, without its padding.
pub(crate) fn root_mean_square(field: &AnyField) -> Result<Scaled> {
    if !field.grid().has_gaps() {
        return Ok(with_field!(field, field => field.typical_size()));
    }
    let norm = with_field!(field, field => field.norm()?);
    Ok(if norm.is_zero() { norm } else { norm / field.grid().valid_points().sqrt() })
}

impl Errors {
    pub const NONE: Self =
        Self { roundoff: Uncertainty::ZERO, stages: Uncertainty::ZERO, inputs: Some(Uncertainty::ZERO) };

    /// Those of a stored input. Whole numbers are read without roundoff.
    pub fn of_stored(field: &AnyField) -> Self {
        let roundoff = if field.kind().is_whole() { Uncertainty::ZERO } else { train_roundoff() };
        Self { roundoff, inputs: field.uncertainty(), ..Self::NONE }
    }

    /// Puts each part through the rule of a stage, in the order of [`Cause`].
    pub fn map(self, mut rule: impl FnMut(Cause, Uncertainty) -> Result<Uncertainty>) -> Result<Self> {
        let mut part =
            |cause, error: Uncertainty| if error.norm > 0.0 { rule(cause, error) } else { Ok(error) };
        Ok(Self {
            roundoff: part(Cause::Roundoff, self.roundoff)?,
            stages: part(Cause::Stages, self.stages)?,
            inputs: self.inputs.map(|inputs| part(Cause::Inputs, inputs)).transpose()?,
        })
    }

    /// These and those that another operand causes.
    pub fn then(self, other: Self) -> Self {
        Self {
            roundoff: self.roundoff.then(other.roundoff),
            stages: self.stages.then(other.stages),
            inputs: self.inputs.zip(other.inputs).map(|(first, second)| first.then(second)),
        }
    }

    /// The distance from the expression of the stored inputs.
    pub fn own(&self) -> Uncertainty {
        self.stages.then(self.roundoff)
    }

    /// The distance from the expression of the original data.
    pub fn total(&self) -> Option<Uncertainty> {
        self.inputs.map(|inputs| inputs.then(self.own()))
    }

    pub fn input_norm(&self) -> f64 {
        self.inputs.map_or(0.0, |inputs| inputs.norm)
    }

    /// Adds what came before a step to the `error` of the step's own report.
    pub fn add_to(&self, report: &mut Report, options: &Options) {
        let counted = |error: Uncertainty, least: f64| if error.norm > least { error.norm } else { 0.0 };
        let roundoff = counted(self.roundoff, UNSTATED_ROUNDOFF);
        let earlier = counted(self.stages, CHAIN_ROUNDOFF) + roundoff;
        if earlier <= IMMATERIAL_SHARE * report.error {
            return;
        }
        // The last cut is at right angles to what it keeps, which holds the earlier errors.
        report.error = report.error.hypot(earlier);
        report.converged &= options.allows(report.error);
        *report = report.clone().with_error_kind(Certainty::Estimate);
        if roundoff > options.tol().unwrap_or(NOTABLE_ERROR) {
            report.doubt(Doubt::Roundoff { error: roundoff });
        }
    }
}

/// One step of a stage, before the errors of its operands are added.
pub(crate) struct Step {
    pub outcome: Outcome<AnyField>,
    /// The report's error, with its shape.
    pub own: Uncertainty,
    /// What the errors of the operands do to the result.
    pub inherited: Errors,
    /// The largest error that an operand has from the inputs.
    pub input_error: f64,
}

impl Step {
    pub fn concluded(self, options: &Options) -> Staged {
        let Outcome { value, mut report, .. } = self.outcome;
        let own = Errors { roundoff: train_roundoff(), stages: self.own, ..Errors::NONE };
        let errors = self.inherited.then(own);
        let is_swamped = Noise::swamps(errors.input_norm(), self.input_error.max(report.error));
        let fixed_error = report.error.hypot(self.inherited.roundoff.norm);
        self.inherited.add_to(&mut report, options);
        let total = errors.total();
        report.total_error = total.map(|total| total.norm);
        if let Some(total) = report.total_error.filter(|_| is_swamped) {
            report.doubt(Doubt::InputErrorSwamps { total });
        }
        Staged {
            field: with_field!(value, field => field.with_uncertainty(total).into()),
            report,
            errors,
            fixed_error,
        }
    }
}

impl Staged {
    /// A stored input, as if a stage had given it.
    pub fn stored(field: AnyField) -> Self {
        Self {
            errors: Errors::of_stored(&field),
            report: Report::exact("", tt_core::Route::Cores),
            fixed_error: 0.0,
            field,
        }
    }
}

#[cfg(test)]
mod tests {
    use tt_core::Route;

    use super::*;

    #[test]
    fn an_error_stays_exact_only_while_nothing_of_note_is_added() {
        let stated = |own: f64, stages: f64, roundoff: f64| {
            let mut report = Report::exact("", Route::Cores);
            report.error = own;
            let mut report = report.with_error_kind(Certainty::Exact);
            let [stages, roundoff] = [stages, roundoff].map(Uncertainty::of_norm);
            Errors { stages, roundoff, inputs: None }.add_to(&mut report, &Options::new().with_tol(1e-5));
            (report.error_kind(), report.converged, report.doubts.len())
        };
        assert_eq!(stated(0.0, 1e-14, 1e-13), (Certainty::Exact, true, 0));
        assert_eq!(stated(6e-6, 1e-9, 1e-9), (Certainty::Exact, true, 0));
        assert_eq!(stated(6e-6, 1e-6, 0.0), (Certainty::Estimate, true, 0));
        assert_eq!(stated(6e-6, 1e-4, 0.0), (Certainty::Estimate, false, 0));
        assert_eq!(stated(6e-6, 0.0, 3e-4), (Certainty::Estimate, false, 1));
    }

    #[test]
    fn one_input_with_no_record_leaves_no_total() {
        let known = Errors { inputs: Some(Uncertainty::of_norm(1e-3)), ..Errors::NONE };
        assert_eq!(known.then(known).total().map(|total| total.norm), Some(2e-3));
        assert_eq!(known.then(Errors { inputs: None, ..known }).total(), None);
    }
}
