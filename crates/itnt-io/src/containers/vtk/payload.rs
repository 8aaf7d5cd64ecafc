//! The bytes of one VTK array, in each of their encodings.

use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tt_core::{Error, Result, ensure};

use crate::input::{Bytes, Spool};
use crate::text::quoted;
use crate::{Dtype, Input, packers};

/// Deflate and LZMA expand by less than this, so a larger claim is damage.
const MAX_EXPANSION: u64 = 20_000;
/// The most bytes of one block after decompression.
const MAX_BLOCK: u64 = 1 << 30;
/// No number needs more letters than this.
const MAX_WORD: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Compressor {
    Zlib,
    Lz4,
    Lzma,
}

/// How the XML format frames binary data.
#[derive(Clone, Copy, Debug)]
pub(super) struct Framing {
    /// The type of the sizes in front of the data.
    pub sizes: Dtype,
    pub compressor: Option<Compressor>,
    pub is_base64: bool,
}

/// Where an array's data starts in its file, and how it is written.
#[derive(Clone, Copy, Debug)]
pub(super) enum Payload {
    Bare(u64),
    Text(u64),
    /// Text that gives each byte of a colour as a fraction.
    Fractions(u64),
    Framed(u64, Framing),
}

pub(super) fn reader_at(input: &Input, offset: u64) -> Result<impl BufRead + Seek + use<>> {
    let mut reader = BufReader::new(input.bytes.reader());
    reader.seek(SeekFrom::Start(offset))?;
    Ok(reader)
}

/// The next word, which is empty at the end of the file or of an XML element.
pub(super) fn word(reader: &mut impl BufRead, word: &mut Vec<u8>) -> Result<()> {
    word.clear();
    while let Some(&byte) = reader.fill_buf()?.first() {
        if byte == b'<' || byte.is_ascii_whitespace() && !word.is_empty() {
            break;
        }
        ensure!(word.len() < MAX_WORD, "it has binary data where a word was expected");
        word.extend((!byte.is_ascii_whitespace()).then_some(byte));
        reader.consume(1);
    }
    Ok(())
}

impl Payload {
    /// As [`Payload::bytes`], with one byte for each of so many bits. Binary data has eight in a byte, from the highest on.
    pub fn bits(self, input: &Input, count: u64) -> Result<(Bytes, u64)> {
        /// Bytes that are spread out at a time.
        const BATCH: u64 = 1 << 16;
        if let Self::Text(_) = self {
            return self.bytes(input, Dtype::U8, count);
        }
        let size = count.div_ceil(8);
        let (bytes, offset) = self.bytes(input, Dtype::U8, size)?;
        let mut spool = Spool::new(8 * size)?;
        for first in (0..size).step_by(BATCH as usize) {
            let packed = bytes.range(offset + first, BATCH.min(size - first))?;
            spool.write_at(8 * first, &packers::bits(&packed))?;
        }
        Ok((spool.finish()?, 0))
    }

