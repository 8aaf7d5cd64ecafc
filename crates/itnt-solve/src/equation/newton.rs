//! Newton's method on the fixed point. Only the residual is computed at full accuracy.

use tt_core::{Result, Scalar};

use super::goal::{Approach, Goal, Plan, Step, TRUNCATION, left_share};
use super::linearised::{FINEST_INNER, Linearised, Residual, inner_accuracy, probed_amplification};
use super::problem::Problem;
use super::state::Scale;
use super::system::{Derivatives, Drive, System};
use crate::green::State;
use crate::numbers::rms;
use crate::work::FINEST;

/// A relative correction above this may overshoot, so it is tried before it is taken.
const BOLD: f64 = 0.01;
/// A relative correction changes the derivatives by about this many times its size.
const CURVATURE: f64 = 3.0;
/// Derivatives that are off by more than this, or than the share that a correction may leave, are taken anew.
const MOST_STALE: f64 = 1e-2;
/// The iteration ends after this many steps in a row that do not halve its error.
const PATIENCE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Converged,
    /// The error stopped falling.
    Stalled,
    /// No part of the correction lowers the residual.
    Stuck,
    /// The residual is small, but the equation hardly holds the solution in place.
    Loose,
    RankCap,
}

/// A state to start from.
pub(super) struct Guess<T: Scalar> {
    pub state: State<T>,
    /// Its likely relative error.
    pub error: f64,
}

impl<T: Scalar> Guess<T> {
    /// One that may have nothing of the solution.
    pub fn blind(state: State<T>) -> Self {
        Self { state, error: 1.0 }
    }
}

pub(super) struct Reached<T: Scalar> {
    pub state: State<T>,
    pub drive: Drive<T>,
    pub ending: Ending,
    /// The relative error of the values.
    pub error: f64,
    /// The part of that error which the terms' own trains have.
    pub shortfall: f64,
    /// A further error, which the checks of those trains could not exclude.
    pub unseen: f64,
    pub residual: f64,
    /// The part of the residual along a free direction that no state can remove, beside the values.
    pub defect: f64,
    pub steps: usize,
}

struct Newton<'a, T: Scalar> {
    problem: &'a Problem<'a, T>,
    goal: Goal,
    approach: Approach,
    reached: Reached<T>,
    last: Option<Step>,
    /// The latest derivatives of the terms, and how far off they are by now.
    derivatives: Derivatives<T>,
    staleness: f64,
    /// The most by which a residual has been magnified in its correction.
    amplification: f64,
    /// Whether the last step was far from the solution.
    is_searching: bool,
}

pub(super) fn newton<T: Scalar>(
    problem: &Problem<'_, T>,
    drive: Drive<T>,
    guess: Guess<T>,
    goal: Goal,
) -> Result<Reached<T>> {
    let reached = Reached {
        state: guess.state,
        drive,
        ending: Ending::Stalled,
        error: guess.error,
        shortfall: 0.0,
        unseen: 0.0,
        residual: 1.0,
        defect: 0.0,
        steps: 0,
    };
    let mut newton = Newton {
        problem,
        goal,
        approach: Approach::of(problem.domain.lines.len(), !problem.terms.is_empty()),
        reached,
        last: None,
        derivatives: Vec::new(),
        staleness: f64::INFINITY,
        amplification: 1.0,
        is_searching: false,
    };
    let ending = newton.run()?;
    Ok(Reached { ending, ..newton.reached })
}

impl<'a, T: Scalar> Newton<'a, T> {
    fn run(&mut self) -> Result<Ending> {
        let problem = self.problem;
        let mut is_probed = problem.terms.is_empty() && !self.is_curved();
        let mut best = f64::INFINITY;
        let mut idle = 0;
        while self.reached.steps < self.goal.most_steps(self.approach) && idle < PATIENCE {
            let plan = match self.last {
                None => self.goal.first(self.approach, self.reached.error),
                Some(last) => self.goal.next(last, self.amplification),
            };
            if let Goal::Checked(tolerance) = self.goal {
                problem.work.outer.progress("newton", self.reached.steps, 0)?;
                if plan.is_check && !std::mem::replace(&mut is_probed, true) {
                    self.amplification = self.amplification.max(probed_amplification(
                        problem,
                        &self.reached.drive,
                        &self.reached.state,
                    )?);
                    if self.amplification * FINEST > tolerance.max(tt_core::thresholds::NEGLIGIBLE) {
                        self.reached.error = self.amplification * plan.accuracy;
                        return Ok(Ending::Loose);
                    }
                    // The earlier errors did not know this amplification.
                    best = f64::INFINITY;
                }
            }
            let Some(step) = self.step(plan)? else { return Ok(Ending::Stuck) };
            if self.goal.is_met(plan, step) {
                return Ok(Ending::Converged);
            }
            if self.reached.state.rank() >= problem.work.max_rank && step.shortfall > 0.0 {
                return Ok(Ending::RankCap);
            }
            // A damped step lowers the residual, though the corrections may grow for a while.
            idle = if self.is_searching || step.error < best / 2.0 { 0 } else { idle + 1 };
            best = if self.is_searching { f64::INFINITY } else { best.min(step.error) };
            self.last = Some(step);
        }
        Ok(Ending::Stalled)
    }

