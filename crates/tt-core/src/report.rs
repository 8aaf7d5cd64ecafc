//! What an approximate operation says about its result.

use crate::{Options, Scalar, Train};

/// The quality of a result.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The relative l2 error, measured or estimated.
    pub error: f64,
    /// An upper limit on the relative l2 error, roundoff aside, where the method proves one.
    pub error_bound: Option<f64>,
    /// The ranks of the inner bonds.
    pub ranks: Vec<usize>,
    /// Sweeps or iteration steps taken.
    pub iterations: usize,
    /// False if a tolerance that was asked for was missed, or if the error itself is in doubt.
    pub converged: bool,
    /// The method that gave the result.
    pub method: String,
    /// What the user should know about the result.
    pub warnings: Vec<String>,
}

impl Report {
    /// The report on `train`, whose error is estimated as `error`.
    pub fn new<T: Scalar>(method: &str, train: &Train<T>, error: f64, options: &Options) -> Self {
        // Roundoff alone gives errors of this size, so no tolerance can ask for less.
        let converged = error.is_finite() && options.tol().is_none_or(|tol| error <= tol.max(1e-14));
        Self {
            error,
            ranks: train.ranks(),
            iterations: 1,
            converged,
            method: method.into(),
            ..Self::default()
        }
    }

    /// Adds a warning unless it is there already.
    pub fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

/// A result with its report.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome<V> {
    /// The result.
    pub value: V,
    /// Its quality.
    pub report: Report,
}

impl<V> Outcome<V> {
    /// Pairs a result with its report.
    pub fn new(value: V, report: Report) -> Self {
        Self { value, report }
    }

    /// Changes the result and keeps the report.
    pub fn map<W>(self, change: impl FnOnce(V) -> W) -> Outcome<W> {
        Outcome::new(change(self.value), self.report)
    }
}

impl<T: Scalar> Outcome<Train<T>> {
    /// A train whose error is estimated as `error`.
    pub fn estimated(method: &str, train: Train<T>, error: f64, options: &Options) -> Self {
        let report = Report::new(method, &train, error, options);
        Self::new(train, report)
    }

    /// A train whose error is known to be `error`.
    pub fn measured(method: &str, train: Train<T>, error: f64, options: &Options) -> Self {
        let mut outcome = Self::estimated(method, train, error, options);
        outcome.report.error_bound = Some(error);
        outcome
    }
}
