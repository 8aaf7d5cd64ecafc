//! Vector loops, compiled for the widest instruction set that the processor reports at run time.

use crate::Scalar;

const LANES: usize = 16;

/// Runs `body` with wide vector instructions enabled. Whatever it calls must be inlined to gain.
#[inline(always)]
pub(crate) fn wide<R>(body: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(body)
}

/// Folds pairs of values in independent lanes, so that the compiler may vectorise the fold.
#[inline(always)]
pub(crate) fn fold<T: Copy, S: Copy>(
    a: &[T],
    b: &[T],
    zero: S,
    term: impl Fn(T, T) -> S,
    join: impl Fn(S, S) -> S,
) -> S {
    let ((a, a_tail), (b, b_tail)) = (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let mut total = zero;
    if !a.is_empty() {
        let mut lanes = [zero; LANES];
        for (x, y) in a.iter().zip(b) {
            // A `for_each` here may be left as a call, which loses the wide instructions.
            for i in 0..LANES {
                lanes[i] = join(lanes[i], term(x[i], y[i]));
            }
        }
        for width in [8, 4, 2, 1] {
            for i in 0..width {
                lanes[i] = join(lanes[i], lanes[i + width]);
            }
        }
        total = lanes[0];
    }
    for (&x, &y) in a_tail.iter().zip(b_tail) {
        total = join(total, term(x, y));
    }
    total
}

/// `sum(conj(a) * b)`, for use inside [`wide`].
#[inline(always)]
pub(crate) fn inner<T: Scalar>(a: &[T], b: &[T]) -> T {
    fold(a, b, T::ZERO, |x, y| x.conjugate() * y, |s, t| s + t)
}

/// `y += factor * x`, for use inside [`wide`].
#[inline(always)]
pub(crate) fn add_scaled<T: Scalar>(y: &mut [T], factor: T, x: &[T]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y += factor * x;
    }
}

pub(crate) fn squared_norm<T: Scalar>(values: &[T]) -> f64 {
    wide(
        #[inline(always)]
        || fold(values, values, 0.0, |x, _| x.abs2(), |s, t| s + t),
    )
}

#[inline(always)]
pub(crate) fn greater(s: f64, t: f64) -> f64 {
    if t > s { t } else { s }
}

/// The absolute real or imaginary part, whichever is larger.
#[inline(always)]
pub(crate) fn larger_part<T: Scalar>(x: T) -> f64 {
    if T::COMPLEX { greater(x.re().abs(), x.im().abs()) } else { x.re().abs() }
}

/// The largest absolute real or imaginary part. NaN is passed over.
pub(crate) fn largest<T: Scalar>(values: &[T]) -> f64 {
    wide(
        #[inline(always)]
        || fold(values, values, 0.0, |x, _| larger_part(x), greater),
    )
}

pub(crate) fn all_finite<T: Scalar>(values: &[T]) -> bool {
    wide(
        #[inline(always)]
        || fold(values, values, T::ZERO, |x, _| x * 0.0, |s, t| s + t),
    ) == T::ZERO
}

/// `sum(|a| * b)`, for use inside [`wide`].
#[inline(always)]
pub(crate) fn weighted_size(a: &[f64], b: &[f64]) -> f64 {
    fold(a, b, 0.0, |x, y| x.abs() * y, |s, t| s + t)
}
