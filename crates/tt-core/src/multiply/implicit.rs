//! Products and sums that are never formed, only contracted from one end.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2};

use rayon::prelude::*;

use crate::compress::merged;
use crate::linalg::{Matrix, View, orthonormal, product, product_into, simd};
use crate::scaled::normalise;
use crate::train::Gauge;
use crate::{Core, Options, Result, Scalar, Train, memory};

/// A train of high rank, known by what its cores do to rows.
pub(crate) trait Implicit<T: Scalar>: Sized + Sync {
    /// Follows each row with each value of the site, as [`Core::extend`] does.
    fn extend(&self, site: usize, rows: &Matrix<T>) -> Matrix<T>;
    fn mirrored(&self) -> Self;
    fn dims(&self) -> Vec<usize>;
    /// The ranks of all bonds, both ends included.
    fn bonds(&self) -> Vec<usize>;
    fn exponent(&self) -> i64;

    /// The ranks that a train can need to hold this one, under a cap.
    fn useful_bonds(&self, cap: usize) -> Vec<usize> {
        memory::bond_limits(&self.dims(), cap).into_iter().zip(self.bonds()).map(|(a, b)| a.min(b)).collect()
    }

    /// The bytes of the environments of all bonds, or of one, and of a step's rows.
    fn bytes(&self, cap: usize, all_environments: bool) -> f64 {
        let sizes = self
            .useful_bonds(cap)
            .into_iter()
            .zip(self.bonds())
            .map(|(rows, width)| rows as f64 * width as f64);
        let (sum, largest) =
            sizes.fold((0.0, 0.0), |(sum, largest), size| (sum + size, f64::max(largest, size)));
        let widest = self.dims().into_iter().max().unwrap_or(1).min(4) as f64;
        let held = (2.0 + 2.0 * widest) * largest + if all_environments { sum } else { 0.0 };
        held * size_of::<T>() as f64 + 4.0 * memory::train_bytes::<T>(&self.dims(), cap).0
    }
}

/// The element-wise product. Its bond index is the pair of the factors' indices.
///
/// The rows of a square are symmetric matrices, so only their lower triangles are held. Entries off the
/// diagonal count `sqrt(2)` times, which keeps every inner product.
pub(super) struct Product<T: Scalar> {
    a: Train<T>,
    /// The second factor, unless it is the first.
    b: Option<Train<T>>,
}

impl<T: Scalar> Product<T> {
    /// The product of `a` and `b`, each after `prepare`.
    pub fn new(a: &Train<T>, b: &Train<T>, prepare: impl Fn(&Train<T>) -> Train<T>) -> Self {
        Self { a: prepare(a), b: (!a.is_identical(b)).then(|| prepare(b)) }
    }

    /// The same product with the sites from `from` on as one.
    pub fn with_joined_tail(mut self, from: usize) -> Self {
        for train in [&mut self.a].into_iter().chain(&mut self.b) {
            let tail = merged(&train.cores.drain(from..).rev().collect::<Vec<_>>());
            let dim = tail.cols;
            train.cores.push(Core::from_wide(tail, dim));
        }
        self
    }

    fn width(&self, a: usize, b: usize) -> usize {
        if self.b.is_none() { a * (a + 1) / 2 } else { a * b }
    }

    fn second(&self) -> &Train<T> {
        self.b.as_ref().unwrap_or(&self.a)
    }

