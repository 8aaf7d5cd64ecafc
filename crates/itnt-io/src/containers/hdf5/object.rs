//! One dataset: its description, and the numbers of any box of it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use hdf5_reader::io::Cursor;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::datatype::{StringSize, VarLenKind};
use hdf5_reader::messages::external_files::ExternalFilesMessage;
use hdf5_reader::messages::fill_value::FillTime;
use hdf5_reader::messages::layout::DataLayout;
use hdf5_reader::object_header::ObjectHeader;
use hdf5_reader::{Attribute, Dataset, Datatype, Hdf5File, OpenOptions, RawAttribute};
use tt_core::{Error, Result, Span, ensure};

use super::chunks::{Chunks, copy_box};
use super::filters;
use super::numbers::Number;
use crate::containers::hdf5_bytes::storage;
use crate::containers::member::{Content, Member};
use crate::containers::store::{counts, failure};
use crate::input::{Bytes, Spool};
use crate::meta::Attributes;
use crate::{Array, Dtype, Input, Unpacking};

pub(super) struct File {
    pub reader: Hdf5File,
    /// Its path, with links resolved.
    pub path: PathBuf,
    bytes: Bytes,
}

impl File {
    pub fn open(input: &Input) -> Result<Self> {
        let options = OpenOptions::default().with_filter_registry(filters::registry(input.limit));
        let reader = Hdf5File::from_storage_with_options(storage(&input.bytes), options).map_err(failure)?;
        let path = input.path().canonicalize().unwrap_or_else(|_| input.path().into());
        Ok(Self { reader, path, bytes: input.bytes.clone() })
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    /// Whether an address stands for storage that was never made.
    pub fn is_nowhere(&self, address: u64) -> bool {
        Cursor::is_undefined_offset(address, self.reader.superblock().offset_size)
    }
}

/// `raw` has the bytes of their types.
pub(super) fn attributes(stored: &[Attribute], raw: &[RawAttribute]) -> Attributes {
    let mut attributes = Attributes::default();
    for own in stored {
        let raw = raw.iter().find(|raw| raw.name() == own.name);
        match raw.and_then(|raw| Number::of(&own.datatype, raw.raw_datatype()).ok()?) {
            Some(number) => {
                attributes.set_numbers(&own.name, number.dtype, &number.converted(own.raw_data.clone()))
            }
            // NetCDF stores an empty text with no room for any.
            None if own.shape == [0] && is_text(&own.datatype) => attributes.set(&own.name, ""),
            None => {
                let texts = own.read_strings().or_else(|_| own.read_string().map(|text| vec![text]));
                let in_latin = || {
                    matches!(own.datatype, Datatype::String { size: StringSize::Fixed(_), .. })
                        .then(|| vec![own.raw_data.iter().map(|&byte| char::from(byte)).collect()])
                };
                texts
                    .ok()
                    .or_else(in_latin)
                    .into_iter()
                    .for_each(|texts| attributes.set_texts(&own.name, texts));
            }
        }
    }
    attributes
}

fn is_text(datatype: &Datatype) -> bool {
    matches!(datatype, Datatype::String { .. } | Datatype::VarLen { kind: VarLenKind::String, .. })
}

pub(super) struct Object {
    pub file: Arc<File>,
    pub dataset: Dataset,
    pub header: Arc<ObjectHeader>,
    number: Result<Option<Number>>,
    /// Its values in one piece, if they lie in other files.
    external: OnceLock<Result<Bytes>>,
}

impl Object {
    pub fn new(file: Arc<File>, dataset: Dataset) -> Result<Self> {
        let header = file.reader.get_or_parse_header(dataset.address()).map_err(failure)?;
        let number =
            dataset.raw_datatype().map_err(failure).and_then(|raw| Number::of(dataset.dtype(), &raw));
        Ok(Self { file, dataset, header, number, external: OnceLock::new() })
    }

    pub fn member(&self, name: &str) -> Member {
        let rank = self.dataset.ndim();
        let stored = self.dataset.attributes();
        let labels =
            stored.iter().find(|own| own.name == "DIMENSION_LABELS").and_then(|own| own.read_strings().ok());
        let label = |axis: usize| labels.as_ref()?.get(axis).filter(|label| !label.is_empty()).cloned();
        Member {
            name: name.into(),
            shape: self.dataset.shape().to_vec(),
            dimensions: (0..rank).map(label).collect(),
            content: match &self.number {
                _ if self.dataset.num_elements().is_ok_and(|count| count == 0) && rank == 0 => Content::Other,
                Ok(Some(number)) => Content::Numbers(number.dtype),
                Ok(None) if is_text(self.dataset.dtype()) => Content::Texts,
                Ok(None) => Content::Other,
                Err(error) => Content::Unreadable(error.to_string()),
            },
            attributes: attributes(&stored, &self.dataset.raw_attributes().unwrap_or_default()),
            chunk: self.dataset.chunks().map(|chunk| chunk.into_iter().take(rank).map(u64::from).collect()),
            ..Member::default()
        }
    }

    /// The address of the first scale that is attached to each axis.
    pub fn attached_scales(&self) -> Vec<Option<u64>> {
        let Ok(list) = self.dataset.attribute("DIMENSION_LIST") else { return Vec::new() };
        let size = self.file.reader.superblock().offset_size;
        let first = |reference: &[u8]| {
            let addresses = self.dataset.resolve_vlen_reference_bytes(reference, size.into()).ok()?;
            Cursor::new(&addresses).read_offset(size).ok()
        };
        list.raw_data.chunks_exact(self.dataset.vlen_reference_size()).map(first).collect()
    }

    pub fn is_unlimited(&self, axis: usize) -> bool {
        self.dataset.max_dims().and_then(|most| most.get(axis)) == Some(&u64::MAX)
    }

