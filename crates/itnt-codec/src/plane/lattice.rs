//! A body that rounds each value to a multiple of one unit. It suits counts, classes, noise and sharp edges.

use tt_core::{Distance, Result};

use super::source::{Limits, Range, Source};
use super::{LATTICE, Written, differences};
use crate::number::Precision;
use crate::real::{folded, mapped, wide};
use crate::wire::{Put, Reader};

/// Rounding to a unit leaves a root mean square of that unit over this.
const UNITS_PER_ERROR: f64 = 3.464;
/// A unit that leaves too much is shrunk and tried again, up to this often in all.
const TRIES: usize = 3;

/// The largest unit that keeps every point within `max`.
fn unit_within(range: Range, max: f64) -> f64 {
    // Rounding to the type at most doubles an error, as the original is among its numbers.
    if range.precision == Precision::Whole {
        2.0 * max.floor() + 1.0
    } else {
        (2.0 * (max - range.roundoff())).max(max)
    }
}

fn are_whole(values: &[f64]) -> bool {
    /// Most arrays show their first fraction within so many values.
    const PIECE: usize = 1 << 10;
    let has_fraction = |piece: &[f64]| {
        wide(
            #[inline(always)]
            || folded(piece, false, |value| value.floor() < value, |a, b| a | b),
        )
    };
    !values.chunks(PIECE).any(has_fraction)
}

/// The body within the limits, unless it is foreseen to take more than `most` bytes.
pub(super) fn written(source: &Source<'_>, limits: Limits, most: f64) -> Option<Written> {
    let range = source.range;
    let by_max = limits.max.map_or(f64::INFINITY, |max| unit_within(range, max));
    let by_norm = limits
        .norm
        .map_or(f64::INFINITY, |norm| UNITS_PER_ERROR * norm / (source.digest.count as f64).sqrt());
    let mut unit = by_max.min(by_norm).min(4.0 * source.width());
    let is_whole = range.precision == Precision::Whole || unit < 2.0 && are_whole(&source.values);
    for _ in 0..TRIES {
        unit = if is_whole { unit.floor().max(1.0) } else { unit };
        if !unit.is_normal() || source.width() / unit > differences::LARGEST {
            return None;
        }
        let scale = unit.recip();
        let number = move |value: f64| ((value - range.low) * scale).round_ties_even();
        if differences::plan(|place| number(source.values[place]).max(0.0), source.shape).bytes > most {
            return None;
        }
        let numbers = mapped(&source.repeating(), number);
        let values = range.scaled(&numbers, range.low, unit);
        let error = Distance::between(&source.values, &values);
        if limits.allow(error) {
            let mut bytes = vec![LATTICE];
            range.write(&mut bytes);
            bytes.put_double(unit);
            differences::write(numbers, source.shape, &mut bytes);
            return Some(Written { bytes, values });
        }
        /// The error of real data is not quite in proportion to the unit.
        const MARGIN: f64 = 0.98;
        unit *= MARGIN * limits.norm.map_or(1.0, |norm| (norm / error.norm).min(1.0));
    }
    None
}

pub(super) fn read(reader: &mut Reader<'_>, shape: &[usize], precision: Precision) -> Result<Vec<f64>> {
    let range = Range::read(reader, precision)?;
    let unit = reader.finite()?;
    Ok(range.scaled(&differences::read(reader, shape)?, range.low, unit))
}
