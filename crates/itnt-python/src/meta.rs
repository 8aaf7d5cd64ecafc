//! Coordinates, and the conventions by which stored numbers become values.

use itnt::io;
use itnt::tt::Labels;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::axis::{self, Axis};
use crate::errors::OrRaise;

#[pyclass(frozen, from_py_object, module = "itnt._native")]
#[derive(Clone)]
pub struct Coordinate(io::Coordinate);

/// The name and the length of each axis.
type Dimensions = Vec<(String, u64)>;

fn borrowed(dimensions: &Dimensions) -> Vec<(&str, u64)> {
    dimensions.iter().map(|(name, len)| (name.as_str(), *len)).collect()
}

#[pymethods]
impl Coordinate {
    #[staticmethod]
    fn of_numbers(
        name: &str,
        dimensions: Dimensions,
        dtype: &str,
        bytes: &[u8],
        labels: Labels,
    ) -> PyResult<Self> {
        let own = io::Coordinate::of_numbers(name, &borrowed(&dimensions), dtype.parse().or_raise()?, bytes);
        Ok(Self(own.or_raise()?.with_labels(labels)))
    }

    #[staticmethod]
    fn of_texts(name: &str, dimensions: Dimensions, texts: Vec<String>, labels: Labels) -> PyResult<Self> {
        Ok(Self(
            io::Coordinate::of_texts(name, &borrowed(&dimensions), texts).or_raise()?.with_labels(labels),
        ))
    }

    #[staticmethod]
    fn of_axis(axis: Axis, name: &str) -> PyResult<Self> {
        io::Coordinate::of_axis(&axis.0, name).map(Self).or_raise()
    }

    fn to_axis(&self) -> PyResult<Axis> {
        self.0.to_axis().map(Axis).or_raise()
    }

    fn unpacked(&self, has_default_fill: bool) -> Self {
        Self(self.0.clone().unpacked(has_default_fill))
    }

    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    #[getter]
    fn dimensions(&self) -> &[String] {
        self.0.dimensions()
    }

    #[getter]
    fn shape(&self) -> Vec<u64> {
        self.0.shape().to_vec()
    }

    #[getter]
    fn labels(&self) -> Labels {
        self.0.labels().clone()
    }

    #[getter]
    fn texts(&self) -> Option<Vec<String>> {
        self.0.texts().map(<[String]>::to_vec)
    }

    /// The type of its numbers, and their little-endian bytes.
    fn numbers<'py>(&self, py: Python<'py>) -> (String, Bound<'py, PyByteArray>) {
        let dtype = self.0.dtype().unwrap_or(io::Dtype::F64);
        (dtype.numpy_name(), PyByteArray::new(py, &self.0.bytes(0..self.0.points())))
    }
}

#[pyclass(frozen, module = "itnt._native")]
pub struct Auxiliary(io::Auxiliary);

#[pymethods]
impl Auxiliary {
    #[new]
    fn new(coordinates: Vec<Coordinate>, axes: Vec<Axis>) -> Self {
        Self(io::Auxiliary::new(coordinates.into_iter().map(|own| own.0).collect(), &axis::unwrapped(axes)))
    }

    #[staticmethod]
    fn of_labels(labels: Labels) -> PyResult<Self> {
        io::Auxiliary::of_labels(&labels).map(Self).or_raise()
    }

    fn __bool__(&self) -> bool {
        !self.0.is_empty()
    }

    fn within(&self, axes: Vec<Axis>) -> Self {
        Self(self.0.within(&axis::unwrapped(axes)))
    }

    fn on(&self, axes: Vec<Axis>) -> Vec<Coordinate> {
        self.0.on(&axis::unwrapped(axes)).into_iter().map(Coordinate).collect()
    }

    fn in_order_of(&self, axes: Vec<Axis>) -> Self {
        Self(self.0.in_order_of(&axis::unwrapped(axes)))
    }

    fn pinned(&self, axis: Axis, index: u64, keeps_point: bool) -> PyResult<Self> {
        self.0.pinned(&axis.0, index, keeps_point).map(Self).or_raise()
    }

    fn merged(&self, other: &Self) -> Self {
        Self(self.0.merged(&other.0))
    }

    /// Some labels with what lies on these axes.
    fn labelled(&self, labels: Labels, axes: Vec<Axis>) -> PyResult<Labels> {
        self.0.cut_to(&axis::unwrapped(axes)).labelled(labels).or_raise()
    }
}

/// The attributes, the stored type, whether the default fill counts, and whether the values are scaled already.
type Arguments = (Labels, String, bool, bool);

#[pyclass(frozen, module = "itnt._native")]
pub struct Unpacking {
    pub own: io::Unpacking,
    arguments: Arguments,
}

#[pymethods]
impl Unpacking {
    #[new]
    fn new(labels: Labels, dtype: String, has_default_fill: bool, is_scaled: bool) -> PyResult<Self> {
        let own = io::Unpacking::new(&labels, dtype.parse().or_raise()?).with_default_fill(has_default_fill);
        let own = if is_scaled { own.after_scaling() } else { own };
        Ok(Self { own, arguments: (labels, dtype, has_default_fill, is_scaled) })
    }

    fn __getnewargs__(&self) -> Arguments {
        self.arguments.clone()
    }

    #[getter]
    fn is_plain(&self) -> bool {
        self.own.is_plain()
    }

    fn labels(&self, stored: Labels) -> Labels {
        self.own.labels(&stored)
    }

    fn dtype(&self, given: &str, has_missing: bool) -> PyResult<String> {
        Ok(self.own.dtype(given.parse().or_raise()?, has_missing).numpy_name())
    }
}

#[pyfunction]
fn without_bookkeeping(labels: Labels) -> Labels {
    io::without_bookkeeping(&labels)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Coordinate>()?;
    module.add_class::<Auxiliary>()?;
    module.add_class::<Unpacking>()?;
    module.add_function(wrap_pyfunction!(without_bookkeeping, module)?)
}
