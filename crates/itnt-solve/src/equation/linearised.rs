//! The linear equation of a correction. It is solved by GMRES on trains, which need fewer digits the less they count.

use std::cell::Cell;

use tt_core::{Core, ErrorKind, Result, Scalar, Train};

use super::problem::Problem;
use super::state::Scale;
use super::system::{Drive, Parts, System};
use crate::gmres::{Found, Space, gmres};
use crate::green::State;
use crate::numbers::mean_product;

/// The differences that give a term's derivative have no more digits than this.
pub(super) const FINEST_INNER: f64 = 1e-9;
/// No train of GMRES is coarser than this.
const COARSEST_INNER: f64 = 0.1;
/// Trains show an amplification of up to this share of one over their accuracy.
const RESOLVED: f64 = 0.03;
/// The most steps of GMRES for a steady equation. Each keeps a train.
pub(super) const MOST_INNER_STEPS: usize = 150;
/// A correction is halved at most this often.
const HALVINGS: i32 = 6;

/// The accuracy of the trains of GMRES, for a residual of which this `share` is truncation. Finer ones resolve that
/// truncation, whose rank is high, so only a large amplification asks for them.
pub(super) fn inner_accuracy(share: f64, amplification: f64) -> f64 {
    (share / (RESOLVED * amplification).max(1.0)).clamp(FINEST_INNER, COARSEST_INNER)
}

/// A solution may be free to move in one direction: an eigenfunction in its size, and one that no end holds by a
/// constant. One more number is then unknown, and takes up the part of the residual along `test`.
struct Border<T: Scalar> {
    /// How the image changes with that number.
    direction: State<T>,
    test: Train<T>,
}

impl<T: Scalar> Border<T> {
    fn of(system: &System<'_, T>, state: &State<T>) -> Result<Option<Self>> {
        /// The number changes less and less, so its direction needs only a few digits.
        const ACCURACY: f64 = 1e-6;
        Ok(match system.drive {
            Drive::Eigen { .. } => {
                let direction = system.response(&system.weighted(&state.value, ACCURACY)?, ACCURACY, 0.0)?;
                Some(Self { direction, test: state.value.clone() })
            }
            Drive::Steady if system.problem.is_free_by_a_constant() => {
                let test = Train::constant(&state.value.dims(), T::ONE)?;
                Some(Self { direction: system.problem.level(test.clone())?, test })
            }
            _ => None,
        })
    }

    /// The multiple of the direction that a sum of states holds.
    fn share(&self, terms: &[(T, &State<T>)]) -> Result<T> {
        let parts = terms.iter().map(|term| Ok(term.0 * mean_product(&self.test, &term.1.value)?));
        Ok(parts.sum::<Result<T>>()? / mean_product(&self.test, &self.direction.value)?)
    }
}

/// The map from a correction to the part of the residual that it removes.
pub(super) struct Linearised<'a, T: Scalar> {
    pub system: System<'a, T>,
    border: Option<Border<T>>,
    pub scale: Scale,
    /// That of the first train of GMRES, and that of the latest.
    first_accuracy: f64,
    accuracy: Cell<f64>,
}

pub(super) struct Residual<T: Scalar> {
    pub state: State<T>,
    /// What the border took of it.
    pub taken: T,
}

impl<'a, T: Scalar> Linearised<'a, T> {
    pub fn new(system: System<'a, T>, state: &State<T>, scale: Scale, accuracy: f64) -> Result<Self> {
        Ok(Self {
            border: Border::of(&system, state)?,
            system,
            scale,
            first_accuracy: accuracy,
            accuracy: accuracy.into(),
        })
    }

    pub fn set_accuracy(&mut self, accuracy: f64) {
        self.first_accuracy = accuracy;
        self.accuracy.set(accuracy);
    }

    /// A sum of states, less its part along the border.
    fn bordered(&self, terms: &[(T, &State<T>)], accuracy: f64) -> Result<Residual<T>> {
        let mut terms = terms.to_vec();
        let mut taken = T::ZERO;
        if let Some(border) = &self.border {
            taken = border.share(&terms)?;
            terms.push((-taken, &border.direction));
        }
        Ok(Residual { state: self.scale.sum(&terms, accuracy, &self.system.problem.work)?, taken })
    }

    pub fn residual(&self, state: &State<T>, image: &[State<T>], accuracy: f64) -> Result<Residual<T>> {
        let terms: Vec<(T, &State<T>)> =
            [(-T::ONE, state)].into_iter().chain(image.iter().map(|own| (T::ONE, own))).collect();
        self.bordered(&terms, accuracy)
    }

