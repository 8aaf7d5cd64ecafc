//! A field that is held as a train.

use std::path::PathBuf;
use std::sync::Arc;

use itnt::io::{self, Input};
use itnt::prelude::*;
use itnt::tt::{Core, Labels, Missing, Scalar, Scaled, with_field};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};

use crate::arrays::{bytes_of, numbers};
use crate::axis::{self, Axis};
use crate::errors::{Doubts, OrRaise};
use crate::job::Settings;

#[pyclass(frozen, from_py_object, module = "itnt._native")]
#[derive(Clone)]
pub struct Stored {
    pub field: Arc<AnyField>,
    /// The `.tt` file that it came from, which is often far smaller than its cores.
    pub file: Option<Arc<[u8]>>,
}

impl<F: Into<AnyField>> From<F> for Stored {
    fn from(field: F) -> Self {
        Self { field: Arc::new(field.into()), file: None }
    }
}

/// The left rank, the size of the site, the right rank, and the entries as native doubles.
type CoreBytes<B> = (usize, usize, usize, B);
/// The index and the value of each point.
pub type Points = Vec<(Vec<u64>, f64)>;

pub fn points(found: itnt::ops::Extrema) -> Points {
    found.candidates.into_iter().map(|point| (point.index, point.value.value())).collect()
}

/// A `.tt` file starts so, and neither `.npz` cores nor those of ITensors do.
const TT: &[u8] = b"\x89ITNT";

fn cores_of<'py, T: Scalar>(
    py: Python<'py>,
    train: &Train<T>,
) -> PyResult<Vec<CoreBytes<Bound<'py, PyByteArray>>>> {
    // The exponent is spread over all cores, so that none overflows.
    let sites = train.sites() as i64;
    let core = |(site, core): (i64, &Core<T>)| {
        let power = train.exponent().div_euclid(sites) + i64::from(site < train.exponent().rem_euclid(sites));
        let entries: Vec<T> = core.data().iter().map(|&entry| Scaled::new(entry, power).value()).collect();
        Ok((core.left(), core.dim(), core.right(), bytes_of(py, &entries)?))
    };
    (0..).zip(train.cores()).map(core).collect()
}

fn train_of<T: Scalar>(cores: &[CoreBytes<Vec<u8>>]) -> Result<Train<T>> {
    let core = |(site, (left, dim, right, bytes)): (usize, &CoreBytes<Vec<u8>>)| {
        Core::new(*left, *dim, *right, numbers(bytes)).map_err(|error| error.within(format!("core {site}")))
    };
    Train::new(cores.iter().enumerate().map(core).collect::<Result<_>>()?)
}

impl Stored {
    pub fn of_packed(packed: &io::Packed) -> Self {
        Self { field: Arc::new(packed.field().clone()), file: Some(packed.bytes().into()) }
    }

    fn changed(
        &self,
        py: Python<'_>,
        change: impl FnOnce(&AnyField) -> Result<AnyField> + Send + 'static,
    ) -> PyResult<Self> {
        let field = self.field.clone();
        Settings::plain().run(py, move |_| change(&field).map(Self::from))
    }

    pub fn of_input(input: &Input) -> Result<Self> {
        let field = Arc::new(io::load_from(input)?);
        Ok(Self { field, file: input.head().starts_with(TT).then(|| input.bytes().into()) })
    }

    /// The same file with other recorded errors.
    pub fn with_errors(&self, error: f64, max_error: f64) -> Result<Self> {
        let file = io::with_recorded_error(self.file.as_deref().unwrap_or_default(), error)?;
        let file = io::with_recorded_max_error(&file, max_error)?;
        let field = with_field!(&*self.field, field => AnyField::from(field.clone().with_error(error)));
        Ok(Self { field: Arc::new(field), file: Some(file.into()) })
    }

    fn real(&self) -> PyResult<Field> {
        (*self.field).clone().into_real().or_raise()
    }
}

#[pymethods]
impl Stored {
    #[new]
    fn new(py: Python<'_>, file: &[u8]) -> PyResult<Self> {
        let input = Input::from_bytes("the field's bytes", file.to_vec());
        Settings::plain().run(py, move |_| Self::of_input(&input))
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyBytes>,)> {
        let field = self.field.clone();
        Ok((match &self.file {
            Some(file) => PyBytes::new(py, file),
            None => PyBytes::new(py, &Settings::plain().run(py, move |_| io::to_bytes(&field))?),
        },))
    }

    #[staticmethod]
    fn of_cores(cores: Vec<CoreBytes<Vec<u8>>>, is_complex: bool) -> PyResult<Self> {
        match is_complex {
            true => train_of::<C64>(&cores).and_then(Field::bare).map(Self::from),
            false => train_of::<f64>(&cores).and_then(Field::bare).map(Self::from),
        }
        .or_raise()
    }

    #[getter]
    fn axes(&self) -> Vec<Axis> {
        axis::wrapped(self.field.grid().axes())
    }

