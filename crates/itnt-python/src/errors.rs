//! The library's errors and reports, as the Python layer takes them.

use itnt::tt::{Doubt, Error, Options, Remedy, Report};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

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

/// A doubt's message, followed by the arguments that may settle it.
fn warning(doubt: &Doubt) -> String {
    let arguments = match doubt {
        Doubt::LargerThanInput { .. } => "tol=1e-3, layout='auto', for example".into(),
        Doubt::SmallerLayout { .. } => "layout='auto'".into(),
        Doubt::PossibleMarker { value } => format!("fill={value:?} or fill='none'"),
        Doubt::OffsetEatsTolerance { .. } => "max_error, in the units of the values".into(),
        Doubt::SlowTrain => "max_error, or chunks='auto', or a store that ends in .zarr".into(),
        Doubt::OutOfEvaluations => "a larger max_evaluations".into(),
        Doubt::NotableError { .. } => return format!("{doubt}; pass tol to choose it"),
        Doubt::ToleranceMissed { is_capped: true, .. } => return format!("{doubt}; raise max_rank"),
        _ => return doubt.to_string(),
    };
    format!("{doubt} (pass {arguments})")
}

/// Doubts that become a tuple of the Python class `Doubt`.
#[derive(Clone, Default)]
pub struct Doubts(pub Vec<Doubt>);

impl<'py> IntoPyObject<'py> for Doubts {
    type Target = PyTuple;
    type Output = Bound<'py, PyTuple>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        let typed = |doubt: &Doubt| {
            let parts = (doubt.name(), warning(doubt), itnt::doubts::details(doubt).to_string());
            py.import("itnt._errors")?.call_method1("doubt", parts)
        };
        PyTuple::new(py, self.0.iter().map(typed).collect::<PyResult<Vec<_>>>()?)
    }
}

/// The keyword arguments of the Python class `Report`. Python prints no error, so a poor one becomes a doubt.
pub fn report<'py>(py: Python<'py>, mut report: Report, options: &Options) -> PyResult<Bound<'py, PyDict>> {
    report.flag_notable_error(options);
    report.explain_shortfall(options);
    let fields = PyDict::new(py);
    fields.set_item("error", report.error)?;
    fields.set_item("error_kind", report.error_kind().to_string())?;
    fields.set_item("converged", report.converged)?;
    fields.set_item("method", &report.method)?;
    fields.set_item("route", report.route.map(|route| route.to_string()))?;
    fields.set_item("stride", report.stride)?;
    fields.set_item("warnings", report.doubts.iter().map(warning).collect::<Vec<_>>())?;
    fields.set_item("doubts", Doubts(report.doubts))?;
    Ok(fields)
}
