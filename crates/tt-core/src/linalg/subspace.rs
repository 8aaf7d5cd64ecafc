//! The dominant column space of a matrix: the optimal one for rounding, and a cheap one for sweeps.

use super::qr::nearly_orthonormal;
use super::{Matrix, View, gram, orthonormal, product, product_into, qr, simd, triangular_factor};
use crate::Scalar;

/// The share of the squared norm below which a Gram matrix holds only roundoff.
pub(crate) const GRAM_FLOOR: f64 = 1e-13;

/// Where to cut a spectrum: as low as `allowed` permits, and at `max_rank` at the latest.
#[derive(Clone, Copy, Debug)]
pub struct Cut {
    max_rank: usize,
    allowed: f64,
}

impl Cut {
    /// `allowed` is the sum of squared singular values that may be dropped. One vector is always kept.
    pub fn new(max_rank: usize, allowed: f64) -> Self {
        Self { max_rank: max_rank.max(1), allowed }
    }

    /// How many of the descending weights to keep, and the sum of the rest.
    fn apply(self, weights: &[f64]) -> (usize, f64) {
        let (mut kept, mut dropped) = (weights.len(), 0.0);
        while kept > 1 && (kept > self.max_rank || dropped + weights[kept - 1] <= self.allowed) {
            kept -= 1;
            dropped += weights[kept];
        }
        (kept, dropped)
    }
}

/// A subspace of a matrix's columns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subspace<T = f64> {
    /// Orthonormal columns, the most important first.
    pub basis: Matrix<T>,
    /// The squared norm of the matrix along each column of the basis.
    pub weights: Vec<f64>,
    /// The squared norm of the matrix outside the subspace.
    pub dropped: f64,
}

/// The leading left singular vectors of `a`, whose entries must be far from overflow.
///
/// The eigenvectors of the Gram matrix serve where the cut lies above its roundoff, and an SVD elsewhere.
pub fn dominant<T: Scalar>(a: View<'_, T>, cut: Cut) -> Subspace<T> {
    let size = a.rows.min(a.cols);
    if size >= 12
        && (cut.allowed > 0.0 || cut.max_rank < size)
        && let Some(subspace) = by_gram(a, cut)
    {
        return subspace;
    }
    let (mut weights, vectors) = singular_vectors(a);
    let (kept, dropped) = cut.apply(&weights);
    weights.truncate(kept);
    Subspace { basis: vectors.view().cols(0..kept).to_matrix(), weights, dropped }
}

fn by_gram<T: Scalar>(a: View<'_, T>, cut: Cut) -> Option<Subspace<T>> {
    let tall = a.rows > a.cols;
    let overlaps = gram(if tall { a.h() } else { a });
    let floor = GRAM_FLOOR * (0..overlaps.rows).map(|i| overlaps[(i, i)].re()).sum::<f64>();
    if floor == 0.0 {
        return None;
    }
    if cut.allowed < floor {
        // A pivoted Cholesky factor is far cheaper than the spectrum, and shows whether the cut is above the floor.
        let steps = cut.max_rank.min(overlaps.rows - 1);
        if pivoted_cholesky(&overlaps, steps, floor).rest <= floor {
            return None;
        }
    }
    let (mut weights, vectors) = kept_spectrum(&overlaps, cut, floor)?;
    let (kept, dropped) = cut.apply(&weights);
    let least = if kept == weights.len() { weights[kept - 1] } else { dropped };
    if !simd::all_finite(&vectors.data) || cut.allowed.max(least) < 0.2 * floor {
        return None;
    }
    weights.truncate(kept);
    let leading = vectors.view().cols(0..kept);
    let basis = if tall { orthonormal(product(a, leading).view()) } else { leading.to_matrix() };
    Some(Subspace { basis, weights, dropped: dropped.max(0.0) })
}

/// From this size on, the spectrum of a Gram matrix costs several times as much as a few products with it.
const COSTLY_SPECTRUM: usize = 192;
/// From this size on, it pays to seek the spectrum within a subspace that holds all that is kept.
const LARGE_SPECTRUM: usize = 1024;
/// Pivots leave out up to about this many times as much as the same number of eigenvectors.
const PIVOTING_EXCESS: f64 = 3.0;
/// Nearer to its floor than this factor, a power step would leak a Gram matrix's roundoff into the basis.
const CLEAR_OF_FLOOR: f64 = 1e3;

/// An orthonormal basis of the directions that some pivots picked, after a power step.
fn improved<T: Scalar>(overlaps: &Matrix<T>, pivoted: &Pivoted<T>) -> Matrix<T> {
    let picked = nearly_orthonormal(pivoted.factor.view().h());
    orthonormal(product(overlaps.view(), picked.view()).view())
}

