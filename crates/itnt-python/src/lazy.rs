//! Lazy arrays: building them, and their trains, values and numbers.

use std::collections::BTreeMap;
use std::path::PathBuf;

use itnt::ops::{self, Bounds, Dense, FigureErrors, Pick, Statistics};
use itnt::prelude::*;
use itnt::tt::{Labels, Scaled, ValueKind};
use pyo3::prelude::*;
use pyo3::types::{PyComplex, PyDict};

use crate::axis::{self, Axis};
use crate::errors::{Doubts, OrRaise};
use crate::job::{Reported, Settings};
use crate::patches::{Request, Tiles, Written};
use crate::stored::{Points, Stored, points};

#[pyclass(frozen, from_py_object, module = "itnt._native")]
#[derive(Clone)]
pub struct Lazy(pub ops::Lazy);

/// The axis of the view, unless the point is fixed; the first point; and the step.
type PickParts = (Option<usize>, u64, i64);
/// A number, and where it lies if it is an extremum.
type Number<'py> = (Bound<'py, PyComplex>, Option<Vec<u64>>);

#[derive(FromPyObject)]
enum Bins {
    Count(usize),
    Edges(Vec<f64>),
}

/// Values that NumPy takes over without a copy.
#[pyclass(frozen, module = "itnt._native")]
struct Values {
    dense: Dense,
    /// The start of the values. Rust never reads them again, so NumPy may write to them.
    address: usize,
}

impl From<Dense> for Values {
    fn from(mut dense: Dense) -> Self {
        Self { address: dense.values.as_mut_ptr().expose_provenance(), dense }
    }
}

#[pymethods]
impl Values {
    #[getter]
    fn __array_interface__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let parts = 1 + usize::from(self.dense.is_complex);
        let interface = PyDict::new(py);
        interface.set_item("version", 3)?;
        interface.set_item("shape", (self.dense.values.len() / parts,))?;
        interface.set_item("typestr", if self.dense.is_complex { "=c16" } else { "=f8" })?;
        interface.set_item("data", (self.address, false))?;
        Ok(interface)
    }
}

fn errors<'py>(py: Python<'py>, errors: &FigureErrors) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    let figures = [
        ("count", errors.count.value()),
        ("sum", errors.sum.value()),
        ("mean", errors.mean),
        ("std", errors.std),
        ("min", errors.min),
        ("max", errors.max),
    ];
    figures.into_iter().try_for_each(|(name, figure)| fields.set_item(name, figure))?;
    fields.set_item("quantiles", &errors.quantiles)?;
    fields.set_item("counts", errors.counts.iter().map(|count| count.value()).collect::<Vec<_>>())?;
    fields.set_item("means", &errors.means)?;
    Ok(fields)
}

fn statistics<'py>(py: Python<'py>, found: &Statistics) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    let figures = [
        ("count", found.count.value()),
        ("sum", found.sum.value()),
        ("mean", found.mean),
        ("std", found.std),
        ("min", found.min),
        ("max", found.max),
    ];
    figures.into_iter().try_for_each(|(name, figure)| fields.set_item(name, figure))?;
    fields.set_item("certified", found.certified)?;
    let named = |own: Bounds| {
        BTreeMap::from([
            ("count", own.count),
            ("sum", own.sum),
            ("mean", own.mean),
            ("min", own.min),
            ("max", own.max),
        ])
    };
    fields.set_item("bounds", found.bounds.map(named))?;
    fields.set_item("errors", errors(py, &found.errors)?)?;
    fields.set_item("total_errors", found.total_errors.as_ref().map(|own| errors(py, own)).transpose()?)?;
    fields.set_item("quantiles", &found.quantiles)?;
    let histogram = found.histogram.clone().unwrap_or_default();
    fields.set_item("edges", histogram.edges)?;
    fields.set_item("counts", histogram.counts.into_iter().map(Scaled::value).collect::<Vec<_>>())?;
    fields.set_item("means", histogram.means)?;
    Ok(fields)
}

#[pymethods]
impl Lazy {
    #[staticmethod]
    fn number(value: f64) -> PyResult<Self> {
        ops::Lazy::number(value).map(Self).or_raise()
    }

    #[staticmethod]
    fn coordinate(axis: Axis) -> Self {
        Self(ops::Lazy::coordinate(axis.0))
    }

    #[staticmethod]
    fn field(stored: &Stored) -> Self {
        Self(ops::Lazy::field((*stored.field).clone()))
    }

    #[staticmethod]
    fn data(tiles: &Tiles) -> Self {
        Self(ops::Lazy::data(tiles.data.clone()))
    }

    #[staticmethod]
    fn call(function: &str, operands: Vec<Self>) -> PyResult<Self> {
        let operands: Vec<ops::Lazy> = operands.into_iter().map(|operand| operand.0).collect();
        ops::Lazy::call(function, &operands).map(Self).or_raise()
    }

    fn view(&self, picks: Vec<PickParts>, shape: Vec<u64>) -> PyResult<Self> {
        let pick = |(axis, start, step): PickParts| {
            axis.map_or(Pick::Fixed(start), |axis| Pick::Along { axis, start, step })
        };
        self.0.view(&picks.into_iter().map(pick).collect::<Vec<_>>(), &shape).map(Self).or_raise()
    }

    fn with_axes(&self, axes: Vec<Axis>) -> PyResult<Self> {
        self.0.with_axes(axis::unwrapped(axes)).map(Self).or_raise()
    }

