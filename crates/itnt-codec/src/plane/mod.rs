//! One real array within a limit: its marks, and then its other values in the smallest of several bodies.

mod corrections;
mod differences;
mod exact;
mod fitting;
mod lattice;
mod marks;
mod source;
mod spectral;

use std::borrow::Cow;

use marks::Marks;
use source::{Limits, Source};
use spectral::Spectral;
use tt_core::{Digest, Result};

use crate::number::Precision;
use crate::shape::points;
use crate::spectrum::Survey;
use crate::target::{Markers, Target, Tolerance};
use crate::wire::{Put, Reader, damaged};

/// The first byte of each kind of body.
const CONSTANT: u8 = 0;
const LATTICE: u8 = 1;
const SPECTRAL_SINGLE: u8 = 2;
const SPECTRAL_DOUBLE: u8 = 3;
const EXACT: u8 = 4;

/// A lattice is coded in earnest if it is foreseen to take at most this many times the bytes of the transform.
const PROMISING: f64 = 1.25;
/// The bits themselves are tried where the best so far takes more than this share of them.
const POOR_SHARE: f64 = 0.6;

/// The values of a plane that are to be coded.
pub(crate) struct Plane<'a> {
    pub values: &'a [f64],
    /// It has no axis of one point, unless that is its only one.
    pub shape: &'a [usize],
    pub precision: Precision,
    /// The points that keep the value of the layers below.
    pub is_kept: Option<&'a [bool]>,
}

/// The bytes of a plane or of its body, and the values that they give.
pub(crate) struct Written {
    pub bytes: Vec<u8>,
    pub values: Vec<f64>,
}

fn smaller(best: Option<Written>, other: Option<Written>) -> Option<Written> {
    best.into_iter().chain(other).min_by_key(|own| own.bytes.len())
}

impl Plane<'_> {
    /// Its marks, and its other values with NaN at each mark.
    fn sorted(&self, markers: &Markers) -> (Marks, Source<'_>) {
        let digest = Digest::of(self.values);
        let marks = Marks::of(self, &digest, markers);
        let values = marks.without(self.values);
        let digest = if let Cow::Owned(values) = &values { Digest::of(values) } else { digest };
        (marks, Source::new(values, self.shape, self.precision, digest))
    }

    pub fn survey(&self, markers: &Markers) -> Survey {
        let (_, source) = self.sorted(markers);
        Survey { norm: source.digest.norm(), spectrum: source.spectrum() }
    }

    /// A point that is kept gets NaN.
    pub fn write(&self, target: &Target) -> Written {
        let (marks, source) = self.sorted(&target.markers);
        let limits = match (target.max_error, target.tolerance) {
            (None, None) => Limits::EXACT,
            (max, tolerance) => {
                let norm = tolerance.map(|tolerance| match tolerance {
                    Tolerance::Relative(tol) => tol * source.digest.norm().min(f64::MAX),
                    Tolerance::Shared(share) => share.of(&source.spectrum()),
                });
                Limits { max, norm }
            }
        };
        let mut body = body(&source, limits);
        if target.markers.given.iter().any(|&marker| source.turns_into(marker, &body.values)) {
            body = self::body(&source, Limits::EXACT);
        }
        let mut bytes = Vec::new();
        marks.write(self.shape, &mut bytes);
        bytes.append(&mut body.bytes);
        marks.apply(&mut body.values, None);
        Written { bytes, values: body.values }
    }
}

/// The smallest body that keeps the limits.
fn body(source: &Source<'_>, limits: Limits) -> Written {
    let Digest { least, greatest, .. } = source.digest;
    if least >= greatest {
        let value = if least == greatest { least } else { 0.0 };
        let mut bytes = vec![CONSTANT];
        bytes.put_double(value);
        return Written { bytes, values: vec![value; source.values.len()] };
    }
    let mut best = fitting::fitted(source, limits);
    let most = best.as_ref().map_or(f64::INFINITY, |best| PROMISING * best.bytes.len() as f64);
    best = smaller(best, lattice::written(source, limits, most));
    let is_good = |best: &Written| (best.bytes.len() as f64) < POOR_SHARE * exact::plain_bytes(source);
    match best {
        Some(best) if is_good(&best) => best,
        best => {
            let exact = exact::written(source);
            best.filter(|best| best.bytes.len() < exact.bytes.len()).unwrap_or(exact)
        }
    }
}

/// The values of a plane. `below` has those of the layers below, if there are any.
pub(crate) fn read(
    reader: &mut Reader<'_>,
    shape: &[usize],
    precision: Precision,
    below: Option<&[f64]>,
) -> Result<Vec<f64>> {
    let marks = Marks::read(reader, shape)?;
    let mut values = match reader.byte()? {
        CONSTANT => vec![reader.finite()?; points(shape)],
        LATTICE => lattice::read(reader, shape, precision)?,
        SPECTRAL_SINGLE => Spectral::<f32>::read(reader, shape, precision)?,
        SPECTRAL_DOUBLE => Spectral::<f64>::read(reader, shape, precision)?,
        EXACT => exact::read(reader, shape, precision)?,
        _ => return Err(damaged("a plane has an unknown kind")),
    };
    marks.apply(&mut values, below);
    Ok(values)
}
