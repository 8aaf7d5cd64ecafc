//! One axis of a grid.

use itnt::prelude::{Error, Layout};
use itnt::tt::{self, Labels};
use pyo3::prelude::*;

use crate::errors::{OrRaise, exception};

pub fn layout(name: &str) -> PyResult<Layout> {
    match name {
        "interleaved" => Ok(Layout::Interleaved),
        "sequential" => Ok(Layout::Sequential),
        "whole" => Ok(Layout::Whole),
        _ => Err(exception(Error::invalid(format!(
            "unknown layout '{name}'; known: interleaved, sequential, whole"
        )))),
    }
}

#[pyclass(frozen, eq, from_py_object, module = "itnt._native")]
#[derive(Clone, PartialEq)]
pub struct Axis(pub tt::Axis);

pub fn unwrapped(axes: Vec<Axis>) -> Vec<tt::Axis> {
    axes.into_iter().map(|axis| axis.0).collect()
}

pub fn wrapped(axes: &[tt::Axis]) -> Vec<Axis> {
    axes.iter().cloned().map(Axis).collect()
}

type Arguments = (u64, Option<String>, Option<(f64, f64)>, Option<Vec<f64>>, Option<Labels>);

#[pymethods]
impl Axis {
    #[new]
    #[pyo3(signature = (points, name=None, spacing=None, listed=None, labels=None))]
    fn new(
        points: u64,
        name: Option<&str>,
        spacing: Option<(f64, f64)>,
        listed: Option<Vec<f64>>,
        labels: Option<Labels>,
    ) -> PyResult<Self> {
        let bare = match (listed, spacing) {
            (Some(listed), _) => tt::Axis::in_any_order(&listed).or_raise()?,
            (None, Some((origin, step))) => tt::Axis::new(points).spaced(origin, step),
            (None, None) => tt::Axis::new(points),
        };
        Ok(Self(name.into_iter().fold(bare, tt::Axis::named).with_labels(labels.unwrap_or_default())))
    }

    #[staticmethod]
    fn interval(name: &str, low: f64, high: f64, bits: u32) -> PyResult<Self> {
        tt::Axis::interval(name, low, high, bits).map(Self).or_raise()
    }

    fn __getnewargs__(&self) -> Arguments {
        (self.points(), self.name().map(Into::into), self.spacing(), self.listed(), Some(self.labels()))
    }

    #[getter]
    fn points(&self) -> u64 {
        self.0.points()
    }

    #[getter]
    fn name(&self) -> Option<&str> {
        self.0.name()
    }

    #[getter]
    fn spacing(&self) -> Option<(f64, f64)> {
        self.0.spacing()
    }

    #[getter]
    fn listed(&self) -> Option<Vec<f64>> {
        self.0.listed().map(<[f64]>::to_vec)
    }

    #[getter]
    fn labels(&self) -> Labels {
        self.0.labels().clone()
    }

    #[getter]
    fn has_coordinates(&self) -> bool {
        self.0.has_coordinates()
    }

    fn coordinate(&self, index: u64) -> f64 {
        self.0.coordinate(index as f64)
    }

    /// The axis of the points at these indices.
    fn at(&self, indices: Vec<u64>) -> PyResult<Self> {
        let coordinates: Vec<f64> = indices.into_iter().map(|index| self.coordinate(index)).collect();
        Self::new(0, self.name(), None, Some(coordinates), Some(self.labels()))
    }

    fn named(&self, name: &str) -> Self {
        Self(self.0.clone().named(name))
    }
}
