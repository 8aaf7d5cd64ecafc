//! A transform from nothing but its Newton-Raphson step.

use std::sync::OnceLock;

use tt_core::{Error, ErrorKind, Result, Train};

use crate::expression::{Pointwise, Program};
use crate::{Algebra, Expression, Transform};

/// The function whose value `r` at `x` is the fixed point of a step.
///
/// For the inverse of `g`, the step is `r - (g(r) - x) / g'(r)`. Both routes follow from it. The starting
/// guess and the number of steps are found by trying the step on numbers across the field's range.
///
/// ```
/// use itnt_ops::{Evaluator, Inputs, Method, Newton};
/// use tt_core::{Axis, Options};
///
/// itnt_ops::register_transform!(Newton::new("cbrt", "r - (r^3 - x)/(3*r^2)"));
///
/// # fn main() -> tt_core::Result<()> {
/// let inputs = Inputs::new().axis(Axis::interval("x", 1.0, 15.0, 12)?);
/// for method in [Method::Cross, Method::Iterative] {
///     let evaluator = Evaluator::new(Options::new().with_tol(1e-9)).with_method(method);
///     let root = evaluator.evaluate("cbrt(x)", &inputs)?.value.into_real()?;
///     assert!((root.value(&[2048])? - 2.0).abs() < 1e-8);
/// }
/// # Ok(()) }
/// ```
pub struct Newton {
    name: String,
    step: String,
    /// Compiled at first use: the registry of functions is still being built when this is registered.
    program: OnceLock<Result<Program>>,
}

impl Newton {
    /// The transform `name` with this step, an expression in `r` and `x`.
    pub fn new(name: &str, step: &str) -> Self {
        Self { name: name.into(), step: step.into(), program: OnceLock::new() }
    }

    fn program(&self) -> Result<&Program> {
        let compile = || {
            let program = Program::of_reals(&Expression::parse(&self.step)?, &["r", "x"])?;
            let recursive = program.nodes.iter().any(|node| matches!(node, crate::expression::Node::Call { transform, .. } if transform.name() == self.name));
            tt_core::ensure!(!recursive, "it calls the function itself");
            Ok(program)
        };
        self.program
            .get_or_init(compile)
            .as_ref()
            .map_err(|error| error.clone().within(format!("the step of '{}'", self.name)))
    }

    /// Iterates from `r` until nothing moves. Returns the steps; a point that does not settle becomes NaN.
    fn settle(&self, r: &mut [f64], x: &[f64]) -> Result<usize> {
        const MOST: usize = 400;
        let program = self.program()?;
        let (pointwise, mut moving) =
            (Pointwise::new(program, vec![Default::default(); 2]), (0..r.len()).collect::<Vec<_>>());
        for step in 1..=MOST {
            let [old, at] = [&*r, x].map(|all| moving.iter().map(|&i| all[i]).collect::<Vec<f64>>());
            let mut new = pointwise.values(&program.outputs, &[&old, &at])?.remove(0).into_iter();
            moving.retain(|&i| {
                let before = std::mem::replace(&mut r[i], new.next().unwrap_or(f64::NAN));
                // Convergence is quadratic, so after a change this small the new value is exact.
                (r[i] - before).abs() > 1e-10 * r[i].abs() + 1e-40
            });
            if moving.is_empty() {
                return Ok(step);
            }
        }
        moving.into_iter().for_each(|i| r[i] = f64::NAN);
        Ok(MOST)
    }
}

impl Transform for Newton {
    fn name(&self) -> &str {
        &self.name
    }

    fn summary(&self) -> &str {
        &self.step
    }

    fn value(&self, args: &[f64]) -> f64 {
        let mut out = [f64::NAN];
        self.values(&[args], &mut out).map_or(f64::NAN, |()| out[0])
    }

    fn values(&self, args: &[&[f64]], out: &mut [f64]) -> Result<()> {
        crate::expression::check_arity(self, args.len())?;
        out.fill(f64::NAN);
        let starts: [fn(f64) -> f64; 6] =
            [|_| 1.0, |x| x, |_| 0.0, |x| x.abs().ln_1p(), |x| 1.0 / (1.0 + x.abs()), |_| -1.0];
        for start in starts {
            let open: Vec<usize> =
                (0..out.len().min(args[0].len())).filter(|&i| !out[i].is_finite()).collect();
            let x: Vec<f64> = open.iter().map(|&i| args[0][i]).collect();
            let mut r: Vec<f64> = x.iter().copied().map(start).collect();
            self.settle(&mut r, &x)?;
            open.into_iter().zip(r).for_each(|(i, r)| out[i] = r);
        }
        Ok(())
    }

    fn iterate(&self, algebra: &Algebra, args: &[&Train]) -> Result<Train> {
        crate::expression::check_arity(self, args.len())?;
        let (program, range) = (self.program()?, algebra.range(args[0])?);
        let x: Vec<f64> =
            (0..=64).map(|k| range.low + (range.high - range.low) * f64::from(k) / 64.0).collect();
        let mut roots = vec![0.0; x.len()];
        self.values(&[&x], &mut roots)?;
        // Starts as (slope, offset): the chord, and the constants of the ends and the middle.
        let slope =
            if range.high > range.low { (roots[64] - roots[0]) / (range.high - range.low) } else { 0.0 };
        let mut best: Option<(usize, (f64, f64))> = None;
        for start in
            [(slope, roots[0] - slope * range.low), (0.0, roots[32]), (0.0, roots[0]), (0.0, roots[64])]
        {
            let mut r: Vec<f64> = x.iter().map(|x| start.0 * x + start.1).collect();
            let steps = self.settle(&mut r, &x)?;
            if r.iter().zip(&roots).all(|(r, root)| (r - root).abs() <= 1e-8 * root.abs() + 1e-12)
                && best.is_none_or(|best| steps < best.0)
            {
                best = Some((steps, start));
            }
        }
        let message = || {
            format!(
                "the step of '{}' converges from no simple start for values from {} to {}",
                self.name, range.low, range.high
            )
        };
        let (steps, (slope, offset)) = best.ok_or_else(|| Error::new(ErrorKind::Diverged, message()))?;
        algebra.newton(&self.name, algebra.affine(args[0], slope, offset)?, steps.saturating_sub(3), |r| {
            crate::stepwise::run(program, program.outputs[0], &[r, args[0]], algebra, algebra)
        })
    }
}