    #[getter]
    fn sites(&self) -> crate::linear::Sites {
        crate::linear::sites_of(self.field.grid())
    }

    /// The indices of some points, one after the other, as native 64-bit numbers.
    fn sample(&self, py: Python<'_>, count: usize, settings: &Settings) -> PyResult<Vec<u8>> {
        let field = self.field.clone();
        let indices =
            settings.run(py, move |options| with_field!(&*field, own => own.sample(count, &options)))?;
        Ok(indices.into_iter().flatten().flat_map(u64::to_ne_bytes).collect())
    }

    #[getter]
    fn ranks(&self) -> Vec<usize> {
        with_field!(&*self.field, field => field.train().ranks())
    }

    #[getter]
    fn error(&self) -> Option<f64> {
        with_field!(&*self.field, field => field.error())
    }

    #[getter]
    fn max_error(&self) -> Option<f64> {
        io::recorded_max_error(self.file.as_ref()?)
    }

    #[getter]
    fn labels(&self) -> Labels {
        with_field!(&*self.field, field => field.labels().clone())
    }

    #[getter]
    fn is_complex(&self) -> bool {
        matches!(*self.field, AnyField::Complex(_))
    }

    /// What its bare cores lose.
    #[getter]
    fn losses(&self) -> Doubts {
        Doubts(io::losses(self.field.grid()))
    }

    #[getter]
    fn missing(&self) -> u64 {
        self.field.grid().missing().map_or(0, Missing::count)
    }

    #[getter]
    pub fn nbytes(&self) -> usize {
        let entry = size_of::<f64>() * (1 + usize::from(self.is_complex()));
        self.file.as_ref().map_or_else(
            || entry * with_field!(&*self.field, field => field.train().stored()),
            |file| file.len(),
        )
    }

    fn cores<'py>(&self, py: Python<'py>) -> PyResult<Vec<CoreBytes<Bound<'py, PyByteArray>>>> {
        with_field!(&*self.field, field => cores_of(py, field.train()))
    }

    /// Bare cores on the grid that a layout gives these axes.
    fn on_grid(&self, py: Python<'_>, axes: Vec<Axis>, layout: &str) -> PyResult<Self> {
        let grid = Grid::from_axes(axis::unwrapped(axes), axis::layout(layout)?).or_raise()?;
        self.changed(
            py,
            move |any| with_field!(any, field => Ok(Field::new(field.train().clone(), grid)?.into())),
        )
    }

    /// A file of format 1 holds no labels, so it is written anew when it is needed.
    fn with_labels(&self, py: Python<'_>, labels: Labels) -> PyResult<Self> {
        if labels == self.labels() {
            return Ok(self.clone());
        }
        let file = self.file.as_ref().and_then(|file| io::with_recorded_labels(file, &labels).ok());
        let own =
            self.changed(py, |any| with_field!(any, field => Ok(field.clone().with_labels(labels).into())))?;
        Ok(Self { file: file.map(Into::into), ..own })
    }

    /// `whole` is the field that this is a slice of, if it is to be stored as compactly as that.
    fn save(
        &self,
        py: Python<'_>,
        path: PathBuf,
        whole: Option<Self>,
        settings: &Settings,
    ) -> PyResult<Doubts> {
        let Self { field, file } = self.clone();
        let is_bare = io::is_cores_path(&path);
        settings.run(py, move |options| match (file, whole) {
            _ if is_bare => io::save(&field, &path),
            (Some(file), _) => io::save_bytes(&file, &path),
            (None, Some(Self { field: whole, file: Some(file) })) => {
                io::save_bytes(&io::part_to_bytes(&field, &whole, &file, &options)?, &path)
            }
            _ => io::save(&field, &path),
        })?;
        Ok(if is_bare { self.losses() } else { Doubts::default() })
    }

    fn extrema_by_squaring(
        &self,
        py: Python<'_>,
        highest: bool,
        count: usize,
        settings: &Settings,
    ) -> PyResult<(Points, Doubts)> {
        let field = self.real()?;
        let engine = settings.engine.clone().unwrap_or_default();
        let found = settings.run(py, move |options| {
            itnt::opt::extrema_by_squaring(&field, highest, count, &engine, &options)
        })?;
        let doubts = Doubts(found.doubts());
        Ok((points(found), doubts))
    }

    fn roots(&self, py: Python<'_>, settings: &Settings) -> PyResult<(Vec<f64>, Doubts)> {
        let field = self.real()?;
        let by_deflation =
            (settings.method == Method::Iterative).then(|| settings.engine.clone().unwrap_or_default());
        let found = settings.run(py, move |options| match by_deflation {
            Some(engine) => itnt::opt::roots_by_deflation(&field, &engine, &options),
            None => itnt::opt::roots(&field, &options),
        })?;
        Ok((found.coordinates, Doubts(found.doubts)))
    }
}
