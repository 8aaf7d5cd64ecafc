//! One array of patches, open for reading.

use std::path::{Path, PathBuf};

use itnt_codec::{Header, MAX_POINTS, Number, Patch};
use serde_json::{Value, json};
use tt_core::{
    Axis, Boxes, C64, Digest, Distance, Doubt, Error, ErrorKind, Options, Outline, Result, Span, Synopsis,
    Tiled, ValueKind, restrided,
};
use zarrs::array::{BytesRepresentation, CodecOptions};

use super::cache::Cache;
use super::metadata::has_stand_in_name;
use crate::containers::zarr::{ArrayOfPatches, CODEC, Stamp, WRITTEN, Zarr, absent, failure};
use crate::meta::Attributes;
use crate::{Dtype, Input};

/// So many bytes of decoded patches are kept for the next question.
const KEPT_BYTES: f64 = (32 << 20) as f64;
/// The patches that one box touches are kept too, for each thread, up to this share of the memory limit.
const KEPT_SHARE: f64 = 0.25;
/// So many headers are kept. They take some 20 MB.
const KEPT_HEADERS: usize = 1 << 16;
/// Up to this many patches, their headers are looked at on opening, to learn whether a point is missing.
const PEEKED: u64 = 1 << 12;

/// One array of patches. It reads and decodes only what is asked of it.
pub struct Patches {
    outline: Outline,
    own: ArrayOfPatches,
    /// The name in messages.
    title: String,
    /// The path from which it can be opened again, or the bytes of its archive.
    origin: std::result::Result<PathBuf, crate::input::Bytes>,
    described: Stamp,
    memory: f64,
    doubts: Vec<Doubt>,
    headers: Cache<Option<Known>>,
    tiles: Cache<Vec<Vec<f64>>>,
}

/// The header of a chunk, and its size.
struct Known {
    header: Header,
    bytes: u64,
}

fn lengths(counts: &[u64]) -> Vec<usize> {
    counts.iter().map(|&count| count as usize).collect()
}

