//! Zarr stores of versions 2 and 3, as folders or as zip archives.

mod codec;
mod description;
mod numcodecs;
mod shelf;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use codec::{NAME as CODEC, PatchCodec, WRITTEN};
use description::{Texts, has_codec};
use itnt_codec::Number;
use serde_json::{Map, Value};
pub(crate) use shelf::{DESCRIPTIONS, Shelf, Stamp};
use tt_core::{Axis, Distance, Error, Labels, Result, Span, ensure};
use zarrs::array::{ArrayBytes, ArraySubset};
use zarrs::storage::ReadableStorageTraits;

use super::member::{Member, choose, variables};
pub(crate) use super::store::failure;
use super::store::{self, Description, Store, counts, guarded, whole};
use crate::encoder::Format;
use crate::meta::{Attributes, PACKING, RANGES, json};
use crate::{Array, Detection, Dtype, Input, Kind, Unpacking};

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
        let mut variables = variables(&zarr.members);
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
    attributes: Attributes,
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

fn parsed(shelf: &Shelf, key: &str) -> Result<Option<Value>> {
    let Some(bytes) = shelf.get(key).map_err(|error| error.within(key))? else { return Ok(None) };
    let parsed = json::parse(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}'));
    parsed.map(Some).map_err(|error| Error::invalid(format!("{key} is not JSON: {error}")))
}

/// The attributes that pass a test.
fn chosen(attributes: &Value, is_chosen: impl Fn(&str) -> bool) -> Map<String, Value> {
    let all = attributes.as_object().into_iter().flatten();
    all.filter(|(name, _)| is_chosen(name)).map(|(name, value)| (name.clone(), value.clone())).collect()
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
            attributes: Attributes::default(),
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
        let mut description = parsed(&self.shelf, &key)?.unwrap_or_default();
        let attributes = match description.as_object_mut().and_then(|fields| fields.remove("attributes")) {
            Some(attributes) => attributes,
            None => parsed(&self.shelf, &format!("{folder}.zattrs"))?.unwrap_or_default(),
        };
        if description["node_type"] == "array" || key.ends_with(".zarray") {
            let name = folder.trim_end_matches('/');
            self.members.push(description::member(name.into(), &description, &attributes)?);
            self.nodes.insert(name.into(), Node { key, description, attributes });
            return Ok(());
        }
        if folder.is_empty() {
            self.attributes = Attributes::of_json(chosen(&attributes, |_| true));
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
        choose("zarr", &self.members, wanted.as_deref())
    }

    fn array(&self, member: &Member) -> Result<zarrs::array::Array<dyn ReadableStorageTraits>> {
        let own = &self.nodes[&member.name].description;
        let folder = if member.name.is_empty() { String::new() } else { format!("{}/", member.name) };
        // Early writers put the chunks of version 2 in folders, and did not say so.
        let is_silent =
            own["zarr_format"] == 2 && own["dimension_separator"].is_null() && member.shape.len() > 1;
        let is_nested =
            is_silent && self.shelf.children(&folder)?.iter().any(|name| name.parse::<u64>().is_ok());
        zarrs_array(self.shelf.storage()?, &member.name, &description::readable(own, is_nested)?.to_string())
    }

    fn bytes(&self, member: &Member, spans: &[Span]) -> Result<ArrayBytes<'static>> {
        let ranges: Vec<_> = spans.iter().map(|span| span.start..span.start + span.count).collect();
        let array = self.array(member)?;
        let chunk = member.chunk.iter().filter(|_| !self.is_packed(member));
        chunk.into_iter().try_for_each(|chunk| check_present(self, &array, chunk, spans))?;
        array.retrieve_array_subset(&ArraySubset::new_with_ranges(&ranges)).map_err(failure)
    }

    /// The array that an input names, if each of its chunks is one patch.
    pub fn array_of_patches(&self, input: &Input) -> Result<Option<ArrayOfPatches>> {
        let member = self.chosen(input)?;
        let node = &self.nodes[&member.name];
        let is_patched = node.description["codecs"][0]["name"] == CODEC && !member.shape.is_empty();
        let (true, Some(_), Some(chunk)) = (is_patched, member.dtype(), member.chunk.clone()) else {
            return Ok(None);
        };
        ensure!(!member.shape.contains(&0), "the array '{}' holds no values", member.name.escape_debug());
        let array = self.array(member)?;
        let number =
            codec::number_of(array.data_type()).ok_or_else(|| failure("its values are not plain numbers"))?;
        let configuration = chosen(&node.description["codecs"][0]["configuration"], |_| true);
        let Description { axes, labels } = Description::of(self, member, input)?;
        Ok(Some(ArrayOfPatches {
            shelf: self.shelf.clone(),
            name: member.name.clone(),
            codec: PatchCodec { configuration },
            description: node.description.clone(),
            description_key: node.key.clone(),
            unpacking: store::unpacking(self, member, input)?,
            packing: chosen(&node.attributes, |name| {
                self.is_packed(member) && PACKING.iter().chain(&RANGES).any(|own| *own == name)
            }),
            axes,
            labels,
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

    fn attributes(&self) -> &Attributes {
        &self.attributes
    }

    fn is_packed(&self, member: &Member) -> bool {
        !self.nodes[&member.name].description["codecs"][0]["configuration"][WRITTEN].is_object()
    }

    fn error(&self, member: &Member) -> Distance {
        if has_codec(&self.nodes[&member.name].description) { Distance::UNKNOWN } else { Distance::default() }
    }

    fn texts(&self, member: &Member) -> Result<Vec<String>> {
        let bytes = self.bytes(member, &whole(&member.shape))?;
        let of_bytes = |own: &[u8]| String::from_utf8_lossy(own).into_owned();
        let Some(Texts::Fixed { size, letter }) = Texts::of(&self.nodes[&member.name].description) else {
            let (bytes, offsets) = bytes.into_variable().map_err(failure)?.into_parts();
            return Ok(offsets.windows(2).map(|ends| of_bytes(&bytes[ends[0]..ends[1]])).collect());
        };
        let text = |own: &[u8]| {
            let of_letters =
                || letter.wholes(own).into_iter().filter_map(|code| char::from_u32(code as u32)).collect();
            if letter.size() == 1 { of_bytes(own) } else { of_letters() }.trim_end_matches('\0').into()
        };
        Ok(bytes.into_fixed().map_err(failure)?.chunks(size).map(text).collect())
    }

    fn read(&self, member: &Member, spans: &[Span]) -> Result<Array> {
        let bytes = self.bytes(member, spans)?.into_fixed().map_err(failure)?;
        Array::from_bytes(bytes.into_owned(), &counts(spans), member.dtype().unwrap_or(Dtype::U8))
    }
}
