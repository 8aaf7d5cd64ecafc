//! The lowest eigenvalues of a Hermitian operator, one after the other. Each vector that is found is lifted out of the
//! way of the next.

use tt_core::linalg::{Matrix, eigenpairs};
use tt_core::{
    Error, ErrorKind, Field, Grid, LinearOperator, Options, Outcome, Result, Scalar, Train, ensure,
};

use super::chain::{Chain, SCOUT_RANK, Task, Weights};
use super::local::Local;
use super::{MOST_SWEEPS, Patience, ROUNDOFF, Swept, check_square, rank_cap, with_padding_apart};

/// The tolerance where none is given.
const DEFAULT_TOL: f64 = 1e-8;
/// The most eigenvalues. Each takes sweeps of its own, against all before it.
const MAX_COUNT: usize = 256;
/// The residual is brought to the tolerance to this power. An eigenvalue's error goes with its square.
const RESIDUAL_POWER: f64 = 0.75;
/// The most steps of Davidson's method on one core. Where they gain too little, a core of up to this many entries is
/// solved whole.
const MOST_STEPS: usize = 30;
const DENSE_SIZE: usize = 1000;
/// One visit to a core need not lower its residual below this share.
const VISIT_GAIN: f64 = 0.03;
/// No sweep aims further below the residual so far than this, which keeps the early ranks low.
const SWEEP_GAIN: f64 = 0.01;
/// The sweeps aim this far below the residual that they need.
const AIM: f64 = 0.5;
/// An operator and its adjoint may differ by this share on a random train.
const HERMITIAN: f64 = 1e-10;
/// Vectors that were found, and padding, are lifted by this many times the operator's gain, beyond the lowest value.
const LIFT: f64 = 8.0;

/// An eigenvalue with its vector.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigenpair<T: Scalar = f64> {
    /// The eigenvalue.
    pub value: f64,
    /// Its vector, of norm 1. It records an estimate of its own error, which is larger than that of the value.
    pub vector: Field<T>,
    /// The norm of `A x - value * x`, computed from the trains with no rounding.
    pub residual: f64,
}

struct Lowest {
    lift: f64,
    value: f64,
    /// The least distance to a second eigenvalue of any core in this sweep.
    gap: f64,
}

impl Lowest {
    fn lifted<T: Scalar>(&self, local: &Local<'_, T>, core: &Matrix<T>, others: &[Matrix<T>]) -> Matrix<T> {
        let mut image = local.apply(core);
        others.iter().for_each(|other| image.add_scaled(other.inner(core) * self.lift, other));
        image
    }

    /// Takes the lowest of some values, and the distance to the next.
    fn learn(&mut self, values: &[f64]) {
        self.value = values[0];
        self.gap = values.get(1).map_or(self.gap, |second| self.gap.min(second - values[0]));
    }

    fn whole<T: Scalar>(&mut self, local: &Local<'_, T>, others: &[Matrix<T>]) -> Option<Matrix<T>> {
        let mut matrix = local.dense();
        for column in others.iter().map(|other| other.clone().with_cols(1)) {
            matrix.add_scaled(self.lift.into(), &tt_core::linalg::gram(column.view()));
        }
        let spectrum = eigenpairs(&matrix)?;
        self.learn(&spectrum.values);
        Some(spectrum.vectors.view().cols(0..1).to_matrix())
    }
}

fn combined<T: Scalar>(vectors: &[Matrix<T>], weights: &Matrix<T>) -> Matrix<T> {
    let mut sum = Matrix::zeros(vectors[0].rows(), vectors[0].cols());
    vectors.iter().enumerate().for_each(|(place, vector)| sum.add_scaled(weights[(place, 0)], vector));
    sum
}

