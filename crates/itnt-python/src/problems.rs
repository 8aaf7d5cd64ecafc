//! Problems of binary variables: searches and thermal sums.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use itnt::checkpoint;
use itnt::prelude::*;
use itnt::tt::{self, Factor, Number};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat};

use crate::errors::{Doubts, OrRaise, exception};
use crate::job::Settings;
use crate::stored::Stored;

/// A weight, or none for a hard constraint. Each factor is a variable with 0 for true, 1 for false and 2 for its spin.
type Term<'py> = (Option<Bound<'py, PyAny>>, Vec<(usize, usize)>);

const FACTORS: [fn(usize) -> Factor; 3] = [Factor::True, Factor::False, Factor::Spin];

/// An integer stays exact.
fn number(value: &Bound<'_, PyAny>) -> PyResult<Number> {
    if value.is_instance_of::<PyFloat>() {
        value.extract().map(Number::Real)
    } else {
        value.extract().map(Number::Integer)
    }
}

fn to_python(py: Python<'_>, number: Number) -> PyResult<Bound<'_, PyAny>> {
    Ok(match number {
        Number::Integer(whole) => whole.into_pyobject(py)?.into_any(),
        real => PyFloat::new(py, real.to_f64()).into_any(),
    })
}

/// How to search.
#[derive(FromPyObject)]
struct Search<'py> {
    strategy: String,
    time_limit: Option<f64>,
    maximize: bool,
    polish: bool,
    top: usize,
    stop_at: Option<Bound<'py, PyAny>>,
    certify: bool,
    target: Option<f64>,
    checkpoint: Option<PathBuf>,
}

#[pyclass(frozen, module = "itnt._native")]
pub struct Problem(Arc<tt::Problem>);

#[pymethods]
impl Problem {
    #[new]
    fn new(variables: usize, maximize: bool, terms: Vec<Term<'_>>) -> PyResult<Self> {
        let mut problem = tt::Problem::new(variables).or_raise()?;
        problem.set_maximize(maximize);
        for (weight, factors) in terms {
            let factors: Vec<Factor> =
                factors.iter().map(|&(variable, kind)| FACTORS[kind % FACTORS.len()](variable)).collect();
            match weight {
                Some(weight) => problem.add_term(number(&weight)?, &factors),
                None => problem.forbid(&factors),
            }
            .or_raise()?;
        }
        Ok(Self(Arc::new(problem)))
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<(usize, bool, Vec<Term<'py>>)> {
        let factor = |&(variable, values): &(usize, [i8; 2])| {
            (variable, if values[0] < 0 { 2 } else { values[0] as usize })
        };
        let term = |term: &tt::Term| {
            let weight = term.weight().map(|weight| to_python(py, weight)).transpose()?;
            Ok((weight, term.factors().iter().map(factor).collect()))
        };
        Ok((self.0.variables(), self.0.maximize(), self.0.terms().iter().map(term).collect::<PyResult<_>>()?))
    }

    /// The problem in a file, and the warnings of its reader.
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, encoder: String, settings: &Settings) -> PyResult<(Self, Doubts)> {
        settings.run(py, move |options| {
            let (problem, doubts) = itnt::files::Files::new(vec![path], &encoder, &options)?.problem()?;
            Ok((Self(Arc::new(problem)), Doubts(doubts)))
        })
    }

    #[getter]
    fn variables(&self) -> usize {
        self.0.variables()
    }

    /// The objective, and the number of hard constraints that are broken.
    fn evaluate<'py>(&self, py: Python<'py>, assignment: Vec<bool>) -> PyResult<(Bound<'py, PyAny>, usize)> {
        let evaluation = self.0.evaluate(&assignment).or_raise()?;
        Ok((to_python(py, evaluation.objective)?, evaluation.broken))
    }

    fn landscape(&self, py: Python<'_>, settings: &Settings) -> PyResult<Stored> {
        let problem = self.0.clone();
        settings.run(py, move |options| Ok(Field::bare(problem.landscape(&options)?)?.with_error(0.0).into()))
    }

    /// The JSON of the solution, and the warnings of the search.
    fn solve(&self, py: Python<'_>, search: Search<'_>, settings: &Settings) -> PyResult<(String, Doubts)> {
        let problem = self.0.clone();
        let engine = settings.engine.clone().unwrap_or_default();
        let stop_at = search.stop_at.as_ref().map(number).transpose()?;
        let time_limit = search.time_limit.map(Duration::try_from_secs_f64).transpose();
        let time_limit = time_limit
            .map_err(|_| exception(Error::invalid("the time limit must be a number of seconds from 0 on")))?;
        let Search { strategy, maximize, polish, top, certify, target, checkpoint, .. } = search;
        settings.run(py, move |options| {
            let mut solver = Solver::new(options)
                .with_primitive(Arc::new(engine))
                .with_strategy(&strategy)
                .with_maximize(maximize)
                .with_polish(polish)
                .with_top(top)
                .with_time_limit(time_limit)
                .with_stop_at(stop_at)
                .with_certify(certify)
                .with_target(target);
            if let Some(path) = checkpoint {
                let earlier = path.exists().then(|| checkpoint::load(&path)).transpose()?;
                solver =
                    solver.resuming(earlier).with_checkpoint(move |state| checkpoint::save(state, &path));
            }
            let solution = solver.solve(&problem)?;
            Ok((checkpoint::to_json(&solution)?, Doubts(solution.doubts)))
        })
    }

    fn thermal<'py>(&self, py: Python<'py>, beta: f64, settings: &Settings) -> PyResult<Bound<'py, PyDict>> {
        let problem = self.0.clone();
        let engine = settings.engine.clone().unwrap_or_default();
        let route = if settings.method == Method::Iterative {
            itnt::opt::thermal_by_train
        } else {
            itnt::opt::thermal
        };
        let sums = settings.run(py, move |options| route(&problem, beta, &engine, &options))?;
        let fields = PyDict::new(py);
        fields.set_item("log_partition", sums.log_partition)?;
        fields.set_item("mean_energy", sums.mean_energy)?;
        fields.set_item("marginals", sums.marginals)?;
        fields.set_item("error", sums.error)?;
        fields.set_item("error_kind", sums.error_kind.to_string())?;
        fields.set_item("converged", sums.converged)?;
        fields.set_item("method", sums.method)?;
        fields.set_item("doubts", Doubts(sums.doubts))?;
        Ok(fields)
    }
}

/// The JSON of two runs as that of one.
#[pyfunction]
fn merge(first: &str, second: &str) -> PyResult<String> {
    let mut merged = checkpoint::from_json(first).or_raise()?;
    merged.merge(&checkpoint::from_json(second).or_raise()?).or_raise()?;
    checkpoint::to_json(&merged).or_raise()
}

/// The JSON of a run in a file.
#[pyfunction]
fn read_run(path: PathBuf) -> PyResult<String> {
    checkpoint::load(path).and_then(|run| checkpoint::to_json(&run)).or_raise()
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(read_run, module)?)?;
    module.add_function(wrap_pyfunction!(merge, module)?)
}
