//! The library's errors and reports, as the Python layer takes them.

use itnt::tt::{Doubt, Error, Remedy, Report};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// A remedy as the argument that a Python caller would give.
fn argument(remedy: &Remedy) -> Option<String> {
    Some(match remedy {
        Remedy::Setting { key, value, .. } | Remedy::Fit { key, value } => format!("{key}='{value}'"),
        Remedy::Fill(value) if value == "none" => "fill='none'".into(),
        Remedy::Fill(value) => format!("fill={value}"),
        Remedy::ChooseEncoder => "encoder='NAME'".into(),
        Remedy::Bind(name) => format!("{name}=FIELD"),
        _ => return None,
    })
}

pub fn exception(error: Error) -> PyErr {
    let arguments: Vec<String> = error.remedies().iter().filter_map(argument).collect();
    let advice =
        if arguments.is_empty() { String::new() } else { format!(" (pass {})", arguments.join(" or ")) };
    Python::attach(|py| {
        let details = (format!("{:?}", error.kind()), format!("{error}{advice}"));
        let made = py.import("itnt._errors").and_then(|errors| errors.call_method1("exception", details));
        made.map_or_else(|failure| failure, PyErr::from_value)
    })
}

/// Turns the library's result into Python's.
pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for Result<T, Error> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(exception)
    }
}

fn advice(doubt: &Doubt) -> Option<String> {
    match doubt {
        Doubt::LargerThanInput { .. } => Some("tol=1e-3, layout='auto', for example".into()),
        Doubt::SmallerLayout { .. } => Some("layout='auto'".into()),
        Doubt::PossibleMarker { value } => Some(format!("fill={value} or fill='none'")),
        Doubt::OutOfEvaluations => Some("a larger max_evaluations".into()),
        _ => None,
    }
}

/// The keyword arguments of the Python class `Report`.
pub fn report<'py>(py: Python<'py>, report: &Report) -> PyResult<Bound<'py, PyDict>> {
    let advised = |warning: &String| {
        let advice = report.doubts.iter().find(|doubt| doubt.to_string() == *warning).and_then(advice);
        advice.map_or(warning.clone(), |advice| format!("{warning} (pass {advice})"))
    };
    let fields = PyDict::new(py);
    fields.set_item("error", report.error)?;
    fields.set_item("error_kind", report.error_kind().to_string())?;
    fields.set_item("converged", report.converged)?;
    fields.set_item("method", &report.method)?;
    fields.set_item("warnings", report.warnings.iter().map(advised).collect::<Vec<_>>())?;
    Ok(fields)
}
