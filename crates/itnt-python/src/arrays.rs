//! Data to compress: an array that Python lends, or files.

use std::path::PathBuf;

use itnt::io::{self, Array, Compression, Encoded, Fill, Input, Kind};
use itnt::prelude::*;
use itnt::tt::{Boxes, Labels, Params, Scalar, Span};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};

use crate::axis::{self, Axis};
use crate::errors::{Doubts, OrRaise};
use crate::job::Settings;
use crate::stored::Stored;

/// The start and the stop along each axis of boxes that cover a shape. Each is of whole chunks, with about `most` points.
#[pyfunction]
pub fn boxes(shape: Vec<u64>, most: u64, chunk: Option<Vec<u64>>) -> Vec<Vec<(u64, u64)>> {
    let chunk = chunk.unwrap_or_else(|| vec![1; shape.len()]);
    let counts: Vec<u64> = shape.iter().zip(&chunk).map(|(len, &side)| len.div_ceil(side)).collect();
    let ends = |(axis, span): (usize, &Span)| {
        (span.start * chunk[axis], shape[axis].min((span.start + span.count) * chunk[axis]))
    };
    let in_each = (most / chunk.iter().product::<u64>()).max(1);
    Boxes::in_order(&counts, in_each)
        .iter()
        .map(|spans| spans.iter().enumerate().map(ends).collect())
        .collect()
}

/// Values as native doubles, two for a complex one.
pub fn bytes_of<'py, T: Scalar>(py: Python<'py>, values: &[T]) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, size_of_val(values), |bytes| {
        for (bytes, value) in bytes.chunks_exact_mut(size_of::<T>()).zip(values) {
            for (bytes, part) in bytes.chunks_exact_mut(size_of::<f64>()).zip([value.re(), value.im()]) {
                bytes.copy_from_slice(&part.to_ne_bytes());
            }
        }
        Ok(())
    })
}

/// The reverse of [`bytes_of`].
pub fn numbers<T: Scalar>(bytes: &[u8]) -> Vec<T> {
    let number = |bytes: &[u8]| {
        let part =
            |place: usize| bytes.as_chunks().0.get(place).map_or(0.0, |&part| f64::from_ne_bytes(part));
        T::from_parts(part(0), part(1))
    };
    bytes.chunks_exact(size_of::<T>()).map(number).collect()
}

/// The memory of a contiguous Python object. Holding the buffer keeps it from being freed or moved.
struct Lent(PyBuffer<u8>);

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        if self.0.len_bytes() == 0 {
            return &[];
        }
        // SAFETY: the buffer is contiguous, and valid while it is held. As with NumPy's own routines that release the
        // interpreter's lock, the caller must not write to the array meanwhile.
        unsafe { std::slice::from_raw_parts(self.0.buf_ptr().cast(), self.0.len_bytes()) }
    }
}

/// What an encoder read.
#[pyclass(frozen, module = "itnt._native")]
pub struct Data {
    encoded: Encoded,
    #[pyo3(get)]
    doubts: Doubts,
}

impl Data {
    pub fn array(&self) -> PyResult<Array> {
        match &self.encoded {
            Encoded::Array(array) => Ok(array.clone()),
            _ => Err(PyValueError::new_err("it is not a dense array")),
        }
    }
}

/// Opens a file with the settings of an encoder, and gives the encoder's name if one was chosen.
pub fn open(
    path: &std::path::Path,
    encoder: &str,
    given: &Labels,
    options: &Options,
) -> Result<(Input, Option<String>)> {
    let (name, params) = Params::parse(encoder)?;
    let params = given.iter().fold(params, |params, (key, value)| params.with(key, value));
    Ok((Input::open(path, options)?.with_params(params), (!name.is_empty()).then(|| name.into())))
}

/// The stored field, the report on it, and its largest error.
type Compressed<'py> = (Stored, Bound<'py, PyDict>, Option<f64>);

