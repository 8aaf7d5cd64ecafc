//! The solution of `A x = b`.

use tt_core::linalg::{Matrix, solved};
use tt_core::{Field, LinearOperator, Options, Outcome, Result, Scalar, Train, ensure};

use super::chain::{Chain, SCOUT_RANK, Task, Weights};
use super::local::{Diagonal, Local};
use super::{MOST_SWEEPS, Patience, ROUNDOFF, Swept, check_square, rank_cap, with_padding_apart};
use crate::gmres::{Space, gmres};

/// A core of up to this many entries is solved by elimination. So is one of up to the second number that GMRES did not solve.
const DENSE_SIZES: [usize; 2] = [400, 2000];
/// The most steps of GMRES on one core.
const MOST_STEPS: usize = 60;
/// One visit to a core need not lower its residual below this share. The other cores are not yet worth more.
const VISIT_GAIN: f64 = 0.03;
/// The sweeps aim this far below the residual that they need, as each core sees only a part of it.
const AIM: f64 = 0.3;
/// No sweep aims further below the residual so far than this, which keeps the early ranks low.
const SWEEP_GAIN: f64 = 1e-3;

/// The solution of a linear system.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solved<T: Scalar = f64> {
    /// The solution.
    pub field: Field<T>,
    /// The norm of `A x - b` over that of `b`, computed from the trains with no rounding.
    pub residual: f64,
}

struct System {
    /// The most by which the inverse of the operator has stretched any residual.
    inverse_gain: f64,
}

/// A local operator after the inverse of its diagonal.
struct Conditioned<'a, T: Scalar> {
    local: &'a Local<'a, T>,
    diagonal: Option<Diagonal<T>>,
}

impl<'a, T: Scalar> Conditioned<'a, T> {
    fn new(local: &'a Local<'a, T>, core: &Matrix<T>) -> Self {
        // Entries on both sides of zero say nothing about the inverse.
        let is_one_sided = |own: &Diagonal<T>| {
            let sum: T = own.entries.data().iter().copied().sum();
            own.entries.data().iter().all(|&entry| (entry * sum.conjugate()).re() > 0.0)
        };
        Self { local, diagonal: local.diagonal(core).filter(is_one_sided) }
    }

    fn divided(&self, core: &Matrix<T>) -> Matrix<T> {
        self.diagonal.as_ref().map_or(core.clone(), |diagonal| diagonal.divided(core, |entry| entry))
    }
}

impl<T: Scalar> Space for Conditioned<'_, T> {
    type Number = T;
    type Vector = Matrix<T>;

    fn apply(&self, vector: &Matrix<T>) -> Result<Matrix<T>> {
        Ok(self.local.apply(&self.divided(vector)))
    }

    fn inner(&self, a: &Matrix<T>, b: &Matrix<T>) -> Result<T> {
        Ok(a.inner(b))
    }

    fn sum(&self, terms: &[(T, &Matrix<T>)], _: f64) -> Result<Matrix<T>> {
        let mut sum = Matrix::zeros(terms[0].1.rows(), terms[0].1.cols());
        terms.iter().for_each(|term| sum.add_scaled(term.0, term.1));
        Ok(sum)
    }
}

impl<T: Scalar> Task<T> for System {
    fn improve(
        &mut self,
        local: &Local<'_, T>,
        mut core: Matrix<T>,
        others: &[Matrix<T>],
        allowed: f64,
    ) -> Result<Matrix<T>> {
        let mut residual = others[0].clone();
        residual.add_scaled(-T::ONE, &local.apply(&core));
        let size = residual.norm();
        if size <= allowed {
            return Ok(core);
        }
        let entries = core.data().len();
        let eliminated = |most: usize| {
            let change = (entries <= most)
                .then(|| solved(&local.dense(), &residual.clone().with_cols(1)))
                .flatten()?;
            Some(change.with_cols(core.cols()))
        };
        let change = match eliminated(DENSE_SIZES[0]) {
            Some(change) => change,
            None => {
                let space = Conditioned::new(local, &core);
                let share = (allowed / size).max(VISIT_GAIN);
                let found = gmres(&space, &residual, share, MOST_STEPS)?;
                let dense =
                    if found.residual > share.sqrt() * size { eliminated(DENSE_SIZES[1]) } else { None };
                dense.unwrap_or_else(|| space.divided(&found.solution))
            }
        };
        self.inverse_gain = self.inverse_gain.max(change.norm() / size);
        core.add_scaled(T::ONE, &change);
        Ok(core)
    }

    fn weights(&self, _: &Matrix<T>, _: &[Matrix<T>]) -> Weights<T> {
        Weights { shift: T::ZERO, others: vec![T::ONE] }
    }
}

