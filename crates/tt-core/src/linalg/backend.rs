//! Every call into faer.
//!
//! The calls sit in one static table a number type, so faer is compiled here once and not again in each
//! crate that instantiates a generic train algorithm. All but large spectra and solves run on one thread: at the
//! sizes of a sweep faer's own threading loses, so callers split the work more coarsely.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::lu::partial_pivoting::factor as lu;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::{evd, matmul, svd, triangular_solve};
use faer::traits::ComplexField;
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par};

use super::{Matrix, View};
use crate::{C64, Scalar};

/// From this size on, faer's threads speed up a Hermitian spectrum.
const THREADED_SPECTRUM: usize = 512;
/// The same for a triangular solve, in multiply-adds.
const THREADED_SOLVE: usize = 1 << 24;

/// A row-major block to write to.
pub struct Target<'a, T> {
    pub data: &'a mut [T],
    pub stride: usize,
    /// Add to the block, or replace it.
    pub add: bool,
}

/// Values in descending order, and the matrix whose columns belong to them.
type Spectrum<T> = Option<(Vec<f64>, Matrix<T>)>;

type Pivoted<T> = (Vec<usize>, Matrix<T>);

pub struct Table<T: 'static> {
    /// `target (+)= factor * a * b`.
    pub gemm: fn(Target<'_, T>, View<'_, T>, View<'_, T>, T),
    /// The lower triangle of `a * a^H`.
    pub lower_gram: fn(View<'_, T>) -> Matrix<T>,
    /// Eigenvalues and eigenvectors of a Hermitian matrix.
    pub eigen: fn(&Matrix<T>) -> Spectrum<T>,
    /// Singular values and left singular vectors.
    pub svd: fn(&Matrix<T>) -> Spectrum<T>,
    /// The Cholesky factor, in the lower triangle.
    pub cholesky: fn(&Matrix<T>) -> Option<Matrix<T>>,
    /// The order of the rows under partial pivoting, and both LU factors in one matrix.
    pub lu: fn(&Matrix<T>) -> Pivoted<T>,
    /// Overwrites a matrix with `triangle^-1` times it.
    pub solve: fn(View<'_, T>, Triangle, &mut Matrix<T>),
}

#[derive(Clone, Copy)]
pub enum Triangle {
    Lower,
    Upper,
    UnitUpper,
}

/// Seals [`Scalar`] and leads to its table.
pub trait Backend: pulp::bytemuck::Pod {
    #[doc(hidden)]
    fn table() -> &'static Table<Self>;
}

impl Backend for f64 {
    fn table() -> &'static Table<f64> {
        static TABLE: Table<f64> = table();
        &TABLE
    }
}

impl Backend for C64 {
    fn table() -> &'static Table<C64> {
        static TABLE: Table<C64> = table();
        &TABLE
    }
}

trait Number: Scalar + ComplexField<Real = f64> {}
impl Number for f64 {}
impl Number for C64 {}

const fn table<T: Number>() -> Table<T> {
    Table { gemm, lower_gram, eigen, svd: left_svd, cholesky, lu: pivoted_lu, solve }
}

fn borrow<T: Number>(view: View<'_, T>) -> (MatRef<'_, T>, Conj) {
    let (inner, outer) = if view.transposed { (view.rows, view.cols) } else { (view.cols, view.rows) };
    let stored = MatRef::from_column_major_slice_with_stride(view.data, inner, outer, view.stride);
    (
        if view.transposed { stored } else { stored.transpose() },
        if view.conjugated { Conj::Yes } else { Conj::No },
    )
}

fn borrow_mut<T: Number>(matrix: &mut Matrix<T>) -> MatMut<'_, T> {
    MatMut::from_column_major_slice_mut(&mut matrix.data, matrix.cols, matrix.rows).transpose_mut()
}

fn copy_in<T: Number>(matrix: &Matrix<T>) -> Mat<T> {
    Mat::from_fn(matrix.rows, matrix.cols, |i, j| matrix[(i, j)])
}

fn copy_out<T: Number>(matrix: MatRef<'_, T>) -> Matrix<T> {
    Matrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
}

fn gemm<T: Number>(target: Target<'_, T>, a: View<'_, T>, b: View<'_, T>, factor: T) {
    let accumulate = if target.add { Accum::Add } else { Accum::Replace };
    let transposed =
        MatMut::from_column_major_slice_with_stride_mut(target.data, b.cols, a.rows, target.stride);
    let ((a, conj_a), (b, conj_b)) = (borrow(a.t()), borrow(b.t()));
    matmul::matmul_with_conj(transposed, accumulate, b, conj_b, a, conj_a, factor, Par::Seq);
}

