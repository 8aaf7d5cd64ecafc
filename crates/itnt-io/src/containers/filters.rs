//! HDF5 filters that the reader lacks: h5py's LZF, and Blosc and Zstandard where Zarr has brought their code.

use hdf5_reader::FilterRegistry;
use hdf5_reader::error::Error;

/// The numbers under which the HDF Group has registered them.
const LZF: u16 = 32000;
#[cfg(feature = "zarr")]
const BLOSC: u16 = 32001;
#[cfg(feature = "zarr")]
const ZSTANDARD: u16 = 32015;
/// No chunk may expand past this.
const MAX_CHUNK: usize = 1 << 31;

fn damaged(filter: &str) -> Error {
    Error::FilterError(format!("a chunk's {filter} data is damaged"))
}

pub(super) fn registry() -> FilterRegistry {
    let mut registry = FilterRegistry::new();
    registry.register(
        LZF,
        Box::new(|description, data, _| {
            /// Three bytes of LZF give at most 264.
            const MAX_EXPANSION: usize = 88;
            // The filter's third setting is the size of a chunk. A checksum before it adds four bytes.
            let stated = description.client_data.get(2).map_or(usize::MAX, |&size| size as usize + 4);
            lzf::decompress(data, stated.min(MAX_EXPANSION * data.len()).min(MAX_CHUNK))
                .map_err(|_| damaged("LZF"))
        }),
    );
    #[cfg(feature = "zarr")]
    {
        use zarrs::array::codec::bytes_to_bytes::blosc::{blosc_decompress_bytes, blosc_validate};
        registry.register(
            BLOSC,
            Box::new(|_, data, _| {
                let size =
                    blosc_validate(data).filter(|&size| size <= MAX_CHUNK).ok_or_else(|| damaged("Blosc"))?;
                blosc_decompress_bytes(data, size, 1).map_err(|_| damaged("Blosc"))
            }),
        );
        registry.register(
            ZSTANDARD,
            Box::new(|_, data, _| {
                let decoder = zstd::Decoder::new(data).map_err(|_| damaged("Zstandard"))?;
                crate::input::read_limited(decoder, MAX_CHUNK as u64).map_err(|_| damaged("Zstandard"))
            }),
        );
    }
    registry
}
