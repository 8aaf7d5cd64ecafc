//! Solving `w = G(w)` for a train: Picard iteration with Anderson acceleration, from coarse grids to fine.

use std::collections::VecDeque;

use tt_core::linalg::{Cut, Matrix, dominant};
use tt_core::{Field, Options, Outcome, Primitive, Report, Result, Train};

use crate::algebra::relative_distance;
use crate::linear::{Boundary, prolong};
use crate::{Ending, Stopping, iterate};

/// Picard iteration, in which each step is the mixture of the last few that has the least residual.
#[derive(Clone, Copy, Debug)]
pub struct Picard {
    stopping: Stopping,
    memory: usize,
}

impl Picard {
    /// Iterates until `|G(w) - w| / |w|` meets `stopping`, and mixes the last 10 steps.
    pub fn new(stopping: Stopping) -> Self {
        Self { stopping, memory: 10 }
    }

    /// Mixes this many steps. 1 is the plain iteration.
    #[must_use]
    pub fn with_memory(self, memory: usize) -> Self {
        Self { memory: memory.max(1), ..self }
    }

    /// The fixed point of `map` from `start`. `options` give the accuracy of the mixing. The report's error is
    /// the last relative residual.
    pub fn solve(
        &self,
        primitive: &dyn Primitive,
        start: Train,
        options: &Options,
        mut map: impl FnMut(&Train) -> Result<Train>,
    ) -> Result<Outcome<Train>> {
        // Each remembered step: its image, its residual, and that residual's overlaps with itself and the earlier ones.
        let mut history: VecDeque<(Train, Train, VecDeque<f64>)> = VecDeque::new();
        let unit = start.norm();
        let unit = if unit.is_zero() { 1.0.into() } else { unit * unit };
        // A residual is small, so a few of its digits are enough.
        let coarse = options.clone().with_tol(1e-8);
        let result = iterate("Picard", start, self.stopping, options, |w| {
            let image = map(w)?;
            let change = relative_distance(&image, w)?;
            let residual = primitive.add(&[(1.0, &image), (-1.0, w)], &coarse)?.value;
            if history.len() == self.memory {
                history.pop_front();
                history.iter_mut().for_each(|step| _ = step.2.pop_front());
            }
            let overlap = |other: &Train| Ok((residual.dot(other)? / unit).value());
            let overlaps =
                history.iter().map(|step| &step.1).chain([&residual]).map(overlap).collect::<Result<_>>()?;
            history.push_back((image, residual, overlaps));
            let weights =
                mixture(&Matrix::from_fn(history.len(), history.len(), |i, j| history[i.max(j)].2[i.min(j)]));
            let terms: Vec<(f64, &Train)> =
                weights.into_iter().zip(&history).map(|(weight, step)| (weight, &step.0)).collect();
            Ok((primitive.add(&terms, options)?.value, change))
        })?;
        let mut report = Report::new("picard", &result.state, result.residual, options);
        (report.iterations, report.converged) = (result.steps, result.ending == Ending::Converged);
        if result.ending == Ending::Diverged {
            report.doubt(tt_core::Doubt::Diverged { iteration: "the fixed point".into() });
        }
        Ok(Outcome::new(result.state, report))
    }
}

/// The weights, with sum 1, that minimise the mixed residual: `overlaps^-1 * ones`, regularised.
fn mixture(overlaps: &Matrix) -> Vec<f64> {
    let n = overlaps.rows();
    let latest = || (0..n).map(|i| f64::from(i + 1 == n)).collect();
    let scales: Vec<f64> = (0..n).map(|i| overlaps[(i, i)].sqrt().recip()).collect();
    if !scales.iter().all(|scale| scale.is_normal()) {
        return latest();
    }
    let spectrum = dominant(
        Matrix::from_fn(n, n, |i, j| overlaps[(i, j)] * scales[i] * scales[j]).view(),
        Cut::new(n, -1.0),
    );
    let along = |k: usize| {
        (0..n).map(|i| spectrum.basis[(i, k)] * scales[i]).sum::<f64>() / (spectrum.weights[k].sqrt() + 1e-13)
    };
    let weights: Vec<f64> =
        (0..n).map(|i| scales[i] * (0..n).map(|k| spectrum.basis[(i, k)] * along(k)).sum::<f64>()).collect();
    let total: f64 = weights.iter().sum();
    if total.is_normal() { weights.iter().map(|weight| weight / total).collect() } else { latest() }
}

/// Coarse-to-fine continuation: solves on the grid of `start`, then `levels` times doubles every axis and
/// solves again from the interpolated solution. `beyond` is the field's value past the end of an axis.
pub fn refine(
    start: Field,
    levels: usize,
    beyond: Boundary,
    options: &Options,
    mut solve: impl FnMut(&Field) -> Result<Outcome<Train>>,
) -> Result<Outcome<Field>> {
    let mut solved = |guess: Field| {
        let outcome = solve(&guess)?;
        Ok::<_, tt_core::Error>(Outcome::new(
            Field::new(outcome.value, guess.grid().clone())?,
            outcome.report,
        ))
    };
    let mut outcome = solved(start)?;
    for _ in 0..levels {
        let (mut axes, earlier) = (0..outcome.value.grid().axes().len(), outcome.report.iterations);
        outcome = solved(axes.try_fold(outcome.value, |field, axis| {
            prolong(&field, axis, beyond, options).map(|fine| fine.value)
        })?)?;
        outcome.report.iterations += earlier;
    }
    Ok(outcome)
}
