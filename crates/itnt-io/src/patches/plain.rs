//! The coordinates of a store, which are written with no loss and with codecs that any reader knows.

use std::sync::Arc;

use itnt_codec::Number;
use serde_json::Value;
use tt_core::Result;
use zarrs::array::{ArrayBytes, ArrayBytesOffsets};
use zarrs::storage::ReadableWritableListableStorageTraits;

use super::draft::io_error;
use super::metadata::{Description, plain_codecs};
use crate::Coordinate;
use crate::containers::zarr::zarrs_array;

/// A chunk is whole rows of the first axis, with about so many values.
const CHUNK: u64 = 1 << 20;

/// Writes the chunks of a coordinate, and returns its description.
pub(super) fn write(
    store: Arc<dyn ReadableWritableListableStorageTraits>,
    name: &str,
    dimensions: &[String],
    coordinate: &Coordinate,
) -> Result<Value> {
    let shape = coordinate.shape();
    let mut chunk = shape.to_vec();
    let row: u64 = shape.iter().skip(1).product();
    chunk.iter_mut().take(1).for_each(|rows| *rows = (CHUNK / row).clamp(1, *rows));
    let number = coordinate.dtype().and_then(|dtype| Number::named(&dtype.numpy_name()));
    let codecs = plain_codecs(number.is_none());
    let attributes = &coordinate.attributes();
    let description = Description { shape, chunk: &chunk, number, dimensions, attributes, codecs }.json();
    let array = zarrs_array(store, name, &description.to_string())?;
    let each: u64 = chunk.iter().product();
    for place in 0..coordinate.points().div_ceil(each) {
        let places = place * each..coordinate.points().min((place + 1) * each);
        let bytes = match coordinate.dtype() {
            Some(dtype) => {
                let mut bytes = dtype.cast(&coordinate.bytes(places), dtype.native());
                bytes.resize(each as usize * dtype.size(), 0);
                ArrayBytes::new_flen(bytes)
            }
            None => {
                let texts =
                    &coordinate.texts().unwrap_or_default()[places.start as usize..places.end as usize];
                let mut ends = vec![0];
                (0..each as usize).for_each(|i| ends.push(ends[i] + texts.get(i).map_or(0, String::len)));
                let ends = ArrayBytesOffsets::new(ends).map_err(io_error)?;
                ArrayBytes::new_vlen(texts.concat().into_bytes(), ends).map_err(io_error)?
            }
        };
        let index: Vec<u64> = (0..shape.len()).map(|axis| if axis == 0 { place } else { 0 }).collect();
        array.store_chunk(&index, bytes).map_err(io_error)?;
    }
    Ok(description)
}
