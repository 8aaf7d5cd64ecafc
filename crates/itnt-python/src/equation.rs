//! Differential equations.

use itnt::solve::Equation;
use pyo3::prelude::*;
use pyo3::types::PyComplex;

use crate::axis::{self, Axis};
use crate::job::{Reported, Settings};
use crate::lazy::Lazy;
use crate::stored::Stored;

/// What is said of an equation besides its text.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Statement {
    axes: Vec<Axis>,
    fields: Vec<(String, Lazy)>,
    boundaries: Vec<String>,
    unknown: String,
    initial: Option<String>,
    until: Option<f64>,
    snapshots: Option<usize>,
    eigenvalue: Option<String>,
    layout: String,
}

/// The solution, with the further figures of an equation in its report.
#[pyfunction]
pub fn equation<'py>(
    py: Python<'py>,
    text: &str,
    statement: Statement,
    settings: &Settings,
) -> PyResult<Reported<'py, Stored>> {
    let mut equation =
        Equation::new(text).unknown(&statement.unknown).with_layout(axis::layout(&statement.layout)?);
    equation = axis::unwrapped(statement.axes).into_iter().fold(equation, Equation::axis);
    equation = statement.boundaries.iter().fold(equation, |equation, setting| equation.boundary(setting));
    equation = statement.initial.iter().fold(equation, |equation, state| equation.initial(state));
    equation = statement.eigenvalue.iter().fold(equation, |equation, name| equation.eigenvalue(name));
    equation = statement.until.into_iter().fold(equation, Equation::until);
    equation = statement.snapshots.into_iter().fold(equation, Equation::snapshots);
    let fields = statement.fields;
    let (solution, report) = settings.reported(py, move |options| {
        fields
            .iter()
            .try_fold(equation, |equation, (name, lazy)| equation.lazy(name, &lazy.0, &options))?
            .solve(&options)
    })?;
    report.set_item("residual", solution.residual)?;
    report.set_item("steps", solution.steps)?;
    report.set_item("time", solution.time)?;
    match solution.eigenvalue {
        Some(value) if value.im != 0.0 => {
            report.set_item("eigenvalue", PyComplex::from_doubles(py, value.re, value.im))?
        }
        value => report.set_item("eigenvalue", value.map(|value| value.re))?,
    }
    Ok((solution.field.into(), report))
}
