//! Zarr stores of versions 2 and 3, as folders.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use serde_json::Value;
use tt_core::{C64, Error, Result, Span, ensure};
use zarrs::array::{ArrayBytes, ArraySubset};
use zarrs::filesystem::FilesystemStore;

use super::conventions::{Attribute, Attributes};
use super::store::{self, Member, Store, guarded};
use crate::encoder::Format;
use crate::{Detection, Dtype, Input, Kind};

/// Groups are followed this deep, as a link may lead in a circle.
const MAX_DEPTH: usize = 16;

crate::encoder::register_yielding!(Format {
    name: "zarr",
    summary: "an array of a Zarr 2 or Zarr 3 folder",
    kind: Kind::Field,
    extensions: &["zarr"],
    settings: &["variable", "shape", "dtype"],
    example: None,
    detect: |input| Detection::Certain.when(folder(input).is_some()),
    encode: |input| store::encode("zarr", &Zarr::open(input)?, input),
    variables: Some(|input| Ok(store::variables(&Zarr::open(input)?))),
});

/// The folder of the description that an input is.
fn folder(input: &Input) -> Option<&Path> {
    let name = input.path().file_name()?.to_str()?;
    let parent = input.path().parent().filter(|parent| !parent.as_os_str().is_empty());
    ["zarr.json", ".zarray", ".zgroup"].contains(&name).then(|| parent.unwrap_or(Path::new(".")))
}

struct Zarr {
    members: Vec<Member>,
    /// The folder of each array.
    folders: HashMap<String, PathBuf>,
}

fn failure(error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("it is damaged, or uses what cannot be read: {error}"))
}

fn json(path: &Path) -> Result<Option<Value>> {
    if !path.is_file() {
        return Ok(None);
    }
    // Python writes these three bare, and JSON has no words for them.
    let bare = [": NaN", ": -Infinity", ": Infinity"];
    let text = bare.iter().fold(std::fs::read_to_string(path)?, |text, word| {
        text.replace(word, &format!(": \"{}\"", &word[2..]))
    });
    serde_json::from_str(&text)
        .map(Some)
        .map_err(|error| Error::invalid(format!("{} is not JSON: {error}", path.display())))
}

fn attribute(value: &Value) -> Option<Attribute> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    match (value.as_str(), items.iter().map(Value::as_f64).collect::<Option<Vec<f64>>>()) {
        (Some(text), _) => Some(Attribute::Text(text.into())),
        (_, Some(numbers)) if items.iter().any(Value::is_f64) => Some(Attribute::Floats(numbers)),
        (_, numbers) => numbers.map(Attribute::Integers),
    }
}

fn lengths(value: &Value) -> Option<Vec<u64>> {
    value.as_array()?.iter().map(Value::as_u64).collect()
}

fn member(name: String, description: &Value, stored: &Value) -> Result<Member> {
    let shape = lengths(&description["shape"])
        .ok_or_else(|| Error::invalid(format!("the array '{name}' has no shape")))?;
    let pairs = stored.as_object().into_iter().flatten();
    let mut attributes =
        Attributes(pairs.filter_map(|(key, value)| Some((key.clone(), attribute(value)?))).collect());
    let names = if stored["_ARRAY_DIMENSIONS"].is_array() {
        &stored["_ARRAY_DIMENSIONS"]
    } else {
        &description["dimension_names"]
    };
    // In version 2, xarray keeps the marker as the array's fill value. For anyone else that is the value of unwritten chunks.
    if stored["_ARRAY_DIMENSIONS"].is_array() && description["zarr_format"] == 2 {
        attributes
            .0
            .extend(attribute(&description["fill_value"]).map(|marker| ("_FillValue".into(), marker)));
    }
    // In version 3 it writes the marker of a float as the Base64 of a double.
    let coded = attributes
        .text("_FillValue")
        .and_then(|text| base64::engine::general_purpose::STANDARD.decode(text).ok()?.try_into().ok());
    attributes
        .0
        .extend(coded.map(|bytes| ("_FillValue".into(), Attribute::Floats(vec![f64::from_le_bytes(bytes)]))));
    Ok(Member {
        name,
        dimensions: (0..shape.len()).map(|axis| names[axis].as_str().map(String::from)).collect(),
        shape,
        dtype: description["dtype"]
            .as_str()
            .or(description["data_type"].as_str())
            .and_then(|name| name.parse().ok())
            .map(Dtype::native),
        attributes,
        chunk: lengths(&description["chunks"])
            .or(lengths(&description["chunk_grid"]["configuration"]["chunk_shape"])),
    })
}

impl Zarr {
    fn open(input: &Input) -> Result<Self> {
        let root = folder(input).ok_or_else(|| Error::invalid("it is not a Zarr folder"))?;
        let mut zarr = Self { members: Vec::new(), folders: HashMap::new() };
        zarr.add(root, String::new(), 0)?;
        zarr.members.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(zarr)
    }

    /// Adds the array in a folder, or those of the group in it.
    fn add(&mut self, folder: &Path, name: String, depth: usize) -> Result<()> {
        ensure!(depth <= MAX_DEPTH, "its groups nest more than {MAX_DEPTH} deep");
        let newer = json(&folder.join("zarr.json"))?;
        let found = match (&newer, json(&folder.join(".zarray"))?) {
            (Some(node), _) if node["node_type"] == "array" => {
                Some(member(name.clone(), node, &node["attributes"])?)
            }
            (_, Some(array)) => {
                Some(member(name.clone(), &array, &json(&folder.join(".zattrs"))?.unwrap_or_default())?)
            }
            _ => None,
        };
        if let Some(member) = found {
            self.members.push(member);
            self.folders.insert(name, folder.into());
        } else if newer.is_some() || folder.join(".zgroup").is_file() {
            for entry in std::fs::read_dir(folder)? {
                let entry = entry?;
                let inner = format!("{name}/{}", entry.file_name().to_string_lossy());
                self.add(&entry.path(), inner.trim_start_matches('/').into(), depth + 1)?;
            }
        }
        Ok(())
    }

    /// The array of a member. It gets no attributes, as those need not be strict JSON.
    fn array(&self, member: &Member) -> Result<zarrs::array::Array<FilesystemStore>> {
        let folder = &self.folders[&member.name];
        let mut description =
            json(&folder.join("zarr.json"))?.or(json(&folder.join(".zarray"))?).unwrap_or_default();
        description.as_object_mut().map(|fields| fields.remove("attributes"));
        let metadata = serde_json::from_str(&description.to_string()).map_err(failure)?;
        zarrs::array::Array::new_with_metadata(
            Arc::new(FilesystemStore::new(folder).map_err(failure)?),
            "/",
            metadata,
        )
        .map_err(failure)
    }
}

impl Store for Zarr {
    fn members(&self) -> &[Member] {
        &self.members
    }

    fn read(&self, member: &Member, spans: &[Span]) -> Result<Vec<f64>> {
        let ranges: Vec<_> = spans.iter().map(|span| span.start..span.start + span.count).collect();
        let array = guarded(|| self.array(member))?;
        let bytes: ArrayBytes<'static> =
            array.retrieve_array_subset(&ArraySubset::new_with_ranges(&ranges)).map_err(failure)?;
        let bytes = bytes.into_fixed().map_err(failure)?;
        Ok(match member.dtype.unwrap_or(Dtype::F64) {
            dtype if dtype.is_complex() => {
                dtype.decode::<C64>(&bytes).into_iter().flat_map(|z| [z.re, z.im]).collect()
            }
            dtype => dtype.decode(&bytes),
        })
    }
}