/// The spectrum of a Gram matrix as far as a cut keeps it. A last weight with no vector may stand for all the rest.
fn kept_spectrum<T: Scalar>(overlaps: &Matrix<T>, cut: Cut, floor: f64) -> Option<(Vec<f64>, Matrix<T>)> {
    if overlaps.rows >= LARGE_SPECTRUM && cut.allowed > CLEAR_OF_FLOOR * floor {
        let pivoted = pivoted_cholesky(overlaps, overlaps.rows / 2, cut.allowed);
        if pivoted.rest <= cut.allowed && !pivoted.pivots.is_empty() {
            let basis = improved(overlaps, &pivoted);
            let within = product(basis.view().h(), product(overlaps.view(), basis.view()).view());
            let (mut weights, vectors) = (T::table().eigen)(&within)?;
            let rest = floor / GRAM_FLOOR - weights.iter().sum::<f64>();
            if rest <= cut.allowed {
                weights.push(rest.max(0.0));
                return Some((weights, product(basis.view(), vectors.view())));
            }
        }
    }
    (T::table().eigen)(overlaps)
}

/// An orthonormal basis near the leading eigenvectors of a Gram matrix, and the part of its trace outside them.
///
/// Where the rank cap binds, no eigenvalue is needed to place the cut. Pivoted Cholesky then picks the directions, and
/// a power step improves them.
pub(crate) fn leading<T: Scalar>(overlaps: &Matrix<T>, cut: Cut) -> (Matrix<T>, f64) {
    let size = overlaps.rows;
    let trace: f64 = (0..size).map(|i| overlaps[(i, i)].re()).sum();
    if size >= COSTLY_SPECTRUM || size <= cut.max_rank {
        let pivoted = pivoted_cholesky(overlaps, cut.max_rank, cut.allowed);
        let has_no_tolerance = cut.allowed <= GRAM_FLOOR * trace;
        if has_no_tolerance && pivoted.pivots.len() == size {
            return (Matrix::identity(size), 0.0);
        }
        let is_capped = has_no_tolerance || pivoted.rest > PIVOTING_EXCESS * cut.allowed;
        if is_capped && size >= COSTLY_SPECTRUM && pivoted.rest > CLEAR_OF_FLOOR * GRAM_FLOOR * trace {
            let basis = improved(overlaps, &pivoted);
            let held = simd::inner(&basis.data, &product(overlaps.view(), basis.view()).data).re();
            return (basis, (trace - held).max(0.0));
        }
    }
    let spectrum = (T::table().eigen)(overlaps).filter(|(_, vectors)| simd::all_finite(&vectors.data));
    let (weights, vectors) = spectrum.unwrap_or_else(|| {
        let (squares, vectors) = singular_vectors(overlaps.view());
        (squares.into_iter().map(f64::sqrt).collect(), vectors)
    });
    let (kept, dropped) = cut.apply(&weights);
    (vectors.view().cols(0..kept).to_matrix(), dropped.max(0.0))
}

/// Squared singular values, descending, and left singular vectors, to full precision.
fn singular_vectors<T: Scalar>(a: View<'_, T>) -> (Vec<f64>, Matrix<T>) {
    if a.rows > a.cols {
        let (q, r) = qr(a);
        let (weights, vectors) = square_svd(&r);
        return (weights, product(q.view(), vectors.view()));
    }
    square_svd(&triangular_factor(a.h()).view().h().to_matrix())
}

/// faer's SVD can fail on ordinary input, so its answer is verified and Jacobi's method stands behind it.
fn square_svd<T: Scalar>(a: &Matrix<T>) -> (Vec<f64>, Matrix<T>) {
    if a.rows > 2
        && let Some((values, vectors)) = (T::table().svd)(a)
    {
        let rotated = product(vectors.view().h(), a.view());
        let weights: Vec<f64> = (0..a.rows).map(|i| simd::squared_norm(rotated.row(i))).collect();
        if weights.iter().zip(&values).all(|(w, s)| (w.sqrt() - s).abs() <= 1e-13 * values[0]) {
            return (weights, vectors);
        }
        tracing::debug!(size = a.rows, "the SVD failed its check");
    }
    jacobi(a)
}

