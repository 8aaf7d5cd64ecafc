//! Coding the patches of one array, all of them or some.

use std::path::PathBuf;
use std::sync::Arc;

use itnt_codec::{Number, Patch, Survey, Target};
use serde::{Deserialize, Serialize};
use tt_core::{Digest, Error, ErrorKind, Grain, Options, Result, Span, Visitor, ensure};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::WritableStorageTraits;
use zarrs::storage::store::MemoryStore;

use super::source::PatchSource;
use super::tally::{self, Tally};
use crate::array::{Extremes, check_finite};
use crate::containers::zarr::{failure, zarrs_array};

/// The bytes that coding takes for each point of a patch, with the values that it is given.
const BYTES_PER_POINT: f64 = 48.0;
/// A double holds every whole number below this.
const EXACT_WHOLES: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// How to store patches. With neither a bound nor a tolerance, every value is kept exactly.
#[derive(Clone, Debug)]
pub struct Patching {
    pub(super) options: Options,
    pub(super) max_error: Option<f64>,
    pub(super) chunks: Option<Vec<u64>>,
}

impl Patching {
    /// Patches within the tolerance of `options`, if they have one.
    pub fn new(options: Options) -> Self {
        Self { options, max_error: None, chunks: None }
    }

    /// Every point must come back within this distance.
    #[must_use]
    pub fn with_max_error(self, max_error: impl Into<Option<f64>>) -> Self {
        Self { max_error: max_error.into(), ..self }
    }

    /// Chooses the shape of a patch.
    #[must_use]
    pub fn with_chunks(self, chunks: impl Into<Option<Vec<u64>>>) -> Self {
        Self { chunks: chunks.into(), ..self }
    }

    /// The options.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The same with other options.
    #[must_use]
    pub fn with_options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Whether it asks for no error and no shape.
    pub fn is_plain(&self) -> bool {
        self.max_error.is_none() && self.options.tol().is_none() && self.chunks.is_none()
    }

    /// Fails if it cannot be met. Call it before long work.
    pub fn check(&self) -> Result<()> {
        self.options.check()?;
        ensure!(
            self.options.max_rank().is_none(),
            "patches have no rank; give a largest error or a tolerance"
        );
        Target::new().with_max_error(self.max_error).with_tol(self.options.tol()).check()
    }
}

/// Writes the patches of one array of a [`Draft`](crate::Draft). Each process of a cluster can have a copy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Patcher {
    /// There is none if the store is in memory.
    pub(super) folder: Option<PathBuf>,
    pub(super) name: String,
    /// The array's description, as JSON.
    pub(super) description: String,
    pub(super) shape: Vec<u64>,
    pub(super) chunk: Vec<u64>,
    pub(super) max_error: Option<f64>,
    pub(super) tol: Option<f64>,
    /// The survey of all patches, once it is known.
    pub(super) survey: Option<Vec<f64>>,
}

fn lengths(counts: impl IntoIterator<Item = u64>) -> Vec<usize> {
    counts.into_iter().map(|count| count as usize).collect()
}

impl Patcher {
    /// The shape of a patch.
    pub fn chunk(&self) -> &[u64] {
        &self.chunk
    }

    /// Whether all patches must be surveyed before any is written, so that they share the tolerance well.
    pub fn needs_survey(&self) -> bool {
        self.tol.is_some() && self.chunk.iter().zip(&self.shape).any(|(side, len)| side < len)
    }

    /// Gives it the merged surveys of all patches.
    #[must_use]
    pub fn with_survey(self, survey: &Survey) -> Self {
        Self { survey: Some(survey.to_numbers()), ..self }
    }

