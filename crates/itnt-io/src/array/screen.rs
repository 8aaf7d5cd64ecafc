//! Finding an array's missing values, and those that look like markers for one.

use tt_core::thresholds::{CUSTOMARY_MARKERS, MARKER_GAP};
use tt_core::{Digest, Doubt, Error, Missing, Options, Remedy, Result, Scalar, Span, ensure};

use super::Array;
use super::boxes::Writer;

/// A marker matches values this near to it, as it may have been typed with the digits of an `f32`.
const MARKER_DIGITS: f64 = 1e-6;
/// An extreme this large that lies so many times farther out than all other values reach is a marker. A train would
/// keep next to nothing of the others.
const HUGE: f64 = 1e15;
const HUGE_GAP: f64 = 1e9;

/// Which number marks a missing value, besides NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Fill {
    /// None is known. A huge value that stands far apart from all others is refused, as it is likely to be one.
    #[default]
    Unknown,
    /// None does, whatever the values look like.
    None,
    /// This one does.
    Value(f64),
}

impl Fill {
    /// Whether a value is missing.
    #[inline]
    pub fn marks<T: Scalar>(self, value: T) -> bool {
        value.re().is_nan()
            || value.im().is_nan()
            || matches!(self, Self::Value(marker) if matches(value.re(), marker))
    }
}

/// An array that is ready to compress.
pub(crate) struct Screened {
    /// The values, with the holes filled.
    pub array: Array,
    pub missing: Option<Missing>,
    /// What there is to say about markers.
    pub doubts: Vec<Doubt>,
    /// The digest of the values that are not missing, or of their moduli.
    pub digest: Digest,
    /// Whether it holds integers, or a mask of 0 and 1 in any number type.
    pub is_whole: bool,
}

/// The two highest distinct values so far.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
struct Top {
    first: f64,
    second: f64,
}

impl Top {
    const NONE: Self = Self { first: f64::NEG_INFINITY, second: f64::NEG_INFINITY };

    #[inline]
    fn add(&mut self, value: f64) {
        if value > self.second && value != self.first {
            self.second = value.min(self.first);
            self.first = value.max(self.first);
        }
    }
}

/// The two highest and the two lowest distinct values so far.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Extremes {
    highs: Top,
    /// Those of the negatives.
    lows: Top,
}

impl Extremes {
    pub const NONE: Self = Self { highs: Top::NONE, lows: Top::NONE };

    #[inline]
    fn add(&mut self, value: f64) {
        self.highs.add(value);
        self.lows.add(-value);
    }

    /// Those of some values, as far as they tell whether there is a marker. Only an end that may be one needs a pass.
    pub fn of(values: &[f64], digest: &Digest) -> Self {
        let mut extremes = Self::NONE;
        let ends = [digest.least, digest.greatest];
        let may_mark =
            |&end: &f64| end.abs() >= HUGE || CUSTOMARY_MARKERS.iter().any(|&marker| matches(end, marker));
        if ends.iter().any(may_mark) { values } else { &ends }.iter().for_each(|&value| extremes.add(value));
        extremes
    }

    pub fn merge(&mut self, other: Self) {
        [other.highs.first, other.highs.second].into_iter().for_each(|value| self.highs.add(value));
        [other.lows.first, other.lows.second].into_iter().for_each(|value| self.lows.add(value));
    }

    /// What there is to say about markers, where so many points are missing. A huge one that nobody declared is an error.
    pub fn doubts(&self, fill: Fill, missing: u64) -> Result<Vec<Doubt>> {
        let mut doubts = match outlier(self.highs, self.lows).filter(|_| fill != Fill::None) {
            Some(Outlier::Marker(value)) => return Err(undeclared(value)),
            Some(Outlier::Suspect(value)) => vec![Doubt::PossibleMarker { value }],
            None => Vec::new(),
        };
        if let (Fill::Value(value), 0) = (fill, missing) {
            doubts.push(Doubt::UnusedMarker { value });
        }
        Ok(doubts)
    }
}

#[derive(Debug, PartialEq)]
enum Outlier {
    Marker(f64),
    Suspect(f64),
}

/// `highs` are of the values and `lows` of their negatives.
fn outlier(highs: Top, lows: Top) -> Option<Outlier> {
    let judge = |sign: f64, own: Top, opposite: Top| {
        let value = sign * own.first;
        // The other end may be a marker too.
        let far_end = if opposite.first.abs() >= HUGE && opposite.second.is_finite() {
            opposite.second
        } else {
            opposite.first
        };
        let reach = own.second.abs().max(far_end.abs());
        let range = own.second + far_end;
        if own.first >= HUGE && own.first > HUGE_GAP * reach && reach > 0.0 {
            return Some(Outlier::Marker(value));
        }
        let is_customary = CUSTOMARY_MARKERS.iter().any(|&marker| matches(value, marker));
        (is_customary && range > 0.0 && own.first - own.second > MARKER_GAP * range)
            .then_some(Outlier::Suspect(value))
    };
    judge(1.0, highs, lows).or(judge(-1.0, lows, highs))
}

fn matches(value: f64, marker: f64) -> bool {
    // Whole numbers of an integer type may lie closer together than that.
    let slack = if marker.fract() == 0.0 && marker.abs() < HUGE { 0.0 } else { MARKER_DIGITS * marker.abs() };
    value == marker || (value - marker).abs() <= slack && slack.is_finite()
}

