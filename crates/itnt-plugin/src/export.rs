//! The plugin's side: the entry point, and the safe traits behind C tables.

use std::any::Any;
use std::sync::{Once, OnceLock};

use itnt_io::{Detection, Encoder, Input, Kind};
use itnt_ops::{Algebra, Domain, Interval, Shape, Transform};
use tt_core::{Multiplier, Options, Outcome, Result, Scalar, Train};

use crate::abi::{self, Context, Growing, Status};
use crate::borrowed::Borrowed;
use crate::lending::by_number_type;
use crate::marshal::{
    c_string, read_options, read_params, read_sized, read_slice, read_text, read_train, room,
};
use crate::sink::{answer, caught};

/// An operator that [`export!`](crate::export) recorded.
#[allow(missing_docs)]
pub enum Exported {
    Function(fn() -> Box<dyn Transform>),
    Multiplier(fn() -> Box<dyn Multiplier>),
    Encoder(fn() -> Box<dyn Encoder>),
}

tt_core::inventory::collect!(Exported);

/// Owns all that the tables point to, for as long as the process runs.
#[derive(Default)]
struct Store(Vec<Box<dyn Any>>);

// SAFETY: once built, the store is never touched again, and the operators in it are `Send` and `Sync`.
unsafe impl Send for Store {}
// SAFETY: as for `Send`.
unsafe impl Sync for Store {}

impl Store {
    fn list<T: 'static>(&mut self, items: Vec<T>) -> *const T {
        let pointer = items.as_ptr();
        self.0.push(Box::new(items));
        pointer
    }

    fn text(&mut self, text: &str) -> abi::Text {
        self.list(c_string(text).into_bytes_with_nul()).cast()
    }

    fn function(&mut self, function: Box<dyn Transform>) -> *const abi::Function {
        let example = |(args, value): (Vec<f64>, f64)| abi::Example {
            arg_count: args.len(),
            args: self.list(args),
            value,
        };
        let examples: Vec<abi::Example> = function.examples().into_iter().map(example).collect();
        let [real_part, imaginary_part] =
            function.complex_parts().map_or([std::ptr::null(); 2], |parts| parts.map(|part| self.text(part)));
        let table = abi::Function {
            size: size_of::<abi::Function>(),
            name: self.text(function.name()),
            summary: self.text(function.summary()),
            min_args: *function.arity().start(),
            max_args: *function.arity().end(),
            flags: if function.may_be_sampled() { 0 } else { abi::NOT_SAMPLED },
            values: Some(values),
            iterate: Some(iterate),
            describe: Some(describe),
            bounds: Some(bounds),
            jumps: Some(jumps),
            real_part,
            imaginary_part,
            example_count: examples.len(),
            examples: self.list(examples),
            context: self.list(vec![function]).cast(),
        };
        self.list(vec![table])
    }

    fn multiplier(&mut self, multiplier: Box<dyn Multiplier>) -> *const abi::Multiplier {
        let (name, summary) = (self.text(multiplier.name()), self.text(multiplier.summary()));
        let context = self.list(vec![multiplier]).cast();
        self.list(vec![abi::Multiplier {
            size: size_of::<abi::Multiplier>(),
            name,
            summary,
            flags: abi::TAKES_COMPLEX,
            context,
            multiply: Some(multiply),
        }])
    }

    fn encoder(&mut self, encoder: Box<dyn Encoder>) -> *const abi::Encoder {
        let example = encoder.example().unwrap_or_default().to_vec();
        let sample = |sample: itnt_io::Sample| {
            let table = abi::Sample {
                len: sample.file.len(),
                bytes: self.list(sample.file),
                axis_count: sample.shape.len(),
                shape: self.list(sample.shape),
                value_count: sample.values.len(),
                values: self.list(sample.values),
                ..abi::Sample::blank()
            };
            self.list(vec![table])
        };
        let samples: Vec<*const abi::Sample> = encoder.samples().into_iter().map(sample).collect();
        let table = abi::Encoder {
            size: size_of::<abi::Encoder>(),
            flags: 0,
            sample_count: samples.len(),
            samples: self.list(samples),
            name: self.text(encoder.name()),
            summary: self.text(encoder.summary()),
            extensions: self.text(&encoder.extensions().join(",")),
            kind: u32::from(encoder.kind() == Kind::Problem),
            detect: Some(detect),
            encode: Some(encode),
            example_len: example.len(),
            example: self.list(example),
            context: self.list(vec![encoder]).cast(),
        };
        self.list(vec![table])
    }

    fn plugin(mut self) -> Self {
        let (mut functions, mut multipliers, mut encoders) = (Vec::new(), Vec::new(), Vec::new());
        for exported in tt_core::inventory::iter::<Exported> {
            match exported {
                Exported::Function(make) => functions.push(self.function(make())),
                Exported::Multiplier(make) => multipliers.push(self.multiplier(make())),
                Exported::Encoder(make) => encoders.push(self.encoder(make())),
            }
        }
        let table = abi::Plugin {
            abi_version: crate::ABI_VERSION,
            function_count: functions.len(),
            functions: self.list(functions),
            multiplier_count: multipliers.len(),
            multipliers: self.list(multipliers),
            encoder_count: encoders.len(),
            encoders: self.list(encoders),
            ..abi::Plugin::blank()
        };
        self.0.push(Box::new(table));
        self
    }
}

