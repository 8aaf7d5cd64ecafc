//! What the host lends a plugin, as a table of callbacks: its primitives, its functions and its grid.

mod linalg;

use itnt_ops::Algebra;
use tt_core::{C64, Grid, Labels, Options, Outcome, Primitive, Primitives, Result, Scalar, Train, ensure};

use crate::abi::{self, Context, Status};
use crate::fields::with_grid;
use crate::marshal::{read_options, read_slice, read_text, read_train, room, with_options};
use crate::sink::answer;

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

/// What a table's context points to.
#[derive(Clone, Copy)]
struct Lender<'a> {
    primitives: &'a dyn Primitives,
    grid: Option<&'a Grid>,
}

unsafe fn lender<'a>(context: Context) -> Lender<'a> {
    // SAFETY: the context points to the lender that `with_host` holds for as long as the table lives.
    unsafe { *context.cast::<Lender>() }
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
                reply.train(&read_options(options, |options| Primitive::<T>::add(lender(context).primitives, &terms, options))?)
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
                reply.train(&read_options(options, |options| Primitive::<T>::hadamard(lender(context).primitives, &read_train(a)?, &read_train(b)?, options))?)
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
                let summed = Primitive::<T>::integrate(lender(context).primitives, &read_train(train)?, read_slice(sites, count)?)?;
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
                reply.train(&read_options(options, |options| Primitive::<T>::truncate(lender(context).primitives, &read_train(train)?, options))?)
            })
        })
    }
}

unsafe extern "C" fn formula(
    context: Context,
    expression: abi::Text,
    count: usize,
    trains: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `add`.
    unsafe {
        answer(sink, |reply| {
            let Lender { primitives, grid } = lender(context);
            let trains = read_slice(trains, count)?.iter().map(|table| read_train(table));
            let trains = trains.collect::<Result<Vec<Train>>>()?;
            let dims = trains.first().map(Train::dims).or(grid.map(Grid::dims)).unwrap_or_default();
            ensure!(
                trains.iter().all(|train| train.dims() == dims),
                "the trains of a formula differ in their sites"
            );
            let own = grid.filter(|grid| grid.dims() == dims).cloned();
            let grid = own.map_or_else(|| Grid::of_sites(&dims), Ok)?;
            let expression = read_text(expression).unwrap_or_default();
            read_options(options, |options| {
                let algebra = Algebra::new(primitives, &grid, options.clone());
                let train = algebra.formula(&expression, &trains.iter().collect::<Vec<_>>())?;
                reply.train(&Outcome::new(train, algebra.tally()))
            })
        })
    }
}

unsafe extern "C" fn range(
    _: Context,
    train: *const abi::Train,
    ends: *mut f64,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `add`.
    unsafe {
        answer(sink, |_| {
            let range = read_train::<f64>(train)?.range()?;
            room(ends, 2)?.copy_from_slice(&[range.low, range.high]);
            Ok(())
        })
    }
}

/// Calls `body` with the host's table, and with the options, which point to it.
pub fn with_host<R>(
    primitives: &dyn Primitives,
    grid: Option<&Grid>,
    options: &Options,
    body: impl FnOnce(&abi::Host, &abi::Options) -> R,
) -> R {
    let lender = Lender { primitives, grid };
    let with_table = |grid: *const abi::Field| {
        let host = abi::Host {
            size: size_of::<abi::Host>(),
            context: std::ptr::from_ref(&lender).cast(),
            add: Some(add),
            hadamard: Some(hadamard),
            integrate: Some(integrate),
            truncate: Some(truncate),
            grid,
            formula: Some(formula),
            range: Some(range),
            product: Some(linalg::product),
            qr: Some(linalg::qr),
            dominant: Some(linalg::dominant),
        };
        with_options(options, |options| body(&host, &abi::Options { host: &host, ..*options }))
    };
    match grid {
        Some(grid) => with_grid(grid, &Labels::new(), |field| with_table(&field)),
        None => with_table(std::ptr::null()),
    }
}
