//! The lossless packings that several formats share. Each fails if its data would expand past `limit` bytes.

use std::io::Read;

use tt_core::{Error, ErrorKind, Result};

use crate::input::read_limited;

/// The memory that LZMA may take, in kilobytes. Its highest preset needs a quarter of that.
const LZMA_MEMORY: u32 = 1 << 18;

fn damaged(packing: &str) -> Error {
    Error::invalid(format!("its {packing} data is damaged"))
}

/// Reading to the end checks any checksum.
fn read(packing: &str, reader: impl Read, limit: u64) -> Result<Vec<u8>> {
    read_limited(reader, limit).map_err(|error| match error.kind() {
        ErrorKind::Limit => {
            Error::invalid(format!("its {packing} data expands past the {limit} bytes that it can hold"))
        }
        _ => damaged(packing),
    })
}

pub(crate) fn zlib(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    read("zlib", flate2::read::ZlibDecoder::new(data), limit)
}

pub(crate) fn gzip(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    read("gzip", flate2::read::MultiGzDecoder::new(data), limit)
}

pub(crate) fn xz(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    read("LZMA", lzma_rust2::XzReader::new_mem_limit(data, false, LZMA_MEMORY), limit)
}

/// The older frame of LZMA.
pub(crate) fn lzma(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    read(
        "LZMA",
        lzma_rust2::LzmaReader::new_mem_limit(data, LZMA_MEMORY, None).map_err(|_| damaged("LZMA"))?,
        limit,
    )
}

#[cfg(any(feature = "hdf5", feature = "zarr"))]
pub(crate) fn bzip2(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    read("bzip2", bzip2::read::MultiBzDecoder::new(data), limit)
}

/// One block of LZ4, with no frame.
#[cfg(any(feature = "hdf5", feature = "vtk", feature = "zarr"))]
pub(crate) fn lz4(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    /// One byte of it gives at most so many.
    const MAX_EXPANSION: usize = 255;
    lz4_flex::block::decompress(data, (limit as usize).min(MAX_EXPANSION * data.len()))
        .map_err(|_| damaged("LZ4"))
}

#[cfg(feature = "zarr")]
pub(crate) fn zstd(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    read("Zstandard", zstd::Decoder::new(data)?, limit)
}

#[cfg(feature = "zarr")]
pub(crate) fn blosc(data: &[u8], limit: u64) -> Result<Vec<u8>> {
    use zarrs::array::codec::bytes_to_bytes::blosc::{blosc_decompress_bytes, blosc_validate};
    let size = blosc_validate(data).filter(|&size| size as u64 <= limit).ok_or_else(|| damaged("Blosc"))?;
    blosc_decompress_bytes(data, size, 1).map_err(|_| damaged("Blosc"))
}

/// One byte for each bit, from the highest of each byte on.
pub(crate) fn bits(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |place| byte >> place & 1)).collect()
}

/// A table of bytes with its rows as columns. Bytes after the last whole row stay at the end.
fn transposed(bytes: &[u8], rows: usize, columns: usize) -> Vec<u8> {
    let mut turned = tt_core::restrided(bytes, 0, &[columns as u64, rows as u64], &[1, columns as isize]);
    turned.extend(&bytes[rows * columns..]);
    turned
}

/// The first byte of each value, then the second of each, and so on.
pub(crate) fn shuffled(bytes: &[u8], width: usize) -> Vec<u8> {
    if (1..=bytes.len()).contains(&width) {
        transposed(bytes, bytes.len() / width, width)
    } else {
        bytes.to_vec()
    }
}

pub(crate) fn unshuffled(bytes: &[u8], width: usize) -> Vec<u8> {
    if (1..=bytes.len()).contains(&width) {
        transposed(bytes, width, bytes.len() / width)
    } else {
        bytes.to_vec()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shuffling_groups_the_bytes_of_one_place_and_leaves_the_rest() {
        let bytes = [1, 2, 3, 4, 5, 6, 7];
        assert_eq!(shuffled(&bytes, 2), [1, 3, 5, 2, 4, 6, 7]);
        assert_eq!(unshuffled(&shuffled(&bytes, 3), 3), bytes);
    }
}
