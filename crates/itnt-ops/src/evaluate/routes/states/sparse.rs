//! Compressing a train whose cores are wide and sparse.

use tt_core::linalg::{Cut, Matrix, dominant, product};
use tt_core::{Core, Options, Result, Train};

/// Multiply-adds after which the compression is given up, about ten seconds.
const MAX_WORK: f64 = 3e11;
/// A step holds about four copies of its matrix.
const BYTES_PER_ENTRY: f64 = 32.0;
/// No bond is asked to drop less than this part of its squared norm, which is its roundoff.
const SQUARED_FLOOR: f64 = 1e-29;

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub left: usize,
    pub digit: usize,
    pub right: usize,
    pub value: f64,
}

/// A core as its entries that are not zero. Entries at one place add up.
pub(super) struct SparseCore {
    pub left: usize,
    pub dim: usize,
    pub right: usize,
    pub entries: Vec<Entry>,
}

/// How the prefixes lie on the channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sharing {
    /// Each leads to one, or to a few whose overlap is of little account.
    Exact,
    /// Each is shared among some that are nearly alike.
    Interpolated,
}

impl SparseCore {
    /// The mean square of each channel's coefficient after this core, from those before it.
    fn shares(&self, before: &[f64], sharing: Sharing) -> Vec<f64> {
        let mut after = vec![0.0; self.right];
        for entry in &self.entries {
            let weight = if sharing == Sharing::Exact { entry.value.powi(2) } else { entry.value };
            after[entry.right] += before[entry.left] * weight / self.dim as f64;
        }
        after
    }

    /// Each left channel as a row over the digits and the columns of `rows`, which has a row for each right channel.
    fn joined(&self, rows: &Matrix) -> Matrix {
        let bond = rows.cols();
        let mut joined = Matrix::zeros(self.left, self.dim * bond);
        for entry in &self.entries {
            let target = &mut joined.row_mut(entry.left)[entry.digit * bond..][..bond];
            target.iter_mut().zip(rows.row(entry.right)).for_each(|(x, y)| *x += entry.value * y);
        }
        joined
    }
}

/// The dense train within the options' accuracy, and about the relative error of what was dropped. There is none if
/// the work or the memory would be too much, or the values pass the range of `f64`.
pub(super) fn compress(
    cores: &[SparseCore],
    sharing: Sharing,
    options: &Options,
) -> Result<Option<(Train, f64)>> {
    let mut shares = vec![vec![1.0]];
    cores.iter().for_each(|core| shares.push(core.shares(&shares[shares.len() - 1], sharing)));
    let max_rank = options.target_rank(1);
    let allowed_share = (options.target_tol().powi(2) / cores.len() as f64).max(SQUARED_FLOOR);
    // Each channel as a row of coefficients in a basis of the later sites, whose functions have mean square 1.
    let mut rows = Matrix::identity(1);
    let mut dense = Vec::with_capacity(cores.len());
    let mut dropped = 0.0;
    let mut work = 0.0;
    for (site, core) in cores.iter().enumerate().rev() {
        options.progress("states", cores.len() - site, cores.len())?;
        let bond = rows.cols();
        let entries = (core.left * core.dim * bond) as f64;
        work += 4.0 * entries * core.left.min(core.dim * bond) as f64;
        if work > MAX_WORK || BYTES_PER_ENTRY * entries > options.max_memory() as f64 {
            return Ok(None);
        }
        let joined = core.joined(&rows);
        let weights: Vec<f64> =
            shares[site].iter().map(|share| (share.abs() / core.dim as f64).sqrt()).collect();
        let weighted = Matrix::from_fn(joined.rows(), joined.cols(), |i, j| joined[(i, j)] * weights[i]);
        let total = weighted.squared_norm();
        if !total.is_finite() {
            return Ok(None);
        }
        if site == 0 {
            dense.push(Core::new(1, core.dim, bond, joined.into_data())?);
            break;
        }
        let kept = dominant(weighted.view().t(), Cut::new(max_rank, allowed_share * total));
        dropped += kept.dropped;
        let root_dim = (core.dim as f64).sqrt();
        dense.push(Core::from_fn(kept.basis.cols(), core.dim, bond, |l, s, r| {
            kept.basis[(s * bond + r, l)] * root_dim
        })?);
        let shrunk =
            Matrix::from_fn(kept.basis.rows(), kept.basis.cols(), |i, j| kept.basis[(i, j)] / root_dim);
        rows = product(joined.view(), shrunk.view());
    }
    dense.reverse();
    let train = Train::new(dense)?;
    let error = if dropped > 0.0 { (dropped.sqrt() / train.rms().value()).min(1.0) } else { 0.0 };
    Ok(Some((train, error)))
}
