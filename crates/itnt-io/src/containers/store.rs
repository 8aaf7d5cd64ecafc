//! From a store of named arrays to one array with its axes and its labels.

use std::panic::{AssertUnwindSafe, catch_unwind};

use tt_core::{Axis, Concern, Distance, Error, Labels, Result, Span, ensure};

use super::member::{Content, Member, choose};
use crate::array::describe;
use crate::meta::{Attributes, MAX_LISTED, NAME};
use crate::{Array, Auxiliary, Coordinate, Dtype, Encoded, Input, Unpacking};

/// The most coordinates that are read for one axis.
const MAX_COORDINATES: u64 = 1 << 27;
/// A chunk is decoded whole, so it may have at most this many values.
const MAX_CHUNK: u64 = 1 << 28;

pub(super) trait Store: Sync {
    fn members(&self) -> &[Member];

    /// The stored numbers of a box, in memory and in C order. Their type is the member's, or one that holds its values.
    fn read(&self, member: &Member, spans: &[Span]) -> Result<Array>;

    /// All texts of a member.
    fn texts(&self, member: &Member) -> Result<Vec<String>>;

    /// The attributes of the whole file.
    fn attributes(&self) -> &Attributes;

    /// How far a member lies from the original data.
    fn error(&self, _member: &Member) -> Distance {
        Distance::default()
    }

    /// Whether a member's attributes say how its numbers are stored. Those that itnt wrote only describe them.
    fn is_packed(&self, _member: &Member) -> bool {
        true
    }
}

/// Runs another crate's reader, for which a damaged file may be a reason to panic.
pub(super) fn guarded<R>(read: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::invalid("it is damaged in a way that its reader cannot name")))
}

pub(crate) fn failure(error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("it is damaged, or uses what cannot be read: {error}"))
}

pub(super) fn whole(shape: &[u64]) -> Vec<Span> {
    shape.iter().map(|&len| Span::new(0..len, 1)).collect()
}

pub(super) fn counts(spans: &[Span]) -> Vec<u64> {
    spans.iter().map(|span| span.count).collect()
}

pub(super) fn encode(encoder: &str, store: &dyn Store, input: &Input) -> Result<Encoded> {
    let wanted = input.params().get::<String>("variable")?;
    let member = choose(encoder, store.members(), wanted.as_deref())?;
    for other in store.members().iter().filter(|other| wanted.is_none() && other.name != member.name) {
        if let Content::Unreadable(reason) = &other.content {
            input.doubt(Concern::LeftOut, format!("left out '{}': {reason}", other.name.escape_debug()));
        }
    }
    encode_member(store, member, input)
}

pub(super) fn encode_member(store: &dyn Store, member: &Member, input: &Input) -> Result<Encoded> {
    let array = values(store, member, input)
        .map_err(|error| error.within(format!("variable '{}'", member.name.escape_debug())))?;
    let Description { axes, labels } = Description::of(store, member, input)?;
    let mut array = array.with_axes(axes)?.with_labels(labels);
    let origin = array.origin_mut();
    origin.file_labels = store.attributes().descriptive().labels();
    origin.error = store.error(member);
    crate::described::confirmed(input, array)
}

fn dtype(member: &Member) -> Result<Dtype> {
    match &member.content {
        Content::Numbers(dtype) => Ok(*dtype),
        Content::Unreadable(reason) => Err(Error::invalid(reason.clone())),
        Content::Texts | Content::Other => Err(Error::invalid("its values are not plain numbers")),
    }
}

pub(super) fn unpacking(store: &dyn Store, member: &Member, input: &Input) -> Result<Unpacking> {
    let dtype = dtype(member)?;
    let none = Attributes::default();
    let attributes = if store.is_packed(member) { &member.attributes } else { &none };
    let wants_default_fill = match input.params().get::<String>("default_fill")?.as_deref() {
        None | Some("missing") => true,
        Some("data") => false,
        Some(other) => return Err(Error::invalid(format!("default_fill is missing or data, not '{other}'"))),
    };
    Ok(Unpacking::of(attributes, dtype).with_default_fill(member.has_default_fill && wants_default_fill))
}

/// MINC scales each slice of its image by two further arrays.
fn is_minc_image(member: &Member, members: &[Member]) -> bool {
    let has_scales =
        member.nearest("image-max", members.iter()).is_some() || member.attributes.has("signtype");
    member.leaf() == "image" && member.dtype().is_some_and(Dtype::is_integer) && has_scales
}

/// The unpacked values, with NaN where one is missing.
fn values(store: &dyn Store, member: &Member, input: &Input) -> Result<Array> {
    let unpacking = unpacking(store, member, input)?;
    ensure!(
        !is_minc_image(member, store.members()),
        "it is a MINC image, whose slices each have their own scale; open it with nibabel, and compress its dataobj"
    );
    ensure!(!member.shape.contains(&0), "the shape {} holds no values", describe(&member.shape));
    let shape = if member.shape.is_empty() { vec![1] } else { member.shape.clone() };
    let chunk = member.chunk.as_deref().filter(|chunk| chunk.len() == shape.len());
    ensure!(
        chunk.unwrap_or_default().iter().fold(1u64, |points, &len| points.saturating_mul(len)) <= MAX_CHUNK,
        "its chunks of {} pass the limit of 2^{} values",
        describe(chunk.unwrap_or_default()),
        MAX_CHUNK.ilog2()
    );
    let read = |spans: &[Span]| guarded(|| store.read(member, &spans[..member.shape.len()]));
    unpacking.assemble(&shape, chunk, dtype(member)?, input.options(), &read)
}

