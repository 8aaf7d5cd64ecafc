//! What the readers of HDF5 and of NetCDF share: the signature, and the way to a file's bytes.

use std::sync::Arc;

use hdf5_reader::storage::{DynStorage, RangeRequestStorage};

use crate::Input;
use crate::input::Bytes;

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// The signature stands at the start, or after a user block of 512 bytes times a power of two.
pub(super) fn has_signature(input: &Input) -> bool {
    let places = [0].into_iter().chain((9..input.size().max(1).ilog2() + 1).map(|power| 1u64 << power));
    let mut starts = places.filter_map(|place| input.bytes.range(place, SIGNATURE.len() as u64).ok());
    starts.any(|start| *start == *SIGNATURE)
}

pub(super) fn storage(bytes: &Bytes) -> DynStorage {
    let bytes = bytes.clone();
    Arc::new(RangeRequestStorage::new(bytes.len(), move |offset, len| {
        let range = bytes.range(offset, len as u64);
        range.map(|range| range.into_owned()).map_err(|error| std::io::Error::other(error).into())
    }))
}
