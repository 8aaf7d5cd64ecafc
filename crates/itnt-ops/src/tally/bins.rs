//! The counts and sums of a histogram.

use tt_core::Scaled;

use super::moments::{Batch, Extent};

/// Equal bins from the least value to the greatest, or those between given edges. As in NumPy, the last bin includes its upper edge.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Histogram {
    /// One more than there are bins.
    pub edges: Vec<f64>,
    /// The points in each bin.
    pub counts: Vec<Scaled>,
    /// The mean of the expression in each bin, or NaN in an empty one.
    pub means: Vec<f64>,
}

/// The bins of so many keys are found together, by vectors.
const PIECE: usize = 256;
/// Neighbouring points mostly share a bin. They take turns among so many tallies, so that none waits for the last.
const TURNS: usize = 4;

/// Where the bins lie.
#[derive(Clone, Copy, Debug)]
struct Spacing {
    low: f64,
    width: f64,
    /// The number of the last bin.
    last: f64,
}

impl Spacing {
    #[inline(always)]
    fn lower_edge(self, bin: f64) -> f64 {
        self.low + bin * self.width
    }

    /// Whole numbers in floats, which need no check of their range.
    #[inline(always)]
    fn find(self, keys: &[f64], bins: &mut [f64]) {
        let scale = self.width.recip();
        for (bin, &key) in bins.iter_mut().zip(keys) {
            // The edges decide, and roundoff can put the quotient one bin off.
            let near = ((key - self.low) * scale).floor();
            let raised = if key >= self.lower_edge(near + 1.0) { near + 1.0 } else { near };
            let lowered = if key < self.lower_edge(near) { near - 1.0 } else { raised };
            let capped = if lowered < self.last { lowered } else { self.last };
            *bin = if capped > 0.0 { capped } else { 0.0 };
        }
    }

    /// Calls `take` with a running number, the bin and the value of each point.
    #[inline(always)]
    fn sort(self, keys: &[f64], values: &[f64], mut take: impl FnMut(usize, usize, f64)) {
        /// Adding this leaves a whole number in the low bits.
        const SHIFT: f64 = (1u64 << (f64::MANTISSA_DIGITS - 1)) as f64;
        let mut bins = [0.0; PIECE];
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for (keys, values) in keys.chunks(PIECE).zip(values.chunks(PIECE)) {
                    self.find(keys, &mut bins);
                    for (place, (bin, &value)) in bins.iter().zip(values).enumerate() {
                        take(place, (bin + SHIFT).to_bits() as u32 as usize, value);
                    }
                }
            },
        );
    }
}

/// The bin between some edges that holds a key, or the nearest.
pub(crate) fn bin_of(edges: &[f64], key: f64) -> usize {
    edges[1..edges.len() - 1].partition_point(|&edge| edge <= key)
}

#[derive(Clone, Copy, Default)]
struct Tally {
    count: f64,
    sum: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Bins {
    /// There is none if the edges were given.
    spacing: Option<Spacing>,
    edges: Vec<f64>,
    counts: Vec<f64>,
    sums: Vec<f64>,
}

impl Bins {
    /// As in NumPy, a single value gets bins of a total width of 1.
    pub fn new(count: usize, keys: Extent) -> Self {
        let margin = if keys.low == keys.high { 0.5 } else { 0.0 };
        let low = keys.low - margin;
        let high = keys.high + margin;
        let spacing = Spacing { low, width: (high - low) / count as f64, last: count as f64 - 1.0 };
        let edge = |k: usize| if k == count { high } else { spacing.lower_edge(k as f64) };
        let edges = (0..=count).filter(|_| count > 0).map(edge).collect();
        Self { spacing: Some(spacing), ..Self::between(edges) }
    }

    /// A key outside the edges joins the nearest bin.
    pub fn between(edges: Vec<f64>) -> Self {
        let count = edges.len().saturating_sub(1);
        Self { spacing: None, edges, counts: vec![0.0; count], sums: vec![0.0; count] }
    }

    pub fn look(&mut self, batch: &Batch) {
        let keys = batch.keys.as_ref().unwrap_or(&batch.values);
        let counts = &mut self.counts;
        let count = counts.len();
        let mut add = |_, bin: usize, value: f64| {
            counts[bin] += 1.0;
            self.sums[bin] += value;
        };
        let Some(spacing) = self.spacing else {
            let points = keys.iter().zip(&batch.values);
            return points.for_each(|(&key, &value)| add(0, bin_of(&self.edges, key), value));
        };
        // With more bins than points, the tallies would cost more than they save.
        if TURNS * count > keys.len() {
            return spacing.sort(keys, &batch.values, add);
        }
        let mut tallies = vec![[Tally::default(); TURNS]; counts.len()];
        spacing.sort(keys, &batch.values, |place, bin, value| {
            let tally = &mut tallies[bin][place % TURNS];
            tally.count += 1.0;
            tally.sum += value;
        });
        for ((count, sum), tallies) in counts.iter_mut().zip(&mut self.sums).zip(tallies) {
            *count += tallies.iter().map(|own| own.count).sum::<f64>();
            *sum += tallies.iter().map(|own| own.sum).sum::<f64>();
        }
    }

    pub fn merge(&mut self, other: &Self) {
        let counts = self.counts.iter_mut().zip(&other.counts);
        counts.chain(self.sums.iter_mut().zip(&other.sums)).for_each(|(own, other)| *own += other);
    }

    pub fn histogram(self) -> Histogram {
        Histogram {
            edges: self.edges,
            means: self.sums.iter().zip(&self.counts).map(|(sum, count)| sum / count).collect(),
            counts: self.counts.into_iter().map(Scaled::from).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_on_an_edge_or_just_below_it_falls_on_the_edges_side() {
        for (low, high, count, repeats) in [(0.1, 0.7, 6, 1), (-3.0, 1e3, 97, 5), (1e9, 1e9 + 1.0, 30, 9)] {
            let mut bins = Bins::new(count, Extent { low, high });
            let keys = bins.edges[1..].iter().map(|edge| edge.next_down()).chain(bins.edges.clone());
            bins.look(&Batch { values: keys.collect::<Vec<_>>().repeat(repeats), keys: None });
            let want = (0..count).map(|bin| (repeats * (2 + usize::from(bin + 1 == count))) as f64);
            assert_eq!(bins.counts, want.collect::<Vec<_>>());
        }
    }
}
