//! How wide and how fine the sweeps work.

use super::probe::Foresight;

/// The part of the tolerance that the bonds of one sweep may spend together. The final rounding gets the rest.
const SWEEP_SHARE: f64 = 0.2;
/// The same for the error that the rank cap causes at one bond.
const LOSS_SHARE: f64 = 0.2;
/// No bond is asked for less than this, which is the roundoff of one fit.
const FINEST: f64 = 1e-15;
/// Sweeps that stall are made this many times finer.
const TIGHTENING: f64 = 4.0;
/// Only the final rounding is optimal, so the sweeps keep spare directions.
const SPARE_RANK: Margin = Margin { tenths: 3, more: 4 };
/// Least squares on fewer spare samples than these amplifies what the basis misses.
const SPARE_SAMPLES: Margin = Margin { tenths: 6, more: 10 };

/// What is added to a rank: a part of it, and a few more for a small one.
struct Margin {
    tenths: usize,
    more: usize,
}

impl Margin {
    fn above(&self, rank: usize) -> usize {
        rank + rank * self.tenths / 10 + self.more
    }
}

/// The rank of the sweeps for a final one, unless they are widened.
pub(super) fn usual_rank(max_rank: usize) -> usize {
    SPARE_RANK.above(max_rank)
}

/// How many prefixes to sample for a basis of this rank.
pub(super) fn samples(rank: usize) -> usize {
    SPARE_SAMPLES.above(rank)
}

pub(super) struct Settings {
    pub max_rank: usize,
    /// The rank kept during the sweeps.
    pub working_rank: usize,
    /// The relative error that the tolerance allows at one bond.
    allowed: f64,
    /// The error that the rank cap causes at one bond, as far as that is known.
    loss: f64,
    /// Whether the first sweep gives a result. Otherwise it only seeks samples.
    pub starts_at_once: bool,
    sites: usize,
    /// Whether a round has fallen short.
    pub is_tightened: bool,
}

impl Settings {
    pub fn new(max_rank: usize, tol: f64, sites: usize) -> Self {
        Self {
            max_rank,
            working_rank: usual_rank(max_rank),
            allowed: (SWEEP_SHARE * tol / (sites as f64).sqrt()).max(FINEST),
            loss: 0.0,
            starts_at_once: false,
            sites,
            is_tightened: false,
        }
    }

    /// The relative error allowed at one bond.
    pub fn bond_tol(&self) -> f64 {
        self.allowed.max(LOSS_SHARE * self.loss / (self.sites as f64).sqrt())
    }

    pub fn foresee(&mut self, foresight: Foresight) {
        self.working_rank = self.working_rank.max(foresight.rank);
        self.loss = foresight.loss;
        self.starts_at_once = true;
    }

    /// Hears of what the cap has cost one bond.
    pub fn learn(&mut self, loss: f64) {
        self.loss = loss;
    }

    pub fn tighten(&mut self) {
        self.allowed = (self.allowed / TIGHTENING).max(FINEST);
        self.is_tightened = true;
    }
}
