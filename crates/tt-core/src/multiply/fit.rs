//! Variational products and sums: alternating least squares from a guess.

use super::implicit::{Implicit, Product, Sum, adaptive, project_on};
use super::sampled;
use crate::linalg::{Matrix, product};
use crate::scaled::normalise;
use crate::{Cross, Options, Outcome, Result, Scalar, Scaled, Train, ensure};

/// The product of `a` and `b` that lies nearest to the exact one, found by sweeps from `guess`.
///
/// With a guess close to the product, such as the last step of an iteration, one sweep is enough. The
/// setting `sweeps` (2 by default) gives their number.
pub fn fit_product<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    guess: &Train<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    let sweeps = options.params().get("sweeps")?.unwrap_or(2);
    ensure!((1..=100).contains(&sweeps), "sweeps must be from 1 to 100, not {sweeps}");
    with_sweeps(a, b, guess, sweeps, options)
}

pub(super) fn with_sweeps<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    guess: &Train<T>,
    sweeps: usize,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    a.check_same_sites(b)?;
    a.check_same_sites(guess)?;
    let (train, rounding) =
        fit(&Product::new(a, b, Train::clone), guess, a.rank().max(b.rank()), sweeps, options)?;
    let mut outcome = sampled::verified("fit", a, b, train, rounding, options)?;
    outcome.report.iterations = sweeps;
    Ok(outcome)
}

pub(super) fn multiply<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    fit_product(a, b, if a.rank() >= b.rank() { a } else { b }, options)
}

/// The sum of many terms, at a cost linear in their number.
pub(crate) fn fit_sum<T: Scalar>(terms: &[(T, &Train<T>)], options: &Options) -> Result<Outcome<Train<T>>> {
    let target = Sum(Train::balanced_terms(terms)?.0);
    let largest = target.0.iter().max_by_key(|term| term.rank()).unwrap_or(&target.0[0]);
    let (train, rounding) = fit(&target, largest, largest.rank(), 2, options)?;
    if !options.sampling() {
        return Ok(Outcome::estimated("fit", train, rounding, options));
    }
    let kernel = |inputs: &[&[T]], out: &mut [T]| {
        out.iter_mut()
            .enumerate()
            .for_each(|(i, sum)| *sum = terms.iter().zip(inputs).map(|(term, x)| term.0 * x[i]).sum());
        Ok(())
    };
    let scaled = |values: &[Scaled<T>]| {
        terms.iter().zip(values).fold(T::ZERO.into(), |sum, (term, &x)| sum + x * term.0.into())
    };
    let inputs: Vec<&Train<T>> = terms.iter().map(|term| term.1).collect();
    let report = Cross::new(&inputs, &kernel)?.with_scaled_kernel(&scaled).verify("fit", &train, options)?;
    Ok(Outcome::new(train, report))
}

fn fit<T: Scalar, I: Implicit<T>>(
    target: &I,
    guess: &Train<T>,
    input_rank: usize,
    sweeps: usize,
    options: &Options,
) -> Result<(Train<T>, f64)> {
    let (mirror, mut rng) = (target.mirrored(), fastrand::Rng::with_seed(options.seed()));
    let mirrored_guess = guess.mirrored();
    let guess = mirrored_guess.left_orthogonal();
    adaptive(target, input_rank, 1.25, options, |rank| {
        let start = environments(&mirror, &guess, rank, &mut rng, options)?;
        let (mut train, mut environments) = project_on(target, start, sweeps > 1, options)?;
        for sweep in 1..sweeps {
            (train, environments) = project_on(
                if sweep % 2 == 1 { &mirror } else { target },
                environments,
                sweep + 1 < sweeps,
                options,
            )?;
        }
        Ok(if sweeps.is_multiple_of(2) { train.mirrored() } else { train })
    })
}

/// The contraction of `mirror` with the guess at each bond. Random directions widen the guess to `rank`.
fn environments<T: Scalar>(
    mirror: &impl Implicit<T>,
    guess: &Train<T>,
    rank: usize,
    rng: &mut fastrand::Rng,
    options: &Options,
) -> Result<Vec<Matrix<T>>> {
    let (bonds, mut environments) = (mirror.useful_bonds(rank), vec![Matrix::identity(1)]);
    for (site, core) in guess.cores[..guess.sites() - 1].iter().enumerate() {
        options.progress("multiply", site, guess.sites())?;
        let rows = mirror.extend(site, &environments[site]);
        let size = (12.0 / rows.rows as f64).sqrt();
        let widened = Matrix::from_fn(rows.rows, bonds[site + 1].min(rows.rows), |i, j| {
            match (i / core.dim < core.left, j < core.right) {
                (true, true) => core.data[i * core.right + j],
                (false, true) => T::from(1e-3 * size * (rng.f64() - 0.5)),
                (_, false) => T::from(size * (rng.f64() - 0.5)),
            }
        });
        let mut next = product(widened.view().h(), rows.view());
        normalise(&mut next.data);
        environments.push(next);
    }
    Ok(environments)
}
