//! A part of an equation that reads the unknown point by point: its values, and its change with the unknown.

use itnt_ops::Function;
use tt_core::{AnyField, Cross, ErrorKind, Expr, Grid, Options, Result, Scalar, Train, with_field};

use super::domain::Place;
use super::known::{Felt, Known, computed};
use super::names::{Names, Variable};
use super::symbols::{name, named, quoted, replaced, uses};
use crate::numbers::{any_field, rms};
use crate::work::Work;

/// A variable moves by this share of its size for a derivative, which balances roundoff against curvature.
const NUDGE: f64 = 1e-5;
/// Where a variable is near zero, its size counts as this share of its root mean square.
const LEAST_SIZE: f64 = 1e-2;
/// A term must change by this share of its values for that change to have enough digits. Until it does, the least size
/// grows by this factor, up to 1 or the variable's own size.
const VISIBLE_CHANGE: f64 = 1e-6;
const SIZE_FACTOR: f64 = 10.0;
/// The points at which a derivative's mean is taken.
const SAMPLES: usize = 256;
/// A cross visits a grid of millions of points, as that takes a fraction of a second. Here it runs hundreds of times, so
/// inputs of up to this rank on more than so many points are sampled.
const SAMPLED_RANK: usize = 24;
const SAMPLED_POINTS: f64 = 16_384.0;

pub(super) struct Term {
    pub place: Place,
    pub variables: Vec<Variable>,
    pub knowns: Vec<Known>,
    /// As the user would know it.
    quoted: String,
    /// An expression of `inputs`, which are the variables and then the known parts, each with whether it is complex.
    expr: Expr,
    inputs: Vec<(String, bool)>,
    function: Function,
    /// Whether each function in it has values at points. A plugin may work on whole trains alone.
    is_sampled: bool,
}

/// A term changes by a factor times the change of a variable, or times the conjugate of that.
pub(super) struct Derivative<T: Scalar> {
    pub variable: Variable,
    pub of_conjugate: bool,
    pub factor: Train<T>,
}

/// The derivative of a term by one variable, at points all over the grid.
#[derive(Clone, Debug, Default)]
pub(super) struct Partial<T>(pub Vec<T>);

impl Term {
    pub fn new(expr: &Expr, place: Place, names: &Names, is_complex: bool) -> Result<Self> {
        let variables: Vec<Variable> =
            names.variables().filter(|&variable| uses(expr, &names.of(variable))).collect();
        let mut knowns: Vec<Known> = Vec::new();
        let mut failure = None;
        let mut as_input = |part: &Expr| {
            if names.reads_unknown(part) || names.is_constant(part) && names.reads_unknown(expr) {
                return None;
            }
            let known = Known::coefficient(part, place, names).map_err(|error| failure = Some(error)).ok()?;
            let input = named(&format!("[{}]", known.key));
            if knowns.iter().all(|other| other.key != known.key) {
                knowns.push(known);
            }
            Some(input)
        };
        let of_inputs = replaced(expr, &mut as_input);
        failure.map_or(Ok(()), Err)?;
        let of_variables = variables.iter().map(|&variable| (names.of(variable), is_complex));
        let inputs: Vec<(String, bool)> = of_variables
            .chain(knowns.iter().map(|known| (format!("[{}]", known.key), known.is_complex)))
            .collect();
        let function =
            Function::new(&of_inputs, &inputs.iter().map(|own| (&own.0[..], own.1)).collect::<Vec<_>>())?;
        let trial = function.values(&vec![&[1.0][..]; inputs.len()]);
        let is_sampled = !trial.is_err_and(|error| error.kind() == ErrorKind::Unsupported);
        Ok(Self {
            place,
            variables,
            knowns,
            quoted: quoted(expr),
            expr: of_inputs,
            inputs,
            function,
            is_sampled,
        })
    }

