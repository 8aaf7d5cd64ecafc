//! How wide and how fine the sweeps work.

/// The part of the tolerance that the bonds of one sweep may spend together. The final rounding gets the rest.
const SWEEP_SHARE: f64 = 0.2;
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

pub(super) struct Settings {
    pub max_rank: usize,
    /// The rank kept during the sweeps.
    pub working_rank: usize,
    /// The relative error allowed at one bond.
    pub bond_tol: f64,
    /// Whether a round has fallen short.
    pub is_tightened: bool,
}

impl Settings {
    pub fn new(max_rank: usize, tol: f64, sites: usize) -> Self {
        let bond_tol = (SWEEP_SHARE * tol / (sites as f64).sqrt()).max(FINEST);
        Self { max_rank, working_rank: SPARE_RANK.above(max_rank), bond_tol, is_tightened: false }
    }

    pub fn widen(&mut self) {
        self.working_rank *= 2;
    }

    pub fn tighten(&mut self) {
        self.bond_tol = (self.bond_tol / TIGHTENING).max(FINEST);
        self.is_tightened = true;
    }

    /// How many prefixes to sample for a basis of this rank.
    pub fn samples(&self, rank: usize) -> usize {
        SPARE_SAMPLES.above(rank)
    }
}
