//! Element-wise functions.

use std::ops::RangeInclusive;

use crate::abi::{self, Context, Growing, Status};
use crate::sink::{answer, caught};
use crate::table::{keep, keep_all, keep_text, operator};
use crate::{Algebra, Error, ErrorKind, Host, Options, Result, Table, Train};

/// All numbers from a low end to a high end. Ends may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    low: f64,
    high: f64,
}

impl Interval {
    /// Every number.
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// The interval between two numbers in either order. If one is NaN, it is [`Interval::ALL`].
    pub fn new(a: f64, b: f64) -> Self {
        if a.is_nan() || b.is_nan() { Self::ALL } else { Self { low: a.min(b), high: a.max(b) } }
    }

    /// The low end.
    pub fn low(self) -> f64 {
        self.low
    }

    /// The high end.
    pub fn high(self) -> f64 {
        self.high
    }

    /// Whether a number lies in it.
    pub fn contains(self, x: f64) -> bool {
        self.low <= x && x <= self.high
    }
}

/// The values that one argument may take.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Domain {
    /// Any but zero.
    NonZero,
    /// Above zero.
    Positive,
    /// From the first number to the second, both included.
    Closed(f64, f64),
}

/// What the host may assume of a function when it chooses a route.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Shape {
    /// Nothing.
    General,
    /// It is the sum of its arguments, each times its weight here.
    Linear(Vec<f64>),
    /// It takes sums and products only.
    Polynomial,
    /// It is smooth except where the first argument equals one of the listed arguments, or zero if none is listed.
    Kinked(Vec<usize>),
    /// It depends only on the sign of its first argument minus its second, if there is one.
    Stepped,
    /// It returns its second argument where the first is not zero, and its third elsewhere.
    Selection,
    /// Its value is complex even for real arguments.
    Complex,
}

/// An element-wise function. Only its name and its value are needed.
///
/// Where a method takes `constants`, they are the arguments that the user gave as numbers.
pub trait Transform: Send + Sync + 'static {
    /// Its name in expressions.
    fn name(&self) -> &str;

    /// One line on what it computes.
    fn summary(&self) -> &str {
        ""
    }

    /// How many arguments it takes.
    fn arity(&self) -> RangeInclusive<usize> {
        1..=1
    }

    /// The function at one point. NaN means that it is undefined there.
    fn value(&self, args: &[f64]) -> f64;

    /// The function over a batch: `out[i]` follows from `args[0][i]`, `args[1][i]` and so on.
    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        if let [only] = args {
            out.iter_mut().zip(*only).for_each(|(out, &x)| *out = self.value(&[x]));
            return Ok(());
        }
        let mut point = vec![0.0; args.len()];
        for (i, out) in out.iter_mut().enumerate() {
            point.iter_mut().zip(args).for_each(|(slot, arg)| *slot = arg[i]);
            *out = self.value(&point);
        }
        Ok(())
    }

    /// The function of whole trains, for the iterative route. [`Algebra::as_constant`] reads a parameter.
    fn iterate(&self, _algebra: &Algebra, _args: &[&Train]) -> Result<Train> {
        Err(Error::new(ErrorKind::Unsupported, "it has no iterative route; use the method auto or cross"))
    }

    /// Whether the method `auto` may sample it. If not, `auto` takes [`Transform::iterate`].
    fn may_be_sampled(&self) -> bool {
        true
    }

    /// The argument that is restricted, and to what.
    fn domain(&self, _constants: &[Option<f64>]) -> Option<(usize, Domain)> {
        None
    }

    /// What may be assumed of it.
    fn shape(&self, _constants: &[Option<f64>]) -> Shape {
        Shape::General
    }

    /// The values of the first argument at which it jumps.
    fn jumps(&self, _constants: &[Option<f64>]) -> Vec<f64> {
        Vec::new()
    }

    /// Limits on its values while each argument stays within its interval. They must hold every finite value, and
    /// should shrink with the intervals. The host uses them to find features too narrow for random points.
    fn bounds(&self, _args: &[Interval]) -> Option<Interval> {
        None
    }

    /// Known values, each as its arguments and its result. The laws hold the function to them.
    fn examples(&self) -> Vec<(Vec<f64>, f64)> {
        Vec::new()
    }

    /// Its real and imaginary parts for complex arguments, as expressions in `a`, `ai`, `b`, `bi` and so on.
    fn complex_parts(&self) -> Option<[&str; 2]> {
        None
    }
}

