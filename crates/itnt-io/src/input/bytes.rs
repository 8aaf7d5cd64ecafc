//! Bytes in memory or in a file, read by their place.
//!
//! A user's file is never mapped: another process could shorten or change it, and a map would then crash this one.

use std::borrow::Cow;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use positioned_io::{ReadAt, WriteAt};
use tt_core::{Error, ErrorKind, Options, Result};

/// The start of a file that is kept in memory, for telling its format.
const HEAD: u64 = 1 << 20;
/// Up to this size, content that is needed whole or that is decoded is held in memory. More goes to a temporary file.
const HELD: u64 = 256 << 20;
/// Decoded content also goes there if it would take more than this part of the memory limit.
const HELD_PART: u64 = 4;

type Held = Box<dyn AsRef<[u8]> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Bytes(Arc<Store>);

enum Store {
    Memory(Held),
    Disk(Disk),
}

struct Disk {
    file: File,
    len: u64,
    modified: Option<SystemTime>,
    head: Vec<u8>,
    whole: OnceLock<Result<Held>>,
}

fn changed() -> Error {
    Error::new(ErrorKind::Io, "the file was changed while it was being read")
}

impl Bytes {
    pub fn new(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self(Arc::new(Store::Memory(Box::new(bytes))))
    }

    pub fn of_file(file: File) -> Result<Self> {
        let metadata = file.metadata()?;
        let mut head = vec![0; metadata.len().min(HEAD) as usize];
        file.read_exact_at(0, &mut head)?;
        let disk = Disk {
            file,
            len: metadata.len(),
            modified: metadata.modified().ok(),
            head,
            whole: OnceLock::new(),
        };
        Ok(Self(Arc::new(Store::Disk(disk))))
    }

    pub fn len(&self) -> u64 {
        match &*self.0 {
            Store::Memory(held) => (**held).as_ref().len() as u64,
            Store::Disk(disk) => disk.len,
        }
    }

    pub fn is_in_memory(&self) -> bool {
        matches!(*self.0, Store::Memory(_))
    }

    /// At least the first megabyte.
    pub fn head(&self) -> &[u8] {
        match &*self.0 {
            Store::Memory(held) => (**held).as_ref(),
            Store::Disk(disk) => &disk.head,
        }
    }

    /// All bytes. Those of a file come from a copy that nothing else can change.
    pub fn whole(&self) -> Result<&[u8]> {
        let Store::Disk(disk) = &*self.0 else { return Ok(self.head()) };
        disk.whole.get_or_init(|| self.copy()).as_ref().map(|held| (**held).as_ref()).map_err(Error::clone)
    }

    fn copy(&self) -> Result<Held> {
        if self.len() <= HELD {
            return Ok(Box::new(self.range(0, self.len())?.into_owned()));
        }
        let mut copy = temporary()?;
        std::io::copy(&mut self.reader(), &mut copy).map_err(spool_error)?;
        // SAFETY: the file has no name, so no other process can open it, and this one does not write to it again.
        #[allow(unsafe_code)]
        Ok(Box::new(unsafe { memmap2::Mmap::map(&copy) }?))
    }

    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        self.check_range(offset, buffer.len() as u64)?;
        match &*self.0 {
            Store::Memory(_) => buffer.copy_from_slice(&self.head()[offset as usize..][..buffer.len()]),
            Store::Disk(disk) => disk.file.read_exact_at(offset, buffer).map_err(|error| {
                if error.kind() == std::io::ErrorKind::UnexpectedEof { changed() } else { error.into() }
            })?,
        }
        Ok(())
    }

    /// Some of the bytes. The range is checked before anything is allocated.
    pub fn range(&self, offset: u64, len: u64) -> Result<Cow<'_, [u8]>> {
        self.check_range(offset, len)?;
        if let Some(held) = self.head().get(offset as usize..(offset + len) as usize) {
            return Ok(held.into());
        }
        let mut buffer = vec![0; len as usize];
        self.read_at(offset, &mut buffer).map(|()| buffer.into())
    }

    fn check_range(&self, offset: u64, len: u64) -> Result<()> {
        let end = offset.saturating_add(len);
        tt_core::ensure!(
            end <= self.len(),
            "it is damaged or cut short: it has {} bytes, and needs {end}",
            self.len()
        );
        Ok(())
    }

    /// Fails if the file has been written to since it was opened, or could not be copied.
    pub fn check_unchanged(&self) -> Result<()> {
        let Store::Disk(disk) = &*self.0 else { return Ok(()) };
        if let Some(Err(error)) = disk.whole.get() {
            return Err(error.clone());
        }
        let now = disk.file.metadata()?;
        if now.len() == disk.len && now.modified().ok() == disk.modified { Ok(()) } else { Err(changed()) }
    }

    pub fn reader(&self) -> Reader {
        Reader { bytes: self.clone(), place: 0 }
    }
}

