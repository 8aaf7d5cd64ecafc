//! The payload of version 2. It is frozen: a change needs a new version, and this one stays readable.

use std::borrow::Cow;
use std::io::Write;

use serde::{Deserialize, Serialize};
use tt_core::limits::MAX_RANK;
use tt_core::thresholds::CHAIN_ROUNDOFF;
use tt_core::{
    AnyField, Axis, C64, Core, Field, Grid, Labels, Missing, Options, Result, Scalar, Scaled, Train,
    Uncertainty, ValueKind, ensure,
};

use super::coded::Coded;
use super::{check_figures, encoding_error, from_parts, to_parts};
use crate::input::read_limited;
use crate::meta::{counted, uncounted};

/// The description may expand to this many times its packed size, or to so many bytes. Runs that repeat at every
/// time step pack by a few thousand.
const MAX_EXPANSION: u64 = 20_000;
/// The packing of the description is fast at this level of xz, and looks back over eight megabytes.
const XZ_LEVEL: u32 = 6;
/// Unpacked, it may take this part of the memory limit, as what it describes takes several times as much.
const DESCRIPTION_PART: u64 = 8;
/// The memory that unpacking it may take, in kilobytes.
const XZ_MEMORY: u32 = 1 << 17;

/// The label that holds the kind of a field of conditions or of whole numbers. It is not one of the field's own.
const KIND_LABEL: &str = "itnt_kind";
/// Those that hold the peak and the slope of the error, as multiples of its norm.
const SHAPE_LABELS: [&str; 2] = ["itnt_error_peak", "itnt_error_slope"];
/// The one that holds the largest difference from the array that was compressed.
const MAX_ERROR_LABEL: &str = "itnt_max_error";

/// The labels for the shape of a field's error. That of mere roundoff is not worth them.
pub(super) fn shape_labels<T: Scalar>(field: &Field<T>) -> Labels {
    let Some(error) = field.uncertainty().filter(|error| error.norm > CHAIN_ROUNDOFF) else {
        return Labels::new();
    };
    let label = |(key, figure): (&str, Option<f64>)| {
        Some((key.into(), format!("{:.2e}", (figure? / error.norm).min(f64::from(f32::MAX)))))
    };
    SHAPE_LABELS.into_iter().zip([error.peak, error.slope]).filter_map(label).collect()
}

/// The recorded error, with the shape that it takes out of the labels.
fn take_shape(norm: Option<f64>, labels: &mut Labels) -> Option<Uncertainty> {
    let [peak, slope] = SHAPE_LABELS.map(|key| {
        let factor = labels.remove(key)?.parse::<f64>().ok();
        Some(factor.filter(|factor| factor.is_finite() && *factor >= 0.0)? * norm?)
    });
    let plain = Uncertainty::of_norm(norm?);
    Some(plain.with_peak(peak.or(plain.peak)).with_slope(slope.or(plain.slope)))
}

#[derive(Serialize, Deserialize)]
struct Payload<'a> {
    complex: bool,
    exponent: i64,
    error: Option<f64>,
    /// Whether `description` is in the xz format.
    is_packed: bool,
    /// A [`Description`].
    description: &'a [u8],
    cores: Cores,
}

#[derive(Serialize, Deserialize)]
enum Cores {
    Plain(Vec<PlainCore>),
    Coded(Coded),
}

#[derive(Serialize, Deserialize)]
struct PlainCore {
    right: u32,
    /// Row-major; a complex value is its real part, then its imaginary part.
    values: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
struct Description<'a> {
    #[serde(borrow)]
    labels: Vec<(&'a str, &'a str)>,
    #[serde(borrow)]
    axes: Vec<StoredAxis<'a>>,
    /// The axis and the number of values of each site.
    sites: Vec<(u32, u32)>,
    /// The lengths of the runs of present and of missing points in turns, in C order.
    runs: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
struct StoredAxis<'a> {
    points: u64,
    #[serde(borrow)]
    name: Option<&'a str>,
    #[serde(borrow)]
    labels: Vec<(&'a str, &'a str)>,
    coordinates: Coordinates,
}

#[derive(Serialize, Deserialize)]
enum Coordinates {
    Index,
    Even { origin: f64, step: f64 },
    Listed(Vec<f64>),
}

fn config() -> impl bincode::config::Config {
    bincode::config::standard().with_little_endian().with_variable_int_encoding()
}

fn decode<'a, V: Deserialize<'a>>(bytes: &'a [u8]) -> Result<V> {
    let (value, used) = bincode::serde::borrow_decode_from_slice(bytes, config()).map_err(encoding_error)?;
    ensure!(used == bytes.len(), "bytes are left over");
    Ok(value)
}

