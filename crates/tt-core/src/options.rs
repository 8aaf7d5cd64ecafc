//! Accuracy, randomness and limits of an operation, and the observer that watches it.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Instant;

use crate::limits::{DEFAULT_RANK, DEFAULT_TOL, MAX_RANK};
use crate::thresholds::ROUNDOFF;
use crate::{Error, ErrorKind, Result, ensure, memory};

/// Hears of the progress of long operations, and may cancel them.
pub trait Observer: Send + Sync {
    /// `done` of `total` steps of `stage` are finished. `total` is 0 if it is not known.
    fn progress(&self, _stage: &str, _done: usize, _total: usize) {}

    /// Hears of a doubt that should not wait for the end of the work. The report has it too.
    fn announce(&self, _doubt: &crate::Doubt) {}

    /// Asked often. Once it is true the operation stops with [`ErrorKind::Cancelled`]; a search returns its
    /// best so far.
    fn cancelled(&self) -> bool {
        false
    }
}

/// Named settings of one operator, written `name:key=value,key=value` on the command line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Params(BTreeMap<String, String>);

impl Params {
    /// Splits `name:key=value,...` into the name and its settings.
    pub fn parse(spec: &str) -> Result<(&str, Self)> {
        let (name, settings) = spec.split_once(':').unwrap_or((spec, ""));
        let mut params = Self::default();
        for setting in settings.split(',').filter(|setting| !setting.is_empty()) {
            let (key, value) = setting.split_once('=').unwrap_or_default();
            ensure!(
                !key.is_empty(),
                "'{setting}' in '{spec}' is not a setting; write name:key=value,key=value"
            );
            params = params.with(key.trim(), value.trim());
        }
        Ok((name, params))
    }

    /// Adds or replaces a setting.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl ToString) -> Self {
        self.0.insert(key.into(), value.to_string());
        self
    }

    /// The setting `key`, if it was given.
    pub fn get<V: FromStr>(&self, key: &str) -> Result<Option<V>> {
        let invalid = |text| Error::invalid(format!("'{text}' is not a valid value of the setting '{key}'"));
        self.0.get(key).map(|text| text.parse().map_err(|_| invalid(text))).transpose()
    }

    /// Every key with its value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// Fails if a key is not among those that `operator` knows.
    pub fn allow(&self, operator: &str, known: &[&str]) -> Result<()> {
        for key in self.0.keys() {
            let list = if known.is_empty() { "none".into() } else { known.join(", ") };
            ensure!(known.contains(&key.as_str()), "'{operator}' has no setting '{key}'; it has {list}");
        }
        Ok(())
    }
}

/// How accurate an operation must be, and what it may spend.
///
/// With no tolerance the aim is 1e-12, and reaching the rank cap is no failure. With no rank cap it is 256
/// or the inputs' rank, or what memory allows if a tolerance is given.
#[derive(Clone, Default)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(default, deny_unknown_fields)
)]
pub struct Options {
    max_rank: Option<usize>,
    tol: Option<f64>,
    seed: u64,
    max_memory: Option<u64>,
    #[cfg_attr(feature = "serde", serde(skip))]
    deadline: Option<Instant>,
    #[cfg_attr(feature = "serde", serde(skip))]
    observer: Option<Arc<dyn Observer>>,
    params: Params,
    no_sampling: bool,
    no_enumeration: bool,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Caps every bond of the result.
    #[must_use]
    pub fn with_max_rank(self, max_rank: impl Into<Option<usize>>) -> Self {
        Self { max_rank: max_rank.into(), ..self }
    }

    /// Asks for a relative l2 error of the whole train.
    #[must_use]
    pub fn with_tol(self, tol: impl Into<Option<f64>>) -> Self {
        Self { tol: tol.into(), ..self }
    }

    /// Seeds all randomness. Equal seeds and thread counts give equal results.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Refuses work that would need more bytes than this. The default is most of the free memory.
    #[must_use]
    pub fn with_max_memory(self, bytes: impl Into<Option<u64>>) -> Self {
        Self { max_memory: bytes.into(), ..self }
    }

    /// Cancels the work at this time.
    #[must_use]
    pub fn with_deadline(self, deadline: impl Into<Option<Instant>>) -> Self {
        Self { deadline: deadline.into(), ..self }
    }

    /// Reports progress to `observer`, and lets it cancel.
    #[must_use]
    pub fn with_observer(self, observer: Arc<dyn Observer>) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Passes settings to the operator.
    #[must_use]
    pub fn with_params(self, params: Params) -> Self {
        Self { params, ..self }
    }

    /// Whether products may sample points, to build the result or to measure its error. The default is
    /// yes. Searches turn it off: their trains are too peaked to sample.
    #[must_use]
    pub fn with_sampling(self, allowed: bool) -> Self {
        Self { no_sampling: !allowed, ..self }
    }

