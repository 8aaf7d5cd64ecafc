//! The cost model: whether a grid is visited point by point, or handled in compressed form.

use crate::limits::MAX_VISITED;

/// Compressing the values of a formula on this many points takes a few milliseconds, as its other routes do.
const FORMULA_POINTS: f64 = (1 << 17) as f64;
/// Visiting this many points takes about ten milliseconds, which is never worth saving.
const SMALL_POINTS: f64 = 1.1e6;
/// The most values that are held at once, to save time alone. They take 270 MB.
pub(crate) const HELD_POINTS: f64 = (1 << 25) as f64;
/// Visiting this many points takes about a second, which an exact answer is worth.
const QUICK_POINTS: f64 = (1 << 27) as f64;

/// Up to this rank, a field is like a formula: its functions have trains of a modest rank too.
const LOW_RANK: usize = 32;
/// Below this rank, a sampled value costs no more than a visited one, as neither is bound by its products.
const PRODUCT_BOUND_RANK: usize = 24;
/// From there on it costs this many. It takes part in a least-squares fit, where a visited one goes through plain
/// matrix products.
const SAMPLE_COST: f64 = 8.0;
/// A cross takes at least this many sweeps.
const LEAST_SWEEPS: f64 = 3.0;
/// A point costs about as much in a check as in a sweep, so a check may visit this many sweeps' worth.
const CHECKED_SWEEPS: f64 = 8.0;
/// Multiply-adds, a second or two, that a check spends on visiting where samples support too little.
const CONFIRMING_WORK: f64 = 6e10;
/// The worth of one call of a function in multiply-adds.
const CALL_WORK: f64 = 200.0;
/// An operator on digits multiplies the rank before it rounds. Past this product, visiting is quicker.
const COSTLY_RANK: usize = 400;
/// Up to this rank, a Fourier transform on the digits is quick on any grid.
const SWEPT_RANK: usize = 16;
/// Above it, one takes as long as visiting this many points for each cube of the rank.
const SWEEP_WORK: f64 = 100.0;

/// What the points of a grid are wanted for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Purpose {
    /// Quantiles and histograms, which no train gives.
    Distribution,
    /// Numbers, or an array that is handed over as it is.
    Answer,
    /// A result that is then compressed.
    Store,
    /// The extrema of a stored field, in place of limits on its cells.
    Extremum,
    /// A function of trains, in place of a cross whose sweeps take this many samples each.
    Function {
        /// The samples of one sweep.
        samples: f64,
        /// Whether all values fit in memory with ease.
        fits: bool,
    },
    /// The same, after the other routes have failed.
    LastResort,
    /// The error of a result, in place of an estimate from fresh points.
    Check,
    /// The same, where only the time counts, beside sweeps that take this many samples each.
    CheckBeside {
        /// The samples of one sweep.
        samples: f64,
    },
    /// The same, where fresh points are too few to show the tolerance.
    Confirmation,
    /// A sum, in place of contracting the cores.
    Contraction {
        /// The multiply-adds of that contraction.
        work: f64,
    },
    /// A filter along an axis, in place of an automaton on its digits.
    Filter {
        /// The states of that automaton.
        states: usize,
    },
    /// A Fourier transform, in place of one sweep over the digits.
    Fourier,
}

/// A grid and what lies on it, as far as the choice to visit it depends on them.
///
/// ```
/// use tt_core::{Purpose, Workload};
///
/// let mut condition = Workload::of_field(1e9, 200);
/// condition.has_jumps = true;
/// assert!(condition.is_visited(Purpose::Answer));
/// assert!(!Workload::of_formula(1e9).is_visited(Purpose::Answer));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// The points of the grid.
    pub points: f64,
    /// The highest rank of the stored inputs. A formula has none.
    pub rank: Option<usize>,
    /// Whether a value jumps with an input, so that the error of a train could change it by a whole step.
    pub has_jumps: bool,
    /// Whether no train can stand in for the points, as where some are missing.
    pub needs_points: bool,
}

impl Workload {
    /// A smooth function of coordinates alone.
    pub fn of_formula(points: f64) -> Self {
        Self { points, rank: None, has_jumps: false, needs_points: false }
    }

