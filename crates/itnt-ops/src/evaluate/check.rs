//! Measuring the result of any route in the same way.

use tt_core::thresholds::{NEGLIGIBLE, NOTABLE_ERROR};
use tt_core::{Certainty, Doubt, ErrorKind, Options, Outcome, Report, Result, Scalar, Train};

use super::attempt::{Attempt, Evidence};
use super::job::Job;

/// Fresh points confirm a proven error if they show no more than this many times as much.
const CONFIRMING_FACTOR: f64 = 3.0;
/// They may also show this much, which is the roundoff of evaluating a long train.
const SAMPLED_ROUNDOFF: f64 = 1e-12;

/// The result with its report.
pub(super) fn check<T: Scalar>(
    job: &Job<'_, T>,
    attempt: Attempt<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    let Attempt { method, train, evidence, notes, is_iterated, .. } = attempt;
    let stated =
        |error: f64, kind: Certainty| Report::new(method, &train, error, options).with_error_kind(kind);
    let mut report = match evidence {
        Evidence::Checked(report) => return Ok(Outcome::new(train, report)),
        Evidence::Known { error, kind } => stated(error, kind),
        Evidence::Proven { error, kind } => match on_fresh_points(job, method, &train, options)? {
            // The route's own figure includes the padding.
            Some(seen) if job.setting.bound.grid.has_gaps() && error > SAMPLED_ROUNDOFF => seen,
            Some(seen) if seen.error > CONFIRMING_FACTOR * error + SAMPLED_ROUNDOFF => seen,
            seen => {
                let mut proven = stated(error, kind);
                proven.peak_error = seen.and_then(|seen| seen.peak_error);
                proven
            }
        },
        Evidence::Expected { error, at_least } => match on_fresh_points(job, method, &train, options)? {
            Some(seen) if seen.error_kind() == Certainty::Estimate && seen.error < at_least => {
                let mut raised = stated(at_least, Certainty::Estimate);
                raised.converged &= seen.converged;
                raised.peak_error = seen.peak_error;
                seen.doubts.into_iter().for_each(|doubt| raised.doubt(doubt));
                raised
            }
            Some(seen) => seen,
            None => stated(error, Certainty::Estimate),
        },
    };
    report.iterations = notes.iterations;
    report.converged &= notes.converged || report.error <= options.target_tol().max(NEGLIGIBLE);
    let could_do_better =
        train.rank() < options.target_rank(job.setting.bound.rank()) && options.tol().is_none();
    if is_iterated && could_do_better && report.converged && report.error > NOTABLE_ERROR {
        report.converged = false;
        report.doubt(Doubt::IterationShort);
    }
    report.inherit_doubts(&notes);
    Ok(Outcome::new(train, report))
}

/// The report from fresh points, or none if a function has no values to compare with.
pub(super) fn on_fresh_points<T: Scalar>(
    job: &Job<'_, T>,
    method: &str,
    train: &Train<T>,
    options: &Options,
) -> Result<Option<Report>> {
    match job.as_cross(options, |cross| cross.verify(method, train, options)) {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        other => other.map(Some),
    }
}
