//! Where the tiles of stored data end along an axis.

use crate::Span;

/// Cuts along one axis, an equal distance apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grain {
    /// The points of the first tile that lie before the axis starts.
    pub(super) lead: u64,
    pub(super) len: u64,
}

impl Grain {
    /// Tiles of `len` points, of which the first starts `lead` points before the axis.
    pub fn new(lead: u64, len: u64) -> Self {
        let len = len.max(1);
        Self { lead: lead % len, len }
    }

    /// The same cuts among the points `start + step * i`. They are only near, unless the step divides a tile.
    #[must_use]
    pub fn seen_from(self, start: u64, step: i64) -> Self {
        let within = (self.lead + start) % self.len;
        let behind = if step < 0 { self.len - 1 - within } else { within };
        Self::new(behind / step.unsigned_abs(), self.len.div_ceil(step.unsigned_abs()))
    }

    /// The points of the tiles that a span touches.
    pub fn touched(self, span: Span) -> f64 {
        let tile = |place: u64| (self.lead + span.at(place)) / self.len;
        (tile(span.count - 1) - tile(0) + 1).min(span.count) as f64 * self.len as f64
    }

    /// The points of a tile.
    pub fn points(self) -> u64 {
        self.len
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_sees_the_cuts_where_they_fall() {
        let grain = Grain::new(0, 10);
        assert_eq!(grain.seen_from(23, 1), Grain::new(3, 10));
        assert_eq!(grain.seen_from(23, -1), Grain::new(6, 10));
        assert_eq!(grain.seen_from(23, 2), Grain::new(1, 5));
        assert_eq!([9..11, 0..95].map(|range| grain.touched(Span::new(range, 1))), [20.0, 100.0]);
    }
}
