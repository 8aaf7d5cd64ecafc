//! The bytes of a file, decompressed if need be, with the settings for reading them.

mod bytes;

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

pub(crate) use bytes::{Bytes, Reader, Spool};
use tt_core::{Concern, Doubt, Error, ErrorKind, Options, Params, Result};

use crate::limits::MAX_DECOMPRESSED;

/// Files from this size on are read in blocks as they are needed.
const LARGE: u64 = 16 << 20;
/// The files that describe a folder: those of BLASTNet and of Zarr.
const DESCRIPTIONS: [&str; 4] = ["info.json", "zarr.json", ".zarray", ".zgroup"];
const GZIP: &[u8] = b"\x1f\x8b\x08";

/// What an [`Encoder`](crate::Encoder) reads. gzip and xz are already undone.
pub struct Input {
    path: PathBuf,
    pub(crate) bytes: Bytes,
    pub(crate) limit: u64,
    params: Params,
    doubts: Mutex<Vec<Doubt>>,
    /// They hear of the progress of decoding, and may cancel it.
    options: Options,
}

impl Input {
    /// Opens a file, or standard input if the path is `-`. A folder stands for the file that describes it,
    /// such as `info.json` or `zarr.json`.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let input = Self::open_within(path.as_ref(), MAX_DECOMPRESSED.min(options.max_memory() / 3))?;
        Ok(Self { options: options.clone(), ..input })
    }

    /// [`Input::open`], where a path that goes on past a file, such as `run.nc/T`, gives the setting `variable`.
    pub fn open_variable(path: &Path, options: &Options) -> Result<Self> {
        let Some(file) = path.ancestors().skip(1).find(|file| file.is_file()) else {
            return Self::open(path, options);
        };
        let variable = path.strip_prefix(file).unwrap_or(path).to_string_lossy().replace('\\', "/");
        Ok(Self::open(file, options)?.with_params(Params::default().with("variable", variable)))
    }

    pub(crate) fn open_within(path: &Path, limit: u64) -> Result<Self> {
        let described =
            DESCRIPTIONS.iter().map(|name| path.join(name)).find(|description| description.is_file());
        let path = described.as_deref().unwrap_or(path);
        let name = if path == Path::new("-") { Path::new("standard input") } else { path };
        let bytes = read_file(path, limit).and_then(|bytes| decompressed(bytes, path, limit));
        let bytes = bytes.map_err(|error| error.within(format!("cannot read {}", name.display())))?;
        Ok(Self {
            path: name.into(),
            bytes,
            limit,
            params: Params::default(),
            doubts: Mutex::default(),
            options: Options::new(),
        })
    }

    /// Bytes from memory, taken as they are. The name gives the extension and appears in messages.
    pub fn from_bytes(name: impl Into<PathBuf>, bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        let limit = MAX_DECOMPRESSED.min(Options::new().max_memory() / 3);
        Self {
            path: name.into(),
            bytes: Bytes::new(bytes),
            limit,
            params: Params::default(),
            doubts: Mutex::default(),
            options: Options::new(),
        }
    }

    /// Gives the encoder its settings, such as `shape`.
    #[must_use]
    pub fn with_params(self, params: Params) -> Self {
        Self { params, ..self }
    }

    /// The encoder's settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The file's path.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The extension in lower case, looking past `.gz` and `.xz`.
    pub fn extension(&self) -> String {
        let outer = extension(&self.path);
        if outer == "gz" || outer == "xz" { extension(&self.path.with_extension("")) } else { outer }
    }

    /// The content. For a large file this makes a copy, so [`Input::head`] is better for telling the format.
    pub fn bytes(&self) -> &[u8] {
        // If the copy fails, `read` reports that in place of the encoder's answer.
        self.bytes.whole().unwrap_or_default()
    }

    /// The start of the content: at least its first megabyte.
    pub fn head(&self) -> &[u8] {
        self.bytes.head()
    }

    /// The number of bytes.
    pub fn size(&self) -> u64 {
        self.bytes.len()
    }

    /// Fills `out` with the bytes from `offset` on, and reads no others.
    pub fn read_at(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        let end = offset.saturating_add(out.len() as u64);
        tt_core::ensure!(end <= self.size(), "the file ends at byte {}, and {end} are needed", self.size());
        self.bytes.read_at(offset, out)
    }

    /// The options that it was opened with. They hear of the progress of decoding, and may cancel it.
    pub fn options(&self) -> &Options {
        &self.options
    }

    pub(crate) fn progress(&self, done: u64, total: u64) -> Result<()> {
        self.options.progress("read", done as usize, total as usize)
    }

    /// The content as text with `\n` between lines, from UTF-8, UTF-16, UTF-32 or Latin-1.
    pub fn text(&self) -> Result<Cow<'_, str>> {
        crate::text::decode(self.bytes.whole()?)
    }

    /// Notes something that the user should know about the file.
    pub fn warn(&self, warning: impl std::fmt::Display) {
        self.doubt(Concern::Remark, warning);
    }

    /// [`Input::warn`], with the kind of thing that it is.
    pub fn doubt(&self, concern: Concern, detail: impl std::fmt::Display) {
        let doubt =
            Doubt::File { path: self.path.display().to_string(), concern, detail: detail.to_string() };
        self.doubts.lock().unwrap_or_else(PoisonError::into_inner).push(doubt);
    }

    /// The doubts so far.
    pub fn doubts(&self) -> Vec<Doubt> {
        self.doubts.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The same as text.
    pub fn warnings(&self) -> Vec<String> {
        self.doubts().iter().map(Doubt::to_string).collect()
    }

    /// Whether the user gave a shape or a number type, as raw numbers need.
    pub(crate) fn is_described(&self) -> bool {
        self.params.iter().any(|(key, _)| key == "shape" || key == "dtype")
    }
}

