//! The conventions by which stored numbers become values. Every reader, and every array of another library, goes
//! through here.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use tt_core::{Boxes, C64, Labels, Options, Result, Span};

use super::Attributes;
use crate::array::{BLOCK, Writer};
use crate::{Array, Dtype};

/// The attributes that say how numbers are stored. They no longer hold once those are unpacked.
pub(crate) const PACKING: [&str; 5] =
    ["_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"];
/// Those that say which numbers are valid.
pub(crate) const RANGES: [&str; 3] = ["valid_range", "valid_min", "valid_max"];
/// The most boxes that are decoded at once.
const MAX_PARALLEL: usize = 4;
/// A chunk is held packed, unpacked, and as a part of its box.
const COPIES_OF_CHUNK: f64 = 3.0;
/// The bytes that converting takes for each value.
const BYTES_PER_VALUE: f64 = 32.0;
/// The share of the memory limit that converting may take.
const CONVERTING_SHARE: f64 = 0.25;

/// How an array's stored numbers become values, by the NetCDF and CF conventions: `_FillValue`, `missing_value`,
/// `valid_range`, `_Unsigned`, `scale_factor` and `add_offset`.
///
/// ```
/// use itnt_io::{Array, Unpacking};
/// use tt_core::{Labels, Options};
///
/// let labels = Labels::from([("scale_factor".into(), "0.5".into()), ("_FillValue".into(), "255".into())]);
/// let stored = Array::from_bytes(vec![3, 255], &[2], "u8".parse()?)?;
/// let values = Unpacking::new(&labels, stored.dtype()).apply(&stored, &Options::new())?.values::<f64>();
/// assert!(values[0] == 1.5 && values[1].is_nan());
/// # Ok::<(), tt_core::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Unpacking {
    stored: Dtype,
    /// The type that the stored numbers are meant as. Its sign may differ.
    meant: Dtype,
    markers: Vec<f64>,
    has_own_fill: bool,
    default_fill: Option<f64>,
    valid: [f64; 2],
    /// Whether `valid` is in the units of the values, and not of the stored numbers.
    valid_is_unpacked: bool,
    scale: f64,
    offset: f64,
    /// The type in which the scale and the offset are applied.
    scaled: Dtype,
    /// Whether another library has applied the sign, the scale and the offset.
    is_done: bool,
}

/// What NetCDF writes where nothing else was written.
fn default_fill(dtype: Dtype) -> Option<f64> {
    const OF_FLOATS: f64 = 9.969_209_968_386_869e36;
    let [least, greatest] = dtype.range();
    match dtype {
        _ if dtype == Dtype::BOOL || dtype.is_complex() => None,
        _ if !dtype.is_integer() => Some(OF_FLOATS),
        _ => Some(if least < 0.0 { least + 1.0 } else { greatest }),
    }
}

/// As xarray does, single precision serves where the attributes have it and the stored numbers fit.
fn scaled_type(attributes: &Attributes, stored: Dtype) -> Dtype {
    let is_single = |name: &str| attributes.dtype(name) == Some(Dtype::F32);
    let are_single = is_single("scale_factor") && (is_single("add_offset") || !attributes.has("add_offset"));
    if are_single { stored.widened() } else { Dtype::F64 }
}

impl Unpacking {
    /// For numbers of some type, with these attributes.
    pub fn new(labels: &Labels, stored: Dtype) -> Self {
        Self::of(&Attributes::of_labels(labels), stored)
    }