fn lower_gram<T: Number>(a: View<'_, T>) -> Matrix<T> {
    let mut out = Matrix::zeros(a.rows, a.rows);
    let ((left, conj_left), (right, conj_right)) = (borrow(a), borrow(a.h()));
    let whole = BlockStructure::Rectangular;
    #[rustfmt::skip]
    triangular::matmul_with_conj(
        borrow_mut(&mut out), BlockStructure::TriangularLower, Accum::Replace,
        left, whole, conj_left, right, whole, conj_right, T::ONE, Par::Seq,
    );
    out
}

fn eigen<T: Number>(matrix: &Matrix<T>) -> Spectrum<T> {
    let n = matrix.rows;
    let (mut values, mut vectors) = (Diag::<T>::zeros(n), Mat::<T>::zeros(n, n));
    let threads = if n >= THREADED_SPECTRUM { Par::rayon(0) } else { Par::Seq };
    let scratch =
        evd::self_adjoint_evd_scratch::<T>(n, evd::ComputeEigenvectors::Yes, threads, Default::default());
    let mut buffer = MemBuffer::new(scratch);
    let (input, stack) = (copy_in(matrix), MemStack::new(&mut buffer));
    evd::self_adjoint_evd(
        input.as_ref(),
        values.as_mut(),
        Some(vectors.as_mut()),
        threads,
        stack,
        Default::default(),
    )
    .ok()?;
    Some(((0..n).rev().map(|i| values[i].re()).collect(), copy_out(vectors.as_ref().reverse_cols())))
}

fn left_svd<T: Number>(matrix: &Matrix<T>) -> Spectrum<T> {
    use svd::ComputeSvdVectors::{No, Thin};
    let size = matrix.rows.min(matrix.cols);
    let (mut values, mut vectors) = (Diag::<T>::zeros(size), Mat::<T>::zeros(matrix.rows, size));
    let scratch = svd::svd_scratch::<T>(matrix.rows, matrix.cols, Thin, No, Par::Seq, Default::default());
    let mut buffer = MemBuffer::new(scratch);
    let (input, stack) = (copy_in(matrix), MemStack::new(&mut buffer));
    svd::svd(
        input.as_ref(),
        values.as_mut(),
        Some(vectors.as_mut()),
        None,
        Par::Seq,
        stack,
        Default::default(),
    )
    .ok()?;
    Some(((0..size).map(|i| values[i].re()).collect(), copy_out(vectors.as_ref())))
}

fn cholesky<T: Number>(matrix: &Matrix<T>) -> Option<Matrix<T>> {
    let mut factor = copy_in(matrix);
    let mut buffer =
        MemBuffer::new(llt::cholesky_in_place_scratch::<T>(matrix.rows, Par::Seq, Default::default()));
    let stack = MemStack::new(&mut buffer);
    llt::cholesky_in_place(factor.as_mut(), Default::default(), Par::Seq, stack, Default::default()).ok()?;
    Some(Matrix::from_fn(matrix.rows, matrix.rows, |i, j| if j <= i { factor[(i, j)] } else { T::ZERO }))
}

fn pivoted_lu<T: Number>(matrix: &Matrix<T>) -> (Vec<usize>, Matrix<T>) {
    let mut factors = copy_in(matrix);
    let (mut order, mut inverse) = (vec![0usize; matrix.rows], vec![0usize; matrix.rows]);
    let scratch = lu::lu_in_place_scratch::<usize, T>(matrix.rows, matrix.cols, Par::Seq, Default::default());
    let mut buffer = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut buffer);
    lu::lu_in_place(factors.as_mut(), &mut order, &mut inverse, Par::Seq, stack, Default::default());
    (order, copy_out(factors.as_ref()))
}

fn solve<T: Number>(triangle: View<'_, T>, shape: Triangle, rhs: &mut Matrix<T>) {
    let threads =
        if triangle.rows * triangle.rows * rhs.cols >= THREADED_SOLVE { Par::rayon(0) } else { Par::Seq };
    let ((triangle, conj), rhs) = (borrow(triangle), borrow_mut(rhs));
    match shape {
        Triangle::Lower => {
            triangular_solve::solve_lower_triangular_in_place_with_conj(triangle, conj, rhs, threads)
        }
        Triangle::Upper => {
            triangular_solve::solve_upper_triangular_in_place_with_conj(triangle, conj, rhs, threads)
        }
        Triangle::UnitUpper => {
            triangular_solve::solve_unit_upper_triangular_in_place_with_conj(triangle, conj, rhs, threads)
        }
    }
}
