//! The host's side: a plugin's tables as the ordinary traits.

use std::ops::RangeInclusive;
use std::sync::Arc;

use itnt_io::{Detection, Encoded, Encoder, Input, Kind};
use itnt_ops::{Algebra, Domain, Shape, Transform};
use tt_core::{C64, Error, ErrorKind, Multiplier, Options, Outcome, Result, Scalar, Train, ensure};

use crate::abi;
use crate::marshal::{c_string, fault, lend, read_sized, read_slice, read_text, with_options, with_params};
use crate::primitives::with_table;
use crate::sink::receive;

/// A table of a library that is never unloaded, with its texts copied out.
pub struct Imported<Table, Extra> {
    table: Table,
    name: String,
    summary: String,
    /// The start of its error messages.
    origin: String,
    extra: Extra,
}

// SAFETY: the interface requires a plugin's functions to be callable from any thread at any time, and the table
// is only read.
unsafe impl<Table, Extra: Send> Send for Imported<Table, Extra> {}
// SAFETY: as for `Send`.
unsafe impl<Table, Extra: Sync> Sync for Imported<Table, Extra> {}

impl<Table, Extra> Imported<Table, Extra> {
    /// `name` and `summary` must be null or end in a zero byte.
    unsafe fn new(
        table: Table,
        kind: &str,
        [name, summary]: [abi::Text; 2],
        source: &str,
        extra: Extra,
    ) -> Result<Self> {
        // SAFETY: the caller vouches for the texts.
        let [name, summary] = [name, summary].map(|text| unsafe { read_text(text) }.unwrap_or_default());
        let allowed = |c: char| c.is_alphanumeric() || c == '_' || c == '-' && kind != "function";
        ensure!(
            name.starts_with(char::is_alphabetic) && name.chars().all(allowed),
            "'{name}' cannot be the name of a {kind}; use letters, digits and _"
        );
        Ok(Self { table, origin: format!("the {kind} '{name}' of {source}"), name, summary, extra })
    }

    fn blame<R>(&self, result: Result<R>) -> Result<R> {
        result.map_err(
            |error| if error.kind() == ErrorKind::Cancelled { error } else { error.within(&self.origin) },
        )
    }
}

pub struct FunctionExtra {
    parts: Option<[String; 2]>,
    examples: Vec<(Vec<f64>, f64)>,
}

/// The table must be valid as the header describes it, for as long as the process runs.
pub unsafe fn function(table: *const abi::Function, source: &str) -> Result<Arc<dyn Transform>> {
    // SAFETY: the caller vouches for the table and every pointer in it.
    unsafe {
        let table = read_sized(table)?;
        ensure!(
            table.values.is_some() || table.iterate.is_some(),
            "a function has neither values nor iterate"
        );
        ensure!(
            (1..=table.max_args).contains(&table.min_args),
            "a function takes from {} to {} arguments",
            table.min_args,
            table.max_args
        );
        let example = |example: &abi::Example| {
            Ok((read_slice(example.args, example.arg_count)?.to_vec(), example.value))
        };
        let examples =
            read_slice(table.examples, table.example_count)?.iter().map(example).collect::<Result<_>>()?;
        let parts = read_text(table.real_part).zip(read_text(table.imaginary_part)).map(Into::into);
        Ok(Arc::new(Imported::new(
            table,
            "function",
            [table.name, table.summary],
            source,
            FunctionExtra { parts, examples },
        )?))
    }
}

impl Imported<abi::Function, FunctionExtra> {
    fn traits(&self, constants: &[Option<f64>]) -> (abi::Traits, Vec<f64>) {
        let (mut weights, constants) =
            (vec![0.0; constants.len()], constants.iter().map(|x| x.unwrap_or(f64::NAN)).collect::<Vec<_>>());
        let mut traits = abi::Traits {
            size: size_of::<abi::Traits>(),
            domain: 0,
            domain_argument: 0,
            low: 0.0,
            high: 0.0,
            shape: 0,
            weights: weights.as_mut_ptr(),
        };
        if let Some(describe) = self.table.describe.filter(|_| self.arity().contains(&constants.len())) {
            // SAFETY: the table is valid for good, and every argument outlives the call.
            unsafe { describe(self.table.context, constants.len(), constants.as_ptr(), &mut traits) };
        }
        (traits, weights)
    }

