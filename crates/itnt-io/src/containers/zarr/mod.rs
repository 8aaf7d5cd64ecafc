//! Zarr stores of versions 2 and 3, as folders or as zip archives.

mod codec;
mod shelf;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
pub(crate) use codec::{NAME as CODEC, PatchCodec, WRITTEN};
use itnt_codec::Number;
use serde_json::{Map, Value};
pub(crate) use shelf::{DESCRIPTIONS, Shelf, Stamp};
use tt_core::{Axis, C64, Distance, Error, Labels, Result, Span, ensure};
use zarrs::array::{ArrayBytes, ArraySubset};
use zarrs::storage::ReadableStorageTraits;

use super::conventions::{Attribute, Attributes, PACKING, Unpacking, is_descriptive};
use super::store::{self, Member, Store, guarded};
use crate::encoder::Format;
use crate::{Detection, Dtype, Input, Kind, labels};

/// Groups are followed this deep, as a link may lead in a circle.
const MAX_DEPTH: usize = 16;

crate::encoder::register_yielding!(Format {
    name: "zarr",
    summary: "an array of a Zarr 2 or Zarr 3 folder, or of a .zarr.zip file",
    kind: Kind::Field,
    extensions: &["zarr", "zip"],
    settings: &["variable", "shape", "dtype"],
    example: None,
    detect: |input| Detection::Certain.when(Zarr::is_detected(input)),
    encode: |input| {
        let zarr = Zarr::open(input)?;
        store::encode_member(&zarr, zarr.chosen(input)?, input)
    },
    variables: Some(|input| {
        let zarr = Zarr::open(input)?;
        let mut variables = store::variables(&zarr);
        variables.retain(|variable| zarr.named.as_ref().is_none_or(|name| *name == variable.name));
        Ok(variables)
    }),
});

/// The folder of the description that an input is.
fn folder(input: &Input) -> Option<&Path> {
    let name = input.path().file_name()?.to_str()?;
    let parent = input.path().parent().filter(|parent| !parent.as_os_str().is_empty());
    DESCRIPTIONS.contains(&name).then(|| parent.unwrap_or(Path::new(".")))
}

pub(crate) struct Zarr {
    shelf: Shelf,
    /// The path of the store, as it was given.
    path: PathBuf,
    members: Vec<Member>,
    nodes: HashMap<String, Node>,
    attributes: Value,
    /// The array that the path itself names, within the group that has its coordinates.
    named: Option<String>,
}

/// What describes an array.
struct Node {
    key: String,
    /// It has no attributes, as those need not be strict JSON.
    description: Value,
    attributes: Value,
}

/// What reading an array of patches needs of its store.
pub(crate) struct ArrayOfPatches {
    pub shelf: Shelf,
    pub name: String,
    pub array: zarrs::array::Array<dyn ReadableStorageTraits>,
    pub codec: PatchCodec,
    pub description: Value,
    pub description_key: String,
    pub number: Number,
    pub chunk: Vec<u64>,
    pub axes: Vec<Axis>,
    pub labels: Labels,
    pub unpacking: Unpacking,
    /// The attributes that say how it is unpacked.
    pub packing: Map<String, Value>,
}

pub(crate) fn failure(error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("it is damaged, or uses what cannot be read: {error}"))
}

pub(crate) fn absent() -> Error {
    Error::invalid("it is absent, though itnt wrote every chunk of this store")
}

/// The array of `zarrs` that has this description.
pub(crate) fn zarrs_array<S: ?Sized>(
    storage: Arc<S>,
    name: &str,
    description: &str,
) -> Result<zarrs::array::Array<S>> {
    let metadata = serde_json::from_str(description).map_err(failure)?;
    guarded(|| {
        zarrs::array::Array::new_with_metadata(storage, &format!("/{name}"), metadata).map_err(failure)
    })
}

