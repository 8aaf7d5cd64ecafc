//! The points of a grid that have no value.

use std::ops::Range;
use std::sync::Arc;

use crate::limits::MAX_MASKED;
use crate::{Result, ensure};

/// The points of an array that have no value, such as the land in a field of sea temperature. They are held
/// exactly, as runs in C order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Missing {
    shape: Vec<u64>,
    edges: Arc<[u64]>,
}

impl Missing {
    /// The runs of an array of this shape. `edges` has the flat index at which each run starts, and then the one
    /// at which it has ended, in rising order.
    pub fn new(shape: &[u64], edges: Vec<u64>) -> Result<Self> {
        let points = Self::points(shape)?;
        let is_sound = edges.len().is_multiple_of(2)
            && edges.is_sorted_by(|a, b| a < b)
            && edges.last() <= Some(&points);
        ensure!(is_sound, "the runs of missing points are out of order, or pass the end of the array");
        Ok(Self { shape: shape.to_vec(), edges: edges.into() })
    }

    /// Fails if an array of this shape is too large to have missing points. Call it before looking for them.
    pub fn check_shape(shape: &[u64]) -> Result<()> {
        Self::points(shape).map(drop)
    }

    fn points(shape: &[u64]) -> Result<u64> {
        let points = shape.iter().fold(1u64, |points, &len| points.saturating_mul(len));
        ensure!(
            points <= MAX_MASKED,
            "a field with missing values has at most 2^{} points",
            MAX_MASKED.ilog2()
        );
        Ok(points)
    }

    /// The points whose index passes a test.
    pub fn from_fn(shape: &[u64], mut is_missing: impl FnMut(&[u64]) -> bool) -> Result<Self> {
        let points = Self::points(shape)?;
        let mut index = vec![0; shape.len()];
        let mut edges = Vec::new();
        for flat in 0..points {
            if is_missing(&index) != (edges.len() % 2 == 1) {
                edges.push(flat);
            }
            super::advance(&mut index, shape);
        }
        edges.extend((edges.len() % 2 == 1).then_some(points));
        Self::new(shape, edges)
    }

    /// The shape of the array.
    pub fn shape(&self) -> &[u64] {
        &self.shape
    }

    /// The edges of the runs, as [`Missing::new`] takes them.
    pub fn edges(&self) -> &[u64] {
        &self.edges
    }

    /// The number of missing points.
    pub fn count(&self) -> u64 {
        self.edges.chunks_exact(2).map(|run| run[1] - run[0]).sum()
    }

    /// Whether the point at an index is missing.
    pub fn contains(&self, index: &[u64]) -> bool {
        self.contains_flat(index.iter().zip(&self.shape).fold(0, |flat, (i, len)| flat * len + i))
    }

    pub(crate) fn contains_flat(&self, flat: u64) -> bool {
        self.edges.partition_point(|&edge| edge <= flat) % 2 == 1
    }

    /// The missing parts of a range of flat indices.
    pub(crate) fn within(&self, range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let passed = self.edges.partition_point(|&edge| edge <= range.start) / 2;
        let runs = self.edges[2 * passed..].chunks_exact(2).take_while(move |run| run[0] < range.end);
        runs.map(move |run| run[0].max(range.start)..run[1].min(range.end))
    }

    /// Calls `mark` with the place of each missing one among flat indices. It is fastest if they rise.
    pub(crate) fn for_each_among(&self, flats: impl Iterator<Item = u64>, mut mark: impl FnMut(usize)) {
        let mut run = 0..0;
        let mut is_missing = false;
        for (place, flat) in flats.enumerate() {
            if !run.contains(&flat) {
                let next = self.edges.partition_point(|&edge| edge <= flat);
                run = next.checked_sub(1).map_or(0, |last| self.edges[last])
                    ..self.edges.get(next).map_or(u64::MAX, |&edge| edge);
                is_missing = next % 2 == 1;
            }
            if is_missing {
                mark(place);
            }
        }
    }

    /// The points that are missing here or in another array of the same shape.
    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        let mut runs: Vec<&[u64]> = self.edges.chunks_exact(2).chain(other.edges.chunks_exact(2)).collect();
        runs.sort();
        let mut edges: Vec<u64> = Vec::new();
        for run in runs {
            match edges.last_mut() {
                Some(end) if *end >= run[0] => *end = run[1].max(*end),
                _ => edges.extend_from_slice(run),
            }
        }
        Self { shape: self.shape.clone(), edges: edges.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_union_holds_the_points_of_both() {
        let thirds = |index: &[u64]| (index[0] + index[1]).is_multiple_of(3);
        let corner = |index: &[u64]| index[0] > 2 && index[1] > 1;
        let [a, b] = [thirds, corner].map(|test| Missing::from_fn(&[5, 7], test).unwrap());
        assert_eq!(a.union(&b), Missing::from_fn(&[5, 7], |index| thirds(index) || corner(index)).unwrap());
        assert!(b.count() == 10 && b.contains(&[4, 6]) && !b.contains(&[4, 1]));
    }
}
