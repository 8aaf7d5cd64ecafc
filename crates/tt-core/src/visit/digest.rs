//! What some values add up to.

use crate::Scaled;
use crate::linalg::simd::{fold, greater, wide};

/// The count, the sum, the spread and the range of the finite ones among some values.
///
/// ```
/// let digest = tt_core::Digest::of(&[1.0, f64::NAN, 3.0]);
/// assert_eq!((digest.count, digest.mean(), digest.greatest), (2, 2.0, 3.0));
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Digest {
    /// How many they are.
    pub count: u64,
    /// Their sum. It is exact for whole numbers, as far as a double holds it.
    pub sum: Scaled,
    /// The l2 norm of their distances from their mean.
    pub spread: f64,
    /// The least of them, or infinity if there is none.
    pub least: f64,
    /// The greatest of them, or minus infinity.
    pub greatest: f64,
}

/// Folds a term of each finite value. `ARE_FINITE` says that all are, which saves a test of each.
#[inline(always)]
fn folded<const ARE_FINITE: bool>(
    values: &[f64],
    start: f64,
    term: impl Fn(f64) -> f64,
    join: impl Fn(f64, f64) -> f64,
) -> f64 {
    let own = |value: f64, _| if ARE_FINITE || value.abs() < f64::INFINITY { term(value) } else { start };
    fold(values, values, start, own, join)
}

impl Digest {
    /// That of no values.
    pub const NONE: Self =
        Self { count: 0, sum: Scaled::ZERO, spread: 0.0, least: f64::INFINITY, greatest: f64::NEG_INFINITY };

    /// The digest of some values.
    pub fn of(values: &[f64]) -> Self {
        /// So many values stay in the first cache from one pass to the next.
        const CACHED: usize = 1 << 12;
        values.chunks(CACHED).map(Self::of_few).fold(Self::NONE, Self::merged)
    }

    fn of_few(values: &[f64]) -> Self {
        wide(
            #[inline(always)]
            || match folded::<false>(values, 0.0, |_| 1.0, |a, b| a + b) {
                0.0 => Self::NONE,
                count if count == values.len() as f64 => Self::of_counted::<true>(values, count),
                count => Self::of_counted::<false>(values, count),
            },
        )
    }

    #[inline(always)]
    fn of_counted<const ARE_FINITE: bool>(values: &[f64], count: f64) -> Self {
        let least = folded::<ARE_FINITE>(values, f64::INFINITY, |x| x, |a, b| if b < a { b } else { a });
        let greatest = folded::<ARE_FINITE>(values, f64::NEG_INFINITY, |x| x, greater);
        // Squares in this unit cannot overflow, and dividing by it is exact.
        let unit = greatest.max(-least).log2().floor().clamp(-1000.0, 1000.0).exp2();
        let scale = unit.recip();
        let total = folded::<ARE_FINITE>(values, 0.0, |x| x * scale, |a, b| a + b);
        let mean = total / count;
        let square = |x: f64| (x * scale - mean) * (x * scale - mean);
        let squares = folded::<ARE_FINITE>(values, 0.0, square, |a, b| a + b);
        let sum = Scaled::from(unit) * total.into();
        Self { count: count as u64, sum, spread: unit * squares.sqrt(), least, greatest }
    }

    /// The digest of `count` copies of one value.
    pub fn repeated(value: f64, count: u64) -> Self {
        let sum = Scaled::from(value) * (count as f64).into();
        if count == 0 { Self::NONE } else { Self { count, sum, spread: 0.0, least: value, greatest: value } }
    }

    /// The digest of its values and those of another. No two large sums are subtracted.
    #[must_use]
    pub fn merged(self, other: Self) -> Self {
        if self.count == 0 || other.count == 0 {
            return if self.count == 0 { other } else { self };
        }
        let count = self.count + other.count;
        let weight = (self.count as f64 * (other.count as f64 / count as f64)).sqrt();
        Self {
            count,
            sum: self.sum + other.sum,
            spread: self.spread.hypot(other.spread).hypot(weight * (other.mean() - self.mean())),
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
        }
    }

    /// Their mean, or NaN if there is none.
    pub fn mean(&self) -> f64 {
        if self.count == 0 { f64::NAN } else { (self.sum / (self.count as f64).into()).value() }
    }

    /// Their standard deviation, with the count as the divisor.
    pub fn deviation(&self) -> f64 {
        self.spread / (self.count as f64).sqrt()
    }

    /// Their l2 norm.
    pub fn norm(&self) -> f64 {
        if self.count == 0 { 0.0 } else { self.spread.hypot(self.mean() * (self.count as f64).sqrt()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_offset_or_scale_costs_the_spread_no_digits() {
        for (offset, scale) in [(1e12, 1.0), (0.0, 1e300), (0.0, 1e-300)] {
            let values: Vec<f64> = (0..100_000).map(|i| offset + scale * f64::from(i / 50_000)).collect();
            let digest = Digest::of(&values);
            assert!((digest.deviation() / scale - 0.5).abs() < 1e-4, "{offset} {scale}");
            assert_eq!([digest.least, digest.greatest], [offset, offset + scale]);
        }
    }
}