fn json(shelf: &Shelf, key: &str) -> Result<Option<Value>> {
    let Some(bytes) = shelf.get(key).map_err(|error| error.within(key))? else { return Ok(None) };
    // Python writes these three bare, and JSON has no words for them.
    let quoted = || {
        let quote = |text: String, word: &&str| text.replace(word, &format!(": \"{}\"", &word[2..]));
        [": NaN", ": -Infinity", ": Infinity"]
            .iter()
            .fold(String::from_utf8_lossy(&bytes).into_owned(), quote)
    };
    let parsed = serde_json::from_slice(&bytes).or_else(|_| serde_json::from_str(&quoted()));
    parsed.map(Some).map_err(|error| Error::invalid(format!("{key} is not JSON: {error}")))
}

/// The attributes that pass a test.
fn chosen(attributes: &Value, is_chosen: impl Fn(&str) -> bool) -> Map<String, Value> {
    let all = attributes.as_object().into_iter().flatten();
    all.filter(|(name, _)| is_chosen(name)).map(|(name, value)| (name.clone(), value.clone())).collect()
}

/// Whether a description names the codec anywhere, as it may within a shard.
fn has_codec(description: &Value) -> bool {
    match description {
        Value::Array(items) => items.iter().any(has_codec),
        Value::Object(fields) => {
            description["name"] == CODEC || description["id"] == CODEC || fields.values().any(has_codec)
        }
        _ => false,
    }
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
    pub fn is_detected(input: &Input) -> bool {
        let is_archive = input.extension() == "zip" && input.head().starts_with(b"PK");
        folder(input).is_some() || is_archive && Shelf::of_zip(input).is_ok()
    }

    pub fn open(input: &Input) -> Result<Self> {
        let Some(root) = folder(input) else {
            ensure!(input.head().starts_with(b"PK"), "it is not a Zarr folder");
            return Self::of_zip(input);
        };
        let of_folder = |path: &Path| Self::of_shelf(Shelf::Folder(std::path::absolute(path)?), path);
        let own = of_folder(root)?;
        let in_group = || {
            let name = root.file_name()?.to_str()?;
            let parent =
                root.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let group = of_folder(parent).ok().filter(|group| group.nodes.contains_key(name))?;
            Some(Self { named: Some(name.into()), ..group })
        };
        Ok(own.nodes.contains_key("").then(in_group).flatten().unwrap_or(own))
    }

    pub fn of_zip(input: &Input) -> Result<Self> {
        Self::of_shelf(Shelf::of_zip(input)?, input.path())
    }

    fn of_shelf(shelf: Shelf, path: &Path) -> Result<Self> {
        let mut zarr = Self {
            shelf,
            path: path.into(),
            members: Vec::new(),
            nodes: HashMap::new(),
            attributes: Value::Null,
            named: None,
        };
        zarr.add("", 0)?;
        zarr.members.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(zarr)
    }

    /// Adds the array in a folder, or those of the group in it. The folder is empty, or ends in a slash.
    fn add(&mut self, folder: &str, depth: usize) -> Result<()> {
        ensure!(depth <= MAX_DEPTH, "its groups nest more than {MAX_DEPTH} deep");
        let is_there = |key: &String| self.shelf.has(key);
        let Some(key) = DESCRIPTIONS.iter().map(|name| format!("{folder}{name}")).find(is_there) else {
            return Ok(());
        };
        let mut description = json(&self.shelf, &key)?.unwrap_or_default();
        let attributes = match description.as_object_mut().and_then(|fields| fields.remove("attributes")) {
            Some(attributes) => attributes,
            None => json(&self.shelf, &format!("{folder}.zattrs"))?.unwrap_or_default(),
        };
        if description["node_type"] == "array" || key.ends_with(".zarray") {
            let name = folder.trim_end_matches('/');
            self.members.push(member(name.into(), &description, &attributes)?);
            self.nodes.insert(name.into(), Node { key, description, attributes });
            return Ok(());
        }
        if folder.is_empty() {
            self.attributes = attributes;
        }
        self.shelf
            .children(folder)?
            .into_iter()
            .try_for_each(|name| self.add(&format!("{folder}{name}/"), depth + 1))
    }

    /// The path that names one of its arrays.
    pub fn path_of(&self, name: &str) -> PathBuf {
        if name.is_empty() { self.path.clone() } else { self.path.join(name) }
    }

    fn chosen(&self, input: &Input) -> Result<&Member> {
        let wanted = self.named.clone().or(input.params().get::<String>("variable")?);
        store::choose("zarr", &self.members, wanted.as_deref())
    }

    fn array(&self, member: &Member) -> Result<zarrs::array::Array<dyn ReadableStorageTraits>> {
        zarrs_array(self.shelf.storage()?, &member.name, &self.nodes[&member.name].description.to_string())
    }

    /// The array that an input names, if each of its chunks is one patch.
    pub fn array_of_patches(&self, input: &Input) -> Result<Option<ArrayOfPatches>> {
        let member = self.chosen(input)?;
        let node = &self.nodes[&member.name];
        let is_patched = node.description["codecs"][0]["name"] == CODEC && !member.shape.is_empty();
        let (true, Some(dtype), Some(chunk)) = (is_patched, member.dtype, member.chunk.clone()) else {
            return Ok(None);
        };
        ensure!(!member.shape.contains(&0), "the array '{}' holds no values", member.name.escape_debug());
        let array = self.array(member)?;
        let number =
            codec::number_of(array.data_type()).ok_or_else(|| failure("its values are not plain numbers"))?;
        let configuration = chosen(&node.description["codecs"][0]["configuration"], |_| true);
        Ok(Some(ArrayOfPatches {
            shelf: self.shelf.clone(),
            name: member.name.clone(),
            codec: PatchCodec { configuration },
            description: node.description.clone(),
            description_key: node.key.clone(),
            axes: store::axes(self, member, &member.shape, input)?
                .into_iter()
                .map(|(axis, _)| axis)
                .collect(),
            labels: self.labels(member).into_iter().chain(store::name_label(member)).collect(),
            unpacking: Unpacking::new(&member.attributes, dtype),
            packing: chosen(&node.attributes, |name| PACKING.contains(&name)),
            array,
            number,
            chunk,
        }))
    }
}

