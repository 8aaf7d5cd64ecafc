//! Foreseeing, from a block of samples, what the rank cap will cost.
//!
//! Where the cap sets the error, digits far below that error are wasted, and samples that suit the inputs serve as well
//! as sought ones. One sweep at the right width then does the work of several rounds.

use rayon::prelude::*;

use super::Cross;
use super::sets::Chain;
use super::settings::samples;
use crate::linalg::{Cut, GRAM_FLOOR, Matrix, gram, pivoted_cholesky, range, simd};
use crate::scaled::normalise;
use crate::train::round::relative;
use crate::{Options, Result, Scalar, memory};

/// Below this rank of the inputs, whole rounds cost little.
const LEAST_RANK: usize = 24;
/// A cap of more than this many times the inputs' rank seldom binds, and its block would be dear.
const LOOSE_CAP: usize = 4;
/// A smaller loss may be the roundoff of the samples.
const LEAST_LOSS: f64 = 1e-11;
/// A Gram matrix resolves a remainder that is this many times its floor.
const RESOLVED: f64 = 1e3;
/// The sweeps are so wide that they leave out this share of the loss in the block. They leave out about twice as much of
/// the whole, and that comes back as noise.
const MISSED_SHARE: f64 = 0.12;

/// What the rank cap does at the widest bond.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Foresight {
    /// The relative error that it causes there.
    pub loss: f64,
    /// The rank at which the sweeps leave out far less than that.
    pub rank: usize,
}

impl Foresight {
    /// There is none if the cap loses no more than `allowed`. The rank is at most `widest`.
    fn of<T: Scalar>(block: &Matrix<T>, max_rank: usize, widest: usize, allowed: f64) -> Option<Self> {
        let total = block.squared_norm();
        let floor = GRAM_FLOOR * total;
        let factor = pivoted_cholesky(&gram(block.view()), widest, floor).factor;
        let take_row = |rest: &mut f64, row: usize| {
            *rest -= simd::squared_norm(factor.row(row));
            Some(*rest)
        };
        let rests: Vec<f64> = (0..factor.rows).scan(total, take_row).collect();
        let own = match rests.get(max_rank - 1).filter(|&&rest| rest > RESOLVED * floor) {
            Some(&lost) => {
                let wanted = MISSED_SHARE.powi(2) * lost;
                Self { loss: relative(lost, total), rank: rests.partition_point(|&rest| rest > wanted) }
            }
            // A spectrum that has fallen this far is steep.
            None => {
                let lost = range(block.view(), Cut::new(max_rank, allowed.powi(2) * total), false).1;
                Self { loss: relative(lost, total), rank: max_rank }
            }
        };
        (own.loss > allowed).then_some(own)
    }
}

impl<T: Scalar> Cross<'_, T> {
    /// Whether the cap is near enough to the rank of the inputs to be worth a probe.
    pub(super) fn may_be_capped(&self, max_rank: usize) -> bool {
        self.input_rank() >= LEAST_RANK && max_rank <= LOOSE_CAP * self.input_rank()
    }

    /// There is none if the cap is unlikely to set the error. The sweeps may have a rank of up to `widest`.
    /// `chains` are those from the first site and from the last.
    pub(super) fn foresee(
        &self,
        chains: &[Chain<T>; 2],
        max_rank: usize,
        widest: usize,
        tolerance: f64,
    ) -> Result<Option<Foresight>> {
        let sites = self.grid.sites().len();
        self.at_widest_bonds(max_rank, widest, tolerance, |bond| {
            self.between(&chains[0][bond], &chains[1][sites - bond])
        })
    }

    /// The same from the function's values at all points, in the order of the sites.
    pub(super) fn foresee_from(
        &self,
        values: &[T],
        max_rank: usize,
        options: &Options,
    ) -> Result<Option<Foresight>> {
        let dims = self.grid.dims();
        let block = |bond: usize| {
            let mut rng = fastrand::Rng::with_seed(options.seed());
            let width: usize = dims[bond..].iter().product();
            let [rows, cols] =
                [values.len() / width, width].map(|len| rng.choose_multiple(0..len, samples(max_rank)));
            Ok(Matrix::from_fn(rows.len(), cols.len(), |i, j| values[rows[i] * width + cols[j]]))
        };
        self.at_widest_bonds(max_rank, max_rank, options.target_tol(), block)
    }

    /// The worst that the blocks of the widest bonds show.
    fn at_widest_bonds(
        &self,
        max_rank: usize,
        widest: usize,
        tolerance: f64,
        block: impl Fn(usize) -> Result<Matrix<T>> + Sync,
    ) -> Result<Option<Foresight>> {
        let at = |bond: usize| {
            let mut block = block(bond)?;
            normalise(&mut block.data);
            Ok(Foresight::of(&block, max_rank, widest, tolerance.max(LEAST_LOSS)))
        };
        let all = self.widest_bonds(samples(widest)).into_par_iter().map(at).collect::<Result<Vec<_>>>()?;
        Ok(all.into_iter().flatten().max_by(|a, b| a.loss.total_cmp(&b.loss)))
    }

    /// The first and the last of the bonds that have the most channels of the inputs and room for `count` samples.
    /// Inputs that are capped themselves have many such bonds, and lose most near the coarse end.
    fn widest_bonds(&self, count: usize) -> Vec<usize> {
        let limits = memory::bond_limits(&self.grid.dims(), count);
        let width = |bond: usize| limits[bond] * self.channels(bond);
        let bonds = 1..self.grid.sites().len();
        let most = bonds.clone().map(width).max();
        let mut widest = bonds.filter(|&bond| Some(width(bond)) == most);
        [widest.next(), widest.next_back()].into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_spectrum(value: impl Fn(f64) -> f64) -> Option<Foresight> {
        let diagonal = Matrix::from_fn(100, 100, |i, j| if i == j { value(i as f64) } else { 0.0 });
        Foresight::of(&diagonal, 20, 60, LEAST_LOSS)
    }

    #[test]
    fn a_flat_spectrum_asks_for_wide_sweeps_and_one_within_the_cap_for_nothing() {
        let flat = of_spectrum(|k| 1.0 / (1.0 + k)).unwrap();
        assert!(flat.rank == 60 && (flat.loss - 0.154).abs() < 1e-3, "{flat:?}");
        for decay in [0.7f64, 0.4] {
            let steep = of_spectrum(|k| decay.powf(k)).unwrap();
            assert!(steep.rank < 28 && (steep.loss / decay.powi(20) - 1.0).abs() < 1e-3, "{steep:?}");
        }
        assert_eq!(of_spectrum(|k| f64::from(k < 20.0)), None);
    }
}
