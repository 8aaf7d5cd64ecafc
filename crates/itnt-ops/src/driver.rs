//! The loop behind the paper's iterations: Newton's, the sign's and Picard's each supply a step.

use tt_core::{Options, Result};

/// When an iteration ends.
#[derive(Clone, Copy, Debug)]
pub struct Stopping {
    tol: f64,
    warm_up: usize,
    patience: usize,
    max_steps: usize,
}

impl Stopping {
    /// Ends at this residual, after 200 steps, or once 2 steps in a row bring no gain.
    pub fn at(tol: f64) -> Self {
        Self { tol, warm_up: 0, patience: 2, max_steps: 200 }
    }

    /// For quadratic convergence: the residual belongs to the old iterate, and the new one has about its square.
    pub(crate) fn quadratic(options: &Options) -> Self {
        Self::at(1e-2 * options.target_tol().sqrt())
    }

    /// Takes at least this many steps, in which the residual need not fall.
    #[must_use]
    pub fn with_warm_up(self, warm_up: usize) -> Self {
        Self { warm_up, max_steps: self.max_steps.max(warm_up + 20), ..self }
    }

    /// Allows this many steps in a row without gain.
    #[must_use]
    pub fn with_patience(self, patience: usize) -> Self {
        Self { patience, ..self }
    }

    /// Takes at most this many steps.
    #[must_use]
    pub fn with_max_steps(self, max_steps: usize) -> Self {
        Self { max_steps, ..self }
    }
}

/// Why an iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The residual reached the tolerance.
    Converged,
    /// The residual stopped falling, as it does at the limit of the rank or of roundoff.
    Stalled,
    /// The steps ran out.
    OutOfSteps,
    /// The residual ran away.
    Diverged,
}

/// The best state of an iteration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Iterated<S> {
    /// The state.
    pub state: S,
    /// Its residual.
    pub residual: f64,
    /// The steps taken.
    pub steps: usize,
    /// Why it ended.
    pub ending: Ending,
}

/// Repeats `step`, which maps a state to the next one and a relative residual.
///
/// ```
/// use itnt_ops::{Ending, Stopping, iterate};
/// let heron = |r: &f64| Ok(((r + 2.0 / r) / 2.0, (r * r - 2.0).abs()));
/// let root = iterate("heron", 1.0, Stopping::at(1e-12), &tt_core::Options::new(), heron)?;
/// assert!(root.ending == Ending::Converged && (root.state - 2f64.sqrt()).abs() < 1e-12);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn iterate<S: Clone>(
    name: &str,
    start: S,
    stopping: Stopping,
    options: &Options,
    mut step: impl FnMut(&S) -> Result<(S, f64)>,
) -> Result<Iterated<S>> {
    let mut best =
        Iterated { state: start.clone(), residual: f64::INFINITY, steps: 0, ending: Ending::OutOfSteps };
    let (mut state, mut idle, mut first) = (start, 0, None);
    while best.steps < stopping.max_steps {
        options.progress(name, best.steps, 0)?;
        let (next, residual) = step(&state)?;
        best.steps += 1;
        tracing::debug!(name, step = best.steps, residual);
        if residual.is_nan() || residual > 100.0 * first.get_or_insert(residual).max(0.1) {
            return Ok(Iterated { ending: Ending::Diverged, ..best });
        }
        let warming = best.steps <= stopping.warm_up;
        idle = if warming || residual < 0.95 * best.residual { 0 } else { idle + 1 };
        if warming && residual <= 1.0 || residual <= best.residual {
            (best.state, best.residual) = (next.clone(), residual);
        }
        if residual <= stopping.tol && best.steps >= stopping.warm_up {
            return Ok(Iterated { ending: Ending::Converged, ..best });
        }
        if idle >= stopping.patience {
            let ending = if residual > 10.0 * best.residual && residual > 1e-2 {
                Ending::Diverged
            } else {
                Ending::Stalled
            };
            return Ok(Iterated { ending, ..best });
        }
        state = next;
    }
    Ok(best)
}
