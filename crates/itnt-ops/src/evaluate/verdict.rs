//! What to do with a checked result. It depends on measurements alone, and computes nothing.

use super::plan::RouteKind;
use tt_core::thresholds::{NEGLIGIBLE, POOR_ERROR};

/// An error within this factor of what the rank cap alone costs cannot be bettered by much.
const NEAR_FLOOR: f64 = 1.5;
/// Above this rank, the iteration takes too long to be a fallback.
const ITERATED_RANK: usize = 64;
/// Each function takes the iteration some hundreds of products, so with more than this many it takes too long too.
const ITERATED_FUNCTIONS: usize = 6;
/// A cross with an error below this has found every feature, and what is left is beyond the iteration's roundoff too.
const ITERATED_ERROR: f64 = 1e-4;
/// A polynomial needs only a few products, so it may be iterated up to this rank.
const POLYNOMIAL_RANK: usize = 128;

/// The figures of a checked result.
#[derive(Clone, Copy, Debug)]
pub(super) struct Measurement {
    pub error: f64,
    /// The error that the result is meant to have: the tolerance, or what the route expected of roundoff.
    pub aim: f64,
    /// The error that the route's final cut alone caused, if it knows that.
    pub cut: Option<f64>,
    pub converged: bool,
    pub rank: usize,
    pub rank_cap: usize,
    pub doubt: Trouble,
    /// The calls of the expression that need more than sums and products.
    pub functions: usize,
    /// Whether the route could do better with more careful steps.
    pub can_refine: bool,
}

/// The kind of doubt that hangs over a result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trouble {
    None,
    /// Sampling may have missed something, or added noise.
    Sampling,
    /// The points look right, but they are too few to show it.
    Support,
    /// The function itself is ambiguous, so that no route can do better.
    Ambiguity,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Accept,
    /// Run the same route again with more careful steps.
    Refine,
    /// Try the route at this place among those that remain.
    Try(usize),
    /// Keep the best result so far, with its doubts.
    GiveUp,
}

impl Measurement {
    fn is_good(&self) -> bool {
        let is_at_floor =
            self.cut.is_some_and(|cut| self.error <= NEAR_FLOOR * cut) && self.rank >= self.rank_cap;
        let meets_aim = self.converged && self.error <= self.aim.max(NEGLIGIBLE);
        // A route that knows no cut has only the cap to blame for what it leaves.
        let is_capped = self.cut.is_none() && self.rank >= self.rank_cap && !self.is_noisy();
        meets_aim || is_at_floor || is_capped
    }

    fn is_noisy(&self) -> bool {
        self.doubt == Trouble::Sampling || self.error > POOR_ERROR
    }

    fn could_gain_from(&self, route: RouteKind) -> bool {
        match route {
            RouteKind::Visit => !self.converged || self.doubt != Trouble::None || self.rank < self.rank_cap,
            RouteKind::Iteration => {
                let is_short = !self.converged && self.rank < self.rank_cap && self.doubt != Trouble::Support;
                let is_quick = self.rank <= ITERATED_RANK && self.functions <= ITERATED_FUNCTIONS;
                let is_noisy_polynomial =
                    self.functions == 0 && self.is_noisy() && self.rank <= POLYNOMIAL_RANK;
                let least = if self.functions == 0 { NEGLIGIBLE } else { ITERATED_ERROR };
                self.error > least && (is_short && is_quick || is_noisy_polynomial)
            }
            _ => self.error > NEGLIGIBLE,
        }
    }

    /// Whether this result should take the place of an `earlier` one.
    pub fn beats(&self, earlier: &Self) -> bool {
        self.error < earlier.error && (self.converged || !earlier.converged)
    }
}

/// The rank cap under which the iteration is a fallback after this result.
pub(super) fn fallback_rank(measurement: &Measurement) -> usize {
    measurement.rank_cap.min(measurement.rank.max(ITERATED_RANK))
}

pub(super) fn verdict(measurement: &Measurement, remaining: &[RouteKind]) -> Verdict {
    if measurement.is_good() {
        return Verdict::Accept;
    }
    if measurement.doubt == Trouble::Ambiguity {
        return Verdict::GiveUp;
    }
    if measurement.can_refine {
        return Verdict::Refine;
    }
    remaining
        .iter()
        .position(|&route| measurement.could_gain_from(route))
        .map_or(Verdict::GiveUp, Verdict::Try)
}

#[cfg(test)]
mod tests {
    use super::RouteKind::*;
    use super::*;

    const GOOD: Measurement = Measurement {
        error: 1e-7,
        aim: 1e-6,
        cut: None,
        converged: true,
        rank: 20,
        rank_cap: 100,
        doubt: Trouble::None,
        functions: 1,
        can_refine: false,
    };
    const SHORT: Measurement = Measurement { error: 1e-2, converged: false, ..GOOD };
    const CAPPED: Measurement = Measurement { rank: 100, ..SHORT };

    #[test]
    fn each_kind_of_result_has_its_verdict() {
        let noisy = Measurement { doubt: Trouble::Sampling, ..CAPPED };
        let unsupported = Measurement { doubt: Trouble::Support, ..SHORT };
        let cases: [(&str, Measurement, &[RouteKind], Verdict); 16] = [
            ("within the tolerance", GOOD, &[Cross], Verdict::Accept),
            ("sampled up to the cap", CAPPED, &[Visit, Iteration], Verdict::Accept),
            ("cut at the cap", Measurement { cut: Some(9e-3), ..CAPPED }, &[Cross], Verdict::Accept),
            ("far above its cut", Measurement { cut: Some(1e-3), ..CAPPED }, &[Cross], Verdict::Try(0)),
            ("terms that cancel", Measurement { can_refine: true, ..SHORT }, &[Cross], Verdict::Refine),
            ("short on a small grid", SHORT, &[Visit, Iteration], Verdict::Try(0)),
            ("short at a low rank", SHORT, &[Iteration], Verdict::Try(0)),
            ("short at a high rank", Measurement { rank: 80, ..SHORT }, &[Iteration], Verdict::GiveUp),
            (
                "short with many functions",
                Measurement { functions: 30, ..SHORT },
                &[Iteration],
                Verdict::GiveUp,
            ),
            ("short, but near", Measurement { error: 6e-6, ..SHORT }, &[Iteration], Verdict::GiveUp),
            ("short with no route left", SHORT, &[], Verdict::GiveUp),
            ("a noisy function", noisy, &[Iteration], Verdict::GiveUp),
            ("a noisy polynomial", Measurement { functions: 0, ..noisy }, &[Iteration], Verdict::Try(0)),
            ("too few points", unsupported, &[Iteration], Verdict::GiveUp),
            ("too few points on a small grid", unsupported, &[Iteration, Visit], Verdict::Try(1)),
            ("ties", Measurement { doubt: Trouble::Ambiguity, ..SHORT }, &[Cross], Verdict::GiveUp),
        ];
        for (name, measurement, remaining, expected) in cases {
            assert_eq!(verdict(&measurement, remaining), expected, "{name}");
        }
    }

    #[test]
    fn a_doubtful_result_does_not_replace_a_sound_one() {
        assert!(GOOD.beats(&SHORT));
        assert!(!Measurement { error: 1e-9, converged: false, ..GOOD }.beats(&GOOD));
    }
}
