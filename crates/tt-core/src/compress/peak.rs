//! Keeping an array's largest value through compression.
//!
//! A cut spreads its error evenly, and so blunts or lifts the peak, from which users take their thresholds.
//! Turning one weak direction of each basis towards the peak's row keeps that value, and costs almost nothing.

use crate::Scalar;
use crate::linalg::{Matrix, Subspace, View, product};

/// The most that a turn may add to the squared error of its cut.
const PRICE: f64 = 0.01;

/// The place of the largest magnitude in an array whose sites are being split off.
pub(super) struct Peak<T> {
    /// Its row, while the array has one row for each prefix.
    pub row: usize,
    /// The rows around it, where a factor stands in for the array.
    pub cell: Option<Matrix<T>>,
}

impl<T: Scalar> Peak<T> {
    /// Turns the row space `kept` of the `unfolding` that splits off a site of `dim` values, and moves past it.
    pub fn keep(&mut self, unfolding: View<'_, T>, dim: usize, kept: &mut Subspace<T>) {
        let cell = self.cell.take().map(|cell| cell.with_cols(unfolding.cols));
        let rows = cell.as_ref().map_or(unfolding, Matrix::view);
        self.row /= dim;
        let row = self.row % rows.rows;
        turn(kept, unfolding, rows.rows(row..row + 1).h().to_matrix());
        self.cell = cell.map(|cell| product(cell.view(), kept.basis.view()));
    }
}

/// Brings `target` into the subspace by the rotation that drops least of the unfolding, as far as [`PRICE`] allows.
fn turn<T: Scalar>(kept: &mut Subspace<T>, unfolding: View<'_, T>, mut target: Matrix<T>) {
    // Below this the cut is near roundoff, and the peak is as good as kept.
    let negligible = 1e-20 * kept.weights[0];
    if kept.dropped <= negligible || kept.weights.iter().any(|&weight| weight <= negligible) {
        return;
    }
    let along = product(kept.basis.view().h(), target.view());
    let inside = product(kept.basis.view(), along.view());
    target.data.iter_mut().zip(inside.data).for_each(|(x, y)| *x -= y);
    let lever = Matrix::from_fn(along.rows, 1, |i, _| along.data[i] * (kept.weights[0] / kept.weights[i]));
    let outside = target.norm();
    let length = lever.norm();
    // A remainder of roundoff is not orthogonal to the basis.
    if length == 0.0 || outside.powi(2) <= 1e-16 * along.squared_norm() {
        return;
    }
    let lever = Matrix::from_fn(lever.rows, 1, |i, _| lever.data[i] * (1.0 / length));
    let reach = product(lever.view().h(), along.view()).data[0].re();
    let old = product(kept.basis.view(), lever.view());
    let held = product(unfolding, old.view()).squared_norm();
    let sine = (outside / outside.hypot(reach)).min((PRICE * kept.dropped / held).sqrt());
    let cosine = (1.0 - sine * sine).sqrt();
    let new = Matrix::from_fn(old.rows, 1, |i, _| old.data[i] * cosine + target.data[i] * (sine / outside));
    kept.dropped += held - product(unfolding, new.view()).squared_norm();
    for (i, (&new, &old)) in new.data.iter().zip(&old.data).enumerate() {
        kept.basis
            .row_mut(i)
            .iter_mut()
            .zip(&lever.data)
            .for_each(|(x, y)| *x += (new - old) * y.conjugate());
    }
}
