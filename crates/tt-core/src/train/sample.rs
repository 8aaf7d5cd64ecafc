//! Drawing points in proportion to the squared values.

use rayon::prelude::*;

use super::{Gauge, Train};
use crate::linalg::{Matrix, product, simd};
use crate::scaled::normalise;
use crate::{Result, Scalar, Scaled, ensure};

impl<T: Scalar> Train<T> {
    /// `count` independent points, each drawn with probability `|value|^2 / norm^2`.
    pub fn sample(&self, count: usize, seed: u64) -> Result<Vec<Vec<usize>>> {
        let (points, squared_norm) = self.right_orthogonal().draw(count, seed);
        ensure!(!squared_norm.is_zero(), "a train that is zero everywhere cannot be sampled");
        Ok(points)
    }

    /// Samples in any gauge, and returns the squared norm too. The Gram matrices of the suffixes stand in
    /// for orthogonality, at a fraction of its cost.
    pub(crate) fn draw(&self, count: usize, seed: u64) -> (Vec<Vec<usize>>, Scaled) {
        let mut grams: Vec<Option<Matrix<T>>> = vec![None; self.sites() + 1];
        let squared_norm = if self.gauge == Gauge::Right {
            self.norm() * self.norm()
        } else {
            let (mut gram, mut exponent) = (Matrix::identity(1), self.exponent.saturating_mul(2));
            for (site, core) in self.cores.iter().enumerate().rev() {
                let mut next =
                    product(product(core.tall(), gram.view()).with_rows(core.left).view(), core.wide().h());
                exponent = exponent.saturating_add(normalise(&mut next.data));
                grams[site + 1] = Some(std::mem::replace(&mut gram, next));
            }
            Scaled::new(gram.data[0].re().max(0.0), exponent)
        };
        const BATCH: usize = 128;
        let batch = |index: usize| {
            let rng = fastrand::Rng::with_seed(seed ^ (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
            self.draw_batch(&grams, BATCH.min(count - index * BATCH), rng)
        };
        ((0..count.div_ceil(BATCH)).into_par_iter().flat_map_iter(batch).collect(), squared_norm)
    }

    fn draw_batch(
        &self,
        grams: &[Option<Matrix<T>>],
        count: usize,
        mut rng: fastrand::Rng,
    ) -> Vec<Vec<usize>> {
        let mut points: Vec<Vec<usize>> = (0..count).map(|_| Vec::with_capacity(self.sites())).collect();
        let mut rows = Matrix::new(count, 1, vec![T::ONE; count]);
        let mut weights = Vec::new();
        for (core, gram) in self.cores.iter().zip(&grams[1..]) {
            let children = core.extend(rows.view());
            let weighted = gram.as_ref().map(|gram| product(children.view(), gram.view()));
            let weighted = weighted.as_ref().unwrap_or(&children);
            let mut picks = Vec::with_capacity(count);
            for (i, point) in points.iter_mut().enumerate() {
                let weight = |child| simd::inner(children.row(child), weighted.row(child)).re().max(0.0);
                weights.clear();
                weights.extend((i * core.dim..(i + 1) * core.dim).map(weight));
                let mut left = rng.f64() * weights.iter().sum::<f64>();
                let passed = |&weight: &f64| {
                    left -= weight;
                    left < 0.0
                };
                let digit = weights.iter().position(passed).unwrap_or_else(|| rng.usize(..core.dim));
                point.push(digit);
                picks.push(i * core.dim + digit);
            }
            rows = children.select(&picks);
            if points[0].len().is_multiple_of(4) {
                (0..count).for_each(|i| _ = normalise(rows.row_mut(i)));
            }
        }
        points
    }
}
