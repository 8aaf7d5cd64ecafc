//! The descriptions of the arrays and of the group that itnt writes.

use itnt_codec::Number;
use serde_json::{Map, Value, json};
use tt_core::{Axis, Labels};

use crate::labels;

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
    pub number: Number,
    pub dimensions: &'a [String],
    pub labels: &'a Labels,
    pub codecs: Value,
}

impl Description<'_> {
    pub fn json(self) -> Value {
        let fill = match self.number {
            Number::Bool => json!(false),
            number if number.is_whole() => json!(0),
            number if number.is_complex() => json!(["NaN", "NaN"]),
            _ => json!("NaN"),
        };
        let mut attributes = labels::to_json(self.labels);
        attributes.remove("name");
        json!({
            "zarr_format": 3, "node_type": "array", "shape": self.shape, "data_type": self.number.name(),
            "chunk_grid": { "name": "regular", "configuration": { "chunk_shape": self.chunk } },
            "chunk_key_encoding": { "name": "default", "configuration": { "separator": "/" } },
            "fill_value": fill, "codecs": self.codecs, "attributes": attributes, "dimension_names": self.dimensions,
        })
    }
}

/// The codecs of coordinates, which any reader of Zarr knows.
pub(super) fn plain_codecs() -> Value {
    json!([
        { "name": "bytes", "configuration": { "endian": "little" } },
        { "name": "zstd", "configuration": { "level": 3, "checksum": true } },
    ])
}

/// The group repeats the descriptions of its arrays, as xarray expects.
pub(super) fn group(labels: &Labels, arrays: &Map<String, Value>) -> Value {
    json!({
        "zarr_format": 3, "node_type": "group", "attributes": labels::to_json(labels),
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
