//! Moving the few points that miss the bound, by whole multiples of one unit.

use tt_core::Result;

use super::source::Range;
use crate::entropy::{read_levels, write_levels};
use crate::number::Precision;
use crate::real::wide;
use crate::wire::{Put, Reader, check};

/// Points are looked at one by one only in a piece of this many that has a miss.
const PIECE: usize = 32;
/// The unit is this many times the bound. One unit then mends a miss of up to 2.5 times the bound, with room to round.
const UNIT: f64 = 1.5;

#[derive(Default)]
pub(super) struct Corrections {
    unit: f64,
    /// The rising places of the points, and the units by which each moves.
    places: Vec<usize>,
    moves: Vec<f64>,
}

impl Corrections {
    /// Moves each decoded value that lies more than `bound` from the wanted one.
    pub fn mend(values: &mut [f64], wanted: &[f64], range: Range, bound: f64) -> Self {
        let unit = match range.precision {
            Precision::Whole => 2.0 * bound.floor() + 1.0,
            _ if range.roundoff() <= (1.0 - UNIT / 2.0) * bound => UNIT * bound,
            // Rounding to the type at most doubles an error, as the original is among its numbers.
            _ => 0.99 * bound,
        };
        let mut own = Self { unit, ..Self::default() };
        wide(
            #[inline(always)]
            || {
                for (piece, (values, wanted)) in
                    values.chunks_mut(PIECE).zip(wanted.chunks(PIECE)).enumerate()
                {
                    let misses = |(value, want): (&f64, &f64)| (want - value).abs() > bound;
                    if !values.iter().zip(wanted).fold(false, |any, pair| any | misses(pair)) {
                        continue;
                    }
                    for (place, (value, want)) in values.iter_mut().zip(wanted).enumerate() {
                        if misses((value, want)) {
                            let units = ((want - *value) / unit).round_ties_even();
                            *value = range.nearest(*value + units * unit);
                            own.places.push(piece * PIECE + place);
                            own.moves.push(units);
                        }
                    }
                }
            },
        );
        own
    }

    pub fn count(&self) -> usize {
        self.places.len()
    }

    /// The distance from the point before has the sign of the move. The size of the move is coded apart, as it is
    /// nearly always 1.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_count(self.count());
        if self.places.is_empty() {
            return;
        }
        out.put_double(self.unit);
        let ends = self.places.iter().map(|place| place + 1);
        let gaps = ends.clone().zip([0].into_iter().chain(ends)).map(|(end, before)| (end - before) as f64);
        let mut gaps: Vec<f64> = gaps.zip(&self.moves).map(|(gap, &units)| gap.copysign(units)).collect();
        let mut sizes: Vec<f64> = self.moves.iter().map(|units| units.abs() - 1.0).collect();
        write_levels(&mut gaps, &[self.count()], out);
        write_levels(&mut sizes, &[self.count()], out);
    }

    /// Reads corrections, and makes them.
    pub fn apply(reader: &mut Reader<'_>, values: &mut [f64], range: Range) -> Result<()> {
        let count = reader.count(values.len())?;
        if count == 0 {
            return Ok(());
        }
        let unit = reader.finite()?;
        let gaps: Vec<f64> = read_levels(reader, &[count])?;
        let sizes: Vec<f64> = read_levels(reader, &[count])?;
        let mut end = 0usize;
        for (gap, size) in gaps.into_iter().zip(sizes) {
            end = end.saturating_add(gap.abs() as usize);
            check(gap != 0.0 && end <= values.len(), "a correction lies outside the chunk")?;
            values[end - 1] = range.nearest(values[end - 1] + (size + 1.0).copysign(gap) * unit);
        }
        Ok(())
    }
}
