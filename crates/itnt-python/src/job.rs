//! Running work on threads of its own, while the calling thread watches for Ctrl-C and shows progress.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use itnt::prelude::*;
use itnt::tt::{Doubt, ErrorKind, Observer};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::{Doubts, OrRaise, exception, report};

/// How often signals are checked and progress is shown.
const POLL: Duration = Duration::from_millis(50);
/// After Ctrl-C the work gets this long to stop. It is then left to end by itself.
const PATIENCE: Duration = Duration::from_millis(500);
/// An expression nests as deep as its limit allows, and the default stack of a thread is small.
const STACK: usize = 16 << 20;

/// A value, and the keyword arguments of its report.
pub type Reported<'py, V> = (V, Bound<'py, PyDict>);

/// How one call is to be computed.
#[pyclass(frozen, module = "itnt._native")]
pub struct Settings {
    pub options: Options,
    pub method: Method,
    /// The multiplier, unless it is the default.
    pub engine: Option<Engine>,
    threads: usize,
    /// Called with the stage, the steps done, their total and the seconds so far. At the end the stage is `None`.
    progress: Option<Py<PyAny>>,
}

#[pymethods]
impl Settings {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "Python passes them by name")]
    fn new(
        tol: Option<f64>,
        max_rank: Option<usize>,
        seed: u64,
        max_memory: Option<u64>,
        method: &str,
        multiply: &str,
        threads: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let options =
            Options::new().with_tol(tol).with_max_rank(max_rank).with_seed(seed).with_max_memory(max_memory);
        options.check().or_raise()?;
        let method = match method {
            "auto" => Method::Auto,
            "cross" => Method::Cross,
            "iterative" => Method::Iterative,
            other => {
                return Err(exception(Error::invalid(format!(
                    "unknown method '{other}'; known: auto, cross, iterative"
                ))));
            }
        };
        let engine =
            (multiply != "auto").then(|| Engine::with_multiplier(multiply)).transpose().or_raise()?;
        Ok(Self { options, method, engine, threads, progress })
    }
}

#[derive(Clone, Default)]
struct Progress {
    stage: String,
    done: usize,
    total: usize,
}

/// What the threads of one call share.
#[derive(Default)]
struct Job {
    is_cancelled: AtomicBool,
    progress: Mutex<Progress>,
    /// The doubts that should not wait for the end.
    announced: Mutex<Vec<Doubt>>,
    /// The first exception that a Python function raised.
    raised: Mutex<Option<PyErr>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Observer for Job {
    fn progress(&self, stage: &str, done: usize, total: usize) {
        *lock(&self.progress) = Progress { stage: stage.into(), done, total };
    }

    fn announce(&self, doubt: &Doubt) {
        lock(&self.announced).push(doubt.clone());
    }

    fn cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::Relaxed)
    }
}

impl Job {
    fn warn(&self, py: Python<'_>) -> PyResult<()> {
        let doubts = std::mem::take(&mut *lock(&self.announced));
        if doubts.is_empty() {
            return Ok(());
        }
        py.import("itnt._errors")?.call_method1("warn", (Doubts(doubts),)).map(drop)
    }
}

thread_local! {
    /// The job that this thread works for.
    static CURRENT: RefCell<Option<Arc<Job>>> = const { RefCell::new(None) };
}

/// Calls Python from the work. An exception is kept, so that the caller gets it with its traceback.
pub fn call_back<R>(body: impl FnOnce(Python<'_>) -> PyResult<R>) -> Result<R> {
    let job = CURRENT.with_borrow(Clone::clone);
    if job.as_ref().is_some_and(|job| job.cancelled()) {
        return Err(Error::new(ErrorKind::Cancelled, "stopped before the work was done"));
    }
    crate::callbacks::attached(|py| {
        body(py).map_err(|raised| {
            let error = Error::new(ErrorKind::Plugin, raised.to_string());
            job.inspect(|job| _ = lock(&job.raised).get_or_insert(raised));
            error
        })
    })
}

/// Waits without the interpreter's lock. There is no result if the time ran out.
fn wait<R: Send>(py: Python<'_>, results: &Mutex<Receiver<Result<R>>>, time: Duration) -> Option<Result<R>> {
    match py.detach(|| lock(results).recv_timeout(time)) {
        Ok(result) => Some(result),
        Err(RecvTimeoutError::Timeout) => None,
        Err(RecvTimeoutError::Disconnected) => {
            Some(Err(Error::new(ErrorKind::Plugin, "the work gave no result")))
        }
    }
}

fn caught<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        let message = owned.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Error::new(ErrorKind::Plugin, format!("itnt met a fault of its own: {message}")))
    })
}

