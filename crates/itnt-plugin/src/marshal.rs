//! Values to and from their C form. Both sides of the boundary use it.
//!
//! Each `read_*` is unsafe for one reason: every pointer that it is given, directly or inside a struct, must
//! be null or valid for the length stated with it. All else is checked.

use std::ffi::{CStr, CString};
use std::marker::PhantomData;
use std::sync::Arc;

use itnt_io::{Array, Encoded};
use tt_core::limits::MAX_SITES;
use tt_core::{
    AnyField, Axis, C64, Core, Error, ErrorKind, Factor, Field, Grid, Number, Observer, Options, Params,
    Problem, Report, Result, Scalar, Scaled, Train, ensure, with_field,
};

use crate::abi;

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

pub fn fault(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Plugin, message)
}

pub unsafe fn read_slice<'a, T>(data: *const T, len: usize) -> Result<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    ensure!(!data.is_null() && data.is_aligned(), "a pointer is null or misaligned");
    ensure!(
        len.checked_mul(size_of::<T>()).is_some_and(|bytes| bytes < 1 << 46),
        "a length of {len} is impossible"
    );
    // SAFETY: the pointer is aligned and not null, and the caller vouches for the length.
    Ok(unsafe { std::slice::from_raw_parts(data, len) })
}

/// A struct that starts with its own size. A longer one comes from a later release, and its start is read.
pub unsafe fn read_sized<T: Copy>(table: *const T) -> Result<T> {
    // SAFETY: every sized struct starts with a `usize`, and is read whole only if that says it is all there.
    unsafe {
        let size = read_slice(table.cast::<usize>(), 1)?[0];
        ensure!(
            size >= size_of::<T>(),
            "a table gives its size as {size} bytes, and version 1 has {}",
            size_of::<T>()
        );
        Ok(read_slice(table, 1)?[0])
    }
}

pub unsafe fn read_text(text: abi::Text) -> Option<String> {
    // SAFETY: a text that is not null ends in a zero byte.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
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

/// Calls `body` with a dense array or a field in its C form.
pub fn with_field<R>(encoded: &Encoded, body: impl FnOnce(&abi::Field) -> R) -> Result<R> {
    let (axes, array, trains, site_axes) = match encoded {
        Encoded::Array(array) => (array.axes(), Some(array), None, Vec::new()),
        Encoded::Field(any) => (
            any.grid().axes(),
            None,
            Some(with_field!(any, field => lend(&[field.train()]))),
            any.grid().sites().iter().map(|site| site.axis).collect(),
        ),
        _ => return Err(fault("this kind of result cannot cross version 1 of the interface")),
    };
    let names: Vec<Option<CString>> = axes.iter().map(|axis| axis.name().map(c_string)).collect();
    let axis = |(axis, name): (&Axis, &Option<CString>)| {
        let (origin, step) = axis.spacing().unwrap_or((0.0, 0.0));
        abi::Axis {
            points: axis.points(),
            name: name.as_deref().map_or(std::ptr::null(), CStr::as_ptr),
            origin,
            step,
        }
    };
    let axes: Vec<abi::Axis> = axes.iter().zip(&names).map(axis).collect();
    let (dtype, bytes) = (
        c_string(&array.map(|array| array.dtype().to_string()).unwrap_or_default()),
        array.map_or(&[][..], Array::bytes),
    );
    Ok(body(&abi::Field {
        size: size_of::<abi::Field>(),
        axis_count: axes.len(),
        axes: axes.as_ptr(),
        dtype: dtype.as_ptr(),
        fortran_order: array.is_some_and(Array::is_fortran_order).into(),
        bytes: bytes.as_ptr(),
        len: bytes.len(),
        train: trains.as_ref().map_or(std::ptr::null(), |trains| trains.list.as_ptr()),
        site_axes: site_axes.as_ptr(),
    }))
}

pub unsafe fn read_field(field: *const abi::Field) -> Result<Encoded> {
    // SAFETY: see the module.
    unsafe {
        let field = read_sized(field)?;
        let axis = |axis: &abi::Axis| {
            let named =
                read_text(axis.name).iter().fold(Axis::new(axis.points), |axis, name| axis.named(name));
            if axis.step == 0.0 { named } else { named.spaced(axis.origin, axis.step) }
        };
        let axes: Vec<Axis> = read_slice(field.axes, field.axis_count)?.iter().map(axis).collect();
        if field.train.is_null() {
            let (shape, dtype) = (
                axes.iter().map(Axis::points).collect::<Vec<_>>(),
                read_text(field.dtype).unwrap_or_default().parse()?,
            );
            let array = Array::from_bytes(read_slice(field.bytes, field.len)?.to_vec(), &shape, dtype)?;
            return array.in_fortran_order(field.fortran_order != 0).with_axes(axes).map(Encoded::Array);
        }
        let grid = |dims: Vec<usize>| {
            Grid::from_sites(
                axes,
                &read_slice(field.site_axes, dims.len())?.iter().copied().zip(dims).collect::<Vec<_>>(),
            )
        };
        let any: AnyField = if read_slice(field.train, 1)?[0].is_complex != 0 {
            read_train::<C64>(field.train)
                .and_then(|train| Field::new(train.clone(), grid(train.dims())?))?
                .into()
        } else {
            read_train::<f64>(field.train)
                .and_then(|train| Field::new(train.clone(), grid(train.dims())?))?
                .into()
        };
        Ok(Encoded::Field(any))
    }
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
        let table = read_sized(table)?;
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
