//! Visiting every point, for grids that have fewer points than sampling would touch.

use rayon::prelude::*;

use super::Cross;
use super::check::Check;
use super::step::slices;
use crate::compress::blocks::Bricks;
use crate::compress::{Aim, in_memory};
use crate::linalg::{Matrix, simd};
use crate::scaled::{binary_exponent, normalise, shift};
use crate::train::Frames;
use crate::train::round::relative;
use crate::{Options, Outcome, Result, Scalar, Scaled, Train};

/// The values of a block. With its inputs it stays in the cache.
const BLOCK: usize = 1 << 16;
/// The least prefixes of a block. Each block reads all suffixes, which fewer would not repay.
const LEAST_RUN: usize = 64;
/// Values within two to this power of 1 can be squared and summed as they are.
const SAFE_EXPONENT: i64 = 40;
/// The points that a witness is shown by each of the two ways to draw them.
const WITNESSED: usize = 1024;

fn run_of(bricks: &Bricks<'_>) -> usize {
    (BLOCK / bricks.size).max(LEAST_RUN)
}

/// The inputs at all points, as runs of prefixes of the middle bond.
struct Blocks<'a, T: Scalar> {
    cross: &'a Cross<'a, T>,
    halves: Vec<(Frames<T>, Frames<T>)>,
    bricks: Bricks<'a>,
    run: usize,
}

impl<'a, T: Scalar> Blocks<'a, T> {
    fn new(cross: &'a Cross<'a, T>) -> Self {
        let bricks = Bricks::new(&cross.grid, cross.inputs[0].middle());
        let halves = cross.inputs.par_iter().map(|input| input.halves()).collect();
        Self { cross, halves, run: run_of(&bricks), bricks }
    }

    fn count(&self) -> usize {
        self.halves[0].0.rows.rows.div_ceil(self.run)
    }

    fn rows(&self, number: usize) -> std::ops::Range<usize> {
        number * self.run..self.halves[0].0.rows.rows.min((number + 1) * self.run)
    }

    fn inputs(&self, number: usize) -> Vec<Matrix<T>> {
        let block = |(input, (front, back)): (&&Train<T>, &(Frames<T>, _))| {
            front.meet(self.rows(number), back, input.exponent)
        };
        self.cross.inputs.iter().zip(&self.halves).map(block).collect()
    }

    fn point(&self, number: usize, i: usize) -> Vec<usize> {
        let size = self.bricks.size;
        self.cross.grid.digits(&self.bricks.index(number * self.run + i / size, i % size))
    }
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
    /// Calls `visit` with runs of prefixes of the middle bond, and the function at all points below them.
    fn for_all<S: Send>(
        &self,
        options: &Options,
        visit: impl Fn(std::ops::Range<usize>, &Bricks<'_>, Vec<T>) -> S + Sync,
    ) -> Result<Vec<S>> {
        let blocks = Blocks::new(self);
        let part = |number: usize| {
            options.check()?;
            let values = self.call(&slices(&blocks.inputs(number)), |i| blocks.point(number, i))?;
            Ok(visit(blocks.rows(number), &blocks.bricks, values))
        };
        (0..blocks.count()).into_par_iter().map(part).collect::<Vec<_>>().into_iter().collect()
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
        let aim = Aim {
            max_rank,
            tol: options.target_tol() * relative(on_grid, total),
            likely_rank: self.input_rank(),
        };
        let (mut train, mut error) = in_memory(&values, total, &self.grid.dims(), aim, options)?;
        if self.grid.has_gaps() {
            error = relative(self.squared_distance(&values, Some(&train), options)?, on_grid);
        }
        train.exponent += exponent;
        Ok(Outcome::measured("cross", train, error, options))
    }

    /// The function at every point, in the order of the sites.
    fn all_values(&self, options: &Options) -> Result<Vec<T>> {
        let blocks = Blocks::new(self);
        let mut values = vec![T::ZERO; self.inputs[0].points().value() as usize];
        let draws = WITNESSED.div_ceil(blocks.count());
        let fill = |(number, out): (usize, &mut [T])| {
            options.check()?;
            let inputs = blocks.inputs(number);
            out.copy_from_slice(&self.call(&slices(&inputs), |i| blocks.point(number, i))?);
            let drawn = if self.witness.is_some() { draw(out, draws, number as u64) } else { Vec::new() };
            let is_on_grid = |drawn: &(usize, f64)| self.grid.contains(&blocks.point(number, drawn.0));
            let sample = |(i, count): (usize, f64)| Sample {
                inputs: inputs.iter().map(|input| input.data[i]).collect(),
                count,
            };
            Ok(drawn.into_iter().filter(is_on_grid).map(sample).collect::<Vec<_>>())
        };
        let parts: Vec<Result<_>> =
            values.par_chunks_mut(blocks.run * blocks.bricks.size).enumerate().map(fill).collect();
        let samples: Vec<Sample<T>> =
            parts.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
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
        let bricks = Bricks::new(&self.grid, self.inputs[0].middle());
        let run = run_of(&bricks);
        let halves = train.map(|train| (train.halves(), train.exponent));
        let part = |(number, values): (usize, &[T])| {
            options.check()?;
            let rows = number * run..number * run + values.len() / bricks.size;
            let mut errors = match &halves {
                Some(((front, back), exponent)) => front.meet(rows.clone(), back, *exponent).data,
                None => vec![T::ZERO; values.len()],
            };
            simd::add_scaled(&mut errors, -T::ONE, values);
            bricks.for_padding(rows.start, &mut errors, |x| *x = T::ZERO);
            Ok(simd::squared_norm(&errors))
        };
        values.par_chunks(run * bricks.size).enumerate().map(part).collect::<Vec<_>>().into_iter().sum()
    }

    /// The exact error of a train, in blocks of bounded size.
    pub(super) fn check_everywhere(&self, train: &Train<T>, options: &Options) -> Result<Check> {
        let (front, back) = train.halves();
        let mut parts = self.for_all(options, |rows, bricks, mut values| {
            let mut errors = front.meet(rows.clone(), &back, train.exponent).data;
            simd::add_scaled(&mut errors, -T::ONE, &values);
            bricks.for_padding(rows.start, &mut errors, |x| *x = T::ZERO);
            bricks.for_padding(rows.start, &mut values, |x| *x = T::ZERO);
            let error = squared_norm(&mut errors);
            let largest = simd::largest(&errors);
            let worst = errors.iter().position(|x| x.re().abs().max(x.im().abs()) == largest).unwrap_or(0);
            (
                error,
                squared_norm(&mut values),
                bricks.index(rows.start + worst / bricks.size, worst % bricks.size),
            )
        })?;
        let (error, norm) = parts.iter().fold((0.0.into(), 0.0.into()), |sums: (Scaled, Scaled), part| {
            (sums.0 + part.0, sums.1 + part.1)
        });
        parts.sort_by(|a, b| b.0.log2().total_cmp(&a.0.log2()));
        let worst = parts
            .iter()
            .filter(|part| !part.0.is_zero())
            .take(super::tuning::PINS)
            .map(|part| self.grid.digits(&part.2))
            .collect();
        Ok(Check::exact(ratio(error, norm), worst))
    }
}
