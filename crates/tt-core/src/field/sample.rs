//! Drawing a field's points in proportion to its squared values.

use super::Field;
use crate::{Options, Result, Scalar, ensure};

/// Draws that fall on missing points are made again, up to this many times.
const MOST_ROUNDS: u64 = 1000;

impl<T: Scalar> Field<T> {
    /// The indices of `count` independent points, each drawn with probability `|value|^2 / norm^2`. None is missing.
    pub fn sample(&self, count: usize, options: &Options) -> Result<Vec<Vec<u64>>> {
        let grid = &self.grid;
        let words = grid.sites().len() + grid.axes().len() + 2 * size_of::<Vec<u64>>() / size_of::<u64>();
        options.reserve("the sample", count as f64 * (words * size_of::<u64>()) as f64)?;
        let train = self.train.product_with(&grid.mask()?.cast())?;
        let train = train.right_orthogonal();
        let mut indices = Vec::with_capacity(count);
        for round in 0..MOST_ROUNDS {
            options.check()?;
            let points = train.sample(count, options.seed() ^ round.reverse_bits())?;
            let valid = points.iter().map(|point| grid.index(point)).filter(|index| grid.is_valid(index));
            indices.extend(valid.take(count - indices.len()));
            if indices.len() == count {
                break;
            }
        }
        ensure!(indices.len() == count, "too few of the field's points have a value for a sample");
        Ok(indices)
    }
}
