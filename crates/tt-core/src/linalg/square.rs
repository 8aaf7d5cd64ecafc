//! Spectra and solutions of square matrices.

use super::backend::Triangle;
use super::{Matrix, simd};
use crate::Scalar;

/// The spectrum of a Hermitian matrix.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Eigenpairs<T = f64> {
    /// The eigenvalues, from the lowest.
    pub values: Vec<f64>,
    /// Their eigenvectors, as orthonormal columns.
    pub vectors: Matrix<T>,
}

/// The spectrum of the Hermitian part of a square matrix, unless its entries are not finite.
pub fn eigenpairs<T: Scalar>(matrix: &Matrix<T>) -> Option<Eigenpairs<T>> {
    assert_eq!(matrix.rows, matrix.cols, "a square matrix");
    let size = simd::largest(&matrix.data).max(f64::MIN_POSITIVE);
    // The backend lists from the highest, and squares its entries.
    let entry = |i, j| (matrix[(i, j)] + matrix[(j, i)].conjugate()) * (-0.5 / size);
    let negated =
        Some(Matrix::from_fn(matrix.rows, matrix.rows, entry)).filter(|own| simd::all_finite(&own.data))?;
    let (values, vectors) = (T::table().eigen)(&negated)?;
    Some(Eigenpairs { values: values.into_iter().map(|value| -size * value).collect(), vectors })
}

/// The solution of `matrix * x = rhs` by Gaussian elimination, unless the matrix is singular.
pub fn solved<T: Scalar>(matrix: &Matrix<T>, rhs: &Matrix<T>) -> Option<Matrix<T>> {
    assert!(matrix.rows == matrix.cols && matrix.rows == rhs.rows, "a square system");
    let (order, factors) = (T::table().lu)(&matrix.view().t().to_matrix());
    let mut permuted = rhs.clone();
    (T::table().solve)(factors.view().t(), Triangle::Lower, &mut permuted);
    (T::table().solve)(factors.view().t(), Triangle::UnitUpper, &mut permuted);
    let mut solution = Matrix::zeros(rhs.rows, rhs.cols);
    (0..rhs.rows).for_each(|i| solution.row_mut(order[i]).copy_from_slice(permuted.row(i)));
    simd::all_finite(&solution.data).then_some(solution)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::C64;
    use crate::linalg::product;

    #[test]
    fn a_system_that_needs_pivots_is_solved_and_a_singular_one_is_not() {
        let matrix = Matrix::from_fn(5, 5, |i, j| C64::new((i * j % 3) as f64, f64::from(j == (i + 2) % 5)));
        let wanted = Matrix::from_fn(5, 2, |i, j| C64::new(i as f64, j as f64));
        let found = solved(&matrix, &product(matrix.view(), wanted.view())).unwrap();
        assert!(found.data.iter().zip(&wanted.data).all(|(a, b)| (a - b).norm() < 1e-12));
        assert!(solved(&Matrix::<f64>::zeros(2, 2), &Matrix::identity(2)).is_none());
    }

    #[test]
    fn eigenvalues_rise() {
        let values = eigenpairs(&Matrix::new(2, 2, vec![2.0, 1.0, 1.0, 2.0])).unwrap().values;
        assert!((values[0] - 1.0).abs() < 1e-14 && (values[1] - 3.0).abs() < 1e-14);
    }
}