    /// An eigenvalue multiplies the unknown, so even a linear operator's derivatives change.
    fn is_curved(&self) -> bool {
        !self.problem.is_linear || matches!(self.reached.drive, Drive::Eigen { .. })
    }

    /// There is none if no part of the correction helps.
    fn step(&mut self, plan: Plan) -> Result<Option<Step>> {
        let Plan { accuracy, is_check } = plan;
        let problem = self.problem;
        let state = &self.reached.state;
        let mut system = System::near(problem, self.reached.drive.clone(), state)?;
        system.derivatives = std::mem::take(&mut self.derivatives);
        if matches!(system.drive, Drive::Eigen { .. }) && self.last.is_none() {
            system.differentiate(state, accuracy.max(FINEST_INNER))?;
        }
        problem.work.take_shortfall();
        problem.work.take_unseen();
        let image = system.image(state, is_check, accuracy)?;
        let shortfall = problem.work.take_shortfall();
        let unseen = problem.work.take_unseen();
        let scale = Scale::of(&image.iter().chain([state]).collect::<Vec<_>>(), problem.length());
        let mut linearised = Linearised::new(system, state, scale, accuracy)?;
        let Residual { state: residual, taken } = linearised.residual(state, &image, accuracy / 2.0)?;
        if let Drive::Eigen { value } = &mut linearised.system.drive {
            *value -= taken;
        }
        let size = scale.norm(&residual);
        self.reached.residual = size;
        let is_shown = self.goal.is_shown(plan, self.amplification * (size + accuracy) + shortfall);
        let left = if is_shown { 1.0 } else { left_share(size, accuracy, problem.is_linear) };
        let inner = inner_accuracy(accuracy / size, self.amplification);
        linearised.set_accuracy(inner);
        if left < 1.0 && self.staleness > left.min(MOST_STALE) {
            linearised.system.differentiate(state, inner.min(MOST_STALE))?;
            self.staleness = inner.min(MOST_STALE);
        }
        let found = linearised.correction(residual, left, self.goal.most_inner_steps())?;
        let is_bold = scale.norm(&found.solution) > BOLD && !problem.is_linear;
        self.is_searching = is_bold && matches!(self.goal, Goal::Checked(_));
        let share = if self.is_searching {
            linearised.damped(state, &found.solution, size, accuracy)?
        } else {
            Some(1.0)
        };
        let Some(share) = share else { return Ok(None) };
        let cut = self.goal.cut(self.approach, plan, found.steps);
        let next = scale.sum(&[(T::ONE, state), (share.into(), &found.solution)], cut, &problem.work)?;

        if let Goal::Checked(_) = self.goal {
            self.amplification = found.amplification.max(if is_bold { 1.0 } else { self.amplification });
        }
        let own = Scale::of(&[&next], problem.length());
        let magnified = self.amplification * (scale.value / own.value).max(scale.slope / own.slope);
        let correction = own.norm(&found.solution);
        let curved = if self.is_curved() { CURVATURE * correction } else { 0.0 };
        let inexact = if found.steps == 0 { 0.0 } else { self.amplification * (inner + self.staleness) };
        // A step that left far more than expected shows a derivative that is off, and the next will leave as much.
        let is_slow =
            |last: &Step| correction > TRUNCATION * (last.remaining + self.amplification * last.accuracy);
        let slow = self.last.filter(is_slow).map_or(0.0, |last| (correction / last.error).min(1.0));
        let step = Step {
            accuracy,
            error: correction + magnified * (found.residual + accuracy) + (cut - accuracy) + shortfall,
            remaining: magnified * found.residual + correction * (curved + inexact + slow + 1.0 - share),
            shortfall,
            unseen,
        };
        tracing::debug!(
            ?step,
            size,
            inner = found.steps,
            self.amplification,
            share,
            rank = next.rank(),
            "newton"
        );
        self.reached.defect = taken.modulus() / rms(&next.value).max(f64::MIN_POSITIVE);
        self.reached.state = next;
        self.reached.drive = linearised.system.drive.clone();
        self.reached.error = step.error;
        self.reached.shortfall = shortfall;
        self.reached.unseen = unseen;
        self.reached.steps += 1;
        self.derivatives = linearised.system.derivatives;
        self.staleness += curved;
        Ok(Some(step))
    }
}