impl<T: Scalar> Task<T> for Lowest {
    fn improve(
        &mut self,
        local: &Local<'_, T>,
        core: Matrix<T>,
        others: &[Matrix<T>],
        allowed: f64,
    ) -> Result<Matrix<T>> {
        /// A new direction that keeps less than this share, once the known ones are taken out, is roundoff.
        const DEPENDENT: f64 = 1e-10;
        let mut basis: Vec<Matrix<T>> = Vec::new();
        let mut images = Vec::new();
        let mut projected = Matrix::zeros(0, 0);
        let diagonal = std::cell::LazyCell::new(|| local.diagonal(&core));
        let mut best = core.clone();
        let mut next = core.clone();
        let mut first = None;
        let mut size = 0.0;
        while basis.len() < MOST_STEPS {
            let before = next.norm();
            for own in basis.iter().chain(&basis) {
                next.add_scaled(-own.inner(&next), own);
            }
            if next.norm() <= DEPENDENT * before {
                break;
            }
            let length = next.norm();
            basis.push(next.scaled(length.recip().into()));
            let last = basis.len() - 1;
            images.push(self.lifted(local, &basis[last], others));
            let column: Vec<T> = basis.iter().map(|own| own.inner(&images[last])).collect();
            projected = Matrix::from_fn(last + 1, last + 1, |i, j| match (i == last, j == last) {
                (_, true) => column[i],
                (true, false) => column[j].conjugate(),
                (false, false) => projected[(i, j)],
            });
            let spectrum = eigenpairs(&projected)
                .ok_or_else(|| Error::new(ErrorKind::Diverged, "the operator overflows"))?;
            self.learn(&spectrum.values);
            best = combined(&basis, &spectrum.vectors);
            next = combined(&images, &spectrum.vectors);
            next.add_scaled((-self.value).into(), &best);
            size = next.norm();
            if size <= allowed.max(VISIT_GAIN * *first.get_or_insert(size)) {
                return Ok(best);
            }
            if let Some(diagonal) = &*diagonal {
                let least = diagonal.entries.data().iter().map(|entry| entry.re()).fold(self.value, f64::min);
                next = diagonal.divided(&next, |entry| (entry.re() - least + size).into());
            }
        }
        let is_slow = size > VISIT_GAIN.sqrt() * first.unwrap_or(0.0) && core.data().len() <= DENSE_SIZE;
        Ok(is_slow
            .then(|| self.whole(local, others))
            .flatten()
            .map_or(best, |column| column.with_cols(core.cols())))
    }

    fn weights(&self, core: &Matrix<T>, others: &[Matrix<T>]) -> Weights<T> {
        Weights {
            shift: self.value.into(),
            others: others.iter().map(|other| other.inner(core) * -self.lift).collect(),
        }
    }
}

/// The `count` lowest eigenvalues of a Hermitian operator and their vectors, by sweeps that adapt the rank.
///
/// The tolerance is for the relative error of a value, and is 1e-8 unless one is given. As with any such sweeps, a
/// vector can settle in a state that is not the lowest, most of all if the operator is nearly diagonal and rugged.
///
/// ```
/// use tt_core::{LinearOperator, Options, linalg::Matrix};
/// let flip = Matrix::new(2, 2, vec![0.0, 1.0, 1.0, 0.0]);
/// let terms: Vec<_> = (0..200).map(|site| (1.0, vec![(site, flip.clone())])).collect();
/// let found = itnt_solve::eigsh(&LinearOperator::from_terms(&[2; 200], &terms)?, 1, &Options::new())?;
/// assert!((found[0].value.value + 200.0).abs() < 1e-6);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn eigsh<T: Scalar>(
    operator: &LinearOperator<T>,
    count: usize,
    options: &Options,
) -> Result<Vec<Outcome<Eigenpair<T>>>> {
    check_square(operator)?;
    let grid = operator.grid().cloned().map_or_else(|| Grid::of_sites(&operator.input_dims()), Ok)?;
    let most = grid.points().value().min(MAX_COUNT as f64);
    ensure!(count >= 1 && count as f64 <= most, "from 1 to {most} eigenvalues can be found, not {count}");
    let probe = Train::random(&grid.dims(), 2, options.seed())?;
    operator.reserve_for(&probe, options)?;
    let image = operator.apply_exactly(&probe)?;
    let skew = image.distance(&operator.adjoint().apply_exactly(&probe)?)?;
    ensure!(
        skew.is_zero() || (skew / image.norm()).value() <= HERMITIAN,
        "the operator is not Hermitian, and eigsh needs one that is"
    );
    let gain = operator.gain(options)?.value();
    ensure!(gain.is_normal(), "the operator is zero, or too large or small for doubles");
    let lift = LIFT * (count as f64).sqrt();
    let scaled = with_padding_apart(operator, &grid, lift * gain, options)?.scaled(gain.recip().into())?;
    let mut found: Vec<Outcome<Eigenpair<T>>> = Vec::new();
    for _ in 0..count {
        let lowest = found.first().map_or(0.0, |own| own.value.value / gain);
        let others: Vec<&Train<T>> = found.iter().map(|own| own.value.vector.train()).collect();
        let task = Lowest { lift: lift + lowest.abs(), value: 0.0, gap: f64::INFINITY };
        let (state, swept) = swept(&scaled, &others, task, options)?;
        let report = swept.report("dmrg", &state.train, options);
        let vector = Field::new(state.train, grid.clone())?.with_error((state.residual / state.gap).min(1.0));
        found.push(Outcome::new(
            Eigenpair { value: gain * state.value, vector, residual: gain * state.residual },
            report,
        ));
    }
    found.sort_by(|a, b| a.value.value.total_cmp(&b.value.value));
    Ok(found)
}

