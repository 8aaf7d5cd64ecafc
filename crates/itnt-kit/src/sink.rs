//! The two ends of a call across the interface: answering the host, and collecting what the host answers.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};

use crate::abi::{self, Context, Growing, Status};
use crate::train::lend;
use crate::{Error, ErrorKind, Outcome, Result, Train};

/// Turns a panic into an error, so that none unwinds into the host.
pub(crate) fn caught<R>(body: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| {
        let owned = payload.downcast_ref::<String>().map(String::as_str);
        let message = owned.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Error::new(ErrorKind::Plugin, format!("it panicked: {message}")))
    })
}

/// The host's sink, during the call that it was lent for.
pub(crate) struct Reply(pub abi::Sink);

/// Runs `body`, and turns its error or panic into a message and a status. The sink must be valid for the call.
pub(crate) unsafe fn answer(sink: *const abi::Sink, body: impl FnOnce(&Reply) -> Result<()>) -> Status {
    // SAFETY: the caller vouches for the sink.
    let Ok(reply) = unsafe { abi::read(sink) }.map(Reply) else { return ErrorKind::Invalid as Status };
    let Err(error) = caught(|| body(&reply)) else { return abi::OK };
    reply.say(reply.0.error, &error.to_string());
    error.kind() as Status
}

impl Reply {
    fn say(&self, callback: Option<unsafe extern "C" fn(Context, abi::Text)>, text: &str) {
        if let Some(callback) = callback {
            // SAFETY: a `Reply` exists only while its sink is valid, and the text outlives the call.
            unsafe { callback(self.0.context, abi::c_string(text).as_ptr()) };
        }
    }

    pub fn warn(&self, warning: &str) {
        self.say(self.0.warning, warning);
    }

    /// Hands a table to one of the sink's functions. If that refuses, the host knows why.
    pub fn give<T>(
        &self,
        take: Option<unsafe extern "C" fn(Context, *const T) -> Status>,
        table: &T,
    ) -> Result<()> {
        // SAFETY: the sink is valid, and the table outlives the call.
        accepted(take.map(|take| unsafe { take(self.0.context, table) }))
    }

    pub fn train(&self, outcome: &Outcome) -> Result<()> {
        let lent = lend(&[&outcome.value]);
        let report = abi::Report {
            error: outcome.error,
            error_bound: -1.0,
            converged: outcome.converged.into(),
            ..abi::Report::blank()
        };
        // SAFETY: the sink is valid, and the train and the report outlive the call.
        accepted(self.0.train.map(|take| unsafe { take(self.0.context, lent.list.as_ptr(), &report) }))
    }
}

fn accepted(status: Option<Status>) -> Result<()> {
    if status == Some(abi::OK) {
        Ok(())
    } else {
        Err(Error::new(ErrorKind::Plugin, "the result was refused"))
    }
}

/// What the host left in a sink.
#[derive(Default)]
pub(crate) struct Received {
    outcome: Option<Outcome>,
    message: Option<String>,
    pub warnings: Vec<String>,
}

impl Received {
    pub fn outcome(self) -> Result<Outcome> {
        self.outcome.ok_or_else(|| Error::new(ErrorKind::Plugin, "the host gave no train"))
    }
}

unsafe fn store(context: Context, change: impl FnOnce(&mut Received)) {
    // SAFETY: the context is the mutex that `receive` keeps alive for the whole call.
    let received = unsafe { &*context.cast::<Mutex<Received>>() };
    change(&mut received.lock().unwrap_or_else(PoisonError::into_inner));
}

unsafe extern "C" fn on_error(context: Context, message: abi::Text) {
    // SAFETY: the interface obliges the host to pass our context and valid pointers.
    unsafe { store(context, |received| received.message = abi::text(message)) }
}

unsafe extern "C" fn on_warning(context: Context, message: abi::Text) {
    // SAFETY: as in `on_error`.
    unsafe { store(context, |received| received.warnings.extend(abi::text(message))) }
}

unsafe extern "C" fn on_train(
    context: Context,
    train: *const abi::Train,
    report: *const abi::Report,
) -> Status {
    // SAFETY: as in `on_error`.
    let stored = caught(|| unsafe {
        let report = abi::read(report)?;
        let outcome =
            Outcome { value: Train::read(train)?, error: report.error, converged: report.converged != 0 };
        store(context, |received| received.outcome = Some(outcome));
        Ok(())
    });
    stored.map_or_else(|error| error.kind() as Status, |()| abi::OK)
}

/// Calls the host with a fresh sink.
pub(crate) fn receive(call: impl FnOnce(&abi::Sink) -> Status) -> Result<Received> {
    let received = Mutex::new(Received::default());
    let status = call(&abi::Sink {
        context: (&raw const received).cast(),
        error: Some(on_error),
        warning: Some(on_warning),
        train: Some(on_train),
        edition: abi::EDITION,
        ..abi::Sink::blank()
    });
    let received = received.into_inner().unwrap_or_else(PoisonError::into_inner);
    if status == abi::OK {
        return Ok(received);
    }
    Err(Error::new(ErrorKind::of(status), received.message.unwrap_or_else(|| "the host failed".into())))
}
