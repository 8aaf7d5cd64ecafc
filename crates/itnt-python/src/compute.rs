//! Expressions: their trains, their values and their statistics.

use std::sync::Arc;

use itnt::ops::{BlackBox, Statistics};
use itnt::prelude::*;
use itnt::tt::{self, Scalar, Scaled, ensure};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};

use crate::arrays::{bytes_of, numbers};
use crate::axis::{self, Axis};
use crate::errors::{OrRaise, report};
use crate::job::{Settings, call_back};
use crate::stored::Stored;

type Reported<'py, V> = (V, Bound<'py, PyDict>);
/// The axes, whether the values are complex, and the values.
type Dense<'py> = (Vec<Axis>, bool, Bound<'py, PyByteArray>);

/// The library's graph. The Python layer gives every axis a name, by which alone it is paired.
#[pyclass(frozen, from_py_object, module = "itnt._native")]
#[derive(Clone)]
pub struct Expr(tt::Expr);

fn evaluator(settings: &Settings) -> impl FnOnce(Options) -> Evaluator + use<> {
    let method = settings.method;
    let engine = settings.engine.clone();
    move |options| {
        let evaluator = Evaluator::new(options).with_method(method);
        engine.into_iter().fold(evaluator, |evaluator, engine| evaluator.with_primitives(Arc::new(engine)))
    }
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
    fields.set_item("quantiles", &found.quantiles)?;
    let histogram = found.histogram.clone().unwrap_or_default();
    fields.set_item("edges", histogram.edges)?;
    fields.set_item("counts", histogram.counts.into_iter().map(Scaled::value).collect::<Vec<_>>())?;
    fields.set_item("means", histogram.means)?;
    Ok(fields)
}

#[pymethods]
impl Expr {
    #[staticmethod]
    fn number(value: f64) -> Self {
        Self(value.into())
    }

    /// An axis of one of the fields, or a constant.
    #[staticmethod]
    fn name(name: &str) -> Self {
        Self(tt::Expr::coordinate(name))
    }

    #[staticmethod]
    fn axis(axis: Axis) -> Self {
        Self((&axis.0).into())
    }

    /// A field with these axes in place of its own.
    #[staticmethod]
    fn field(stored: &Stored, axes: Vec<Axis>) -> PyResult<Self> {
        let field = tt::with_field!(&*stored.field, field => field.with_axes(axis::unwrapped(axes)).map(AnyField::from));
        field.map(|field| Self(field.into())).or_raise()
    }

    #[staticmethod]
    fn call(function: &str, args: Vec<Self>) -> Self {
        Self(tt::Expr::call(function, args.into_iter().map(|arg| arg.0)))
    }

    /// `layout` applies to a formula of axes alone.
    fn compute<'py>(
        &self,
        py: Python<'py>,
        layout: &str,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Stored>> {
        let expr = self.0.clone();
        let inputs = Inputs::new().paired_by_name().with_layout(axis::layout(layout)?);
        let evaluator = evaluator(settings);
        let outcome = settings.run(py, move |options| evaluator(options).compute_with(&expr, &inputs))?;
        Ok((outcome.value.into(), report(py, &outcome.report)?))
    }

    fn dense<'py>(&self, py: Python<'py>, settings: &Settings) -> PyResult<Reported<'py, Dense<'py>>> {
        let expr = self.0.clone();
        let evaluator = evaluator(settings);
        let outcome = settings
            .run(py, move |options| evaluator(options).dense(&expr, &Inputs::new().paired_by_name()))?;
        let dense = &outcome.value;
        Ok((
            (axis::wrapped(&dense.axes), dense.is_complex, bytes_of(py, &dense.values)?),
            report(py, &outcome.report)?,
        ))
    }

    fn statistics<'py>(
        &self,
        py: Python<'py>,
        condition: Option<Self>,
        by: Option<Self>,
        quantiles: Vec<f64>,
        bins: Option<usize>,
        settings: &Settings,
    ) -> PyResult<Reported<'py, Bound<'py, PyDict>>> {
        let expr = self.0.clone();
        let query = Query::new().with_quantiles(quantiles).with_bins(bins);
        let query = condition.into_iter().fold(query, |query, condition| query.with_condition(condition.0));
        let query = by.into_iter().fold(query, |query, by| query.with_by(by.0));
        let evaluator = evaluator(settings);
        let inputs = Inputs::new().paired_by_name();
        let outcome =
            settings.run(py, move |options| evaluator(options).statistics_with(&expr, &inputs, &query))?;
        Ok((statistics(py, &outcome.value)?, report(py, &outcome.report)?))
    }
}

/// An expression as text.
#[pyfunction]
fn evaluate<'py>(
    py: Python<'py>,
    text: String,
    fields: Vec<(String, Stored)>,
    axes: Vec<Axis>,
    layout: &str,
    settings: &Settings,
) -> PyResult<Reported<'py, Stored>> {
    let inputs = axis::unwrapped(axes)
        .into_iter()
        .fold(Inputs::new().with_layout(axis::layout(layout)?), Inputs::axis);
    let inputs =
        fields.iter().fold(inputs, |inputs, (name, stored)| inputs.field(name, (*stored.field).clone()));
    let evaluator = evaluator(settings);
    let outcome = settings.run(py, move |options| evaluator(options).evaluate(&text, &inputs))?;
    Ok((outcome.value.into(), report(py, &outcome.report)?))
}

/// Calls a Python function that takes the bytes of some lists of doubles, and returns the bytes of one.
pub fn call_batch<T: Scalar>(function: &Py<PyAny>, args: &[&[f64]], out: &mut [T]) -> Result<()> {
    let bytes = call_back(|py| {
        let args = args.iter().map(|arg| bytes_of(py, &arg[..out.len()])).collect::<PyResult<Vec<_>>>()?;
        function.call1(py, (args,))?.extract::<Vec<u8>>(py)
    })?;
    ensure!(
        bytes.len() == size_of_val(out),
        "the function gave another number of values than it was asked for"
    );
    out.copy_from_slice(&numbers(&bytes));
    Ok(())
}

fn sample<T: Scalar>(
    builder: &BlackBox,
    grid: &Grid,
    function: &Py<PyAny>,
) -> Result<Outcome<(Stored, usize)>>
where
    AnyField: From<Field<T>>,
{
    let outcome = builder.run::<T>(grid, |coordinates, out| call_batch(function, coordinates, out))?;
    Ok(outcome.map(|sampled| (sampled.field.into(), sampled.evaluations)))
}

/// The field of a black box, and the number of evaluations.
#[pyfunction]
fn from_function<'py>(
    py: Python<'py>,
    function: Py<PyAny>,
    axes: Vec<Axis>,
    layout: &str,
    is_complex: bool,
    max_evaluations: Option<usize>,
    settings: &Settings,
) -> PyResult<Reported<'py, (Stored, usize)>> {
    let grid = Grid::from_axes(axis::unwrapped(axes), axis::layout(layout)?).or_raise()?;
    let outcome = settings.run(py, move |options| {
        let builder =
            max_evaluations.into_iter().fold(BlackBox::new(options), BlackBox::with_max_evaluations);
        if is_complex {
            sample::<C64>(&builder, &grid, &function)
        } else {
            sample::<f64>(&builder, &grid, &function)
        }
    })?;
    Ok((outcome.value, report(py, &outcome.report)?))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(evaluate, module)?)?;
    module.add_function(wrap_pyfunction!(from_function, module)?)
}