/// A vector of norm 1, and what the operator makes of it.
struct Measured<T: Scalar> {
    train: Train<T>,
    value: f64,
    residual: f64,
    gap: f64,
}

impl<T: Scalar> Measured<T> {
    fn new(operator: &LinearOperator<T>, train: Train<T>, gap: f64) -> Result<Self> {
        let train = train.normalised();
        let image = operator.apply_exactly(&train)?;
        let value = train.dot(&image)?.value().re();
        let residual = Train::sum_of(&[(T::ONE, &image), ((-value).into(), &train)])?.norm().value();
        Ok(Self { train, value, residual, gap: gap.clamp(ROUNDOFF, 1.0) })
    }

    /// What an error of the value is relative to. Near zero it is the distance to the next value.
    fn scale(&self) -> f64 {
        self.value.abs().max(self.gap)
    }
}

/// The lowest vector beside some others, for an operator whose gain is 1.
fn swept<T: Scalar>(
    operator: &LinearOperator<T>,
    others: &[&Train<T>],
    mut task: Lowest,
    options: &Options,
) -> Result<(Measured<T>, Swept)> {
    let tolerance = options.tol().unwrap_or(DEFAULT_TOL);
    let max_rank = rank_cap(operator, 1, options)?;
    let seed = options.seed().wrapping_add(others.len() as u64);
    let start = Train::random(&operator.input_dims(), SCOUT_RANK, seed)?.normalised();
    let mut chain = Chain::new(operator, &start, others, seed)?;
    let mut state = Measured::new(operator, start, 1.0)?;
    let mut patience = Patience::NEW;
    let mut aim = AIM;
    let mut needed = 0.0;
    let mut change = f64::INFINITY;
    let mut sweeps = 0;
    while sweeps < MOST_SWEEPS {
        task.gap = f64::INFINITY;
        chain.sweep(&mut task, f64::max(aim * needed, SWEEP_GAIN * state.residual), max_rank, options)?;
        sweeps += 1;
        let next =
            Measured::new(operator, chain.train()?, if task.gap.is_finite() { task.gap } else { state.gap })?;
        change = (next.value - state.value).abs();
        state = next;
        let allowed = tolerance * state.scale();
        needed = (tolerance.powf(RESIDUAL_POWER) * state.scale())
            .min((allowed * state.gap).sqrt())
            .max(ROUNDOFF * state.value.abs().max(1.0));
        tracing::debug!(
            sweeps,
            value = state.value,
            residual = state.residual,
            needed,
            change,
            rank = state.train.rank(),
            "eigsh"
        );
        if state.residual <= needed && change <= allowed.max(ROUNDOFF) || patience.has_run_out(state.residual)
        {
            break;
        }
        if patience.idle > 0 {
            aim = (aim / 2.0).max(AIM.powi(6));
        }
    }
    let cap = (state.train.rank() >= max_rank).then_some(max_rank);
    let trimming = Options::new()
        .with_max_rank(max_rank)
        .with_tol((AIM * state.residual / (1.0 + state.value.abs())).min(AIM));
    let trimmed = Measured::new(operator, state.train.round(&trimming)?.value, state.gap)?;
    if trimmed.residual <= needed.max(state.residual) || state.train.rank() > max_rank {
        state = trimmed;
    }
    let roundoff = ROUNDOFF * state.value.abs().max(1.0) / state.scale();
    let error = change.max(state.residual.powi(2) / state.gap).min(state.residual) / state.scale();
    Ok((state, Swept { error: error.max(roundoff).min(1.0), roundoff, sweeps, cap }))
}
