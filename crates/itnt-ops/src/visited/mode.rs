//! What a visit gives for each value.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use tt_core::{Doubt, Report, Result, Synopsis};

use crate::expression::Program;

/// One list of values for each real part of an array, or for each of several columns.
pub(crate) type Columns = Vec<Vec<f64>>;

/// Another way to compute the formulas of a visit than point by point.
pub(crate) trait Detour: Send + Sync {
    /// Replaces the `exact` outputs of a program for these inputs.
    fn replace(&self, program: &Program, inputs: &Columns, exact: &mut Columns) -> Result<()>;

    /// The report on what it has computed so far.
    fn report(&self) -> Report;
}

#[derive(Clone)]
pub(crate) enum Mode {
    Exact,
    Detoured(Arc<dyn Detour>),
    /// Some inputs are moved by noise as large as their recorded errors, and nothing is refused.
    Jostled(Jostled),
    /// Two values, between which that for the original data lies. No input may be a train.
    Enclosed,
}

/// The inputs that are moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Jostled {
    All,
    /// Only the results of calls that were at hand.
    Known,
}

impl Mode {
    /// The lists that stand for one real part.
    pub(super) fn lists(&self) -> usize {
        if matches!(self, Self::Enclosed) { 2 } else { 1 }
    }
}

/// What has left an enclosed visit without bounds. It goes on all the same, and its values then mean nothing.
#[derive(Default)]
pub(crate) struct Lapses {
    of_input: AtomicBool,
    of_function: OnceLock<String>,
}

impl Lapses {
    /// The bound of some data, or 0 if it has none.
    pub(super) fn bound_of(&self, synopsis: &Synopsis) -> f64 {
        self.known(synopsis.error.max)
    }

    /// The same for the norm of its error.
    pub(super) fn norm_of(&self, synopsis: &Synopsis) -> f64 {
        self.known(synopsis.error.norm)
    }

    fn known(&self, error: f64) -> f64 {
        self.of_input.fetch_or(error.is_infinite(), Ordering::Relaxed);
        if error.is_infinite() { 0.0 } else { error }
    }

    pub(super) fn note_function(&self, name: String) {
        self.of_function.get_or_init(|| name);
    }

    pub fn are_none(&self) -> bool {
        !self.of_input.load(Ordering::Relaxed) && self.of_function.get().is_none()
    }

    /// Nobody expects bounds where an input has none, so only a function is worth a word.
    pub fn doubt(&self) -> Option<Doubt> {
        let function = self.of_function.get().filter(|_| !self.of_input.load(Ordering::Relaxed));
        function.cloned().map(|function| Doubt::NoBounds { function })
    }
}
