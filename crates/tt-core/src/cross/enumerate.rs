//! Visiting every point, for grids that have fewer points than sampling would touch.

use rayon::prelude::*;

use super::Cross;
use super::check::Check;
use super::step::slices;
use crate::compress::blocks::Bricks;
use crate::compress::in_memory;
use crate::linalg::{Matrix, simd};
use crate::scaled::normalise;
use crate::train::Frames;
use crate::{Options, Outcome, Result, Scalar, Scaled, Train};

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
        let halves: Vec<(Frames<T>, Frames<T>)> =
            self.inputs.par_iter().map(|input| input.halves()).collect();
        let bricks = Bricks::new(&self.grid, self.inputs[0].middle());
        let (prefixes, run) = (halves[0].0.rows.rows, (65_536 / bricks.size).max(32));
        let part = |index: usize| {
            options.check()?;
            let rows = index * run..prefixes.min((index + 1) * run);
            let block = |(input, (front, back)): (&&Train<T>, &(Frames<T>, _))| {
                front.meet(rows.clone(), back, input.exponent)
            };
            let blocks: Vec<Matrix<T>> = self.inputs.iter().zip(&halves).map(block).collect();
            let point =
                |i: usize| self.grid.digits(&bricks.index(rows.start + i / bricks.size, i % bricks.size));
            Ok(visit(rows.clone(), &bricks, self.call(&slices(&blocks), point)?))
        };
        (0..prefixes.div_ceil(run)).into_par_iter().map(part).collect::<Vec<_>>().into_iter().collect()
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
        let padded = self.grid.has_gaps();
        let parts = self.for_all(options, |rows, bricks, values| {
            let mut copy = if padded { values.clone() } else { Vec::new() };
            let total = squared_norm(&mut copy.clone());
            bricks.for_padding(rows.start, &mut copy, |x| *x = T::ZERO);
            (values, total, squared_norm(&mut copy))
        })?;
        let (total, on_grid) = parts.iter().fold((0.0.into(), 0.0.into()), |sums: (Scaled, Scaled), part| {
            (sums.0 + part.1, sums.1 + part.2)
        });
        let tol = options.target_tol() * if padded { ratio(on_grid, total) } else { 1.0 };
        let mut values = Vec::with_capacity(self.inputs[0].points().value() as usize);
        parts.into_iter().for_each(|part| values.extend_from_slice(&part.0));
        let (train, mut error) = in_memory(values, &self.grid.dims(), max_rank, tol);
        if padded {
            error = self.check_everywhere(&train, options)?.error;
        }
        Ok(Outcome::measured("cross", train, error, options))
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
