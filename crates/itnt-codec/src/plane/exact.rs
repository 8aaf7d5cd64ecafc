//! A body that keeps the bits of each value. It takes what no other can.

use half::f16;
use tt_core::Result;

use super::source::Source;
use super::{EXACT, Written, differences};
use crate::number::Precision;
use crate::wire::{Reader, check};

/// The bits of a value are coded in words of at most this many.
const WORD: u32 = 32;

/// Whole numbers are kept as doubles.
fn width(precision: Precision) -> u32 {
    match precision {
        Precision::Half => u16::BITS,
        Precision::Single => u32::BITS,
        Precision::Whole | Precision::Double => u64::BITS,
    }
}

/// The bytes of the values as they are.
pub(super) fn plain_bytes(source: &Source<'_>) -> f64 {
    source.values.len() as f64 * f64::from(width(source.range.precision) / 8)
}

/// The bits of a value, changed so that they rise with it.
fn key(value: f64, precision: Precision) -> u64 {
    let bits = match precision {
        Precision::Half => f16::from_f32(value as f32).to_bits().into(),
        Precision::Single => (value as f32).to_bits().into(),
        Precision::Whole | Precision::Double => value.to_bits(),
    };
    let sign = 1 << (width(precision) - 1);
    if bits & sign == 0 { bits | sign } else { !bits & (sign - 1) }
}

fn value(key: u64, precision: Precision) -> f64 {
    let sign = 1 << (width(precision) - 1);
    let bits = if key & sign == 0 { !key } else { key ^ sign };
    match precision {
        Precision::Half => f16::from_bits(bits as u16).to_f64(),
        Precision::Single => f32::from_bits(bits as u32).into(),
        Precision::Whole | Precision::Double => f64::from_bits(bits),
    }
}

pub(super) fn written(source: &Source<'_>) -> Written {
    let precision = source.range.precision;
    let keys: Vec<u64> = source.repeating().into_iter().map(|value| key(value, precision)).collect();
    let mut bytes = vec![EXACT];
    for word in (0..width(precision).div_ceil(WORD)).rev() {
        let numbers = keys.iter().map(|key| f64::from((key >> (WORD * word)) as i32 ^ i32::MIN));
        differences::write(numbers.collect(), source.shape, &mut bytes);
    }
    Written { bytes, values: keys.into_iter().map(|key| value(key, precision)).collect() }
}

pub(super) fn read(reader: &mut Reader<'_>, shape: &[usize], precision: Precision) -> Result<Vec<f64>> {
    let word = |number: f64| u64::from((number as i32 ^ i32::MIN) as u32);
    let mut keys: Vec<u64> = differences::read(reader, shape)?.into_iter().map(word).collect();
    if width(precision) > WORD {
        let lows = differences::read(reader, shape)?;
        keys.iter_mut().zip(lows).for_each(|(key, low)| *key = *key << WORD | word(low));
    }
    let values: Vec<f64> = keys.into_iter().map(|key| value(key, precision)).collect();
    check(values.iter().all(|value| value.is_finite()), "an exact value is not finite").map(|()| values)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_rise_with_the_values_and_give_them_back() {
        let values = [-60000.0, -1.5, -0.0, 0.0, 0.25, 7.0];
        for precision in [Precision::Half, Precision::Single, Precision::Double] {
            let keys = values.map(|value| key(value, precision));
            assert!(keys.is_sorted_by(|a, b| a < b));
            assert_eq!(keys.map(|key| value(key, precision).to_bits()), values.map(f64::to_bits));
        }
    }
}
