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
const MOST_GAIN: f64 = 16.0;
const LEAD: f64 = 0.01;

/// How accurate the first steps are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Approach {
    /// All work at the final accuracy. Coarser ones would leave jumps between the cells of their trains, and the response
    /// to those has a higher rank than the solution.
    Direct,
    /// They grow finer step by step. That pays where states far from the solution have higher ranks still.
    Gradual,
}

/// What an equation has besides its constant part and its source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Terms {
    None,
    Linear,
    Nonlinear,
    /// Some are fluxes, through which the jumps of a coarse state pass unsmoothed.
    WithFlux,
}

impl Approach {
    pub fn of(axes: usize, terms: Terms) -> Self {
        match (axes, terms) {
            (_, Terms::None) => Self::Direct,
            (2, Terms::Nonlinear) | (3.., _) => Self::Gradual,
            _ => Self::Direct,
        }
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
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Plan {
    pub accuracy: f64,
    /// Whether the step checks the last, and so takes care with its terms.
    pub is_check: bool,
}

impl Goal {
    pub fn most_steps(self) -> usize {
        if let Self::Checked(_) = self { 60 } else { 8 }
    }

    /// A time step that needs more steps of GMRES than its share is better cut.
    pub fn most_inner_steps(self) -> usize {
        if let Self::Checked(_) = self { MOST_INNER_STEPS } else { MOST_INNER_STEPS / 5 }
    }

    /// `amplification` is the most by which the error may exceed the residual.
    pub fn plan(self, approach: Approach, last: Option<Step>, amplification: f64) -> Plan {
        let plain = |accuracy| Plan { accuracy, is_check: false };
        match (self, last) {
            (Self::Quick(accuracy), _) => plain(accuracy),
            (Self::Careful(accuracy), _) => Plan { accuracy, is_check: true },
            (Self::Checked(_), None) if approach == Approach::Gradual => plain(FIRST_ACCURACY),
            (Self::Checked(tolerance), None) => plain(working_accuracy(tolerance)),
            (Self::Checked(tolerance), Some(last)) if last.accuracy > working_accuracy(tolerance) => {
                let wanted =
                    (LEAD * last.remaining / amplification).clamp(last.accuracy / MOST_GAIN, last.accuracy);
                let working = working_accuracy(tolerance);
                plain(if wanted < SLACK * working { working } else { wanted })
            }
            (Self::Checked(tolerance), Some(last))
                if last.remaining <= tolerance.max(TRUNCATION * amplification * last.accuracy) =>
            {
                Plan { accuracy: (last.accuracy / CHECK_GAIN).max(FINEST), is_check: true }
            }
            (Self::Checked(_), Some(last)) => plain(last.accuracy),
        }
    }

    /// Whether a check needs no correction, as the error cannot be above the tolerance.
    pub fn is_shown(self, plan: Plan, largest_error: f64) -> bool {
        plan.is_check && matches!(self, Self::Checked(tolerance) if largest_error <= tolerance)
    }

    pub fn is_met(self, plan: Plan, step: Step) -> bool {
        match self {
            Self::Checked(tolerance) => plan.is_check && step.error <= tolerance,
            Self::Quick(accuracy) | Self::Careful(accuracy) => {
                step.remaining <= SLACK * SLACK * accuracy
                    && step.shortfall <= TRUNCATION * accuracy.max(CHAIN_ROUNDOFF)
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
            goal.plan(
                Approach::Direct,
                Some(Step { accuracy: 1e-9, remaining, ..Step::default() }),
                amplification,
            )
        };
        assert_eq!(
            goal.plan(Approach::Direct, None, 1.0),
            Plan { accuracy: 1e-7 / WORKING_GAIN, is_check: false }
        );
        assert_eq!(after(1e-6, 1.0), Plan { accuracy: 1e-9, is_check: false });
        assert_eq!(after(1e-12, 1.0), Plan { accuracy: 1e-9 / CHECK_GAIN, is_check: true });
        assert!(after(1e-6, 1e3).is_check);
    }

    #[test]
    fn a_gradual_approach_follows_the_error_down_and_never_leaps() {
        let plan = |last| Goal::Checked(1e-8).plan(Approach::Gradual, last, 1.0);
        let after = |accuracy, remaining| plan(Some(Step { accuracy, remaining, ..Step::default() }));
        assert_eq!([plan(None), after(1e-3, 1.0)].map(|own| own.accuracy), [1e-3; 2]);
        assert_eq!(after(1e-3, 0.0), Plan { accuracy: 1e-3 / MOST_GAIN, is_check: false });
        assert_eq!(after(1e-9, 0.0), Plan { accuracy: working_accuracy(1e-8), is_check: false });
    }

    #[test]
    fn the_approach_is_gradual_where_that_pays() {
        let terms = [Terms::None, Terms::Linear, Terms::Nonlinear, Terms::WithFlux];
        let is_gradual = |axes| terms.map(|terms| Approach::of(axes, terms) == Approach::Gradual);
        assert_eq!(
            [1, 2, 3].map(is_gradual),
            [[false; 4], [false, false, true, false], [false, true, true, true]]
        );
    }

    #[test]
    fn only_a_check_can_meet_a_checked_goal() {
        let is_met =
            |is_check| Goal::Checked(1e-8).is_met(Plan { accuracy: 1e-10, is_check }, Step::default());
        assert_eq!([false, true].map(is_met), [false, true]);
    }
}
