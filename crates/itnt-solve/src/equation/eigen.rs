//! The lowest eigenvalue. Davidson's method finds its neighbourhood, and Newton's method the rest.

use tt_core::linalg::{Matrix, eigenpairs, product};
use tt_core::{C64, Doubt, Error, ErrorKind, Result, Scalar, Train};

use super::ending::Ended;
use super::goal::{Goal, working_accuracy};
use super::newton::{Guess, newton};
use super::problem::Problem;
use super::state::Scale;
use super::steady::ended;
use super::system::{Drive, Parts, System};
use crate::green::State;
use crate::numbers::{cast, mean_product, rms};

/// The accuracy of the trains of the search.
const SEARCH_ACCURACY: f64 = 3e-4;
/// That leaves jumps in the function. Each image of it smooths them, and may be this many times as accurate.
const SMOOTHING_GAIN: f64 = 12.0;
/// The search ends once a step moves the function by less than this share, or after so many steps.
const SETTLED: f64 = 1e-2;
const MOST_STEPS: usize = 120;
/// A combination of unit functions with a smaller squared norm than this is mostly their errors.
const DEPENDENT: f64 = 1e-4;
/// The points, drawn by the square of the function, at which its sign is compared.
const SIGN_SAMPLES: usize = 512;

/// One function of the search, with what the equation makes of it.
struct Trial<T: Scalar> {
    state: State<T>,
    terms: Parts<T>,
    weighted: Parts<T>,
}

/// The functions so far, and their energies and overlaps.
struct Search<'a, T: Scalar> {
    /// The equation with the eigenvalue zero.
    system: System<'a, T>,
    /// The sign that makes the mass positive, once it is over the phase.
    sign: f64,
    trials: Vec<Trial<T>>,
    energies: Matrix<T>,
    overlaps: Matrix<T>,
}

fn paired<T: Scalar>(train: &Train<T>, terms: &[(T, Train<T>)]) -> Result<T> {
    terms.iter().map(|(weight, own)| Ok(*weight * mean_product(train, own)?)).sum()
}

impl<T: Scalar> Search<'_, T> {
    fn energy(&self, test: &State<T>, trial: &Trial<T>) -> Result<T> {
        let form = &self.system.problem.statement.form;
        let mut sum = -paired(&test.value, &trial.terms.points)?
            - cast::<_, T>(form.growth) * mean_product(&test.value, &trial.state.value)?;
        for (axis, slope) in test.slopes.iter().enumerate() {
            sum += paired(slope, &trial.terms.fluxes[axis])?;
            sum +=
                cast::<_, T>(form.fluxes[axis].diffusion) * mean_product(slope, &trial.state.slopes[axis])?;
        }
        Ok(sum / cast(self.system.model.phase))
    }

    fn add(&mut self, state: &State<T>, accuracy: f64) -> Result<()> {
        let size = rms(&state.value);
        let state = state.map(|train| Ok(train.clone().scaled(T::from(size.recip()))))?;
        let terms = self.system.terms(&state, false, accuracy)?;
        let weighted = self.system.weighted(&state.value, accuracy)?;
        self.trials.push(Trial { state, terms, weighted });
        let last = self.trials.len() - 1;
        let grown = |old: &Matrix<T>| {
            Matrix::from_fn(last + 1, last + 1, |i, j| if i.max(j) < last { old[(i, j)] } else { T::ZERO })
        };
        let mut energies = grown(&self.energies);
        let mut overlaps = grown(&self.overlaps);
        for (i, j) in (0..=last).map(|i| (i, last)).chain((0..last).map(|j| (last, j))) {
            let test = &self.trials[i].state;
            energies[(i, j)] = self.energy(test, &self.trials[j])?;
            overlaps[(i, j)] = paired(&test.value, &self.trials[j].weighted.points)?
                / cast(self.system.model.phase)
                * self.sign;
        }
        self.energies = energies;
        self.overlaps = overlaps;
        Ok(())
    }

    /// The weights of the combination with the least energy, and its eigenvalue.
    fn lowest(&self) -> Option<(Matrix<T>, T)> {
        let overlaps = eigenpairs(&self.overlaps)?;
        let count = overlaps.values.len();
        let first = overlaps.values.partition_point(|&value| value <= DEPENDENT * overlaps.values[count - 1]);
        let unit = Matrix::from_fn(count, count - first, |i, j| {
            overlaps.vectors[(i, first + j)] * overlaps.values[first + j].sqrt().recip()
        });
        let energies = product(unit.view().h(), product(self.energies.view(), unit.view()).view());
        let lowest = eigenpairs(&energies).filter(|_| first < count)?.vectors.view().cols(0..1).to_matrix();
        let value = lowest.inner(&product(energies.view(), lowest.view())) * self.sign;
        Some((product(unit.view(), lowest.view()), value))
    }
}