    /// Its train. A `careful` one comes from the planner, which seeks narrow features and keeps to each domain. Any other
    /// is a plain cross, if that is safe enough for a step that is checked later.
    pub fn values<T: Scalar>(
        &self,
        inputs: &[Train<T>],
        grid: &Grid,
        is_careful: bool,
        accuracy: f64,
        work: &Work,
    ) -> Result<Train<T>> {
        let outcome = if is_careful || !self.is_sampled || self.function.has_jump() {
            let mut leaves = Vec::new();
            for (train, (_, is_complex)) in inputs.iter().zip(&self.inputs) {
                let field = any_field(train, grid, *is_complex)?;
                leaves.push(Expr::from(with_field!(field, own => AnyField::from(own.with_error(accuracy)))));
            }
            let mut leaf = |part: &Expr| {
                self.inputs
                    .iter()
                    .position(|own| name(part) == Some(&own.0))
                    .map(|place| leaves[place].clone())
            };
            computed(&replaced(&self.expr, &mut leaf), grid, accuracy, work).map(|mut outcome| {
                let felt = Felt::of(&outcome.report, self.function.has_jump());
                work.note_unseen(felt.unseen);
                outcome.report.error = felt.seen;
                outcome
            })
        } else {
            let kernel = |inputs: &[&[T]], out: &mut [T]| {
                out.copy_from_slice(&self.function.values(inputs)?);
                Ok(())
            };
            Cross::new(&inputs.iter().collect::<Vec<_>>(), &kernel)?
                .on_grid(grid)?
                .run(&cross_options(inputs, accuracy, work))
        };
        Ok(work.noted(outcome.map_err(|error| error.within(&self.quoted))?, accuracy))
    }

    /// Whether a plain cross can be trusted with it, as it has no domain and no feature that its inputs lack.
    pub fn is_polynomial(&self) -> bool {
        self.function.is_polynomial()
    }

    /// The size that an input counts as having where it is near zero. An input that is tiny all over, as in a first
    /// guess, says nothing about how far it must move.
    fn least_size<T: Scalar>(&self, inputs: &[Train<T>], input: usize) -> Result<f64> {
        let points = spread_points(&inputs[input]);
        let values = inputs.iter().map(|train| train.values(&points)).collect::<Result<Vec<_>>>()?;
        let values: Vec<&[T]> = values.iter().map(Vec::as_slice).collect();
        let size = largest(&self.function.values(&values)?);
        let typical = rms(&inputs[input]);
        let mut least = if typical > 0.0 { LEAST_SIZE * typical } else { 1.0 };
        while least < typical.max(1.0) {
            let change = NUDGE * least * largest(&self.slope(&values, input, T::ONE, least)?);
            if change >= VISIBLE_CHANGE * size {
                break;
            }
            least *= SIZE_FACTOR;
        }
        Ok(least)
    }

    /// The derivative by one input in a direction, at some points. It is one-sided at the edge of a domain, and zero
    /// where there is none.
    fn slope<T: Scalar>(&self, inputs: &[&[T]], input: usize, direction: T, least: f64) -> Result<Vec<T>> {
        let steps: Vec<f64> = inputs[input].iter().map(|value| NUDGE * (value.modulus() + least)).collect();
        let moved = |sign: f64| {
            let own: Vec<T> = inputs[input]
                .iter()
                .zip(&steps)
                .map(|(&value, step)| value + direction * (sign * step))
                .collect();
            let mut inputs = inputs.to_vec();
            inputs[input] = &own;
            self.function.values(&inputs)
        };
        let [above, below] = [moved(1.0)?, moved(-1.0)?];
        let middle =
            if above.iter().chain(&below).all(|value| value.finite()) { Vec::new() } else { moved(0.0)? };
        let at = |place: usize| {
            let change = match [above[place].finite(), below[place].finite()] {
                [true, true] => (above[place] - below[place]) * 0.5,
                [true, false] => above[place] - middle[place],
                [false, _] => middle[place] - below[place],
            };
            if change.finite() { change * steps[place].recip() } else { T::ZERO }
        };
        Ok((0..steps.len()).map(at).collect())
    }

    /// The same for a complex change: the factors of the change and of its conjugate. The second is zero for a function
    /// that is analytic, and not for one such as `abs`.
    fn factors<T: Scalar>(&self, inputs: &[&[T]], input: usize, least: f64) -> Result<[Vec<T>; 2]> {
        let by_real = self.slope(inputs, input, T::ONE, least)?;
        if !T::COMPLEX {
            return Ok([by_real, Vec::new()]);
        }
        let unit = T::from_parts(0.0, 1.0);
        let by_imaginary = self.slope(inputs, input, unit, least)?;
        Ok([-unit, unit]
            .map(|turn| by_real.iter().zip(&by_imaginary).map(|(&a, &b)| (a + turn * b) * 0.5).collect()))
    }