    pub fn is_of_characters(&self) -> bool {
        matches!(self.dataset.dtype(), Datatype::String { size: StringSize::Fixed(1), .. })
    }

    pub fn message<'a, M>(&'a self, pick: impl Fn(&'a HdfMessage) -> Option<M>) -> Option<M> {
        self.header.messages.iter().find_map(pick)
    }

    /// The bytes of a point that was never written.
    fn fill(&self, size: usize) -> Vec<u8> {
        // The crate has this name for the time that the format calls "never".
        let is_unfilled = |own: &HdfMessage| matches!(own, HdfMessage::FillValue(fill) if fill.fill_time == FillTime::Always);
        let value =
            self.message(|own| if let HdfMessage::FillValue(fill) = own { fill.value.clone() } else { None });
        value
            .filter(|value| value.len() == size && !self.header.messages.iter().any(is_unfilled))
            .unwrap_or(vec![0; size])
    }

    pub fn texts(&self, member: &Member) -> Result<Vec<String>> {
        if member.shape.len() == self.dataset.ndim() {
            return self.dataset.read_strings().map_err(failure);
        }
        let width = self.dataset.shape().last().map_or(1, |&len| len.max(1) as usize);
        let text = |own: &[u8]| String::from_utf8_lossy(own).trim_end_matches('\0').into();
        Ok(self.dataset.read_raw_bytes().map_err(failure)?.chunks(width).map(text).collect())
    }

    /// The member may be longer than the dataset, by records that NetCDF never wrote.
    pub fn read(&self, member: &Member, spans: &[Span]) -> Result<Array> {
        let number =
            self.number.clone()?.ok_or_else(|| Error::invalid("its values are not plain numbers"))?;
        let cut =
            |(span, &len): (&Span, &u64)| Span::new(span.start.min(len)..len.min(span.start + span.count), 1);
        let stored: Vec<Span> = spans.iter().zip(self.dataset.shape()).map(cut).collect();
        if stored == spans {
            return Array::from_bytes(
                number.converted(self.stored(spans, number.size)?),
                &counts(spans),
                number.dtype,
            );
        }
        let unwritten = number.dtype.encoded(&[Unpacking::unwritten(&member.attributes, number.dtype)]);
        let mut bytes = unwritten.repeat(Span::points(spans) as usize);
        if Span::points(&stored) > 0.0 {
            let own = number.converted(self.stored(&stored, number.size)?);
            copy_box(&stored, (&own, &stored), (&mut bytes, spans), unwritten.len());
        }
        Array::from_bytes(bytes, &counts(spans), number.dtype)
    }

    /// The bytes of a box as the file has them, with so many for each value.
    fn stored(&self, spans: &[Span], size: usize) -> Result<Vec<u8>> {
        let unwritten = || self.fill(size).repeat(Span::points(spans) as usize);
        let of_flat = |bytes: Bytes, offset: u64| {
            let shape = [self.dataset.shape(), &[size as u64]].concat();
            let all = Array::within(bytes, offset, &shape, Dtype::U8)?;
            Ok(all.load_box(&[spans, &[Span::new(0..size as u64, 1)]].concat())?.bytes().to_vec())
        };
        if let Some(files) =
            self.message(|own| if let HdfMessage::ExternalFiles(files) = own { Some(files) } else { None })
        {
            return of_flat(self.external.get_or_init(|| self.gathered(files, size)).clone()?, 0);
        }
        let layout =
            self.message(|own| if let HdfMessage::DataLayout(own) = own { Some(&own.layout) } else { None });
        match layout.ok_or_else(|| failure("it has no layout"))? {
            DataLayout::Compact { data } => of_flat(Bytes::new(data.clone()), 0),
            DataLayout::Contiguous { address, .. } | DataLayout::Chunked { address, .. }
                if self.file.is_nowhere(*address) =>
            {
                Ok(unwritten())
            }
            DataLayout::Contiguous { address, .. } => of_flat(
                self.file.bytes.clone(),
                address.saturating_add(self.file.reader.superblock().base_address),
            ),
            DataLayout::Chunked { address, chunk_indexing, .. } => {
                Chunks::new(self, *address, chunk_indexing.as_ref(), size)?.read(spans, unwritten)
            }
        }
    }

    /// Values in other files. Those must lie in the folder of this one, so that it cannot pass off any file as data.
    fn gathered(&self, files: &ExternalFilesMessage, size: usize) -> Result<Bytes> {
        let storage = self.file.reader.storage();
        let sizes = self.file.reader.superblock();
        let heap =
            LocalHeap::parse_at_storage(storage, files.heap_address, sizes.offset_size, sizes.length_size);
        let heap = heap.map_err(failure)?;
        let needed = self.dataset.shape().iter().fold(size as u64, |bytes, &len| bytes.saturating_mul(len));
        let mut spool = Spool::new(needed)?;
        let mut written = 0;
        for slot in &files.slots {
            let wanted = slot.size.min(needed - written);
            let name = heap.get_string_storage(slot.name_offset, storage).map_err(failure)?;
            let path = self.file.folder().join(&name).canonicalize().ok();
            let path = path.filter(|path| {
                self.file.path.is_absolute() && path.starts_with(self.file.folder()) && path.is_file()
            });
            ensure!(
                path.is_some() || wanted == 0,
                "it has external storage in {}, which is no file within its own folder",
                name.escape_debug()
            );
            if let Some(path) = path {
                let mut file = std::fs::File::open(path)?;
                std::io::Seek::seek(&mut file, std::io::SeekFrom::Start(slot.offset))?;
                let found = spool.fill(written, file, wanted)?;
                ensure!(found == wanted, "its external storage in {} is cut short", name.escape_debug());
            }
            written += wanted;
        }
        spool.finish()
    }
}
