//! What the readers of HDF5 and of NetCDF-4 share: the signature, and the way to a file's bytes.

use std::sync::Arc;

use hdf5_reader::storage::{DynStorage, RangeRequestStorage};
use tt_core::Error;

use crate::Input;

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// Each chunk is read once, so the reader needs hardly any cache.
pub(super) const CACHE_BYTES: usize = 8 << 20;

/// The signature stands at the start, or after a user block of 512 bytes times a power of two.
pub(super) fn has_signature(input: &Input) -> bool {
    let places = [0].into_iter().chain((9..20).map(|power| 1 << power));
    places.filter_map(|place| input.head().get(place..)).any(|rest| rest.starts_with(SIGNATURE))
}

pub(super) fn storage(input: &Input) -> DynStorage {
    let bytes = input.bytes.clone();
    Arc::new(RangeRequestStorage::new(bytes.len(), move |offset, len| {
        let range = bytes.range(offset, len as u64);
        range.map(|range| range.into_owned()).map_err(|error| std::io::Error::other(error).into())
    }))
}

pub(super) fn failure(error: impl std::fmt::Display) -> Error {
    Error::invalid(format!("it is damaged, or uses what cannot be read: {error}"))
}
