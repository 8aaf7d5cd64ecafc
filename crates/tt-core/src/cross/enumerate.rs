//! Visiting every point, for grids that have fewer points than sampling would touch.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::Cross;
use super::check::Check;
use super::inputs::slices;
use crate::compress::blocks::Bricks;
use crate::compress::{Aim, WORTH_A_TRY, in_memory};
use crate::linalg::{Matrix, simd};
use crate::scaled::{binary_exponent, normalise, shift};
use crate::train::Frames;
use crate::train::round::relative;
use crate::{Options, Outcome, Result, Route, Scalar, Scaled, Span, Train, Visitor};

/// The values of a block. With its inputs it stays in the cache.
const BLOCK: usize = 1 << 16;
/// The least prefixes of a block. Each block reads all suffixes, which fewer would not repay.
const LEAST_RUN: usize = 64;
/// Values within two to this power of 1 can be squared and summed as they are.
const SAFE_EXPONENT: i64 = 40;
/// The points that a witness is shown by each of the two ways to draw them.
const WITNESSED: usize = 1024;

/// The points of a grid in the order of its sites, as the bricks below the prefixes of the middle bond.
struct Walk<'a> {
    bricks: Bricks<'a>,
    prefixes: u64,
    /// The prefixes of a block.
    run: u64,
    visitor: Visitor<'a>,
}

impl<'a> Walk<'a> {
    fn new<T: Scalar>(cross: &'a Cross<'a, T>, options: &'a Options) -> Self {
        let bricks = Bricks::new(&cross.grid, cross.inputs[0].middle());
        let prefixes = cross.inputs[0].points().value() as u64 / bricks.size as u64;
        let run = (BLOCK / bricks.size).max(LEAST_RUN) as u64;
        Self { bricks, prefixes, run, visitor: Visitor::in_runs(prefixes, run, options) }
    }

    /// What `make` gives for each run of prefixes, in order.
    fn map<S: Send>(&self, make: impl Fn(Range<usize>) -> Result<S> + Sync) -> Result<Vec<S>> {
        let keep = |made: &mut Vec<S>, spans: &[Span]| make(rows(spans)).map(|own| made.push(own));
        Ok(self.visitor.fold("", Vec::new, keep)?.into_iter().flatten().collect())
    }

    /// The index of one of the values below the prefixes from `first` on.
    fn index(&self, first: usize, place: usize) -> Vec<u64> {
        self.bricks.index(first + place / self.bricks.size, place % self.bricks.size)
    }
}

fn rows(spans: &[Span]) -> Range<usize> {
    spans[0].start as usize..(spans[0].start + spans[0].count) as usize
}

/// A train, contracted from both ends up to its middle bond.
struct Halves<T> {
    front: Frames<T>,
    back: Frames<T>,
    exponent: i64,
}

impl<T: Scalar> Halves<T> {
    fn of(train: &Train<T>) -> Self {
        let (front, back) = train.halves();
        Self { front, back, exponent: train.exponent }
    }

    fn below(&self, rows: Range<usize>) -> Matrix<T> {
        self.front.meet(rows, &self.back, self.exponent)
    }
}

/// The inputs and the function below a run of prefixes.
struct Block<T> {
    inputs: Vec<Matrix<T>>,
    values: Vec<T>,
}

/// How far a train is from the function on one block.
struct Miss {
    squared_error: Scaled,
    squared_norm: Scaled,
    /// The index of the largest difference.
    worst: Vec<u64>,
}

/// The inputs at one point, and how many points it stands for.
struct Sample<T> {
    inputs: Vec<T>,
    count: f64,
}

