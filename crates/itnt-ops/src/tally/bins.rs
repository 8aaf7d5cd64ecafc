//! The counts and sums of a histogram.

use tt_core::Scaled;

use super::moments::{Batch, Extent};

/// Equal bins from the least value to the greatest. As in NumPy, the last bin includes its upper edge.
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

#[derive(Clone, Debug)]
pub(crate) struct Bins {
    edges: Vec<f64>,
    /// For each part of the population, the count in each bin.
    pub counts: Vec<Vec<f64>>,
    sums: Vec<f64>,
}

impl Bins {
    /// As in NumPy, a single value gets bins of a total width of 1.
    pub fn new(count: usize, keys: Extent, parts: usize) -> Self {
        let margin = if keys.low == keys.high { 0.5 } else { 0.0 };
        let low = keys.low - margin;
        let high = keys.high + margin;
        let edge = |k: usize| if k == count { high } else { low + k as f64 * ((high - low) / count as f64) };
        let edges = (0..=count).filter(|_| count > 0).map(edge).collect();
        Self { edges, counts: vec![vec![0.0; count]; parts], sums: vec![0.0; count] }
    }

    fn bin(&self, key: f64, scale: f64) -> usize {
        let last = self.sums.len() - 1;
        // The edges decide, and roundoff can put the quotient one bin off.
        let near = (((key - self.edges[0]) * scale) as u32 as usize).min(last);
        let bin = near + usize::from(near < last && key >= self.edges[near + 1]);
        bin.saturating_sub(usize::from(key < self.edges[bin]))
    }

    /// Neighbouring points mostly share a bin, so they are taken in runs.
    pub fn look(&mut self, batch: &Batch) {
        let scale = self.sums.len() as f64 / (self.edges[self.sums.len()] - self.edges[0]);
        let keys = batch.keys.as_ref().unwrap_or(&batch.values);
        let mut start = 0;
        while let Some(&key) = keys.get(start) {
            let bin = self.bin(key, scale);
            let inside = self.edges[bin]..self.edges[bin + 1];
            let mut sum = batch.values[start];
            let mut end = start + 1;
            while end < keys.len() && inside.contains(&keys[end]) {
                sum += batch.values[end];
                end += 1;
            }
            self.counts[batch.part][bin] += (end - start) as f64;
            self.sums[bin] += sum;
            start = end;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        let counts = self.counts.iter_mut().flatten().zip(other.counts.iter().flatten());
        counts.chain(self.sums.iter_mut().zip(&other.sums)).for_each(|(own, other)| *own += other);
    }

    /// Each point that was seen stands for `weight` points of the grid.
    pub fn histogram(&self, weight: Scaled) -> Histogram {
        let counts: Vec<f64> =
            (0..self.sums.len()).map(|bin| self.counts.iter().map(|part| part[bin]).sum()).collect();
        Histogram {
            edges: self.edges.clone(),
            means: self.sums.iter().zip(&counts).map(|(sum, count)| sum / count).collect(),
            counts: counts.into_iter().map(|count| weight * count.into()).collect(),
        }
    }
}
