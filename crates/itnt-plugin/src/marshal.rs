//! Values to and from their C form. Both sides of the boundary use it.
//!
//! Each `read_*` is unsafe for one reason: every pointer that it is given, directly or inside a struct, must
//! be null or valid for the length stated with it. All else is checked.

use std::ffi::CString;
use std::marker::PhantomData;
use std::sync::Arc;

use itnt_io::Encoded;
use tt_core::limits::MAX_SITES;
use tt_core::{
    Core, Error, ErrorKind, Factor, Number, Observer, Options, Params, Problem, Report, Result, Scalar,
    Scaled, Train, ensure,
};

use crate::abi::{self, Growing};
pub use crate::abi::{c_string, text as read_text};

pub fn fault(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Plugin, message)
}

pub unsafe fn read_slice<'a, T>(data: *const T, len: usize) -> Result<&'a [T]> {
    // SAFETY: see the module.
    unsafe { abi::slice(data, len) }.map_err(Error::invalid)
}

/// Room that the other side lent for a result.
pub unsafe fn room<'a, T>(data: *mut T, len: usize) -> Result<&'a mut [T]> {
    // SAFETY: see the module.
    unsafe { abi::slice_mut(data, len) }.map_err(Error::invalid)
}

/// A table of any edition. What it lacks is zero, and what this edition lacks is passed over.
pub unsafe fn read_sized<T: Growing>(table: *const T) -> Result<T> {
    // SAFETY: see the module.
    unsafe { abi::read(table) }.map_err(Error::invalid)
}

/// The same for a result, which is refused if it uses a field that this edition lacks.
pub unsafe fn read_result<T: Growing>(table: *const T) -> Result<T> {
    // SAFETY: see the module.
    unsafe { abi::read_result(table) }.map_err(Error::invalid)
}

/// Trains in their C form, which points into the originals.
pub struct Trains<'a> {
    pub list: Vec<abi::Train>,
    _cores: Vec<Vec<abi::Core>>,
    _borrow: PhantomData<&'a ()>,
}

pub fn lend<'a, T: Scalar>(trains: &[&'a Train<T>]) -> Trains<'a> {
    // A complex number is laid out as two doubles.
    let core = |core: &Core<T>| abi::Core {
        left: core.left(),
        dim: core.dim(),
        right: core.right(),
        data: core.data().as_ptr().cast(),
        len: size_of_val(core.data()) / 8,
    };
    let cores: Vec<Vec<abi::Core>> =
        trains.iter().map(|train| train.cores().iter().map(core).collect()).collect();
    let train = |(train, cores): (&&Train<T>, &Vec<abi::Core>)| abi::Train {
        is_complex: T::COMPLEX.into(),
        sites: cores.len(),
        cores: cores.as_ptr(),
        exponent: train.exponent(),
    };
    Trains { list: trains.iter().zip(&cores).map(train).collect(), _cores: cores, _borrow: PhantomData }
}

pub unsafe fn read_train<T: Scalar>(train: *const abi::Train) -> Result<Train<T>> {
    // SAFETY: see the module. A core's values are read only after its length has been checked against its shape.
    unsafe {
        let (train, parts) = (read_slice(train, 1)?[0], 1 + usize::from(T::COMPLEX));
        ensure!(
            (train.is_complex != 0) == T::COMPLEX,
            "a train is real where a complex one is needed, or the reverse"
        );
        ensure!(train.sites <= MAX_SITES, "a train has {} sites; the limit is {MAX_SITES}", train.sites);
        let core = |(site, core): (usize, &abi::Core)| {
            let abi::Core { left, dim, right, data, len } = *core;
            let needed = [left, dim, right].into_iter().try_fold(parts, usize::checked_mul);
            ensure!(
                needed == Some(len),
                "core {site} has the shape ({left}, {dim}, {right}) and {len} doubles"
            );
            Core::new(left, dim, right, read_slice(data.cast::<T>(), len / parts)?.to_vec())
                .map_err(|error| error.within(format!("core {site}")))
        };
        let cores =
            read_slice(train.cores, train.sites)?.iter().enumerate().map(core).collect::<Result<_>>()?;
        Ok(Train::new(cores)?.scaled(Scaled::new(T::ONE, train.exponent)))
    }
}

pub fn lend_report(report: &Report) -> abi::Report {
    let error_bound = report.error_bound.unwrap_or(-1.0);
    abi::Report {
        size: size_of::<abi::Report>(),
        error: report.error,
        error_bound,
        iterations: report.iterations,
        converged: report.converged.into(),
    }
}

pub fn with_params<R>(params: &Params, body: impl FnOnce(&[abi::Param]) -> R) -> R {
    let texts: Vec<[CString; 2]> = params.iter().map(|(key, value)| [key, value].map(c_string)).collect();
    body(
        &texts
            .iter()
            .map(|[key, value]| abi::Param { key: key.as_ptr(), value: value.as_ptr() })
            .collect::<Vec<_>>(),
    )
}

pub unsafe fn read_params(params: *const abi::Param, count: usize) -> Result<Params> {
    // SAFETY: see the module.
    unsafe {
        let add = |all: Params, param: &abi::Param| {
            all.with(&read_text(param.key).unwrap_or_default(), read_text(param.value).unwrap_or_default())
        };
        Ok(read_slice(params, count)?.iter().fold(Params::default(), add))
    }
}

