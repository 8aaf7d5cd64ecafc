//! The built-in transforms. Each is a scalar formula for the cross route, and an iteration for the paper's.

use std::ops::RangeInclusive;

use tt_core::{Error, ErrorKind, Result, Train};

use crate::{Algebra, Domain, Interval, Shape, Transform};

type Constants = [Option<f64>];
type Batch = fn(&[&[f64]], &mut [f64]);
type Iteration = fn(&Algebra, &[&Train]) -> Result<Train>;

/// A built-in transform, as a table of its parts.
struct Function {
    name: &'static str,
    summary: &'static str,
    arity: usize,
    values: Batch,
    /// A quicker way to the same values.
    batch: Option<Batch>,
    bounds: fn(&[Interval]) -> Option<Interval>,
    iterate: Iteration,
    domain: fn(&Constants) -> Option<(usize, Domain)>,
    shape: fn(&Constants) -> Shape,
    complex: Option<[&'static str; 2]>,
}

impl Transform for Function {
    fn name(&self) -> &str {
        self.name
    }
    fn summary(&self) -> &str {
        self.summary
    }
    fn arity(&self) -> RangeInclusive<usize> {
        self.arity..=self.arity
    }
    fn value(&self, args: &[f64]) -> f64 {
        let mut out = [f64::NAN];
        _ = self.values(&args.chunks(1).collect::<Vec<_>>(), &mut out);
        out[0]
    }
    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        crate::expression::check_arity(self, args.len())?;
        tt_core::ensure!(
            args.iter().all(|arg| arg.len() >= out.len()),
            "an argument of '{}' is shorter than its output",
            self.name
        );
        self.batch.unwrap_or(self.values)(args, out);
        Ok(())
    }
    fn iterate(&self, algebra: &Algebra, args: &[&Train]) -> Result<Train> {
        crate::expression::check_arity(self, args.len())?;
        (self.iterate)(algebra, args)
    }
    fn bounds(&self, args: &[Interval]) -> Option<Interval> {
        (self.bounds)(args)
    }
    fn domain(&self, constants: &Constants) -> Option<(usize, Domain)> {
        (constants.len() == self.arity).then(|| (self.domain)(constants)).flatten()
    }
    fn shape(&self, constants: &Constants) -> Shape {
        if constants.len() == self.arity { (self.shape)(constants) } else { Shape::General }
    }
    fn complex_parts(&self) -> Option<[&str; 2]> {
        self.complex
    }
}

impl Function {
    const BLANK: Self = Self {
        name: "",
        summary: "",
        arity: 0,
        values: |_, _| {},
        batch: None,
        bounds: |_| None,
        iterate: |_, _| {
            Err(Error::new(
                ErrorKind::Unsupported,
                "this function has no iterative route; use the method auto or cross",
            ))
        },
        domain: |_| None,
        shape: |_| Shape::General,
        complex: None,
    };
}

/// Registers a function: its name and arguments, its scalar formula, its summary, its limits over intervals of
/// the arguments, and the other parts by name. One that is `yielding` gives way to a plugin of its name.
macro_rules! function {
    (yielding $($rest:tt)+) => { function!(yields: true; $($rest)+); };
    ($name:literal $($rest:tt)+) => { function!(yields: false; $name $($rest)+); };
    (yields: $yields:literal; $name:literal($($arg:ident),+) = $value:expr, $summary:literal, bounds: $bounds:expr $(, $part:ident: $content:expr)* $(,)?) => {
        tt_core::link_operators!(crate::LinkedTransform, yields: $yields; #[allow(clippy::needless_update)] super::Function {
            name: $name,
            summary: $summary,
            arity: [$(stringify!($arg)),+].len(),
            values: |args, out| {
                if let [$($arg),+] = args {
                    $(let $arg = &$arg[..out.len()];)+
                    for (i, out) in out.iter_mut().enumerate() {
                        $(let $arg: f64 = $arg[i];)+
                        *out = $value;
                    }
                }
            },
            bounds: |args| if let &[$($arg),+] = args { Some($bounds) } else { None },
            $($part: $content,)*
            ..super::Function::BLANK
        });
    };
}

mod arithmetic;
mod exponential;
mod filters;
mod powers;
mod special;
mod trigonometric;
mod vectorised;

/// The Taylor coefficients `coefficient(k)` that matter for arguments up to `reach`, at the working accuracy.
fn series(algebra: &Algebra, reach: f64, coefficient: impl Fn(i32) -> f64) -> Vec<f64> {
    let negligible =
        |k: i32| (coefficient(k) * reach.powi(k)).abs() < 0.1 * algebra.options().target_tol().max(1e-15);
    (0..(2..60).find(|&k| negligible(k)).unwrap_or(60)).map(coefficient).collect()
}

fn factorial(n: i32) -> f64 {
    (1..=n).map(f64::from).product()
}

/// How often a magnitude must be halved to fall to `reach`.
fn halvings(magnitude: f64, reach: f64) -> i32 {
    (magnitude / reach).log2().ceil().max(0.0) as i32
}
