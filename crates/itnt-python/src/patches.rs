//! Stores of patches: opening them, and writing them here or on the workers of a cluster.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use itnt::io::codec::Survey;
use itnt::io::{self, Input, Opened, PatchSource, Patches, Patching, Summary, Tally};
use itnt::prelude::*;
use itnt::tt::{Labels, Tiled, Totals};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::arrays::{Data, fill_of};
use crate::axis::{self, Axis};
use crate::errors::{Doubts, OrRaise};
use crate::job::Settings;
use crate::stored::Stored;

/// Patches, or a plain array that stays in its file.
#[pyclass(frozen, module = "itnt._native")]
pub struct Tiles {
    pub data: Arc<dyn Tiled>,
    pub patches: Option<Arc<Patches>>,
    /// The path by which it opens again, unless it is in memory.
    #[pyo3(get)]
    path: Option<PathBuf>,
    /// The type that its values have in their file.
    #[pyo3(get)]
    dtype: String,
    totals: OnceLock<Totals>,
}

/// The path of some tiles, or the bytes of their archive.
#[derive(FromPyObject)]
enum Origin<'py> {
    Archive(Bound<'py, PyBytes>),
    Path(PathBuf),
}

#[derive(IntoPyObject)]
pub enum Loaded {
    Train(Stored),
    Tiles(Tiles),
}

impl From<Arc<Patches>> for Tiles {
    fn from(patches: Arc<Patches>) -> Self {
        Self {
            data: patches.clone(),
            path: patches.path().map(Into::into),
            dtype: patches.number().name().into(),
            patches: Some(patches),
            totals: OnceLock::new(),
        }
    }
}

fn loaded(path: PathBuf, options: &Options) -> Result<(Loaded, Doubts)> {
    let input = Input::open_variable(&path, options)?;
    let not_a_train = match Stored::of_input(&input) {
        Ok(stored) => return Ok((Loaded::Train(stored), Doubts::default())),
        Err(error) => error,
    };
    let loaded = match Opened::other_than_train(&input, not_a_train)? {
        Opened::Patches(patches) => Loaded::Tiles(patches.into()),
        Opened::Array(array) => {
            let path = Some(std::path::absolute(&path)?);
            let dtype = array.value_dtype().numpy_name();
            Loaded::Tiles(Tiles {
                data: array.into_tiled(),
                patches: None,
                path,
                dtype,
                totals: OnceLock::new(),
            })
        }
        other => Loaded::Train(itnt::saving::lazy_of(other)?.0.stored()?.into()),
    };
    Ok((loaded, Doubts(input.doubts())))
}

/// Whatever a path holds.
#[pyfunction]
pub fn load(py: Python<'_>, path: PathBuf, settings: &Settings) -> PyResult<(Loaded, Doubts)> {
    settings.run(py, move |options| loaded(path, &options))
}

#[pyfunction]
pub fn is_store_path(path: PathBuf) -> bool {
    io::is_store_path(path)
}

#[pymethods]
impl Tiles {
    #[new]
    fn new(py: Python<'_>, origin: Origin<'_>) -> PyResult<Self> {
        match origin {
            Origin::Archive(bytes) => {
                let input = Input::from_bytes("the patches", bytes.as_bytes().to_vec());
                Settings::plain().run(py, move |_| Ok(Arc::new(Patches::of_archive(input)?).into()))
            }
            Origin::Path(path) => match load(py, path.clone(), &Settings::plain())?.0 {
                Loaded::Tiles(tiles) => Ok(tiles),
                Loaded::Train(_) => {
                    Err(Error::invalid("it now holds a train").within(path.display())).or_raise()
                }
            },
        }
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>,)> {
        Ok((match self.patches.as_ref().and_then(|patches| patches.archive()) {
            Some(archive) => PyBytes::new(py, archive).into_any(),
            None => self.path.clone().into_pyobject(py)?,
        },))
    }

    #[getter]
    fn labels(&self) -> Labels {
        self.data.outline().labels.clone()
    }

    #[getter]
    fn chunks(&self) -> Option<Vec<u64>> {
        self.data.outline().tile.clone()
    }