/// A cursor over [`Bytes`].
pub(crate) struct Reader {
    bytes: Bytes,
    place: u64,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.bytes.len().saturating_sub(self.place).min(buffer.len() as u64);
        if count > 0 {
            self.bytes.read_at(self.place, &mut buffer[..count as usize]).map_err(std::io::Error::other)?;
        }
        self.place += count;
        Ok(count as usize)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        let place = match to {
            SeekFrom::Start(place) => Some(place),
            SeekFrom::End(step) => self.bytes.len().checked_add_signed(step),
            SeekFrom::Current(step) => self.place.checked_add_signed(step),
        };
        self.place = place.ok_or(std::io::ErrorKind::InvalidInput)?;
        Ok(self.place)
    }
}

fn spool_error(error: std::io::Error) -> Error {
    Error::from(error)
        .within(format!("cannot use a temporary file in {}; set TMPDIR", std::env::temp_dir().display()))
}

fn temporary() -> Result<File> {
    tempfile::tempfile().map_err(spool_error)
}

/// Decoded bytes that are being written: in memory if they are few, and otherwise in a temporary file.
pub(crate) enum Spool {
    Memory(Vec<u8>),
    Disk(File),
}

impl Spool {
    /// `len` is the size that it is to have. Nothing is allocated until it is written.
    pub fn new(len: u64) -> Result<Self> {
        Self::within(len, &Options::new())
    }

    pub fn within(len: u64, options: &Options) -> Result<Self> {
        let limit = crate::limits::MAX_DECODED;
        if len > limit {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("its values take {len} bytes, over the limit of {limit}"),
            ));
        }
        Ok(if len <= HELD.min(options.max_memory() / HELD_PART) {
            Self::Memory(Vec::new())
        } else {
            Self::Disk(temporary()?)
        })
    }

    pub fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Memory(held) => {
                held.resize(held.len().max(offset as usize + bytes.len()), 0);
                held[offset as usize..][..bytes.len()].copy_from_slice(bytes);
                Ok(())
            }
            Self::Disk(file) => file.write_all_at(offset, bytes).map_err(spool_error),
        }
    }

    /// Writes what a reader gives from `offset` on, up to `most` bytes, and returns how many there were.
    pub fn fill(&mut self, offset: u64, reader: impl Read, most: u64) -> Result<u64> {
        let mut reader = reader.take(most);
        let mut buffer = Vec::new();
        let mut written = 0;
        loop {
            buffer.clear();
            if reader.by_ref().take(HEAD).read_to_end(&mut buffer)? == 0 {
                return Ok(written);
            }
            self.write_at(offset + written, &buffer)?;
            written += buffer.len() as u64;
        }
    }

    pub fn finish(self) -> Result<Bytes> {
        match self {
            Self::Memory(held) => Ok(Bytes::new(held)),
            Self::Disk(file) => Bytes::of_file(file),
        }
    }
}