    pub(crate) fn of(attributes: &Attributes, stored: Dtype) -> Self {
        let none = Attributes::default();
        let attributes = if stored.is_complex() { &none } else { attributes };
        let meant = match attributes.text("_Unsigned").map(str::to_lowercase).as_deref() {
            Some("true") => stored.with_sign(false),
            Some("false") => stored.with_sign(true),
            _ => stored,
        };
        let mut own = Self {
            stored,
            meant,
            markers: Vec::new(),
            has_own_fill: attributes.has("_FillValue"),
            default_fill: None,
            valid: [f64::NEG_INFINITY, f64::INFINITY],
            valid_is_unpacked: false,
            scale: attributes.number("scale_factor").unwrap_or(1.0),
            offset: attributes.number("add_offset").unwrap_or(0.0),
            scaled: scaled_type(attributes, stored),
            is_done: false,
        };
        let markers = ["_FillValue", "missing_value"].into_iter().flat_map(|name| attributes.numbers(name));
        // A marker may be a double where the data is a float.
        let as_stored = |x: f64| if stored.is_integer() { own.as_meant(x) } else { stored.nearest(x) };
        own.markers = markers.filter(|x| !x.is_nan()).map(as_stored).collect();
        let is_float = |name: &&str| attributes.dtype(name).is_some_and(|dtype| !dtype.is_integer());
        own.valid_is_unpacked = stored.is_integer() && own.is_scaled() && RANGES.iter().any(is_float);
        own.valid = own.valid_range(attributes);
        own
    }

    /// As in netCDF4, a limit that the stored type cannot hold does not count.
    fn valid_range(&self, attributes: &Attributes) -> [f64; 2] {
        let limit = |x: f64| match self.valid_is_unpacked {
            true => Some(x),
            false => (self.stored.nearest(x) == x).then(|| self.as_meant(x)),
        };
        let range = attributes.numbers("valid_range").into_iter().map(limit).collect::<Option<Vec<f64>>>();
        range.and_then(|range| range.try_into().ok()).unwrap_or([
            attributes.number("valid_min").and_then(limit).unwrap_or(f64::NEG_INFINITY),
            attributes.number("valid_max").and_then(limit).unwrap_or(f64::INFINITY),
        ])
    }

    /// Whether NetCDF's default fill is missing too, where no `_FillValue` takes its place. Bytes have so few values
    /// that all of them are data.
    #[must_use]
    pub fn with_default_fill(self, is_missing: bool) -> Self {
        let counts = is_missing && !self.has_own_fill && self.stored.size() > 1;
        Self {
            default_fill: default_fill(self.stored).filter(|_| counts).map(|fill| self.as_meant(fill)),
            ..self
        }
    }

    /// For values to which another library has applied the scale, the offset and the markers. They can then only go missing.
    #[must_use]
    pub fn after_scaling(self) -> Self {
        Self { is_done: true, markers: Vec::new(), ..self }
    }

    /// The number that NetCDF gives a point that was never written.
    pub(crate) fn unwritten(attributes: &Attributes, stored: Dtype) -> f64 {
        attributes.number("_FillValue").or(default_fill(stored)).unwrap_or(0.0)
    }

    /// The labels without the attributes that no longer hold of the values.
    pub fn labels(&self, stored: &Labels) -> Labels {
        let ranges: &[&str] = if self.changes_numbers() && !self.valid_is_unpacked { &RANGES } else { &[] };
        match self.stored.is_complex() {
            true => Attributes::of_labels(stored).without(&PACKING[..2]),
            false => Attributes::of_labels(stored).without(&PACKING).without(ranges),
        }
        .in_place_of(stored)
    }

    pub(crate) fn is_scaled(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0
    }

    fn changes_numbers(&self) -> bool {
        self.is_scaled() || self.meant != self.stored
    }

    /// Whether every stored number from `least` to `greatest` is its own value.
    pub(crate) fn keeps(&self, least: f64, greatest: f64) -> bool {
        let is_valid = least > greatest || self.valid[0] <= least && greatest <= self.valid[1];
        let mut markers = self.markers.iter().chain(&self.default_fill);
        let has_marker = markers.any(|marker| (least..=greatest).contains(marker));
        (self.is_done || !self.changes_numbers()) && is_valid && !has_marker
    }

    /// Whether it leaves every number as it is.
    pub fn is_plain(&self) -> bool {
        self.keeps(f64::NEG_INFINITY, f64::INFINITY)
    }

    /// The factor by which it scales an error.
    pub(crate) fn gain(&self) -> f64 {
        self.scale.abs()
    }

    /// The type of the values, if some of them are missing or none is. `given` is that of the numbers that it is given.
    pub fn dtype(&self, given: Dtype, has_missing: bool) -> Dtype {
        let own = match self.is_done {
            true => given,
            false if self.is_scaled() => self.scaled,
            false => self.meant,
        };
        let needs_nan = has_missing || !self.markers.is_empty();
        if own.is_integer() && needs_nan { own.widened() } else { own }
    }