    /// The bytes of its patches, if it has any.
    fn nbytes(&self, py: Python<'_>, settings: &Settings) -> PyResult<Option<u64>> {
        let patches = self.patches.clone();
        settings.run(py, move |_| patches.map(|patches| patches.size()).transpose())
    }

    /// Its relative l2 error and its bound on each point, against the original data.
    fn errors(&self, py: Python<'_>, settings: &Settings) -> PyResult<(Option<f64>, Option<f64>)> {
        if self.data.is_original() {
            return Ok((Some(0.0), Some(0.0)));
        }
        let data = self.data.clone();
        let totals = match self.totals.get() {
            Some(totals) => *totals,
            None => settings.run(py, move |options| data.totals(&options))?,
        };
        let totals = self.totals.get_or_init(|| totals);
        Ok((totals.relative_error(), totals.error.bound()))
    }

    /// Writes its patches as they are to another store.
    fn copy(&self, py: Python<'_>, path: PathBuf, labels: Labels, settings: &Settings) -> PyResult<()> {
        let patches = self.patches.clone().ok_or_else(|| Error::invalid("it is a plain array")).or_raise()?;
        settings.run(py, move |options| {
            let mut draft = io::Draft::create(path)?;
            draft.copy(&patches, &labels, &options)?;
            draft.finish()
        })
    }
}

/// How patches are to be stored, and where.
#[pyclass(frozen, from_py_object, module = "itnt._native")]
#[derive(Clone)]
pub struct Request {
    max_error: Option<f64>,
    chunks: Option<Vec<u64>>,
    store: Option<PathBuf>,
}

/// The patches that were written, the report on them, and their largest errors against their source and the original.
pub type Written<'py> = (Tiles, Bound<'py, PyDict>, f64, Option<f64>);

#[pymethods]
impl Request {
    #[new]
    fn new(max_error: Option<f64>, chunks: Option<Vec<u64>>, store: Option<PathBuf>) -> Self {
        Self { max_error, chunks, store }
    }
}

impl Request {
    fn start(&self, options: &Options) -> Result<(io::Draft, Patching)> {
        let patching =
            Patching::new(options.clone()).with_max_error(self.max_error).with_chunks(self.chunks.clone());
        patching.check()?;
        Ok((self.store.as_ref().map_or_else(|| Ok(io::Draft::in_memory()), io::Draft::create)?, patching))
    }

    /// Writes the one field that `add` adds, and opens it.
    pub fn written<'py>(
        self,
        py: Python<'py>,
        settings: &Settings,
        add: impl FnOnce(&mut io::Draft, &Patching) -> Result<Outcome<Summary>> + Send + 'static,
    ) -> PyResult<Written<'py>> {
        finished(py, settings, move |options| {
            let (mut draft, patching) = self.start(options)?;
            Ok((add(&mut draft, &patching)?, draft))
        })
    }
}

fn finished<'py>(
    py: Python<'py>,
    settings: &Settings,
    write: impl FnOnce(&Options) -> Result<(Outcome<Summary>, io::Draft)> + Send + 'static,
) -> PyResult<Written<'py>> {
    let outcome = settings.run(py, move |options| {
        let (outcome, draft) = write(&options)?;
        options.check()?;
        let patches = draft.into_patches(&outcome.value.name, &options)?;
        Ok(outcome.map(|summary| (summary, patches)))
    })?;
    let (summary, patches) = outcome.value;
    // The caller chose the accuracy by a bound, so no error is a surprise.
    let asked = settings.options.clone().with_tol(settings.options.tol().unwrap_or(1.0f64.next_down()));
    let report = crate::errors::report(py, outcome.report, &asked)?;
    Ok((Arc::new(patches).into(), report, summary.max_error, summary.total_max_error))
}

/// A store whose patches the workers of a cluster write.
#[pyclass(frozen, module = "itnt._native")]
pub struct Draft {
    draft: Mutex<Option<io::Draft>>,
    like: PatchSource,
    #[pyo3(get)]
    patcher: Patcher,
}

fn source_of(data: &Data, fill: Option<f64>) -> PyResult<PatchSource> {
    Ok(PatchSource::of_array(data.array()?, fill_of(fill)))
}