/// The axes and the labels of a member's values.
pub(super) struct Description {
    pub axes: Vec<Axis>,
    pub labels: Labels,
}

impl Description {
    pub fn of(store: &dyn Store, member: &Member, input: &Input) -> Result<Self> {
        let axes = (0..member.shape.len()).map(|place| axis(store, member, place, input));
        let mut axes = axes.collect::<Result<Vec<Axis>>>()?;
        axes.extend(axes.is_empty().then(|| Axis::new(1)));
        let mut attributes = member.attributes.descriptive().without(&["coordinates"]);
        let mut auxiliary = Vec::new();
        let mut left_out = Vec::new();
        for name in member.attributes.names("coordinates") {
            let Some(other) = member.nearest(name, store.members().iter()) else { continue };
            if !is_auxiliary(other, member) {
                continue;
            }
            match coordinate(store, other, other.leaf(), MAX_LISTED, input) {
                Ok(coordinate) => auxiliary.push(coordinate),
                Err(error) => {
                    input.doubt(Concern::Coordinates, format!("left out the coordinate '{name}': {error}"));
                    left_out.push(name);
                }
            }
        }
        if !left_out.is_empty() {
            attributes.set("coordinates", left_out.join(" "));
        }
        let mut labels = unpacking(store, member, input)?.labels(&attributes.labels());
        labels.extend((!member.leaf().is_empty()).then(|| (NAME.into(), member.leaf().into())));
        Ok(Self { labels: Auxiliary::new(auxiliary, &axes).labelled(labels)?, axes })
    }
}

/// Whether a member lies along axes of a field, and is not the coordinate of one of them.
fn is_auxiliary(other: &Member, field: &Member) -> bool {
    let is_shared = |name: &Option<String>| name.is_some() && field.dimensions.contains(name);
    let is_of_axis = other.shape.len() == 1 && other.dimension(0) == Some(other.leaf());
    other.dimensions.iter().all(is_shared) && !is_of_axis && other.name != field.name
}

/// A member as a coordinate of some name, if it has at most so many values.
fn coordinate(
    store: &dyn Store,
    member: &Member,
    name: &str,
    most: u64,
    input: &Input,
) -> Result<Coordinate> {
    let points = member.shape.iter().fold(1u64, |points, &len| points.saturating_mul(len));
    ensure!(points <= most, "its {points} values pass the limit of 2^{}", most.ilog2());
    let chunk: f64 = member.chunk.iter().flatten().map(|&len| len as f64).product();
    input.options().reserve("reading it", (points as f64 + chunk) * 2.0 * size_of::<f64>() as f64)?;
    let dimension = |(place, &len): (usize, &u64)| (member.dimension(place).unwrap_or(name), len);
    let mut dimensions: Vec<(&str, u64)> = member.shape.iter().enumerate().map(dimension).collect();
    // An axis may have another name than the scale that is attached to it.
    if name != member.leaf() {
        dimensions[0].0 = name;
    }
    let labels = member.attributes.descriptive().without(&["coordinates"]);
    let own = match member.content {
        Content::Texts => {
            let texts = Coordinate::of_texts(name, &dimensions, guarded(|| store.texts(member))?)?;
            texts.with_labels(labels.without(&["_FillValue", "_Encoding"]).labels())
        }
        _ => {
            // xarray stores truths as bytes, and says so.
            let is_truth = labels.text("dtype") == Some("bool");
            let dtype = if is_truth { Dtype::BOOL } else { dtype(member)? };
            let numbers = guarded(|| store.read(member, &whole(&member.shape)))?;
            let bytes = numbers.dtype().cast(numbers.bytes(), dtype);
            let labels = if is_truth { labels.without(&["dtype"]) } else { labels };
            Coordinate::of_numbers(name, &dimensions, dtype, &bytes)?.with_labels(labels.labels())
        }
    };
    Ok(own.unpacked(member.has_default_fill))
}

fn axis(store: &dyn Store, member: &Member, place: usize, input: &Input) -> Result<Axis> {
    let bare = Axis::new(member.shape[place]);
    let Some(name) = member.dimension(place) else { return Ok(bare) };
    let Some(source) = member.coordinates_of(place, store.members()) else { return Ok(bare.named(name)) };
    let own = coordinate(store, source, name, MAX_COORDINATES, input);
    if own.as_ref().is_ok_and(|own| own.numbers().iter().any(|x| !x.is_finite())) {
        input.doubt(
            Concern::Coordinates,
            format!("the axis '{name}' counts its points, as a coordinate is missing"),
        );
    }
    let is_readable =
        source.dtype().is_some_and(|dtype| !dtype.is_complex()) && bare.points() <= MAX_COORDINATES;
    match own.and_then(|own| own.to_axis()) {
        Err(error) if is_readable => Err(error.within(format!("the coordinates '{name}'"))),
        Err(error) => {
            input.doubt(Concern::Coordinates, format!("the axis '{name}' counts its points: {error}"));
            Ok(bare.named(name))
        }
        axis => axis,
    }
}