fn pairs(labels: &Labels) -> Vec<(&str, &str)> {
    labels.iter().map(|(key, text)| (key.as_str(), text.as_str())).collect()
}

fn labels(pairs: &[(&str, &str)]) -> Labels {
    pairs.iter().map(|&(key, text)| (key.into(), text.into())).collect()
}

impl<'a> StoredAxis<'a> {
    fn of(axis: &'a Axis) -> Self {
        let coordinates = match (axis.spacing(), axis.listed()) {
            (Some((origin, step)), _) => Coordinates::Even { origin, step },
            (_, Some(listed)) => Coordinates::Listed(listed.to_vec()),
            _ => Coordinates::Index,
        };
        Self { points: axis.points(), name: axis.name(), labels: pairs(axis.labels()), coordinates }
    }

    fn axis(&self) -> Result<Axis> {
        let axis = match &self.coordinates {
            Coordinates::Index => Axis::new(self.points),
            Coordinates::Even { origin, step } => Axis::new(self.points).spaced(*origin, *step),
            Coordinates::Listed(listed) => Axis::at(listed)?,
        };
        ensure!(
            axis.points() == self.points,
            "an axis of {} points has {} coordinates",
            self.points,
            axis.points()
        );
        Ok(uncounted(
            self.name.iter().fold(axis, |axis, name| axis.named(name)).with_labels(labels(&self.labels)),
        ))
    }
}

impl<'a> Description<'a> {
    fn of<T: Scalar>(field: &'a Field<T>, axes: &'a [Axis], figures: &'a Labels) -> Self {
        let grid = field.grid();
        let edges = grid.missing().map_or(&[][..], Missing::edges);
        let mut labels = pairs(field.labels());
        labels.extend(field.kind().is_whole().then_some((KIND_LABEL, field.kind().name())));
        labels.extend(pairs(figures));
        Self {
            labels,
            axes: axes.iter().map(StoredAxis::of).collect(),
            sites: grid.sites().iter().map(|site| (site.axis as u32, site.dim as u32)).collect(),
            runs: edges.iter().zip([0].iter().chain(edges)).map(|(edge, before)| edge - before).collect(),
        }
    }

    fn grid(&self) -> Result<Grid> {
        let sites: Vec<_> = self.sites.iter().map(|&(axis, dim)| (axis as usize, dim as usize)).collect();
        let grid = Grid::from_sites(self.axes.iter().map(StoredAxis::axis).collect::<Result<_>>()?, &sites)?;
        let add = |edge: &mut u64, &run: &u64| {
            *edge = edge.saturating_add(run);
            Some(*edge)
        };
        let missing = (!self.runs.is_empty())
            .then(|| Missing::new(&grid.shape(), self.runs.iter().scan(0, add).collect()));
        grid.with_missing(missing.transpose()?)
    }
}

/// The bytes of a description, and whether they are in the xz format.
fn encoded(description: &Description<'_>) -> Result<(Vec<u8>, bool)> {
    let plain = bincode::serde::encode_to_vec(description, config()).map_err(encoding_error)?;
    let packed = packed(&plain)?;
    let is_packed = packed.len() < plain.len() && plain.len() as u64 <= MAX_EXPANSION * packed.len() as u64;
    Ok((if is_packed { packed } else { plain }, is_packed))
}

impl Payload<'_> {
    /// The bytes of its [`Description`].
    fn unpacked(&self, options: &Options) -> Result<Cow<'_, [u8]>> {
        if !self.is_packed {
            return Ok(self.description.into());
        }
        let limit =
            (MAX_EXPANSION * self.description.len() as u64).min(options.max_memory() / DESCRIPTION_PART);
        read_limited(lzma_rust2::XzReader::new_mem_limit(self.description, false, XZ_MEMORY), limit)
            .map(Cow::Owned)
    }
}

pub(super) fn write<T: Scalar>(
    field: &Field<T>,
    coded: Option<Coded>,
    max_error: Option<f64>,
) -> Result<Vec<u8>> {
    let mut figures = shape_labels(field);
    figures.extend(max_error.map(|error| (MAX_ERROR_LABEL.into(), format!("{error:e}"))));
    let axes: Vec<Axis> = field.grid().axes().iter().map(counted).collect();
    let (description, is_packed) = encoded(&Description::of(field, &axes, &figures))?;
    let core = |core: &Core<T>| PlainCore { right: core.right() as u32, values: to_parts(core.data()) };
    let payload = Payload {
        complex: T::COMPLEX,
        exponent: coded.as_ref().map_or(field.train().exponent(), Coded::exponent),
        error: field.error(),
        is_packed,
        description: &description,
        cores: coded
            .map_or_else(|| Cores::Plain(field.train().cores().iter().map(core).collect()), Cores::Coded),
    };
    bincode::serde::encode_to_vec(&payload, config()).map_err(encoding_error)
}

