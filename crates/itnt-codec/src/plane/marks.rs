//! The points that a body leaves out: missing ones, infinite ones, markers, and those that an earlier layer gives.

use std::borrow::Cow;

use tt_core::thresholds::{CUSTOMARY_MARKERS, MARKER_GAP};
use tt_core::{Digest, Result};

use super::{Plane, differences};
use crate::real::{folded, wide};
use crate::target::Markers;
use crate::wire::{Put, Reader, check};

/// The ends of the types of whole numbers, and their neighbours that NetCDF takes for missing data.
const TYPE_ENDS: [f64; 9] = [
    -127.0,
    -128.0,
    255.0,
    32767.0,
    65535.0,
    -2_147_483_647.0,
    -2_147_483_648.0,
    2_147_483_647.0,
    4_294_967_295.0,
];
/// An end that differs from the other values by less than this share of itself is no marker, however alike they are.
const LEAST_GAP: f64 = 1e-3;
/// The most values of a palette.
const MOST: usize = 255;

#[derive(Default)]
pub(super) struct Marks {
    palette: Vec<f64>,
    /// For each point: 0 if the body gives it, `k` for the `k`-th value of the palette, or -1 if it is kept. It is empty
    /// if all are 0.
    codes: Vec<f64>,
}

const KEPT: f64 = -1.0;

/// The least and the greatest value, where they look like markers. Coding them with the rest would blur them.
fn marked_ends(values: &[f64], digest: &Digest, markers: &Markers) -> Vec<f64> {
    let Digest { least, greatest, .. } = *digest;
    if least >= greatest {
        return Vec::new();
    }
    let (next_least, next_greatest) = wide(
        #[inline(always)]
        || {
            let above = |x: f64| if x > least { x } else { greatest };
            let below = |x: f64| if x < greatest { x } else { least };
            let lesser = |a: f64, b: f64| if b < a { b } else { a };
            let greater = |a: f64, b: f64| if b > a { b } else { a };
            (folded(values, greatest, above, lesser), folded(values, least, below, greater))
        },
    );
    let inner = (next_greatest - next_least).max(0.0);
    let is_marker = |end: f64, next: f64| {
        let is_customary =
            CUSTOMARY_MARKERS.iter().any(|&marker| marker == end || f64::from(marker as f32) == end);
        is_customary
            || !markers.are_sought && TYPE_ENDS.contains(&end)
            || (end - next).abs() > (MARKER_GAP * inner).max(LEAST_GAP * end.abs())
    };
    // Of only two values, one is left for the body.
    let low = (next_least < greatest && is_marker(least, next_least)).then_some(least);
    low.into_iter().chain(is_marker(greatest, next_greatest).then_some(greatest)).collect()
}

impl Marks {
    /// `digest` is that of all the plane's values.
    pub fn of(plane: &Plane<'_>, digest: &Digest, markers: &Markers) -> Self {
        let mut palette = marked_ends(plane.values, digest, markers);
        let is_within = |marker: &&f64| (digest.least..=digest.greatest).contains(marker);
        palette.extend(markers.given.iter().filter(is_within).filter(|marker| plane.values.contains(marker)));
        palette.truncate(MOST - 3);
        if palette.is_empty() && digest.count == plane.values.len() as u64 && plane.is_kept.is_none() {
            return Self::default();
        }
        let code = |(place, &value): (usize, &f64)| {
            if plane.is_kept.is_some_and(|is_kept| is_kept[place]) {
                return KEPT;
            }
            let found = palette.iter().position(|&own| own == value || own.is_nan() && value.is_nan());
            if found.is_none() && !value.is_finite() {
                palette.push(if value.is_nan() { f64::NAN } else { value });
                return palette.len() as f64;
            }
            found.map_or(0.0, |place| (place + 1) as f64)
        };
        Self { codes: plane.values.iter().enumerate().map(code).collect(), palette }
    }

    /// The values, with NaN at each mark.
    pub fn without<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        if self.codes.is_empty() {
            return values.into();
        }
        values
            .iter()
            .zip(&self.codes)
            .map(|(&value, &code)| if code == 0.0 { value } else { f64::NAN })
            .collect()
    }

    pub fn apply(&self, values: &mut [f64], below: Option<&[f64]>) {
        for (place, (value, &code)) in values.iter_mut().zip(&self.codes).enumerate() {
            if code == KEPT {
                *value = below.map_or(f64::NAN, |below| below[place]);
            } else if code != 0.0 {
                *value = self.palette[code as usize - 1];
            }
        }
    }

    pub fn write(&self, shape: &[usize], out: &mut Vec<u8>) {
        if self.codes.is_empty() {
            return out.put_count(0);
        }
        out.put_count(1 + self.palette.len());
        self.palette.iter().for_each(|&value| out.put_double(value));
        differences::write(self.codes.clone(), shape, out);
    }

    pub fn read(reader: &mut Reader<'_>, shape: &[usize]) -> Result<Self> {
        let Some(len) = reader.count(1 + MOST)?.checked_sub(1) else { return Ok(Self::default()) };
        let palette = (0..len).map(|_| reader.double()).collect::<Result<_>>()?;
        let codes = differences::read(reader, shape)?;
        check(codes.iter().all(|code| (KEPT..=len as f64).contains(code)), "a mark is not in the palette")?;
        Ok(Self { palette, codes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ends_that_stand_apart_or_are_customary_are_marked() {
        let cases: [(&[f64], &[f64]); 6] = [
            (&[280.0, 1e20, 290.0, 285.0], &[1e20]),
            (&[-5e3, 280.0, 290.0, 9e36], &[-5e3, 9e36]),
            (&[-32767.0, -32766.0, 0.0, 30_000.0], &[-32767.0]),
            (&[0.0, 1.0, 0.0], &[1.0]),
            (&[1.0, 2.0, 4.0, 9.0], &[]),
            (&[1.0, 1.000_01], &[]),
        ];
        for (values, want) in cases {
            assert_eq!(marked_ends(values, &Digest::of(values), &Markers::default()), want);
        }
        let bytes = [0.0, 100.0, 200.0, 255.0];
        for (are_sought, want) in [(false, &[255.0][..]), (true, &[])] {
            assert_eq!(
                marked_ends(&bytes, &Digest::of(&bytes), &Markers { given: Vec::new(), are_sought }),
                want
            );
        }
    }
}
