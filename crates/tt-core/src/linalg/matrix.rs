//! A row-major matrix and borrowed views of it.

use std::ops::{Index, IndexMut, Range};

use super::simd;
use crate::Scalar;

/// A row-major matrix. As with slices, a size or index that does not fit panics.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix<T = f64> {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) data: Vec<T>,
}

/// A borrowed matrix, perhaps strided, transposed or conjugated.
#[derive(Clone, Copy, Debug)]
pub struct View<'a, T = f64> {
    pub(crate) data: &'a [T],
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) stride: usize,
    pub(crate) transposed: bool,
    pub(crate) conjugated: bool,
}

impl<T: Scalar> Matrix<T> {
    /// The matrix with these entries, row after row.
    pub fn new(rows: usize, cols: usize, data: Vec<T>) -> Self {
        assert_eq!(rows * cols, data.len(), "a {rows} x {cols} matrix");
        Self { rows, cols, data }
    }

    /// A matrix of zeros.
    pub fn zeros(rows: usize, cols: usize) -> Self {
        Self::new(rows, cols, vec![T::ZERO; rows * cols])
    }

    /// The identity matrix.
    pub fn identity(size: usize) -> Self {
        let mut out = Self::zeros(size, size);
        (0..size).for_each(|i| out[(i, i)] = T::ONE);
        out
    }

    /// The matrix whose entry in row `i` and column `j` is `entry(i, j)`.
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> T) -> Self {
        let mut data = Vec::with_capacity(rows * cols);
        (0..rows).for_each(|i| data.extend((0..cols).map(|j| entry(i, j))));
        Self::new(rows, cols, data)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The entries, row after row.
    pub fn data(&self) -> &[T] {
        &self.data
    }

    /// The entries, row after row.
    pub fn into_data(self) -> Vec<T> {
        self.data
    }

    /// `sum(conj(self) * other)` over the entries of two matrices of one size.
    pub fn inner(&self, other: &Self) -> T {
        assert_eq!(self.data.len(), other.data.len(), "matrices of one size");
        simd::wide(|| simd::inner(&self.data, &other.data))
    }

    /// Adds a multiple of a matrix of the same size.
    pub fn add_scaled(&mut self, factor: T, other: &Self) {
        assert_eq!(self.data.len(), other.data.len(), "matrices of one size");
        simd::wide(|| simd::add_scaled(&mut self.data, factor, &other.data));
    }

    /// The matrix times a number.
    #[must_use]
    pub fn scaled(mut self, factor: T) -> Self {
        self.data.iter_mut().for_each(|x| *x *= factor);
        self
    }

    /// One row.
    pub fn row(&self, i: usize) -> &[T] {
        &self.data[i * self.cols..(i + 1) * self.cols]
    }

    /// One row, to change.
    pub fn row_mut(&mut self, i: usize) -> &mut [T] {
        &mut self.data[i * self.cols..(i + 1) * self.cols]
    }

    /// The whole matrix as a view.
    pub fn view(&self) -> View<'_, T> {
        View::new(&self.data, self.rows, self.cols)
    }

    /// The same entries in `rows` rows, without a copy.
    #[must_use]
    pub fn with_rows(self, rows: usize) -> Self {
        Self::new(rows, self.data.len() / rows, self.data)
    }

    /// The same entries in `cols` columns, without a copy.
    #[must_use]
    pub fn with_cols(self, cols: usize) -> Self {
        Self::new(self.data.len() / cols, cols, self.data)
    }

    /// A copy of the listed rows.
    #[must_use]
    pub fn select(&self, rows: &[usize]) -> Self {
        let mut data = Vec::with_capacity(rows.len() * self.cols);
        rows.iter().for_each(|&i| data.extend_from_slice(self.row(i)));
        Self::new(rows.len(), self.cols, data)
    }

    /// Appends the rows of `other`.
    pub(crate) fn append(&mut self, other: &Self) {
        assert_eq!(self.cols, other.cols);
        self.data.extend_from_slice(&other.data);
        self.rows += other.rows;
    }

    /// The sum of the squared moduli of the entries.
    pub fn squared_norm(&self) -> f64 {
        simd::squared_norm(&self.data)
    }

    /// The root of [`Matrix::squared_norm`].
    pub fn norm(&self) -> f64 {
        self.squared_norm().sqrt()
    }
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;
    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &T {
        &self.data[i * self.cols + j]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        &mut self.data[i * self.cols + j]
    }
}

impl<'a, T: Scalar> View<'a, T> {
    /// A view of `rows * cols` entries, row after row.
    pub fn new(data: &'a [T], rows: usize, cols: usize) -> Self {
        assert_eq!(rows * cols, data.len(), "a {rows} x {cols} view");
        Self { data, rows, cols, stride: cols, transposed: false, conjugated: false }
    }

    /// The transpose.
    #[must_use]
    pub fn t(self) -> Self {
        Self { rows: self.cols, cols: self.rows, transposed: !self.transposed, ..self }
    }

    /// The conjugate transpose.
    #[must_use]
    pub fn h(self) -> Self {
        Self { conjugated: !self.conjugated, ..self.t() }
    }

    /// A run of rows.
    #[must_use]
    pub fn rows(self, range: Range<usize>) -> Self {
        assert!(range.start <= range.end && range.end <= self.rows);
        let offset = if self.transposed { range.start } else { range.start * self.stride };
        Self { data: &self.data[offset.min(self.data.len())..], rows: range.len(), ..self }
    }

    /// A run of columns.
    #[must_use]
    pub fn cols(self, range: Range<usize>) -> Self {
        self.t().rows(range).t()
    }

    /// An owned copy.
    pub fn to_matrix(self) -> Matrix<T> {
        const TILE: usize = 16;
        let mut out = Matrix::zeros(self.rows, self.cols);
        if self.transposed {
            for top in (0..self.rows).step_by(TILE) {
                let height = TILE.min(self.rows - top);
                for j in 0..self.cols {
                    let source = &self.data[j * self.stride + top..][..height];
                    source.iter().enumerate().for_each(|(i, &x)| out[(top + i, j)] = x);
                }
            }
        } else if self.cols > 0 {
            (0..self.rows)
                .for_each(|i| out.row_mut(i).copy_from_slice(&self.data[i * self.stride..][..self.cols]));
        }
        if self.conjugated && T::COMPLEX {
            out.data.iter_mut().for_each(|x| *x = x.conjugate());
        }
        out
    }
}
