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
use zarrs::array::ArrayBytes;
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::store::MemoryStore;
use zarrs::storage::{ReadableWritableListableStorageTraits, StoreKey};
use zip::write::SimpleFileOptions;

use super::chunking::chunk_shape;
use super::metadata::{self, Description, legal_name};
use super::patcher::{Patcher, Patching};
use super::reader::Patches;
use super::source::PatchSource;
use super::tally::Tally;
use crate::atomic::{NewFolder, write_atomically};
use crate::containers::zarr::{CODEC, DESCRIPTIONS, WRITTEN, zarrs_array};
use crate::labels::COORDINATE_DTYPE;
use crate::limits::MAX_PATCHED;
use crate::{Dtype, Fill, Input};

/// The name of a variable that has none.
const UNNAMED: &str = "data";
/// The coordinates of one chunk.
const COORDINATE_CHUNK: u64 = 1 << 20;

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
}

fn io_error(error: impl std::fmt::Display) -> Error {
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
        }
    }

    fn set(&self, key: &str, bytes: Vec<u8>) -> Result<()> {
        self.store.set(&StoreKey::new(key).map_err(io_error)?, bytes.into()).map_err(io_error)
    }

    fn describe(&mut self, name: &str, description: Value) -> Result<()> {
        self.set(&format!("{name}/zarr.json"), description.to_string().into_bytes())?;
        self.arrays.insert(name.into(), description);
        Ok(())
    }

    /// A name, or the first one with a number after it, that passes a test.
    fn first_name(name: &str, is_free: impl Fn(&str) -> bool) -> String {
        let numbered = (2..).map(|number| format!("{name}_{number}"));
        [name.to_owned()].into_iter().chain(numbered).find(|name| is_free(name)).unwrap_or_default()
    }

    /// The name of each axis in the store. The coordinates of a new one are written.
    fn dimensions_of(&mut self, axes: &[Axis], variable: &str) -> Result<Vec<String>> {
        let mut names: Vec<String> = Vec::new();
        for (place, axis) in axes.iter().enumerate() {
            let is_same = |known: &Axis| known.points() == axis.points() && known.joined(axis).is_some();
            let fits = |name: &str| match self.dimensions.get(name) {
                _ if name == variable || names.iter().any(|own| own == name) => false,
                Some(known) => is_same(known) && known.has_coordinates() == axis.has_coordinates(),
                None => !self.arrays.contains_key(name),
            };
            let name =
                Self::first_name(&axis.name().map_or(metadata::stand_in_name(place), legal_name), fits);
            if self.dimensions.insert(name.clone(), axis.clone()).is_none() && axis.has_coordinates() {
                self.write_coordinates(&name, axis)?;
            }
            names.push(name);
        }
        Ok(names)
    }

    fn write_coordinates(&mut self, name: &str, axis: &Axis) -> Result<()> {
        let mut labels = axis.labels().clone();
        let dtype = labels.get(COORDINATE_DTYPE).and_then(|text| text.parse::<Dtype>().ok());
        // A slice keeps the type of its axis, but a transform does not.
        let dtype = dtype.filter(|dtype| !dtype.is_complex() && !labels.contains_key("coordinate_values"));
        let dtype = dtype.inspect(|_| _ = labels.remove(COORDINATE_DTYPE)).unwrap_or(Dtype::F64).native();
        let shape = [axis.points()];
        let chunk = [axis.points().min(COORDINATE_CHUNK)];
        let values =
            |spans: &[Span]| spans[0].indices().into_iter().map(|i| axis.coordinate(i as f64)).collect();
        self.write_plain(
            name,
            &Plain { shape: &shape, chunk: &chunk, dimensions: &[name.into()], dtype, labels: &labels },
            values,
        )
    }

    /// Writes an array of one axis or of none, with no loss and with codecs that any reader knows.
    fn write_plain(
        &mut self,
        name: &str,
        plain: &Plain<'_>,
        values: impl Fn(&[Span]) -> Vec<f64>,
    ) -> Result<()> {
        let Plain { shape, chunk, dimensions, dtype, labels } = *plain;
        let number = Number::named(&dtype.numpy_name()).unwrap_or(Number::F64);
        let description =
            Description { shape, chunk, number, dimensions, labels, codecs: metadata::plain_codecs() }.json();
        let array = zarrs_array(self.store.clone(), name, &description.to_string())?;
        for (place, spans) in (0..).zip(Boxes::of_chunks(shape, chunk, 1).iter()) {
            let mut bytes = Vec::new();
            values(&spans).into_iter().for_each(|value| dtype.encode(value, &mut bytes));
            bytes.resize(chunk.iter().product::<u64>() as usize * dtype.size(), 0);
            array.store_chunk(&vec![place; shape.len()], ArrayBytes::new_flen(bytes)).map_err(io_error)?;
        }
        self.describe(name, description)
    }

    /// Adds a single number with no axes, such as the height at which the fields were measured.
    pub fn add_number(&mut self, value: f64, labels: &Labels) -> Result<()> {
        let name = self.free_name(labels);
        let plain = Plain { shape: &[], chunk: &[], dimensions: &[], dtype: Dtype::F64.native(), labels };
        self.write_plain(&name, &plain, |_| vec![value])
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
        let name = self.free_name(&outline.labels);
        let dimensions = self.dimensions_of(&outline.axes, &name)?;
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
            number: like.number,
            dimensions: &dimensions,
            labels: &outline.labels,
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
        let name = self.free_name(labels);
        let dimensions = self.dimensions_of(&outline.axes, &name)?;
        let description = patches.description(&dimensions, labels);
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
        self.set("zarr.json", metadata::group(&self.labels, &self.arrays).to_string().into_bytes())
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

/// An array that is not patches.
struct Plain<'a> {
    shape: &'a [u64],
    chunk: &'a [u64],
    dimensions: &'a [String],
    dtype: Dtype,
    labels: &'a Labels,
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