/// The one symbol of a plugin. Every `cdylib` that depends on this crate exports it. It gives null if an
/// operator panics while it is set up.
#[unsafe(no_mangle)]
extern "C" fn itnt_plugin_entry() -> *const abi::Plugin {
    static STORE: OnceLock<Option<Store>> = OnceLock::new();
    let store = STORE.get_or_init(|| {
        let store = caught(|| Ok(Store::default().plugin())).ok();
        // From here on a panic reaches the user as the host's error. A plugin has its own standard library,
        // so the host's hook stays as it is.
        if std::env::var_os("ITNT_PLUGIN_BACKTRACE").is_none() {
            std::panic::set_hook(Box::new(|_| {}));
        }
        store
    });
    store
        .as_ref()
        .and_then(|store| store.0.last()?.downcast_ref::<abi::Plugin>())
        .map_or(std::ptr::null(), std::ptr::from_ref)
}

/// The operator behind a table's context.
unsafe fn operator<'a, O: ?Sized>(context: Context) -> &'a O {
    // SAFETY: the context points to the box that the store keeps for this table.
    unsafe { &*context.cast::<Box<O>>() }
}

/// Gives the plugin's own thread pool as many threads as the host has.
unsafe fn follow_threads(options: *const abi::Options) -> Result<()> {
    static POOL: Once = Once::new();
    // SAFETY: the caller vouches for the pointer.
    let threads = unsafe { read_sized(options) }?.threads as usize;
    POOL.call_once(|| _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global());
    Ok(())
}

unsafe extern "C" fn values(
    context: Context,
    arg_count: usize,
    args: *const *const f64,
    count: usize,
    out: *mut f64,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: the interface obliges the host to pass our context, pointers valid for the stated counts, and an
    // output that nothing else uses.
    unsafe {
        answer(sink, |_| {
            let args = read_slice(args, arg_count)?
                .iter()
                .map(|&arg| read_slice(arg, count))
                .collect::<Result<Vec<_>>>()?;
            operator::<dyn Transform>(context)
                .values(&args, if count == 0 { &mut [] } else { std::slice::from_raw_parts_mut(out, count) })
        })
    }
}

unsafe extern "C" fn iterate(
    context: Context,
    host: *const abi::Host,
    arg_count: usize,
    args: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `values`. The borrowed table does not leave this call.
    unsafe {
        answer(sink, |reply| {
            follow_threads(options)?;
            let args = read_slice(args, arg_count)?
                .iter()
                .map(|arg| read_train(arg))
                .collect::<Result<Vec<Train>>>()?;
            let host = Borrowed(read_sized(host)?);
            let grid = host.grid(&args.first().map(Train::dims).unwrap_or_default())?;
            let in_host = |text: &str, args: &[&Train], options: &Options| host.formula(text, args, options);
            read_options(options, |options| {
                let algebra = Algebra::new(&host, &grid, options.clone());
                let algebra =
                    if host.0.formula.is_some() { algebra.falling_back_on(&in_host) } else { algebra };
                let train =
                    operator::<dyn Transform>(context).iterate(&algebra, &args.iter().collect::<Vec<_>>())?;
                reply.train(&Outcome::new(train, algebra.tally()))
            })
        })
    }
}

unsafe fn read_constants(constants: *const f64, count: usize) -> Result<Vec<Option<f64>>> {
    // SAFETY: the caller vouches for the pointer.
    Ok(unsafe { read_slice(constants, count) }?.iter().map(|&x| Some(x).filter(|x| !x.is_nan())).collect())
}

