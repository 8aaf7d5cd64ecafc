//! The two ends of a call across the boundary: collecting its result, and answering it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};

use itnt_io::{Encoded, Input};
use tt_core::{Error, ErrorKind, Options, Outcome, Report, Result, Scalar, Train, ensure};

use crate::abi::{self, Context, Status, status};
use crate::fields;
use crate::marshal::{self, c_string, fault, read_sized, read_text};

/// Turns a panic into an error, so that none unwinds into the other side.
pub fn caught<R>(body: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| {
        let message =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        Err(fault(format!("it panicked: {}", message.unwrap_or("no message"))))
    })
}

/// What a call left in its sink.
pub struct Received<T: Scalar> {
    train: Option<(Train<T>, abi::Report)>,
    pub encoded: Option<Encoded>,
    pub warnings: Vec<String>,
    message: Option<String>,
    malformed: Option<Error>,
}

impl<T: Scalar> Received<T> {
    pub fn outcome(self, method: &str) -> Result<Outcome<Train<T>>> {
        let (train, given) = self.train.ok_or_else(|| fault("it reported success and gave no train"))?;
        let mut report = Report::new(method, &train, given.error, &Options::new());
        report.error_bound = (given.error_bound >= 0.0).then_some(given.error_bound);
        report.iterations = given.iterations;
        report.converged = given.converged != 0;
        self.warnings.into_iter().for_each(|warning| report.warn(warning));
        Ok(Outcome::new(train, report))
    }
}

/// What a sink's context points to.
struct Collector<'a, T: Scalar> {
    received: Mutex<Received<T>>,
    /// The file that an encoder is reading.
    input: Option<&'a Input>,
}

unsafe fn collector<'a, T: Scalar>(context: Context) -> &'a Collector<'a, T> {
    // SAFETY: the context is the collector that `receive_from` keeps alive for the whole call.
    unsafe { &*context.cast::<Collector<T>>() }
}

/// Stores something in the `Received` behind `context`. If that fails, the data was malformed.
unsafe fn store<T: Scalar>(context: Context, change: impl FnOnce(&mut Received<T>) -> Result<()>) -> Status {
    // SAFETY: the caller vouches for the context.
    let mut received =
        unsafe { collector::<T>(context) }.received.lock().unwrap_or_else(PoisonError::into_inner);
    let Err(error) = caught(|| change(&mut received)) else { return abi::OK };
    received.malformed = Some(fault(format!("it returned malformed data: {error}")));
    status(ErrorKind::Invalid)
}

unsafe extern "C" fn on_error<T: Scalar>(context: Context, message: abi::Text) {
    // SAFETY: the interface obliges the caller to pass our context and valid pointers.
    unsafe { store::<T>(context, |received| Ok(read_text(message)).map(|text| received.message = text)) };
}

unsafe extern "C" fn on_warning<T: Scalar>(context: Context, message: abi::Text) {
    // SAFETY: as in `on_error`.
    unsafe {
        store::<T>(context, |received| Ok(read_text(message)).map(|text| received.warnings.extend(text)))
    };
}

unsafe extern "C" fn on_train<T: Scalar>(
    context: Context,
    train: *const abi::Train,
    report: *const abi::Report,
) -> Status {
    // SAFETY: as in `on_error`.
    unsafe {
        store::<T>(context, |received| {
            let (train, report) = (marshal::read_train(train)?, read_sized(report)?);
            ensure!(report.error >= 0.0, "its reported error is {}", report.error);
            received.train = Some((train, report));
            Ok(())
        })
    }
}

unsafe extern "C" fn on_field<T: Scalar>(context: Context, field: *const abi::Field) -> Status {
    // SAFETY: as in `on_error`.
    unsafe {
        // Reading may call the plugin again, so the lock is taken only after it.
        let read = caught(|| fields::read_field(field, collector::<T>(context).input));
        // What is read from the file itself fails when the file is damaged, which is no fault of the plugin.
        let is_from_file = read_sized(field).is_ok_and(|field| field.in_file != 0 || field.read.is_some());
        let status = read.as_ref().map_or_else(|error| status(error.kind()), |_| abi::OK);
        store::<T>(context, |received| {
            match read {
                Err(error) if is_from_file => received.malformed = Some(error),
                read => received.encoded = Some(read?),
            }
            Ok(())
        });
        status
    }
}

