//! Matrix products, split over threads when they are large enough to gain.

use super::backend::Target;
use super::{Matrix, View};
use crate::Scalar;

/// Multiply-adds below which handing half to another thread costs more than it saves.
const SPLIT_WORK: usize = 6_000_000;

/// The matrix product `a * b`.
pub fn product<T: Scalar>(a: View<'_, T>, b: View<'_, T>) -> Matrix<T> {
    let mut out = Matrix::zeros(a.rows, b.cols);
    split_product(
        Target { data: &mut out.data, stride: b.cols, add: false },
        a,
        b,
        T::ONE,
        rayon::current_num_threads(),
    );
    out
}

/// Writes `factor * a * b` on this thread into rows `stride` apart, adding to them if `add` is set.
pub(crate) fn product_into<T: Scalar>(
    out: &mut [T],
    stride: usize,
    a: View<'_, T>,
    b: View<'_, T>,
    factor: T,
    add: bool,
) {
    split_product(Target { data: out, stride, add }, a, b, factor, 1);
}

fn split_product<T: Scalar>(
    target: Target<'_, T>,
    a: View<'_, T>,
    b: View<'_, T>,
    factor: T,
    threads: usize,
) {
    assert_eq!(a.cols, b.rows, "the inner sizes of a product");
    if a.rows == 0 || b.cols == 0 || a.cols == 0 {
        return;
    }
    if threads < 2 || a.rows < 32 || a.rows * a.cols * b.cols < SPLIT_WORK {
        return (T::table().gemm)(target, a, b, factor);
    }
    let (half, stride, add) = (a.rows / 2, target.stride, target.add);
    let (top, bottom) = target.data.split_at_mut(half * stride);
    rayon::join(
        || split_product(Target { data: top, stride, add }, a.rows(0..half), b, factor, threads / 2),
        || split_product(Target { data: bottom, stride, add }, a.rows(half..a.rows), b, factor, threads / 2),
    );
}

/// The Gram matrix `a * a^H`, at half the cost of a product.
pub fn gram<T: Scalar>(a: View<'_, T>) -> Matrix<T> {
    let mut out = lower_gram(a, rayon::current_num_threads());
    for i in 0..a.rows {
        (0..i).for_each(|j| out[(j, i)] = out[(i, j)].conjugate());
    }
    out
}

fn lower_gram<T: Scalar>(a: View<'_, T>, threads: usize) -> Matrix<T> {
    if a.rows == 0 || a.cols == 0 {
        return Matrix::zeros(a.rows, a.rows);
    }
    if threads < 2 || a.cols < 256 || a.rows * a.rows * a.cols < 4 * SPLIT_WORK {
        return (T::table().lower_gram)(a);
    }
    let half = a.cols / 2;
    let (mut sum, rest) = rayon::join(
        || lower_gram(a.cols(0..half), threads / 2),
        || lower_gram(a.cols(half..a.cols), threads / 2),
    );
    sum.data.iter_mut().zip(rest.data).for_each(|(x, y)| *x += y);
    sum
}
