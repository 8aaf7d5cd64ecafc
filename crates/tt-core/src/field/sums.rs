//! Sums and norms of a field, without its padding and its missing points.

use super::Field;
use crate::{Blocks, Core, Options, Purpose, Result, Scalar, Scaled, Span, Train, Visitor, Workload, ensure};

/// Orthogonalising a train and contracting it with a mask takes at least this many products with each core.
const PRODUCTS_PER_CORE: f64 = 4.0;

/// Whether making every value takes fewer multiplications than contracting the train with a mask.
fn is_visit_cheaper<T: Scalar>(train: &Train<T>) -> bool {
    let of_core = |core: &Core<T>| core.data.len() as f64 * core.left.max(core.right) as f64;
    let work = PRODUCTS_PER_CORE * train.cores.iter().map(of_core).sum::<f64>();
    Workload::of_field(train.points().value(), train.rank()).is_visited(Purpose::Contraction { work })
}

impl<T: Scalar> Field<T> {
    /// Adds up what `of_block` makes of each box.
    fn visited_total<U: Scalar>(
        &self,
        of_block: impl Fn(&[Span]) -> Result<Scaled<U>> + Sync,
    ) -> Result<Scaled<U>> {
        let zero = || Scaled::from(U::ZERO);
        let add = |total: &mut Scaled<U>, spans: &[Span]| of_block(spans).map(|part| *total = *total + part);
        let options = Options::new();
        let totals =
            Visitor::new(&self.grid.spans(), &|spans| self.effort(spans), &options).fold("", zero, add)?;
        Ok(totals.into_iter().fold(zero(), |total, part| total + part))
    }

    /// The sum of the values. For a condition it is the number of points at which that holds.
    pub fn sum(&self) -> Result<Scaled<T>> {
        let mut workload = Workload::of_field(self.grid.points().value(), self.train.rank());
        workload.needs_points = self.grid.missing().is_some();
        // A contraction has roundoff, and a count has none.
        if workload.needs_points || self.kind.is_whole() && workload.is_visited(Purpose::Check) {
            return self.visited_total(|spans| {
                let block = self.scaled_block(spans);
                Ok(Scaled::new(block.values.into_iter().filter(|value| value.finite()).sum(), block.exponent))
            });
        }
        if !self.grid.is_padded() {
            return Ok(self.train.sum());
        }
        Train::constant(&self.grid.dims(), T::ONE)?.weighted_dot(&self.grid.mask()?, &self.train)
    }

    /// The mean of the values.
    pub fn mean(&self) -> Result<Scaled<T>> {
        ensure!(!self.grid.valid_points().is_zero(), "every value is missing, so there is no mean");
        Ok(self.sum()? / self.grid.valid_points().cast())
    }

    /// The mean of the values inside a region, given as a field of 0 and 1 or of other weights.
    pub fn masked_mean(&self, region: &Field) -> Result<Scaled<T>> {
        let grid = self
            .grid
            .joined(&region.grid)
            .map_err(|error| error.within("the field and the region are on different grids"))?;
        let region = region.clone().with_grid(grid)?;
        let volume = region.sum()?;
        ensure!(!volume.is_zero(), "the region is empty, so it has no mean");
        if region.grid.missing().is_none() {
            let weight = region.train.product_with(&self.grid.mask()?)?;
            let sum = Train::constant(&self.grid.dims(), T::ONE)?.weighted_dot(&weight, &self.train)?;
            return Ok(sum / volume.cast());
        }
        let sum = self.visited_total(|spans| {
            let pairs = self.block(spans)?.into_iter().zip(region.block(spans)?);
            let terms = pairs.filter(|(_, weight)| !weight.is_nan()).map(|(value, weight)| value * weight);
            Ok(Scaled::from(terms.sum::<T>()))
        })?;
        Ok(sum / volume.cast())
    }

    /// The l2 norm of the values.
    pub fn norm(&self) -> Result<Scaled> {
        if !self.grid.has_gaps() {
            return Ok(self.train.norm());
        }
        if self.grid.missing().is_none() && !is_visit_cheaper(&self.train) {
            let train = self.train.right_orthogonal();
            return Ok(train.weighted_dot(&self.grid.mask()?, &train)?.abs().sqrt());
        }
        let squares = self.visited_total(|spans| {
            let block = self.scaled_block(spans);
            let sum: f64 = block.values.into_iter().filter(|value| value.finite()).map(Scalar::abs2).sum();
            Ok(Scaled::new(sum, block.exponent.saturating_mul(2)))
        })?;
        Ok(squares.sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::simd;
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
            let field = random::<C64>(rank);
            let want = simd::squared_norm(&field.to_dense().unwrap()).sqrt();
            assert!((field.norm().unwrap().value() / want - 1.0).abs() < 1e-12);
            let huge = field.train().clone().scaled(Scaled::new(C64::ONE, 5000));
            let huge = Field::new(huge, field.grid().clone()).unwrap();
            assert!((huge.norm().unwrap().log2() - want.log2() - 5000.0).abs() < 1e-9);
        }
    }
}
