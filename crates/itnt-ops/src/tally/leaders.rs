//! The few highest or lowest of many points.

use std::cmp::Ordering;

use tt_core::{Digest, Span};

use crate::Interval;

/// A point, and its value times the sign by which the best is the highest.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Leader {
    pub score: f64,
    pub index: Vec<u64>,
}

/// The best points so far, best first. Among equals, the first in C order is the better, as for NumPy's `argmax`.
#[derive(Clone, Debug)]
pub(crate) struct Leaders {
    sign: f64,
    count: usize,
    pub best: Vec<Leader>,
}

fn higher_first(a: f64, b: f64) -> Ordering {
    b.partial_cmp(&a).unwrap_or(Ordering::Equal)
}

impl Leaders {
    pub fn new(highest: bool, count: usize) -> Self {
        Self { sign: if highest { 1.0 } else { -1.0 }, count, best: Vec::new() }
    }

    /// The number of points that it keeps.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn value(&self, leader: &Leader) -> f64 {
        self.sign * leader.score
    }

    /// The best score of a value within some limits.
    pub fn reach(&self, limits: Interval) -> f64 {
        (self.sign * limits.low()).max(self.sign * limits.high())
    }

    /// Whether no point of a box with these limits can be among the best.
    pub fn rule_out(&self, limits: Interval, spans: &[Span]) -> bool {
        let Some(last) = self.best.get(self.count - 1) else { return false };
        let reach = self.reach(limits);
        reach < last.score || reach == last.score && Span::index(spans, 0) > last.index
    }

    /// Takes in the best of some values from their digest and the indices of its two ends, if only one point is wanted.
    pub fn take_only(&mut self, digest: &Digest, [least, greatest]: [Vec<u64>; 2]) -> bool {
        if self.count == 1 {
            let index = if self.sign > 0.0 { greatest } else { least };
            self.admit([Leader { score: self.reach(Interval::new(digest.least, digest.greatest)), index }]);
        }
        self.count == 1
    }

    /// Takes in some values, among which NaN is missing. `index` gives the point of a place among them.
    pub fn look(&mut self, values: &[f64], index: &dyn Fn(usize) -> Vec<u64>) {
        let sign = self.sign;
        let least = self.best.get(self.count - 1).map_or(f64::NEG_INFINITY, |last| last.score);
        if !values.iter().fold(false, |any, value| any | (sign * value >= least)) {
            return;
        }
        let mut places: Vec<usize> =
            (0..values.len()).filter(|&place| sign * values[place] >= least).collect();
        if places.len() > self.count {
            let order =
                |a: &usize, b: &usize| higher_first(sign * values[*a], sign * values[*b]).then(a.cmp(b));
            places.select_nth_unstable_by(self.count, order);
            places.truncate(self.count);
        }
        self.admit(
            places.into_iter().map(|place| Leader { score: sign * values[place], index: index(place) }),
        );
    }

    pub fn admit(&mut self, others: impl IntoIterator<Item = Leader>) {
        self.best.extend(others);
        self.best.sort_by(|a, b| higher_first(a.score, b.score).then_with(|| a.index.cmp(&b.index)));
        self.best.dedup_by(|a, b| a.index == b.index);
        self.best.truncate(self.count);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_of_equal_points_leads_whichever_batch_comes_first() {
        let mut leaders = Leaders::new(false, 2);
        leaders.look(&[1.0, f64::NAN, 1.0, 3.0], &|place| vec![10 + place as u64]);
        leaders.look(&[2.0, 1.0], &|place| vec![place as u64]);
        let found: Vec<(f64, u64)> =
            leaders.best.iter().map(|leader| (leaders.value(leader), leader.index[0])).collect();
        assert_eq!(found, [(1.0, 1), (1.0, 10)]);
    }
}
