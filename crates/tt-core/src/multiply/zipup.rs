//! The paper's zip-up: contract from one end, and cut each bond as it appears.

use super::implicit::{Implicit, Product, oversampled, project};
use super::sampled;
use crate::linalg::{Cut, Matrix, range};
use crate::{Options, Outcome, Result, Scalar, Scaled, Train};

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
    let mut dropped = Scaled::from(0.0);
    let choose = |site: usize, rows: &Matrix<T>, exponent: i64| {
        // Rows that fit go through whole, unless the cap is so loose that the tolerance must keep the rank down.
        if rows.rows <= widened(max_rank).min(bonds[site + 1]).min(2 * input_rank + 16) {
            return None;
        }
        let allowed = (1e-4 * tol * tol / bonds.len() as f64).max(1e-31) * rows.squared_norm();
        let (basis, missed) = range(rows.view(), Cut::new(widened(max_rank), allowed), false);
        dropped = dropped + Scaled::new(missed, 2 * exponent);
        Some(basis)
    };
    let zipped = project(&target, options, choose, drop)?;
    // The product of two right-orthogonal trains shrinks every vector, so the cuts bound the true error.
    let cuts = dropped.sqrt() * Scaled::new(1.0, target.exponent());
    let cuts = if cuts.is_zero() { 0.0 } else { (cuts / zipped.norm()).value() };
    let (train, rounding) = zipped.trimmed(max_rank, 0.8 * tol);
    let mut outcome = sampled::verified("zipup", a, b, train, rounding, options)?;
    outcome.report.error_bound = outcome.report.error_bound.or(Some(cuts + rounding));
    Ok(outcome)
}