unsafe extern "C" fn on_problem<T: Scalar>(context: Context, problem: *const abi::Problem) -> Status {
    // SAFETY: as in `on_error`.
    unsafe {
        store::<T>(context, |received| {
            marshal::read_problem(problem).map(|problem| received.encoded = Some(problem))
        })
    }
}

/// Makes a call with a fresh sink.
pub fn receive<T: Scalar>(call: impl FnOnce(&abi::Sink) -> Status) -> Result<Received<T>> {
    receive_from(None, call)
}

/// The same for a call that reads a file.
pub fn receive_from<T: Scalar>(
    input: Option<&Input>,
    call: impl FnOnce(&abi::Sink) -> Status,
) -> Result<Received<T>> {
    let received = Mutex::new(Received::<T> {
        train: None,
        encoded: None,
        warnings: Vec::new(),
        message: None,
        malformed: None,
    });
    let collector = Collector { received, input };
    let status = call(&abi::Sink {
        size: size_of::<abi::Sink>(),
        context: std::ptr::from_ref(&collector).cast(),
        error: Some(on_error::<T>),
        warning: Some(on_warning::<T>),
        train: Some(on_train::<T>),
        field: Some(on_field::<T>),
        problem: Some(on_problem::<T>),
        edition: abi::EDITION,
    });
    let mut received = collector.received.into_inner().unwrap_or_else(PoisonError::into_inner);
    if let Some(error) = received.malformed.take() {
        return Err(error);
    }
    if status == abi::OK {
        return Ok(received);
    }
    let kind = usize::try_from(status)
        .ok()
        .and_then(|status| abi::KINDS.get(status - 1))
        .copied()
        .unwrap_or(ErrorKind::Plugin);
    Err(Error::new(
        kind,
        received.message.unwrap_or_else(|| format!("it failed with status {status} and gave no reason")),
    ))
}

/// The other side's sink, during the call that it was lent for.
pub struct Reply(abi::Sink);

/// Answers a call: runs `body`, and turns its error or panic into a message and a status.
pub unsafe fn answer(sink: *const abi::Sink, body: impl FnOnce(&Reply) -> Result<()>) -> Status {
    // SAFETY: the caller vouches that the sink is null or valid for this call.
    let Ok(reply) = unsafe { read_sized(sink) }.map(Reply) else { return status(ErrorKind::Invalid) };
    let Err(error) = caught(|| body(&reply)) else { return abi::OK };
    reply.say(reply.0.error, &error.to_string());
    status(error.kind())
}

impl Reply {
    fn say(&self, callback: Option<unsafe extern "C" fn(Context, abi::Text)>, text: &str) {
        // SAFETY: a `Reply` exists only while its sink is valid, and the text outlives the call.
        callback.inspect(|callback| unsafe { callback(self.0.context, c_string(text).as_ptr()) });
    }

    fn accepted(status: Option<Status>) -> Result<()> {
        if status == Some(abi::OK) { Ok(()) } else { Err(fault("the result was refused")) }
    }

    pub fn warn(&self, warnings: &[String]) {
        warnings.iter().for_each(|warning| self.say(self.0.warning, warning));
    }

    pub fn train<T: Scalar>(&self, outcome: &Outcome<Train<T>>) -> Result<()> {
        self.warn(&outcome.report.warnings);
        let (lent, report) = (marshal::lend(&[&outcome.value]), marshal::lend_report(&outcome.report));
        // SAFETY: the sink is valid, and the train and the report outlive the call.
        Self::accepted(self.0.train.map(|give| unsafe { give(self.0.context, lent.list.as_ptr(), &report) }))
    }

    pub fn encoded(&self, encoded: &Encoded) -> Result<()> {
        let is_uneven = |array: &itnt_io::Array| array.axes().iter().any(|axis| axis.listed().is_some());
        if self.0.edition == 0 && matches!(encoded, Encoded::Array(array) if is_uneven(array)) {
            self.say(self.0.warning, "this itnt takes no uneven coordinates from a plugin; use a later itnt");
        }
        Self::accepted(match encoded {
            Encoded::Problem(problem) => marshal::with_problem(problem, |table| {
                // SAFETY: the sink is valid, and the table outlives the call.
                self.0.problem.map(|give| unsafe { give(self.0.context, table) })
            }),
            _ => fields::with_field(encoded, |table| {
                // SAFETY: as for a problem.
                self.0.field.map(|give| unsafe { give(self.0.context, table) })
            })?,
        })
    }
}