    /// Whether a grid with fewer points than a cross would sample may be visited point by point, which is
    /// faster and measures the error exactly. The default is yes.
    #[must_use]
    pub fn with_enumeration(self, allowed: bool) -> Self {
        Self { no_enumeration: !allowed, ..self }
    }

    /// The rank cap, if one was given.
    pub fn max_rank(&self) -> Option<usize> {
        self.max_rank
    }

    /// The tolerance, if one was given.
    pub fn tol(&self) -> Option<f64> {
        self.tol
    }

    /// The seed.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The operator's settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The time at which the work is cancelled.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// See [`Options::with_sampling`].
    pub fn sampling(&self) -> bool {
        !self.no_sampling
    }

    /// See [`Options::with_enumeration`].
    pub fn enumeration(&self) -> bool {
        !self.no_enumeration
    }

    /// Tells the observer of a doubt at once.
    pub fn announce(&self, doubt: &crate::Doubt) {
        self.observer.iter().for_each(|observer| observer.announce(doubt));
    }

    /// The memory limit in force, in bytes.
    pub fn max_memory(&self) -> u64 {
        self.max_memory.unwrap_or_else(memory::available)
    }

    /// The tolerance in force.
    pub fn target_tol(&self) -> f64 {
        self.tol.unwrap_or(DEFAULT_TOL)
    }

    /// Whether an error meets the tolerance, if one was given. No tolerance can forbid roundoff.
    pub fn allows(&self, error: f64) -> bool {
        error.is_finite() && self.tol.is_none_or(|tol| error <= tol.max(ROUNDOFF))
    }

    /// The rank cap in force for inputs of rank `input_rank`.
    pub fn target_rank(&self, input_rank: usize) -> usize {
        self.max_rank.unwrap_or(if self.tol.is_some() { MAX_RANK } else { DEFAULT_RANK.max(input_rank) })
    }

    /// Fails if the options make no sense, or the work has been cancelled.
    pub fn check(&self) -> Result<()> {
        let (rank, tol) = (self.max_rank.unwrap_or(1), self.target_tol());
        ensure!(rank >= 1, "the maximum rank must be at least 1");
        ensure!((0.0..1.0).contains(&tol), "the tolerance is a relative error from 0 to below 1, not {tol}");
        let late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        if late || self.observer.as_ref().is_some_and(|observer| observer.cancelled()) {
            return Err(Error::new(ErrorKind::Cancelled, "stopped before the work was done"));
        }
        Ok(())
    }

    /// Tells the observer of progress, then does as [`Options::check`].
    pub fn progress(&self, stage: &str, done: usize, total: usize) -> Result<()> {
        if let Some(observer) = &self.observer {
            observer.progress(stage, done, total);
        }
        self.check()
    }

    /// The rank cap for work that needs `bytes(rank)` of memory.
    ///
    /// A cap that the caller gave and that does not fit is refused, with the rank that would. A default cap
    /// is lowered to fit.
    pub fn admit(&self, work: &str, input_rank: usize, bytes: impl Fn(usize) -> f64) -> Result<usize> {
        self.check()?;
        let (wanted, limit) = (self.target_rank(input_rank).min(MAX_RANK), self.max_memory() as f64);
        if bytes(wanted) <= limit {
            return Ok(wanted);
        }
        let (mut fits, mut too_large) = (0, wanted);
        while too_large - fits > 1 {
            let middle = fits.midpoint(too_large);
            *(if bytes(middle) <= limit { &mut fits } else { &mut too_large }) = middle;
        }
        if fits > 0 && self.max_rank.is_none() {
            return Ok(fits);
        }
        let advice = if fits > 0 { format!("rank {fits} would fit") } else { "no rank would fit".into() };
        let (needed, limit) = (memory::describe(bytes(wanted)), memory::describe(limit));
        let message = format!(
            "{work} at rank {wanted} needs about {needed}, over the memory limit of {limit}; {advice}"
        );
        Err(Error::new(ErrorKind::Limit, message))
    }

    /// Fails if `work`, whose size no rank cap changes, needs more memory than the limit.
    pub fn reserve(&self, work: &str, bytes: f64) -> Result<()> {
        let limit = self.max_memory() as f64;
        if bytes <= limit {
            return Ok(());
        }
        let (needed, limit) = (memory::describe(bytes), memory::describe(limit));
        Err(Error::new(
            ErrorKind::Limit,
            format!("{work} needs about {needed}, over the memory limit of {limit}"),
        ))
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Options");
        fields.field("max_rank", &self.max_rank).field("tol", &self.tol).field("seed", &self.seed);
        fields.finish_non_exhaustive()
    }
}
