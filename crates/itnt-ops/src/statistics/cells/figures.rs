//! The figures of points that each have a weight.

use super::cell::Point;
use crate::tally::between;

/// One number for each figure: its value, or its error. Counts and the sum are divided by the points of the grid.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Figures {
    pub count: f64,
    pub sum: f64,
    pub mean: f64,
    pub std: f64,
    pub min: f64,
    pub max: f64,
    pub quantiles: Vec<f64>,
    pub counts: Vec<f64>,
    pub means: Vec<f64>,
}

/// What the figures are taken by.
#[derive(Clone, Debug)]
pub(super) struct Frame {
    /// Those of the quantiles.
    pub shares: Vec<f64>,
    pub edges: Vec<f64>,
    /// The weight of one point of the grid.
    pub unit: f64,
}

impl Frame {
    pub fn bins(&self) -> usize {
        self.edges.len().saturating_sub(1)
    }

    /// As in NumPy, the last bin includes its upper edge. There must be a bin.
    pub fn bin(&self, key: f64) -> usize {
        crate::tally::bin_of(&self.edges, key)
    }
}

/// Points in the order of their values.
pub(super) struct Distribution {
    values: Vec<f64>,
    /// The weight up to each point from the lowest, and from the highest. A tail keeps its digits in its own list.
    reached: [Vec<f64>; 2],
    unit: f64,
}

impl Distribution {
    pub fn new<'a>(sorted: impl DoubleEndedIterator<Item = &'a Point> + Clone, unit: f64) -> Self {
        let add = |sum: &mut f64, point: &Point| {
            *sum += point.weight;
            Some(*sum)
        };
        let reached =
            [sorted.clone().scan(0.0, add).collect(), sorted.clone().rev().scan(0.0, add).collect()];
        Self { values: sorted.map(|point| point.value).collect(), reached, unit }
    }

    /// The values on both sides of a quantile, and the weight of the second. `shift` moves it by a share of the points.
    pub fn neighbours(&self, share: f64, shift: f64) -> ([f64; 2], f64) {
        let is_upper = share > 0.5;
        let reached = &self.reached[usize::from(is_upper)];
        let Some(&total) = reached.last() else { return ([f64::NAN; 2], 0.0) };
        let tail = if is_upper { 1.0 - share - shift } else { share + shift };
        let place = tail * (total - self.unit).max(0.0);
        let last = reached.len() - 1;
        let near = reached.partition_point(|&weight| weight <= place).min(last);
        // A point stands for equal ones, and only the last of those is interpolated with the next.
        let weight = ((place - reached[near]) / self.unit + 1.0).clamp(0.0, 1.0).max(0.0);
        let far = if weight > 0.0 { last.min(near + 1) } else { near };
        ([near, far].map(|rank| self.values[if is_upper { last - rank } else { rank }]), weight)
    }

    pub fn quantile(&self, share: f64, shift: f64) -> f64 {
        let ([near, far], weight) = self.neighbours(share, shift);
        between(near, far, weight)
    }
}

/// Puts points in the order that a frame needs.
pub(super) fn sort(points: &mut [Point], frame: &Frame) {
    use rayon::prelude::*;
    if !frame.shares.is_empty() {
        points.par_sort_unstable_by(|a, b| a.value.total_cmp(&b.value));
    }
}

impl Figures {
    /// Those of some points, which [`sort`] has put in order.
    pub fn of(points: &[Point], frame: &Frame) -> Self {
        let total =
            |term: &dyn Fn(f64) -> f64| points.iter().map(|own| own.weight * term(own.value)).sum::<f64>();
        let min = points.iter().map(|point| point.value).fold(f64::NAN, f64::min);
        let max = points.iter().map(|point| point.value).fold(f64::NAN, f64::max);
        let count = total(&|_| 1.0) + 0.0;
        // A second pass removes the roundoff that a large offset leaves in the first.
        let rough = total(&|value| value) / count;
        let mean = rough + total(&|value| value - rough) / count;
        let spread = (max - min).clamp(f64::MIN_POSITIVE, f64::MAX);
        let std = spread * (total(&|value| ((value - mean) / spread).powi(2)) / count).sqrt();
        let mut counts = vec![0.0; frame.bins()];
        let mut sums = counts.clone();
        for point in points.iter().filter(|_| frame.bins() > 0) {
            let bin = frame.bin(point.key);
            counts[bin] += point.weight;
            sums[bin] += point.weight * point.value;
        }
        let distribution = Distribution::new(points.iter().filter(|_| !frame.shares.is_empty()), frame.unit);
        Self {
            count,
            sum: if count > 0.0 { count * mean } else { 0.0 },
            mean,
            std,
            min,
            max,
            quantiles: frame.shares.iter().map(|&share| distribution.quantile(share, 0.0)).collect(),
            means: sums.iter().zip(&counts).map(|(sum, count)| sum / count).collect(),
            counts,
        }
    }

    /// Joins each figure with the same one of others.
    pub fn zip(&self, other: &Self, join: impl Fn(f64, f64) -> f64) -> Self {
        let each = |own: &[f64], other: &[f64]| own.iter().zip(other).map(|(&a, &b)| join(a, b)).collect();
        Self {
            count: join(self.count, other.count),
            sum: join(self.sum, other.sum),
            mean: join(self.mean, other.mean),
            std: join(self.std, other.std),
            min: join(self.min, other.min),
            max: join(self.max, other.max),
            quantiles: each(&self.quantiles, &other.quantiles),
            counts: each(&self.counts, &other.counts),
            means: each(&self.means, &other.means),
        }
    }

    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        self.zip(self, |figure, _| change(figure))
    }

    /// How far each is from the same one of others. Where only one of the two has a value, that is infinite.
    pub fn distance(&self, other: &Self) -> Self {
        self.zip(other, |a, b| if a.is_nan() && b.is_nan() { 0.0 } else { (a - b).abs().min(f64::INFINITY) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn points(values: &[[f64; 2]]) -> Vec<Point> {
        values.iter().map(|&[value, weight]| Point { value, key: value, weight, part: None }).collect()
    }

    #[test]
    fn weights_give_what_as_many_equal_points_would() {
        let frame =
            Frame { shares: vec![0.0, 0.25, 0.5, 0.75, 1.0], edges: vec![1.0, 5.0, 9.0], unit: 0.125 };
        let found = Figures::of(&points(&[[1.0, 0.5], [5.0, 0.25], [7.0, 0.125], [9.0, 0.125]]), &frame);
        // NumPy, on 1, 1, 1, 1, 5, 5, 7, 9.
        assert_eq!(found.quantiles, [1.0, 1.0, 3.0, 5.5, 9.0]);
        assert_eq!((found.mean, found.counts, found.means), (3.75, vec![0.5, 0.5], vec![1.0, 6.5]));
        assert!((found.std - 2.989_565_185_775_349_7).abs() < 1e-14);
    }

    #[test]
    fn a_tail_far_below_the_roundoff_of_the_total_is_told_apart() {
        let all = points(&[[0.0, 1.0], [1.0, 1e-20], [2.0, 1e-30]]);
        assert_eq!(Distribution::new(all.iter(), 0.0).quantile(1.0, -1e-25), 1.0);
    }
}
