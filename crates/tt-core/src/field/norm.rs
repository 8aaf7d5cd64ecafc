//! The l2 norm of a field, without its padding and its missing points.

use rayon::prelude::*;

use super::Field;
use crate::compress::blocks::Bricks;
use crate::linalg::simd;
use crate::scaled::normalise;
use crate::{Core, Result, Scalar, Scaled, Train};

/// The most points that are visited. Beyond it the frames of one half could outgrow the train.
const MOST_VISITED: f64 = (1 << 25) as f64;
/// Orthogonalising a train and contracting it with a mask takes at least this many products with each core.
const PRODUCTS_PER_CORE: f64 = 4.0;
/// The prefixes of a block. Each block reads all suffixes, which fewer would not repay.
const RUN: usize = 64;

/// Whether making every value takes fewer multiplications than contracting the train with a mask.
fn is_visit_cheaper<T: Scalar>(train: &Train<T>) -> bool {
    let points = train.points().value();
    let of_core = |core: &Core<T>| core.data.len() as f64 * core.left.max(core.right) as f64;
    let contraction = PRODUCTS_PER_CORE * train.cores.iter().map(of_core).sum::<f64>();
    points <= MOST_VISITED && points * (train.rank() as f64) < contraction
}

impl<T: Scalar> Field<T> {
    /// The l2 norm of the values.
    pub fn norm(&self) -> Result<Scaled> {
        if self.grid.missing().is_some() {
            return self.visited_sum(Scalar::abs2).map(|(sum, unit)| Scaled::from(sum.sqrt()) * unit);
        }
        if !self.grid.is_padded() {
            return Ok(self.train.norm());
        }
        if is_visit_cheaper(&self.train) {
            return Ok(self.visited_norm());
        }
        let train = self.train.right_orthogonal();
        Ok(train.weighted_dot(&self.grid.mask()?, &train)?.abs().sqrt())
    }

    fn visited_norm(&self) -> Scaled {
        let bricks = Bricks::new(&self.grid, self.train.middle());
        let (front, back) = self.train.halves();
        let prefixes = front.rows.rows;
        // The scale stays apart from the values, so that neither they nor their squares overflow.
        let scale = front.exponent + back.exponent;
        let squares = |block: usize| {
            let rows = block * RUN..prefixes.min((block + 1) * RUN);
            let mut values = front.meet(rows.clone(), &back, -scale).data;
            bricks.for_padding(rows.start, &mut values, |x| *x = T::ZERO);
            let exponent = normalise(&mut values);
            Scaled::new(simd::squared_norm(&values), 2 * exponent)
        };
        let parts: Vec<Scaled> = (0..prefixes.div_ceil(RUN)).into_par_iter().map(squares).collect();
        let total = parts.into_iter().fold(Scaled::from(0.0), |sum, part| sum + part);
        total.sqrt() * Scaled::new(1.0, scale.saturating_add(self.train.exponent))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{C64, Grid, Layout};

    fn random<T: Scalar>(rank: usize) -> Field<T> {
        let grid = Grid::new(&[125, 251], Layout::Interleaved).unwrap();
        assert!(grid.is_padded());
        Field::new(Train::random(&grid.dims(), rank, 3).unwrap(), grid).unwrap()
    }

    #[test]
    fn only_a_high_rank_is_visited() {
        assert!(is_visit_cheaper(random::<f64>(100).train()));
        assert!(!is_visit_cheaper(random::<f64>(4).train()));
        assert!(!is_visit_cheaper(&Train::<f64>::random(&[2; 40], 100, 3).unwrap()));
    }

    #[test]
    fn both_ways_give_the_dense_norm_at_any_scale() {
        for rank in [4, 100] {
            let mut field = random::<C64>(rank);
            let want = simd::squared_norm(&field.to_dense().unwrap()).sqrt();
            assert!((field.norm().unwrap().value() / want - 1.0).abs() < 1e-12);
            field.train.exponent += 5000;
            assert!((field.norm().unwrap().log2() - want.log2() - 5000.0).abs() < 1e-9);
        }
    }
}