    #[inline]
    fn as_meant(&self, stored: f64) -> f64 {
        if self.meant == self.stored {
            return stored;
        }
        let [least, greatest] = self.meant.range();
        let count = greatest - least + 1.0;
        stored
            + if stored < least {
                count
            } else if stored > greatest {
                -count
            } else {
                0.0
            }
    }

    /// The value of a stored number, or NaN if it is missing.
    #[inline]
    pub(crate) fn value(&self, given: f64) -> f64 {
        let number = match self.is_done {
            true if self.stored.is_integer() => ((given - self.offset) / self.scale).round(),
            true => (given - self.offset) / self.scale,
            false => self.as_meant(given),
        };
        let value = match self.is_done {
            true => given,
            false if self.scaled == Dtype::F32 => {
                (number as f32 * self.scale as f32 + self.offset as f32).into()
            }
            false => number * self.scale + self.offset,
        };
        let judged = if self.valid_is_unpacked { value } else { number };
        let is_marked = self.markers.contains(&number) || self.default_fill == Some(number);
        if is_marked || judged < self.valid[0] || judged > self.valid[1] { f64::NAN } else { value }
    }

    /// Whether it changes any number of an array.
    fn changes(&self, array: &Array, options: &Options) -> Result<bool> {
        if self.is_plain() || !self.is_done && self.changes_numbers() {
            return Ok(!self.is_plain());
        }
        let mut has_missing = false;
        array.stream::<f64>("read", options, |_, numbers| {
            has_missing |= numbers.iter().any(|&x| !x.is_nan() && self.value(x).is_nan());
            Ok(())
        })?;
        Ok(has_missing)
    }

    /// The values of an array, with NaN where one is missing. It is not copied if nothing changes.
    pub fn apply(&self, array: &Array, options: &Options) -> Result<Array> {
        if !self.changes(array, options)? {
            let mut same = array.clone();
            same.origin_mut().dtype = self.dtype(array.origin().dtype, false);
            return Ok(same);
        }
        let shape = array.shape();
        let values = self.assemble(&shape, None, array.dtype(), options, &|spans| array.load_box(spans))?;
        Ok(values.with_axes(array.axes().to_vec())?.with_labels(array.labels().clone()))
    }

    /// The values of an array of the type `given`. `read` gives its numbers in a box of whole chunks.
    pub(crate) fn assemble(
        &self,
        shape: &[u64],
        chunk: Option<&[u64]>,
        given: Dtype,
        options: &Options,
        read: &(dyn Fn(&[Span]) -> Result<Array> + Sync),
    ) -> Result<Array> {
        let single = vec![1; shape.len()];
        let chunk = chunk.unwrap_or(&single);
        let pace = Pace::new(chunk, given, options)?;
        let writer = Mutex::new(Writer::within(shape, self.dtype(given, true).widened(), options)?);
        let has_missing = AtomicBool::new(false);
        let boxes = Boxes::of_chunks(shape, chunk, pace.points);
        let convert = |number: u64| {
            let spans = boxes.get(number);
            let numbers = read(&spans)?;
            Boxes::in_order(&numbers.shape(), pace.points).iter().try_for_each(|own| {
                let place: Vec<Span> = spans.iter().zip(&own).map(|(span, &own)| span.part(own)).collect();
                let writer = || writer.lock().unwrap_or_else(PoisonError::into_inner);
                if given.is_complex() {
                    return numbers.read_box::<C64>(&own).and_then(|values| writer().write(&place, &values));
                }
                let mut values = numbers.read_box::<f64>(&own)?;
                if !self.is_plain() {
                    values.iter_mut().for_each(|number| *number = self.value(*number));
                    has_missing.fetch_or(values.iter().any(|value| value.is_nan()), Ordering::Relaxed);
                }
                writer().write(&place, &values)
            })
        };
        for first in (0..boxes.count()).step_by(pace.together) {
            options.progress("read", first as usize, boxes.count() as usize)?;
            (first..boxes.count().min(first + pace.together as u64)).into_par_iter().try_for_each(convert)?;
        }
        let array = writer.into_inner().unwrap_or_else(PoisonError::into_inner).finish()?;
        let mut array = array.standing_for(shape.iter().product::<u64>() * given.size() as u64);
        array.origin_mut().dtype = self.dtype(given, has_missing.into_inner());
        Ok(array)
    }
}