#[pymethods]
impl Draft {
    /// `like` is any array of the same number type, and `block` the shape of the blocks that the workers have.
    #[new]
    fn new(
        request: Request,
        axes: Vec<Axis>,
        labels: Labels,
        like: &Data,
        block: Vec<u64>,
        fill: Option<f64>,
        settings: &Settings,
    ) -> PyResult<Self> {
        let like = source_of(like, fill)?;
        let mut outline = like.data().outline().clone();
        outline.axes = axis::unwrapped(axes);
        outline.labels = labels;
        outline.tile = Some(block);
        let (mut draft, patching) = request.start(&settings.options).or_raise()?;
        let patcher = Patcher(draft.begin(&outline, &like, &patching).or_raise()?);
        Ok(Self { draft: Mutex::new(Some(draft)), like, patcher })
    }

    /// Takes the tallies of all blocks.
    fn end<'py>(
        &self,
        py: Python<'py>,
        tallies: Vec<Vec<u8>>,
        settings: &Settings,
    ) -> PyResult<Written<'py>> {
        let mut draft = self.take().ok_or_else(|| Error::invalid("the store is finished")).or_raise()?;
        let patcher = self.patcher.0.clone();
        let like = self.like.clone();
        finished(py, settings, move |_| {
            let mut all = Tally::default();
            tallies.iter().try_for_each(|bytes| Tally::from_bytes(bytes).map(|own| all.merge(own)))?;
            Ok((draft.end(&patcher, all, &like)?, draft))
        })
    }

    /// Removes what was written, unless the store is finished.
    fn abandon(&self) {
        self.take();
    }
}

impl Draft {
    fn take(&self) -> Option<io::Draft> {
        self.draft.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// What a worker needs to write its blocks.
#[pyclass(frozen, from_py_object, module = "itnt._native")]
#[derive(Clone)]
pub struct Patcher(io::Patcher);

#[pymethods]
impl Patcher {
    #[new]
    fn new(bytes: &[u8]) -> PyResult<Self> {
        io::Patcher::from_bytes(bytes).map(Self).or_raise()
    }

    fn __getnewargs__(&self) -> PyResult<(Vec<u8>,)> {
        Ok((self.0.to_bytes().or_raise()?,))
    }

    #[getter]
    fn chunk(&self) -> Vec<u64> {
        self.0.chunk().to_vec()
    }

    #[getter]
    fn needs_survey(&self) -> bool {
        self.0.needs_survey()
    }

    fn survey(
        &self,
        py: Python<'_>,
        data: &Data,
        fill: Option<f64>,
        settings: &Settings,
    ) -> PyResult<Vec<f64>> {
        let source = source_of(data, fill)?;
        let patcher = self.0.clone();
        settings.run(py, move |options| Ok(patcher.survey(&source, &options)?.to_numbers()))
    }

    fn with_surveys(&self, surveys: Vec<Vec<f64>>) -> PyResult<Self> {
        let mut all = Survey::default();
        surveys
            .iter()
            .try_for_each(|numbers| Survey::from_numbers(numbers).map(|own| all.merge(&own)))
            .or_raise()?;
        Ok(Self(self.0.clone().with_survey(&all)))
    }

    /// Returns the tally.
    fn write(
        &self,
        py: Python<'_>,
        data: &Data,
        corner: Vec<u64>,
        fill: Option<f64>,
        settings: &Settings,
    ) -> PyResult<Vec<u8>> {
        let source = source_of(data, fill)?;
        let patcher = self.0.clone();
        settings.run(py, move |options| patcher.write(&source, &corner, &options)?.to_bytes())
    }
}

#[pyfunction]
fn is_cores_path(path: PathBuf) -> bool {
    io::is_cores_path(path)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Tiles>()?;
    module.add_class::<Request>()?;
    module.add_class::<Draft>()?;
    module.add_class::<Patcher>()?;
    module.add_function(wrap_pyfunction!(is_cores_path, module)?)?;
    module.add_function(wrap_pyfunction!(is_store_path, module)?)?;
    module.add_function(wrap_pyfunction!(load, module)?)
}