    fn unsupported(&self, route: &str) -> Error {
        Error::new(
            ErrorKind::Unsupported,
            format!("{} has no {route} route; use the method auto", self.origin),
        )
    }
}

impl Transform for Imported<abi::Function, FunctionExtra> {
    fn name(&self) -> &str {
        &self.name
    }

    fn summary(&self) -> &str {
        &self.summary
    }

    fn arity(&self) -> RangeInclusive<usize> {
        self.table.min_args..=self.table.max_args
    }

    fn value(&self, args: &[f64]) -> f64 {
        let mut out = [f64::NAN];
        self.values(&args.chunks(1).collect::<Vec<_>>(), &mut out).map_or(f64::NAN, |()| out[0])
    }

    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        let values = self.table.values.ok_or_else(|| self.unsupported("cross"))?;
        ensure!(
            self.arity().contains(&args.len()) && args.iter().all(|arg| arg.len() >= out.len()),
            "{} was given too few or too many values",
            self.origin
        );
        let pointers: Vec<*const f64> = args.iter().map(|arg| arg.as_ptr()).collect();
        // A value that the plugin forgets to write then shows as NaN.
        out.fill(f64::NAN);
        // SAFETY: the table is valid for good, and every argument holds at least `out.len()` values.
        self.blame(
            receive::<f64>(|sink| unsafe {
                values(
                    self.table.context,
                    pointers.len(),
                    pointers.as_ptr(),
                    out.len(),
                    out.as_mut_ptr(),
                    sink,
                )
            })
            .map(drop),
        )
    }

    fn iterate(&self, algebra: &Algebra, args: &[&Train]) -> Result<Train> {
        let (iterate, trains) =
            (self.table.iterate.ok_or_else(|| self.unsupported("iterative"))?, lend(args));
        ensure!(self.arity().contains(&args.len()), "{} was given {} arguments", self.origin, args.len());
        let received = with_table(algebra.primitives(), |host| {
            with_options(algebra.options(), |options| {
                // SAFETY: the table is valid for good, and every argument outlives the call.
                receive(|sink| unsafe {
                    iterate(self.table.context, host, args.len(), trains.list.as_ptr(), options, sink)
                })
            })
        });
        let outcome = self.blame(received.and_then(|received| received.outcome(&self.name)))?;
        outcome.report.warnings.iter().for_each(|warning| algebra.warn(warning, true));
        if !outcome.report.converged {
            algebra.warn(&format!("{} did not converge", self.origin), false);
        }
        Ok(algebra.counted(outcome))
    }

    fn may_be_sampled(&self) -> bool {
        self.table.values.is_some() && self.table.flags & abi::NOT_SAMPLED == 0
    }

    fn domain(&self, constants: &[Option<f64>]) -> Option<(usize, Domain)> {
        let (traits, _) = self.traits(constants);
        let closed = (traits.low <= traits.high).then_some(Domain::Closed(traits.low, traits.high));
        [None, Some(Domain::NonZero), Some(Domain::Positive), closed]
            .get(traits.domain as usize)?
            .map(|domain| (traits.domain_argument, domain))
    }

    fn shape(&self, constants: &[Option<f64>]) -> Shape {
        let (traits, weights) = self.traits(constants);
        match traits.shape {
            1 => Shape::Linear(weights),
            2 => Shape::Polynomial,
            3 => Shape::Kinked((1..weights.len()).filter(|&place| weights[place] != 0.0).collect()),
            4 => Shape::Stepped,
            5 => Shape::Selection,
            6 => Shape::Complex,
            _ => Shape::General,
        }
    }

    fn examples(&self) -> Vec<(Vec<f64>, f64)> {
        self.extra.examples.clone()
    }

    fn complex_parts(&self) -> Option<[&str; 2]> {
        self.extra.parts.as_ref().map(|parts| parts.each_ref().map(String::as_str))
    }
}

/// As for [`function`].
pub unsafe fn multiplier(table: *const abi::Multiplier, source: &str) -> Result<Arc<dyn Multiplier>> {
    // SAFETY: the caller vouches for the table and every pointer in it.
    unsafe {
        let table = read_sized(table)?;
        let multiply = table.multiply.ok_or_else(|| fault("a multiplier has no function"))?;
        let imported = Imported::new(table, "multiplier", [table.name, table.summary], source, multiply)?;
        Ok(if table.flags & abi::TAKES_COMPLEX == 0 {
            Arc::new(imported)
        } else {
            Arc::new(TakesComplex(imported))
        })
    }
}

