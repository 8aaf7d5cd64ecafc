//! A plugin's strategy, and the search that it is lent.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use itnt_opt::{Search, Strategy};
use tt_core::{C64, Error, ErrorKind, Options, Outcome, Params, Primitive, Result, Train};

use super::Imported;
use crate::abi::{self, Context, Status};
use crate::lending::with_host;
use crate::marshal::{fault, read_sized, read_slice, read_train, room, with_problem};
use crate::sink::{answer, caught, receive};

type Run = unsafe extern "C" fn(Context, *const abi::Search, *const abi::Options, *const abi::Sink) -> Status;

/// The table must be valid as the header describes it, for as long as the process runs.
pub unsafe fn strategy(table: *const abi::Strategy, source: &str) -> Result<Arc<dyn Strategy>> {
    // SAFETY: the caller vouches for the table and every pointer in it.
    unsafe {
        let table = read_sized(table)?;
        let run = table.run.ok_or_else(|| fault("a strategy has no function"))?;
        Ok(Arc::new(Imported::new(table, "strategy", [table.name, table.summary], source, run)?))
    }
}

impl Strategy for Imported<abi::Strategy, Run> {
    fn name(&self) -> &str {
        &self.name
    }

    fn summary(&self) -> &str {
        &self.summary
    }

    fn run(&self, search: &mut Search, params: &Params) -> Result<()> {
        let cost = search.cost()?;
        let options = search.options().clone().with_params(params.clone());
        let primitives = RealOnly(search.primitive());
        let shared = Mutex::new(search);
        let received = with_problem(&cost, |cost| {
            let table = abi::Search {
                size: size_of::<abi::Search>(),
                context: std::ptr::from_ref(&shared).cast(),
                cost,
                weights: Some(weights),
                set_weights: Some(set_weights),
                peak: Some(peak),
                offer: Some(offer),
                best: Some(best),
                is_done: Some(is_done),
            };
            with_host(&primitives, None, &options, |_, options| {
                // SAFETY: the table is valid for good, and every argument outlives the call.
                receive::<f64>(|sink| unsafe { (self.extra)(self.table.context, &table, options, sink) })
            })
        });
        let search = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
        self.blame(received)?.warnings.iter().for_each(|warning| search.warn(warning));
        Ok(())
    }
}

/// The search behind a table's context.
unsafe fn search<'a>(context: Context) -> MutexGuard<'a, &'a mut Search<'a>> {
    // SAFETY: the context is the mutex that `run` keeps alive for the whole call.
    unsafe { &*context.cast::<Mutex<&mut Search>>() }.lock().unwrap_or_else(PoisonError::into_inner)
}

unsafe fn write_point(out: *mut u8, point: &[usize]) -> Result<()> {
    // SAFETY: the caller vouches for room for one digit a site.
    unsafe { room(out, point.len()) }?.iter_mut().zip(point).for_each(|(slot, &digit)| *slot = digit as u8);
    Ok(())
}

unsafe extern "C" fn weights(context: Context, sink: *const abi::Sink) -> Status {
    // SAFETY: the interface obliges the caller to pass our context, and pointers valid for the stated counts.
    unsafe {
        answer(sink, |reply| {
            let weights = search(context).weights()?.clone();
            reply.train(&Outcome::measured("weights", weights, 0.0, &Options::new()))
        })
    }
}

unsafe extern "C" fn set_weights(
    context: Context,
    train: *const abi::Train,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `weights`.
    unsafe { answer(sink, |_| search(context).set_weights(read_train(train)?)) }
}

unsafe extern "C" fn peak(
    context: Context,
    order: *const usize,
    out: *mut u8,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `weights`.
    unsafe {
        answer(sink, |_| {
            let mut search = search(context);
            let order = read_slice(order, search.sites())?;
            write_point(out, &search.peak(order)?)
        })
    }
}

unsafe extern "C" fn offer(
    context: Context,
    count: usize,
    points: *const u8,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `weights`.
    unsafe {
        answer(sink, |_| {
            let mut search = search(context);
            let digits = read_slice(points, count.saturating_mul(search.sites()))?;
            let points =
                digits.chunks(search.sites()).map(|point| point.iter().map(|&digit| digit.into()).collect());
            search.offer(points.collect())
        })
    }
}

unsafe extern "C" fn best(context: Context, out: *mut u8) -> u32 {
    // SAFETY: as in `weights`.
    let written =
        caught(|| unsafe { search(context).best().map(|point| write_point(out, &point)).transpose() });
    matches!(written, Ok(Some(()))).into()
}

unsafe extern "C" fn is_done(context: Context) -> u32 {
    // SAFETY: as in `weights`.
    unsafe { search(context) }.is_done().into()
}

/// A search's arithmetic, which has no complex half.
struct RealOnly<'a>(&'a dyn Primitive);

impl Primitive for RealOnly<'_> {
    fn add(&self, terms: &[(f64, &Train)], options: &Options) -> Result<Outcome<Train>> {
        self.0.add(terms, options)
    }

    fn hadamard(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
        self.0.hadamard(a, b, options)
    }

    fn truncate(&self, train: &Train, options: &Options) -> Result<Outcome<Train>> {
        self.0.truncate(train, options)
    }
}

fn not_real() -> Error {
    Error::new(ErrorKind::Unsupported, "a search computes on real trains only")
}

impl Primitive<C64> for RealOnly<'_> {
    fn add(&self, _: &[(C64, &Train<C64>)], _: &Options) -> Result<Outcome<Train<C64>>> {
        Err(not_real())
    }

    fn hadamard(&self, _: &Train<C64>, _: &Train<C64>, _: &Options) -> Result<Outcome<Train<C64>>> {
        Err(not_real())
    }
}