    fn factors_at<T: Scalar>(
        &self,
        inputs: &[Train<T>],
        input: usize,
        least: f64,
        points: &[Vec<usize>],
    ) -> Result<[Vec<T>; 2]> {
        let values = inputs.iter().map(|train| train.values(points)).collect::<Result<Vec<_>>>()?;
        self.factors(&values.iter().map(Vec::as_slice).collect::<Vec<_>>(), input, least)
    }

    /// Its derivatives at `inputs`, by each variable. There are none if they are not known, and Newton's method then falls
    /// back to a plain iteration.
    pub fn derivatives<T: Scalar>(
        &self,
        inputs: &[Train<T>],
        accuracy: f64,
        work: &Work,
    ) -> Result<Vec<Derivative<T>>> {
        /// A derivative only steers the iteration, so it may have at most this much more rank than twice its inputs.
        const SPARE_RANK: usize = 16;
        let rank = 2 * inputs.iter().map(Train::rank).max().unwrap_or(1) + SPARE_RANK;
        let options = cross_options(inputs, accuracy, work).with_max_rank(rank.min(work.max_rank));
        let mut derivatives = Vec::new();
        for (input, &variable) in self.variables.iter().enumerate().filter(|_| self.is_sampled) {
            let least = self.least_size(inputs, input)?;
            let mut is_analytic = true;
            if T::COMPLEX {
                let mut points = spread_points(&inputs[input]);
                points.extend(inputs[input].sample(SAMPLES, 0).unwrap_or_default());
                let [plain, conjugate] =
                    self.factors_at(inputs, input, least, &points)?.map(|own| largest(&own));
                is_analytic = conjugate <= accuracy.max(NUDGE) * plain;
            }
            for of_conjugate in [false].into_iter().chain((!is_analytic).then_some(true)) {
                let kernel = |inputs: &[&[T]], out: &mut [T]| {
                    out.copy_from_slice(&self.factors(inputs, input, least)?[usize::from(of_conjugate)]);
                    Ok(())
                };
                let found = Cross::new(&inputs.iter().collect::<Vec<_>>(), &kernel)?.run(&options)?;
                // What a cross could not resolve is noise, which would raise the rank of every product.
                let factor = work.rounded(&found.value, found.report.error.max(accuracy))?;
                derivatives.push(Derivative { variable, of_conjugate, factor });
            }
        }
        Ok(derivatives)
    }

    /// Its derivative by a variable, at seeded points. It is empty if it does not read that variable.
    pub fn partial<T: Scalar>(&self, inputs: &[Train<T>], variable: Variable) -> Result<Partial<T>> {
        let Some(input) = self.variables.iter().position(|own| *own == variable).filter(|_| self.is_sampled)
        else {
            return Ok(Partial(Vec::new()));
        };
        let least = self.least_size(inputs, input)?;
        let [plain, _] = self.factors_at(inputs, input, least, &spread_points(&inputs[0]))?;
        Ok(Partial(plain))
    }
}

fn cross_options<T: Scalar>(inputs: &[Train<T>], accuracy: f64, work: &Work) -> Options {
    let is_sampled =
        |input: &Train<T>| input.rank() <= SAMPLED_RANK && input.points().value() > SAMPLED_POINTS;
    work.at(accuracy).with_enumeration(!inputs.iter().all(is_sampled))
}

fn largest<T: Scalar>(values: &[T]) -> f64 {
    values.iter().map(|value| value.modulus()).fold(0.0, f64::max)
}

fn spread_points<T: Scalar>(train: &Train<T>) -> Vec<Vec<usize>> {
    let mut rng = fastrand::Rng::with_seed(0);
    let dims = train.dims();
    (0..SAMPLES).map(|_| dims.iter().map(|&dim| rng.usize(..dim)).collect()).collect()
}

impl<T: Scalar> Partial<T> {
    pub fn mean(&self) -> T {
        self.0.iter().copied().sum::<T>() * (self.0.len().max(1) as f64).recip()
    }

    /// The largest distance from the mean.
    pub fn spread(&self) -> f64 {
        let mean = self.mean();
        self.0.iter().map(|&value| (value - mean).modulus()).fold(0.0, f64::max)
    }
}