#[pymethods]
impl Data {
    /// The array in a buffer, which is not copied.
    #[staticmethod]
    fn of_buffer(
        buffer: PyBuffer<u8>,
        shape: Vec<u64>,
        dtype: &str,
        is_fortran_order: bool,
    ) -> PyResult<Self> {
        if !buffer.is_c_contiguous() {
            return Err(PyValueError::new_err("the buffer is not contiguous"));
        }
        let input = Input::from_bytes("the array", Lent(buffer));
        let array = Array::from_input(&input, 0, &shape, dtype.parse().or_raise()?).or_raise()?;
        Ok(Self {
            encoded: Encoded::Array(array.in_fortran_order(is_fortran_order)),
            doubts: Doubts::default(),
        })
    }

    /// The content of a file. Several are stacked.
    #[staticmethod]
    fn of_files(
        py: Python<'_>,
        paths: Vec<PathBuf>,
        encoder: String,
        given: Labels,
        settings: &Settings,
    ) -> PyResult<Self> {
        settings.run(py, move |options| {
            let mut doubts = Doubts::default();
            let mut read = |path: &PathBuf| {
                let (input, name) = open(path, &encoder, &given, &options)?;
                let encoded = io::read(&input, Kind::Field, name.as_deref());
                doubts.0.extend(input.doubts());
                encoded
            };
            let encoded = if let [only] = &paths[..] {
                read(only)?
            } else {
                let step = |step: usize| match read(&paths[step])? {
                    Encoded::Array(array) => Ok(array),
                    _ => {
                        Err(Error::invalid("only dense arrays can be stacked").within(paths[step].display()))
                    }
                };
                Encoded::Array(Array::stack(paths.len(), step, &options)?)
            };
            Ok(Self { encoded, doubts })
        })
    }

    #[staticmethod]
    fn of_stored(stored: &Stored) -> Self {
        Self { encoded: Encoded::Field((*stored.field).clone()), doubts: Doubts::default() }
    }

    /// The name, the shape and the number type of each array in a file.
    #[staticmethod]
    fn variables(
        py: Python<'_>,
        path: PathBuf,
        encoder: String,
        settings: &Settings,
    ) -> PyResult<Vec<(String, Vec<u64>, String)>> {
        settings.run(py, move |options| {
            let (input, name) = open(&path, &encoder, &Labels::new(), &options)?;
            let variables = io::variables(&input, name.as_deref())?;
            Ok(variables
                .into_iter()
                .map(|variable| (variable.name, variable.shape, variable.dtype))
                .collect())
        })
    }

    fn described(&self, axes: Vec<Axis>, labels: Labels) -> PyResult<Self> {
        let array = self.array()?.with_axes(axis::unwrapped(axes)).or_raise()?.with_labels(labels);
        Ok(Self { encoded: Encoded::Array(array), doubts: self.doubts.clone() })
    }

    /// A `fill` of NaN says that no other value marks missing data.
    fn compress<'py>(
        &self,
        py: Python<'py>,
        layout: Option<&str>,
        fill: Option<f64>,
        full_precision: bool,
        settings: &Settings,
    ) -> PyResult<Compressed<'py>> {
        let encoded = self.encoded.clone();
        let is_best = layout == Some("auto");
        let layout = layout.filter(|_| !is_best).map(axis::layout).transpose()?;
        let fill =
            fill.map_or(Fill::Unknown, |fill| if fill.is_nan() { Fill::None } else { Fill::Value(fill) });
        let (packed, report) = settings.reported(py, move |options| {
            let compression = Compression::new(options).with_fill(fill).with_full_precision(full_precision);
            match layout {
                Some(layout) => compression.with_layout(layout),
                None if is_best => compression.with_best_layout(),
                None => compression,
            }
            .run(encoded)
        })?;
        Ok((Stored::of_packed(&packed), report, packed.max_error()))
    }
}
