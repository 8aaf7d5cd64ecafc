//! TT-SVD of values that are held in memory.
//!
//! Nearly all of its work is matrix products. One Gram matrix serves several sites, and the values are projected
//! once for all of them.

use super::split::{finish, merged, split_sites};
use crate::linalg::{GRAM_FLOOR, Matrix, View, gram, leading, product, simd};
use crate::scaled::normalise;
use crate::train::Gauge;
use crate::train::round::{Budget, relative};
use crate::{Core, Options, Result, Scalar, Train};

/// Below this many values, QR is as quick as anything.
const FEW: usize = 1 << 15;
/// Below this many, Gram matrices gain too little to try them where their result may be thrown away.
pub(crate) const WORTH_A_TRY: usize = 1 << 19;
/// The least width of the first Gram matrix. A narrower product runs far below the processor's rate.
const LEAST_WIDTH: usize = 128;
/// A bond below the cap may drop this share of the likely loss. The values then shrink early, when they are most.
const LOSS_SHARE: f64 = 0.25;
/// If such bonds turn out to have more than this share of the squared error, the work is done again without their cuts.
const MOST_ADDED: f64 = 0.12;

/// What a TT-SVD is asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aim {
    pub max_rank: usize,
    pub tol: f64,
    /// The rank that the result is likely to need.
    pub likely_rank: usize,
    /// The relative error that the cap is likely to cause at one bond, or zero if that is not known.
    pub likely_loss: f64,
}

impl Aim {
    /// The relative error below which the roundoff of Gram matrices shows.
    fn resolution(sites: usize) -> f64 {
        (10.0 * GRAM_FLOOR * sites as f64).sqrt()
    }

    /// Whether to use Gram matrices: the tolerance is above that, or the cap will probably put the error there.
    fn suits_grams(self, sites: usize, values: usize) -> bool {
        let is_coarse = self.tol >= Self::resolution(sites);
        let is_capped = self.max_rank <= 2 * self.likely_rank;
        is_coarse && values > FEW || is_capped && values > WORTH_A_TRY
    }
}

/// TT-SVD of finite values in site order, whose squared norm `total` is far from overflow. Returns the train and
/// its relative error.
pub(crate) fn in_memory<T: Scalar>(
    values: &[T],
    total: f64,
    dims: &[usize],
    aim: Aim,
    options: &Options,
) -> Result<(Train<T>, f64)> {
    let mut budget = Budget::new(aim.max_rank, aim.tol, total, dims.len() - 1);
    if total > 0.0 && aim.suits_grams(dims.len(), values.len()) {
        let mut attempt = ByGrams::new(budget, total, aim);
        let mut train = attempt.run(values, dims, options)?;
        if aim.likely_loss > 0.0 && attempt.is_too_coarse() {
            attempt = ByGrams::new(budget, total, Aim { likely_loss: 0.0, ..aim });
            train = attempt.run(values, dims, options)?;
        }
        let error = relative(attempt.budget.spent, total);
        if error.max(aim.tol) >= Aim::resolution(dims.len()) {
            return Ok((train, error));
        }
    }
    let data = Matrix::new(values.len(), 1, values.to_vec());
    let train = finish(data, dims, &mut budget, Vec::new(), 0, None, options)?;
    Ok((train, relative(budget.spent, total)))
}

/// The first of the sites before `end` that one Gram matrix serves, for `len` values that end in a bond.
fn group_start(dims: &[usize], end: usize, bond: usize, len: usize, wanted_width: usize) -> usize {
    let mut start = end - 1;
    let mut width = bond * dims[start];
    while start > 1 && width < wanted_width {
        let wider = width * dims[start - 1];
        if wider > 2 * wanted_width || wider * wider > len {
            break;
        }
        start -= 1;
        width = wider;
    }
    start
}

/// One TT-SVD by Gram matrices.
struct ByGrams {
    aim: Aim,
    budget: Budget,
    /// The part of what it has spent that bonds below the cap dropped.
    below_cap: f64,
}

impl ByGrams {
    fn new(mut budget: Budget, total: f64, aim: Aim) -> Self {
        budget.floor = (0.1 * GRAM_FLOOR).max((LOSS_SHARE * aim.likely_loss).powi(2)) * total;
        Self { aim, budget, below_cap: 0.0 }
    }

    fn is_too_coarse(&self) -> bool {
        self.budget.spent > self.budget.allowed && self.below_cap > MOST_ADDED * self.budget.spent
    }

    /// The width of the first Gram matrix. Projecting onto a bond pays only where that drops a good part of the columns.
    fn first_width(&self) -> usize {
        let Aim { likely_rank, max_rank, likely_loss, .. } = self.aim;
        if likely_loss > 0.0 { LEAST_WIDTH } else { LEAST_WIDTH.max(3 * likely_rank.min(max_rank) / 2) }
    }

