//! The descriptions of the arrays and of the group that itnt writes.

use itnt_codec::Number;
use serde_json::{Map, Value, json};
use tt_core::{Axis, Labels};

use crate::meta::Attributes;

/// A name that is one folder of a store, and none that Zarr keeps for itself.
pub(super) fn legal_name(name: &str) -> String {
    let name = name.replace(['/', '\\', '\0'], "_");
    let is_kept = name.starts_with("__")
        || name.starts_with(".z")
        || name == "zarr.json"
        || name.chars().all(|c| c == '.');
    if is_kept { format!("v{name}") } else { name }
}

/// xarray needs a name for each axis. This is the one that it gives itself.
pub(super) fn stand_in_name(place: usize) -> String {
    format!("dim_{place}")
}

/// Whether an axis only has such a name, perhaps with a number that tells it from another.
pub(super) fn has_stand_in_name(axis: &Axis, place: usize) -> bool {
    let rest = axis.name().and_then(|name| name.strip_prefix(&stand_in_name(place)));
    !axis.has_coordinates() && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('_'))
}

/// One array of a store.
pub(super) struct Description<'a> {
    pub shape: &'a [u64],
    pub chunk: &'a [u64],
    /// There is none for texts.
    pub number: Option<Number>,
    pub dimensions: &'a [String],
    pub attributes: &'a Attributes,
    pub codecs: Value,
}

impl Description<'_> {
    pub fn json(self) -> Value {
        let fill = match self.number {
            None => json!(""),
            Some(Number::Bool) => json!(false),
            Some(number) if number.is_whole() => json!(0),
            Some(number) if number.is_complex() => json!(["NaN", "NaN"]),
            Some(_) => json!("NaN"),
        };
        let attributes = self.attributes.values();
        let data_type = self.number.map_or("string", |number| number.name());
        json!({
            "zarr_format": 3, "node_type": "array", "shape": self.shape, "data_type": data_type,
            "chunk_grid": { "name": "regular", "configuration": { "chunk_shape": self.chunk } },
            "chunk_key_encoding": { "name": "default", "configuration": { "separator": "/" } },
            "fill_value": fill, "codecs": self.codecs, "attributes": attributes, "dimension_names": self.dimensions,
        })
    }
}

/// The codecs of coordinates, which any reader of Zarr knows.
pub(super) fn plain_codecs(is_text: bool) -> Value {
    let serializer = match is_text {
        true => json!({ "name": "vlen-utf8", "configuration": {} }),
        false => json!({ "name": "bytes", "configuration": { "endian": "little" } }),
    };
    json!([serializer, { "name": "zstd", "configuration": { "level": 3, "checksum": true } }])
}

/// The group repeats the descriptions of its arrays, as xarray expects.
pub(super) fn group(labels: &Labels, arrays: &Map<String, Value>) -> Value {
    json!({
        "zarr_format": 3, "node_type": "group", "attributes": Attributes::of_labels(labels).values(),
        "consolidated_metadata": { "kind": "inline", "must_understand": false, "metadata": arrays },
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leaves_its_folder() {
        assert_eq!(
            ["T", "../x", "..", "", "zarr.json"].map(legal_name),
            ["T", ".._x", "v..", "v", "vzarr.json"]
        );
    }
}
