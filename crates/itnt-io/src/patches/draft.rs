//! A store of patches that is being written. Nothing takes the place of an old store until it is whole.

use std::collections::BTreeMap;
use std::io::{Cursor, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use itnt_codec::Number;
use serde_json::{Map, Value, json};
use tt_core::{
    Axis, Boxes, Certainty, Doubt, Error, ErrorKind, Labels, Outcome, Outline, Report, Result, Route, Span,
    Tiled, ensure,
};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::store::MemoryStore;
use zarrs::storage::{ReadableWritableListableStorageTraits, StoreKey};
use zip::write::SimpleFileOptions;

use super::chunking::chunk_shape;
use super::metadata::{self, Description, legal_name};
use super::patcher::{Patcher, Patching};
use super::plain;
use super::reader::Patches;
use super::source::PatchSource;
use super::tally::Tally;
use crate::atomic::{NewFolder, write_atomically};
use crate::containers::zarr::{CODEC, DESCRIPTIONS, WRITTEN, zarrs_array};
use crate::limits::MAX_PATCHED;
use crate::meta::{Attributes, json as lenient};
use crate::{Auxiliary, Coordinate, Dtype, Fill, Input};

/// The name of a variable that has none.
const UNNAMED: &str = "data";

fn has_ending(path: &Path, ending: &str) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().to_lowercase().ends_with(ending))
}

/// Whether a path names a store of patches: a folder that ends in `.zarr`, or a file that ends in `.zarr.zip`.
pub fn is_store_path(path: impl AsRef<Path>) -> bool {
    has_ending(path.as_ref(), ".zarr") || has_ending(path.as_ref(), ".zarr.zip")
}

/// One array that was written.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Its name in the store.
    pub name: String,
    /// Its shape.
    pub shape: Vec<u64>,
    /// The shape of a patch.
    pub chunk: Vec<u64>,
    /// The type in which a reader gets its values.
    pub number: Number,
    /// The bytes of its patches.
    pub bytes: u64,
    /// The bytes of its source in that source's own number type.
    pub input_bytes: u64,
    /// Its missing points.
    pub missing: u64,
    /// The largest difference from its source at any one point.
    pub max_error: f64,
    /// A limit on that difference from the original data, if its source has one.
    pub total_max_error: Option<f64>,
}

/// A store of patches that is being written. If it is dropped unfinished, nothing is left of it.
///
/// ```
/// use itnt_io::{Array, Draft, Fill, PatchSource, Patches, Patching};
/// use tt_core::{Options, Span, Tiled};
///
/// let values: Vec<f64> = (0..200 * 300).map(|i| (f64::from(i / 300) * f64::from(i % 300) / 4000.0).sin()).collect();
/// let source = PatchSource::of_array(Array::from_values(&[200, 300], &values)?, Fill::None);
/// let folder = tempfile::tempdir()?;
/// let mut draft = Draft::create(folder.path().join("wave.zarr"))?;
/// let summary = draft.add(&source, &Patching::new(Options::new()).with_max_error(1e-3))?.value;
/// draft.finish()?;
/// assert!(summary.max_error <= 1e-3 && summary.bytes < 4000);
///
/// let patches = Patches::open(folder.path().join("wave.zarr"), &Options::new())?;
/// let point = patches.parts(&[Span::new(100..101, 1), Span::new(40..41, 1)])?;
/// assert!((point[0][0] - 1f64.sin()).abs() <= 1e-3);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub struct Draft {
    /// Where it goes, and where it lies until then. It has neither if it stays in memory.
    place: Option<(PathBuf, NewFolder)>,
    store: Arc<dyn ReadableWritableListableStorageTraits>,
    labels: Labels,
    arrays: Map<String, Value>,
    /// The axis that each dimension's name stands for.
    dimensions: BTreeMap<String, Axis>,
    /// The other coordinates, which its arrays may share.
    auxiliary: BTreeMap<String, Coordinate>,
}

pub(super) fn io_error(error: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, error.to_string())
}

/// Fails if a store would take the place of something else.
fn check_replaceable(path: &Path) -> Result<()> {
    if has_ending(path, ".zip") {
        ensure!(!path.is_dir(), "it is a folder");
    } else if path.exists() {
        let is_store = DESCRIPTIONS.iter().any(|name| path.join(name).is_file());
        let is_empty = std::fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none());
        ensure!(is_store || is_empty, "it exists and is no Zarr store; remove it first");
    }
    Ok(())
}