/// Draws places in a block uniformly, and as many by the square of their values. Each comes with the number of
/// places that it stands for.
fn draw<T: Scalar>(values: &[T], draws: usize, seed: u64) -> Vec<(usize, f64)> {
    /// Whole runs of this many values are passed over by their sum.
    const RUN: usize = 256;
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut places: Vec<usize> = (0..draws).map(|_| rng.usize(..values.len())).collect();
    let sums: Vec<f64> = values.chunks(RUN).map(simd::squared_norm).collect();
    let total: f64 = sums.iter().sum();
    let pick = |weights: &mut dyn Iterator<Item = f64>, mut mark: f64| {
        let passed = weights.take_while(|weight| {
            mark -= weight;
            mark >= 0.0
        });
        passed.count()
    };
    for _ in 0..if total.is_normal() { draws } else { 0 } {
        let run = pick(&mut sums.iter().copied(), rng.f64() * total).min(sums.len() - 1);
        let within = pick(&mut values[run * RUN..].iter().map(|x| x.abs2()), rng.f64() * sums[run]);
        places.push((run * RUN + within).min(values.len() - 1));
    }
    let by_square = |place: usize| if total.is_normal() { values[place].abs2() / total } else { 0.0 };
    let count = |place: usize| 1.0 / (draws as f64 * (1.0 / values.len() as f64 + by_square(place)));
    places.into_iter().map(|place| (place, count(place))).collect()
}

/// Squared norms that hold their scale apart.
fn squared_norm<T: Scalar>(values: &mut [T]) -> Scaled {
    let exponent = normalise(values);
    Scaled::new(simd::squared_norm(values), 2 * exponent)
}

pub(super) fn ratio(squared_error: Scaled, squared_norm: Scaled) -> f64 {
    if squared_norm.is_zero() {
        f64::from(!squared_error.is_zero())
    } else {
        (squared_error / squared_norm).sqrt().value()
    }
}

