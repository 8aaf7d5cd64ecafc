//! The chunks of a dataset, through each kind of index.

use hdf5_reader::btree_v1::{BTreeV1Key, collect_btree_v1_leaves_storage};
use hdf5_reader::chunk_index::{
    ChunkEntry, collect_implicit_chunk_entries, collect_v2_chunk_entries_storage, single_chunk_entry,
};
use hdf5_reader::extensible_array::collect_extensible_array_chunk_entries_storage;
use hdf5_reader::fixed_array::collect_fixed_array_chunk_entries_storage;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::ChunkIndexing;
use tt_core::{Result, Span, ensure};

use super::filters;
use super::object::Object;
use crate::containers::store::failure;

/// The layout lies within so many bytes of the start of a dataset's header.
const LAYOUT_WITHIN: u64 = 4096;

/// Copies a box between two arrays in C order. Each comes with the box that it holds, and a value has `size` bytes.
pub(super) fn copy_box(part: &[Span], from: (&[u8], &[Span]), to: (&mut [u8], &[Span]), size: usize) {
    let [source, target] = [from.1, to.1].map(|region| Span::runs(part, region));
    let len = source.len.min(target.len);
    let starts = |runs: tt_core::Runs| {
        runs.starts.into_iter().flat_map(move |start| (start..start + runs.len).step_by(len))
    };
    for (source, target) in starts(source).zip(starts(target)) {
        to.0[target * size..][..len * size].copy_from_slice(&from.0[source * size..][..len * size]);
    }
}

pub(super) struct Chunks<'a> {
    object: &'a Object,
    address: u64,
    /// There is none for the B-tree of the earliest format.
    index: Option<&'a ChunkIndexing>,
    sides: Vec<u32>,
    filters: &'a [FilterDescription],
    /// The bytes of one value.
    size: usize,
}

impl<'a> Chunks<'a> {
    pub fn new(
        object: &'a Object,
        address: u64,
        index: Option<&'a ChunkIndexing>,
        size: usize,
    ) -> Result<Self> {
        let sides = object.dataset.chunks().unwrap_or_default();
        ensure!(
            sides.len() == object.dataset.ndim() && !sides.contains(&0),
            "its chunks do not fit its axes"
        );
        let filters = object.message(|own| {
            if let HdfMessage::FilterPipeline(own) = own { Some(&own.filters[..]) } else { None }
        });
        Ok(Self { object, address, index, sides, filters: filters.unwrap_or_default(), size })
    }

    /// Those that a box touches, and perhaps others.
    fn entries(&self, spans: &[Span]) -> hdf5_reader::error::Result<Vec<ChunkEntry>> {
        let Self { address, sides, .. } = self;
        let file = &self.object.file.reader;
        let storage = file.storage();
        let offsets = file.superblock().offset_size;
        let lengths = file.superblock().length_size;
        let shape = self.object.dataset.shape();
        let rank = shape.len() as u32;
        // An index that is a plain array has a place for each chunk of the largest shape, not of the present one.
        let largest = self.object.dataset.max_dims().unwrap_or(shape);
        let number = |end: fn(&Span) -> u64| {
            spans.iter().zip(sides).map(move |(span, &side)| end(span) / u64::from(side))
        };
        let first: Vec<u64> = number(|span| span.start).collect();
        let last: Vec<u64> = number(|span| span.at(span.count - 1)).collect();
        let bounds = Some((&first[..], &last[..]));
        match self.index {
            None => {
                let leaves = collect_btree_v1_leaves_storage(
                    storage,
                    *address,
                    offsets,
                    lengths,
                    Some(rank),
                    sides,
                    bounds,
                )?;
                let entry = |(key, address)| match key {
                    BTreeV1Key::RawData { chunk_size, filter_mask, offsets } => {
                        Some(ChunkEntry { address, size: chunk_size.into(), filter_mask, offsets })
                    }
                    BTreeV1Key::Group { .. } => None,
                };
                Ok(leaves.into_iter().filter_map(entry).collect())
            }
            Some(ChunkIndexing::SingleChunk { filtered_size, filters }) => {
                Ok(vec![single_chunk_entry(*address, *filtered_size, *filters, shape.len())])
            }
            Some(ChunkIndexing::Implicit) => {
                collect_implicit_chunk_entries(*address, largest, sides, self.size, bounds, storage.len())
            }
            Some(ChunkIndexing::FixedArray { .. }) => collect_fixed_array_chunk_entries_storage(
                storage, *address, offsets, lengths, largest, sides, bounds,
            ),
            Some(ChunkIndexing::ExtensibleArray { .. }) => collect_extensible_array_chunk_entries_storage(
                storage,
                *address,
                offsets,
                lengths,
                shape,
                Some(largest),
                sides,
                bounds,
            ),
            Some(ChunkIndexing::BTreeV2) => {
                collect_v2_chunk_entries_storage(storage, *address, offsets, lengths, rank, sides, bounds)
            }
        }
    }

