//! The errors that stages on trains hand to the stages after them.

use tt_core::thresholds::ROUNDOFF;
use tt_core::{AnyField, Certainty, Doubt, Options, Outcome, Report, Result, Scaled, with_field};

use crate::axial::{Filter, Operation};
use crate::expression::Noise;

/// How far some fields are from the exact results of the stages that gave them, as a relative l2 error.
#[derive(Clone, Debug, Default)]
pub(crate) struct Carried {
    pub error: f64,
    /// The largest error, from all causes, that the fields which carry `error` record.
    recorded: f64,
    doubts: Vec<Doubt>,
}

impl Carried {
    pub(super) fn add(&mut self, error: f64, field: &AnyField) {
        if error > ROUNDOFF {
            self.error = self.error.hypot(error);
            self.recorded = self.recorded.max(field.error().unwrap_or(error));
        }
    }

    pub(super) fn add_stage(&mut self, stage: &Outcome<AnyField>) {
        self.doubts.extend(stage.report.doubts.iter().cloned());
        self.add(stage.report.error, &stage.value);
    }

    /// Adds itself to the report of the stage that it went into. It grows there as the recorded errors did.
    pub fn add_to(&self, report: &mut Report, options: &Options) {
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
    report.converged &= options.allows(error);
    *report = report.clone().with_error_kind(Certainty::Estimate);
}

fn root_mean_square(field: &AnyField) -> Result<Scaled> {
    with_field!(field, field => Ok(field.norm()? / field.grid().points().sqrt()))
}

/// The result of a call, with the errors of its argument carried through. `gain` is the factor by which the call scales
/// the root mean square of an error.
pub(super) fn through_call(
    operation: Operation,
    argument: &Outcome<AnyField>,
    result: Outcome<AnyField>,
    gain: Scaled,
    options: &Options,
) -> Result<Outcome<AnyField>> {
    let Outcome { value, mut report, .. } = result;
    let recorded = argument.value.error();
    let size = root_mean_square(&value)?;
    // A result of zero has no relative error, so the error is then relative to what the argument could give.
    let growth =
        if size.is_zero() { 1.0 } else { (gain * root_mean_square(&argument.value)? / size).value() };
    report.total_error = recorded.map(|recorded| report.error.hypot(growth * recorded));
    if argument.report.error > ROUNDOFF {
        let error = report.error.hypot(growth * argument.report.error);
        raise(&mut report, error, options);
    }
    report.inherit_doubts(&argument.report);
    if let (Operation::Filter(Filter::Derivative), Some(recorded), Some(total)) =
        (operation, recorded, report.total_error)
        && Noise::swamps(growth * recorded, recorded)
    {
        report.doubt(Doubt::InputErrorSwamps { total });
    }
    Ok(Outcome::new(with_field!(value, field => field.with_error(report.total_error).into()), report))
}