pub fn with_options<R>(options: &Options, body: impl FnOnce(&abi::Options) -> R) -> R {
    unsafe extern "C" fn progress(context: abi::Context, stage: abi::Text, done: usize, total: usize) -> i32 {
        // SAFETY: the context is the `Options` that `with_options` borrows for as long as the table lives.
        let (options, stage) = unsafe { (&*context.cast::<Options>(), read_text(stage)) };
        let ask = || stage.map_or_else(|| options.check(), |stage| options.progress(&stage, done, total));
        i32::from(crate::sink::caught(ask).is_err())
    }
    with_params(options.params(), |params| {
        body(&abi::Options {
            size: size_of::<abi::Options>(),
            max_rank: options.max_rank().unwrap_or(0),
            tol: options.tol().unwrap_or(-1.0),
            seed: options.seed(),
            max_memory: options.max_memory(),
            threads: rayon::current_num_threads() as u32,
            flags: (u32::from(!options.sampling()) * abi::NO_SAMPLING)
                | (u32::from(!options.enumeration()) * abi::NO_ENUMERATION),
            param_count: params.len(),
            params: params.as_ptr(),
            context: std::ptr::from_ref(options).cast(),
            progress: Some(progress),
            host: std::ptr::null(),
        })
    })
}

/// The other side's observer. It is cut off when the call ends, since a clone of the options may live longer.
struct Remote(std::sync::RwLock<Option<abi::Options>>);

// SAFETY: the interface allows its callbacks from any thread, and the table is only read.
unsafe impl Send for Remote {}
// SAFETY: as for `Send`.
unsafe impl Sync for Remote {}

impl Remote {
    fn ask(&self, stage: abi::Text, done: usize, total: usize) -> bool {
        let Ok(table) = self.0.read() else { return true };
        table.is_some_and(|table| {
            // SAFETY: the table is present only during the call that lent it, which waits for this lock to end.
            table.progress.is_some_and(|progress| unsafe { progress(table.context, stage, done, total) } != 0)
        })
    }
}

impl Observer for Remote {
    fn progress(&self, stage: &str, done: usize, total: usize) {
        self.ask(c_string(stage).as_ptr(), done, total);
    }

    fn cancelled(&self) -> bool {
        self.ask(std::ptr::null(), 0, 0)
    }
}

/// Calls `body` with the options in their Rust form.
pub unsafe fn read_options<R>(
    table: *const abi::Options,
    body: impl FnOnce(&Options) -> Result<R>,
) -> Result<R> {
    // SAFETY: see the module.
    let (table, params) = unsafe {
        read_sized(table).and_then(|table| Ok((table, read_params(table.params, table.param_count)?)))
    }?;
    let remote = Arc::new(Remote(Some(table).into()));
    let options = Options::new()
        .with_max_rank((table.max_rank > 0).then_some(table.max_rank))
        .with_tol((table.tol >= 0.0).then_some(table.tol))
        .with_seed(table.seed)
        .with_max_memory((table.max_memory > 0).then_some(table.max_memory))
        .with_sampling(table.flags & abi::NO_SAMPLING == 0)
        .with_enumeration(table.flags & abi::NO_ENUMERATION == 0)
        .with_params(params)
        .with_observer(remote.clone());
    let result = crate::sink::caught(|| body(&options));
    *remote.0.write().unwrap_or_else(std::sync::PoisonError::into_inner) = None;
    result
}

pub fn with_problem<R>(problem: &Problem, body: impl FnOnce(&abi::Problem) -> R) -> R {
    let factor = |&(variable, values): &(usize, [i8; 2])| abi::Factor {
        variable,
        kind: if values[0] < 0 { 2 } else { values[0] as u32 },
    };
    let factors: Vec<Vec<abi::Factor>> =
        problem.terms().iter().map(|term| term.factors().iter().map(factor).collect()).collect();
    let term = |(term, factors): (&tt_core::Term, &Vec<abi::Factor>)| {
        let (kind, real, integer) = match term.weight() {
            Some(Number::Real(weight)) => (0, weight, 0),
            Some(Number::Integer(weight)) => (1, 0.0, weight),
            None => (2, 0.0, 0),
        };
        abi::Term {
            kind,
            real,
            integer_high: (integer >> 64) as i64,
            integer_low: integer as u64,
            factor_count: factors.len(),
            factors: factors.as_ptr(),
        }
    };
    let terms: Vec<abi::Term> = problem.terms().iter().zip(&factors).map(term).collect();
    body(&abi::Problem {
        size: size_of::<abi::Problem>(),
        variables: problem.variables(),
        maximize: problem.maximize().into(),
        term_count: terms.len(),
        terms: terms.as_ptr(),
    })
}

pub unsafe fn read_problem(table: *const abi::Problem) -> Result<Encoded> {
    // SAFETY: see the module.
    unsafe {
        let table = read_result(table)?;
        let mut problem = Problem::new(table.variables)?;
        problem.set_maximize(table.maximize != 0);
        for term in read_slice(table.terms, table.term_count)? {
            let factor = |factor: &abi::Factor| {
                [Factor::True, Factor::False, Factor::Spin]
                    .get(factor.kind as usize)
                    .map(|make| make(factor.variable))
            };
            let factors: Option<Vec<Factor>> =
                read_slice(term.factors, term.factor_count)?.iter().map(factor).collect();
            match (term.kind, factors) {
                (0, Some(factors)) => problem.add_term(term.real, &factors)?,
                (1, Some(factors)) => problem
                    .add_term(i128::from(term.integer_high) << 64 | i128::from(term.integer_low), &factors)?,
                (2, Some(factors)) => problem.forbid(&factors)?,
                _ => return Err(fault("a term or a factor is of an unknown kind")),
            }
        }
        Ok(Encoded::Problem(problem))
    }
}
