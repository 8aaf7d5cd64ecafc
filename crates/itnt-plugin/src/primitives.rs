//! The host's primitives as a table of callbacks, and that table as primitives again inside the plugin.

use tt_core::{C64, Options, Outcome, Primitive, Primitives, Result, Scalar, Train};

use crate::abi::{self, Context, Status};
use crate::marshal::{lend, read_options, read_slice, read_train, with_options};
use crate::sink::{answer, receive};

/// Runs `$body` with `$number` as the number type of the first of `$trains`.
macro_rules! by_number_type {
    ($trains:expr, $number:ident => $body:expr) => {
        if $crate::marshal::read_slice($trains, 1)?[0].is_complex != 0 {
            type $number = tt_core::C64;
            $body
        } else {
            type $number = f64;
            $body
        }
    };
}
pub(crate) use by_number_type;

/// The primitives behind a table's context.
unsafe fn lent<'a>(context: Context) -> &'a dyn Primitives {
    // SAFETY: the context points to the reference that `with_table` holds for as long as the table lives.
    unsafe { *context.cast::<&dyn Primitives>() }
}

unsafe extern "C" fn add(
    context: Context,
    count: usize,
    weights: *const f64,
    trains: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: the interface obliges the caller to pass our context, and pointers valid for the stated counts.
    unsafe {
        answer(sink, |reply| {
            let (weights, tables) = (read_slice(weights.cast::<C64>(), count)?, read_slice(trains, count)?);
            by_number_type!(if count == 0 { std::ptr::null() } else { trains }, T => {
                let trains = tables.iter().map(|table| read_train::<T>(table)).collect::<Result<Vec<_>>>()?;
                let terms: Vec<_> = weights.iter().map(|weight| T::from_parts(weight.re, weight.im)).zip(&trains).collect();
                reply.train(&read_options(options, |options| Primitive::<T>::add(lent(context), &terms, options))?)
            })
        })
    }
}

unsafe extern "C" fn hadamard(
    context: Context,
    a: *const abi::Train,
    b: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `add`.
    unsafe {
        answer(sink, |reply| {
            by_number_type!(a, T => {
                reply.train(&read_options(options, |options| Primitive::<T>::hadamard(lent(context), &read_train(a)?, &read_train(b)?, options))?)
            })
        })
    }
}

unsafe extern "C" fn integrate(
    context: Context,
    train: *const abi::Train,
    count: usize,
    sites: *const usize,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `add`.
    unsafe {
        answer(sink, |reply| {
            by_number_type!(train, T => {
                let summed = Primitive::<T>::integrate(lent(context), &read_train(train)?, read_slice(sites, count)?)?;
                reply.train(&Outcome::measured("integrate", summed, 0.0, &Options::new()))
            })
        })
    }
}

unsafe extern "C" fn truncate(
    context: Context,
    train: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `add`.
    unsafe {
        answer(sink, |reply| {
            by_number_type!(train, T => {
                reply.train(&read_options(options, |options| Primitive::<T>::truncate(lent(context), &read_train(train)?, options))?)
            })
        })
    }
}

/// Calls `body` with the primitives as a table.
pub fn with_table<R>(primitives: &dyn Primitives, body: impl FnOnce(&abi::Host) -> R) -> R {
    body(&abi::Host {
        size: size_of::<abi::Host>(),
        context: std::ptr::from_ref(&primitives).cast(),
        add,
        hadamard,
        integrate,
        truncate,
    })
}

/// The host's table. It must not outlive the call that it was lent for.
pub struct Borrowed(pub abi::Host);

// SAFETY: the table stands for a `Primitives`, which is `Send` and `Sync`.
unsafe impl Send for Borrowed {}
// SAFETY: as for `Send`.
unsafe impl Sync for Borrowed {}

impl<T: Scalar> Primitive<T> for Borrowed {
    fn add(&self, terms: &[(T, &Train<T>)], options: &Options) -> Result<Outcome<Train<T>>> {
        let weights: Vec<f64> = terms.iter().flat_map(|term| [term.0.re(), term.0.im()]).collect();
        let trains = lend(&terms.iter().map(|term| term.1).collect::<Vec<_>>());
        with_options(options, |options| {
            // SAFETY: the table is valid during the call that lent it, and every argument outlives this call.
            receive(|sink| unsafe {
                (self.0.add)(
                    self.0.context,
                    terms.len(),
                    weights.as_ptr(),
                    trains.list.as_ptr(),
                    options,
                    sink,
                )
            })
        })?
        .outcome("host")
    }

    fn hadamard(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        let trains = lend(&[a, b]);
        with_options(options, |options| {
            // SAFETY: as in `add`.
            receive(|sink| unsafe {
                (self.0.hadamard)(self.0.context, &trains.list[0], &trains.list[1], options, sink)
            })
        })?
        .outcome("host")
    }

    fn integrate(&self, train: &Train<T>, sites: &[usize]) -> Result<Train<T>> {
        let trains = lend(&[train]);
        // SAFETY: as in `add`.
        Ok(receive(|sink| unsafe {
            (self.0.integrate)(self.0.context, &trains.list[0], sites.len(), sites.as_ptr(), sink)
        })?
        .outcome("host")?
        .value)
    }

    fn truncate(&self, train: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        let trains = lend(&[train]);
        with_options(options, |options| {
            // SAFETY: as in `add`.
            receive(|sink| unsafe { (self.0.truncate)(self.0.context, &trains.list[0], options, sink) })
        })?
        .outcome("host")
    }
}
