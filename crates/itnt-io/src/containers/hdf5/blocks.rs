//! The filters that cut a chunk into blocks: LZ4, and Bitshuffle.

use tt_core::{Error, Result, ensure};

use crate::packers;

/// The places of Bitshuffle's settings.
const VALUE_SIZE: usize = 2;
const BLOCK_VALUES: usize = 3;
const PACKING: usize = 4;
/// A block has about so many bytes unless the settings say, and at least so many values.
const BLOCK_BYTES: usize = 8192;
const LEAST_VALUES: usize = 128;

type Unpack = fn(&[u8], u64) -> Result<Vec<u8>>;

/// Appends the values of one block, whose number is a multiple of eight.
fn unshuffle(block: &[u8], size: usize, out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + block.len(), 0);
    for (place, row) in block.chunks_exact(block.len() / size / 8).enumerate() {
        let bytes = out[start + place / 8..].iter_mut().step_by(size);
        bytes
            .enumerate()
            .for_each(|(value, byte)| *byte |= (row[value / 8] >> (value % 8) & 1) << (place % 8));
    }
}

fn take<'a>(data: &mut &'a [u8], len: usize) -> Result<&'a [u8]> {
    data.split_off(..len).ok_or_else(|| Error::invalid("one of its packed chunks is cut short"))
}

fn number(data: &mut &[u8], len: usize) -> Result<usize> {
    Ok(take(data, len)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
}

/// A block that would not shrink is stored as it is.
pub(super) fn lz4(mut data: &[u8], limit: u64) -> Result<Vec<u8>> {
    let len = number(&mut data, 8)?;
    let block = number(&mut data, 4)?;
    ensure!(len as u64 <= limit && block > 0, "its LZ4 data is damaged");
    let mut out = Vec::with_capacity(len);
    for start in (0..len).step_by(block) {
        let bytes = block.min(len - start);
        let packed = number(&mut data, 4).and_then(|size| take(&mut data, size))?;
        out.extend(if packed.len() == bytes { packed.to_vec() } else { packers::lz4(packed, bytes as u64)? });
    }
    Ok(out)
}

/// It puts the bits of one place of a block's values side by side, and may then pack the block.
pub(super) fn bitshuffle(mut data: &[u8], settings: &[u32], limit: u64) -> Result<Vec<u8>> {
    let setting = |place: usize| settings.get(place).map_or(0, |&own| own as usize);
    let size = setting(VALUE_SIZE).max(1);
    let unpack: Option<Unpack> = match setting(PACKING) {
        0 => None,
        2 => Some(packers::lz4),
        #[cfg(feature = "zarr")]
        3 => Some(packers::zstd),
        other => return Err(Error::invalid(format!("its Bitshuffle data has the unknown packing {other}"))),
    };
    let len = if unpack.is_some() { number(&mut data, 8)? } else { data.len() };
    let stated = if unpack.is_some() { number(&mut data, 4)? / size } else { setting(BLOCK_VALUES) };
    let block = if stated == 0 { (BLOCK_BYTES / size / 8 * 8).max(LEAST_VALUES) } else { stated };
    ensure!(len as u64 <= limit && block.is_multiple_of(8), "its Bitshuffle data is damaged");
    let mut out = Vec::with_capacity(len);
    loop {
        let bytes = block.min((len - out.len()) / size / 8 * 8) * size;
        if bytes == 0 {
            // Values that do not fill a last eight are stored as they are.
            let rest = take(&mut data, len - out.len())?;
            out.extend(rest);
            return Ok(out);
        }
        let shuffled = match unpack {
            Some(unpack) => {
                number(&mut data, 4).and_then(|packed| unpack(take(&mut data, packed)?, bytes as u64))?
            }
            None => take(&mut data, bytes)?.to_vec(),
        };
        ensure!(shuffled.len() == bytes, "its Bitshuffle data is damaged");
        unshuffle(&shuffled, size, &mut out);
    }
}