pub(super) fn with_error(bytes: &[u8], error: f64) -> Result<Vec<u8>> {
    let payload = Payload { error: Some(error), ..decode(bytes)? };
    check_figures(payload.exponent, payload.error)?;
    bincode::serde::encode_to_vec(&payload, config()).map_err(encoding_error)
}

/// The same payload after a change of its labels, among which are those of its kind and its error.
fn relabelled(bytes: &[u8], change: impl FnOnce(&mut Labels)) -> Result<Vec<u8>> {
    let payload: Payload<'_> = decode(bytes)?;
    let (description, is_packed) = {
        let unpacked = payload.unpacked(&Options::new())?;
        let old: Description<'_> = decode(&unpacked)?;
        let mut new = labels(&old.labels);
        change(&mut new);
        encoded(&Description { labels: pairs(&new), ..old })?
    };
    let payload = Payload { is_packed, description: &description, ..payload };
    bincode::serde::encode_to_vec(&payload, config()).map_err(encoding_error)
}

pub(super) fn with_max_error(bytes: &[u8], error: f64) -> Result<Vec<u8>> {
    relabelled(bytes, |labels| _ = labels.insert(MAX_ERROR_LABEL.into(), format!("{error:e}")))
}

pub(super) fn with_labels(bytes: &[u8], new: &Labels) -> Result<Vec<u8>> {
    relabelled(bytes, |labels| {
        labels
            .retain(|key, _| [KIND_LABEL, MAX_ERROR_LABEL].iter().chain(&SHAPE_LABELS).any(|own| own == key));
        labels.extend(new.clone());
    })
}

pub(super) fn max_error(bytes: &[u8]) -> Option<f64> {
    let payload: Payload<'_> = decode(bytes).ok()?;
    let unpacked = payload.unpacked(&Options::new()).ok()?;
    labels(&decode::<Description<'_>>(&unpacked).ok()?.labels).get(MAX_ERROR_LABEL)?.parse().ok()
}

pub(super) fn is_coded(bytes: &[u8]) -> bool {
    decode::<Payload<'_>>(bytes).is_ok_and(|payload| matches!(payload.cores, Cores::Coded(_)))
}

fn packed(plain: &[u8]) -> Result<Vec<u8>> {
    let mut settings = lzma_rust2::XzOptions::with_preset(XZ_LEVEL);
    // A dictionary far larger than the data would only take time to set up.
    settings.lzma_options.dict_size = settings.lzma_options.dict_size.min((plain.len() as u32).max(4096));
    let mut writer = lzma_rust2::XzWriter::new(Vec::new(), settings)?;
    writer.write_all(plain)?;
    Ok(writer.finish()?)
}

pub(super) fn read(bytes: &[u8], options: &Options) -> Result<AnyField> {
    let payload: Payload<'_> = decode(bytes)?;
    if payload.complex {
        field::<C64>(&payload, options).map(AnyField::from)
    } else {
        field::<f64>(&payload, options).map(AnyField::from)
    }
}

fn field<T: Scalar>(payload: &Payload<'_>, options: &Options) -> Result<Field<T>> {
    check_figures(payload.exponent, payload.error)?;
    let unpacked = payload.unpacked(options)?;
    let description: Description<'_> = decode(&unpacked)?;
    let grid = description.grid()?;
    let train = match &payload.cores {
        Cores::Coded(coded) => coded.decode(&grid.dims(), options)?,
        Cores::Plain(cores) => plain_train(cores, &grid.dims())?,
    };
    let field = Field::new(train.scaled(Scaled::new(T::ONE, payload.exponent)), grid)?;
    let mut labels = labels(&description.labels);
    let kind = labels.get(KIND_LABEL).and_then(|name| ValueKind::named(name)).filter(|kind| kind.is_whole());
    if kind.is_some() {
        labels.remove(KIND_LABEL);
    }
    labels.remove(MAX_ERROR_LABEL);
    let error = take_shape(payload.error, &mut labels);
    Ok(field.with_kind(kind.unwrap_or(ValueKind::Real)).with_uncertainty(error).with_labels(labels))
}

fn plain_train<T: Scalar>(cores: &[PlainCore], dims: &[usize]) -> Result<Train<T>> {
    ensure!(cores.len() == dims.len(), "it has {} cores for {} sites", cores.len(), dims.len());
    let mut left = 1;
    let core = |(core, &dim): (&PlainCore, &usize)| {
        let right = core.right as usize;
        ensure!(right <= MAX_RANK, "rank {right} passes the limit of {MAX_RANK}");
        Core::new(std::mem::replace(&mut left, right), dim, right, from_parts(&core.values)?)
    };
    Train::new(cores.iter().zip(dims).map(core).collect::<Result<_>>()?)
}