/// Rotates pairs of rows until all are orthogonal.
fn jacobi<T: Scalar>(a: &Matrix<T>) -> (Vec<f64>, Matrix<T>) {
    let n = a.rows;
    let (mut rows, mut rotations) = (a.clone(), Matrix::<T>::identity(n));
    let negligible = 1e-36 * a.squared_norm();
    for _ in 0..60 {
        let mut settled = true;
        for (i, j) in (0..n).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let (p, q) = (simd::squared_norm(rows.row(i)), simd::squared_norm(rows.row(j)));
            let overlap = simd::inner(rows.row(j), rows.row(i));
            let size = overlap.modulus();
            if size <= 1e-15 * (p * q).sqrt() || size <= negligible {
                continue;
            }
            settled = false;
            let zeta = (q - p) / (2.0 * size);
            let tangent = zeta.signum() / (zeta.abs() + zeta.hypot(1.0));
            let (cosine, phase) = (1.0 / tangent.hypot(1.0), overlap * (1.0 / size));
            for matrix in [&mut rows, &mut rotations] {
                for k in 0..n {
                    let (x, y) = (matrix[(i, k)], matrix[(j, k)] * phase);
                    matrix[(i, k)] = (x - y * tangent) * cosine;
                    matrix[(j, k)] = (x * tangent + y) * cosine;
                }
            }
        }
        if settled {
            break;
        }
    }
    let weights: Vec<f64> = (0..n).map(|i| simd::squared_norm(rows.row(i))).collect();
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by(|&i, &j| weights[j].total_cmp(&weights[i]));
    (order.iter().map(|&i| weights[i]).collect(), rotations.select(&order).view().h().to_matrix())
}

/// The first steps of a pivoted Cholesky factorisation `matrix = factor^H * factor + remainder`.
pub(crate) struct Pivoted<T> {
    pub factor: Matrix<T>,
    pub pivots: Vec<usize>,
    /// The trace of the remainder.
    pub rest: f64,
}

/// Takes up to `steps` pivots, and stops early once the remainder's trace is within `allowed`.
pub(crate) fn pivoted_cholesky<T: Scalar>(matrix: &Matrix<T>, steps: usize, allowed: f64) -> Pivoted<T> {
    const BLOCK: usize = 32;
    let n = matrix.rows;
    let steps = steps.min(n);
    let mut diagonal: Vec<f64> = (0..n).map(|i| matrix[(i, i)].re()).collect();
    let (mut factor, mut pivots) = (Matrix::<T>::zeros(steps, n), Vec::new());
    // The remainder as of the last whole block of pivots.
    let mut remainder = std::borrow::Cow::Borrowed(matrix);
    let mut rest: f64 = diagonal.iter().sum();
    while pivots.len() < steps && rest > allowed {
        let k = pivots.len();
        if k > 0 && k % BLOCK == 0 {
            let block = factor.view().rows(k - BLOCK..k);
            product_into(&mut remainder.to_mut().data, n, block.h(), block, -T::ONE, true);
        }
        let pivot = (1..n).fold(0, |best, i| if diagonal[i] > diagonal[best] { i } else { best });
        let (done, next) = factor.data.split_at_mut(k * n);
        let row = &mut next[..n];
        row.copy_from_slice(remainder.row(pivot));
        let scale = 1.0 / diagonal[pivot].sqrt();
        simd::wide(
            #[inline(always)]
            || {
                for earlier in done[k / BLOCK * BLOCK * n..].chunks_exact(n) {
                    simd::add_scaled(row, -earlier[pivot].conjugate(), earlier);
                }
                for (x, d) in row.iter_mut().zip(&mut diagonal) {
                    *x = *x * scale;
                    *d -= x.abs2();
                }
            },
        );
        diagonal[pivot] = 0.0;
        pivots.push(pivot);
        rest = diagonal.iter().sum();
    }
    factor.data.truncate(pivots.len() * n);
    Pivoted { factor: Matrix::new(pivots.len(), n, factor.data), pivots, rest: rest.max(0.0) }
}

