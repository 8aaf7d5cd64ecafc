//! The paper's zip-up: contract from one end, and cut each bond as it appears.

use super::implicit::{Implicit, Product, oversampled, project};
use super::sampled;
use crate::linalg::{Cut, Matrix, qr, range};
use crate::{Core, Options, Outcome, Result, Scalar, Scaled, Train};

/// The cuts happen in a basis that is not orthogonal, so the sweep keeps twice the rank and rounds afterwards.
pub(super) fn multiply<T: Scalar>(
    a: &Train<T>,
    b: &Train<T>,
    options: &Options,
) -> Result<Outcome<Train<T>>> {
    let target = Product::new(a, b, |train| train.right_orthogonal().into_owned());
    let (widened, input_rank) = (oversampled(2.0, options)?, a.rank().max(b.rank()));
    let max_rank =
        options.admit("the zip-up product", input_rank, |rank| target.bytes(widened(rank), false))?;
    let (bonds, tol) = (target.useful_bonds(usize::MAX), options.target_tol());
    let (dims, whole) = (target.dims(), widened(max_rank).min(2 * input_rank + 16));
    let tail = exact_tail(&dims, &bonds, whole);
    let (mut dropped, mut share) = (Scaled::from(0.0), (1e-4 * tol * tol / bonds.len() as f64).max(1e-31));
    let choose = |site: usize, rows: &Matrix<T>, exponent: i64| {
        // Rows that fit go through whole, unless the cap is so loose that the tolerance must keep the rank down.
        if rows.rows <= whole.min(bonds[site + 1]) {
            return Ok(None);
        }
        let total = rows.squared_norm();
        let (basis, missed) = range(rows.view(), Cut::new(widened(max_rank), share * total), false);
        // Once the cap has forced a loss, later cuts need not resolve what lies far below it.
        share = share.max(1e-3 * missed / total);
        dropped = dropped + Scaled::new(missed, 2 * exponent);
        Ok(Some(basis))
    };
    let target = target.with_joined_tail(tail);
    let zipped = split_last(project(&target, options, choose, drop)?, &dims[tail..]);
    // The product of two right-orthogonal trains shrinks every vector, so the cuts bound the true error.
    let cuts = dropped.sqrt() * Scaled::new(1.0, target.exponent());
    let cuts = if cuts.is_zero() { 0.0 } else { (cuts / zipped.norm()).value() };
    let (train, rounding) = zipped.trimmed(max_rank, 0.8 * tol);
    let mut outcome = sampled::verified("zipup", a, b, train, rounding, options)?;
    outcome.report.error_bound = outcome.report.error_bound.or(Some(cuts + rounding));
    Ok(outcome)
}

/// The first of the last sites whose bonds can keep every suffix. Taking them in one step needs no cut.
fn exact_tail(dims: &[usize], bonds: &[usize], rank: usize) -> usize {
    let (mut site, mut suffixes) = (dims.len() - 1, dims[dims.len() - 1]);
    while site > 0 && suffixes <= rank.min(bonds[site]) {
        site -= 1;
        suffixes *= dims[site];
    }
    site
}

/// Splits the last site of a left-orthogonal train into `dims`, and keeps it left-orthogonal.
fn split_last<T: Scalar>(mut train: Train<T>, dims: &[usize]) -> Train<T> {
    for &dim in &dims[..dims.len() - 1] {
        let last = train.cores.remove(train.sites() - 1);
        let (basis, rest) = qr(Matrix::new(last.left * dim, last.dim / dim, last.data).view());
        train.cores.extend([Core::from_tall(basis, dim), Core::from_wide(rest, last.dim / dim)]);
    }
    train
}
