//! The choices in compressing an array whose chunks lie on several workers.
//!
//! Chunks become trains, which a tree merges. The last is stored, and a further pass measures the true error.

use tt_core::{Axis, Certainty, Doubt, Grid, Options, Report, Result, Route};

use super::layouts;

/// The part of the tolerance that the tree may spend. The rest goes to storing, which makes better use of it.
const TREE_SHARE: f64 = 0.3;
/// Under a rank cap the tree keeps this many times as much, so that its cuts add little to the last one.
const SPARE_RANK: usize = 2;
/// Storing aims this far below the tolerance, as the tree's error is not known until the last pass.
const MARGIN: f64 = 0.97;
/// A file under this part of the tolerance is stored again, if padding or missing points made the aim uncertain.
const LOOSE: f64 = 0.85;
/// The most times that a file is stored. Each costs a pass over the array.
const ATTEMPTS: usize = 4;
/// No aim is looser than this, at which little is left of a field.
const LOOSEST_AIM: f64 = 0.5;
/// A value this large is seldom data.
const HUGE: f64 = 1e15;

/// One file of the merged chunks, as it was measured against them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Attempt {
    /// Its true error.
    pub error: f64,
    /// Its size.
    pub bytes: usize,
    /// The ranks of its train.
    pub ranks: Vec<usize>,
    /// Whether its grid has padding or missing points.
    pub has_idle_points: bool,
}

impl Attempt {
    /// The attempt that gave a file of this many bytes.
    pub fn new(field: &tt_core::AnyField, bytes: usize, error: f64) -> Self {
        let grid = field.grid();
        let ranks = tt_core::with_field!(field, field => field.train().ranks());
        Self { error, bytes, ranks, has_idle_points: grid.is_padded() || grid.missing().is_some() }
    }
}

/// How the tolerance is shared between the tree and the file, and when the file is stored again.
#[derive(Clone, Debug)]
pub struct ChunkBudget {
    options: Options,
    aim: Option<f64>,
    attempts: Vec<Attempt>,
}

impl ChunkBudget {
    /// The budget for the accuracy of `options`.
    pub fn new(options: Options) -> Self {
        let aim = options.tol().map(|tol| MARGIN * (1.0 - TREE_SHARE.powi(2)).sqrt() * tol);
        Self { options, aim, attempts: Vec::new() }
    }

    /// The grids among which the smallest file is sought.
    pub fn grids(axes: &[Axis]) -> Result<Vec<Grid>> {
        layouts::chunked_trials(axes)
    }

    /// The absolute error that the tree may make in an array of this norm.
    pub fn tree_error(&self, norm: f64) -> f64 {
        TREE_SHARE * self.options.target_tol() * norm
    }

    fn cap(&self) -> Option<usize> {
        let default = self.options.tol().is_none().then(|| self.options.target_rank(1));
        self.options.max_rank().or(default)
    }

    /// The rank cap of the tree.
    pub fn tree_rank(&self) -> Option<usize> {
        self.cap().map(|cap| cap.saturating_mul(SPARE_RANK))
    }

    /// The tolerance of the next file against the merged chunks.
    pub fn aim(&self) -> Option<f64> {
        self.aim
    }

    /// Takes note of a file, and says whether to store another at the new [`ChunkBudget::aim`].
    pub fn wants_another(&mut self, attempt: Attempt) -> bool {
        self.attempts.push(attempt.clone());
        let made = self.attempts.len();
        let Some((tol, aim)) = self.options.tol().zip(self.aim).filter(|_| made < ATTEMPTS) else {
            return false;
        };
        let share = attempt.error / tol;
        let is_capped = self.cap().is_some_and(|cap| attempt.ranks.iter().any(|&rank| rank >= cap));
        let is_loose = attempt.has_idle_points && made == 1 && TREE_SHARE < share && share < LOOSE;
        self.aim = Some(LOOSEST_AIM.min(aim * MARGIN.powi(made as i32) / share));
        is_loose || share > 1.0 && !is_capped
    }

    /// The place of the smallest attempt within the tolerance, or else of the most accurate.
    pub fn best(&self) -> Option<usize> {
        let shortfall = |attempt: &Attempt| attempt.error.max(self.options.tol().unwrap_or(0.0));
        let order =
            |a: &Attempt, b: &Attempt| shortfall(a).total_cmp(&shortfall(b)).then(a.bytes.cmp(&b.bytes));
        (0..self.attempts.len()).min_by(|&a, &b| order(&self.attempts[a], &self.attempts[b]))
    }

    /// The report on that attempt. `largest` is the array's largest magnitude, unless its marker is known.
    pub fn report(&self, largest: Option<f64>) -> Option<Report> {
        let best = &self.attempts[self.best()?];
        let mut report = Report::exact("tt-svd", Route::Visit);
        report.error = best.error;
        report.ranks = best.ranks.clone();
        report.converged = self.options.allows(best.error);
        if let Some(value) = largest.filter(|&largest| largest >= HUGE) {
            report.doubt(Doubt::PossibleMarker { value });
        }
        Some(report.with_error_kind(Certainty::Exact))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempt(error: f64, bytes: usize, has_idle_points: bool) -> Attempt {
        Attempt { error, bytes, ranks: vec![8], has_idle_points }
    }

    #[test]
    fn a_file_over_the_tolerance_is_stored_again_with_a_tighter_aim() {
        let mut budget = ChunkBudget::new(Options::new().with_tol(1e-3));
        let first = budget.aim();
        assert!(budget.wants_another(attempt(1.1e-3, 90, false)) && budget.aim() < first);
        assert!(!budget.wants_another(attempt(0.7e-3, 100, false)));
        assert_eq!(budget.best(), Some(1));
    }

    #[test]
    fn a_loose_file_gets_one_more_try_and_a_capped_one_none() {
        let mut budget = ChunkBudget::new(Options::new().with_tol(1e-3));
        assert!(budget.wants_another(attempt(0.6e-3, 100, true)));
        assert!(!budget.wants_another(attempt(0.8e-3, 90, true)));
        assert_eq!(budget.best(), Some(1));
        let mut capped = ChunkBudget::new(Options::new().with_tol(1e-3).with_max_rank(8));
        assert!(!capped.wants_another(attempt(0.1, 100, false)));
        assert!(!capped.report(None).unwrap().converged);
    }
}
