//! One site's tensor.

use crate::limits::MAX_SITE_DIM;
use crate::linalg::{Matrix, View, product, simd};
use crate::{Result, Scalar, ensure};

/// A tensor of shape (left, site, right), in row-major order.
#[derive(Clone, Debug, PartialEq)]
pub struct Core<T = f64> {
    pub(crate) left: usize,
    pub(crate) dim: usize,
    pub(crate) right: usize,
    pub(crate) data: Vec<T>,
}

impl<T: Scalar> Core<T> {
    /// The core with these entries, which must be finite.
    pub fn new(left: usize, dim: usize, right: usize, data: Vec<T>) -> Result<Self> {
        let size = left.checked_mul(dim).and_then(|size| size.checked_mul(right));
        ensure!(size != Some(0), "a core of shape ({left}, {dim}, {right}) is empty");
        ensure!(dim <= MAX_SITE_DIM, "a site of {dim} values passes the limit of {MAX_SITE_DIM}");
        ensure!(
            size == Some(data.len()),
            "a core of shape ({left}, {dim}, {right}) cannot hold {} values",
            data.len()
        );
        ensure!(simd::all_finite(&data), "a core holds NaN or an infinite value");
        Ok(Self { left, dim, right, data })
    }

    /// The core whose entry at (left, site, right) is given by `entry`.
    pub fn from_fn(
        left: usize,
        dim: usize,
        right: usize,
        mut entry: impl FnMut(usize, usize, usize) -> T,
    ) -> Result<Self> {
        Self::new(
            left,
            dim,
            right,
            Matrix::from_fn(left * dim, right, |i, j| entry(i / dim, i % dim, j)).data,
        )
    }

    pub(crate) fn zeros(left: usize, dim: usize, right: usize) -> Self {
        Self { left, dim, right, data: vec![T::ZERO; left * dim * right] }
    }

    pub(crate) fn from_tall(matrix: Matrix<T>, dim: usize) -> Self {
        Self { left: matrix.rows / dim, dim, right: matrix.cols, data: matrix.data }
    }

    pub(crate) fn from_wide(matrix: Matrix<T>, dim: usize) -> Self {
        Self { left: matrix.rows, dim, right: matrix.cols / dim, data: matrix.data }
    }

    /// The rank of the bond before the site.
    pub fn left(&self) -> usize {
        self.left
    }

    /// The number of values of the site.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The rank of the bond after the site.
    pub fn right(&self) -> usize {
        self.right
    }

    /// The entries in row-major order.
    pub fn data(&self) -> &[T] {
        &self.data
    }

    /// One entry.
    #[inline]
    pub fn get(&self, left: usize, digit: usize, right: usize) -> T {
        self.data[(left * self.dim + digit) * self.right + right]
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, left: usize, digit: usize, right: usize) -> &mut T {
        &mut self.data[(left * self.dim + digit) * self.right + right]
    }

    /// The (left * site) x right unfolding.
    pub fn tall(&self) -> View<'_, T> {
        View::new(&self.data, self.left * self.dim, self.right)
    }

    /// The left x (site * right) unfolding.
    pub fn wide(&self) -> View<'_, T> {
        View::new(&self.data, self.left, self.dim * self.right)
    }

    /// The left x right matrix of one value of the site.
    pub fn slice(&self, digit: usize) -> View<'_, T> {
        self.wide().cols(digit * self.right..(digit + 1) * self.right)
    }

    /// Follows each row with each value of the site: row `i * dim + s` is `rows[i] * slice(s)`.
    pub fn extend(&self, rows: View<'_, T>) -> Matrix<T> {
        product(rows, self.wide()).with_cols(self.right)
    }

    /// The sum of the slices, each times its weight.
    pub(crate) fn weighted(&self, weight: impl Fn(usize) -> T) -> Matrix<T> {
        let mut out = Matrix::zeros(self.left, self.right);
        for (i, row) in self.data.chunks_exact(self.right).enumerate() {
            simd::add_scaled(out.row_mut(i / self.dim), weight(i % self.dim), row);
        }
        out
    }

    /// The core with its bonds swapped.
    pub(crate) fn mirrored(&self) -> Self {
        let mut out = Self::zeros(self.right, self.dim, self.left);
        for digit in 0..self.dim {
            let swapped = self.slice(digit).t().to_matrix();
            for (r, row) in swapped.data.chunks_exact(self.left).enumerate() {
                out.data[(r * self.dim + digit) * self.left..][..self.left].copy_from_slice(row);
            }
        }
        out
    }

    /// The Kronecker product of the slices of two cores, which multiplies trains element by element.
    pub(crate) fn kronecker(&self, other: &Self) -> Self {
        let mut data = Vec::with_capacity(self.data.len() * other.left * other.right);
        for (a, b) in (0..self.left).flat_map(|a| (0..other.left).map(move |b| (a, b))) {
            for digit in 0..self.dim {
                let second = &other.data[(b * self.dim + digit) * other.right..][..other.right];
                (0..self.right).for_each(|r| data.extend(second.iter().map(|&y| self.get(a, digit, r) * y)));
            }
        }
        Self { left: self.left * other.left, dim: self.dim, right: self.right * other.right, data }
    }

    pub(crate) fn map<U: Scalar>(&self, change: impl Fn(T) -> U) -> Core<U> {
        Core {
            left: self.left,
            dim: self.dim,
            right: self.right,
            data: self.data.iter().map(|&x| change(x)).collect(),
        }
    }
}