/// An orthonormal basis close to the dominant one, and the squared norm that it misses, by products alone.
///
/// A pivoted Cholesky factor of the Gram matrix picks the directions and a power step improves them. That
/// resolves six digits, so a tighter cut repeats it on what is left. A `rough` basis does without the power step.
pub(crate) fn range<T: Scalar>(a: View<'_, T>, cut: Cut, rough: bool) -> (Matrix<T>, f64) {
    let limit = cut.max_rank.min(a.rows).min(a.cols);
    let mut found = Matrix::<T>::zeros(0, a.rows);
    let mut residual: Option<Matrix<T>> = None;
    loop {
        let overlaps = gram(residual.as_ref().map_or(a, Matrix::view));
        let trace: f64 = (0..a.rows).map(|i| overlaps[(i, i)].re()).sum();
        if trace <= cut.allowed.max(1e-280) && found.rows > 0 {
            return (found.view().t().to_matrix(), trace);
        }
        if trace <= 1e-280 {
            return (Matrix::from_fn(a.rows, 1, |i, _| T::from(f64::from(i == 0))), trace);
        }
        let floor = GRAM_FLOOR * trace;
        let pivoted =
            pivoted_cholesky(&overlaps, limit - found.rows, cut.allowed.max(floor).min(0.5 * trace));
        let picked = pivoted.factor.view().h();
        // A last round that drops far more than the roundoff hides any leak.
        let capped = found.rows + pivoted.pivots.len() == limit && pivoted.rest > 10.0 * floor;
        let mut new = if cut.allowed.max(pivoted.rest) < CLEAR_OF_FLOOR * floor && !capped {
            // This near its floor, the Gram matrix would leak its roundoff into the basis.
            let current = residual.as_ref().map_or(a, Matrix::view);
            orthonormal(product(current, product(current.h(), orthonormal(picked).view()).view()).view())
        } else if pivoted.rest > cut.allowed && !rough {
            improved(&overlaps, &pivoted)
        } else {
            orthonormal(picked)
        };
        if found.rows > 0 {
            for _ in 0..2 {
                let (old, width) = (found.view().t(), new.cols);
                let along = product(old.h(), new.view());
                product_into(&mut new.data, width, old, along.view(), -T::ONE, true);
                new = orthonormal(new.view());
            }
        }
        found.append(&new.view().t().to_matrix());
        if found.rows == limit || cut.allowed >= floor || pivoted.pivots.is_empty() {
            return (found.view().t().to_matrix(), pivoted.rest);
        }
        let residual = residual.get_or_insert_with(|| a.to_matrix());
        let along = product(found.view().t().h(), residual.view());
        product_into(&mut residual.data, a.cols, found.view().t(), along.view(), -T::ONE, true);
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::C64;

    /// A matrix with the singular values `decay^k`.
    fn graded<T: Scalar>(rows: usize, cols: usize, decay: f64) -> Matrix<T> {
        let mut rng = fastrand::Rng::with_seed(1);
        let size = rows.min(cols);
        let mut frame =
            |n| qr(Matrix::from_fn(n, size, |_, _| T::from_parts(rng.f64() - 0.5, rng.f64() - 0.5)).view()).0;
        let (u, v) = (frame(rows), frame(cols));
        product(Matrix::from_fn(rows, size, |i, j| u[(i, j)] * decay.powi(j as i32)).view(), v.view().h())
    }

    fn missed<T: Scalar>(a: &Matrix<T>, basis: &Matrix<T>) -> f64 {
        let projected = product(basis.view(), product(basis.view().h(), a.view()).view());
        a.data.iter().zip(&projected.data).map(|(&x, &y)| (x - y).abs2()).sum::<f64>().sqrt()
    }

    fn check<T: Scalar>() {
        for (rows, cols) in [(90, 70), (70, 1500), (64, 64)] {
            let a = graded::<T>(rows, cols, 0.5);
            for rank in [5, 18, 30, 42] {
                let best = 0.5f64.powi(rank as i32) / 0.75f64.sqrt();
                assert!(missed(&a, &dominant(a.view(), Cut::new(rank, 0.0)).basis) < 1.02 * best);
                assert!(missed(&a, &range(a.view(), Cut::new(rank, 0.0), false).0) < 4.0 * best);
            }
        }
        let (weights, vectors) = jacobi(&graded::<T>(20, 20, 0.5));
        assert!(weights.iter().enumerate().all(|(k, w)| (w.sqrt() - 0.5f64.powi(k as i32)).abs() < 1e-14));
        assert!(missed(&graded::<T>(20, 20, 0.5), &vectors.view().cols(0..10).to_matrix()) < 1.2e-3);
    }

    #[test]
    fn a_large_matrix_is_cut_within_what_is_allowed_and_near_the_least_rank() {
        let decay = 0.95f64;
        let a = Matrix::from_fn(LARGE_SPECTRUM, LARGE_SPECTRUM, |i, j| {
            (PI * (i as f64 + 0.5) * (j as f64 + 0.5) / LARGE_SPECTRUM as f64).cos() * decay.powi(j as i32)
        });
        let allowed = 1.01 * decay.powi(2 * 100) * a.squared_norm();
        let kept = dominant(a.view(), Cut::new(usize::MAX, allowed));
        assert!((100..=102).contains(&kept.basis.cols) && kept.dropped <= allowed, "{}", kept.basis.cols);
        assert!((missed(&a, &kept.basis).powi(2) / kept.dropped - 1.0).abs() < 1e-6);
    }

    #[test]
    fn subspaces_reach_the_known_tail() {
        check::<f64>();
        check::<C64>();
    }
}