pub(super) fn solve<T: Scalar>(problem: &Problem<'_, T>, tolerance: f64) -> Result<Ended<T>> {
    let (state, value, steps) = searched(problem, SEARCH_ACCURACY)?;
    let state = smoothed(problem, state, value, working_accuracy(tolerance))?;
    let reached = newton(problem, Drive::Eigen { value }, Guess::blind(state), Goal::Checked(tolerance))?;
    let Drive::Eigen { value } = reached.drive else { return Err(Error::invalid("the eigenvalue was lost")) };
    let mut ended = ended(problem, reached);
    let function = &mut ended.values[0];
    let samples = function.values(&function.sample(SIGN_SAMPLES, problem.work.outer.seed())?)?;
    if !T::COMPLEX && samples.iter().any(|own| own.re() * samples[0].re() < 0.0) {
        ended.doubts.push(Doubt::NotLowest);
    }
    // The integral of its square is 1, and its sum is positive.
    let volume: f64 = problem.domain.lines.iter().map(|line| line.length()).product();
    let sum = function.sum().mantissa();
    let phase = if sum == T::ZERO { T::ONE } else { sum.conjugate() * sum.modulus().recip() };
    *function = function.clone().scaled(phase * (rms(function) * volume.sqrt()).recip());
    Ok(Ended { eigenvalue: Some(cast(value)), steps: ended.steps + steps, ..ended })
}

fn smoothed<T: Scalar>(
    problem: &Problem<'_, T>,
    state: State<T>,
    value: T,
    accuracy: f64,
) -> Result<State<T>> {
    let mut system = System::near(problem, Drive::Eigen { value }, &state)?;
    system.model = system.coefficients.at_their_largest().model(&problem.domain.lines, None, false, true);
    let finer = |&last: &f64| (last > accuracy).then(|| (last / SMOOTHING_GAIN).max(accuracy));
    let mut accuracies = std::iter::successors(Some(SEARCH_ACCURACY), finer).skip(1);
    accuracies.try_fold(state, |state, accuracy| Ok(system.image(&state, false, accuracy)?.swap_remove(0)))
}

/// A function and a value near the lowest pair, and the steps that they took.
fn searched<T: Scalar>(problem: &Problem<'_, T>, accuracy: f64) -> Result<(State<T>, T, usize)> {
    let work = &problem.work;
    let ones = problem.level(Train::constant(&problem.domain.grid.dims(), T::ONE)?)?;
    let mut system = System::near(problem, Drive::Eigen { value: T::ZERO }, &ones)?;
    system.differentiate(&ones, accuracy)?;
    system.coefficients.check(false, &problem.statement.names.axes)?;
    let mass: C64 = system.coefficients.mass.mean() / system.model.phase;
    let given = problem.initial(accuracy)?.filter(|own| !own.norm().is_zero()).unwrap_or(ones.value);
    // The response to a source has slopes that belong to it, and meets the ends.
    let mut state = system.response(&system.weighted(&given, accuracy)?, accuracy, 0.0)?;
    let mut search = Search {
        system,
        sign: mass.re.signum(),
        trials: Vec::new(),
        energies: Matrix::zeros(0, 0),
        overlaps: Matrix::zeros(0, 0),
    };
    let mut next = state.clone();
    let mut value = T::ZERO;
    for step in 1..=MOST_STEPS {
        work.outer.progress("search", step, 0)?;
        search.add(&next, accuracy)?;
        let indefinite =
            || Error::new(ErrorKind::Invalid, "what multiplies the eigenvalue must keep one sign");
        let weights;
        (weights, value) = search.lowest().ok_or_else(indefinite)?;
        let terms: Vec<(T, &State<T>)> =
            weights.data().iter().copied().zip(search.trials.iter().map(|trial| &trial.state)).collect();
        let unit = Scale::of(&[&search.trials[0].state], problem.length());
        let before = std::mem::replace(&mut state, unit.sum(&terms, accuracy * weights.norm(), work)?);
        let cosine =
            mean_product(&before.value, &state.value)?.modulus() / (rms(&before.value) * rms(&state.value));
        let scale = Scale::of(&[&state], problem.length());
        let image = System::near(problem, Drive::Eigen { value }, &state)?.image(&state, false, accuracy)?;
        next = scale.sum(&[(T::ONE, &image[0]), (-T::ONE, &state)], accuracy, work)?;
        tracing::debug!(step, %value, cosine, residual = scale.norm(&next), "search");
        if step > 1 && 1.0 - cosine * cosine < SETTLED * SETTLED
            || rms(&next.value) < SETTLED * SETTLED.sqrt() * scale.value
        {
            return Ok((state, value, step));
        }
    }
    Ok((state, value, MOST_STEPS))
}