    fn with_kind(&self, kind: &str) -> PyResult<Self> {
        let kind = ValueKind::named(kind).ok_or_else(|| Error::invalid(format!("unknown kind '{kind}'")));
        Ok(Self(self.0.with_kind(kind.or_raise()?)))
    }

    fn filled(&self, value: &Self) -> PyResult<Self> {
        self.0.filled(&value.0).map(Self).or_raise()
    }

    fn along(&self, function: &str, axes: Vec<usize>, numbers: Vec<f64>) -> PyResult<Self> {
        self.0.along(function, &axes, &numbers).map(Self).or_raise()
    }

    #[getter]
    fn axes(&self) -> Vec<Axis> {
        axis::wrapped(self.0.axes())
    }

    fn exact_axes(&self) -> Vec<Axis> {
        axis::wrapped(&self.0.exact_axes())
    }

    #[getter]
    fn shape(&self) -> Vec<u64> {
        self.0.axes().iter().map(|axis| axis.points()).collect()
    }

    #[getter]
    fn kind(&self) -> &'static str {
        self.0.kind().name()
    }

    #[getter]
    fn may_be_missing(&self) -> bool {
        self.0.may_be_missing()
    }

    #[getter]
    fn is_stored(&self) -> bool {
        self.0.is_stored()
    }

    #[getter]
    fn reads_data(&self) -> bool {
        self.0.reads_data()
    }

    #[getter]
    fn doubts(&self) -> Doubts {
        Doubts(self.0.doubts().to_vec())
    }

    /// The train of a slice.
    fn stored(&self, py: Python<'_>, settings: &Settings) -> PyResult<Stored> {
        let lazy = self.0.clone();
        settings.run(py, move |_| lazy.stored().map(Stored::from))
    }

    /// `layout` applies to a formula of axes alone.
    fn compute<'py>(
        &self,
        py: Python<'py>,
        layout: &str,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Stored>> {
        let lazy = self.0.clone();
        let layout = axis::layout(layout)?;
        settings.evaluated(py, move |evaluator| Ok(evaluator.store(&lazy, layout)?.map(Stored::from)))
    }

    fn packed<'py>(
        &self,
        py: Python<'py>,
        labels: Labels,
        full_precision: bool,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Stored>> {
        let lazy = self.0.clone();
        settings.reported(py, move |options| {
            Ok(itnt::saving::pack(&lazy, labels, full_precision, &options)?
                .map(|packed| Stored::of_packed(&packed)))
        })
    }

    /// `whole` is what it is a slice of, whose number type it keeps.
    fn patched<'py>(
        &self,
        py: Python<'py>,
        request: Request,
        labels: Labels,
        whole: Option<&Tiles>,
        settings: &Settings,
    ) -> PyResult<Written<'py>> {
        let lazy = self.0.clone();
        let number = whole.and_then(|tiles| Some(tiles.patches.as_ref()?.number()));
        let evaluator = settings.evaluator();
        request.written(py, settings, move |draft, patching| {
            let computed = evaluator(patching.options().clone()).tiled_array(&lazy)?.with_labels(labels);
            itnt::patches::add_computed(draft, computed, number, patching)
        })
    }

    fn values<'py>(&self, py: Python<'py>, settings: &Settings) -> PyResult<Reported<'py, Values>> {
        let lazy = self.0.clone();
        settings.evaluated(py, move |evaluator| Ok(evaluator.values(&lazy)?.map(Values::from)))
    }

    fn export<'py>(
        &self,
        py: Python<'py>,
        path: PathBuf,
        labels: Labels,
        settings: &Settings,
    ) -> PyResult<Bound<'py, PyDict>> {
        let lazy = self.0.clone();
        let write =
            move |options| Ok(Outcome::new((), itnt::saving::export(&lazy, &labels, &path, &options)?));
        settings.reported(py, write).map(|((), report)| report)
    }

    fn answer<'py>(
        &self,
        py: Python<'py>,
        function: &str,
        numbers: Vec<f64>,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Number<'py>>> {
        let lazy = self.0.clone();
        let reduction = Reduction::named(function, &numbers).or_raise()?;
        let (found, report) = settings.evaluated(py, move |evaluator| evaluator.answer(&lazy, reduction))?;
        Ok(((PyComplex::from_doubles(py, found.value.value(), found.imaginary), found.index), report))
    }

    fn extrema<'py>(
        &self,
        py: Python<'py>,
        highest: bool,
        count: usize,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Points>> {
        let lazy = self.0.clone();
        settings.evaluated(py, move |evaluator| Ok(evaluator.extrema(&lazy, highest, count)?.map(points)))
    }

    #[expect(clippy::too_many_arguments, reason = "they are those of the method in Python")]
    fn statistics<'py>(
        &self,
        py: Python<'py>,
        condition: Option<Self>,
        by: Option<Self>,
        quantiles: Vec<f64>,
        bins: Option<Bins>,
        has_bounds: bool,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Bound<'py, PyDict>>> {
        let lazy = self.0.clone();
        let query = Query::new().with_quantiles(quantiles).with_bounds(has_bounds);
        let query = match bins {
            Some(Bins::Count(count)) => query.with_bins(count),
            Some(Bins::Edges(edges)) => query.with_edges(edges),
            None => query,
        };
        let (found, report) = settings.evaluated(py, move |evaluator| {
            evaluator.summary(
                &lazy,
                by.as_ref().map(|by| &by.0),
                condition.as_ref().map(|own| &own.0),
                &query,
            )
        })?;
        Ok((statistics(py, &found)?, report))
    }
}