impl Patches {
    /// Opens the one field of a store, or the array that a path such as `run.zarr/T` names.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let input = Input::open_variable(path.as_ref(), options)?;
        Self::of(&input)?.ok_or_else(|| Error::invalid("it holds no patches").within(path.as_ref().display()))
    }

    /// Opens the bytes of a `.zarr.zip` file that holds one field.
    pub fn of_archive(input: Input) -> Result<Self> {
        let patches = Self::of_zarr(&Zarr::of_zip(&input)?, &input)?
            .ok_or_else(|| Error::invalid("it holds no patches"))?;
        Ok(Self { origin: Err(input.bytes.clone()), ..patches })
    }

    /// The array that an input and its setting `variable` name, if that is patches.
    pub fn of(input: &Input) -> Result<Option<Self>> {
        if !Zarr::is_detected(input) {
            return Ok(None);
        }
        Zarr::open(input)
            .and_then(|zarr| Self::of_zarr(&zarr, input))
            .map_err(|error| error.within(input.path().display()))
    }

    fn of_zarr(zarr: &Zarr, input: &Input) -> Result<Option<Self>> {
        let Some(own) = zarr.array_of_patches(input)? else { return Ok(None) };
        let points = own.chunk.iter().fold(1u64, |points, &len| points.saturating_mul(len));
        tt_core::ensure!(
            points <= MAX_POINTS as u64,
            "its chunks pass the limit of 2^{} points",
            MAX_POINTS.ilog2()
        );
        let unnamed = |(place, axis): (usize, &Axis)| {
            if has_stand_in_name(axis, place) { Axis::new(axis.points()) } else { axis.clone() }
        };
        let written = |key: &str| own.codec.configuration.get(WRITTEN).map(|written| &written[key]);
        let kind = match own.number {
            number if number.is_complex() => ValueKind::Complex,
            _ if own.unpacking.is_scaled() => ValueKind::Real,
            Number::Bool => ValueKind::Truth,
            number if number.is_whole() => ValueKind::Whole,
            _ => written("kind")
                .and_then(|kind| ValueKind::named(kind.as_str()?))
                .map_or(ValueKind::Real, |kind| kind.min(ValueKind::Real)),
        };
        let mut outline = Outline::new(own.axes.iter().enumerate().map(unnamed).collect(), kind);
        outline.labels = own.labels.clone();
        outline.tile = Some(own.chunk.clone());
        let slack = written("slack").and_then(Value::as_f64).into_iter().chain(own.codec.figure("max_error"));
        outline.slack = slack.fold(0.0, f64::max) * own.unpacking.gain();
        let place = zarr.path_of(&own.name);
        let mut patches = Self {
            title: place.display().to_string(),
            origin: Ok(std::path::absolute(&place).unwrap_or(place)),
            described: own.shelf.stamp(&own.description_key),
            memory: input.options().max_memory() as f64,
            doubts: input.doubts(),
            headers: Cache::new(),
            tiles: Cache::new(),
            outline,
            own,
        };
        patches.outline.may_be_missing = !patches.is_known_to_be_full();
        Ok(Some(patches))
    }

    /// Whether no point is missing, as far as a quick look can tell.
    fn is_known_to_be_full(&self) -> bool {
        let boxes = Boxes::of_chunks(&self.outline.shape(), &self.own.chunk, 1);
        let is_full = |spans: Vec<Span>| {
            let key = self.key(&self.index_of(&spans));
            let start = match self.own.array.codecs().bytes_to_bytes_codecs() {
                [] => self.own.shelf.start_of(&key, Some(Header::LONGEST as u64)),
                _ => self.bytes(&key),
            };
            let header = start.ok().flatten().and_then(|bytes| Header::unchecked(&bytes).ok());
            header.is_some_and(|header| self.is_full(&header, &spans))
        };
        self.own.number.is_whole() && self.own.unpacking.is_plain()
            || boxes.count() <= PEEKED && boxes.iter().all(is_full)
    }

    /// The type of its values: that of its chunks, or floats if those are packed or have markers.
    pub fn number(&self) -> Number {
        let stored = self.own.number.name().parse().unwrap_or(Dtype::F64);
        let dtype = self.own.unpacking.dtype(stored, !self.own.unpacking.is_plain());
        Number::named(&dtype.numpy_name()).unwrap_or(Number::F64)
    }

    /// The shape of a patch.
    pub fn chunk(&self) -> &[u64] {
        &self.own.chunk
    }

    /// What there was to say on opening it.
    pub fn doubts(&self) -> &[Doubt] {
        &self.doubts
    }

    /// The path by which it can be opened again, unless it is in memory.
    pub fn path(&self) -> Option<&Path> {
        self.origin.as_deref().ok()
    }

    /// The bytes that [`Patches::of_archive`] opens, if it is in memory.
    pub fn archive(&self) -> Option<&[u8]> {
        self.origin.as_ref().err().map(crate::input::Bytes::head)
    }

    /// The bytes of all its patches. Each is read and checked.
    pub fn size(&self) -> Result<u64> {
        let boxes = Boxes::of_chunks(&self.outline.shape(), &self.own.chunk, 1);
        boxes
            .iter()
            .map(|spans| Ok(self.known(&self.index_of(&spans))?.as_ref().as_ref().map_or(0, |own| own.bytes)))
            .sum()
    }

    /// Its description for another store, in which no other codec follows.
    pub(super) fn description(&self, dimensions: &[String], attributes: &Attributes) -> Value {
        let mut description = self.own.description.clone();
        let mut attributes = attributes.values().clone();
        attributes.extend(self.own.packing.clone());
        description["attributes"] = attributes.into();
        description["dimension_names"] = json!(dimensions);
        description["codecs"] = json!([{ "name": CODEC, "configuration": self.own.codec.configuration }]);
        description
    }

    fn index_of(&self, spans: &[Span]) -> Vec<u64> {
        spans.iter().zip(&self.own.chunk).map(|(span, side)| span.start / side).collect()
    }

    fn key(&self, index: &[u64]) -> String {
        self.own.array.chunk_key(index).as_str().into()
    }

    /// The box of a chunk within the array.
    fn spans_of(&self, index: &[u64]) -> Vec<Span> {
        let span = |((i, side), axis): ((&u64, &u64), &Axis)| {
            Span::new(i * side..axis.points().min((i + 1) * side), 1)
        };
        index.iter().zip(&self.own.chunk).zip(&self.outline.axes).map(span).collect()
    }

    fn changed(&self) -> Error {
        Error::new(ErrorKind::Io, "the store has changed since it was opened; open it again")
            .within(&self.title)
    }

    /// The bytes of a patch, without any codecs after it. Only a chunk that another writer left out has none.
    fn bytes(&self, key: &str) -> Result<Option<Vec<u8>>> {
        let Some(mut bytes) = self.own.shelf.get(key)? else {
            return if self.own.codec.is_complete() { Err(absent()) } else { Ok(None) };
        };
        for codec in self.own.array.codecs().bytes_to_bytes_codecs().iter().rev() {
            bytes = codec
                .decode(bytes.into(), &BytesRepresentation::UnboundedSize, &CodecOptions::default())
                .map_err(failure)?
                .into_owned();
        }
        Ok(Some(bytes))
    }

    /// Calls `body` with the header and the bytes of a chunk. An error names the chunk.
    fn with_chunk<R>(&self, key: &str, body: impl FnOnce(Header, Vec<u8>) -> Result<R>) -> Result<Option<R>> {
        let read = |bytes: Vec<u8>| {
            let header = Header::read(&bytes)?;
            header.check_chunk(self.own.number, &lengths(&self.own.chunk))?;
            body(header, bytes)
        };
        let found = self.bytes(key).and_then(|bytes| bytes.map(read).transpose());
        if self.own.shelf.stamp(&self.own.description_key) != self.described {
            return Err(self.changed());
        }
        found.map_err(|error| error.within(format!("{}: chunk {key}", self.title)))
    }

    pub(super) fn checked_bytes(&self, index: &[u64]) -> Result<Option<Vec<u8>>> {
        self.with_chunk(&self.key(index), |_, bytes| Ok(bytes))
    }

    fn known(&self, index: &[u64]) -> Result<std::sync::Arc<Option<Known>>> {
        let key = self.key(index);
        let read = || self.with_chunk(&key, |header, bytes| Ok(Known { header, bytes: bytes.len() as u64 }));
        self.headers.get(&key, self.own.shelf.stamp(&key), KEPT_HEADERS, read)
    }

    /// The digest of a chunk's box, if its header has it.
    fn digest_of(&self, header: &Header, spans: &[Span]) -> Option<Digest> {
        let digest =
            header.digest.filter(|digest| self.own.unpacking.keeps(digest.least, digest.greatest))?;
        let fits = |(&len, span): (&usize, &Span)| {
            len as u64 == span.count || (len as u64) < span.count && header.is_padded_with_nan()
        };
        (header.shape.len() == spans.len() && header.shape.iter().zip(spans).all(fits)).then_some(digest)
    }

    /// Whether a header says that no point of its box is missing.
    fn is_full(&self, header: &Header, spans: &[Span]) -> bool {
        self.digest_of(header, spans).is_some_and(|own| own.count as f64 == Span::points(spans))
    }

    /// The values of a chunk's box.
    fn decoded(&self, key: &str, index: &[u64]) -> Result<Vec<Vec<f64>>> {
        let spans = self.spans_of(index);
        let shape: Vec<usize> = spans.iter().map(|span| span.count as usize).collect();
        let mut is_full = false;
        let found = self.with_chunk(key, |header, bytes| {
            is_full = self.is_full(&header, &spans);
            Ok(Patch::decode(&bytes)?.resized(&shape).into_parts())
        })?;
        let mut parts = found.unwrap_or_else(|| {
            let dtype: Dtype = self.own.number.name().parse().unwrap_or(Dtype::F64);
            let fill = dtype.native().decode::<C64>(self.own.array.fill_value().as_ne_bytes())[0];
            let count = 1 + usize::from(self.own.number.is_complex());
            [fill.re, fill.im][..count].iter().map(|&part| vec![part; shape.iter().product()]).collect()
        });
        if !self.own.unpacking.is_plain() && !self.own.number.is_complex() {
            parts[0].iter_mut().for_each(|value| *value = self.own.unpacking.value(*value));
        }
        if !self.outline.may_be_missing && !is_full && parts[0].iter().any(|value| value.is_nan()) {
            return Err(self.changed());
        }
        Ok(parts)
    }

    /// For each chunk that a box touches: its index, and the part of the box that lies in it.
    fn pieces(&self, spans: &[Span]) -> Result<Vec<(Vec<u64>, Vec<Span>)>> {
        let is_inside =
            |(span, axis): (&Span, &Axis)| span.count > 0 && span.at(span.count - 1) < axis.points();
        tt_core::ensure!(
            spans.len() == self.outline.axes.len() && spans.iter().zip(&self.outline.axes).all(is_inside),
            "the box is not in the array"
        );
        let mut pieces = vec![(Vec::new(), Vec::new())];
        for (span, side) in spans.iter().zip(&self.own.chunk) {
            let mut along = Vec::new();
            let mut done = 0;
            while done < span.count {
                let index = span.at(done) / side;
                let end = ((index + 1) * side - span.start).div_ceil(span.step).min(span.count);
                along.push((index, span.part(Span::new(done..end, 1))));
                done = end;
            }
            let longer = |(index, spans): &(Vec<u64>, Vec<Span>)| {
                along
                    .iter()
                    .map(|&(i, span)| ([&index[..], &[i]].concat(), [&spans[..], &[span]].concat()))
                    .collect::<Vec<_>>()
            };
            pieces = pieces.iter().flat_map(longer).collect();
        }
        Ok(pieces)
    }

    /// How many decoded patches are kept, where a box touches so many.
    fn room(&self, touched: usize) -> usize {
        let parts = 1 + usize::from(self.own.number.is_complex());
        let each =
            Span::points(&self.spans_of(&vec![0; self.own.chunk.len()])) * (parts * size_of::<f64>()) as f64;
        let threads = rayon::current_num_threads() as f64;
        let wanted = (2.0 * threads * touched as f64).min(KEPT_SHARE * self.memory / each).max(threads);
        wanted.max(KEPT_BYTES / each).min(KEPT_HEADERS as f64) as usize
    }
}

