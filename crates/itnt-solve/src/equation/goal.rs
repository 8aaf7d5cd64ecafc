//! How accurate each step of Newton's method is, and when it ends. All errors are relative.

use tt_core::thresholds::CHAIN_ROUNDOFF;

use super::linearised::MOST_INNER_STEPS;
use crate::work::FINEST;

/// No residual is computed more coarsely than this.
const COARSEST: f64 = 1e-5;
/// Each check of a solution is this many times as accurate as the step before, so that it shows that step's truncation.
const CHECK_GAIN: f64 = 4.0;
/// The steps before a check are this many times as accurate as the tolerance.
const WORKING_GAIN: f64 = 20.0;
/// The first check is then this many times as accurate.
pub(super) const FIRST_CHECK_GAIN: f64 = WORKING_GAIN * CHECK_GAIN;
/// An error of up to this many times the accuracy is the truncation of all parts of a step together.
pub(super) const TRUNCATION: f64 = 10.0;
/// A correction may leave at most this share of a residual that lies far above the truncation.
const MOST_LEFT: f64 = 0.05;
/// On a nonlinear equation it may leave this share of the square of the residual.
const CURVED_SHARE: f64 = 0.1;
/// It may always leave this many times the truncation.
const SLACK: f64 = 2.0;

/// A gradual approach starts at this accuracy. Each later step is at most so many times finer than the last, and no finer
/// than this share of the error that is left.
const FIRST_ACCURACY: f64 = 1e-3;
const MOST_GAIN: f64 = 8.0;
const LEAD: f64 = 0.01;
/// Its states are cut at least this many times more coarsely than they were computed.
const LEAST_CUT: f64 = 3.0;
/// On the way to the working accuracy, each step of GMRES adds this much to that factor, up to the most.
const CUT_PER_INNER_STEP: f64 = 2.0;
const MOST_CUT: f64 = 20.0;

/// How accurate the first steps are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Approach {
    /// All work at the final accuracy.
    Direct,
    /// They grow finer step by step. On several axes, states far from the solution have a far higher rank than it has.
    Gradual,
}

impl Approach {
    /// An equation with no terms but its constant part and its source takes one step.
    pub fn of(axes: usize, has_terms: bool) -> Self {
        if axes > 1 && has_terms { Self::Gradual } else { Self::Direct }
    }
}

/// How far to go.
#[derive(Clone, Copy, Debug)]
pub(super) enum Goal {
    /// Until a more accurate step shows the error to be within this.
    Checked(f64),
    /// Until the error is likely within this, from a good guess and in a few steps. The caller checks the result.
    Quick(f64),
    /// The same, with terms that are computed as for a check.
    Careful(f64),
}

/// What one step has shown.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Step {
    pub accuracy: f64,
    /// The error before the step, which bounds that after it.
    pub error: f64,
    /// The likely error after the step, truncation aside.
    pub remaining: f64,
    /// The largest error of any part of its residual that missed the accuracy.
    pub shortfall: f64,
    /// The error that the checks of those parts cannot exclude. It is not in the others, and no step can lower it.
    pub unseen: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Plan {
    pub accuracy: f64,
    /// Whether the step checks the last, and so takes care with its terms.
    pub is_check: bool,
}

impl Goal {
    /// The steps that it takes to reach the working accuracy at all.
    fn most_refinements(self, approach: Approach) -> usize {
        (self.first(approach, 1.0).accuracy / self.working_accuracy()).log(MOST_GAIN).ceil() as usize
    }

    pub fn most_steps(self, approach: Approach) -> usize {
        if let Self::Checked(_) = self { 60 } else { 8 + self.most_refinements(approach) }
    }

    /// A time step that needs more steps of GMRES than its share is better cut.
    pub fn most_inner_steps(self) -> usize {
        if let Self::Checked(_) = self { MOST_INNER_STEPS } else { MOST_INNER_STEPS / 5 }
    }

    /// The accuracy of its steps near the solution, checks aside.
    pub fn working_accuracy(self) -> f64 {
        match self {
            Self::Checked(tolerance) => working_accuracy(tolerance),
            Self::Quick(accuracy) | Self::Careful(accuracy) => accuracy,
        }
    }

    /// The first step, from a guess that is off by about `error`.
    pub fn first(self, approach: Approach, error: f64) -> Plan {
        match approach {
            Approach::Direct => self.at(0.0),
            Approach::Gradual => self.at((LEAD * error).min(FIRST_ACCURACY)),
        }
    }

    /// The step after `last`. `amplification` is the most by which the error may exceed the residual.
    pub fn next(self, last: Step, amplification: f64) -> Plan {
        match self {
            _ if last.accuracy > self.working_accuracy() => self
                .at((LEAD * last.remaining / amplification).clamp(last.accuracy / MOST_GAIN, last.accuracy)),
            Self::Checked(tolerance) => {
                let is_check = last.remaining <= tolerance.max(TRUNCATION * amplification * last.accuracy);
                let gain = if is_check { CHECK_GAIN } else { 1.0 };
                Plan { accuracy: (last.accuracy / gain).max(FINEST), is_check }
            }
            _ => self.at(0.0),
        }
    }

    /// A step at an accuracy, or at the working one if that is coarser or nearly the same.
    fn at(self, accuracy: f64) -> Plan {
        if accuracy < SLACK * self.working_accuracy() {
            Plan { accuracy: self.working_accuracy(), is_check: matches!(self, Self::Careful(_)) }
        } else {
            Plan { accuracy, is_check: false }
        }
    }

