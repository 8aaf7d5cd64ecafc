//! Fields from text and from Python functions.

use itnt::ops::BlackBox;
use itnt::prelude::*;
use itnt::tt::{Scalar, ensure};
use pyo3::prelude::*;

use crate::arrays::{bytes_of, numbers};
use crate::axis::{self, Axis};
use crate::errors::OrRaise;
use crate::job::{Reported, Settings, call_back};
use crate::lazy::Lazy;
use crate::patches::{Request, Written};
use crate::stored::Stored;

fn inputs(fields: Vec<(String, Lazy)>, axes: Vec<Axis>) -> Inputs {
    let inputs = axis::unwrapped(axes).into_iter().fold(Inputs::new(), Inputs::axis);
    fields.into_iter().fold(inputs, |inputs, (name, lazy)| inputs.lazy(&name, lazy.0))
}

/// An expression as text.
#[pyfunction]
fn evaluate<'py>(
    py: Python<'py>,
    text: String,
    fields: Vec<(String, Lazy)>,
    axes: Vec<Axis>,
    layout: &str,
    settings: &Settings,
) -> PyResult<Reported<'py, Stored>> {
    let inputs = inputs(fields, axes).with_layout(axis::layout(layout)?);
    settings.evaluated(py, move |evaluator| Ok(evaluator.evaluate(&text, &inputs)?.map(Stored::from)))
}

/// The same as patches.
#[pyfunction]
fn evaluate_patches<'py>(
    py: Python<'py>,
    text: String,
    fields: Vec<(String, Lazy)>,
    axes: Vec<Axis>,
    request: Request,
    settings: &Settings,
) -> PyResult<Written<'py>> {
    let evaluator = settings.evaluator();
    request.written(py, settings, move |draft, patching| {
        let computed = evaluator(patching.options().clone()).tiled(&text, &inputs(fields, axes))?;
        itnt::patches::add_computed(draft, computed, None, patching)
    })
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
    settings.reported(py, move |options| {
        let builder =
            max_evaluations.into_iter().fold(BlackBox::new(options), BlackBox::with_max_evaluations);
        if is_complex {
            sample::<C64>(&builder, &grid, &function)
        } else {
            sample::<f64>(&builder, &grid, &function)
        }
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(evaluate, module)?)?;
    module.add_function(wrap_pyfunction!(evaluate_patches, module)?)?;
    module.add_function(wrap_pyfunction!(from_function, module)?)
}
