//! Applying an operator of high rank in one sweep, without forming the exact result.

use rayon::prelude::*;

use super::combine::check_dims;
use super::{LinearOperator, OperatorCore};
use crate::linalg::{Cut, Matrix, View, range, simd};
use crate::multiply::{Implicit, project};
use crate::train::round::relative;
use crate::{Options, Outcome, Result, Scalar, Train};

/// The part of the tolerance that the cuts of the sweep may spend. The rounding after it gets the rest.
const SWEEP_SHARE: f64 = 0.3;
/// No cut is asked for less than this share of its squared norm, which is its roundoff.
const FINEST: f64 = 1e-30;
/// The sweep cannot know which channels the sites ahead will need, so it keeps this many times the cap.
const SPARE_FACTOR: usize = 3;
/// A step holds about this many copies of its rows.
const COPIES: f64 = 4.0;

/// An operator times a train. Its bond index is the pair of theirs, with the operator's first.
struct Applied<T: Scalar> {
    operator: Vec<OperatorCore<T>>,
    train: Train<T>,
}

impl<T: Scalar> Implicit<T> for Applied<T> {
    fn extend(&self, site: usize, rows: &Matrix<T>) -> Matrix<T> {
        let own = &self.operator[site];
        let core = &self.train.cores()[site];
        let read = core.extend(View::new(rows.data(), rows.rows * own.left, core.left));
        let mut out = Matrix::zeros(rows.rows * own.rows, own.right * core.right);
        let write = |(out, read): (&mut [T], &[T])| {
            simd::wide(
                #[inline(always)]
                || {
                    for entry in &own.entries {
                        let source =
                            &read[(entry.left * core.dim + entry.column) * core.right..][..core.right];
                        let target = &mut out[(entry.row * own.right + entry.right) * core.right..];
                        simd::add_scaled(target, entry.value, source);
                    }
                },
            );
        };
        let targets = out.data.par_chunks_mut(own.rows * own.right * core.right);
        targets.zip(read.data.par_chunks(own.left * core.dim * core.right)).for_each(write);
        out
    }

    fn mirrored(&self) -> Self {
        Self {
            operator: self.operator.iter().rev().map(OperatorCore::mirrored).collect(),
            train: self.train.mirrored(),
        }
    }

    fn dims(&self) -> Vec<usize> {
        self.operator.iter().map(|core| core.rows).collect()
    }

    fn bonds(&self) -> Vec<usize> {
        self.operator
            .iter()
            .zip(self.train.cores())
            .map(|(own, core)| own.left * core.left)
            .chain([1])
            .collect()
    }

    fn exponent(&self) -> i64 {
        self.train.exponent()
    }
}

impl<T: Scalar> LinearOperator<T> {
    /// The result, rounded, for an operator that keeps norms as a Fourier transform does. It takes far less time and
    /// memory than [`LinearOperator::apply`] where the operator's rank is high.
    ///
    /// The error holds only if, at each bond, the sites after it keep the norm for each of its channels, and those before
    /// it keep the norm for all channels together. A common factor does not matter.
    pub fn apply_in_one_sweep(&self, train: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        check_dims(&self.input_dims(), &train.dims())?;
        let target =
            Applied { operator: self.cores.clone(), train: train.left_orthogonal().into_owned() }.mirrored();
        let cap = options.target_rank(target.bonds().into_iter().max().unwrap_or(1));
        let allowed = (SWEEP_SHARE * options.target_tol()).powi(2) / train.sites() as f64;
        let mut lost = 0.0;
        let choose = |site: usize, rows: &Matrix<T>, _| {
            let size = rows.rows as f64 * rows.cols as f64 * size_of::<T>() as f64;
            options.reserve("applying the operator", COPIES * size)?;
            // Each channel of the operator holds the whole norm once.
            let total = rows.squared_norm() / target.operator[site].right as f64;
            let cut = Cut::new(
                cap.saturating_mul(SPARE_FACTOR),
                allowed.max(FINEST * target.operator[site].right as f64) * total,
            );
            let (basis, missed) = range(rows.view(), cut, false);
            lost += relative(missed, total).powi(2);
            Ok(Some(basis))
        };
        let swept = project(&target, options, choose, drop)?;
        let (rounded, rounding) =
            swept.trimmed(cap, options.target_tol() - lost.sqrt().min(SWEEP_SHARE * options.target_tol()));
        Ok(Outcome::estimated("operator", rounded.mirrored(), rounding + lost.sqrt(), options))
    }
}