/// How much is read at a time, within the memory limit.
#[derive(Debug, PartialEq)]
struct Pace {
    /// The boxes that are decoded at once.
    together: usize,
    /// The values that each of them converts at a time.
    points: u64,
}

impl Pace {
    fn new(chunk: &[u64], dtype: Dtype, options: &Options) -> Result<Self> {
        let chunk_points: f64 = chunk.iter().map(|&len| len as f64).product();
        let each = COPIES_OF_CHUNK * chunk_points * dtype.size() as f64;
        options.reserve("decoding one of its chunks", each)?;
        let room = CONVERTING_SHARE * options.max_memory() as f64;
        let threads = rayon::current_num_threads().min(MAX_PARALLEL);
        let together =
            if chunk_points > BLOCK as f64 { 1 } else { ((room / each) as usize).clamp(1, threads) };
        let points = (room / together as f64 / BYTES_PER_VALUE) as u64;
        Ok(Self { together, points: points.clamp(1, BLOCK / 2) })
    }
}

#[cfg(test)]
mod tests {
    use super::super::json;
    use super::*;

    fn unpacking(dtype: &str, attributes: &str) -> Unpacking {
        let attributes = json::parse(attributes).unwrap().as_object().unwrap().clone();
        Unpacking::of(&Attributes::of_json(attributes), dtype.parse().unwrap())
    }

    fn values(unpacking: &Unpacking, stored: [f64; 2]) -> [Option<f64>; 2] {
        stored.map(|x| Some(unpacking.value(x)).filter(|x| !x.is_nan()))
    }

    #[test]
    fn markers_and_ranges_apply_before_the_scale_unless_their_type_says_otherwise() {
        let cases = [
            ("i16", r#"{"scale_factor": 0.5, "_FillValue": 4}"#, [4.0, 8.0], [None, Some(4.0)]),
            ("i16", r#"{"scale_factor": 0.5, "valid_max": 6}"#, [6.0, 8.0], [Some(3.0), None]),
            ("i16", r#"{"scale_factor": 0.5, "valid_max": 6.0}"#, [8.0, 14.0], [Some(4.0), None]),
            ("f32", r#"{"missing_value": 1e20}"#, [f64::from(1e20f32), 1.0], [None, Some(1.0)]),
            ("i8", r#"{"_Unsigned": "true", "_FillValue": -1}"#, [-1.0, -2.0], [None, Some(254.0)]),
            ("u8", r#"{"_Unsigned": "false"}"#, [136.0, 1.0], [Some(-120.0), Some(1.0)]),
            ("i8", r#"{"valid_range": [0, 255]}"#, [-5.0, 5.0], [Some(-5.0), Some(5.0)]),
        ];
        for (dtype, attributes, stored, want) in cases {
            assert_eq!(values(&unpacking(dtype, attributes), stored), want, "{attributes}");
        }
    }

    #[test]
    fn the_default_fill_yields_to_a_declared_one_and_is_found_after_scaling() {
        let stored = [-32767.0, 1.0];
        assert_eq!(values(&unpacking("i16", "{}").with_default_fill(true), stored), [None, Some(1.0)]);
        let declared = unpacking("i16", r#"{"_FillValue": 1}"#).with_default_fill(true);
        assert_eq!(values(&declared, stored), [Some(-32767.0), None]);
        let scaled = unpacking("i16", r#"{"scale_factor": 0.01}"#).with_default_fill(true).after_scaling();
        assert_eq!(values(&scaled, [-327.67, 0.25]), [None, Some(0.25)]);
    }

    #[test]
    fn a_chunk_that_the_memory_cannot_hold_is_refused_and_a_small_limit_reads_less_at_a_time() {
        let pace =
            |side: u64| Pace::new(&[side, side], Dtype::F32, &Options::new().with_max_memory(64 << 20));
        assert!(pace(8192).is_err());
        assert_eq!(pace(2048).unwrap(), Pace { together: 1, points: 1 << 19 });
    }
}
