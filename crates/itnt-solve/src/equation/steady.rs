//! An equation without time. Where Newton's method is stuck, a made-up time brings the state near a stable solution.

use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{Doubt, ErrorKind, Result, Scalar};

use super::ending::Ended;
use super::goal::{Goal, working_accuracy};
use super::newton::{Ending, Guess, Reached, newton};
use super::problem::Problem;
use super::system::{Drive, System};
use crate::green::State;
use crate::numbers::rms;

/// The accuracy of a made-up step, which only has to lead the right way.
const STEP_ACCURACY: f64 = 1e-4;
/// The most made-up steps, those that fail included.
const MOST_STEPS: usize = 80;
/// The pull is this many times weaker after a step that converged, and stronger after one that did not.
const PULL_FACTOR: f64 = 3.0;
/// A pull this many times the first means that the state runs away.
const RUNAWAY: f64 = 1e4;
/// Newton's method takes over after a step that is this many times longer than the first, and changes the values by less
/// than its inverse.
const SETTLED: f64 = 100.0;
/// A layer that is thinner than this share of its axis hardly counts in the error of the whole grid.
const THIN: f64 = 1e-2;
/// The relative roundoff of a constant, by the time that it is a wave number.
const SHIFT_ROUNDOFF: f64 = 4.0 * f64::EPSILON;

pub(super) fn solve<T: Scalar>(problem: &Problem<'_, T>, tolerance: f64) -> Result<Ended<T>> {
    let guess = problem.guess(working_accuracy(tolerance))?;
    let system = System::near(problem, Drive::Steady, &guess)?;
    system.coefficients.check(false, &problem.statement.names.axes)?;
    let layer = system.coefficients.thinnest_layer(&problem.domain.lines);
    let tolerance_share = if layer < THIN { layer.sqrt() } else { 1.0 };
    let tolerance = (tolerance_share * tolerance).max(tolerance.min(CHAIN_ROUNDOFF));
    let mut reached = newton(problem, Drive::Steady, Guess::blind(guess.clone()), Goal::Checked(tolerance))?;
    if is_lost(&reached) && !problem.is_linear {
        let (settled, steps) = relaxed(&system, guess)?;
        reached.steps += steps;
        if let Some(settled) = settled {
            let again = newton(problem, Drive::Steady, Guess::blind(settled), Goal::Checked(tolerance))?;
            reached = Reached { steps: reached.steps + again.steps, ..again };
        }
    }
    if problem.is_free_by_a_constant() && reached.defect > allowed_defect(problem, tolerance) {
        reached = Reached { ending: Ending::Stuck, error: 1.0, residual: reached.defect.min(1.0), ..reached };
    }
    // The iteration cannot see the roundoff of a constant that the model takes as it is.
    let of_shift = SHIFT_ROUNDOFF * system.model.resonance();
    reached.error += of_shift;
    if of_shift > tolerance.max(CHAIN_ROUNDOFF) {
        reached.ending = Ending::Loose;
    }
    Ok(Ended { tolerance_share, ..ended(problem, reached) })
}

/// Whether the iteration stalled with hardly a digit. One that stalls later only misses its tolerance.
fn is_vague<T: Scalar>(reached: &Reached<T>) -> bool {
    const FOUND: f64 = 1e-3;
    reached.ending == Ending::Stalled && reached.error - reached.shortfall > FOUND
}

/// Whether it ended far from any solution.
fn is_lost<T: Scalar>(reached: &Reached<T>) -> bool {
    /// With a residual below this, the state is a solution that the equation hardly holds.
    const MET: f64 = 1e-6;
    reached.ending == Ending::Stuck || is_vague(reached) && reached.residual > MET
}

pub(super) fn ended<T: Scalar>(problem: &Problem<'_, T>, reached: Reached<T>) -> Ended<T> {
    let doubt = match reached.ending {
        Ending::RankCap => Some(Doubt::RankRunaway { rank: problem.work.max_rank }),
        Ending::Loose => Some(Doubt::NotIsolated),
        _ if is_lost(&reached) => Some(Doubt::NoSolution { residual: reached.residual }),
        _ if is_vague(&reached) => Some(Doubt::NotIsolated),
        _ => problem.unresolved(&reached.state),
    };
    let error = if is_lost(&reached) { 1.0 } else { reached.error.min(1.0) };
    Ended {
        doubts: doubt.into_iter().collect(),
        unseen: reached.unseen,
        ..Ended::new(reached.state.value, error, reached.residual, reached.steps)
    }
}

/// Where no end holds the solution, the source must add up to zero. On a grid it does so only to within a step.
fn allowed_defect<T: Scalar>(problem: &Problem<'_, T>, tolerance: f64) -> f64 {
    /// The Green's operator of a constant is about this many times that of a wave.
    const GAIN: f64 = 100.0;
    let points = problem.domain.lines.iter().map(|line| line.points()).min().unwrap_or(1) as f64;
    GAIN * tolerance.max(points.powf(-1.5))
}

/// The state at which implicit steps of growing length settle, if they do, and the number of steps.
fn relaxed<T: Scalar>(system: &System<'_, T>, mut state: State<T>) -> Result<(Option<State<T>>, usize)> {
    let problem = system.problem;
    let first = system.coefficients.pace(&problem.domain.lines);
    let mut pull = first;
    for step in 1..=MOST_STEPS {
        problem.work.outer.progress("relax", step, 0)?;
        let drive = Drive::Relaxed { pull: pull * system.model.phase, anchor: state.value.clone() };
        let reached = match newton(problem, drive, Guess::blind(state.clone()), Goal::Quick(STEP_ACCURACY)) {
            Err(error) if error.kind() == ErrorKind::Domain => None,
            other => Some(other?).filter(|reached| reached.ending == Ending::Converged),
        };
        let Some(reached) = reached else {
            pull *= PULL_FACTOR * PULL_FACTOR;
            if pull > RUNAWAY * first {
                return Ok((None, step));
            }
            continue;
        };
        let change = (reached.state.value.distance(&state.value)? / state.value.points().sqrt()).value();
        state = reached.state;
        if pull < first / SETTLED && change < rms(&state.value) / SETTLED {
            return Ok((Some(state), step));
        }
        pull /= PULL_FACTOR;
    }
    Ok((None, MOST_STEPS))
}
