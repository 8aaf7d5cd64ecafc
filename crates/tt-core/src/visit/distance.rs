//! The distance between the values of two arrays.

use crate::linalg::simd::{fold, greater, wide};

/// How far some values lie from others.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Distance {
    /// A limit on the difference at any one point. It is infinite if there is none.
    pub max: f64,
    /// The l2 norm of the differences. It is infinite if it is not known.
    pub norm: f64,
}

#[inline(always)]
fn write_gaps(gaps: &mut [f64], first: &[f64], second: &[f64]) {
    for ((gap, a), b) in gaps.iter_mut().zip(first).zip(second) {
        let own = (a - b).abs();
        *gap = if own > 0.0 { own } else { 0.0 };
    }
}

impl Distance {
    /// Nothing is known.
    pub const UNKNOWN: Self = Self { max: f64::INFINITY, norm: f64::INFINITY };

    /// The distance with these two figures.
    pub fn new(max: f64, norm: f64) -> Self {
        Self { max, norm }
    }

    /// The distance between two lists, over the places at which neither is NaN.
    pub fn between(first: &[f64], second: &[f64]) -> Self {
        /// So many differences stay in the first cache.
        const CACHED: usize = 1 << 11;
        let mut gaps = [0.0; CACHED];
        let mut all = Self::default();
        wide(
            #[inline(always)]
            || {
                for (first, second) in first.chunks(CACHED).zip(second.chunks(CACHED)) {
                    write_gaps(&mut gaps, first, second);
                    let gaps = &gaps[..first.len()];
                    let max = fold(gaps, gaps, 0.0, |gap, _| gap, greater);
                    let unit = max.clamp(f64::MIN_POSITIVE, f64::MAX);
                    let scale = unit.recip();
                    let squares = fold(gaps, gaps, 0.0, |gap, _| (gap * scale) * (gap * scale), |a, b| a + b);
                    all = all.beside(Self { max, norm: unit * squares.sqrt() });
                }
            },
        );
        all
    }

    /// Its limit on each point, if it has one.
    pub fn bound(self) -> Option<f64> {
        self.max.is_finite().then_some(self.max)
    }

    /// Its norm as a share of that of some values, if it is known. With values of zero it is at most 1.
    pub fn relative_to(self, norm: f64) -> Option<f64> {
        self.norm.is_finite().then(|| if self.norm == 0.0 { 0.0 } else { self.norm / norm.max(self.norm) })
    }

    /// The distance over its points and some others.
    #[must_use]
    pub fn beside(self, other: Self) -> Self {
        Self { max: self.max.max(other.max), norm: self.norm.hypot(other.norm) }
    }

    /// The distance after one more rounding of the same points. It adds up in full, as a repeated step drops the same.
    #[must_use]
    pub fn then(self, other: Self) -> Self {
        let sum = self.max + other.max;
        // A sum of two limits must not be rounded down.
        let max = if sum - self.max < other.max || sum - other.max < self.max { sum.next_up() } else { sum };
        Self { max, norm: self.norm + other.norm }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_distance_passes_over_holes_at_any_scale() {
        for scale in [1.0, 1e300, 1e-300] {
            let found = Distance::between(&[3.0 * scale, f64::NAN, 0.0], &[0.0, 1.0, 4.0 * scale]);
            assert!(found.max == 4.0 * scale && (found.norm / scale - 5.0).abs() < 1e-12);
        }
    }

    #[test]
    fn limits_that_add_up_are_never_rounded_down() {
        assert!(Distance::new(1.0, 0.0).then(Distance::new(1e-20, 0.0)).max > 1.0);
        assert_eq!(Distance::new(0.5, 0.0).then(Distance::new(0.25, 0.0)).max, 0.75);
    }
}