pub(crate) fn extension(path: &Path) -> String {
    path.extension().map(|extension| extension.to_string_lossy().to_lowercase()).unwrap_or_default()
}

fn read_file(path: &Path, limit: u64) -> Result<Bytes> {
    if path == Path::new("-") {
        return read_limited(std::io::stdin().lock(), limit).map(Bytes::new);
    }
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    tt_core::ensure!(!metadata.is_dir(), "it is a folder with no info.json and no Zarr store");
    if !metadata.is_file() || metadata.len() < LARGE {
        return read_limited(file, limit.max(LARGE)).map(Bytes::new);
    }
    Bytes::of_file(file)
}

/// Reads to the end, or fails as soon as there is more than `limit`.
pub(crate) fn read_limited(reader: impl Read, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        return Err(too_large(limit));
    }
    Ok(bytes)
}

pub(crate) fn too_large(limit: u64) -> Error {
    let message = format!(
        "it expands past the limit of {limit} bytes; an uncompressed file is read in blocks and has no such limit"
    );
    Error::new(ErrorKind::Limit, message)
}

/// All members of a gzip file. Tapes and some tools pad it with zeros.
fn gunzip(mut packed: impl BufRead, limit: u64) -> Result<Vec<u8>> {
    let mut plain = Vec::new();
    while !packed.fill_buf()?.is_empty() {
        let zeros = packed.fill_buf()?.iter().take_while(|&&byte| byte == 0).count();
        if zeros > 0 {
            packed.consume(zeros);
            continue;
        }
        flate2::bufread::GzDecoder::new(&mut packed)
            .take(limit + 1 - plain.len() as u64)
            .read_to_end(&mut plain)?;
        if plain.len() as u64 > limit {
            return Err(too_large(limit));
        }
    }
    Ok(plain)
}

fn decompressed(bytes: Bytes, path: &Path, limit: u64) -> Result<Bytes> {
    let (format, result) = if bytes.head().starts_with(GZIP) {
        ("gzip", gunzip(BufReader::new(bytes.reader()), limit))
    } else if bytes.head().starts_with(b"\xfd7zXZ\0") {
        let kilobytes = u32::try_from(limit / 1024).unwrap_or(u32::MAX).max(1 << 17);
        (
            "xz",
            read_limited(
                lzma_rust2::XzReader::new_mem_limit(BufReader::new(bytes.reader()), true, kilobytes),
                limit,
            ),
        )
    } else {
        return Ok(bytes);
    };
    match result {
        Ok(plain) => Ok(Bytes::new(plain)),
        Err(error) if error.kind() == ErrorKind::Limit => Err(error),
        // Raw numbers can begin with gzip's three bytes by chance.
        Err(_) if ["dat", "raw", "bin"].contains(&extension(path).as_str()) && format == "gzip" => Ok(bytes),
        Err(error) => Err(error.within(format!("its {format} data is damaged"))),
    }
}