    /// With a row as the matrix `C` over both left bonds, its extension by the digit `s` is `A[s]^T * C * B[s]`.
    fn extend_run(&self, site: usize, rows: &[T], out: &mut [T], [unpacked, half, whole]: &mut [Vec<T>; 3]) {
        let (a, b, square) = (&self.a.cores[site], &self.second().cores[site], self.b.is_none());
        if square {
            unpacked.resize(rows.len() / self.width(a.left, a.left) * a.left * a.left, T::ZERO);
            // Only the lower triangle L, with half its diagonal: C = L + L^T, so the extension is X + X^T for that of L.
            for (matrix, mut packed) in
                unpacked.chunks_exact_mut(a.left * a.left).zip(rows.chunks_exact(self.width(a.left, a.left)))
            {
                for (i, line) in matrix.chunks_exact_mut(a.left).enumerate() {
                    line[..=i].copy_from_slice(&packed[..=i]);
                    line[i] = line[i] * FRAC_1_SQRT_2;
                    packed = &packed[i + 1..];
                }
            }
            whole.resize(a.right * a.right, T::ZERO);
        }
        let rows = if square { &unpacked[..] } else { rows };
        let (count, wide) = (rows.len() / b.left, b.dim * b.right);
        half.resize(count * wide, T::ZERO);
        product_into(half, wide, View::new(rows, count, b.left), b.wide(), T::ONE, false);
        if a.right * b.right == 1 {
            // Each extension is one number, so all digits go together.
            let factor = if square { SQRT_2 } else { 1.0 };
            for (out, half) in out.chunks_exact_mut(wide).zip(half.chunks_exact(a.left * wide)) {
                for (half, line) in half.chunks_exact(wide).zip(a.data.chunks_exact(wide)) {
                    out.iter_mut()
                        .zip(half.iter().zip(line))
                        .for_each(|(out, (&x, &y))| *out += x * y * factor);
                }
            }
            return;
        }
        for (i, out) in out.chunks_exact_mut(self.width(a.right, b.right)).enumerate() {
            let (row, digit) = (i / a.dim, i % a.dim);
            let part = View::new(half, count, wide)
                .rows(row * a.left..(row + 1) * a.left)
                .cols(digit * b.right..(digit + 1) * b.right);
            product_into(if square { whole } else { out }, b.right, a.slice(digit).t(), part, T::ONE, false);
            for i in (0..a.right).filter(|_| square) {
                let line = &mut out[i * (i + 1) / 2..][..=i];
                line.iter_mut()
                    .enumerate()
                    .for_each(|(j, x)| *x = whole[i * a.right + j] + whole[j * a.right + i]);
                line[i] = line[i] * FRAC_1_SQRT_2;
            }
        }
    }
}

impl<T: Scalar> Implicit<T> for Product<T> {
    fn extend(&self, site: usize, rows: &Matrix<T>) -> Matrix<T> {
        let (a, b) = (&self.a.cores[site], &self.second().cores[site]);
        let width = self.width(a.right, b.right);
        if rows.cols * width <= 2048 && self.b.is_some() {
            return a.kronecker(b).extend(rows.view());
        }
        let (mut out, run) = (Matrix::zeros(rows.rows * a.dim, width), (8192 / rows.cols).max(1));
        let extend = |scratch: &mut [Vec<T>; 3], (out, rows): (&mut [T], &[T])| {
            self.extend_run(site, rows, out, scratch)
        };
        let (out_run, in_run) = (run * a.dim * width, run * rows.cols);
        if out.data.len() * (a.left + b.left) < 2_000_000 {
            let mut scratch = Default::default();
            out.data
                .chunks_mut(out_run)
                .zip(rows.data.chunks(in_run))
                .for_each(|pair| extend(&mut scratch, pair));
        } else {
            out.data
                .par_chunks_mut(out_run)
                .zip(rows.data.par_chunks(in_run))
                .for_each_init(Default::default, extend);
        }
        out
    }

    fn mirrored(&self) -> Self {
        Self { a: self.a.mirrored(), b: self.b.as_ref().map(Train::mirrored) }
    }

    fn dims(&self) -> Vec<usize> {
        self.a.dims()
    }

    fn bonds(&self) -> Vec<usize> {
        self.a
            .cores
            .iter()
            .zip(&self.second().cores)
            .map(|(a, b)| self.width(a.left, b.left))
            .chain([1])
            .collect()
    }

    fn exponent(&self) -> i64 {
        self.a.exponent.saturating_add(self.second().exponent)
    }
}

/// The sum of terms that share their exponent. Its bond index runs through the terms' indices in turn.
pub(super) struct Sum<T: Scalar>(pub Vec<Train<T>>);

impl<T: Scalar> Implicit<T> for Sum<T> {
    fn extend(&self, site: usize, rows: &Matrix<T>) -> Matrix<T> {
        let (dim, last) = (self.0[0].cores[site].dim, site + 1 == self.0[0].sites());
        let width = if last { 1 } else { self.0.iter().map(|term| term.cores[site].right).sum() };
        let (mut out, mut from, mut to) = (Matrix::zeros(rows.rows * dim, width), 0, 0);
        for core in self.0.iter().map(|term| &term.cores[site]) {
            let part = core.extend(rows.view().cols(from..from + core.left));
            (0..part.rows).for_each(|i| simd::add_scaled(&mut out.row_mut(i)[to..], T::ONE, part.row(i)));
            from += if site == 0 { 0 } else { core.left };
            to += if last { 0 } else { core.right };
        }
        out
    }