    /// Bytes that hold the `size` bytes of the array in its type, and where in them it starts.
    pub fn bytes(self, input: &Input, dtype: Dtype, size: u64) -> Result<(Bytes, u64)> {
        ensure!(
            size / MAX_EXPANSION <= input.bytes.len(),
            "it is damaged: a file of {} bytes cannot hold {size}",
            input.bytes.len()
        );
        let (offset, framing) = match self {
            Self::Bare(offset) => return Ok((input.bytes.clone(), offset)),
            Self::Text(offset) => return Ok((from_text(input, offset, dtype, size, |number| number)?, 0)),
            Self::Fractions(offset) => {
                return Ok((from_text(input, offset, dtype, size, |share| (255.0 * share).round())?, 0));
            }
            Self::Framed(offset, framing) => (offset, framing),
        };
        let file = reader_at(input, offset)?;
        let mut reader: Box<dyn Read> = if framing.is_base64 {
            Box::new(Base64 { file, decoded: Vec::new(), used: 0 })
        } else {
            Box::new(file)
        };
        let mut sizes = |count: u64| -> Result<Vec<u64>> {
            let bytes = crate::input::read_limited(
                reader.by_ref().take(count.saturating_mul(framing.sizes.size() as u64)),
                input.bytes.len(),
            )?;
            ensure!((bytes.len() / framing.sizes.size()) as u64 == count, "its data is cut short");
            Ok(framing.sizes.decode::<f64>(&bytes).into_iter().map(|size| size as u64).collect())
        };
        let first = sizes(1)?[0];
        let mut spool = Spool::new(size)?;
        let mut written = 0;
        if let Some(compressor) = framing.compressor {
            let plain = sizes(2)?;
            ensure!(plain[0] <= MAX_BLOCK, "it is damaged: its blocks have {} bytes", plain[0]);
            for (block, packed) in sizes(first)?.into_iter().enumerate() {
                input.progress(block as u64, first)?;
                let packed = crate::input::read_limited(reader.by_ref().take(packed), input.bytes.len())?;
                let most = plain[0].min(size - written).min(MAX_EXPANSION * packed.len() as u64);
                written += unpack(compressor, &packed, most, &mut spool, written)?;
            }
        } else {
            ensure!(first == size, "it has {first} bytes, but its extent needs {size}");
            if !framing.is_base64 {
                return Ok((input.bytes.clone(), offset + framing.sizes.size() as u64));
            }
            written = spool.fill(0, reader, size)?;
        }
        ensure!(
            written == size,
            "its data is cut short: it has {written} bytes, but its extent needs {size}"
        );
        Ok((spool.finish()?, 0))
    }
}

/// Writes one block at `offset`, and returns its size.
fn unpack(compressor: Compressor, packed: &[u8], most: u64, spool: &mut Spool, offset: u64) -> Result<u64> {
    let block = match compressor {
        Compressor::Zlib => packers::zlib(packed, most),
        Compressor::Lzma => packers::xz(packed, most),
        Compressor::Lz4 => packers::lz4(packed, most),
    }?;
    spool.write_at(offset, &block).map(|()| block.len() as u64)
}

fn from_text(input: &Input, offset: u64, dtype: Dtype, size: u64, meant: fn(f64) -> f64) -> Result<Bytes> {
    /// Bytes that are gathered before they are written.
    const BATCH: usize = 1 << 20;
    let count = size / dtype.size() as u64;
    let mut reader = reader_at(input, offset)?;
    let mut spool = Spool::new(size)?;
    let mut letters = Vec::new();
    let mut pending = Vec::new();
    for place in 1..=count {
        word(&mut reader, &mut letters)?;
        ensure!(
            !letters.is_empty(),
            "its data is cut short: it has {} numbers, but its extent needs {count}",
            place - 1
        );
        let text = String::from_utf8_lossy(&letters);
        let value = text
            .parse()
            .map_err(|_| Error::invalid(format!("its number {place}, {}, is not one", quoted(&text))))?;
        dtype.encode(meant(value), &mut pending);
        if pending.len() >= BATCH || place == count {
            input.progress(place, count)?;
            spool.write_at(place * dtype.size() as u64 - pending.len() as u64, &pending)?;
            pending.clear();
        }
    }
    spool.finish()
}

/// Base64 in which each part may end in padding, as VTK codes the sizes and the data separately.
struct Base64<R> {
    file: R,
    decoded: Vec<u8>,
    used: usize,
}

impl<R: BufRead> Read for Base64<R> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        /// Letters that are decoded at a time.
        const BATCH: usize = 1 << 14;
        if self.used == self.decoded.len() {
            let mut letters = Vec::with_capacity(BATCH);
            while let Some(&letter) = self.file.fill_buf()?.first().filter(|letter| **letter != b'<') {
                self.file.consume(1);
                letters.extend((!letter.is_ascii_whitespace()).then_some(letter));
                if letters.len() == BATCH || letter == b'=' && letters.len().is_multiple_of(4) {
                    break;
                }
            }
            self.decoded = STANDARD
                .decode(letters)
                .map_err(|error| std::io::Error::other(format!("its Base64 is damaged: {error}")))?;
            self.used = 0;
        }
        let count = (&self.decoded[self.used..]).read(out)?;
        self.used += count;
        Ok(count)
    }
}
