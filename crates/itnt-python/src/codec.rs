//! The codec for one chunk, as Zarr and numcodecs call it.

use itnt::io::codec::{Header, Number, Patch, Target};
use itnt::prelude::*;
use pyo3::buffer::PyBuffer;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::arrays::Lent;
use crate::errors::OrRaise;

fn number(dtype: &str) -> Result<Number> {
    Number::named(dtype)
        .ok_or_else(|| Error::invalid(format!("the codec itnt takes numbers, and not {dtype}")))
}

/// The limits of a codec.
#[pyclass(frozen, module = "itnt._native")]
pub struct Codec(Target);

#[pymethods]
impl Codec {
    #[new]
    fn new(max_error: Option<f64>, tol: Option<f64>, markers: Vec<f64>) -> PyResult<Self> {
        let target = markers
            .into_iter()
            .fold(Target::new().with_max_error(max_error).with_tol(tol), Target::with_marker);
        target.check().map(|()| Self(target)).or_raise()
    }

    /// `previous` is the chunk from which some of the values were decoded.
    fn encode(
        &self,
        py: Python<'_>,
        values: PyBuffer<u8>,
        dtype: &str,
        shape: Vec<usize>,
        previous: Option<&[u8]>,
    ) -> PyResult<Vec<u8>> {
        let values = Lent::new(values)?;
        let encode = || {
            let patch = Patch::from_bytes(number(dtype)?, &shape, values.as_ref())?;
            match previous {
                Some(previous) => patch.encode_over(previous, &self.0),
                None => patch.trimmed().encode(&self.0),
            }
        };
        py.detach(encode).map(|coded| coded.bytes).or_raise()
    }

    /// The type, the shape and the values of a chunk. `expected` is the type and the shape that it must have.
    #[staticmethod]
    fn decode<'py>(
        py: Python<'py>,
        chunk: &[u8],
        expected: Option<(String, Vec<usize>)>,
    ) -> PyResult<(&'static str, Vec<usize>, Bound<'py, PyByteArray>)> {
        let header = Header::read(chunk).or_raise()?;
        expected.map_or(Ok(()), |(dtype, shape)| header.check_chunk(number(&dtype)?, &shape)).or_raise()?;
        let size = header.chunk.iter().product::<usize>() * header.number.size();
        let fill = |out: &mut [u8]| py.detach(|| Patch::decode(chunk)?.write_bytes(out)).or_raise();
        Ok((header.number.name(), header.chunk, PyByteArray::new_with(py, size, fill)?))
    }
}
