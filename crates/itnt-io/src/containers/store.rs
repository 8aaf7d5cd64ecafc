//! From a store of named arrays to one array with its axes.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rayon::prelude::*;
use tt_core::{Axis, Boxes, C64, Concern, Distance, Error, Labels, Result, Span, ensure};

use super::conventions::{Attributes, Unpacking};
use crate::array::{BLOCK, Writer, describe};
use crate::labels::{self, COORDINATE_DTYPE};
use crate::variable::{ambiguous, listed};
use crate::{Array, Dtype, Encoded, Input, Variable};

/// The most coordinates that are read for one axis.
const MAX_COORDINATES: u64 = 1 << 27;
/// The most boxes that are decoded at once.
const MAX_PARALLEL: usize = 4;
/// A chunk is decoded whole, so it may have at most this many values.
const MAX_CHUNK: u64 = 1 << 28;

/// One array of a store.
pub(super) struct Member {
    /// Its path, with `/` between groups and none in front.
    pub name: String,
    pub shape: Vec<u64>,
    pub dimensions: Vec<Option<String>>,
    /// There is none if its values are not plain numbers.
    pub dtype: Option<Dtype>,
    pub attributes: Attributes,
    pub chunk: Option<Vec<u64>>,
}

pub(super) trait Store: Sync {
    fn members(&self) -> &[Member];

    /// The stored numbers of a box in C order. A complex one is its two parts.
    fn read(&self, member: &Member, spans: &[Span]) -> Result<Vec<f64>>;

    /// All attributes of a member that describe its values.
    fn labels(&self, member: &Member) -> Labels {
        labels::of_json(&member.attributes.descriptive())
    }

    /// Those of the whole file.
    fn file_labels(&self) -> Labels;

    /// How far a member lies from the original data.
    fn error(&self, _member: &Member) -> Distance {
        Distance::default()
    }
}

/// Runs another crate's reader, for which a damaged file may be a reason to panic.
pub(super) fn guarded<R>(read: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::invalid("it is damaged in a way that its reader cannot name")))
}

impl Member {
    pub fn leaf(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    fn is_coordinate(&self) -> bool {
        self.dimensions.len() == 1 && self.dimensions[0].as_deref() == Some(self.leaf())
    }

    /// Whether this member names another as its cell bounds or as an auxiliary coordinate.
    fn refers_to(&self, other: &Self) -> bool {
        let mentions = |key: &&str| {
            self.attributes
                .text(key)
                .is_some_and(|names| names.split_whitespace().any(|name| name == other.leaf()))
        };
        ["bounds", "climatology", "coordinates"].iter().any(mentions)
    }

    fn is_array(&self) -> bool {
        self.dtype.is_some() && !self.shape.is_empty()
    }

    /// Whether it holds data, and not coordinates.
    fn is_data(&self, members: &[Self]) -> bool {
        self.is_array() && !self.is_coordinate() && !members.iter().any(|other| other.refers_to(self))
    }

    /// The arrays of numbers that it names, or that its coordinates do.
    fn companions(&self, members: &[Self]) -> Vec<String> {
        let is_own = |other: &&Self| other.is_coordinate() && self.dimensions.contains(&other.dimensions[0]);
        let owners: Vec<&Self> = members.iter().filter(is_own).chain([self]).collect();
        let is_named = |other: &&Self| {
            let is_mapping = self.attributes.text("grid_mapping") == Some(other.leaf());
            other.dtype.is_some()
                && !other.is_coordinate()
                && (is_mapping || owners.iter().any(|own| own.refers_to(other)))
        };
        members.iter().filter(is_named).map(|other| other.name.clone()).collect()
    }
}

pub(super) fn variables(store: &dyn Store) -> Vec<Variable> {
    let variable = |member: &Member| Variable {
        name: member.name.clone(),
        shape: member.shape.clone(),
        dimensions: member.dimensions.clone(),
        dtype: member.dtype.map_or("not numbers".into(), |dtype| dtype.native().to_string()),
        units: member.attributes.text("units").map(String::from),
        is_auxiliary: !member.is_data(store.members()),
        companions: member.companions(store.members()),
    };
    store.members().iter().map(variable).collect()
}

/// The member of this name or, failing that, the only one that ends in it. With no name it is the only one that
/// holds data, and not coordinates.
pub(super) fn choose<'a>(encoder: &str, members: &'a [Member], wanted: Option<&str>) -> Result<&'a Member> {
    let matching = |test: &dyn Fn(&Member) -> bool| -> Vec<&Member> {
        members.iter().filter(|member| test(member)).collect()
    };
    let rounds = match wanted.map(|name| name.trim_start_matches('/')) {
        Some(name) => [matching(&|member| member.name == name), matching(&|member| member.leaf() == name)],
        None => [matching(&|member| member.is_data(members)), matching(&Member::is_array)],
    };
    match (rounds.into_iter().find(|found| !found.is_empty()).as_deref(), wanted) {
        (Some([only]), _) => Ok(only),
        (Some(several), _) => Err(ambiguous(encoder, several.iter().map(|member| member.name.as_str()))),
        (None, Some(name)) if !members.is_empty() => Err(Error::invalid(format!(
            "it has no variable '{name}'; it has {}",
            listed(members.iter().map(|member| member.name.as_str()))
        ))),
        (None, _) => Err(Error::invalid("it holds no array of numbers")),
    }
}

pub(super) fn encode(encoder: &str, store: &dyn Store, input: &Input) -> Result<Encoded> {
    let wanted = input.params().get::<String>("variable")?;
    encode_member(store, choose(encoder, store.members(), wanted.as_deref())?, input)
}

