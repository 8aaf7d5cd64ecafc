//! Moving the values of a field by noise as large as its recorded error, to see what that does to a result.
//!
//! Half of the noise is the same at every point, which a sum adds up in full. The other half differs from point to
//! point, which a difference magnifies. A truncation error has both sides.

use std::f64::consts::FRAC_1_SQRT_2;

use tt_core::{AnyField, Span, ValueKind, with_field};

/// An odd number with no pattern in its bits: 2^64 over the golden ratio.
const SCRAMBLE: u64 = 0x9e37_79b9_7f4a_7c15;

/// Bits that depend on every bit of a key, as in the last step of SplitMix64.
fn hashed(mut key: u64) -> u64 {
    key = (key ^ (key >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    key = (key ^ (key >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    key ^ (key >> 31)
}

/// A nearly normal number: the centred sum of four uniform ones.
fn nearly_normal(bits: u64) -> f64 {
    let sum: u64 = (0..4).map(|quarter| bits >> (16 * quarter) & 0xffff).sum();
    (sum as f64 / 65_536.0 - 2.0) * 3f64.sqrt()
}

/// Random bits for each point of a box, which are the same in every box that holds the point.
fn bits(spans: &[Span], seed: u64) -> Vec<u64> {
    spans.iter().fold(vec![hashed(seed)], |keys, span| {
        let own = |key: u64| {
            (0..span.count).map(move |place| hashed(key.wrapping_add(span.at(place).wrapping_mul(SCRAMBLE))))
        };
        keys.into_iter().flat_map(own).collect()
    })
}

/// The root mean square of a field's recorded error.
pub(super) fn size_of_error(field: &AnyField) -> f64 {
    let error = field.error().filter(|&error| error > 0.0);
    error.map_or(0.0, |error| error * with_field!(field, field => field.typical_size()).value())
}

/// Adds noise of this size to one real part of an input's values on a box. `number` tells that part from all others.
pub(super) fn jostle(values: &mut [f64], kind: ValueKind, size: f64, spans: &[Span], number: u64) {
    if size == 0.0 {
        return;
    }
    // The even parts of two fields differ, so that they do not cancel in a difference.
    let offset = if number.is_multiple_of(2) { 1.0 } else { -1.0 };
    for (value, bits) in values.iter_mut().zip(bits(spans, number)) {
        let noise = FRAC_1_SQRT_2 * size * (offset + nearly_normal(bits));
        // A whole number with a small error is wrong by one at a few points.
        let is_wrong = ((bits >> 11) as f64) < size * size * (1u64 << 53) as f64;
        *value = match kind {
            ValueKind::Truth if is_wrong => 1.0 - *value,
            ValueKind::Whole if size >= 1.0 => *value + noise.round(),
            ValueKind::Whole if is_wrong => *value + if bits.is_multiple_of(2) { 1.0 } else { -1.0 },
            ValueKind::Truth | ValueKind::Whole => *value,
            ValueKind::Complex => *value + FRAC_1_SQRT_2 * noise,
            _ => *value + noise,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_noise_has_unit_size_and_belongs_to_its_point() {
        let all = bits(&[Span::new(0..300, 1), Span::new(0..200, 1)], 7);
        let mean_square = all.iter().map(|&bits| nearly_normal(bits).powi(2)).sum::<f64>() / 6e4;
        assert!((mean_square - 1.0).abs() < 0.03);
        assert_eq!(bits(&[Span::new(17..18, 1), Span::new(5..20, 10)], 7), [all[3405], all[3415]]);
    }
}