    fn visitor<'a>(&self, source: &PatchSource, options: &'a Options) -> Result<Visitor<'a>> {
        let region = source.data.outline().spans();
        let points: f64 =
            self.chunk.iter().zip(&region).map(|(&side, span)| side.min(span.count) as f64).product();
        let threads = (Span::points(&region) / points).ceil().min(rayon::current_num_threads() as f64);
        options.reserve("coding patches of this shape", BYTES_PER_POINT * points * threads)?;
        let grain: Vec<Option<Grain>> = self.chunk.iter().map(|&side| Some(Grain::new(0, side))).collect();
        Ok(Visitor::of_tiles(&region, &grain, options))
    }

    /// The survey of a source that is the array, or some whole patches of it.
    pub fn survey(&self, source: &PatchSource, options: &Options) -> Result<Survey> {
        let look = |survey: &mut Survey, spans: &[Span]| {
            let mut parts = source.data.parts(spans)?;
            mark_missing(source, &mut parts);
            survey.merge(
                &Patch::new(source.number, &lengths(spans.iter().map(|span| span.count)), parts)?
                    .survey(&Target::new().with_markers_sought()),
            );
            Ok(())
        };
        let mut all = Survey::default();
        self.visitor(source, options)?
            .fold("survey", Survey::default, look)?
            .iter()
            .for_each(|own| all.merge(own));
        Ok(all)
    }

    fn target(&self) -> Result<Target> {
        let target = Target::new().with_markers_sought().with_max_error(self.max_error).with_tol(self.tol);
        Ok(match self.survey.as_deref().zip(self.tol) {
            Some((numbers, tol)) => target.with_share(Survey::from_numbers(numbers)?.share(tol)),
            None => target,
        })
    }

    /// Writes a source that is some whole patches of the array, from the index `corner` on.
    pub fn write(&self, source: &PatchSource, corner: &[u64], options: &Options) -> Result<Tally> {
        self.check_box(corner, &source.data.outline().shape())?;
        let array = zarrs_array(Arc::new(MemoryStore::new()), &self.name, &self.description)?;
        let store = self.folder.as_ref().map(|folder| {
            ensure!(
                folder.is_dir(),
                "this process cannot see {}; the workers must share the store's disk",
                folder.display()
            );
            FilesystemStore::new(folder).map_err(failure)
        });
        let store = store.transpose()?;
        let target = self.target()?;
        let look = |all: &mut Tally, spans: &[Span]| {
            let moved = |(span, start): (&Span, &u64)| {
                Span::new(start + span.start..start + span.start + span.count, 1)
            };
            let place: Vec<Span> = spans.iter().zip(corner).map(moved).collect();
            let (mut tally, bytes) = self.coded(source, spans, &place, &target)?;
            let key = array.chunk_key(
                &place.iter().zip(&self.chunk).map(|(span, side)| span.start / side).collect::<Vec<_>>(),
            );
            match &store {
                Some(store) => store
                    .set(&key, bytes.into())
                    .map_err(|error| Error::new(ErrorKind::Io, error.to_string()))?,
                None => tally.chunks.push((key.as_str().into(), bytes)),
            }
            all.merge(tally);
            Ok(())
        };
        let mut all = Tally::default();
        self.visitor(source, options)?
            .fold("patches", Tally::default, look)?
            .into_iter()
            .for_each(|own| all.merge(own));
        Ok(all)
    }

    fn check_box(&self, corner: &[u64], counts: &[u64]) -> Result<()> {
        let fits = |axis: usize| {
            let end = corner[axis].saturating_add(counts[axis]);
            let is_on_cut = |index: u64| index.is_multiple_of(self.chunk[axis]);
            is_on_cut(corner[axis]) && (end == self.shape[axis] || end < self.shape[axis] && is_on_cut(end))
        };
        let axes = self.shape.len();
        ensure!(
            corner.len() == axes && counts.len() == axes && (0..axes).all(fits),
            "the block of the shape {counts:?} at {corner:?} is not some whole patches of the array"
        );
        Ok(())
    }

    /// One patch. `spans` are its box in the source, and `place` that in the array.
    fn coded(
        &self,
        source: &PatchSource,
        spans: &[Span],
        place: &[Span],
        target: &Target,
    ) -> Result<(Tally, Vec<u8>)> {
        let measured = source.data.measured(spans)?;
        let mut parts = measured.parts;
        mark_missing(source, &mut parts);
        let digests: Vec<Digest> = parts.iter().map(|part| Digest::of(part)).collect();
        for (part, _) in parts.iter().zip(&digests).filter(|(part, digest)| digest.count < part.len() as u64)
        {
            check_finite(part, place)?;
        }
        let digest = digests[0];
        let is_long = matches!(source.number, Number::I64 | Number::U64);
        ensure!(
            !is_long || digest.greatest.max(-digest.least) < EXACT_WHOLES,
            "it has whole numbers of 2^53 and more, which itnt cannot compute with exactly; store it as floats"
        );
        let extremes = Extremes::of(&parts[0], &digest);
        let patch = Patch::new(source.number, &lengths(spans.iter().map(|span| span.count)), parts)?;
        let coded = patch
            .within(&lengths(self.chunk.clone()))?
            .encode(&target.clone().with_inherited(measured.error))?;
        let tally = Tally {
            patches: 1,
            bytes: coded.bytes.len() as u64,
            added: coded.error,
            total: measured.error.then(coded.error),
            imaginary_norm: digests.get(1).map_or(0.0, Digest::norm),
            chunks: Vec::new(),
            digest,
            extremes,
        };
        Ok((tally, coded.bytes))
    }

    /// Bytes for another process of the same release.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        tally::to_bytes(self)
    }

    /// The reverse of [`Patcher::to_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        tally::from_bytes(bytes)
    }
}

/// Makes NaN of every part of each missing point.
fn mark_missing(source: &PatchSource, parts: &mut [Vec<f64>]) {
    if !matches!(source.fill, crate::Fill::Value(_)) && parts.len() == 1 {
        return;
    }
    for place in 0..parts[0].len() {
        if source.fill.marks(parts[0][place]) || parts.iter().any(|part| part[place].is_nan()) {
            parts.iter_mut().for_each(|part| part[place] = f64::NAN);
        }
    }
}
