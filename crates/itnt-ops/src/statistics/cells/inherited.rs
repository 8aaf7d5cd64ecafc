//! The rule for statistics: what the errors of an expression's operands do to each figure.
//!
//! The figures of a thin sample are taken again with an operand moved up and down. A figure of a few points, such as a
//! tail, may have all of the error on those, so it sees a larger move.

use tt_core::{Result, Uncertainty};

use super::Refinement;
use super::cell::{Draw, Point};
use super::estimate::Estimate;
use super::figures::{self, Figures};
use crate::errors::function::Function;
use crate::errors::probe::Operand;
use crate::expression::{Noise, Pointwise};
use crate::statistics::figure_errors::on_share;
use crate::visited::Columns;

/// The errors that the figures inherit.
pub(super) struct Inherited {
    /// From roundoff and from earlier stages.
    pub own: Figures,
    /// From the stored inputs, if all of them record their errors.
    pub inputs: Option<Figures>,
}

/// A pair of points from each cell, and the extreme ones.
struct Thin<'a> {
    refinement: &'a Refinement<'a>,
    estimate: &'a Estimate,
    pointwise: Pointwise<'a>,
    draws: Vec<Draw>,
    inputs: Columns,
}

/// The figures of the thin sample, and the points that they come from.
struct Moved {
    figures: Figures,
    points: Vec<Option<Point>>,
}

impl Thin<'_> {
    fn moved(&self, slot: usize, shift: f64) -> Result<Moved> {
        let mut inputs = self.inputs.clone();
        inputs[slot].iter_mut().for_each(|value| *value += shift);
        let columns = self.pointwise.lenient_values(&inputs, self.draws.len())?;
        let point = |(place, draw): (usize, &Draw)| draw.point(self.refinement.space, &columns, place);
        let points: Vec<Option<Point>> = self.draws.iter().enumerate().map(point).collect();
        let mut sorted: Vec<Point> = points.iter().flatten().copied().collect();
        figures::sort(&mut sorted, &self.estimate.frame);
        Ok(Moved { figures: Figures::of(&sorted, &self.estimate.frame), points })
    }

    /// The larger change of each figure when an input moves up and down by some distance.
    fn change(&self, still: &Moved, slot: usize, distance: f64) -> Result<Figures> {
        let mut largest = still.figures.map(|_| 0.0);
        for shift in [distance, -distance] {
            let moved = self.moved(slot, shift)?;
            let mut change = moved.figures.distance(&still.figures);
            // An even move leaves the deviation as it is, but an uneven one of that size would not.
            let pairs = still.points.iter().zip(&moved.points).filter_map(|(still, moved)| still.zip(*moved));
            let norm = pairs.fold(0.0f64, |sum, (a, b)| sum.hypot(a.weight.sqrt() * (a.value - b.value)));
            change.std = change.std.max(norm / still.figures.count.sqrt());
            largest = largest.zip(&change, f64::max);
        }
        Ok(largest)
    }

    fn through(&self, operand: &Operand<'_>, error: Uncertainty) -> Result<Figures> {
        let still = self.moved(operand.slot, 0.0)?;
        let peak = operand.size * error.likely_peak(self.refinement.space.grid().points());
        let typical = on_share(operand.size * error.norm, peak, self.estimate.values.count);
        let mut change = self.change(&still, operand.slot, typical)?;
        let most = self.change(&still, operand.slot, peak)?;
        change.min = most.min;
        change.max = most.max;
        for ((change, most), share) in
            change.quantiles.iter_mut().zip(most.quantiles).zip(&self.estimate.frame.shares)
        {
            *change = on_share(*change, most, share.min(1.0 - share)).max(*change);
        }
        let values = &self.estimate.values;
        for (bin, count) in values.counts.iter().enumerate() {
            let share = count / values.count;
            change.counts[bin] =
                on_share(change.counts[bin], most.counts[bin], share).max(change.counts[bin]);
            change.means[bin] =
                on_share(change.means[bin].max(change.mean), most.means[bin].max(most.mean), share);
        }
        Ok(change)
    }
}

pub(super) fn errors(
    refinement: &Refinement<'_>,
    estimate: &Estimate,
    function: &Function<'_>,
) -> Result<Inherited> {
    let none = estimate.values.map(|_| 0.0);
    let mut inherited = Inherited { inputs: Some(none.clone()), own: none };
    let operands = function.operands()?;
    if operands.is_empty() {
        return Ok(inherited);
    }
    let mut rng = fastrand::Rng::with_seed(refinement.options.seed());
    let mut draws: Vec<Draw> =
        refinement.cells.iter().flat_map(|cell| cell.draws(refinement.space, 1, 1, &mut rng)).collect();
    let extreme = refinement.extremes.ends.iter().flat_map(|end| end.best.first());
    draws.extend(extreme.map(|leader| Draw { index: leader.index.clone(), weight: 0.0, part: None }));
    let indices: Vec<Vec<u64>> = draws.iter_mut().map(|draw| std::mem::take(&mut draw.index)).collect();
    let pointwise = Pointwise::new(&function.program, Vec::new());
    let thin = Thin { refinement, estimate, pointwise, inputs: function.inputs(&indices)?, draws };
    for operand in &operands {
        let add = |all: &Figures, error: Uncertainty| match error.norm > 0.0 {
            true => thin.through(operand, error).map(|change| all.zip(&change, |a, b| a + b)),
            false => Ok(all.clone()),
        };
        // An even move would be far too large for the small values of a field that keeps their digits.
        let is_exact =
            operand.field.map(Noise::of_field).transpose()?.is_some_and(|noise| noise.worst == 0.0);
        inherited.own =
            add(&inherited.own, if is_exact { operand.errors.stages } else { operand.errors.own() })?;
        let of_inputs = inherited.inputs.as_ref().zip(operand.errors.inputs);
        inherited.inputs = of_inputs.map(|(all, error)| add(all, error)).transpose()?;
    }
    Ok(inherited)
}
