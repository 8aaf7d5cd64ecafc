//! Train arithmetic at a working accuracy, in which a transform reads like its formula.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tt_core::{
    C64, Doubt, Error, ErrorKind, Grid, Options, Outcome, Primitive, Primitives, Range, Report, Result,
    Scalar, Train,
};

use crate::expression::Program;
use crate::{Ending, Expression, Iterated, Stopping, transforms};

/// Two iterates differ by the truncation of both, so a change within this many times one step's is no progress.
const TRUNCATION_NOISE: f64 = 2.0;
/// A step that truncates more than this may be going astray, which the iteration must go on to see.
const COARSE_TRUNCATION: f64 = 1e-3;

/// Evaluates a formula of trains in another program, which knows other functions.
type Elsewhere<'a> = dyn Fn(&str, &[&Train], &Options) -> Result<Outcome<Train>> + Sync + 'a;

/// The primitives with the accuracy of an iteration's inner steps. It keeps a tally of their errors.
#[derive(Clone)]
pub struct Algebra<'a> {
    primitives: &'a dyn Primitives,
    options: Options,
    grid: &'a Grid,
    tally: Arc<Mutex<Report>>,
    /// Whether a function with no iterative route may be sampled.
    pub(crate) lenient: bool,
    elsewhere: Option<&'a Elsewhere<'a>>,
}

impl<'a> Algebra<'a> {
    /// Arithmetic on trains of this grid, with each step as accurate as `options` say.
    pub fn new(primitives: &'a dyn Primitives, grid: &'a Grid, options: Options) -> Self {
        let mut tally = Report::default();
        tally.converged = true;
        tally.error_bound = Some(0.0);
        Self {
            primitives,
            options,
            grid,
            tally: Arc::new(Mutex::new(tally)),
            lenient: false,
            elsewhere: None,
        }
    }

    /// Sends the formulas that cannot be compiled here to `elsewhere`. A plugin reaches its host's functions so.
    #[must_use]
    pub fn falling_back_on(self, elsewhere: &'a Elsewhere<'a>) -> Self {
        Self { elsewhere: Some(elsewhere), ..self }
    }

    /// The same arithmetic and tally at another accuracy.
    #[must_use]
    pub fn with_options(&self, options: Options) -> Self {
        Self { options, ..self.clone() }
    }