pub(super) fn encode_member(store: &dyn Store, member: &Member, input: &Input) -> Result<Encoded> {
    let array = values(store, member, input)
        .map_err(|error| error.within(format!("variable '{}'", member.name.escape_debug())))?;
    let axes = axes(store, member, &array.shape(), input)?;
    let brief = |(axis, source): &(Axis, Option<&Member>)| {
        axis.clone().with_labels(source.map(|source| source.attributes.labels()).unwrap_or_default())
    };
    let mut labels = member.attributes.labels();
    labels.extend(name_label(member));
    let mut array = array.with_axes(axes.iter().map(brief).collect())?.with_labels(labels);
    let origin = array.origin_mut();
    origin.labels = store.labels(member);
    origin.file_labels = store.file_labels();
    origin.axes = Some(axes.into_iter().map(|(axis, _)| axis).collect());
    origin.error = store.error(member);
    crate::described::confirmed(input, array)
}

pub(super) fn name_label(member: &Member) -> Option<(String, String)> {
    Some(member.leaf()).filter(|leaf| !leaf.is_empty()).map(|leaf| ("name".into(), leaf.into()))
}

/// Each axis with all its attributes, and the member that has its coordinates.
pub(super) fn axes<'a>(
    store: &'a dyn Store,
    member: &Member,
    shape: &[u64],
    input: &Input,
) -> Result<Vec<(Axis, Option<&'a Member>)>> {
    shape.iter().enumerate().map(|(place, &len)| axis(store, member, place, len, input)).collect()
}

/// The unpacked values, with NaN where one is missing.
fn values(store: &dyn Store, member: &Member, input: &Input) -> Result<Array> {
    let dtype = member.dtype.ok_or_else(|| Error::invalid("its values are not plain numbers"))?;
    ensure!(!member.shape.contains(&0), "the shape {} holds no values", describe(&member.shape));
    let shape = if member.shape.is_empty() { vec![1] } else { member.shape.clone() };
    let unpacking = Unpacking::new(&member.attributes, dtype);
    let mut writer = Writer::new(
        &shape,
        if unpacking.is_scaled() && !dtype.is_complex() { Dtype::F64 } else { dtype.widened() },
    )?;
    let chunk =
        member.chunk.clone().filter(|chunk| chunk.len() == shape.len()).unwrap_or(vec![1; shape.len()]);
    let chunk_points =
        chunk.iter().zip(&shape).fold(1u64, |points, (&len, &whole)| points.saturating_mul(len.min(whole)));
    ensure!(
        chunk_points <= MAX_CHUNK,
        "its chunks of {} pass the limit of 2^{} values",
        describe(&chunk),
        MAX_CHUNK.ilog2()
    );
    let boxes = Boxes::of_chunks(&shape, &chunk, BLOCK / 2);
    let together = if chunk_points > BLOCK { 1 } else { rayon::current_num_threads().min(MAX_PARALLEL) };
    let read = |number: u64| {
        let spans = boxes.get(number);
        let mut numbers = guarded(|| store.read(member, &spans[..member.shape.len()]))?;
        if !dtype.is_complex() {
            numbers.iter_mut().for_each(|number| *number = unpacking.value(*number));
        }
        Ok((spans, numbers))
    };
    for first in (0..boxes.count()).step_by(together) {
        input.progress(first, boxes.count())?;
        let batch: Vec<u64> = (first..boxes.count()).take(together).collect();
        for (spans, numbers) in batch.into_par_iter().map(read).collect::<Result<Vec<_>>>()? {
            match dtype.is_complex() {
                true => writer.write(
                    &spans,
                    &numbers.chunks_exact(2).map(|parts| C64::new(parts[0], parts[1])).collect::<Vec<_>>(),
                )?,
                false => writer.write(&spans, &numbers)?,
            }
        }
    }
    let mut array = writer.finish()?.standing_for(shape.iter().product::<u64>() * dtype.size() as u64);
    if unpacking.is_plain() || !unpacking.is_scaled() && !dtype.is_integer() {
        array.origin_mut().dtype = dtype;
    }
    Ok(array)
}

/// An axis, with the coordinates of the variable of its name in the member's own group or the nearest above it.
fn axis<'a>(
    store: &'a dyn Store,
    member: &Member,
    place: usize,
    len: u64,
    input: &Input,
) -> Result<(Axis, Option<&'a Member>)> {
    let Some(name) = member.dimensions.get(place).and_then(Option::as_deref) else {
        return Ok((Axis::new(len), None));
    };
    let plain = (Axis::new(len).named(name), None);
    let is_in_scope = |other: &&Member| {
        other.leaf() == name
            && other.shape == [len]
            && member.name.starts_with(&other.name[..other.name.len() - name.len()])
    };
    let found = store.members().iter().filter(is_in_scope).max_by_key(|other| other.name.len());
    let Some((source, dtype)) = found.and_then(|source| Some((source, source.dtype?))) else {
        return Ok(plain);
    };
    if dtype.is_complex() || len > MAX_COORDINATES {
        return Ok(plain);
    }
    let unpacking = Unpacking::new(&source.attributes, dtype);
    let numbers = guarded(|| store.read(source, &[Span::new(0..len, 1)]))
        .map_err(|error| error.within(format!("the coordinates '{name}'")))?;
    match Axis::at(&numbers.into_iter().map(|number| unpacking.value(number)).collect::<Vec<_>>()) {
        Ok(axis) => {
            let mut labels = store.labels(source);
            if dtype.numpy_name() != Dtype::F64.numpy_name() && !unpacking.is_scaled() {
                labels.insert(COORDINATE_DTYPE.into(), dtype.numpy_name());
            }
            Ok((axis.named(name).with_labels(labels), Some(source)))
        }
        Err(error) => {
            input.doubt(Concern::Coordinates, format!("the axis '{name}' counts its points, as {error}"));
            Ok(plain)
        }
    }
}