/// Fails if a box touches a chunk that is absent.
fn check_present(
    zarr: &Zarr,
    array: &zarrs::array::Array<dyn ReadableStorageTraits>,
    chunk: &[u64],
    spans: &[Span],
) -> Result<()> {
    let touched = |(span, side): (&Span, &u64)| {
        Span::new(span.start / side..(span.start + span.count).div_ceil(*side), 1)
    };
    let touched: Vec<Span> = spans.iter().zip(chunk).map(touched).collect();
    let keys =
        (0..Span::points(&touched) as usize).map(|place| array.chunk_key(&Span::index(&touched, place)));
    let first = keys.into_iter().find(|key| !zarr.shelf.has(key.as_str()));
    first.map_or(Ok(()), |key| Err(absent().within(format!("chunk {}", key.as_str()))))
}

impl Store for Zarr {
    fn members(&self) -> &[Member] {
        &self.members
    }

    fn labels(&self, member: &Member) -> Labels {
        labels::of_json(&chosen(&self.nodes[&member.name].attributes, is_descriptive))
    }

    fn file_labels(&self) -> Labels {
        labels::of_json(&chosen(&self.attributes, is_descriptive))
    }

    fn error(&self, member: &Member) -> Distance {
        if has_codec(&self.nodes[&member.name].description) { Distance::UNKNOWN } else { Distance::default() }
    }

    fn read(&self, member: &Member, spans: &[Span]) -> Result<Vec<f64>> {
        let ranges: Vec<_> = spans.iter().map(|span| span.start..span.start + span.count).collect();
        let array = self.array(member)?;
        let is_complete =
            self.nodes[&member.name].description["codecs"][0]["configuration"][WRITTEN].is_object();
        member
            .chunk
            .iter()
            .filter(|_| is_complete)
            .try_for_each(|chunk| check_present(self, &array, chunk, spans))?;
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