unsafe extern "C" fn bounds(context: Context, arg_count: usize, ends: *const f64, out: *mut f64) -> u32 {
    // SAFETY: as in `values`.
    let known = caught(|| unsafe {
        let ends = read_slice(ends, 2 * arg_count)?;
        let args: Vec<Interval> = ends.chunks(2).map(|pair| Interval::new(pair[0], pair[1])).collect();
        let Some(limits) = operator::<dyn Transform>(context).bounds(&args) else { return Ok(false) };
        room(out, 2)?.copy_from_slice(&[limits.low(), limits.high()]);
        Ok(true)
    });
    known.unwrap_or(false).into()
}

unsafe extern "C" fn jumps(
    context: Context,
    arg_count: usize,
    constants: *const f64,
    len: usize,
    out: *mut f64,
) -> usize {
    // SAFETY: as in `values`.
    let count = caught(|| unsafe {
        let places = operator::<dyn Transform>(context).jumps(&read_constants(constants, arg_count)?);
        room(out, len)?.iter_mut().zip(&places).for_each(|(slot, &place)| *slot = place);
        Ok(places.len())
    });
    count.unwrap_or(0)
}

unsafe extern "C" fn describe(
    context: Context,
    arg_count: usize,
    constants: *const f64,
    traits: *mut abi::Traits,
) {
    // SAFETY: as in `values`. The traits have room for one weight an argument.
    _ = caught(|| unsafe {
        let constants = read_constants(constants, arg_count)?;
        let (function, traits) = (operator::<dyn Transform>(context), &mut *traits);
        if let Some((argument, domain)) = function.domain(&constants) {
            traits.domain_argument = argument;
            (traits.domain, traits.low, traits.high) = match domain {
                Domain::NonZero => (1, 0.0, 0.0),
                Domain::Positive => (2, 0.0, 0.0),
                Domain::Closed(low, high) => (3, low, high),
                _ => (0, 0.0, 0.0),
            };
        }
        let (shape, weights) = match function.shape(&constants) {
            Shape::Linear(weights) => (1, weights),
            Shape::Polynomial => (2, Vec::new()),
            Shape::Kinked(others) => {
                (3, (0..arg_count).map(|place| f64::from(others.contains(&place))).collect())
            }
            Shape::Stepped => (4, Vec::new()),
            Shape::Selection => (5, Vec::new()),
            Shape::Complex => (6, Vec::new()),
            _ => (0, Vec::new()),
        };
        traits.shape = shape;
        traits.weights.copy_from(weights.as_ptr(), weights.len().min(arg_count));
        Ok(())
    });
}

unsafe extern "C" fn multiply(
    context: Context,
    a: *const abi::Train,
    b: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `values`.
    unsafe {
        answer(sink, |reply| {
            follow_threads(options)?;
            let multiplier = operator::<dyn Multiplier>(context);
            by_number_type!(a, T => reply.train(&read_options(options, |options| T::multiply_with(multiplier, &read_train(a)?, &read_train(b)?, options))?))
        })
    }
}

/// Calls `body` with the host's input. Its bytes are copied, because an array made from an `Input` shares them
/// and safe code could keep it. `most` limits the copy.
unsafe fn with_input<R>(
    table: *const abi::Input,
    most: usize,
    body: impl FnOnce(&Input) -> Result<R>,
) -> Result<R> {
    // SAFETY: the caller vouches for the table and the pointers in it.
    let input = unsafe {
        let table = read_sized(table)?;
        let bytes = read_slice(table.bytes, table.len.min(most))?.to_vec();
        Input::from_bytes(read_text(table.path).unwrap_or_default(), bytes)
            .with_params(read_params(table.params, table.param_count)?)
    };
    body(&input)
}

unsafe extern "C" fn detect(context: Context, input: *const abi::Input) -> u32 {
    // SAFETY: as in `values`.
    let detection = caught(|| unsafe {
        with_input(input, 1 << 20, |input| Ok(operator::<dyn Encoder>(context).detect(input)))
    });
    detection.map_or(0, |detection| {
        u32::from(detection >= Detection::Possible) + u32::from(detection >= Detection::Certain)
    })
}

unsafe extern "C" fn encode(context: Context, input: *const abi::Input, sink: *const abi::Sink) -> Status {
    // SAFETY: as in `values`.
    unsafe {
        answer(sink, |reply| {
            with_input(input, usize::MAX, |input| {
                let encoded = operator::<dyn Encoder>(context).encode(input)?;
                // The host puts the file's name before each warning again.
                let prefix = format!("{}: ", input.path().display());
                reply.warn(
                    &input
                        .warnings()
                        .iter()
                        .map(|warning| warning.trim_start_matches(&prefix).to_owned())
                        .collect::<Vec<_>>(),
                );
                reply.encoded(&encoded)
            })
        })
    }
}
