//! What a search found and proved.

use std::cmp::Ordering;

use tt_core::{Doubt, Number, Result, ensure};

/// An assignment that keeps every hard constraint.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Candidate {
    /// The value of each variable, in the problem's own order.
    pub assignment: Vec<bool>,
    /// Its objective, from the problem's own terms.
    pub objective: Number,
}

impl Candidate {
    /// An assignment with its objective.
    pub fn new(assignment: Vec<bool>, objective: Number) -> Self {
        Self { assignment, objective }
    }
}

/// The paper's truncation budget. It assumes that the best candidate is the only optimum, so it is reported
/// and proves nothing here.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Budget {
    /// The weighted truncation errors of the squarings. Counting stops once they are far over.
    pub spent: f64,
    /// What they must stay below.
    pub allowed: f64,
    /// The squarings that the paper asks for.
    pub squarings: usize,
}

/// The state of a search. It is both its result and its checkpoint.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// The best assignments, best first. It is empty if none was found that keeps the hard constraints.
    pub candidates: Vec<Candidate>,
    /// The best objective that the trains gave alone, before any local move.
    pub train_objective: Option<Number>,
    /// Whether the first candidate is proven to be optimal.
    pub certified: bool,
    /// Whether it is proven that no assignment keeps the hard constraints.
    pub unsatisfiable: bool,
    /// A proven limit on the best possible objective.
    pub bound: Option<Number>,
    /// The paper's budget, if a certificate was sought and the weights are integers.
    pub budget: Option<Budget>,
    /// Whether a greater objective is better.
    pub maximize: bool,
    /// The objective to come near to, if the search is for a match.
    pub target: Option<f64>,
    /// A hash of the problem, which tells whether two solutions belong together.
    pub fingerprint: u64,
    /// The restarts that are finished.
    pub rounds: usize,
    /// What the user should know.
    pub warnings: Vec<String>,
    /// The same as values.
    pub doubts: Vec<Doubt>,
}

impl Solution {
    pub(crate) fn doubt(&mut self, doubt: Doubt) {
        self.warnings.push(doubt.to_string());
        self.doubts.push(doubt);
    }

    /// Orders two objectives, the better first.
    pub(crate) fn compare(&self, a: Number, b: Number) -> Ordering {
        let order = match self.target {
            Some(target) => (a.to_f64() - target).abs().partial_cmp(&(b.to_f64() - target).abs()),
            None => {
                if self.maximize {
                    b.partial_cmp(&a)
                } else {
                    a.partial_cmp(&b)
                }
            }
        };
        order.unwrap_or(Ordering::Equal)
    }

    /// Adds a candidate, and keeps the best `top`.
    pub(crate) fn insert(&mut self, candidate: Candidate, top: usize) {
        let place = self
            .candidates
            .partition_point(|other| self.compare(other.objective, candidate.objective).is_le());
        let mut ties = self.candidates[..place]
            .iter()
            .rev()
            .take_while(|other| self.compare(other.objective, candidate.objective).is_eq());
        if place < top && !ties.any(|other| other.assignment == candidate.assignment) {
            self.candidates.insert(place, candidate);
            self.candidates.truncate(top);
        }
    }

    pub(crate) fn note_train_objective(&mut self, objective: Number) {
        if self.train_objective.is_none_or(|old| self.compare(objective, old).is_lt()) {
            self.train_objective = Some(objective);
        }
    }

    /// Records a proven bound, and certifies the best candidate if it reaches it.
    pub(crate) fn tighten(&mut self, bound: Option<Number>) {
        if let Some(bound) =
            bound.filter(|&bound| self.bound.is_none_or(|old| self.compare(bound, old).is_gt()))
        {
            self.bound = Some(bound);
        }
        if let Some(best) = self.candidates.first().map(|candidate| candidate.objective) {
            self.certified |= self
                .target
                .map_or(self.bound.is_some_and(|bound| self.compare(best, bound).is_le()), |target| {
                    best.to_f64() == target
                });
            self.bound = if self.certified && self.target.is_none() { Some(best) } else { self.bound };
        }
    }

    /// Takes in an independent run on the same problem, such as one with another seed.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        ensure!(self.fingerprint == other.fingerprint, "the runs are on different problems");
        ensure!(
            (self.maximize, self.target) == (other.maximize, other.target),
            "the runs have different goals"
        );
        let top = self.candidates.len().max(other.candidates.len());
        other.candidates.iter().for_each(|candidate| self.insert(candidate.clone(), top));
        other.train_objective.into_iter().for_each(|objective| self.note_train_objective(objective));
        self.certified = self.certified || other.certified;
        self.unsatisfiable = self.unsatisfiable || other.unsatisfiable;
        self.rounds += other.rounds;
        self.tighten(other.bound);
        Ok(())
    }
}
