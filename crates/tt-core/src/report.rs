//! What an approximate operation says about its result.

use std::fmt;

use crate::{Doubt, Options, Scalar, Train};

/// How an error figure relates to the true error, roundoff aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Certainty {
    /// It is the true error.
    Exact,
    /// The true error is no larger.
    Bound,
    /// It comes from samples or from a model, and the true error may be larger.
    Estimate,
}

/// `exact`, `bound` or `estimate`.
impl fmt::Display for Certainty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Exact => "exact",
            Self::Bound => "bound",
            Self::Estimate => "estimate",
        })
    }
}

/// The way in which a result was reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Route {
    /// Every point was visited.
    Visit,
    /// Sums and multiples of trains, or one exact product.
    Algebra,
    /// Each term of a formula on its own axes.
    Terms,
    /// The different functions that a prefix of the digits can leave.
    States,
    /// The cells that a level set crosses.
    Subdivision,
    /// Cross interpolation.
    Cross,
    /// The paper's iterations.
    Iteration,
    /// An operator on the cores of a train.
    Cores,
    /// A sum, by contracting a train.
    Contraction,
    /// An extremum, from limits on the cells of a train.
    Bounding,
    /// A sample of the points.
    Sample,
    /// Sweeps that solve for one core at a time.
    Sweeps,
    /// Newton's method on a differential equation.
    Newton,
}

/// Its name in lower case.
impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// The quality of a result.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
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
    /// The route that gave the result of an expression. One method may stand for several routes.
    #[cfg_attr(feature = "serde", serde(default))]
    pub route: Option<Route>,
    /// What the user should know about the result.
    pub warnings: Vec<String>,
    /// The same warnings as values.
    pub doubts: Vec<Doubt>,
    /// The relative distance from the function of the original data, with the inputs' own errors carried
    /// through. There is none if an input does not record its error.
    pub total_error: Option<f64>,
    /// The largest error at any point that a sampled check met, as a share of the root mean square of the values.
    #[cfg_attr(feature = "serde", serde(default))]
    pub peak_error: Option<f64>,
    /// The widest stride of a derivative, in points, if it did not take the grid's own step. What it stepped over lies
    /// within the error of its argument.
    #[cfg_attr(feature = "serde", serde(default))]
    pub stride: Option<u64>,
    /// Whether an `error` that equals `error_bound` may lie above the true error.
    pub(crate) bound_is_loose: bool,
}

impl Report {
    /// The report on `train`, whose error is estimated as `error`.
    pub fn new<T: Scalar>(method: &str, train: &Train<T>, error: f64, options: &Options) -> Self {
        let converged = options.allows(error);
        Self {
            error,
            ranks: train.ranks(),
            iterations: 1,
            converged,
            method: method.into(),
            ..Self::default()
        }
    }

    /// The report on numbers that a route gave exactly.
    pub fn exact(method: &str, route: Route) -> Self {
        let report = Self { converged: true, method: method.into(), route: Some(route), ..Self::default() };
        report.with_error_kind(Certainty::Exact)
    }

    /// How `error` relates to the true error.
    pub fn error_kind(&self) -> Certainty {
        match self.error_bound {
            Some(bound) if bound <= self.error && self.bound_is_loose => Certainty::Bound,
            Some(bound) if bound <= self.error => Certainty::Exact,
            _ => Certainty::Estimate,
        }
    }

    /// Says how `error` relates to the true error.
    #[must_use]
    pub fn with_error_kind(self, kind: Certainty) -> Self {
        let error_bound = (kind != Certainty::Estimate).then_some(self.error);
        Self { error_bound, bound_is_loose: kind == Certainty::Bound, ..self }
    }

    /// Records a doubt, and its text among the warnings.
    pub fn doubt(&mut self, doubt: Doubt) {
        let warning = doubt.to_string();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
        if !self.doubts.contains(&doubt) {
            self.doubts.push(doubt);
        }
    }

    /// Adds a warning unless it is there already. Its doubt is a [`Doubt::Remark`].
    pub fn warn(&mut self, warning: impl Into<String>) {
        let text = warning.into();
        if !self.warnings.contains(&text) {
            self.doubt(Doubt::Remark { text });
        }
    }

    /// Takes over the doubts, the warnings and the stride of a step that went into this result.
    pub fn inherit_doubts(&mut self, step: &Self) {
        self.stride = self.stride.max(step.stride);
        step.doubts.iter().for_each(|doubt| self.doubt(doubt.clone()));
        step.warnings.iter().for_each(|warning| self.warn(warning));
    }

    /// Makes sure that a result which did not converge says why. `options` are those that the caller gave.
    pub fn explain_shortfall(&mut self, options: &Options) {
        let error = self.error;
        let is_capped = options.max_rank().is_some_and(|cap| self.ranks.iter().any(|&rank| rank >= cap));
        match options.tol().filter(|&tolerance| error > tolerance) {
            _ if self.converged => {}
            Some(tolerance) => self.doubt(Doubt::ToleranceMissed { error, tolerance, is_capped }),
            None if self.doubts.is_empty() => self.doubt(Doubt::NotConverged { error }),
            None => {}
        }
    }

    /// Adds a doubt if no accuracy was asked for and the error is notable, for callers who do not show the error.
    pub fn flag_notable_error(&mut self, options: &Options) {
        let is_unasked = options.tol().is_none() && options.max_rank().is_none();
        if is_unasked && self.error > crate::thresholds::NOTABLE_ERROR {
            self.doubt(Doubt::NotableError { error: self.error });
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
