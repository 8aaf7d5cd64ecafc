//! The error budget of compressing a chunked array, with the files that it has seen.

use itnt::io::{Attempt, ChunkBudget};
use itnt::prelude::*;
use itnt::tt::{Digest, Doubt};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::{OrRaise, report};
use crate::job::Settings;
use crate::stored::Stored;

struct File {
    stored: Stored,
    max_error: f64,
}

#[pyclass(module = "itnt._native")]
pub struct Budget {
    budget: ChunkBudget,
    options: Options,
    files: Vec<File>,
}

#[pymethods]
impl Budget {
    #[new]
    fn new(settings: &Settings) -> Self {
        let options = settings.options.clone();
        Self { budget: ChunkBudget::new(options.clone()), options, files: Vec::new() }
    }

    fn tree_error(&self, norm: f64) -> f64 {
        self.budget.tree_error(norm)
    }

    #[getter]
    fn tree_rank(&self) -> Option<usize> {
        self.budget.tree_rank()
    }

    #[getter]
    fn aim(&self) -> Option<f64> {
        self.budget.aim()
    }

    fn wants_another(&mut self, stored: Stored, error: f64, max_error: f64) -> bool {
        let attempt = Attempt::new(&stored.field, stored.nbytes(), error);
        self.files.push(File { stored, max_error });
        self.budget.wants_another(attempt)
    }

    /// The best file, the report on it, and its largest error. The figures are those of the values that are present.
    fn settle<'py>(
        &self,
        py: Python<'py>,
        largest: Option<f64>,
        count: u64,
        mean: f64,
        norm: f64,
    ) -> PyResult<(Stored, Bound<'py, PyDict>, f64)> {
        let chosen = self.budget.best().zip(self.budget.report(largest));
        let (best, mut own) = chosen.ok_or_else(|| Error::invalid("no file was stored")).or_raise()?;
        let file = &self.files[best];
        let mut values = Digest::repeated(mean, count);
        values.spread = (norm - values.norm()).max(0.0).sqrt() * (norm + values.norm()).sqrt();
        let offset = Doubt::of_offset(&values, own.error * norm).filter(|_| self.options.tol().is_some());
        offset.into_iter().for_each(|doubt| own.doubt(doubt));
        Ok((
            file.stored.with_errors(own.error, file.max_error).or_raise()?,
            report(py, own, &self.options)?,
            file.max_error,
        ))
    }
}