/// The values of a box, from those of a `region` with steps of 1 that holds it.
fn cut(values: &[f64], region: &[Span], spans: &[Span]) -> Vec<f64> {
    let stride = |axis: usize| Span::points(&region[axis + 1..]) as u64;
    let first: u64 =
        (0..spans.len()).map(|axis| (spans[axis].start - region[axis].start) * stride(axis)).sum();
    let strides: Vec<isize> =
        (0..spans.len()).map(|axis| spans[axis].step.wrapping_mul(stride(axis)) as isize).collect();
    restrided(values, first as usize, &spans.iter().map(|span| span.count).collect::<Vec<_>>(), &strides)
}

impl Tiled for Patches {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn parts(&self, spans: &[Span]) -> Result<Vec<Vec<f64>>> {
        let pieces = self.pieces(spans)?;
        let room = self.room(pieces.len());
        let of_piece = |index: &[u64], own: &[Span]| -> Result<Vec<Vec<f64>>> {
            let key = self.key(index);
            let tile =
                self.tiles.get(&key, self.own.shelf.stamp(&key), room, || self.decoded(&key, index))?;
            Ok(tile.iter().map(|values| cut(values, &self.spans_of(index), own)).collect())
        };
        if let [(index, own)] = &pieces[..] {
            return of_piece(index, own);
        }
        let mut parts =
            vec![vec![0.0; Span::points(spans) as usize]; 1 + usize::from(self.own.number.is_complex())];
        for (index, own) in &pieces {
            let runs = Span::runs(own, spans);
            for (all, values) in parts.iter_mut().zip(of_piece(index, own)?) {
                let each = runs.starts.iter().zip(values.chunks_exact(runs.len));
                each.for_each(|(&start, run)| all[start..start + runs.len].copy_from_slice(run));
            }
        }
        Ok(parts)
    }