type RealMultiplier = Imported<abi::Multiplier, abi::Multiply>;

impl RealMultiplier {
    fn call<T: Scalar>(&self, a: &Train<T>, b: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        a.check_same_sites(b)?;
        let trains = lend(&[a, b]);
        let received = with_options(options, |options| {
            // SAFETY: the table is valid for good, and every argument outlives the call.
            receive(|sink| unsafe {
                (self.extra)(self.table.context, &trains.list[0], &trains.list[1], options, sink)
            })
        });
        self.blame(received.and_then(|received| received.outcome(&self.name)))
    }
}

impl Multiplier for RealMultiplier {
    fn name(&self) -> &str {
        &self.name
    }
    fn summary(&self) -> &str {
        &self.summary
    }
    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
        self.call(a, b, options)
    }
}

struct TakesComplex(RealMultiplier);

impl Multiplier for TakesComplex {
    fn name(&self) -> &str {
        self.0.name()
    }
    fn summary(&self) -> &str {
        self.0.summary()
    }
    fn multiply(&self, a: &Train, b: &Train, options: &Options) -> Result<Outcome<Train>> {
        self.0.call(a, b, options)
    }
    fn multiply_complex(
        &self,
        a: &Train<C64>,
        b: &Train<C64>,
        options: &Options,
    ) -> Result<Outcome<Train<C64>>> {
        self.0.call(a, b, options)
    }
}

pub struct EncoderExtra {
    extensions: String,
    example: Vec<u8>,
}

/// As for [`function`].
pub unsafe fn encoder(table: *const abi::Encoder, source: &str) -> Result<Arc<dyn Encoder>> {
    // SAFETY: the caller vouches for the table and every pointer in it.
    unsafe {
        let table = read_sized(table)?;
        ensure!(
            table.encode.is_some() && table.kind <= 1,
            "an encoder has no function, or is of an unknown kind"
        );
        let extra = EncoderExtra {
            extensions: read_text(table.extensions).unwrap_or_default(),
            example: read_slice(table.example, table.example_len)?.to_vec(),
        };
        Ok(Arc::new(Imported::new(table, "encoder", [table.name, table.summary], source, extra)?))
    }
}

fn with_input<R>(input: &Input, body: impl FnOnce(&abi::Input) -> R) -> R {
    let (path, bytes) = (c_string(&input.path().to_string_lossy()), input.bytes());
    with_params(input.params(), |params| {
        body(&abi::Input {
            size: size_of::<abi::Input>(),
            path: path.as_ptr(),
            bytes: bytes.as_ptr(),
            len: bytes.len(),
            param_count: params.len(),
            params: params.as_ptr(),
        })
    })
}

impl Encoder for Imported<abi::Encoder, EncoderExtra> {
    fn name(&self) -> &str {
        &self.name
    }

    fn summary(&self) -> &str {
        &self.summary
    }

    fn kind(&self) -> Kind {
        if self.table.kind == 0 { Kind::Field } else { Kind::Problem }
    }

    fn extensions(&self) -> Vec<&str> {
        self.extra.extensions.split(',').filter(|extension| !extension.is_empty()).collect()
    }

    fn detect(&self, input: &Input) -> Detection {
        // SAFETY: the table is valid for good, and the input outlives the call.
        let level = self
            .table
            .detect
            .map_or(0, |detect| with_input(input, |input| unsafe { detect(self.table.context, input) }));
        [Detection::No, Detection::Possible, Detection::Certain]
            .get(level as usize)
            .copied()
            .unwrap_or(Detection::No)
    }

    fn example(&self) -> Option<&[u8]> {
        Some(&self.extra.example[..]).filter(|example| !example.is_empty())
    }

    fn encode(&self, input: &Input) -> Result<Encoded> {
        let call = |sink: &abi::Sink| {
            self.table.encode.map_or(abi::OK, |encode| {
                // SAFETY: as in `detect`.
                with_input(input, |input| unsafe { encode(self.table.context, input, sink) })
            })
        };
        let received = self.blame(receive::<f64>(call))?;
        received.warnings.iter().for_each(|warning| input.warn(warning));
        self.blame(received.encoded.ok_or_else(|| fault("it reported success and gave no result")))
    }
}
