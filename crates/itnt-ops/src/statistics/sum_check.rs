//! Measuring the error of a train's sum.
//!
//! Where a few points have most of the norm, an l2 error says little about a sum. So the train is compared with the values
//! on points that are drawn by their part in its sum, and on as many uniform ones.

use tt_core::linalg::{Matrix, product};
use tt_core::thresholds::ROUNDOFF;
use tt_core::{Field, Result, Scaled, Train};

use crate::expression::jostled;

/// The points of each kind.
const DRAWS: usize = 1024;
/// The error is stated as this many times the estimate, whose largest terms are rare.
const MARGIN: f64 = 10.0;

/// Divides some numbers by the largest of them.
fn normalised(mut values: Vec<f64>) -> Vec<f64> {
    let top = values.iter().fold(f64::MIN_POSITIVE, |top, value| top.max(value.abs()));
    values.iter_mut().for_each(|value| *value /= top);
    values
}

/// A walk through the sites, on which each digit is as likely as the size of the sum below it.
struct Walk<'a> {
    train: &'a Train,
    /// For the bond after each site, the sum of each channel over the later sites, up to a factor.
    sums: Vec<Matrix>,
}

impl<'a> Walk<'a> {
    fn new(train: &'a Train) -> Self {
        let mut sums = vec![Matrix::identity(1)];
        for core in train.cores()[1..].iter().rev() {
            let each = product(core.tall(), sums[sums.len() - 1].view()).into_data();
            let summed = each.chunks_exact(core.dim()).map(|digits| digits.iter().sum()).collect();
            sums.push(Matrix::new(core.left(), 1, normalised(summed)));
        }
        sums.reverse();
        Self { train, sums }
    }

    /// The point whose digits `choose` gives from their chances, and the chance of that point.
    fn point(&self, mut choose: impl FnMut(&[f64]) -> usize) -> (Vec<usize>, Scaled) {
        let mut row = Matrix::identity(1);
        let mut digits = Vec::new();
        let mut chance = Scaled::from(1.0);
        for (core, sums) in self.train.cores().iter().zip(&self.sums) {
            let children = core.extend(row.view());
            let sizes: Vec<f64> = product(children.view(), sums.view())
                .data()
                .iter()
                .map(|sum| sum.abs().max(f64::MIN_POSITIVE))
                .collect();
            let total: f64 = sizes.iter().sum();
            let chances: Vec<f64> = sizes.iter().map(|size| size / total).collect();
            let digit = choose(&chances);
            chance = chance * chances[digit].into();
            row = Matrix::new(1, core.right(), normalised(children.row(digit).to_vec()));
            digits.push(digit);
        }
        (digits, chance)
    }
}

/// How far the sum of a field is from that of the `wanted` values. There is no answer on a grid with padding.
pub(super) fn error(
    field: &Field,
    wanted: impl Fn(&[Vec<u64>]) -> Result<Vec<f64>>,
    seed: u64,
) -> Result<Option<Scaled>> {
    let grid = field.grid();
    if grid.has_gaps() {
        return Ok(None);
    }
    let train = field.train();
    let walk = Walk::new(train);
    let mut rng = fastrand::Rng::with_seed(seed);
    let draw = |number: usize| {
        walk.point(|chances| {
            let mut left = rng.f64();
            let is_passed = |chance: &f64| {
                left -= if number < DRAWS { *chance } else { (chances.len() as f64).recip() };
                left < 0.0
            };
            chances.iter().position(is_passed).unwrap_or(chances.len() - 1)
        })
    };
    let (points, chances): (Vec<_>, Vec<_>) = (0..2 * DRAWS).map(draw).unzip();
    let values = wanted(&points.iter().map(|point| grid.index(point)).collect::<Vec<_>>())?;
    let uniform = Scaled::from(1.0) / grid.points();
    let term =
        |((got, want), chance): ((f64, f64), Scaled)| Scaled::from((got - want).abs()) / (chance + uniform);
    let terms = train.values(&points)?.into_iter().zip(values).zip(chances).map(term);
    let of_points = terms.fold(Scaled::ZERO, |sum, term| sum + term) / (DRAWS as f64).into();
    let of_roundoff = (jostled(train, ROUNDOFF)?.sum() + train.sum() * (-1.0).into()).abs();
    Ok(Some((of_points + of_roundoff) * MARGIN.into()))
}

#[cfg(test)]
mod tests {
    use tt_core::{Core, Grid, Layout};

    use super::*;

    #[test]
    fn a_floor_that_the_train_lacks_shows_however_small_its_l2_error() {
        let grid = Grid::new(&[1 << 50], Layout::Interleaved).unwrap();
        let core = |_| Core::new(1, 2, 1, vec![1.0, 0.01]).unwrap();
        let field = Field::new(Train::new((0..50).map(core).collect()).unwrap(), grid).unwrap();
        let error = |floor: f64| {
            let wanted = |indices: &[Vec<u64>]| {
                Ok(indices.iter().map(|i| 0.01f64.powi(i[0].count_ones() as i32) + floor).collect())
            };
            error(&field, wanted, 0).unwrap().unwrap().value()
        };
        assert!(error(0.0) < 1e-11, "{}", error(0.0));
        assert!((5.0..20.0).contains(&error(2f64.powi(-50))));
    }
}