    /// The primitives.
    pub fn primitives(&self) -> &'a dyn Primitives {
        self.primitives
    }

    /// The accuracy of each step.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// The grid.
    pub fn grid(&self) -> &'a Grid {
        self.grid
    }

    fn lock(&self) -> MutexGuard<'_, Report> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The steps so far: their errors added in quadrature, the sum of their bounds, their iterations and their warnings.
    pub fn tally(&self) -> Report {
        self.lock().clone()
    }

    /// Tells the user something about the result. If it is in doubt, `converged` is false.
    pub fn warn(&self, warning: &str, converged: bool) {
        let mut tally = self.lock();
        tally.warn(warning);
        tally.converged &= converged;
    }

    /// Adds the error of a step taken outside this algebra to the tally, and returns the step's result.
    pub fn counted<V>(&self, outcome: Outcome<V>) -> V {
        let mut tally = self.lock();
        tally.error = tally.error.hypot(outcome.report.error);
        tally.error_bound = tally.error_bound.zip(outcome.report.error_bound).map(|(sum, bound)| sum + bound);
        outcome.value
    }

    /// The train that has one value everywhere.
    pub fn constant(&self, value: f64) -> Result<Train> {
        Train::constant(&self.grid.dims(), value)
    }

    /// The value of a train that is the same everywhere by construction, as a parameter is.
    pub fn as_constant(&self, x: &Train) -> Option<f64> {
        let flat = x.rank() == 1
            && x.cores().iter().all(|core| core.data().iter().all(|&value| value == core.data()[0]));
        flat.then(|| x.value(&vec![0; x.sites()]).ok()).flatten()
    }

    /// The sum of weighted trains.
    pub fn sum(&self, terms: &[(f64, &Train)]) -> Result<Train> {
        Ok(self.counted(Primitive::<f64>::add(self.primitives, terms, &self.options)?))
    }

    /// `factor * x + offset`.
    pub fn affine(&self, x: &Train, factor: f64, offset: f64) -> Result<Train> {
        tt_core::ensure!(factor.is_finite(), "cannot scale a train by {factor}");
        if offset == 0.0 {
            return Ok(x.clone().scaled(factor));
        }
        self.sum(&[(factor, x), (offset, &self.constant(1.0)?)])
    }

    /// The element-wise product.
    pub fn mul(&self, a: &Train, b: &Train) -> Result<Train> {
        Ok(self.counted(Primitive::<f64>::hadamard(self.primitives, a, b, &self.options)?))
    }

    pub(crate) fn complex_sum(&self, terms: &[(C64, &Train<C64>)]) -> Result<Train<C64>> {
        Ok(self.counted(Primitive::<C64>::add(self.primitives, terms, &self.options)?))
    }

    pub(crate) fn complex_mul(&self, a: &Train<C64>, b: &Train<C64>) -> Result<Train<C64>> {
        Ok(self.counted(Primitive::<C64>::hadamard(self.primitives, a, b, &self.options)?))
    }

    /// The train at the working accuracy.
    pub fn truncate(&self, x: &Train) -> Result<Train> {
        Ok(self.counted(Primitive::<f64>::truncate(self.primitives, x, &self.options)?))
    }

    /// `coefficients[0] + coefficients[1] * x + ...`, by Horner's rule.
    pub fn polynomial(&self, x: &Train, coefficients: &[f64]) -> Result<Train> {
        let [lower @ .., next, top] = coefficients else {
            return self.constant(coefficients.first().copied().unwrap_or(0.0));
        };
        lower
            .iter()
            .rev()
            .try_fold(self.affine(x, *top, *next)?, |sum, &c| self.affine(&self.mul(&sum, x)?, 1.0, c))
    }

    /// The range of the values, padding included, since an iteration must converge there too.
    pub fn range(&self, x: &Train) -> Result<Range> {
        let range = x.range()?;
        if !(range.low.is_finite() && range.high.is_finite()) {
            let point = if range.low.is_finite() { range.high_point } else { range.low_point };
            return Err(self.outside("an intermediate value overflows", f64::INFINITY, point));
        }
        Ok(range)
    }

    /// The largest magnitude of the values.
    pub fn magnitude(&self, x: &Train) -> Result<f64> {
        self.range(x).map(|range| range.high.max(-range.low))
    }

    /// The error for a value outside a function's domain.
    pub(crate) fn outside(&self, complaint: &str, value: f64, point: Vec<usize>) -> Error {
        Error::new(
            ErrorKind::Domain,
            format!("{complaint}: it is {value:.6e} at {}", self.grid.describe(&point)),
        )
        .at(point)
    }

    /// A registered function of trains, by its iterative route.
    pub fn call(&self, name: &str, args: &[&Train]) -> Result<Train> {
        let transform = match transforms().get(name) {
            Err(_) if self.elsewhere.is_some() => {
                return self.formula(&format!("{name}({})", letters(args.len()).join(", ")), args);
            }
            known => known?,
        };
        crate::expression::check_arity(&*transform, args.len())?;
        transform.iterate(self, args)
    }

    /// An expression of trains, by the iterative route. The trains are named `a`, `b`, `c` and so on.
    pub fn formula(&self, expression: &str, args: &[&Train]) -> Result<Train> {
        let compiled = Program::of_reals(&Expression::parse(expression)?, &letters(args.len()));
        if let (Err(_), Some(elsewhere)) = (&compiled, self.elsewhere) {
            let outcome = elsewhere(expression, args, &self.options)?;
            self.lock().inherit_doubts(&outcome.report);
            self.lock().converged &= outcome.report.converged;
            return Ok(self.counted(outcome));
        }
        let program = compiled?;
        crate::stepwise::run(&program, program.outputs[0], args, self, self)
    }

    /// Runs [`iterate`](crate::iterate), counts its steps, and warns if it diverged.
    pub fn iterate<S: Clone>(
        &self,
        name: &str,
        start: S,
        stopping: Stopping,
        step: impl FnMut(&S) -> Result<(S, f64)>,
    ) -> Result<Iterated<S>> {
        let result = crate::iterate(name, start, stopping, &self.options, step)?;
        self.lock().iterations += result.steps;
        if result.ending == Ending::Diverged {
            let mut tally = self.lock();
            tally.doubt(Doubt::Diverged { iteration: name.into() });
            tally.converged = false;
        }
        Ok(result)
    }

    /// Repeats a step that converges quadratically, until it changes nothing at the working accuracy. The
    /// first `warm_up` steps need not gain.
    pub fn newton(
        &self,
        name: &str,
        start: Train,
        warm_up: usize,
        step: impl Fn(&Train) -> Result<Train>,
    ) -> Result<Train> {
        let stopping = Stopping::quadratic(&self.options).with_warm_up(warm_up);
        let mut steps = 0;
        let result = self.iterate(name, start, stopping, |old| {
            let before = self.lock().error;
            let new = step(old)?;
            let truncation = (self.lock().error.powi(2) - before.powi(2)).sqrt();
            let change = relative_distance(&new, old)?;
            steps += 1;
            Ok((new, if steps > warm_up && is_noise(change, truncation) { 0.0 } else { change }))
        })?;
        Ok(result.state)
    }
}

/// Whether a step's own truncation explains its change.
fn is_noise(change: f64, truncation: f64) -> bool {
    truncation < COARSE_TRUNCATION && change <= TRUNCATION_NOISE * truncation
}

/// The names of the trains of a formula.
fn letters(count: usize) -> Vec<String> {
    ('a'..='z').take(count).map(String::from).collect()
}

/// `|new - old| / |old|`, or relative to `new` if `old` is zero.
pub(crate) fn relative_distance<T: Scalar>(new: &Train<T>, old: &Train<T>) -> Result<f64> {
    let (distance, norm) = (new.distance(old)?, old.norm());
    Ok(if distance.is_zero() {
        0.0
    } else if norm.is_zero() {
        1.0
    } else {
        (distance / norm).value()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_noise_only_near_a_fine_truncation() {
        assert!(is_noise(3e-7, 2e-7));
        assert!(!is_noise(3e-6, 2e-7) && !is_noise(0.1, 0.1) && !is_noise(1e-9, f64::NAN));
    }
}
