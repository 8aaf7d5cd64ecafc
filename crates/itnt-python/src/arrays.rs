//! Data to compress: an array that Python lends, or files.

use std::path::PathBuf;

use itnt::files::Files;
use itnt::io::{Array, Compression, Fill, Input, Opened};
use itnt::patches::{add_file, source_of};
use itnt::prelude::*;
use itnt::tt::{Boxes, Labels, Scalar, Span};
use pyo3::buffer::PyBuffer;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};

use crate::axis::{self, Axis};
use crate::errors::{Doubts, OrRaise};
use crate::job::Settings;
use crate::lazy::Lazy;
use crate::meta::Unpacking;
use crate::patches::{Request, Written};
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
pub struct Lent(PyBuffer<u8>);

impl Lent {
    pub fn new(buffer: PyBuffer<u8>) -> PyResult<Self> {
        if buffer.is_c_contiguous() {
            Ok(Self(buffer))
        } else {
            Err(PyValueError::new_err("the buffer is not contiguous"))
        }
    }
}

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
    opened: Opened,
    /// The files that it came from.
    files: Option<Files>,
    #[pyo3(get)]
    doubts: Doubts,
}

impl From<Opened> for Data {
    fn from(opened: Opened) -> Self {
        Self { opened, files: None, doubts: Doubts::default() }
    }
}

/// NaN says that no other value marks missing data.
pub fn fill_of(fill: Option<f64>) -> Fill {
    fill.map_or(Fill::Unknown, |fill| if fill.is_nan() { Fill::None } else { Fill::Value(fill) })
}

impl Data {
    pub fn array(&self) -> PyResult<Array> {
        match &self.opened {
            Opened::Array(array) => Ok(array.clone()),
            _ => Err(PyValueError::new_err("it is not a dense array")),
        }
    }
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
        let input = Input::from_bytes("the array", Lent::new(buffer)?);
        let array = Array::from_input(&input, 0, &shape, dtype.parse().or_raise()?).or_raise()?;
        Ok(Opened::Array(array.in_fortran_order(is_fortran_order)).into())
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
            let files = given
                .iter()
                .fold(Files::new(paths, &encoder, &options)?, |files, (key, value)| files.with(key, value));
            let (opened, doubts) = files.open()?;
            Ok(Self { opened, files: Some(files), doubts: Doubts(doubts) })
        })
    }

    #[staticmethod]
    fn of_stored(stored: &Stored) -> Self {
        Opened::Train((*stored.field).clone()).into()
    }

    /// All values of an array that reads patches. Many go to a temporary file.
    #[staticmethod]
    fn of_lazy(py: Python<'_>, lazy: Lazy, labels: Labels, settings: &Settings) -> PyResult<Self> {
        settings.run(py, move |options| {
            let computed = Evaluator::new(options.clone()).tiled_array(&lazy.0)?.with_labels(labels);
            Ok(Opened::Array(Array::from_tiles(&computed, &options)?).into())
        })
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
            let variables = Files::new(vec![path], &encoder, &options)?.variables()?;
            Ok(variables
                .into_iter()
                .map(|variable| (variable.name, variable.shape, variable.dtype))
                .collect())
        })
    }

    fn unpacked(&self, py: Python<'_>, unpacking: &Unpacking, settings: &Settings) -> PyResult<Self> {
        let array = self.array()?;
        let unpacking = unpacking.own.clone();
        settings.run(py, move |options| Ok(Opened::Array(unpacking.apply(&array, &options)?).into()))
    }

    /// The values of a real array as doubles, in C order.
    fn values<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyByteArray>> {
        let array = self.array()?;
        let spans: Vec<Span> = array.shape().into_iter().map(|len| Span::new(0..len, 1)).collect();
        bytes_of(py, &py.detach(|| array.read_box::<f64>(&spans)).or_raise()?)
    }

    fn described(&self, axes: Vec<Axis>, labels: Labels) -> PyResult<Self> {
        let array = self.array()?.with_axes(axis::unwrapped(axes)).or_raise()?.with_labels(labels);
        Ok(Self { doubts: self.doubts.clone(), ..Opened::Array(array).into() })
    }

    fn patched<'py>(
        &self,
        py: Python<'py>,
        request: Request,
        fill: Option<f64>,
        settings: &Settings,
    ) -> PyResult<Written<'py>> {
        let opened = self.opened.clone();
        let files = self.files.clone();
        request.written(py, settings, move |draft, patching| match files {
            Some(files) => {
                add_file(draft, &files.with_options(patching.options()), opened, fill_of(fill), patching)
            }
            None => draft.add(&source_of(opened, fill_of(fill), patching.options())?, patching),
        })
    }

    fn compress<'py>(
        &self,
        py: Python<'py>,
        layout: Option<&str>,
        fill: Option<f64>,
        full_precision: bool,
        settings: &Settings,
    ) -> PyResult<Compressed<'py>> {
        let opened = self.opened.clone();
        let is_best = layout == Some("auto");
        let layout = layout.filter(|_| !is_best).map(axis::layout).transpose()?;
        let (packed, report) = settings.reported(py, move |options| {
            let encoded = itnt::saving::encoded(opened, &options)?;
            let compression =
                Compression::new(options).with_fill(fill_of(fill)).with_full_precision(full_precision);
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
