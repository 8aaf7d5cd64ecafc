//! What the description of an array says, and its form that `zarrs` reads as Python's `zarr` does.

use serde_json::{Value, json};
use tt_core::{Error, Result, ensure};

use super::{CODEC, numcodecs};
use crate::Dtype;
use crate::containers::member::{Content, Member};
use crate::meta::Attributes;

/// A codec may be given a chunk in a wider type, or with a header: at most so many bytes a value, and so many more.
const WIDEST: u64 = 32;
const SLACK: u64 = 1024;
/// The bytes that a text of any length may take.
const LONGEST_TEXT: u64 = 1 << 12;

/// How texts are stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Texts {
    AnyLength,
    /// Each has `size` bytes, which are letters of this type.
    Fixed {
        size: usize,
        letter: Dtype,
    },
}

impl Texts {
    pub fn of(description: &Value) -> Option<Self> {
        let fixed = |size: usize, letter: &str| {
            Some(Self::Fixed {
                size: Some(size).filter(|size| (1..=LONGEST_TEXT as usize).contains(size))?,
                letter: letter.parse().ok()?,
            })
        };
        if let Some(dtype) = description["dtype"].as_str() {
            let count = dtype.get(2..)?.parse::<u16>().map(usize::from);
            return match dtype.get(..2)? {
                "|O" if description["filters"][0]["id"] == "vlen-utf8" => Some(Self::AnyLength),
                "<U" => fixed(4 * count.ok()?, "<u4"),
                ">U" => fixed(4 * count.ok()?, ">u4"),
                "|S" => fixed(count.ok()?, "u8"),
                _ => None,
            };
        }
        let own = &description["data_type"];
        let size = || Some(own["configuration"]["length_bytes"].as_u64()? as usize);
        match own.as_str().or(own["name"].as_str())? {
            "string" => Some(Self::AnyLength),
            "fixed_length_utf32" => fixed(size()?, "<u4"),
            "null_terminated_bytes" => fixed(size()?, "u8"),
            _ => None,
        }
    }
}

pub(super) fn lengths(value: &Value) -> Option<Vec<u64>> {
    value.as_array()?.iter().map(Value::as_u64).collect()
}

fn dtype(description: &Value) -> Option<Dtype> {
    description["dtype"].as_str().or(description["data_type"].as_str())?.parse().ok()
}

fn outer_chunk(description: &Value) -> Option<Vec<u64>> {
    lengths(&description["chunks"]).or(lengths(&description["chunk_grid"]["configuration"]["chunk_shape"]))
}

/// Whether a description names the codec `itnt` anywhere, as it may within a shard.
pub(super) fn has_codec(description: &Value) -> bool {
    match description {
        Value::Array(items) => items.iter().any(has_codec),
        Value::Object(fields) => {
            description["name"] == CODEC || description["id"] == CODEC || fields.values().any(has_codec)
        }
        _ => false,
    }
}

pub(super) fn member(name: String, description: &Value, stored: &Value) -> Result<Member> {
    let shape = lengths(&description["shape"])
        .ok_or_else(|| Error::invalid(format!("the array '{name}' has no shape")))?;
    let mut attributes = Attributes::of_json(stored.as_object().cloned().unwrap_or_default());
    // In version 2, xarray keeps the marker as the array's fill value. For anyone else that is the value of unwritten chunks.
    let marker = &description["fill_value"];
    if stored["_ARRAY_DIMENSIONS"].is_array() && description["zarr_format"] == 2 && !marker.is_null() {
        attributes.set("_FillValue", marker.clone());
    }
    let names = if stored["_ARRAY_DIMENSIONS"].is_array() {
        &stored["_ARRAY_DIMENSIONS"]
    } else {
        &description["dimension_names"]
    };
    let first = &description["codecs"][0];
    let inner =
        lengths(&first["configuration"]["chunk_shape"]).filter(|_| description["codecs"][1].is_null());
    Ok(Member {
        name,
        dimensions: (0..shape.len()).map(|axis| names[axis].as_str().map(String::from)).collect(),
        shape,
        content: match dtype(description) {
            Some(dtype) => Content::Numbers(dtype.native()),
            None if Texts::of(description).is_some() => Content::Texts,
            None => Content::Other,
        },
        attributes,
        // A shard that nothing else wraps is read by its own chunks.
        chunk: inner.or(outer_chunk(description)),
        ..Member::default()
    })
}

