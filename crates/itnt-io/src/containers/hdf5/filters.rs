//! HDF5's filters. The crate has those of the library itself, and the usual plugins are added here.

use hdf5_reader::FilterRegistry;
use hdf5_reader::filters::apply_pipeline_with_limit;
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use tt_core::{Error, Result, ensure};

use super::blocks;
use crate::containers::store::failure;
use crate::packers;

/// Undoes a filter that has these settings, up to a limit of bytes.
type Undo = fn(&[u8], &[u32], u64) -> Result<Vec<u8>>;

/// Each plugin's number with the HDF Group, and the way to undo it.
const PLUGINS: &[(u16, Undo)] = &[
    (307, |data, _, limit| packers::bzip2(data, limit)),
    (32000, lzf),
    #[cfg(feature = "zarr")]
    (32001, |data, _, limit| packers::blosc(data, limit)),
    (32004, |data, _, limit| blocks::lz4(data, limit)),
    (32008, blocks::bitshuffle),
    #[cfg(feature = "zarr")]
    (32015, |data, _, limit| packers::zstd(data, limit)),
    // BitGroom and BitRound only round the numbers as they are written.
    (32022, |data, _, _| Ok(data.to_vec())),
    (32023, |data, _, _| Ok(data.to_vec())),
];
const BUILT_IN: [u16; 6] = [1, 2, 3, 4, 5, 6];
/// Those that cannot be undone here, as a file need not name its filters.
const NAMES: [(u16, &str); 10] = [
    (305, "LZO"),
    (32001, "Blosc"),
    (32013, "ZFP"),
    (32015, "Zstandard"),
    (32017, "SZ"),
    (32018, "FCIDECOMP"),
    (32019, "JPEG"),
    (32024, "SZ3"),
    (32026, "Blosc2"),
    (32028, "SPERR"),
];
/// A filter may be given a chunk that an earlier one has made longer: by less than its size, and so many bytes.
const SLACK: u64 = 1024;

fn lzf(data: &[u8], _: &[u32], limit: u64) -> Result<Vec<u8>> {
    /// Three bytes of LZF give at most 264.
    const MAX_EXPANSION: usize = 88;
    lzf::decompress(data, (limit as usize).min(MAX_EXPANSION * data.len()))
        .map_err(|_| Error::invalid("its LZF data is damaged"))
}

/// The filters, none of which expands past a limit of bytes.
pub(super) fn registry(limit: u64) -> FilterRegistry {
    let mut registry = FilterRegistry::new();
    for &(number, undo) in PLUGINS {
        let filter = move |filter: &FilterDescription, data: &[u8], _| {
            undo(data, &filter.client_data, limit)
                .map_err(|error| hdf5_reader::error::Error::FilterError(error.to_string()))
        };
        registry.register(number, Box::new(filter));
    }
    registry
}

fn check_known(filter: &FilterDescription) -> Result<()> {
    let name = NAMES.iter().find(|(number, _)| *number == filter.id).map(|(_, name)| *name);
    ensure!(
        BUILT_IN.contains(&filter.id) || PLUGINS.iter().any(|(number, _)| *number == filter.id),
        "it has the filter {} ({}), which cannot be read; open it with h5py and hdf5plugin, and give that dataset to \
         itnt.compress",
        filter.id,
        name.or(filter.name.as_deref()).unwrap_or("unnamed").escape_debug()
    );
    Ok(())
}

/// The `len` bytes of a chunk, whose values have `size` each. `skipped` has a bit for each filter that it did not go through.
pub(super) fn undone(
    data: &[u8],
    filters: &[FilterDescription],
    skipped: u32,
    size: usize,
    len: usize,
) -> Result<Vec<u8>> {
    let mut applied = filters.iter().zip(0..u32::BITS).filter(|(_, place)| skipped >> place & 1 == 0);
    applied.try_for_each(|(filter, _)| check_known(filter))?;
    let limit = 2 * len as u64 + SLACK;
    let chunk = apply_pipeline_with_limit(data, filters, skipped, size, Some(&registry(limit)), Some(len));
    let chunk = chunk.map_err(failure)?;
    ensure!(chunk.len() == len, "it is damaged: a chunk has {} of its {len} bytes", chunk.len());
    Ok(chunk)
}