    /// A smooth function of stored fields of this rank.
    pub fn of_field(points: f64, rank: usize) -> Self {
        Self { rank: Some(rank), ..Self::of_formula(points) }
    }

    /// Whether every point is visited. A workload that needs its points is visited at any size; what cannot be
    /// afforded is for the caller to refuse.
    pub fn is_visited(&self, purpose: Purpose) -> bool {
        self.needs_points || self.points <= self.most_visited(purpose)
    }

    fn most_visited(&self, purpose: Purpose) -> f64 {
        let rank = self.rank.unwrap_or(1);
        let is_data = rank > LOW_RANK;
        let jumps_with_field = self.has_jumps && self.rank.is_some();
        match purpose {
            Purpose::Distribution => MAX_VISITED,
            Purpose::Answer if is_data || self.has_jumps => MAX_VISITED,
            Purpose::Answer => QUICK_POINTS,
            Purpose::Store | Purpose::Extremum if is_data => QUICK_POINTS,
            Purpose::Store | Purpose::Extremum if jumps_with_field => HELD_POINTS,
            Purpose::Store if self.rank.is_none() => FORMULA_POINTS,
            Purpose::Store | Purpose::Extremum => SMALL_POINTS,
            Purpose::Function { samples, fits } => {
                let is_product_bound = fits && self.points <= HELD_POINTS && rank >= PRODUCT_BOUND_RANK;
                LEAST_SWEEPS * samples * if is_product_bound { SAMPLE_COST } else { 1.0 }
            }
            Purpose::LastResort => HELD_POINTS,
            Purpose::Check => SMALL_POINTS,
            Purpose::CheckBeside { samples } => CHECKED_SWEEPS * samples,
            Purpose::Confirmation => CONFIRMING_WORK / (rank as f64 + CALL_WORK),
            Purpose::Contraction { work } => (work / rank as f64).min(MAX_VISITED),
            Purpose::Filter { states } if states * rank > COSTLY_RANK => MAX_VISITED,
            Purpose::Fourier if rank > SWEPT_RANK => {
                (SWEEP_WORK * (rank as f64).powi(3)).clamp(HELD_POINTS, MAX_VISITED)
            }
            Purpose::Filter { .. } | Purpose::Fourier => 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Purpose::*;
    use super::*;

    #[test]
    fn each_purpose_visits_up_to_its_own_size() {
        let formula = Workload::of_formula(0.0);
        let smooth = Workload::of_field(0.0, 10);
        let data = Workload::of_field(0.0, 100);
        let region = Workload { has_jumps: true, ..formula };
        let condition = Workload { has_jumps: true, ..smooth };
        let bits = |bits: i32| 2f64.powi(bits);
        let cases = [
            (formula, Distribution, bits(32)),
            (formula, Answer, bits(27)),
            (smooth, Answer, bits(27)),
            (region, Answer, bits(32)),
            (data, Answer, bits(32)),
            (formula, Store, bits(17)),
            (region, Store, bits(17)),
            (smooth, Store, 1.1e6),
            (condition, Store, bits(25)),
            (data, Store, bits(27)),
            (smooth, Extremum, 1.1e6),
            (data, Extremum, bits(27)),
            (smooth, Function { samples: 1e6, fits: true }, 3e6),
            (data, Function { samples: 1e6, fits: false }, 3e6),
            (data, Function { samples: 1e6, fits: true }, 2.4e7),
            (data, Function { samples: 1e7, fits: true }, bits(25)),
            (smooth, LastResort, bits(25)),
            (smooth, Check, 1.1e6),
            (smooth, CheckBeside { samples: 1e6 }, 8e6),
            (data, Confirmation, 2e8),
            (data, Contraction { work: 1e8 }, 1e6),
            (data, Filter { states: 12 }, bits(32)),
            (smooth, Filter { states: 12 }, 0.0),
        ];
        for (workload, purpose, most) in cases {
            let is_visited = |points: f64| Workload { points, ..workload }.is_visited(purpose);
            assert!(is_visited(most) && !is_visited(most + 1.0), "{workload:?} {purpose:?}");
        }
        assert!(Workload { points: 1e10, needs_points: true, ..smooth }.is_visited(Store));
    }
}