/// The description that is given to `zarrs`. `is_nested` says that the chunks of version 2 lie in folders.
pub(super) fn readable(description: &Value, is_nested: bool) -> Result<Value> {
    if description["compressor"]["id"] == CODEC {
        return Ok(description.clone());
    }
    let mut own = if description["zarr_format"] == 2 {
        third_version(description, is_nested)?
    } else {
        description.clone()
    };
    let texts = Texts::of(description);
    if let Some(Texts::Fixed { size, .. }) = texts {
        own["data_type"] = format!("r{}", 8 * size).into();
        own["fill_value"] = vec![0; size].into();
    }
    let widest = if texts.is_some() { LONGEST_TEXT } else { WIDEST };
    let limit = outer_chunk(description).unwrap_or_default().into_iter().fold(widest, u64::saturating_mul);
    own["codecs"] = readable_codecs(&own["codecs"], limit.saturating_add(SLACK))?;
    Ok(own)
}

/// A description of version 2 in the words of version 3. Its filters and its compressor all work on the bytes.
fn third_version(old: &Value, is_nested: bool) -> Result<Value> {
    let rank = old["shape"].as_array().map_or(0, Vec::len);
    let is_any_length = Texts::of(old) == Some(Texts::AnyLength);
    let dtype = dtype(old).unwrap_or(Dtype::U8);
    let mut codecs = Vec::new();
    if old["order"] == "F" && rank > 1 {
        codecs.push(
            json!({ "name": "transpose", "configuration": { "order": (0..rank).rev().collect::<Vec<_>>() } }),
        );
    }
    let endian = if dtype == dtype.little() { "little" } else { "big" };
    codecs.push(match is_any_length {
        true => json!({ "name": "vlen-utf8" }),
        false => json!({ "name": "bytes", "configuration": { "endian": endian } }),
    });
    let filters = old["filters"].as_array().into_iter().flatten().skip(is_any_length.into());
    for codec in filters.chain([&old["compressor"]]).filter(|codec| !codec.is_null()) {
        let id = codec["id"].as_str().ok_or_else(|| Error::invalid("one of its codecs has no id"))?;
        codecs.push(json!({ "name": format!("numcodecs.{id}"), "configuration": codec }));
    }
    let fill = match &old["fill_value"] {
        _ if is_any_length => json!(""),
        Value::Null if dtype == Dtype::BOOL => json!(false),
        Value::Null if dtype.is_complex() => json!([0, 0]),
        Value::Null => json!(0),
        given => given.clone(),
    };
    let separator = old["dimension_separator"].as_str().unwrap_or(if is_nested { "/" } else { "." });
    Ok(json!({
        "zarr_format": 3, "node_type": "array", "shape": old["shape"], "fill_value": fill, "codecs": codecs,
        "data_type": if is_any_length { "string".into() } else { dtype.numpy_name() },
        "chunk_grid": { "name": "regular", "configuration": { "chunk_shape": old["chunks"] } },
        "chunk_key_encoding": { "name": "v2", "configuration": { "separator": separator } },
    }))
}

/// One of `numcodecs` that takes an array does the same to that array's bytes, so it moves after the codec that makes those.
fn readable_codecs(codecs: &Value, limit: u64) -> Result<Value> {
    let mut own = Vec::new();
    let mut waiting: Vec<(&str, Value)> = Vec::new();
    let mut has_bytes = false;
    for codec in codecs.as_array().into_iter().flatten() {
        let name = codec["name"].as_str().or(codec.as_str()).unwrap_or_default();
        if let Some(id) = name.strip_prefix("numcodecs.") {
            let described = numcodecs::described(id, &codec["configuration"], limit)?;
            if !has_bytes && numcodecs::takes_an_array(id) {
                waiting.push((name, described))
            } else {
                own.push(described)
            }
            continue;
        }
        let is_plain_bytes = name == "bytes" && codec["configuration"]["endian"] != "big";
        if let Some((first, _)) = waiting.first() {
            ensure!(is_plain_bytes, "{}", numcodecs::unknown(first));
        }
        let mut codec = codec.clone();
        if name == "sharding_indexed" {
            codec["configuration"]["codecs"] = readable_codecs(&codec["configuration"]["codecs"], limit)?;
        }
        // The numbers may have had one byte before the codecs that move, and so no order of bytes.
        if is_plain_bytes {
            codec = json!({ "name": "bytes", "configuration": { "endian": "little" } });
        }
        has_bytes |= name == "bytes";
        own.push(codec);
        own.extend(waiting.drain(..).map(|(_, described)| described));
    }
    Ok(own.into())
}