impl Draft {
    /// Starts a store that will be at `path`, which ends in `.zarr` or in `.zarr.zip`.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let start = || {
            ensure!(is_store_path(path), "the name of a store of patches ends in .zarr or in .zarr.zip");
            check_replaceable(path)?;
            let folder = NewFolder::beside(path)?;
            let store = Arc::new(FilesystemStore::new(folder.path()).map_err(io_error)?);
            Ok(Self { place: Some((path.into(), folder)), store, ..Self::in_memory() })
        };
        start().map_err(|error| error.within(format!("cannot write {}", path.display())))
    }

    /// Starts a store that stays in memory. [`Draft::into_patches`] ends it.
    pub fn in_memory() -> Self {
        Self {
            place: None,
            store: Arc::new(MemoryStore::new()),
            labels: Labels::new(),
            arrays: Map::new(),
            dimensions: BTreeMap::new(),
            auxiliary: BTreeMap::new(),
        }
    }

    fn set(&self, key: &str, bytes: Vec<u8>) -> Result<()> {
        self.store.set(&StoreKey::new(key).map_err(io_error)?, bytes.into()).map_err(io_error)
    }

    fn describe(&mut self, name: &str, description: Value) -> Result<()> {
        self.set(&format!("{name}/zarr.json"), lenient::text(&description).into_bytes())?;
        self.arrays.insert(name.into(), description);
        Ok(())
    }

    /// A name, or the first one with a number after it, that passes a test.
    fn first_name(name: &str, is_free: impl Fn(&str) -> bool) -> String {
        let numbered = (2..).map(|number| format!("{name}_{number}"));
        [name.to_owned()].into_iter().chain(numbered).find(|name| is_free(name)).unwrap_or_default()
    }

    /// Writes the coordinates of an array that are new to the store.
    fn place(&mut self, axes: &[Axis], labels: &Labels) -> Result<Placed> {
        let name = self.free_name(labels);
        let auxiliary = Auxiliary::of_labels(labels)?.on(axes);
        let is_replaced = |axis: &Axis| auxiliary.iter().any(|own| axis.name() == Some(own.name()));
        let bare = |axis: &Axis| Axis::new(axis.points()).named(axis.name().unwrap_or_default());
        let own: Vec<Axis> =
            axes.iter().map(|axis| if is_replaced(axis) { bare(axis) } else { axis.clone() }).collect();
        let dimensions = self.dimensions_of(&own, &name)?;
        let mut attributes = Attributes::of_labels(labels);
        let mut listed: Vec<String> = attributes.names("coordinates").map(String::from).collect();
        for coordinate in auxiliary {
            let stored = |name: &String| {
                Some(dimensions[axes.iter().position(|axis| axis.name() == Some(name))?].clone())
            };
            let along: Vec<String> = coordinate.dimensions().iter().filter_map(stored).collect();
            let fits = |own: &str| match self.auxiliary.get(own) {
                Some(known) => {
                    known.has_values_of(&coordinate) && self.arrays[own]["dimension_names"] == json!(along)
                }
                None => {
                    let is_other_axis =
                        self.dimensions.contains_key(own) && along.iter().all(|axis| axis != own);
                    own != name && !self.arrays.contains_key(own) && !is_other_axis
                }
            };
            let own =
                Self::first_name(&legal_name(coordinate.name()).replace(char::is_whitespace, "_"), fits);
            if !self.auxiliary.contains_key(&own) {
                self.write_plain(&own, &along, &coordinate)?;
                self.auxiliary.insert(own.clone(), coordinate);
            }
            listed.push(own);
        }
        if !listed.is_empty() {
            attributes.set("coordinates", listed.join(" "));
        }
        Ok(Placed { name, dimensions, attributes })
    }

    /// The name of each axis in the store. The coordinates of a new one are written.
    fn dimensions_of(&mut self, axes: &[Axis], variable: &str) -> Result<Vec<String>> {
        let mut names: Vec<String> = Vec::new();
        for (place, axis) in axes.iter().enumerate() {
            let is_same = |known: &Axis| known.points() == axis.points() && known.joined(axis).is_some();
            let fits = |name: &str| match self.dimensions.get(name) {
                // An array of several axes may have the name of one that has no coordinates, as in NetCDF.
                _ if name == variable && (axes.len() == 1 || axis.has_coordinates()) => false,
                _ if names.iter().any(|own| own == name) => false,
                Some(known) => is_same(known) && known.has_coordinates() == axis.has_coordinates(),
                None => !self.arrays.contains_key(name),
            };
            let name =
                Self::first_name(&axis.name().map_or(metadata::stand_in_name(place), legal_name), fits);
            if self.dimensions.insert(name.clone(), axis.clone()).is_none() && axis.has_coordinates() {
                self.write_plain(&name, std::slice::from_ref(&name), &Coordinate::of_axis(axis, &name)?)?;
            }
            names.push(name);
        }
        Ok(names)
    }

    fn write_plain(&mut self, name: &str, dimensions: &[String], coordinate: &Coordinate) -> Result<()> {
        let description = plain::write(self.store.clone(), name, dimensions, coordinate)?;
        self.describe(name, description)
    }

    /// Adds a single number with no axes, such as the height at which the fields were measured.
    pub fn add_number(&mut self, value: f64, labels: &Labels) -> Result<()> {
        let name = self.free_name(labels);
        let number = Coordinate::of_numbers(&name, &[], Dtype::F64, &value.to_le_bytes())?;
        self.write_plain(&name, &[], &number.with_labels(labels.clone()))
    }

    /// Whether it has an array of this name.
    pub fn has(&self, name: &str) -> bool {
        self.arrays.contains_key(&legal_name(name))
    }

    fn free_name(&self, labels: &Labels) -> String {
        let name = labels
            .get("name")
            .filter(|name| !name.is_empty())
            .map_or(UNNAMED.into(), |name| legal_name(name));
        Self::first_name(&name, |name| !self.arrays.contains_key(name) && !self.dimensions.contains_key(name))
    }

    /// Adds an array, which has its source's name. The report's error is relative to that source.
    pub fn add(&mut self, source: &PatchSource, patching: &Patching) -> Result<Outcome<Summary>> {
        let mut patcher = self.begin(source.data.outline(), source, patching)?;
        if patcher.needs_survey() {
            let survey = patcher.survey(source, &patching.options)?;
            patcher = patcher.with_survey(&survey);
        }
        let tally = patcher.write(source, &vec![0; patcher.shape.len()], &patching.options)?;
        self.end(&patcher, tally, source)
    }

    /// Starts an array whose patches others write. `like` is a source of the same number type, such as its first point.
    pub fn begin(&mut self, outline: &Outline, like: &PatchSource, patching: &Patching) -> Result<Patcher> {
        patching.check()?;
        let points = Span::points(&outline.spans());
        if points > MAX_PATCHED as f64 {
            let message = format!(
                "its {points:.1e} points pass the limit of 2^{} for patches; store a train",
                MAX_PATCHED.ilog2()
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let shape = outline.shape();
        let chunk = chunk_shape(&shape, patching.chunks.as_deref(), outline.tile.as_deref())?;
        let Placed { name, dimensions, attributes } = self.place(&outline.axes, &outline.labels)?;
        let max_error = patching.max_error.filter(|_| !like.is_kept_exactly);
        let tol = patching.options.tol().filter(|_| !like.is_kept_exactly);
        let limits = [("max_error", max_error), ("tol", tol)];
        let mut configuration: Map<String, Value> =
            limits.into_iter().filter_map(|(key, limit)| Some((key.into(), limit?.into()))).collect();
        let keeps_kind = like.is_kept_exactly || like.number.is_whole() || !outline.kind.is_whole();
        configuration
            .insert(WRITTEN.into(), json!({ "kind": if keeps_kind { outline.kind.name() } else { "real" } }));
        let codecs = json!([{ "name": CODEC, "configuration": configuration }]);
        let description = Description {
            shape: &shape,
            chunk: &chunk,
            number: Some(like.number),
            dimensions: &dimensions,
            attributes: &attributes,
            codecs,
        }
        .json();
        self.arrays.insert(name.clone(), description.clone());
        self.labels.extend(like.file_labels.clone());
        let folder = self.place.as_ref().map(|(_, folder)| folder.path().into());
        Ok(Patcher {
            folder,
            name,
            description: description.to_string(),
            shape,
            chunk,
            max_error,
            tol,
            survey: None,
        })
    }

    /// Ends such an array, with the tally of all its patches.
    pub fn end(
        &mut self,
        patcher: &Patcher,
        mut tally: Tally,
        like: &PatchSource,
    ) -> Result<Outcome<Summary>> {
        let Patcher { name, shape, chunk, .. } = patcher.clone();
        let patches = Boxes::of_chunks(&shape, &chunk, 1).count();
        ensure!(tally.patches == patches, "{} of the {patches} patches were written", tally.patches);
        std::mem::take(&mut tally.chunks).into_iter().try_for_each(|(key, bytes)| self.set(&key, bytes))?;
        let mut description =
            self.arrays.get(&name).cloned().ok_or_else(|| Error::invalid("the array is of another draft"))?;
        description["codecs"][0]["configuration"][WRITTEN]["slack"] =
            tally.total.bound().unwrap_or(tally.added.max).into();
        self.describe(&name, description)?;

        let points: u64 = shape.iter().product();
        let missing = points - tally.digest.count;
        let report = report(patcher, &tally, like.fill, missing)?;
        let own_points: u64 = like.data.outline().shape().iter().product();
        let summary = Summary {
            input_bytes: (like.input_bytes as f64 / own_points as f64 * points as f64) as u64,
            number: like.number,
            bytes: tally.bytes,
            max_error: tally.added.max,
            total_max_error: tally.total.bound(),
            name,
            shape,
            chunk,
            missing,
        };
        Ok(Outcome::new(summary, report))
    }

    /// Adds an array of another store as it is, with these labels. Nothing is decoded.
    pub fn copy(&mut self, patches: &Patches, labels: &Labels, options: &tt_core::Options) -> Result<()> {
        let outline = patches.outline();
        let Placed { name, dimensions, attributes } = self.place(&outline.axes, labels)?;
        let description = patches.description(&dimensions, &attributes);
        let array = zarrs_array(self.store.clone(), &name, &description.to_string())?;
        let boxes = Boxes::of_chunks(&outline.shape(), patches.chunk(), 1);
        for (number, spans) in boxes.iter().enumerate() {
            options.progress("copy", number, boxes.count() as usize)?;
            let index: Vec<u64> =
                spans.iter().zip(patches.chunk()).map(|(span, side)| span.start / side).collect();
            if let Some(bytes) = patches.checked_bytes(&index)? {
                self.set(array.chunk_key(&index).as_str(), bytes)?;
            }
        }
        self.describe(&name, description)
    }

    fn close(&self) -> Result<()> {
        self.set("zarr.json", lenient::text(&metadata::group(&self.labels, &self.arrays)).into_bytes())
    }

    /// Writes all files as a zip archive. The patches would not shrink, so nothing is deflated.
    fn pack(&self, out: impl Write + Seek) -> Result<()> {
        let mut archive = zip::ZipWriter::new(out);
        let mut keys = self.store.list().map_err(io_error)?;
        keys.sort();
        for key in keys {
            let bytes = self.store.get(&key).map_err(io_error)?.unwrap_or_default();
            let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
            archive
                .start_file(key.as_str(), options.large_file(bytes.len() >= u32::MAX as usize))
                .map_err(io_error)?;
            archive.write_all(&bytes)?;
        }
        archive.finish().map(drop).map_err(io_error)
    }

    /// Puts the store at its path, in place of any that was there.
    pub fn finish(mut self) -> Result<()> {
        self.close()?;
        let (path, folder) =
            self.place.take().ok_or_else(|| Error::invalid("a store in memory has no path"))?;
        if has_ending(&path, ".zip") {
            return write_atomically(&path, |out| self.pack(out));
        }
        check_replaceable(&path)
            .and_then(|()| folder.replace(&path))
            .map_err(|error| error.within(format!("cannot write {}", path.display())))
    }

    /// Finishes the store, and opens the array of this name. A store in memory must have no other field.
    pub fn into_patches(self, name: &str, options: &tt_core::Options) -> Result<Patches> {
        if let Some(path) = self.place.as_ref().map(|(path, _)| path.clone()) {
            return self.finish().and_then(|()| Patches::open(path.join(name), options));
        }
        let mut archive = Cursor::new(Vec::new());
        self.close().and_then(|()| self.pack(&mut archive))?;
        Patches::of_archive(Input::from_bytes("the patches", archive.into_inner()))
    }
}

/// How an array stands in a store.
struct Placed {
    name: String,
    dimensions: Vec<String>,
    attributes: Attributes,
}

fn report(patcher: &Patcher, tally: &Tally, fill: Fill, missing: u64) -> Result<Report> {
    let mut report = Report::exact("patches", Route::Visit);
    report.error = tally.added.relative_to(tally.norm()).unwrap_or(1.0);
    report.total_error = tally.total.relative_to(tally.norm());
    report.converged = patcher.tol.is_none_or(|tol| report.error <= tol);
    let is_relative = patcher.tol.is_some() && patcher.max_error.is_none() && tally.imaginary_norm == 0.0;
    let offset = Doubt::of_offset(&tally.digest, tally.added.norm).filter(|_| is_relative);
    tally.extremes.doubts(fill, missing)?.into_iter().chain(offset).for_each(|doubt| report.doubt(doubt));
    Ok(report.with_error_kind(Certainty::Exact))
}
