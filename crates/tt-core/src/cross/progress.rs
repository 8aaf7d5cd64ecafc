//! What one round of a cross measured, and what to do next.

use super::tuning::*;
use crate::thresholds::NEGLIGIBLE;

/// The figures of one round. All errors are relative.
#[derive(Clone, Copy, Debug)]
pub(super) struct Round {
    /// The error that the check found.
    pub error: f64,
    /// The error of the best earlier result, on the same points.
    pub before: f64,
    /// Whether the check's estimate rests on many points.
    pub reliable: bool,
    /// What the final rounding dropped.
    pub rounding_error: f64,
    /// What the sweeps left out of their samples.
    pub missed: f64,
    pub at_rank_cap: bool,
    pub tolerance: f64,
    /// Whether the caller gave the tolerance.
    pub tolerance_is_given: bool,
}

/// What follows a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Next {
    Stop,
    /// Sweep again at the widest working rank.
    Widen,
    /// Sweep again with the worst points among the samples.
    Pin,
}

impl Round {
    pub fn gained(&self) -> bool {
        self.error < GAIN * self.before
    }

    /// Against the rank cap, what the rounding drops and the noise of what the sweeps drop is the least error possible.
    fn is_at_floor(&self) -> bool {
        let with_sweeps = self.rounding_error.hypot(NOISE_GAIN * self.missed.min(self.rounding_error));
        let floor = with_sweeps.max(SWEEP_EXCESS * self.rounding_error);
        self.at_rank_cap && self.reliable && self.error <= FLOOR_MARGIN * floor
    }

    fn is_hopeless(&self) -> bool {
        self.at_rank_cap && self.missed > HOPELESS_MISS
    }

    /// On a flat spectrum, what each bond leaves out comes back as sampling noise.
    pub fn is_noisy(&self) -> bool {
        let misses_much = self.missed > NOISY_SHARE * self.rounding_error;
        let rounding_removed_noise = self.rounding_error > NOISE_EXCESS * self.error;
        let short = self.error > self.tolerance.max(NOISE_FLOOR);
        self.at_rank_cap && short && (misses_much || rounding_removed_noise)
    }

    /// Whether the sampling, and not the rounding, keeps the result from the tolerance.
    pub fn falls_short(&self) -> bool {
        self.error > self.tolerance && self.error > SHORTFALL * self.rounding_error
    }

    /// The error that the cuts are known to cause, whatever the check saw.
    pub fn known_error(&self) -> f64 {
        self.rounding_error.max(MISSED_SHARE * self.missed)
    }

    fn patience(&self) -> usize {
        let near_roundoff = self.error < NEGLIGIBLE && !self.tolerance_is_given;
        if self.reliable && (self.at_rank_cap || near_roundoff) { 1 } else { PATIENCE }
    }

    /// `idle` counts the rounds in a row without gain, this one included.
    pub fn next(&self, idle: usize, may_widen: bool) -> Next {
        if may_widen && self.is_noisy() && !self.is_hopeless() {
            return Next::Widen;
        }
        let reached = self.error <= self.tolerance.max(ROUND_FLOOR);
        if reached || self.is_at_floor() || self.is_hopeless() || idle >= self.patience() {
            Next::Stop
        } else {
            Next::Pin
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHORT: Round = Round {
        error: 1e-3,
        before: f64::INFINITY,
        reliable: true,
        rounding_error: 1e-7,
        missed: 0.0,
        at_rank_cap: false,
        tolerance: 1e-6,
        tolerance_is_given: true,
    };
    const CAPPED: Round = Round { at_rank_cap: true, rounding_error: 1e-3, ..SHORT };

    #[test]
    fn each_kind_of_round_has_its_next_step() {
        let cases = [
            ("a missed feature", SHORT, 0, true, Next::Pin),
            ("the tolerance is met", Round { error: 1e-6, ..SHORT }, 0, true, Next::Stop),
            ("two idle rounds", SHORT, 2, true, Next::Pin),
            ("three idle rounds", SHORT, 3, true, Next::Stop),
            ("at the floor", CAPPED, 0, true, Next::Stop),
            ("at the floor by one point", Round { reliable: false, ..CAPPED }, 0, true, Next::Pin),
            ("noisy", Round { missed: 1e-3, error: 3e-3, ..CAPPED }, 0, true, Next::Widen),
            ("noisy and widened", Round { missed: 1e-3, error: 3e-3, ..CAPPED }, 0, false, Next::Pin),
            ("no low rank", Round { missed: 0.9, error: 0.9, ..CAPPED }, 0, true, Next::Stop),
        ];
        for (name, round, idle, may_widen, next) in cases {
            assert_eq!(round.next(idle, may_widen), next, "{name}");
        }
    }
}