    fn run<T: Scalar>(&mut self, values: &[T], dims: &[usize], options: &Options) -> Result<Train<T>> {
        let mut cores: Vec<Core<T>> = Vec::new();
        let mut projected: Option<Matrix<T>> = None;
        let mut end = dims.len();
        while end > 1 {
            options.progress("compress", dims.len() - end, dims.len())?;
            let data = projected.as_ref().map_or(values, Matrix::data);
            let bond = projected.as_ref().map_or(1, Matrix::cols);
            let start = if cores.is_empty() {
                group_start(dims, end, bond, data.len(), self.first_width())
            } else {
                end - 1
            };
            let width = bond * dims[start..end].iter().product::<usize>();
            let unfolding = View::new(data, data.len() / width, width);
            if unfolding.rows < width {
                let data = projected.take().unwrap_or_else(|| Matrix::new(values.len(), 1, values.to_vec()));
                let before = self.budget.spent;
                let rest = split_sites(data, &dims[start..end], &mut self.budget, &mut cores, None, options)?;
                self.note(rest.cols, self.budget.spent - before);
                projected = Some(rest);
            } else {
                let before = cores.len();
                self.split(gram(unfolding.h()), &dims[start..end], &mut cores);
                projected = Some(product(unfolding, merged(&cores[before..]).view().h()));
            }
            end = start;
        }
        let mut first = projected.unwrap_or_else(|| Matrix::new(values.len(), 1, values.to_vec()));
        let exponent = normalise(&mut first.data);
        cores.push(Core::from_tall(first, dims[0]));
        cores.reverse();
        Ok(Train { cores, exponent, gauge: Gauge::Right })
    }

    fn note(&mut self, rank: usize, dropped: f64) {
        if rank < self.aim.max_rank {
            self.below_cap += dropped;
        }
    }

    /// Splits sites off the columns of an unfolding of which only the Gram matrix is known, last site first.
    fn split<T: Scalar>(&mut self, mut overlaps: Matrix<T>, dims: &[usize], cores: &mut Vec<Core<T>>) {
        for (place, &dim) in dims.iter().enumerate().rev() {
            let width = dim * cores.last().map_or(1, Core::left);
            let prefixes = overlaps.rows / width;
            let mut own = Matrix::zeros(width, width);
            for row in 0..overlaps.rows {
                let block = &overlaps.row(row)[row / width * width..][..width];
                simd::add_scaled(own.row_mut(row % width), T::ONE, block);
            }
            let (basis, dropped) = leading(&own, self.budget.cut());
            self.budget.spend(dropped);
            self.note(basis.cols, dropped);
            // A basis that drops nothing may as well be the identity, which leaves the Gram matrix as it is.
            let basis = if basis.cols == width { Matrix::identity(width) } else { basis };
            if place > 0 && basis.cols < width {
                let size = prefixes * basis.cols;
                let half = product(View::new(overlaps.data(), overlaps.rows * prefixes, width), basis.view())
                    .with_cols(size);
                overlaps = product(half.view().h().to_matrix().with_cols(width).view(), basis.view())
                    .with_cols(size);
            }
            cores.push(Core::from_wide(basis.view().h().to_matrix(), dim));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::C64;

    /// The error by Gram matrices is the true one, and near that of the plain TT-SVD.
    fn check<T: Scalar>(dims: &[usize], aim: Aim) {
        let options = Options::new();
        let values = Train::<T>::random(dims, 12, 5).unwrap().to_dense().unwrap();
        let values: Vec<T> = values.iter().map(|&x| x * x * x.abs2().sqrt()).collect();
        let total = simd::squared_norm(&values);
        let (train, error) = in_memory(&values, total, dims, aim, &options).unwrap();
        let missed: f64 = train.to_dense().unwrap().iter().zip(&values).map(|(&a, &b)| (a - b).abs2()).sum();
        assert!((relative(missed, total) - error).abs() < 1e-6 * error + 1e-13, "{error}");
        let plain =
            Train::from_dense(&values, dims, &options.with_max_rank(aim.max_rank).with_tol(aim.tol)).unwrap();
        assert!(error <= aim.tol.max(1.15 * plain.report.error), "{error} {}", plain.report.error);
    }

    #[test]
    fn gram_matrices_give_the_true_error_and_nearly_the_least() {
        for dims in [&[2; 20][..], &[5, 7, 30, 13, 41], &[3, 200_000]] {
            for (max_rank, tol) in [(2, 0.0), (20, 0.0), (150, 0.0), (1000, 1e-2)] {
                if dims.len() > 2 || max_rank == 2 {
                    check::<f64>(
                        dims,
                        Aim { max_rank, tol, likely_rank: max_rank.min(100), likely_loss: 0.0 },
                    );
                }
            }
        }
        check::<C64>(&[2; 20], Aim { max_rank: 140, tol: 0.0, likely_rank: 140, likely_loss: 0.0 });
    }

    #[test]
    fn a_wrong_guess_of_the_loss_does_no_harm() {
        for likely_loss in [1e-4, 0.02, 0.9] {
            check::<f64>(&[2; 20], Aim { max_rank: 150, tol: 0.0, likely_rank: 100, likely_loss });
        }
    }

    #[test]
    fn a_cap_alone_is_tried_by_gram_matrices_only_on_many_values() {
        let capped = Aim { max_rank: 100, tol: 0.0, likely_rank: 100, likely_loss: 0.0 };
        assert!(capped.suits_grams(23, 1 << 23) && !capped.suits_grams(17, 1 << 17));
        assert!(Aim { tol: 1e-2, ..capped }.suits_grams(17, 1 << 17));
        assert!(!Aim { likely_rank: 5, ..capped }.suits_grams(23, 1 << 23));
    }

    #[test]
    fn a_group_is_about_as_wide_as_wanted_and_never_wider_than_tall() {
        assert_eq!(group_start(&[2; 23], 23, 1, 1 << 23, 150), 15);
        assert_eq!(group_start(&[2; 16], 16, 1, 1 << 16, 600), 8);
        assert_eq!(group_start(&[32, 64, 64, 64], 4, 1, 1 << 23, 150), 3);
    }
}
