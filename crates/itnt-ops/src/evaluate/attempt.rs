//! What a route is, and what it gives.

use tt_core::{Certainty, Options, Outcome, Report, Result, Scalar, Train};

use super::job::Job;

/// A way to compute an expression.
pub(super) trait Route<T: Scalar> {
    /// The result, or none if the route does not apply or would cost too much.
    fn attempt(&self, job: &Job<'_, T>, care: Care, options: &Options) -> Result<Option<Attempt<T>>>;
}

/// How accurate a route's inner steps are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Care {
    /// As the tolerance should need.
    Usual,
    /// Down to roundoff, and with zeros in any padding.
    Utmost,
}

/// What a route knows of its own error.
pub(super) enum Evidence {
    /// The route ends with the common check, and this is its report.
    Checked(Report),
    /// The error follows from rounding alone, and needs no points.
    Known { error: f64, kind: Certainty },
    /// The route worked the error out, and points are to confirm it.
    Proven { error: f64, kind: Certainty },
    /// Points must measure the error. The route expects `error`, and knows that it dropped `at_least`.
    Expected { error: f64, at_least: f64 },
}

/// A route's result before its check.
pub(super) struct Attempt<T: Scalar> {
    /// The name that the report gives the method.
    pub method: &'static str,
    pub train: Train<T>,
    pub evidence: Evidence,
    /// The route's iterations, warnings and doubts, and whether its own steps converged.
    pub notes: Report,
    /// The error of the final cut to the rank cap, if the route knows it.
    pub cut: Option<f64>,
    /// The error that roundoff alone may cause on this route.
    pub roundoff: f64,
    /// Whether it comes from iterations, which can stall short of the accuracy that the rank allows.
    pub is_iterated: bool,
    /// Whether [`Care::Utmost`] could do better.
    pub can_refine: bool,
}

impl<T: Scalar> Attempt<T> {
    pub fn new(method: &'static str, train: Train<T>, evidence: Evidence) -> Self {
        let mut notes = Report::default();
        notes.converged = true;
        Self {
            method,
            train,
            evidence,
            notes,
            cut: None,
            roundoff: 0.0,
            is_iterated: false,
            can_refine: false,
        }
    }

    pub fn checked(outcome: Outcome<Train<T>>) -> Self {
        Self::new("cross", outcome.value, Evidence::Checked(outcome.report))
    }
}
