//! Where the files of a Zarr store lie: in a folder, or in a zip archive.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Read};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use tt_core::{Error, Result};
use zarrs::filesystem::FilesystemStore;
use zarrs::storage::byte_range::{ByteRangeIterator, InvalidByteRangeError};
use zarrs::storage::{Bytes, MaybeBytesIterator, ReadableStorageTraits, StorageError, StoreKey};
use zip::ZipArchive;

use crate::Input;
use crate::input::{self, Reader, read_limited};

/// The files that describe an array or a group, in version 3 and in version 2.
pub(crate) const DESCRIPTIONS: [&str; 3] = ["zarr.json", ".zarray", ".zgroup"];

#[derive(Clone)]
pub(crate) enum Shelf {
    Folder(PathBuf),
    Zip(Arc<Zip>),
}

pub(crate) struct Zip {
    archive: Mutex<ZipArchive<Reader>>,
    bytes: input::Bytes,
    /// What every key starts with, if a folder was packed with its own name.
    prefix: String,
    keys: BTreeSet<String>,
    /// The most bytes that a file may expand to.
    limit: u64,
}

/// What tells a file from another that has taken its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(Option<(u64, Option<SystemTime>)>);

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("its zip archive is damaged: {error}"))
}

impl Shelf {
    pub fn of_zip(input: &Input) -> Result<Self> {
        let archive = ZipArchive::new(input.bytes.reader()).map_err(damaged)?;
        let names: Vec<String> = archive.file_names().flatten().map(String::from).collect();
        let folder =
            |name: &String| DESCRIPTIONS.iter().find_map(|own| name.strip_suffix(own)).map(String::from);
        let prefix = names.iter().filter_map(folder).min_by_key(String::len);
        let prefix = prefix.ok_or_else(|| Error::invalid("the zip archive holds no Zarr store"))?;
        let keys = names.iter().filter_map(|name| name.strip_prefix(&prefix)).map(String::from).collect();
        Ok(Self::Zip(Arc::new(Zip {
            archive: Mutex::new(archive),
            bytes: input.bytes.clone(),
            prefix,
            keys,
            limit: input.limit,
        })))
    }

    /// The bytes of a file, if it exists.
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        self.start_of(key, None)
    }

    /// At most so many bytes of a file, if it exists.
    pub fn start_of(&self, key: &str, most: Option<u64>) -> Result<Option<Vec<u8>>> {
        match self {
            Self::Folder(root) => {
                let file = match std::fs::File::open(root.join(key)) {
                    Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                        return Ok(None);
                    }
                    file => file?,
                };
                let mut bytes =
                    Vec::with_capacity(most.unwrap_or(u64::MAX).min(file.metadata()?.len()) as usize);
                file.take(most.unwrap_or(u64::MAX)).read_to_end(&mut bytes)?;
                Ok(Some(bytes))
            }
            Self::Zip(zip) if !zip.keys.contains(key) => Ok(None),
            Self::Zip(zip) => {
                let mut archive = zip.archive.lock().unwrap_or_else(PoisonError::into_inner);
                let file = archive.by_name(&format!("{}{key}", zip.prefix)).map_err(damaged)?;
                read_limited(file.take(most.unwrap_or(u64::MAX)), zip.limit).map(Some)
            }
        }
    }

    /// The names of the folders in a folder, which is empty or ends in a slash.
    pub fn children(&self, folder: &str) -> Result<BTreeSet<String>> {
        match self {
            Self::Folder(root) => {
                let entries = std::fs::read_dir(root.join(folder))?.collect::<std::io::Result<Vec<_>>>()?;
                let folders = entries.iter().filter(|entry| entry.path().is_dir());
                Ok(folders.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect())
            }
            Self::Zip(zip) => {
                let within = zip.keys.range(folder.to_owned()..).map_while(|key| key.strip_prefix(folder));
                Ok(within.filter_map(|rest| Some(rest.split_once('/')?.0.to_owned())).collect())
            }
        }
    }

    /// An archive stays open, so nothing takes the place of its files.
    pub fn stamp(&self, key: &str) -> Stamp {
        match self {
            Self::Folder(root) => {
                Stamp(std::fs::metadata(root.join(key)).ok().map(|own| (own.len(), own.modified().ok())))
            }
            Self::Zip(zip) => Stamp(zip.keys.contains(key).then_some((0, None))),
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.stamp(key).0.is_some()
    }

    /// The same as `zarrs` reads it.
    pub fn storage(&self) -> Result<Arc<dyn ReadableStorageTraits>> {
        Ok(match self {
            Self::Folder(root) => {
                Arc::new(FilesystemStore::new(root).map_err(|error| Error::invalid(error.to_string()))?)
            }
            Self::Zip(zip) => Arc::new(Archived(zip.clone())),
        })
    }
}

/// The files of an archive. One that is not deflated is read in parts, as a shard may be far larger than its chunks.
struct Archived(Arc<Zip>);

/// The bytes that hold a file, and its place in them.
struct Place {
    bytes: input::Bytes,
    start: u64,
    len: u64,
}

impl Archived {
    fn place(&self, key: &StoreKey) -> std::result::Result<Option<Place>, StorageError> {
        /// A smaller file is read whole, which checks its checksum.
        const LARGE: u64 = 1 << 24;
        let zip = &self.0;
        let stored = || {
            let mut archive = zip.archive.lock().unwrap_or_else(PoisonError::into_inner);
            let file = archive.by_name(&format!("{}{}", zip.prefix, key.as_str())).ok()?;
            let is_in_parts = file.compression() == zip::CompressionMethod::Stored && file.size() >= LARGE;
            Some(Place {
                bytes: zip.bytes.clone(),
                start: file.data_start().filter(|_| is_in_parts)?,
                len: file.size(),
            })
        };
        if let Some(place) = stored() {
            return Ok(Some(place));
        }
        let whole = Shelf::Zip(zip.clone()).get(key.as_str()).map_err(|error| error.to_string())?;
        Ok(whole.map(|own| Place { start: 0, len: own.len() as u64, bytes: input::Bytes::new(own) }))
    }
}

impl ReadableStorageTraits for Archived {
    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        ranges: ByteRangeIterator<'a>,
    ) -> std::result::Result<MaybeBytesIterator<'a>, StorageError> {
        let Some(Place { bytes, start, len }) = self.place(key)? else { return Ok(None) };
        Ok(Some(Box::new(ranges.map(move |range| match range.to_range(len) {
            own if own.start <= own.end && own.end <= len => {
                let part =
                    bytes.range(start + own.start, own.end - own.start).map_err(|error| error.to_string())?;
                Ok(Bytes::from(part.into_owned()))
            }
            _ => Err(InvalidByteRangeError::new(range, len).into()),
        }))))
    }

    fn size_key(&self, key: &StoreKey) -> std::result::Result<Option<u64>, StorageError> {
        Ok(self.place(key)?.map(|place| place.len))
    }

    fn supports_get_partial(&self) -> bool {
        true
    }
}
