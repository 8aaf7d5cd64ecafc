//! The CF conventions by which stored numbers become values.

use std::collections::BTreeMap;

use serde_json::{Map, Value};
use tt_core::Labels;

use crate::Dtype;

/// The attributes that are kept as labels.
const LABELS: [&str; 5] = ["units", "long_name", "standard_name", "calendar", "positive"];

/// The attributes that say how numbers are stored. They no longer hold once those are unpacked.
pub(super) const PACKING: [&str; 8] = [
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
    "valid_range",
    "valid_min",
    "valid_max",
    "_Unsigned",
];
/// Those by which a format keeps its own books.
const BOOKKEEPING: [&str; 11] = [
    "CLASS",
    "NAME",
    "DIMENSION_LIST",
    "DIMENSION_LABELS",
    "REFERENCE_LIST",
    "_Netcdf4Dimid",
    "_Netcdf4Coordinates",
    "_NCProperties",
    "_nc3_strict",
    "_ARRAY_DIMENSIONS",
    "_zarrs",
];

/// Whether an attribute describes the values themselves.
pub(super) fn is_descriptive(name: &str) -> bool {
    !PACKING.contains(&name) && !BOOKKEEPING.contains(&name)
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Attribute {
    Text(String),
    Integers(Vec<f64>),
    Floats(Vec<f64>),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Attributes(pub BTreeMap<String, Attribute>);

impl Attributes {
    pub fn text(&self, name: &str) -> Option<&str> {
        if let Some(Attribute::Text(text)) = self.0.get(name) {
            Some(text.trim_end_matches('\0'))
        } else {
            None
        }
    }

    /// Some writers store a number as text.
    fn numbers(&self, name: &str) -> Vec<f64> {
        match self.0.get(name) {
            Some(Attribute::Integers(numbers) | Attribute::Floats(numbers)) => numbers.clone(),
            _ => self.text(name).and_then(|text| text.trim().parse().ok()).into_iter().collect(),
        }
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    /// All that describe the values, with their types.
    pub fn descriptive(&self) -> Map<String, Value> {
        let one_or_list =
            |mut values: Vec<Value>| if values.len() == 1 { values.remove(0) } else { values.into() };
        let value = |attribute: &Attribute| match attribute {
            Attribute::Text(text) => text.trim_end_matches('\0').into(),
            Attribute::Integers(numbers) => one_or_list(numbers.iter().map(|&x| (x as i64).into()).collect()),
            Attribute::Floats(numbers) => one_or_list(numbers.iter().map(|&x| x.into()).collect()),
        };
        self.0
            .iter()
            .filter(|(name, _)| is_descriptive(name))
            .map(|(name, own)| (name.clone(), value(own)))
            .collect()
    }

    pub fn labels(&self) -> Labels {
        LABELS.into_iter().filter_map(|key| Some((key.to_owned(), self.text(key)?.to_owned()))).collect()
    }
}

/// How one array's stored numbers become values.
#[derive(Debug)]
pub(crate) struct Unpacking {
    /// What is added to a negative number of a type that is stored as signed but is not.
    wrap: f64,
    markers: Vec<f64>,
    valid: [f64; 2],
    /// Whether `valid` is in the units of the values, and not of the stored numbers.
    valid_is_unpacked: bool,
    scale: f64,
    offset: f64,
}

impl Unpacking {
    pub(super) fn new(attributes: &Attributes, dtype: Dtype) -> Self {
        let is_unsigned = attributes.text("_Unsigned").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
        let wrap = if is_unsigned && dtype.is_integer() { 256f64.powi(dtype.size() as i32) } else { 0.0 };
        // An attribute may be a double where the data is a float.
        let as_stored = |x: f64| match x {
            _ if dtype.widened() == Dtype::F32 && !dtype.is_integer() => f64::from(x as f32),
            _ if x < 0.0 => x + wrap,
            _ => x,
        };
        let range = attributes.numbers("valid_range");
        let low = range.first().copied().or(attributes.number("valid_min"));
        let high = range.get(1).copied().or(attributes.number("valid_max"));
        let is_float = |name: &&str| matches!(attributes.0.get(*name), Some(Attribute::Floats(_)));
        Self {
            wrap,
            markers: ["_FillValue", "missing_value"]
                .iter()
                .flat_map(|name| attributes.numbers(name))
                .map(as_stored)
                .collect(),
            valid: [low.map_or(f64::NEG_INFINITY, as_stored), high.map_or(f64::INFINITY, as_stored)],
            valid_is_unpacked: dtype.is_integer()
                && ["valid_range", "valid_min", "valid_max"].iter().any(is_float),
            scale: attributes.number("scale_factor").unwrap_or(1.0),
            offset: attributes.number("add_offset").unwrap_or(0.0),
        }
    }

    pub fn is_scaled(&self) -> bool {
        self.scale != 1.0 || self.offset != 0.0
    }

    /// Whether every stored number from `least` to `greatest` is its own value.
    pub fn keeps(&self, least: f64, greatest: f64) -> bool {
        let is_valid = least > greatest || self.valid[0] <= least && greatest <= self.valid[1];
        let has_marker = self.markers.iter().any(|marker| (least..=greatest).contains(marker));
        !self.is_scaled() && (self.wrap == 0.0 || least >= 0.0) && is_valid && !has_marker
    }

    pub fn is_plain(&self) -> bool {
        self.keeps(f64::NEG_INFINITY, f64::INFINITY)
    }

    /// The factor by which it scales an error.
    pub fn gain(&self) -> f64 {
        self.scale.abs()
    }

    /// The value of a stored number, or NaN if it is missing.
    pub fn value(&self, stored: f64) -> f64 {
        let stored = if stored < 0.0 { stored + self.wrap } else { stored };
        let value = stored * self.scale + self.offset;
        let judged = if self.valid_is_unpacked { value } else { stored };
        if self.markers.contains(&stored) || judged < self.valid[0] || judged > self.valid[1] {
            f64::NAN
        } else {
            value
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Attribute::*;
    use super::*;

    fn values(dtype: &str, attributes: &[(&str, Attribute)], stored: &[f64]) -> Vec<Option<f64>> {
        let attributes =
            Attributes(attributes.iter().map(|(name, value)| (name.to_string(), value.clone())).collect());
        let unpacking = Unpacking::new(&attributes, dtype.parse().unwrap());
        stored.iter().map(|&x| Some(unpacking.value(x)).filter(|x| !x.is_nan())).collect()
    }

    #[test]
    fn markers_and_ranges_apply_before_the_scale_unless_their_type_says_otherwise() {
        let scale = ("scale_factor", Floats(vec![0.5]));
        let fill = ("_FillValue", Integers(vec![4.0]));
        assert_eq!(values("i16", &[scale.clone(), fill], &[4.0, 8.0]), [None, Some(4.0)]);
        assert_eq!(
            values("i16", &[scale.clone(), ("valid_max", Integers(vec![6.0]))], &[6.0, 8.0]),
            [Some(3.0), None]
        );
        assert_eq!(
            values("i16", &[scale, ("valid_max", Floats(vec![6.0]))], &[8.0, 14.0]),
            [Some(4.0), None]
        );
        assert_eq!(values("f32", &[("missing_value", Floats(vec![1e20]))], &[f64::from(1e20f32)]), [None]);
        let unsigned = [("_Unsigned", Text("true".into())), ("_FillValue", Integers(vec![-1.0]))];
        assert_eq!(values("i8", &unsigned, &[-1.0, -2.0]), [None, Some(254.0)]);
    }
}