impl Table {
    /// Adds a function.
    pub fn function<F: Transform>(&mut self, function: F) {
        let example = |(args, value): (Vec<f64>, f64)| abi::Example {
            arg_count: args.len(),
            args: keep_all(args),
            value,
        };
        let examples: Vec<abi::Example> = function.examples().into_iter().map(example).collect();
        let [real_part, imaginary_part] =
            function.complex_parts().map_or([std::ptr::null(); 2], |parts| parts.map(keep_text));
        self.functions.push(keep(abi::Function {
            name: keep_text(function.name()),
            summary: keep_text(function.summary()),
            min_args: *function.arity().start(),
            max_args: *function.arity().end(),
            flags: if function.may_be_sampled() { 0 } else { abi::NOT_SAMPLED },
            values: Some(values::<F>),
            iterate: Some(iterate::<F>),
            describe: Some(describe::<F>),
            bounds: Some(bounds::<F>),
            jumps: Some(jumps::<F>),
            real_part,
            imaginary_part,
            example_count: examples.len(),
            examples: keep_all(examples),
            context: keep(function).cast(),
            ..abi::Function::blank()
        }));
    }
}

unsafe extern "C" fn values<F: Transform>(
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
            let args = abi::slice(args, arg_count)?.iter().map(|&arg| Ok(abi::slice(arg, count)?));
            operator::<F>(context).values(&args.collect::<Result<Vec<_>>>()?, abi::slice_mut(out, count)?)
        })
    }
}

unsafe extern "C" fn iterate<F: Transform>(
    context: Context,
    host: *const abi::Host,
    arg_count: usize,
    args: *const abi::Train,
    options: *const abi::Options,
    sink: *const abi::Sink,
) -> Status {
    // SAFETY: as in `values`. The lent tables do not leave this call.
    unsafe {
        answer(sink, |reply| {
            let args = abi::slice(args, arg_count)?.iter().map(|arg| Train::read(arg));
            let args = args.collect::<Result<Vec<_>>>()?;
            let options = Options::read(options)?;
            let dims = args.first().map(Train::dims).unwrap_or_default();
            let algebra = Algebra::new(Host::read(host, &options)?, &options, reply, dims);
            let train = operator::<F>(context).iterate(&algebra, &args.iter().collect::<Vec<_>>())?;
            reply.train(&algebra.outcome(train))
        })
    }
}

unsafe fn read_constants(constants: *const f64, count: usize) -> Result<Vec<Option<f64>>> {
    // SAFETY: the caller vouches for the pointer.
    Ok(unsafe { abi::slice(constants, count) }?.iter().map(|&x| Some(x).filter(|x| !x.is_nan())).collect())
}

unsafe extern "C" fn describe<F: Transform>(
    context: Context,
    arg_count: usize,
    constants: *const f64,
    traits: *mut abi::Traits,
) {
    // SAFETY: as in `values`. The traits have room for one weight an argument.
    _ = caught(|| unsafe {
        let constants = read_constants(constants, arg_count)?;
        let function = operator::<F>(context);
        let traits = &mut *traits;
        if let Some((argument, domain)) = function.domain(&constants) {
            traits.domain_argument = argument;
            (traits.domain, traits.low, traits.high) = match domain {
                Domain::NonZero => (1, 0.0, 0.0),
                Domain::Positive => (2, 0.0, 0.0),
                Domain::Closed(low, high) => (3, low, high),
            };
        }
        let (shape, weights) = match function.shape(&constants) {
            Shape::General => (0, Vec::new()),
            Shape::Linear(weights) => (1, weights),
            Shape::Polynomial => (2, Vec::new()),
            Shape::Kinked(others) => {
                (3, (0..arg_count).map(|place| f64::from(others.contains(&place))).collect())
            }
            Shape::Stepped => (4, Vec::new()),
            Shape::Selection => (5, Vec::new()),
            Shape::Complex => (6, Vec::new()),
        };
        traits.shape = shape;
        abi::slice_mut(traits.weights, arg_count)?.iter_mut().zip(weights).for_each(|(slot, x)| *slot = x);
        Ok(())
    });
}

unsafe extern "C" fn bounds<F: Transform>(
    context: Context,
    arg_count: usize,
    ends: *const f64,
    out: *mut f64,
) -> u32 {
    // SAFETY: as in `values`.
    let known = caught(|| unsafe {
        let ends = abi::slice(ends, 2 * arg_count)?;
        let args: Vec<Interval> = ends.chunks(2).map(|pair| Interval::new(pair[0], pair[1])).collect();
        let Some(limits) = operator::<F>(context).bounds(&args) else { return Ok(false) };
        abi::slice_mut(out, 2)?.copy_from_slice(&[limits.low, limits.high]);
        Ok(true)
    });
    known.unwrap_or(false).into()
}

unsafe extern "C" fn jumps<F: Transform>(
    context: Context,
    arg_count: usize,
    constants: *const f64,
    room: usize,
    out: *mut f64,
) -> usize {
    // SAFETY: as in `values`.
    let count = caught(|| unsafe {
        let places = operator::<F>(context).jumps(&read_constants(constants, arg_count)?);
        abi::slice_mut(out, room)?.iter_mut().zip(&places).for_each(|(slot, &place)| *slot = place);
        Ok(places.len())
    });
    count.unwrap_or(0)
}
