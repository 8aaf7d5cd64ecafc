//! Reductions along axes, gathered over the tiles of a region.

use tt_core::{Axis, Span};

use super::tiles::Tile;
use crate::axial::Reduction;

/// What the tiles so far say about each point of the result, for one real part of the values.
#[derive(Clone, Debug)]
pub(super) struct Partial {
    /// Sums, or for an extremum the greatest of the values or of their negatives.
    totals: Vec<f64>,
    /// The points that are not missing. It is empty unless they divide.
    counts: Vec<f64>,
    /// The sums of the squared distances from the means. It is empty unless a variance is wanted.
    squares: Vec<f64>,
}

impl Partial {
    /// Chan's rule, which subtracts no two large sums. It comes before the totals and the counts are added.
    fn add_squares(&mut self, place: usize, part: &Self, own: usize) {
        if self.counts[place] > 0.0 && part.counts[own] > 0.0 {
            let gap = part.totals[own] / part.counts[own] - self.totals[place] / self.counts[place];
            let weight = self.counts[place] * part.counts[own] / (self.counts[place] + part.counts[own]);
            self.squares[place] += gap * gap * weight;
        }
        self.squares[place] += part.squares[own];
    }
}

/// A reduction along some axes of its argument.
pub(super) struct Reducer<'a> {
    pub reduction: Reduction,
    pub axes: &'a [Axis],
    pub is_reduced: Vec<bool>,
}

impl Reducer<'_> {
    /// The sign by which an extremum is a maximum.
    fn sign(&self) -> Option<f64> {
        match self.reduction {
            Reduction::Min => Some(-1.0),
            Reduction::Max => Some(1.0),
            _ => None,
        }
    }

    fn has_squares(&self) -> bool {
        matches!(self.reduction, Reduction::Variance { .. } | Reduction::Deviation { .. })
    }

    fn has_counts(&self) -> bool {
        self.has_squares() || self.reduction == Reduction::Mean
    }

    /// The spans of the result's axes, among those of the argument's.
    pub fn kept(&self, spans: &[Span]) -> Vec<Span> {
        spans
            .iter()
            .zip(&self.is_reduced)
            .filter(|(_, is_reduced)| !**is_reduced)
            .map(|(span, _)| *span)
            .collect()
    }

    /// The state before any tile.
    pub fn nothing(&self, size: usize) -> Partial {
        Partial {
            totals: vec![self.sign().map_or(0.0, |_| f64::NEG_INFINITY); size],
            counts: vec![0.0; if self.has_counts() { size } else { 0 }],
            squares: vec![0.0; if self.has_squares() { size } else { 0 }],
        }
    }

    pub fn of_tile(&self, mut values: Vec<f64>, spans: &[Span]) -> Partial {
        if self.reduction == Reduction::Integral {
            self.weigh(&mut values, spans);
        }
        let tile = Tile::new(spans, &self.is_reduced);
        let [totals, counts] = match self.sign() {
            Some(sign) => [tile.highest(&values, sign), Vec::new()],
            None if self.has_counts() => tile.counted_sums(&values),
            None => [tile.sums(&values), Vec::new()],
        };
        let means = || totals.iter().zip(&counts).map(|(sum, count)| sum / count).collect::<Vec<_>>();
        let squares = if self.has_squares() { tile.squares(&values, &means()) } else { Vec::new() };
        Partial { totals, counts, squares }
    }

    fn weigh(&self, values: &mut [f64], spans: &[Span]) {
        for axis in (0..spans.len()).filter(|&axis| self.is_reduced[axis]) {
            let weight = |index: u64| self.reduction.weight(&self.axes[axis], index);
            let weights: Vec<f64> = spans[axis].indices().into_iter().map(weight).collect();
            let runs = values.chunks_exact_mut(Span::points(&spans[axis + 1..]) as usize);
            runs.zip(weights.iter().cycle())
                .for_each(|(run, weight)| run.iter_mut().for_each(|value| *value *= weight));
        }
    }

    /// Adds what is known of a box of the result to what is known of a region that holds it.
    pub fn merge(&self, all: &mut Partial, region: &[Span], part: &Partial, spans: &[Span]) {
        let runs = Span::runs(spans, region);
        for (number, &start) in runs.starts.iter().enumerate() {
            let places = start..start + runs.len;
            let own = number * runs.len..(number + 1) * runs.len;
            if self.has_squares() {
                places.clone().zip(own.clone()).for_each(|(place, own)| all.add_squares(place, part, own));
            }
            if self.has_counts() {
                let counts = all.counts[places.clone()].iter_mut().zip(&part.counts[own.clone()]);
                counts.for_each(|(count, more)| *count += more);
            }
            let totals = all.totals[places].iter_mut().zip(&part.totals[own]);
            match self.sign() {
                Some(_) => {
                    totals.for_each(|(total, other)| *total = if *other > *total { *other } else { *total })
                }
                None => totals.for_each(|(total, more)| *total += more),
            }
        }
    }

    /// The result, from the state of each part of the values after all tiles.
    pub fn finish(&self, parts: Vec<Partial>) -> Vec<Vec<f64>> {
        if let Reduction::Variance { ddof } | Reduction::Deviation { ddof } = self.reduction {
            let is_root = matches!(self.reduction, Reduction::Deviation { .. });
            let spread = |(place, &count): (usize, &f64)| {
                let squares: f64 = parts.iter().map(|part| part.squares[place]).sum();
                let variance = if count > ddof.max(0.0) { squares / (count - ddof) } else { f64::NAN };
                if is_root { variance.sqrt() } else { variance }
            };
            return vec![parts[0].counts.iter().enumerate().map(spread).collect()];
        }
        let finished = |Partial { mut totals, counts, .. }| {
            totals.iter_mut().zip(counts).for_each(|(total, count)| *total /= count);
            if let Some(sign) = self.sign() {
                totals
                    .iter_mut()
                    .for_each(|total| *total = if total.is_finite() { sign * *total } else { f64::NAN });
            }
            totals
        };
        parts.into_iter().map(finished).collect()
    }
}
