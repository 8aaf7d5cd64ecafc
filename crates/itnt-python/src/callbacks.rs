//! The calls of Python functions that are under way on itnt's threads.
//!
//! After Ctrl-C, one may still be running when the interpreter exits. Python would then end its thread by force, which
//! aborts the process. So an exit first stops them.

use std::collections::BTreeSet;
use std::ffi::c_long;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use itnt::prelude::*;
use itnt::tt::ErrorKind;
use pyo3::prelude::*;

/// An exit waits this long for a call that is stuck outside Python, where no exception reaches it.
const PATIENCE: Duration = Duration::from_secs(5);

struct Calls {
    is_exiting: bool,
    /// The process in which they are under way. A forked one has none of those threads.
    process: u32,
    count: usize,
    /// Python's numbers for the threads that have come as far as the function.
    threads: BTreeSet<u64>,
}

static CALLS: Mutex<Calls> =
    Mutex::new(Calls { is_exiting: false, process: 0, count: 0, threads: BTreeSet::new() });
static ENDED: Condvar = Condvar::new();

fn calls() -> MutexGuard<'static, Calls> {
    let mut calls = CALLS.lock().unwrap_or_else(PoisonError::into_inner);
    if calls.process != std::process::id() {
        *calls = Calls { is_exiting: false, process: std::process::id(), count: 0, threads: BTreeSet::new() };
    }
    calls
}

/// One call, from before it takes the interpreter's lock until it has let go of that.
struct Call(Option<u64>);

impl Drop for Call {
    fn drop(&mut self) {
        let mut calls = calls();
        calls.count = calls.count.saturating_sub(1);
        self.0.inspect(|thread| _ = calls.threads.remove(thread));
        ENDED.notify_all();
    }
}

/// Runs `body` with the interpreter's lock, unless that is exiting.
pub fn attached<R>(body: impl FnOnce(Python<'_>) -> Result<R>) -> Result<R> {
    let mut call = {
        let mut calls = calls();
        if calls.is_exiting {
            return Err(Error::new(ErrorKind::Cancelled, "the interpreter is exiting"));
        }
        calls.count += 1;
        Call(None)
    };
    Python::attach(|py| {
        call.0 = py.import("_thread").and_then(|module| module.call_method0("get_ident")?.extract()).ok();
        calls().threads.extend(call.0);
        body(py)
    })
}

/// Stops all calls, and waits for their end. It is for `atexit`.
#[pyfunction]
pub fn end_callbacks(py: Python<'_>) {
    let threads = {
        let mut calls = calls();
        // With none under way, the handlers that run after this one may still compute.
        calls.is_exiting = calls.count > 0;
        calls.threads.clone()
    };
    for thread in threads {
        // SAFETY: this thread holds the interpreter's lock, and the exception is a static type.
        unsafe { pyo3::ffi::PyThreadState_SetAsyncExc(thread as c_long, pyo3::ffi::PyExc_KeyboardInterrupt) };
    }
    py.detach(|| drop(ENDED.wait_timeout_while(calls(), PATIENCE, |calls| calls.count > 0)));
}
