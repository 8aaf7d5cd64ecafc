//! The extension point for element-wise functions.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use tt_core::{Error, ErrorKind, Linked, Registry, Result, Train};

use crate::{Algebra, Interval};

/// The values that one argument may take.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Domain {
    /// Any but zero.
    NonZero,
    /// Above zero.
    Positive,
    /// From the first number to the second, both included. A value that only compression pushed outside is
    /// moved to the nearer end, with a warning.
    Closed(f64, f64),
}

/// What the evaluator may assume of a function when it chooses a route.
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
    /// It returns its second argument where the first is not zero and its third elsewhere, so the other may
    /// be undefined.
    Selection,
    /// Its value is complex even for real arguments.
    Complex,
}

/// An element-wise function. [`Transform::value`] alone gives it the cross route, and
/// [`Transform::iterate`] adds the paper's.
///
/// ```
/// use itnt_ops::{Algebra, Evaluator, Inputs, Method, Transform};
/// use tt_core::{Axis, Options, Result, Train};
///
/// struct Logistic;
///
/// impl Transform for Logistic {
///     fn name(&self) -> &str {
///         "logistic"
///     }
///     fn value(&self, args: &[f64]) -> f64 {
///         1.0 / (1.0 + (-args[0]).exp())
///     }
///     fn iterate(&self, algebra: &Algebra, args: &[&Train]) -> Result<Train> {
///         algebra.formula("(1 + tanh(a/2))/2", args)
///     }
/// }
///
/// itnt_ops::register_transform!(Logistic);
///
/// # fn main() -> Result<()> {
/// let inputs = Inputs::new().axis(Axis::interval("x", -4.0, 4.0, 12)?);
/// let evaluator = Evaluator::new(Options::new().with_tol(1e-8)).with_method(Method::Iterative);
/// assert!(evaluator.evaluate("logistic(x)", &inputs)?.report.converged);
/// # Ok(()) }
/// ```
pub trait Transform: Send + Sync {
    /// Its name in expressions.
    fn name(&self) -> &str;

    /// One line on what it computes.
    fn summary(&self) -> &str {
        ""
    }

    /// How many arguments it takes. A parameter is an argument that users give as a number.
    fn arity(&self) -> RangeInclusive<usize> {
        1..=1
    }

    /// The function at one point. NaN means that it is undefined there.
    fn value(&self, args: &[f64]) -> f64;

    /// The function over a batch: `out[i]` follows from `args[0][i]`, `args[1][i]` and so on.
    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        let mut point = vec![0.0; args.len()];
        for (i, out) in out.iter_mut().enumerate() {
            point.iter_mut().zip(args).for_each(|(slot, arg)| *slot = arg[i]);
            *out = self.value(&point);
        }
        Ok(())
    }

    /// The function of whole trains, from primitives alone. [`Algebra::as_constant`] reads a parameter.
    fn iterate(&self, _algebra: &Algebra, _args: &[&Train]) -> Result<Train> {
        Err(Error::new(
            ErrorKind::Unsupported,
            format!("'{}' has no iterative route; use the method auto or cross", self.name()),
        ))
    }

    /// Whether the method `auto` may sample it. If not, `auto` takes [`Transform::iterate`].
    fn may_be_sampled(&self) -> bool {
        true
    }

    /// The argument that is restricted, and to what. `constants` has the arguments that are numbers.
    fn domain(&self, _constants: &[Option<f64>]) -> Option<(usize, Domain)> {
        None
    }

    /// What may be assumed of it. `constants` has the arguments that are numbers.
    fn shape(&self, _constants: &[Option<f64>]) -> Shape {
        Shape::General
    }

    /// The values of the first argument at which it jumps. `constants` has the arguments that are numbers.
    fn jumps(&self, _constants: &[Option<f64>]) -> Vec<f64> {
        Vec::new()
    }

    /// Limits on its values while each argument stays within its interval. They must hold every finite value, and
    /// should shrink with the intervals. The check uses them to find features too narrow for random points.
    fn bounds(&self, _args: &[Interval]) -> Option<Interval> {
        None
    }

    /// Known values, each as its arguments and its result. The conformance laws hold the function to them.
    fn examples(&self) -> Vec<(Vec<f64>, f64)> {
        Vec::new()
    }

    /// Its real and imaginary parts for complex arguments, as expressions. `a` and `ai` are the parts of the
    /// first argument, `b` and `bi` those of the second, and so on.
    fn complex_parts(&self) -> Option<[&str; 2]> {
        None
    }
}

#[doc(hidden)]
pub struct LinkedTransform(pub Linked<dyn Transform>);
tt_core::inventory::collect!(LinkedTransform);

/// Registers transforms that are linked into the program.
#[macro_export]
macro_rules! register_transform {
    ($($transform:expr),+ $(,)?) => { $crate::__core::link_operators!($crate::LinkedTransform; $($transform),+); };
}

/// Every transform: the built-in ones, those linked in, and those of loaded plugins.
pub fn transforms() -> &'static Registry<dyn Transform> {
    static REGISTRY: LazyLock<Registry<dyn Transform>> = LazyLock::new(|| {
        Registry::linked(
            "function",
            tt_core::inventory::iter::<LinkedTransform>().map(|entry| &entry.0),
            |f| f.name(),
        )
    });
    &REGISTRY
}
