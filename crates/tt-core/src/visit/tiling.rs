//! The size of the boxes in which a region is visited.

use super::Effort;
use crate::Span;

/// A block of this many values stays in the second cache, with the few others that go with it.
pub(super) const CACHED: f64 = (1 << 16) as f64;
/// Smaller boxes are worth this many times the least work, as they stay in the cache.
const CACHE_GAIN: f64 = 1.15;
/// A box for each thread is worth this many times the least work.
const THREAD_GAIN: f64 = 1.5;
/// An axis is cut in place of an earlier one only for a gain beyond the model's own roughness.
const CLEAR_GAIN: f64 = 0.98;

/// What the boxes must fit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Room {
    pub threads: usize,
    /// The most values of one array.
    pub values: f64,
}

/// One way to cut the region.
struct Tiling {
    size: Vec<u64>,
    boxes: f64,
    each: Effort,
}

impl Tiling {
    fn new(region: &[Span], size: Vec<u64>, effort: &dyn Fn(&[Span]) -> Effort) -> Self {
        let along = |(span, len): (&Span, &u64)| span.count.div_ceil(*len) as f64;
        let middle = |(span, len): (&Span, &u64)| {
            let start = (span.count - len) / 2;
            span.part(Span::new(start..start + len, 1))
        };
        let typical: Vec<Span> = region.iter().zip(&size).map(middle).collect();
        Self { boxes: region.iter().zip(&size).map(along).product(), each: effort(&typical), size }
    }

    /// The work of all boxes. Those at the edges are smaller, and count for their share.
    fn work(&self, region: &[Span]) -> f64 {
        let points: f64 = self.size.iter().map(|&len| len as f64).product();
        self.each.work * (Span::points(region) / points)
    }

    /// The cheapest of the tilings that halve one axis. Among equals it is the first, which keeps rows whole.
    fn halved(&self, region: &[Span], effort: &dyn Fn(&[Span]) -> Effort) -> Option<Self> {
        let along = |axis: usize| {
            let mut size = self.size.clone();
            size[axis] = size[axis].div_ceil(2);
            Self::new(region, size, effort)
        };
        let cheaper = |best: Self, next: Self| {
            if next.work(region) < CLEAR_GAIN * best.work(region) { next } else { best }
        };
        (0..self.size.len()).filter(|&axis| self.size[axis] > 1).map(along).reduce(cheaper)
    }
}

/// The lengths of a box: as near to the cache's size as it can be without much more work.
pub(super) fn box_size(region: &[Span], effort: &dyn Fn(&[Span]) -> Effort, room: Room) -> Vec<u64> {
    let mut tiling = Tiling::new(region, region.iter().map(|span| span.count).collect(), effort);
    let mut least_work = tiling.work(region);
    while tiling.each.values > CACHED {
        let Some(finer) = tiling.halved(region, effort) else { break };
        let gain = if tiling.boxes < room.threads as f64 { THREAD_GAIN } else { CACHE_GAIN };
        if tiling.each.values > room.values {
            least_work = finer.work(region);
        } else if finer.work(region) > gain * least_work {
            break;
        }
        tiling = finer;
    }
    tiling.size
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROOMY: Room = Room { threads: 2, values: 4e6 };

    fn size(shape: &[u64], room: Room, effort: impl Fn(&[Span]) -> Effort) -> Vec<u64> {
        let region: Vec<Span> = shape.iter().map(|&len| Span::new(0..len, 1)).collect();
        box_size(&region, &effort, room)
    }

    #[test]
    fn plain_values_come_in_whole_rows_that_fit_the_cache() {
        assert_eq!(size(&[8, 512, 1024], ROOMY, Effort::of_reading), [1, 64, 1024]);
        assert_eq!(size(&[100, 100], ROOMY, Effort::of_reading), [100, 100]);
    }

    #[test]
    fn an_axis_that_is_computed_whole_anyway_is_not_cut() {
        let of_whole_columns = |spans: &[Span]| Effort::of_reading(&[Span::new(0..64, 1), spans[1]]);
        assert_eq!(size(&[64, 1 << 20], ROOMY, of_whole_columns), [64, 1024]);
    }

    #[test]
    fn a_dear_start_keeps_boxes_large_as_far_as_memory_allows() {
        let dear = |spans: &[Span]| Effort::of_reading(spans).then(Effort { work: 1e9, values: 0.0 });
        assert_eq!(size(&[1 << 24], ROOMY, dear), [1 << 21]);
        assert_eq!(size(&[1 << 24], Room { values: 3e5, ..ROOMY }, dear), [1 << 18]);
    }
}
