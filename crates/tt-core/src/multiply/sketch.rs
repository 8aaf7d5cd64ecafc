//! The randomised product: each bond's basis is the range of the product on random rank-one suffixes.

use super::implicit::{Implicit, Product, adaptive, project_on};
use super::sampled;
use crate::linalg::{Matrix, simd};
use crate::scaled::normalise;
use crate::{Options, Outcome, Result, Scalar, Train};

pub(super) fn multiply<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    let target = Product::new(a, b, Train::clone);
    let (mirror, mut rng) = (target.mirrored(), fastrand::Rng::with_seed(options.seed()));
    let (train, rounding) = adaptive(&target, a.rank().max(b.rank()), 1.5, options, |rank| {
        let environments = environments(&mirror, rank, &mut rng, options)?;
        Ok(project_on(&target, environments, false, options)?.0)
    })?;
    sampled::verified("sketch", a, b, train, rounding, options)
}

/// The contraction of `mirror` with `rank` random rank-one trains, at each bond.
fn environments<T: Scalar>(
    mirror: &Product<T>,
    rank: usize,
    rng: &mut fastrand::Rng,
    options: &Options,
) -> Result<Vec<Matrix<T>>> {
    let (dims, bonds) = (mirror.dims(), mirror.bonds());
    let mut environments = vec![Matrix::identity(1)];
    for (site, &dim) in dims.iter().enumerate().take(dims.len() - 1) {
        options.progress("multiply", site, dims.len())?;
        // A bond with no more prefixes than the rank keeps them all, and needs no sketch.
        if dims[site + 1..].iter().take(64).map(|&dim| dim as f64).product::<f64>() <= rank as f64 {
            environments.push(Matrix::zeros(0, 1));
            continue;
        }
        let rows = mirror.extend(site, &environments[site]);
        if rows.rows <= rank {
            environments.push(rows);
            let last = environments.len() - 1;
            normalise(&mut environments[last].data);
            continue;
        }
        let (mut next, parents) = (Matrix::zeros(rank, bonds[site + 1]), rows.rows / dim);
        for probe in 0..rank {
            for digit in 0..dim {
                // Close to Gaussian.
                let mut draw = || rng.f64() + rng.f64() + rng.f64() - 1.5;
                simd::add_scaled(
                    next.row_mut(probe),
                    T::from_parts(draw(), draw()),
                    rows.row(probe % parents * dim + digit),
                );
            }
            normalise(next.row_mut(probe));
        }
        environments.push(next);
    }
    Ok(environments)
}