    /// Whether the layout says that chunks which pass the dataset's edge are not filtered. The crate drops that flag, so
    /// the layout is sought in the header: its version, its class, the flags, and then the sides of a chunk.
    fn has_plain_edges(&self) -> Result<bool> {
        if self.index.is_none() || self.filters.is_empty() {
            return Ok(false);
        }
        let storage = self.object.file.reader.storage();
        let start = self.object.dataset.address();
        let header =
            storage.read_range(start, LAYOUT_WITHIN.min(storage.len() - start) as usize).map_err(failure)?;
        let is_flagged = |place: usize| match &header[place..] {
            [4 | 5, 2, 1 | 3, count, width @ 1..=8, rest @ ..] => {
                let side = |&side: &u32| u64::from(side).to_le_bytes().into_iter().take(usize::from(*width));
                let sides: Vec<u8> = self.sides.iter().flat_map(side).collect();
                usize::from(*count) == self.sides.len() + 1 && rest.starts_with(&sides)
            }
            _ => false,
        };
        Ok((0..header.len()).any(is_flagged))
    }

    /// The bytes of a box. `unwritten` gives those that it has where there is no chunk.
    pub fn read(&self, spans: &[Span], unwritten: impl Fn() -> Vec<u8>) -> Result<Vec<u8>> {
        let len = self.sides.iter().fold(self.size, |len, &side| len.saturating_mul(side as usize));
        let has_plain_edges = self.has_plain_edges()?;
        let mut bytes = None;
        for entry in self.entries(spans).map_err(failure)? {
            let span = |(&start, &side): (&u64, &u32)| Span::new(start..start.saturating_add(side.into()), 1);
            let own: Vec<Span> = entry.offsets.iter().zip(&self.sides).map(span).collect();
            let end = |span: &Span| span.start + span.count;
            let shared = |(a, b): (&Span, &Span)| {
                let start = a.start.max(b.start);
                Span::new(start..end(a).min(end(b)).max(start), 1)
            };
            let part: Vec<Span> = spans.iter().zip(&own).map(shared).collect();
            if Span::points(&part) == 0.0 {
                continue;
            }
            let is_on_edge = own.iter().zip(self.object.dataset.shape()).any(|(span, &len)| end(span) > len);
            let filters = if has_plain_edges && is_on_edge { &[] } else { self.filters };
            let stored = if filters.is_empty() { len } else { entry.size as usize };
            let raw = self.object.file.reader.storage().read_range(entry.address, stored).map_err(failure)?;
            let chunk = filters::undone(&raw, filters, entry.filter_mask, self.size, len)?;
            if own == spans {
                return Ok(chunk);
            }
            copy_box(&part, (&chunk, &own), (bytes.get_or_insert_with(&unwritten), spans), self.size);
        }
        Ok(bytes.unwrap_or_else(unwritten))
    }
}
