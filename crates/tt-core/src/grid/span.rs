//! Evenly spaced parts of an axis, and the boxes that they make.

use super::outer_sums;

/// Evenly spaced indices along one axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Span {
    /// The first index.
    pub start: u64,
    /// How many there are.
    pub count: u64,
    /// The distance between them.
    pub step: u64,
}

impl Span {
    /// Every `step`-th index of a range, from its start.
    pub fn new(range: std::ops::Range<u64>, step: u64) -> Self {
        let step = step.max(1);
        Self { start: range.start, count: range.end.saturating_sub(range.start).div_ceil(step), step }
    }

    /// The index at a place within the span.
    pub fn at(self, place: u64) -> u64 {
        self.start + place * self.step
    }

    /// The indices.
    pub fn indices(self) -> Vec<u64> {
        (0..self.count).map(|place| self.at(place)).collect()
    }

    /// The indices at some places within the span.
    #[must_use]
    pub fn part(self, places: Self) -> Self {
        Self {
            start: self.at(places.start),
            count: places.count,
            step: self.step.saturating_mul(places.step),
        }
    }

    /// The number of points of a box, which has one span for each axis.
    pub fn points(spans: &[Self]) -> f64 {
        spans.iter().map(|span| span.count as f64).product()
    }

    /// The index of a box's point, by its place in C order.
    pub fn index(spans: &[Self], mut place: usize) -> Vec<u64> {
        let mut index = vec![0; spans.len()];
        for (i, span) in index.iter_mut().zip(spans).rev() {
            *i = span.at(place as u64 % span.count);
            place /= span.count as usize;
        }
        index
    }

    /// Where the points of a box lie among those of a `region` that holds it and has the same steps.
    pub fn runs(spans: &[Self], region: &[Self]) -> Runs {
        let Some(split) = (0..spans.len()).rfind(|&axis| spans[axis].count < region[axis].count) else {
            return Runs { starts: vec![0], len: Self::points(spans) as usize };
        };
        let stride = |axis: usize| Self::points(&region[axis + 1..]) as usize;
        let starts = |axis: usize| {
            let first = ((spans[axis].start - region[axis].start) / region[axis].step) as usize;
            let count = if axis < split { spans[axis].count as usize } else { 1 };
            let stride = stride(axis);
            (first..first + count).map(|place| place * stride).collect()
        };
        Runs { starts: outer_sums((0..=split).map(starts)), len: spans[split].count as usize * stride(split) }
    }
}

/// The contiguous runs of a box within an array in C order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Runs {
    /// The place at which each starts.
    pub starts: Vec<usize>,
    /// The points of each.
    pub len: usize,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_box_is_runs_that_are_as_long_as_its_whole_axes_allow() {
        let region = [Span::new(0..4, 1), Span::new(10..20, 2), Span::new(0..3, 1)];
        let spans = [Span::new(1..3, 1), Span::new(12..16, 2), region[2]];
        assert_eq!(Span::runs(&spans, &region), Runs { starts: vec![18, 33], len: 6 });
        assert_eq!(Span::runs(&region, &region), Runs { starts: vec![0], len: 60 });
        assert_eq!(Span::index(&spans, 11), [2, 14, 2]);
    }
}