impl Settings {
    /// For work that is given none, such as unpickling. Outside [`Settings::run`] it would start rayon's global threads,
    /// and a process that is forked after that would wait for them for ever.
    pub fn plain() -> Self {
        Self { options: Options::new(), method: Method::Auto, engine: None, threads: 0, progress: None }
    }

    /// Each call has its own threads. So a callback may call itnt again, and a forked process still works.
    pub fn run<R: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Options) -> Result<R> + Send + 'static,
    ) -> PyResult<R> {
        let job = Arc::new(Job::default());
        let own = job.clone();
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads)
            .stack_size(STACK)
            .start_handler(move |_| CURRENT.set(Some(own.clone())))
            .build()
            .map_err(|error| {
                exception(Error::new(ErrorKind::Limit, format!("cannot start threads: {error}")))
            })?;
        let options = self.options.clone().with_observer(job.clone());
        let (sender, results) = channel();
        pool.spawn(move || _ = sender.send(caught(|| work(options))));
        let results = Mutex::new(results);

        let start = Instant::now();
        let result = loop {
            if let Some(result) = wait(py, &results, POLL) {
                break result.map_err(|error| lock(&job.raised).take().unwrap_or_else(|| exception(error)));
            }
            let progress = lock(&job.progress).clone();
            if let Err(interruption) = py
                .check_signals()
                .and_then(|()| job.warn(py))
                .and_then(|()| self.show(py, Some(&progress), start))
            {
                job.is_cancelled.store(true, Ordering::Relaxed);
                wait(py, &results, PATIENCE);
                break Err(interruption);
            }
        };
        if start.elapsed() >= POLL {
            self.show(py, None, start)?;
        }
        job.warn(py).and(result)
    }

    /// [`Settings::run`] for work that has a report.
    pub fn reported<'py, V: Send + 'static>(
        &self,
        py: Python<'py>,
        work: impl FnOnce(Options) -> Result<Outcome<V>> + Send + 'static,
    ) -> PyResult<Reported<'py, V>> {
        let outcome = self.run(py, work)?;
        Ok((outcome.value, report(py, outcome.report, &self.options)?))
    }

    /// [`Settings::reported`] for work of the evaluator.
    pub fn evaluated<'py, V: Send + 'static>(
        &self,
        py: Python<'py>,
        work: impl FnOnce(Evaluator) -> Result<Outcome<V>> + Send + 'static,
    ) -> PyResult<Reported<'py, V>> {
        let evaluator = self.evaluator();
        self.reported(py, move |options| work(evaluator(options)))
    }

    /// Makes the evaluator, once the options of the work are known.
    pub fn evaluator(&self) -> impl FnOnce(Options) -> Evaluator + Send + 'static {
        let method = self.method;
        let engine = self.engine.clone();
        move |options| {
            let evaluator = Evaluator::new(options).with_method(method);
            engine.into_iter().fold(evaluator, |own, engine| own.with_primitives(Arc::new(engine)))
        }
    }

    fn show(&self, py: Python<'_>, progress: Option<&Progress>, start: Instant) -> PyResult<()> {
        let Some(show) = &self.progress else { return Ok(()) };
        let stage = progress.map(|progress| progress.stage.as_str());
        let (done, total) = progress.map_or((0, 0), |progress| (progress.done, progress.total));
        show.call1(py, (stage, done, total, start.elapsed().as_secs_f64())).map(drop)
    }
}
