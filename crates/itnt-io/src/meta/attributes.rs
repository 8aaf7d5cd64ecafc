//! Attributes of any type, to and from labels, which are text.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Map, Value};
use tt_core::Labels;

use super::json;
use crate::Dtype;

/// The label that has a field's own name.
pub(crate) const NAME: &str = "name";
/// The label that has NumPy's name for the type of the data that a field was made from, unless that was doubles.
pub(crate) const DTYPE: &str = "itnt_dtype";
/// The label that lists the labels whose text is JSON.
const TYPED: &str = "json_attributes";
/// The label that has the number type of each attribute that came with one.
const DTYPES: &str = "itnt_attribute_dtypes";
/// The label of an attribute that is itself called `name`.
const NAME_ATTRIBUTE: &str = "itnt_name";
/// The attributes by which a format keeps its own books.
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

/// Whether a label is itnt's own, and so no attribute.
fn is_own(key: &str) -> bool {
    key.starts_with("itnt_") || [NAME, "coordinate_dtype", "coordinate_values"].contains(&key)
}

/// Some labels without the attributes by which HDF5, NetCDF and Zarr keep their own books.
pub fn without_bookkeeping(labels: &Labels) -> Labels {
    Attributes::of_labels(labels).descriptive().in_place_of(labels)
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Attributes {
    values: Map<String, Value>,
    dtypes: BTreeMap<String, String>,
}

fn one_or_list(mut values: Vec<Value>) -> Value {
    if values.len() == 1 { values.remove(0) } else { values.into() }
}

impl Attributes {
    pub fn of_json(values: Map<String, Value>) -> Self {
        Self { values, dtypes: BTreeMap::new() }
    }

    pub fn of_labels(labels: &Labels) -> Self {
        let typed: Option<Vec<String>> = labels.get(TYPED).and_then(|text| serde_json::from_str(text).ok());
        let attribute = |(key, text): (&String, &String)| {
            let is_typed = typed.as_ref().is_some_and(|typed| typed.contains(key));
            let value = is_typed.then(|| json::parse(text).ok()).flatten().unwrap_or(text.as_str().into());
            match key.as_str() {
                NAME_ATTRIBUTE => Some((NAME.into(), value)),
                // Another tool may have written a label of that name.
                TYPED if typed.is_some() => None,
                key => (!is_own(key)).then(|| (key.into(), value)),
            }
        };
        let dtypes = labels.get(DTYPES).and_then(|text| serde_json::from_str(text).ok());
        Self { values: labels.iter().filter_map(attribute).collect(), dtypes: dtypes.unwrap_or_default() }
    }

    pub fn labels(&self) -> Labels {
        let mut labels = Labels::new();
        let mut typed = Vec::new();
        for (name, value) in self.values.iter().filter(|(name, _)| *name == NAME || !is_own(name)) {
            let key = if name == NAME { NAME_ATTRIBUTE } else { name };
            typed.extend(json::string(value).is_none().then_some(key));
            labels.insert(key.into(), json::string(value).map_or_else(|| json::text(value), String::from));
        }
        labels.extend((!typed.is_empty()).then(|| (TYPED.into(), Value::from(typed).to_string())));
        let dtypes = Value::from_iter(self.dtypes.clone());
        labels.extend((!self.dtypes.is_empty()).then(|| (DTYPES.into(), dtypes.to_string())));
        labels
    }

    /// Some labels with these attributes in place of theirs.
    pub fn in_place_of(&self, labels: &Labels) -> Labels {
        let is_kept = |key: &str| is_own(key) && ![DTYPES, NAME_ATTRIBUTE].contains(&key);
        labels.clone().into_iter().filter(|(key, _)| is_kept(key)).chain(self.labels()).collect()
    }

    pub fn values(&self) -> &Map<String, Value> {
        &self.values
    }

    pub fn has(&self, name: &str) -> bool {
        self.values.contains_key(name)
    }

    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.dtypes.remove(name);
        self.values.insert(name.into(), value.into());
    }

    pub fn set_texts(&mut self, name: &str, texts: Vec<String>) {
        self.set(name, one_or_list(texts.iter().map(|text| text.trim_end_matches('\0').into()).collect()));
    }

    /// JSON has no complex numbers, so those are left out.
    pub fn set_numbers(&mut self, name: &str, dtype: Dtype, bytes: &[u8]) {
        if !dtype.is_complex() {
            self.set(name, one_or_list(dtype.to_json(bytes)));
            self.dtypes.insert(name.into(), dtype.numpy_name());
        }
    }

    /// Those whose name and value pass a test.
    pub fn filtered(&self, is_kept: impl Fn(&str, &Value) -> bool) -> Self {
        let mut kept = self.clone();
        kept.values.retain(|name, value| is_kept(name, value));
        kept.dtypes.retain(|name, _| kept.values.contains_key(name));
        kept
    }

    pub fn without(&self, names: &[&str]) -> Self {
        self.filtered(|name, _| !names.contains(&name))
    }

    /// All but those by which a format keeps its own books.
    pub fn descriptive(&self) -> Self {
        self.without(&BOOKKEEPING)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        json::string(self.values.get(name)?)
    }

    /// The names that a text lists.
    pub fn names(&self, name: &str) -> impl Iterator<Item = &str> {
        self.text(name).unwrap_or_default().split_whitespace()
    }

    /// Some writers store a number as text. In Zarr 3, xarray stores a marker as the Base64 of a double.
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        let coded = |text: &str| Some(f64::from_le_bytes(STANDARD.decode(text).ok()?.try_into().ok()?));
        let of_text = |text: &str| text.trim().parse().ok().or_else(|| coded(text));
        let number = |value: &Value| json::number(value).or_else(|| of_text(value.as_str()?));
        let items = self.values.get(name).map_or(&[][..], json::items);
        items.iter().map(number).collect::<Option<_>>().unwrap_or_default()
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    /// The type of an attribute that is a number or a list of them.
    pub fn dtype(&self, name: &str) -> Option<Dtype> {
        let implied = Dtype::of_json(json::items(self.values.get(name)?))?;
        Some(self.dtypes.get(name).and_then(|text| text.parse().ok()).unwrap_or(implied))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_comes_back_and_text_that_looks_like_a_number_stays_text() {
        let given = json::parse(r#"{"level": 850, "range": [NaN, 2], "version": "2", "name": "a"}"#).unwrap();
        let mut attributes = Attributes::of_json(given.as_object().unwrap().clone());
        attributes.set_numbers("gain", Dtype::F32, &0.1f32.to_le_bytes());
        let again = Attributes::of_labels(&attributes.labels());
        assert_eq!(again, attributes);
        assert_eq!(
            ["gain", "range", "version"].map(|name| again.dtype(name)),
            [Some(Dtype::F32), Some(Dtype::F64), None]
        );
        assert!(!attributes.labels().contains_key(NAME));
    }
}