    fn synopsis(&self, spans: &[Span]) -> Result<Synopsis> {
        let pieces = self.pieces(spans)?;
        let mut synopsis = Synopsis::of_error(Distance::default());
        synopsis.digest = Some(Digest::NONE);
        for (index, own) in &pieces {
            let tile = self.spans_of(index);
            let known = self.known(index)?;
            let header = known.as_ref().as_ref().map(|known| &known.header);
            let error = header.map_or(Distance::default(), Header::error);
            let gain = self.own.unpacking.gain();
            let share = (Span::points(own) / Span::points(&tile)).sqrt();
            synopsis.error =
                synopsis.error.beside(Distance::new(gain * error.max, gain * share * error.norm));
            synopsis.points += Span::points(&tile);
            let digest = header.and_then(|header| self.digest_of(header, &tile));
            synopsis.digest = synopsis.digest.zip(digest).map(|(all, own)| all.merged(own));
            let extreme = |header: &Header, is_greatest: bool| {
                header
                    .extreme_index(is_greatest)
                    .into_iter()
                    .zip(&tile)
                    .map(|(i, span)| span.at(i as u64))
                    .collect()
            };
            let sole = header.filter(|_| pieces.len() == 1 && digest.is_some());
            synopsis.extremes = sole.map(|header| [extreme(header, false), extreme(header, true)]);
        }
        Ok(synopsis)
    }
}