/// The shortest text that stands for a marker.
fn marker_text(value: f64) -> String {
    if f64::from(value as f32) == value { format!("{:e}", value as f32) } else { format!("{value:e}") }
}

impl Array {
    /// Reads the array once to find its missing points, and if there are any, again to fill them.
    pub(crate) fn screened<T: Scalar>(&self, fill: Fill, options: &Options) -> Result<Screened> {
        let shape = self.shape();
        let is_missing = |value: T| fill.marks(value);
        if matches!(fill, Fill::Value(_)) {
            Missing::check_shape(&shape)?;
        }
        let mut edges = Vec::new();
        let mut extremes = Extremes::NONE;
        let mut digest = Digest::NONE;
        let mut sum = T::ZERO;
        let mut flat = 0;
        let share = (shape.iter().product::<u64>() as f64).recip();
        self.stream::<T>("screen", options, |spans, values| {
            let size = |&value: &T| {
                if is_missing(value) {
                    f64::NAN
                } else if T::COMPLEX {
                    value.modulus()
                } else {
                    value.re()
                }
            };
            digest = digest.merged(Digest::of(&values.iter().map(size).collect::<Vec<_>>()));
            for (place, value) in values.into_iter().enumerate() {
                let is_hole = is_missing(value);
                if is_hole != (edges.len() % 2 == 1) {
                    edges.push(flat);
                }
                if !is_hole {
                    if !value.finite() {
                        return Err(infinite(value, &Span::index(spans, place)));
                    }
                    extremes.add(value.re());
                    sum += value * share;
                }
                flat += 1;
            }
            if !edges.is_empty() {
                Missing::check_shape(&shape)?;
            }
            options.reserve("the list of missing points", 2.0 * size_of_val(&edges[..]) as f64)
        })?;
        edges.extend((edges.len() % 2 == 1).then_some(flat));
        let doubts = extremes.doubts(fill, flat - digest.count)?;
        let Extremes { highs, lows } = extremes;
        let is_mask = !T::COMPLEX && highs.first == 1.0 && highs.second == 0.0 && lows.first == 0.0;
        let is_whole =
            is_mask || self.origin.dtype.is_integer() || self.origin.kind.is_some_and(|kind| kind.is_whole());
        if edges.is_empty() {
            return Ok(Screened { array: self.clone(), missing: None, doubts, digest, is_whole });
        }
        let missing = Missing::new(&shape, edges)?;
        ensure!(missing.count() < flat, "every value is missing");
        let mean = sum * (flat as f64 / (flat - missing.count()) as f64);
        let mut writer = Writer::within(&shape, self.dtype.widened(), options)?;
        self.stream::<T>("fill", options, |spans, mut values| {
            values
                .iter_mut()
                .filter(|value| is_missing(**value))
                .for_each(|value| *value = T::from(f64::NAN));
            tt_core::fill_holes(
                &mut values,
                &spans.iter().map(|span| span.count as usize).collect::<Vec<_>>(),
                mean,
            );
            writer.write(spans, &values)
        })?;
        self.bytes.check_unchanged()?;
        let array = writer.finish()?.with_axes(self.axes.clone())?.with_labels(self.labels.clone());
        Ok(Screened {
            array: array.standing_for(self.input_bytes),
            missing: Some(missing),
            doubts,
            digest,
            is_whole,
        })
    }
}

/// Fails if a value of a box is infinite.
pub(crate) fn check_finite(values: &[f64], spans: &[Span]) -> Result<()> {
    let place = values.iter().position(|value| value.is_infinite());
    place.map_or(Ok(()), |place| Err(infinite(values[place], &Span::index(spans, place))))
}

fn infinite<T: Scalar>(value: T, index: &[u64]) -> Error {
    let index: Vec<String> = index.iter().map(u64::to_string).collect();
    let message = format!(
        "the value at index ({}) is {value}; every value must be finite or missing",
        index.join(", ")
    );
    Error::invalid(message).remedied_by(Remedy::Fill(value.re().to_string()))
}

fn undeclared(value: f64) -> Error {
    let text = marker_text(value);
    let message = format!(
        "the value {text} dwarfs all others and looks like a marker for missing data, which the file does not declare; \
         say whether it is one"
    );
    Error::invalid(message).remedied_by(Remedy::Fill(text)).remedied_by(Remedy::Fill("none".into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markers_stand_apart_and_wide_data_does_not() {
        let judged = |values: &[f64]| {
            let top = |sign: f64| {
                let mut top = Top::NONE;
                values.iter().for_each(|value| top.add(sign * value));
                top
            };
            outlier(top(1.0), top(-1.0))
        };
        assert_eq!(judged(&[280.0, 1e20, 290.0, 1e20]), Some(Outlier::Marker(1e20)));
        assert_eq!(judged(&[280.0, -1e34, 280.0]), Some(Outlier::Marker(-1e34)));
        assert_eq!(judged(&[280.0, -1e20, 290.0, 1e20]), Some(Outlier::Marker(1e20)));
        assert_eq!(judged(&[280.0, -9999.0, 290.0]), Some(Outlier::Suspect(-9999.0)));
        for plain in [
            &[1.0, 1e10, 1e18, 1e20][..],
            &[0.0, 1e20, 0.0],
            &[1e20],
            &[-9999.0, -9000.0, 5000.0],
            &[0.0, 9999.0],
        ] {
            assert_eq!(judged(plain), None, "{plain:?}");
        }
    }
}
