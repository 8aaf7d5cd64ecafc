//! Plugins, their laws, and Python functions as operators.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use itnt::ops::{Transform, transforms};
use itnt::plugin::Plugin;
use itnt::plugin::laws::{Findings, Laws, Verdict};
use itnt::tt::{Registry, Result};
use pyo3::prelude::*;

use crate::compute::call_batch;
use crate::errors::OrRaise;
use crate::job::Settings;

const SOURCE: &str = "Python";

/// A vectorised Python function.
struct Function {
    name: String,
    summary: String,
    arity: RangeInclusive<usize>,
    examples: Vec<(Vec<f64>, f64)>,
    batch: Py<PyAny>,
}

impl Transform for Function {
    fn name(&self) -> &str {
        &self.name
    }

    fn summary(&self) -> &str {
        &self.summary
    }

    fn arity(&self) -> RangeInclusive<usize> {
        self.arity.clone()
    }

    fn value(&self, args: &[f64]) -> f64 {
        let mut out = [f64::NAN];
        self.values(&args.chunks(1).collect::<Vec<_>>(), &mut out).map_or(f64::NAN, |()| out[0])
    }

    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        call_batch(&self.batch, args, out)
    }

    fn examples(&self) -> Vec<(Vec<f64>, f64)> {
        self.examples.clone()
    }
}

/// The name by which text calls a Python function. It leads to the latest function of that name, as a notebook's cell
/// may run again.
struct Alias {
    name: String,
    latest: Mutex<Arc<Function>>,
}

impl Alias {
    fn latest(&self) -> Arc<Function> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

impl Transform for Alias {
    fn name(&self) -> &str {
        &self.name
    }

    fn summary(&self) -> &str {
        "a Python function"
    }

    fn arity(&self) -> RangeInclusive<usize> {
        self.latest().arity()
    }

    fn value(&self, args: &[f64]) -> f64 {
        self.latest().value(args)
    }

    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        self.latest().values(args, out)
    }
}

/// Returns a name that will always mean this function, and whether text can call it by its own.
#[pyfunction]
fn add_function(
    name: &str,
    summary: String,
    arity: (usize, usize),
    examples: Vec<(Vec<f64>, f64)>,
    batch: Py<PyAny>,
    may_take_name: bool,
) -> PyResult<(String, bool)> {
    static COUNT: AtomicUsize = AtomicUsize::new(1);
    static ALIASES: Mutex<Vec<Arc<Alias>>> = Mutex::new(Vec::new());
    // No text can spell this name, so lists of the known functions leave it out.
    let unique = format!("<{name} {}>", COUNT.fetch_add(1, Ordering::Relaxed));
    let function =
        Arc::new(Function { name: unique.clone(), summary, arity: arity.0..=arity.1, examples, batch });
    transforms().insert(&unique, SOURCE, function.clone()).or_raise()?;
    let mut aliases = ALIASES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(alias) = aliases.iter().find(|alias| alias.name == name) {
        if may_take_name {
            *alias.latest.lock().unwrap_or_else(PoisonError::into_inner) = function;
        }
        return Ok((unique, may_take_name));
    }
    // A built-in keeps its name, even one that would yield to a plugin: NumPy's ufuncs are mapped to those names.
    let is_free = transforms().get(name).is_err() && !ALONG_AXES.contains(&name);
    if is_free {
        let alias = Arc::new(Alias { name: name.into(), latest: Mutex::new(function) });
        transforms().insert(name, SOURCE, alias.clone()).or_raise()?;
        aliases.push(alias);
    }
    Ok((unique, is_free))
}

/// The calls that a function of the same name would hide.
const ALONG_AXES: [&str; 9] = ["sum", "mean", "integral", "diff", "cumsum", "shift", "smooth", "fft", "ifft"];

/// The kind, the name, the summary and the source of an operator.
type Entry = (&'static str, String, String, String);

fn entries<O: ?Sized>(kind: &'static str, registry: &Registry<O>, summary: fn(&O) -> &str) -> Vec<Entry> {
    let listed = registry.list().into_iter().filter(|entry| entry.name.starts_with(char::is_alphabetic));
    listed.map(|entry| (kind, entry.name.clone(), summary(&entry.operator).into(), entry.source)).collect()
}

#[pyfunction]
fn operators() -> Vec<Entry> {
    [
        entries("function", transforms(), |operator| operator.summary()),
        entries("multiplier", itnt::tt::multipliers(), |operator| operator.summary()),
        entries("encoder", itnt::io::encoders(), |operator| operator.summary()),
        entries("strategy", itnt::opt::strategies(), |operator| operator.summary()),
    ]
    .concat()
}

/// Returns the library's full path, which is the source of its operators.
#[pyfunction]
fn load_plugin(path: PathBuf) -> PyResult<String> {
    itnt::plugin::load(path).map(|plugin| plugin.path.display().to_string()).or_raise()
}

/// Returns a message for each library that failed.
#[pyfunction]
fn load_search_path() -> Vec<String> {
    itnt::plugin::load_search_path()
        .into_iter()
        .filter_map(Result::err)
        .map(|error| error.to_string())
        .collect()
}

/// The kind and the name of an operator, and each law with its status and the reason for that.
type Checked = (&'static str, String, Vec<(&'static str, &'static str, String)>);

fn checked(findings: Findings) -> Checked {
    let laws = findings.laws.into_iter().map(|finding| match finding.verdict {
        Verdict::Skipped(reason) => (finding.law, "skipped", reason),
        Verdict::Broken(reason) => (finding.law, "failed", reason),
        _ => (finding.law, "passed", String::new()),
    });
    (findings.kind, findings.name, laws.collect())
}

#[pyfunction]
fn check_plugin(py: Python<'_>, path: PathBuf, settings: &Settings) -> PyResult<Vec<Checked>> {
    settings.run(py, move |options| {
        let findings = Laws::new().with_seed(options.seed()).plugin(&Plugin::open(path)?, None);
        Ok(findings.into_iter().map(checked).collect())
    })
}

#[pyfunction]
fn check_function(py: Python<'_>, name: String, settings: &Settings) -> PyResult<Checked> {
    settings.run(py, move |options| {
        Ok(checked(Laws::new().with_seed(options.seed()).transform(&*transforms().get(&name)?)))
    })
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(add_function, module)?)?;
    module.add_function(wrap_pyfunction!(operators, module)?)?;
    module.add_function(wrap_pyfunction!(load_plugin, module)?)?;
    module.add_function(wrap_pyfunction!(load_search_path, module)?)?;
    module.add_function(wrap_pyfunction!(check_plugin, module)?)?;
    module.add_function(wrap_pyfunction!(check_function, module)?)
}