    /// The error that rounding may add to the state after a step, whose GMRES took `inner_steps`.
    ///
    /// What a correction gets wrong has a high rank. If it stayed in the state, the next step would resolve it more finely,
    /// and the rank would grow from step to step.
    pub fn cut(self, approach: Approach, plan: Plan, inner_steps: usize) -> f64 {
        let factor = match approach {
            Approach::Direct => 1.0,
            Approach::Gradual if plan.accuracy <= self.working_accuracy() => LEAST_CUT,
            Approach::Gradual => (CUT_PER_INNER_STEP * inner_steps as f64).clamp(LEAST_CUT, MOST_CUT),
        };
        factor * plan.accuracy
    }

    /// Whether a check needs no correction, as the error cannot be above the tolerance.
    pub fn is_shown(self, plan: Plan, largest_error: f64) -> bool {
        plan.is_check && matches!(self, Self::Checked(tolerance) if largest_error <= tolerance)
    }

    pub fn is_met(self, plan: Plan, step: Step) -> bool {
        match self {
            Self::Checked(tolerance) => plan.is_check && step.error <= tolerance.max(step.unseen),
            Self::Quick(accuracy) | Self::Careful(accuracy) => {
                plan.accuracy <= accuracy
                    && step.remaining <= SLACK * SLACK * accuracy
                    && step.shortfall <= step.unseen.max(TRUNCATION * accuracy.max(CHAIN_ROUNDOFF))
            }
        }
    }
}

/// The accuracy of all work towards a tolerance, but for its checks.
pub(super) fn working_accuracy(tolerance: f64) -> f64 {
    (tolerance / WORKING_GAIN).clamp(FINEST, COARSEST)
}

/// The share of a residual that its correction may leave: what truncation or the curvature would leave anyway.
pub(super) fn left_share(residual: f64, accuracy: f64, is_linear: bool) -> f64 {
    let curved = if is_linear { 0.0 } else { CURVED_SHARE * residual };
    (SLACK * accuracy / residual).max(curved.min(MOST_LEFT)).min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_check_is_finer_than_the_last_step_and_waits_until_little_remains() {
        let goal = Goal::Checked(1e-7);
        let after = |remaining, amplification| {
            goal.next(Step { accuracy: 1e-9, remaining, ..Step::default() }, amplification)
        };
        assert_eq!(
            goal.first(Approach::Direct, 1.0),
            Plan { accuracy: 1e-7 / WORKING_GAIN, is_check: false }
        );
        assert_eq!(after(1e-6, 1.0), Plan { accuracy: 1e-9, is_check: false });
        assert_eq!(after(1e-12, 1.0), Plan { accuracy: 1e-9 / CHECK_GAIN, is_check: true });
        assert!(after(1e-6, 1e3).is_check);
    }

    #[test]
    fn a_gradual_approach_follows_the_error_down_and_never_leaps() {
        let goal = Goal::Checked(1e-8);
        let after = |accuracy, remaining| goal.next(Step { accuracy, remaining, ..Step::default() }, 1.0);
        assert_eq!([goal.first(Approach::Gradual, 1.0), after(1e-3, 1.0)].map(|own| own.accuracy), [1e-3; 2]);
        assert_eq!(after(1e-3, 0.0), Plan { accuracy: 1e-3 / MOST_GAIN, is_check: false });
        assert_eq!(after(1e-9, 0.0), Plan { accuracy: working_accuracy(1e-8), is_check: false });
    }

    #[test]
    fn the_approach_is_gradual_with_terms_on_several_axes() {
        let is_gradual =
            |axes| [false, true].map(|has_terms| Approach::of(axes, has_terms) == Approach::Gradual);
        assert_eq!([1, 2, 3].map(is_gradual), [[false, false], [false, true], [false, true]]);
    }

    #[test]
    fn a_time_step_takes_care_and_ends_at_its_own_accuracy_alone() {
        let goal = Goal::Careful(1e-8);
        let [far, near] = [1.0, 1e-7].map(|error| goal.first(Approach::Gradual, error));
        assert_eq!([far.is_check, near.is_check], [false, true]);
        assert_eq!([far, near].map(|plan| goal.is_met(plan, Step::default())), [false, true]);
    }

    #[test]
    fn an_error_that_no_step_can_lower_does_not_keep_the_iteration_going() {
        let check = Plan { accuracy: 1e-9, is_check: true };
        let step = Step { error: 5e-7, shortfall: 4e-7, unseen: 1e-6, ..Step::default() };
        for goal in [Goal::Checked(1e-7), Goal::Careful(1e-9)] {
            assert!(goal.is_met(check, step));
            assert!(!goal.is_met(check, Step { unseen: 0.0, ..step }));
        }
    }

    #[test]
    fn a_long_correction_is_cut_more_coarsely_until_the_last_steps() {
        let cut = |approach, accuracy, steps| {
            Goal::Quick(0.125).cut(approach, Plan { accuracy, is_check: false }, steps) / accuracy
        };
        assert_eq!([0, 4, 100].map(|steps| cut(Approach::Gradual, 0.5, steps)), [LEAST_CUT, 8.0, MOST_CUT]);
        assert_eq!([cut(Approach::Gradual, 0.125, 100), cut(Approach::Direct, 0.5, 100)], [LEAST_CUT, 1.0]);
    }

    #[test]
    fn only_a_check_can_meet_a_checked_goal() {
        let is_met =
            |is_check| Goal::Checked(1e-8).is_met(Plan { accuracy: 1e-10, is_check }, Step::default());
        assert_eq!([false, true].map(is_met), [false, true]);
    }
}