    /// The correction that leaves a `share` of a residual.
    ///
    /// Much of a residual is the last step's truncation, which has a high rank and hardly changes the image. So the
    /// residual is taken as it is, and GMRES only gets the change that it causes.
    pub fn correction(&self, residual: State<T>, share: f64, most_steps: usize) -> Result<Found<State<T>>> {
        let size = self.scale.norm(&residual);
        if self.system.is_exact() {
            return Ok(Found::given(residual, 0.0));
        }
        if share >= 1.0 {
            return Ok(Found::given(self.sum(&[(0.0, &residual)], size)?, size));
        }
        let unit = self.sum(&[(size.recip(), &residual)], 1.0)?;
        let change = self.system.change(&unit, self.scale.value, self.accuracy.get())?;
        let rest = self.bordered(&[(T::ONE, &change)], self.accuracy.get())?.state;
        let left = self.scale.norm(&rest);
        let found = if left <= share {
            Found::given(rest, left)
        } else {
            gmres(self, &rest, share / left, most_steps)?
        };
        let solution = self.sum(&[(1.0, &residual), (size, &found.solution)], size)?;
        Ok(Found { solution, residual: size * found.residual, steps: found.steps + 1, ..found })
    }

    /// The largest of a correction's halves that lowers the residual.
    pub fn damped(
        &self,
        state: &State<T>,
        correction: &State<T>,
        residual: f64,
        accuracy: f64,
    ) -> Result<Option<f64>> {
        /// A step must gain at least this share of what it would on a linear equation.
        const LEAST_GAIN: f64 = 0.1;
        for share in (0..=HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let trial = self.scale.sum(
                &[(T::ONE, state), (share.into(), correction)],
                accuracy,
                &self.system.problem.work,
            )?;
            let image = match self.system.image(&trial, false, accuracy) {
                Err(error) if error.kind() == ErrorKind::Domain => continue,
                other => other?,
            };
            if self.scale.norm(&self.residual(&trial, &image, accuracy)?.state)
                < (1.0 - LEAST_GAIN * share) * residual
            {
                return Ok(Some(share));
            }
        }
        Ok(None)
    }
}

/// The weights are real, as the change of a function such as `abs` is linear over the reals alone.
impl<T: Scalar> Space for Linearised<'_, T> {
    type Number = f64;
    type Vector = State<T>;

    fn apply(&self, vector: &State<T>) -> Result<State<T>> {
        let change = self.system.change(vector, self.scale.value, self.accuracy.get())?;
        Ok(self.bordered(&[(T::ONE, vector), (-T::ONE, &change)], self.accuracy.get())?.state)
    }

    fn inner(&self, a: &State<T>, b: &State<T>) -> Result<f64> {
        self.scale.inner(a, b)
    }

    /// A train counts in the solution by about the residual that is left when it is made, so it may be that much coarser.
    fn relax(&self, left: f64) {
        self.accuracy.set(
            (self.first_accuracy / left).clamp(self.first_accuracy, COARSEST_INNER.max(self.first_accuracy)),
        );
    }

    fn norm(&self, vector: &State<T>) -> Result<f64> {
        Ok(self.scale.norm(vector))
    }

    fn sum(&self, terms: &[(f64, &State<T>)], size: f64) -> Result<State<T>> {
        let terms: Vec<(T, &State<T>)> = terms.iter().map(|term| (term.0.into(), term.1)).collect();
        self.scale.sum(&terms, self.accuracy.get() * size, &self.system.problem.work)
    }
}

/// The most by which a residual near a state is magnified in the error, from the response to a source with no symmetry.
///
/// The iteration's own residuals can miss a direction that the equation hardly holds, such as the place of a front. The
/// figure is infinite if even the finest trains cannot tell it.
pub(super) fn probed_amplification<T: Scalar>(
    problem: &Problem<'_, T>,
    drive: &Drive<T>,
    state: &State<T>,
) -> Result<f64> {
    /// The share of the probe that GMRES may leave. A direction that it holds less of is missed.
    const LEFT: f64 = 3e-3;
    const ACCURACIES: [f64; 3] = [3e-4, 1e-6, FINEST_INNER];
    let scale = Scale::of(&[state], problem.length());
    for accuracy in ACCURACIES {
        let mut system = System::near(problem, drive.clone(), state)?;
        system.differentiate(state, accuracy)?;
        let source = Parts { points: vec![(T::ONE, lopsided(problem)?)], ..system.no_parts() };
        let probe = system.response(&source, accuracy, 0.0)?;
        let linearised = Linearised::new(system, state, scale, accuracy)?;
        let probe = linearised.bordered(&[(scale.norm(&probe).recip().into(), &probe)], accuracy)?.state;
        let found = gmres(&linearised, &probe, LEFT, MOST_INNER_STEPS)?;
        tracing::debug!(accuracy, steps = found.steps, amplification = found.amplification, "probe");
        if found.amplification * accuracy <= RESOLVED {
            return Ok(found.amplification);
        }
    }
    Ok(f64::INFINITY)
}

/// A product of exponentials, with another rate along each axis.
fn lopsided<T: Scalar>(problem: &Problem<'_, T>) -> Result<Train<T>> {
    let grid = &problem.domain.grid;
    let core = |site: &tt_core::Site| {
        let rate = 1.0 + (1.0 + site.axis as f64).recip();
        let share = site.stride as f64 / grid.axes()[site.axis].points() as f64;
        Core::from_fn(1, site.dim, 1, |_, digit, _| (rate * share * digit as f64).exp().into())
    };
    Train::new(grid.sites().iter().map(core).collect::<Result<_>>()?)
}