    fn mirrored(&self) -> Self {
        Self(self.0.iter().map(Train::mirrored).collect())
    }

    fn dims(&self) -> Vec<usize> {
        self.0[0].dims()
    }

    fn bonds(&self) -> Vec<usize> {
        let inner = (1..self.0[0].sites()).map(|site| self.0.iter().map(|term| term.cores[site].left).sum());
        [1].into_iter().chain(inner).chain([1]).collect()
    }

    fn exponent(&self) -> i64 {
        self.0[0].exponent
    }
}

/// Projects the target site by site onto the basis that `choose` gives for its rows, or keeps all of them
/// if it gives none. `carried` receives each bond's rows once they are no longer needed. The result is
/// left-orthogonal.
pub(crate) fn project<T: Scalar>(
    target: &impl Implicit<T>,
    options: &Options,
    mut choose: impl FnMut(usize, &Matrix<T>, i64) -> Result<Option<Matrix<T>>>,
    mut carried: impl FnMut(Matrix<T>),
) -> Result<Train<T>> {
    let (dims, mut cores, mut moved) = (target.dims(), Vec::new(), 0);
    let mut carry = Matrix::identity(1);
    for (site, &dim) in dims.iter().enumerate() {
        options.progress("multiply", site, dims.len())?;
        let mut rows = target.extend(site, &carry);
        if site + 1 == dims.len() {
            moved += normalise(&mut rows.data);
            cores.push(Core::from_tall(rows, dim));
            carried(carry);
            break;
        }
        let basis = choose(site, &rows, moved)?;
        let height = rows.rows;
        let mut next = basis.as_ref().map(|basis| product(basis.view().h(), rows.view())).unwrap_or(rows);
        moved += normalise(&mut next.data);
        cores.push(Core::from_tall(basis.unwrap_or_else(|| Matrix::identity(height)), dim));
        carried(std::mem::replace(&mut carry, next));
    }
    Ok(Train { cores, exponent: target.exponent().saturating_add(moved), gauge: Gauge::Left })
}

/// [`project`] onto what the environments see of the target. They come from its mirror image, so the last
/// one belongs to the first bond. Returns the environments for a sweep back, if `keep` is set.
pub(super) fn project_on<T: Scalar>(
    target: &impl Implicit<T>,
    mut environments: Vec<Matrix<T>>,
    keep: bool,
    options: &Options,
) -> Result<(Train<T>, Vec<Matrix<T>>)> {
    let mut kept = Vec::new();
    let choose = |_, rows: &Matrix<T>, _| {
        let environment = environments.pop().filter(|environment| (1..rows.rows).contains(&environment.rows));
        Ok(environment.map(|own| orthonormal(product(rows.view(), own.view().t()).view())))
    };
    let train = project(target, options, choose, |carry| kept.extend(keep.then_some(carry)))?;
    Ok((train, kept))
}

/// Runs `attempt` at growing working ranks until rounding leaves some of the rank unused, or the cap is reached.
/// Returns the rounded train and the error of the rounding.
pub(super) fn adaptive<T: Scalar>(
    target: &impl Implicit<T>,
    input_rank: usize,
    default_oversample: f64,
    options: &Options,
    mut attempt: impl FnMut(usize) -> Result<Train<T>>,
) -> Result<(Train<T>, f64)> {
    let widened = oversampled(default_oversample, options)?;
    let max_rank =
        options.admit("the product or sum", input_rank, |rank| target.bytes(widened(rank), true))?;
    let most = widened(max_rank).min(target.useful_bonds(usize::MAX).into_iter().max().unwrap_or(1));
    let mut rank = (2 * input_rank + 8).min(most);
    loop {
        let (train, error) = attempt(rank)?.trimmed(max_rank, 0.8 * options.target_tol());
        if rank == most || train.rank() + train.rank() / 4 + 4 <= rank {
            return Ok((train, error));
        }
        rank = (2 * rank).min(most);
    }
}

/// The working rank for a final rank, by the setting `oversample`.
pub(super) fn oversampled(default: f64, options: &Options) -> Result<impl Fn(usize) -> usize + use<>> {
    let factor = options.params().get("oversample")?.unwrap_or(default);
    crate::ensure!((1.0..=16.0).contains(&factor), "oversample must be from 1 to 16, not {factor}");
    Ok(move |rank: usize| if factor == 1.0 { rank } else { ((rank as f64 * factor) as usize).max(rank + 4) })
}
