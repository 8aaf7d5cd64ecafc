//! The inverse on several axes.
//!
//! In a few functions for each axis, the equation is diagonal, and its solution is one division on a small train.

use std::ops::Range;

use rayon::prelude::*;
use tt_core::linalg::Matrix;
use tt_core::{C64, Core, Cross, Result, Scalar, Scaled, Train};

use super::basis::Basis;
use super::blocks::{expanded, factors, projected, with_digits_mixed};
use super::family::Family;
use super::span::{Factored, Span};
use super::{Green, Sources, State};
use crate::numbers::{cast, cast_matrix, cast_train, with_scale_of};
use crate::work::{Work, borrowed};

impl Green {
    pub(super) fn on_axes<T: Scalar>(
        &self,
        sources: &Sources<T>,
        accuracy: f64,
        work: &Work,
    ) -> Result<State<T>> {
        let sites = self.sites();
        let fluxes =
            sources.fluxes.iter().enumerate().filter_map(|(axis, flux)| Some((Some(axis), flux.as_ref()?)));
        let given: Vec<(Option<usize>, &Train<T>)> =
            sources.points.iter().map(|own| (None, own)).chain(fluxes).collect();
        // Families hold plain numbers, so the sources' common size is set aside.
        let size = given.iter().map(|own| own.1.norm()).fold(Scaled::ZERO, |sum, norm| sum + norm);
        if size.is_zero() {
            return self.zero();
        }
        let factored = |&(flux_axis, train): &(Option<usize>, &Train<T>)| {
            let unit = train.clone().scaled((Scaled::from(1.0) / size).cast());
            Factored::new(factors(&unit, &sites, accuracy)?, flux_axis, self)
        };
        let factored = given.par_iter().map(factored).collect::<Result<Vec<_>>>()?;
        let negligible = sources.negligible * (given[0].1.points().sqrt() / size).value();
        let basis = |axis: usize| {
            Span {
                green: self,
                axis,
                sources: &factored,
                accuracy,
                negligible: negligible * self.diffusion[axis],
                work,
            }
            .basis()
        };
        let bases = (0..sites.len()).into_par_iter().map(basis).collect::<Result<Vec<_>>>()?;
        let tested = |&(flux_axis, train): &(Option<usize>, &Train<T>)| {
            let tests = each_of(&bases, flux_axis, |basis| [&basis.value_tests, &basis.slope_tests]);
            Ok((if flux_axis.is_some() { -T::ONE } else { T::ONE }, projected(train, &sites, &tests)?))
        };
        let small = Train::sum_of(&borrowed(&given.par_iter().map(tested).collect::<Result<Vec<_>>>()?))?;
        let part = |slope_axis: Option<usize>| {
            if slope_axis.is_some_and(|axis| self.diffusion[axis] == 0.0) {
                return Ok(self.zero()?.value);
            }
            let weights = match T::COMPLEX || self.modes.iter().all(|mode| mode.shift.im == 0.0) {
                true => self.divided(&small, &bases, slope_axis, accuracy, work)?,
                false => {
                    cast_train(&self.divided(&small.to_complex(), &bases, slope_axis, accuracy, work)?)?
                }
            };
            let families = each_of(&bases, slope_axis, |basis| [&basis.values, &basis.slopes]);
            expanded(&weights, &families, accuracy, work.max_rank)
        };
        let slope_axes = (0..if self.has_slopes { sites.len() } else { 0 }).map(Some);
        let parts: Vec<Option<usize>> = [None].into_iter().chain(slope_axes).collect();
        let mut slopes = parts.into_par_iter().map(part).collect::<Result<Vec<_>>>()?;
        Ok(State { value: slopes.remove(0), slopes })
    }

    fn sites(&self) -> Vec<Range<usize>> {
        let mut start = usize::from(self.is_staged());
        let next = |line: &super::Line| {
            start += line.bits;
            start - line.bits..start
        };
        self.lines.iter().map(next).collect()
    }

    /// The weights of the solution in the bases, or of its slope along an axis, from those of the source.
    fn divided<T: Scalar, U: Scalar>(
        &self,
        small: &Train<U>,
        bases: &[Basis<T>],
        slope_axis: Option<usize>,
        accuracy: f64,
        work: &Work,
    ) -> Result<Train<U>> {
        let count = self.modes.len();
        let by_mode = |train: &Train<U>, weights: Matrix<C64>| {
            if !self.is_staged() {
                return Ok(train.clone());
            }
            let mut cores = train.cores().to_vec();
            cores[0] = with_digits_mixed(&cores[0], cast_matrix(&weights).view(), count)?;
            with_scale_of(cores, train)
        };
        let source =
            by_mode(small, Matrix::from_fn(count, count, |mode, stage| self.modes[mode].row.data()[stage]))?;
        let dims = source.dims();
        let along = |site: usize, value: &dyn Fn(usize) -> U| {
            let core = |(place, &dim): (usize, &usize)| {
                Core::from_fn(1, dim, 1, |_, digit, _| if place == site { value(digit) } else { U::ONE })
            };
            Train::new(dims.iter().enumerate().map(core).collect::<Result<_>>()?)
        };
        let first = dims.len() - bases.len();
        let mut inputs = Vec::new();
        for (axis, basis) in bases.iter().enumerate() {
            inputs.push(along(first + axis, &|place| basis.eigenvalues[place].into())?);
        }
        inputs.push(along(0, &|digit| cast(self.modes[digit % count].shift))?);
        inputs.push(source);
        let kernel = |inputs: &[&[U]], out: &mut [U]| {
            let (eigenvalues, rest) = inputs.split_at(bases.len());
            for (place, out) in out.iter_mut().enumerate() {
                let spread: f64 = eigenvalues
                    .iter()
                    .zip(&self.diffusion)
                    .map(|(own, diffusion)| diffusion * own[place].re())
                    .sum();
                let factor = slope_axis.map_or(1.0, |axis| eigenvalues[axis][place].re().max(0.0).sqrt());
                *out = rest[1][place] * factor / (rest[0][place] + spread.into());
            }
            Ok(())
        };
        let quotient = work.noted(
            Cross::new(&inputs.iter().collect::<Vec<_>>(), &kernel)?.run(&work.at(accuracy))?,
            accuracy,
        );
        by_mode(&quotient, Matrix::from_fn(count, count, |stage, mode| self.modes[mode].column.data()[stage]))
    }
}

/// The first of two families of each basis, and the second for one axis.
fn each_of<T: Scalar>(
    bases: &[Basis<T>],
    axis: Option<usize>,
    pair: impl Fn(&Basis<T>) -> [&Family<T>; 2],
) -> Vec<&Family<T>> {
    bases.iter().enumerate().map(|(own, basis)| pair(basis)[usize::from(axis == Some(own))]).collect()
}
