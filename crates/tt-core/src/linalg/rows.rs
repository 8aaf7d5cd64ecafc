//! Choosing rows on which least squares in a basis is stable, and solving it there.

use super::backend::Triangle;
use super::{Matrix, gram, pivoted_cholesky, product, product_into, qr, simd};
use crate::Scalar;

/// Rows that span all rows of a matrix, and the others.
pub(crate) struct Spanning {
    pub pivots: Vec<usize>,
    pub others: Vec<usize>,
    /// For each of the others, the sum of its squared multipliers in the elimination. It is small for a row that
    /// few pivots explain.
    pub novelties: Vec<f64>,
}

/// The rows that partial pivoting picks, which span the row space even if the columns are dependent.
pub(crate) fn spanning<T: Scalar>(mut matrix: Matrix<T>, rng: &mut fastrand::Rng) -> Spanning {
    if matrix.rows <= matrix.cols {
        return Spanning { pivots: (0..matrix.rows).collect(), others: Vec::new(), novelties: Vec::new() };
    }
    // A jitter of a few roundoffs keeps every pivot from being exactly zero.
    for x in &mut matrix.data {
        *x = *x * (1.0 + 1e-15 * (rng.f64() - 0.5)) + T::from(1e-100 * rng.f64());
    }
    let (mut pivots, factors) = (T::table().lu)(&matrix);
    let others = pivots.split_off(matrix.cols);
    let novelties = (matrix.cols..matrix.rows).map(|row| simd::squared_norm(factors.row(row))).collect();
    Spanning { pivots, others, novelties }
}

/// About `count` rows of a basis that enclose a large volume: LU pivots, then greedy additions.
///
/// With `C` the other rows in terms of the pivot rows, adding the row of greatest leverage again and again
/// is a pivoted Cholesky factorisation of `I + C C^H`, which runs at the speed of matrix products.
pub(crate) fn well_spread<T: Scalar>(basis: &Matrix<T>, count: usize) -> Vec<usize> {
    let (rows, width) = (basis.rows, basis.cols);
    if rows <= count.max(width) {
        return (0..rows).collect();
    }
    let (order, factors) = (T::table().lu)(basis);
    let mut coefficients = factors.view().rows(width..rows).t().to_matrix();
    (T::table().solve)(factors.view().rows(0..width).t(), Triangle::UnitUpper, &mut coefficients);
    if !simd::all_finite(&coefficients.data) {
        return (0..count.max(width)).collect();
    }
    let mut overlaps = gram(coefficients.view().t());
    (0..rows - width).for_each(|i| overlaps[(i, i)] += T::ONE);
    let extra = pivoted_cholesky(&overlaps, count.saturating_sub(width), 0.0).pivots;
    order[..width].iter().copied().chain(extra.iter().map(|&i| order[width + i])).collect()
}

/// The pseudo-inverse of a tall matrix of full rank: to roundoff if `precise`, and otherwise to about nine digits.
pub(crate) fn pseudo_inverse<T: Scalar>(basis: &Matrix<T>, precise: bool) -> Matrix<T> {
    let overlaps = gram(basis.view().h());
    if let Some(factor) = (T::table().cholesky)(&overlaps)
        && (0..basis.cols).all(|i| factor[(i, i)].abs2() > 1e-5 * overlaps[(i, i)].re())
    {
        let mut inverse = basis.view().h().to_matrix();
        (T::table().solve)(factor.view(), Triangle::Lower, &mut inverse);
        (T::table().solve)(factor.view().h(), Triangle::Upper, &mut inverse);
        if !precise {
            return inverse;
        }
        // The normal equations square the condition number; one Newton-Schulz step wins the digits back.
        let mut defect = Matrix::identity(basis.cols);
        product_into(&mut defect.data, basis.cols, inverse.view(), basis.view(), -T::ONE, true);
        if simd::largest(&defect.data) < 1e-7 {
            let correction = product(defect.view(), inverse.view());
            inverse.data.iter_mut().zip(correction.data).for_each(|(x, y)| *x += y);
            return inverse;
        }
    }
    let (q, mut r) = qr(basis.view());
    for i in (0..r.rows).filter(|&i| overlaps[(i, i)] == T::ZERO) {
        r[(i, i)] = T::ONE;
    }
    let mut inverse = q.view().h().to_matrix();
    (T::table().solve)(r.view(), Triangle::Upper, &mut inverse);
    inverse
}
