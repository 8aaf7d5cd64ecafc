//! A plugin's function.

use std::ops::RangeInclusive;
use std::sync::Arc;

use itnt_ops::{Algebra, Domain, Interval, Shape, Transform};
use tt_core::{Error, ErrorKind, Result, Train, ensure};

use super::Imported;
use crate::abi;
use crate::lending::with_host;
use crate::marshal::{lend, read_sized, read_slice, read_text};
use crate::sink::receive;

/// The jumps of one function that are read. Each costs the check a search of its own; bounds serve for more.
const MAX_JUMPS: usize = 64;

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
        let received =
            with_host(algebra.primitives(), Some(algebra.grid()), algebra.options(), |host, options| {
                // SAFETY: the table is valid for good, and every argument outlives the call.
                receive(|sink| unsafe {
                    iterate(self.table.context, host, args.len(), trains.list.as_ptr(), options, sink)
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

    fn jumps(&self, constants: &[Option<f64>]) -> Vec<f64> {
        let Some(jumps) = self.table.jumps.filter(|_| self.arity().contains(&constants.len())) else {
            return Vec::new();
        };
        let constants: Vec<f64> = constants.iter().map(|x| x.unwrap_or(f64::NAN)).collect();
        let mut places = [f64::NAN; MAX_JUMPS];
        // SAFETY: the table is valid for good, and every argument outlives the call.
        let count = unsafe {
            jumps(self.table.context, constants.len(), constants.as_ptr(), MAX_JUMPS, places.as_mut_ptr())
        };
        places[..count.min(MAX_JUMPS)].to_vec()
    }

    fn bounds(&self, args: &[Interval]) -> Option<Interval> {
        let bounds = self.table.bounds.filter(|_| self.arity().contains(&args.len()))?;
        let ends: Vec<f64> = args.iter().flat_map(|arg| [arg.low(), arg.high()]).collect();
        let mut out = [f64::NAN; 2];
        // SAFETY: as in `jumps`.
        let is_known =
            unsafe { bounds(self.table.context, args.len(), ends.as_ptr(), out.as_mut_ptr()) } != 0;
        is_known.then(|| Interval::new(out[0], out[1]))
    }

    fn examples(&self) -> Vec<(Vec<f64>, f64)> {
        self.extra.examples.clone()
    }

    fn complex_parts(&self) -> Option<[&str; 2]> {
        self.extra.parts.as_ref().map(|parts| parts.each_ref().map(String::as_str))
    }
}