/// Solves `operator * x = rhs` by sweeps that adapt the rank.
///
/// The tolerance is for the residual and for the relative error of the solution alike. That error is the residual times
/// an estimate of what the inverse makes of it. Where roundoff alone is above the tolerance, as for a derivative on a
/// fine grid, the report has not converged and says that the operator is ill-conditioned.
///
/// ```
/// use itnt_ops::linear::{Boundary, laplace_operator};
/// use tt_core::{Field, Grid, Layout, Options, Train};
///
/// let grid = Grid::new(&[1023], Layout::Sequential)?;
/// let laplace = laplace_operator(&grid, &[[Boundary::Value(0.0); 2]])?;
/// let load = Field::new(Train::constant(&grid.dims(), -2.0)?, grid)?;
/// let solved = itnt_solve::solve(&laplace, &load, &Options::new().with_tol(1e-8))?.value;
/// assert!((solved.field.value(&[511])? / (512.0 * 512.0) - 1.0).abs() < 1e-8 && solved.residual < 1e-8);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn solve<T: Scalar>(
    operator: &LinearOperator<T>,
    rhs: &Field<T>,
    options: &Options,
) -> Result<Outcome<Solved<T>>> {
    check_square(operator)?;
    let placed = operator
        .argument(
            rhs,
            &Options::new().with_tol(SWEEP_GAIN * options.target_tol()).with_max_memory(options.max_memory()),
        )?
        .value;
    let grid = placed.grid().clone();
    ensure!(operator.input_dims() == grid.dims(), "the operator does not fit the sites of the grid {grid}");
    let gain = operator.gain(options)?.value();
    ensure!(gain.is_normal(), "the operator is zero, or too large or small for doubles");
    let size = placed.train().norm();
    let unit = placed.train().clone().normalised();
    let scaled = with_padding_apart(operator, &grid, gain, options)?.scaled(gain.recip().into())?;
    let mut system = System { inverse_gain: 0.0 };
    let (solution, residual, swept) = match size.is_zero() {
        true => (unit, 0.0, Swept { error: 0.0, roundoff: 0.0, sweeps: 0, cap: None }),
        false => swept(&scaled, &unit, &mut system, options)?,
    };
    let mut report = swept.report("amen", &solution, options);
    let growth = if size.is_zero() { 0.0 } else { (system.inverse_gain / solution.norm().value()).max(1.0) };
    report.total_error = rhs.error().map(|error| report.error + growth * error);
    let field =
        Field::new(solution.scaled((size / gain.into()).cast()), grid)?.with_error(report.total_error);
    Ok(Outcome::new(Solved { field, residual }, report))
}

/// The solution and its residual, for an operator whose gain is 1 and a right side whose norm is 1.
fn swept<T: Scalar>(
    operator: &LinearOperator<T>,
    rhs: &Train<T>,
    system: &mut System,
    options: &Options,
) -> Result<(Train<T>, f64, Swept)> {
    let max_rank = rank_cap(operator, rhs.rank(), options)?;
    let residual_of =
        |train: &Train<T>| Ok::<_, tt_core::Error>(operator.apply_exactly(train)?.distance(rhs)?.value());
    let start = rhs.round(&Options::new().with_max_rank(SCOUT_RANK))?.value;
    let mut chain = Chain::new(operator, &start, &[rhs], options.seed())?;
    let mut best = (start.scaled(T::ZERO), f64::INFINITY);
    let mut patience = Patience::NEW;
    let mut needed = options.target_tol();
    let mut aim = AIM;
    let mut sweeps = 0;
    while sweeps < MOST_SWEEPS {
        chain.sweep(system, (aim * needed).max(SWEEP_GAIN * best.1.min(1.0)), max_rank, options)?;
        sweeps += 1;
        let train = chain.train()?;
        let size = train.norm().value();
        let residual = residual_of(&train)?;
        needed = (options.target_tol() * (size / system.inverse_gain).min(1.0)).max(ROUNDOFF * size);
        tracing::debug!(sweeps, residual, needed, rank = train.rank(), "solve");
        let has_run_out = patience.has_run_out(residual);
        if patience.idle > 0 {
            aim = (aim / 2.0).max(AIM * AIM * AIM);
        }
        if residual < best.1 {
            best = (train, residual);
        }
        if residual <= needed || has_run_out {
            break;
        }
    }
    let (mut train, mut residual) = best;
    let cap = (train.rank() >= max_rank).then_some(max_rank);
    // The scout's directions go, unless the residual needs them.
    let size = train.norm().value().max(f64::MIN_POSITIVE);
    let trimmed = train
        .round(&Options::new().with_max_rank(max_rank).with_tol((AIM * residual / size).min(AIM)))?
        .value;
    let of_trimmed = residual_of(&trimmed)?;
    if of_trimmed <= needed.max(residual) || train.rank() > max_rank {
        train = trimmed;
        residual = of_trimmed;
    }
    let growth = (system.inverse_gain / size).max(1.0);
    let roundoff = ROUNDOFF * size * growth;
    Ok((train, residual, Swept { error: (growth * residual).max(roundoff).min(1.0), roundoff, sweeps, cap }))
}
