//! QR factorisation by blocked Householder reflections, on faer's matrix product.
//!
//! faer's own QR drops a column once it falls below `16 * rows` roundoffs of its norm. Trains rounded to
//! 1e-14 need those columns.

use super::backend::Triangle;
use super::{Matrix, View, gram, product, product_into, simd};
use crate::Scalar;

const PANEL: usize = 16;

/// A block of reflections `I - V T V^H` that acts on the entries from `start` on. `v` holds `V^T`.
struct Block<T> {
    start: usize,
    v: Matrix<T>,
    t: Matrix<T>,
}

impl<T: Scalar> Block<T> {
    /// Applies the block, or its adjoint, to the vectors that are rows `first..` of `vectors`.
    fn apply(&self, vectors: &mut Matrix<T>, first: usize, adjoint: bool) {
        if first >= vectors.rows {
            return;
        }
        let part = vectors.view().rows(first..vectors.rows).cols(self.start..vectors.cols);
        let t = if adjoint { self.t.view().h().t() } else { self.t.view().t() };
        let weights = product(product(part, self.v.view().h()).view(), t);
        let stride = vectors.cols;
        product_into(
            &mut vectors.data[first * stride + self.start..],
            stride,
            weights.view(),
            self.v.view(),
            -T::ONE,
            true,
        );
    }
}

/// Reflects rows `start..end` of `columns` one by one, and returns the block that they make.
fn factor_panel<T: Scalar>(columns: &mut Matrix<T>, start: usize, end: usize) -> Block<T> {
    let (width, length) = (end - start, columns.cols - start);
    let (mut v, mut t) = (Matrix::<T>::zeros(width, length), Matrix::<T>::zeros(width, width));
    simd::wide(
        #[inline(always)]
        || {
            for j in 0..width {
                let column = &mut columns.row_mut(start + j)[start + j..];
                let (head, tail) = (column[0], simd::inner(&column[1..], &column[1..]).re());
                v[(j, j)] = T::ONE;
                if tail < 1e-290 {
                    continue;
                }
                let norm = (head.abs2() + tail).sqrt();
                let phase = if head.abs2() < 1e-290 { T::ONE } else { head * (1.0 / head.modulus()) };
                let (inverse, tau) = (T::ONE / (head + phase * norm), 1.0 + head.modulus() / norm);
                for (slot, &x) in v.row_mut(j)[j + 1..].iter_mut().zip(&column[1..]) {
                    *slot = x * inverse;
                }
                column[0] = -phase * norm;
                let reflector = &v.row(j)[j..];
                for later in start + j + 1..end {
                    let column = &mut columns.row_mut(later)[start + j..];
                    simd::add_scaled(column, simd::inner(reflector, column) * -tau, reflector);
                }
                t[(j, j)] = T::from(tau);
                for l in 0..j {
                    let overlap = simd::inner(&v.row(l)[j..], reflector) * -tau;
                    for i in 0..=l {
                        let term = t[(i, l)] * overlap;
                        t[(i, j)] += term;
                    }
                }
            }
        },
    );
    Block { start, v, t }
}

fn factor<T: Scalar>(a: View<'_, T>) -> (Vec<Block<T>>, Matrix<T>) {
    let mut columns = a.t().to_matrix();
    let size = a.rows.min(a.cols);
    let mut blocks = Vec::new();
    for start in (0..size).step_by(PANEL) {
        let end = size.min(start + PANEL);
        let block = factor_panel(&mut columns, start, end);
        block.apply(&mut columns, end, true);
        blocks.push(block);
    }
    (blocks, Matrix::from_fn(size, a.cols, |i, j| if i <= j { columns[(j, i)] } else { T::ZERO }))
}

/// The thin factors of `a = Q R`. `Q` has orthonormal columns even where `a` is rank-deficient.
pub fn qr<T: Scalar>(a: View<'_, T>) -> (Matrix<T>, Matrix<T>) {
    let (blocks, r) = factor(a);
    let mut columns = Matrix::zeros(r.rows, a.rows);
    (0..r.rows).for_each(|i| columns[(i, i)] = T::ONE);
    blocks.iter().rev().for_each(|block| block.apply(&mut columns, block.start, false));
    (columns.view().t().to_matrix(), r)
}

/// `R` alone. A tall matrix is taken in slabs that fit the cache, on all threads.
pub(crate) fn triangular_factor<T: Scalar>(a: View<'_, T>) -> Matrix<T> {
    if a.rows <= 1024.max(8 * a.cols) {
        return factor(a).1;
    }
    let half = a.rows / 2;
    let (mut top, bottom) =
        rayon::join(|| triangular_factor(a.rows(0..half)), || triangular_factor(a.rows(half..a.rows)));
    top.append(&bottom);
    factor(top.view()).1
}

/// An orthonormal basis of the columns, by Cholesky QR where they are far enough from dependent.
/// Each of its columns combines the given ones up to the same place.
pub fn orthonormal<T: Scalar>(a: View<'_, T>) -> Matrix<T> {
    cholesky_qr(a, 0.9)
}

/// A basis that is orthonormal to a few digits only, at half the cost.
pub(crate) fn nearly_orthonormal<T: Scalar>(a: View<'_, T>) -> Matrix<T> {
    cholesky_qr(a, 1e-4)
}

/// Repeats until a pass starts from columns whose independent share is above `enough`.
fn cholesky_qr<T: Scalar>(a: View<'_, T>, enough: f64) -> Matrix<T> {
    if a.cols < 24 || a.cols > a.rows {
        return qr(a).0;
    }
    let mut rows = a.t().to_matrix();
    for _ in 0..3 {
        let overlaps = gram(rows.view());
        let Some(factor) = (T::table().cholesky)(&overlaps) else { break };
        // The share of each column that is independent of the columns before it.
        let least = (0..a.cols).map(|i| factor[(i, i)].abs2() / overlaps[(i, i)].re()).fold(1.0, f64::min);
        if least < 1e-9 {
            break;
        }
        (T::table().solve)(factor.view(), Triangle::Lower, &mut rows);
        if least > enough {
            return rows.view().t().to_matrix();
        }
    }
    qr(a).0
}
