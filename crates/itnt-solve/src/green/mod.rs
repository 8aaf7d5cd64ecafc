//! The inverse of the part of an equation that has constant coefficients: its Green's operator.
//!
//! It solves `z u + b u' - sum of a_k u_kk = f + sum of (q_k)_k`, where `z` is a number or, in a time step, a small
//! matrix over the stages. It gives the slopes too, so that nothing else ever takes a difference of the solution. The
//! trains have the site of the stages if there is one, and then the bits of one axis after the other.

mod axes;
mod basis;
mod blocks;
mod content;
mod family;
mod filter;
mod line;
mod span;

use family::Family;
pub(crate) use line::{Line, Wall};
use line::{Part, Resolvent, Source};
use rayon::prelude::*;
use tt_core::linalg::Matrix;
use tt_core::{C64, Result, Scalar, Train};

use crate::work::{Work, borrowed};

/// The least shift along an axis, as a share of its diffusion over its squared length. The two exponentials of a line
/// grow alike as the shift goes to zero, and would cancel.
pub(crate) const LEAST_SHIFT: f64 = 0.1;

/// A function on the points, and its slope on the edges along each axis. It has no slopes if nothing reads them.
#[derive(Clone)]
pub(crate) struct State<T: Scalar> {
    pub value: Train<T>,
    pub slopes: Vec<Train<T>>,
}

/// The right side. What is absent is zero.
pub(crate) struct Sources<T: Scalar> {
    pub points: Option<Train<T>>,
    pub fluxes: Vec<Option<Train<T>>>,
    /// Slopes of the solution with a smaller root mean square than this do not matter, however small it is.
    pub negligible: f64,
}

/// An eigenvalue of the shift, with its right and left eigenvectors.
#[derive(Clone, Debug)]
pub(crate) struct Mode {
    pub shift: C64,
    pub column: Matrix<C64>,
    pub row: Matrix<C64>,
}

impl Mode {
    pub fn plain(shift: C64) -> Self {
        Self { shift, column: Matrix::identity(1), row: Matrix::identity(1) }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Green {
    pub lines: Vec<Line>,
    /// It is positive, or zero along an axis with no derivative.
    pub diffusion: Vec<f64>,
    /// It is zero unless there is one axis.
    pub drift: f64,
    /// For real trains, the complex ones come in conjugate pairs.
    pub modes: Vec<Mode>,
    /// Whether the slopes are wanted.
    pub has_slopes: bool,
}

impl Green {
    /// The solution, within a relative error.
    pub fn apply<T: Scalar>(&self, sources: &Sources<T>, accuracy: f64, work: &Work) -> Result<State<T>> {
        match self.diffusion[..] {
            [diffusion] if diffusion > 0.0 => self.on_line(sources, accuracy, work),
            _ => self.on_axes(sources, accuracy, work),
        }
    }

    fn is_staged(&self) -> bool {
        self.modes.len() > 1
    }

    fn zero<T: Scalar>(&self) -> Result<State<T>> {
        let bits = self.lines.iter().flat_map(|line| vec![2; line.bits]);
        let dims: Vec<usize> = self.is_staged().then_some(self.modes.len()).into_iter().chain(bits).collect();
        let value = Train::constant(&dims, T::ZERO)?;
        Ok(State { slopes: vec![value.clone(); if self.has_slopes { self.lines.len() } else { 0 }], value })
    }

    fn on_line<T: Scalar>(&self, sources: &Sources<T>, accuracy: f64, work: &Work) -> Result<State<T>> {
        let diffusion = self.diffusion[0];
        let parts = &[Part::Values, Part::Slopes][..1 + usize::from(self.has_slopes)];
        let mut terms = vec![Vec::new(); parts.len()];
        for (source, train) in [(Source::Points, &sources.points), (Source::Flux, &sources.fluxes[0])] {
            let Some(train) = train else { continue };
            let family = if self.is_staged() { Family::of_train(train) } else { Family::single(train) };
            for mode in self.modes.iter().filter(|mode| T::COMPLEX || mode.shift.im >= 0.0) {
                let twins = if T::COMPLEX || mode.shift.im == 0.0 { 1.0 } else { 2.0 };
                let resolvent = Resolvent::new(self.lines[0], mode.shift / diffusion, self.drift / diffusion);
                let trains = resolvent.trains(&family, source, &mode.row, Some(&mode.column), parts)?;
                for (terms, train) in terms.iter_mut().zip(trains) {
                    let train = if self.is_staged() { train } else { train.slice(&[(0, 0)])? };
                    terms.push((T::from(twins / diffusion), train));
                }
            }
        }
        if terms[0].is_empty() {
            return self.zero();
        }
        let negligible = [sources.negligible * self.lines[0].length(), sources.negligible];
        let sum = |(terms, negligible): (&Vec<_>, f64)| {
            work.sum_to(&borrowed(terms), |size| negligible.max(accuracy * size))
        };
        let mut slopes = terms.par_iter().zip(negligible).map(sum).collect::<Result<Vec<_>>>()?;
        Ok(State { value: slopes.remove(0), slopes })
    }
}