impl<T: Scalar> Cross<'_, T> {
    fn halves(&self) -> Vec<Halves<T>> {
        self.inputs.par_iter().map(|input| Halves::of(input)).collect()
    }

    fn block(&self, walk: &Walk<'_>, halves: &[Halves<T>], rows: Range<usize>) -> Result<Block<T>> {
        let inputs: Vec<Matrix<T>> = halves.iter().map(|input| input.below(rows.clone())).collect();
        let values = self.call(&slices(&inputs), |place| self.grid.digits(&walk.index(rows.start, place)))?;
        Ok(Block { inputs, values })
    }

    /// The TT-SVD of the function's values at every point. It holds them all, so the grid must be small.
    pub fn visit(&self, options: &Options) -> Result<Outcome<Train<T>>> {
        // The values, their copy in site order, and the first unfolding that is split off them.
        let held = 3.0 * self.inputs[0].points().value();
        options.reserve("visiting every point", held * size_of::<T>() as f64)?;
        self.enumerate(
            crate::compress::admit::<T>(&self.grid.dims(), held, self.input_rank(), options)?,
            options,
        )
    }

    /// The cross in which every prefix and suffix is a sample: a TT-SVD of the function's values.
    pub(crate) fn enumerate(&self, max_rank: usize, options: &Options) -> Result<Outcome<Train<T>>> {
        let mut values = self.all_values(options)?;
        let exponent = binary_exponent(values.par_chunks(BLOCK).map(simd::largest).reduce(|| 0.0, f64::max));
        let exponent = if exponent.abs() > SAFE_EXPONENT { exponent } else { 0 };
        shift(&mut values, -exponent);
        let sums: Vec<f64> = values.par_chunks(BLOCK).map(simd::squared_norm).collect();
        let total: f64 = sums.iter().sum();
        let on_grid =
            if self.grid.has_gaps() { self.squared_distance(&values, None, options)? } else { total };
        let is_probed = values.len() > WORTH_A_TRY && self.may_be_capped(max_rank);
        let foresight = if is_probed { self.foresee_from(&values, max_rank, options)? } else { None };
        let aim = Aim {
            likely_loss: foresight.map_or(0.0, |own| own.loss),
            max_rank,
            tol: options.target_tol() * relative(on_grid, total),
            likely_rank: self.input_rank(),
        };
        let (mut train, mut error) = in_memory(&values, total, &self.grid.dims(), aim, options)?;
        if self.grid.has_gaps() {
            error = relative(self.squared_distance(&values, Some(&train), options)?, on_grid);
        }
        train.exponent += exponent;
        let mut outcome = Outcome::measured("cross", train, error, options);
        outcome.report.route = Some(Route::Visit);
        Ok(outcome)
    }

    /// The function at every point, in the order of the sites.
    fn all_values(&self, options: &Options) -> Result<Vec<T>> {
        let walk = Walk::new(self, options);
        let halves = self.halves();
        let draws = WITNESSED.div_ceil(walk.prefixes.div_ceil(walk.run) as usize);
        let samples = Mutex::new(BTreeMap::new());
        let source = |spans: &[Span]| {
            let first = spans[0].start;
            let Block { inputs, values } = self.block(&walk, &halves, rows(spans))?;
            let drawn =
                if self.witness.is_some() { draw(&values, draws, first / walk.run) } else { Vec::new() };
            let is_on_grid = |drawn: &(usize, f64)| self.grid.is_valid(&walk.index(first as usize, drawn.0));
            let sample = |(place, count): (usize, f64)| Sample {
                inputs: inputs.iter().map(|input| input.data[place]).collect(),
                count,
            };
            let own: Vec<Sample<T>> = drawn.into_iter().filter(is_on_grid).map(sample).collect();
            samples.lock().unwrap_or_else(PoisonError::into_inner).insert(first, own);
            Ok(values)
        };
        let mut values = vec![T::ZERO; self.inputs[0].points().value() as usize];
        walk.visitor.fill("", &source, walk.bricks.size, &mut values)?;
        let samples = samples.into_inner().unwrap_or_else(PoisonError::into_inner);
        let samples: Vec<Sample<T>> = samples.into_values().flatten().collect();
        if let Some(witness) = self.witness.filter(|_| !samples.is_empty()) {
            let column = |input: usize| samples.iter().map(|sample| sample.inputs[input]).collect();
            let columns: Vec<Vec<T>> = (0..self.inputs.len()).map(column).collect();
            let shares: Vec<f64> = samples.iter().map(|sample| sample.count / values.len() as f64).collect();
            witness(&columns.iter().map(Vec::as_slice).collect::<Vec<_>>(), &shares);
        }
        Ok(values)
    }

    /// The squared distance of all values from a train, or from zero, over the grid's own points.
    fn squared_distance(&self, values: &[T], train: Option<&Train<T>>, options: &Options) -> Result<f64> {
        let walk = Walk::new(self, options);
        let halves = train.map(Halves::of);
        let parts = walk.map(|rows| {
            let values = &values[rows.start * walk.bricks.size..rows.end * walk.bricks.size];
            let mut errors = match &halves {
                Some(halves) => halves.below(rows.clone()).data,
                None => vec![T::ZERO; values.len()],
            };
            simd::add_scaled(&mut errors, -T::ONE, values);
            walk.bricks.for_padding(rows.start, &mut errors, |x| *x = T::ZERO);
            Ok(simd::squared_norm(&errors))
        })?;
        Ok(parts.into_iter().sum())
    }

    /// The exact error of a train, in blocks of bounded size.
    pub(super) fn check_everywhere(&self, train: &Train<T>, options: &Options) -> Result<Check> {
        let walk = Walk::new(self, options);
        let inputs = self.halves();
        let result = Halves::of(train);
        let mut misses = walk.map(|rows| {
            let mut values = self.block(&walk, &inputs, rows.clone())?.values;
            let mut errors = result.below(rows.clone()).data;
            simd::add_scaled(&mut errors, -T::ONE, &values);
            walk.bricks.for_padding(rows.start, &mut errors, |x| *x = T::ZERO);
            walk.bricks.for_padding(rows.start, &mut values, |x| *x = T::ZERO);
            let squared_error = squared_norm(&mut errors);
            let largest = simd::largest(&errors);
            let worst = errors.iter().position(|&x| simd::larger_part(x) == largest).unwrap_or(0);
            Ok(Miss {
                squared_error,
                squared_norm: squared_norm(&mut values),
                worst: walk.index(rows.start, worst),
            })
        })?;
        let total =
            |part: fn(&Miss) -> Scaled| misses.iter().map(part).fold(Scaled::from(0.0), |sum, x| sum + x);
        let error = ratio(total(|miss| miss.squared_error), total(|miss| miss.squared_norm));
        misses.retain(|miss| !miss.squared_error.is_zero());
        misses.sort_by(|a, b| b.squared_error.log2().total_cmp(&a.squared_error.log2()));
        let worst = misses.iter().take(super::tuning::PINS).map(|miss| self.grid.digits(&miss.worst));
        Ok(Check::exact(error, worst.collect()))
    }
}
