//! Sums, means and integrals over some axes.

use tt_core::linalg::{Matrix, product};
use tt_core::{Axis, Boxes, Core, Field, Grid, Options, Result, Scalar, Scaled, Span, Train};

use super::{Applied, rounded, visited};

/// The points that are visited at a time where some are missing.
const BLOCK: u64 = 1 << 21;
/// Rounding to this between two axes drops only the channels that the weights made redundant.
const ROUNDOFF: f64 = 1e-14;

/// How the points along an axis are weighted. Missing points have no weight, as in xarray.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reduction {
    Sum,
    /// It is missing where every point is.
    Mean,
    /// By the trapezoid rule on the coordinates.
    Integral,
}

impl Reduction {
    fn weight(self, axis: &Axis, index: u64) -> f64 {
        let before = index.saturating_sub(1);
        let after = (index + 1).min(axis.points() - 1);
        match (self, axis.listed()) {
            (Self::Sum, _) => 1.0,
            (Self::Mean, _) => (axis.points() as f64).recip(),
            (Self::Integral, Some(listed)) => (listed[after as usize] - listed[before as usize]) / 2.0,
            (Self::Integral, None) => (after - before) as f64 * axis.step() / 2.0,
        }
    }

    /// The sum of an axis's weights.
    fn total(self, axis: &Axis) -> f64 {
        match self {
            Self::Sum => axis.points() as f64,
            Self::Mean => 1.0,
            Self::Integral => (axis.points() - 1) as f64 * axis.step().abs(),
        }
    }

    /// The weights of one axis on the sites of the whole grid. They are zero in its padding.
    fn weights(self, grid: &Grid, axis: usize) -> Result<Train> {
        let own = &grid.axes()[axis];
        let len = own.points();
        let is_padded = grid.padded_axes().contains(&axis);
        let inside =
            if is_padded { grid.below(axis, len)?.reduced() } else { Train::constant(&grid.dims(), 1.0)? };
        if self != Self::Integral || len == 1 {
            return Ok(inside.scaled(self.weight(own, 0)));
        }
        if own.listed().is_some() {
            let weights: Vec<f64> = (0..len).map(|index| self.weight(own, index)).collect();
            return grid.curve(axis, &weights)?.product_with(&inside);
        }
        let line = grid.of_axes(&[axis])?;
        let end = |index: u64| grid.spread(&Train::delta(&line.dims(), &line.digits(&[index]))?, &[axis]);
        let half = own.step() / 2.0;
        Train::sum_of(&[(own.step(), &inside), (-half, &end(0)?), (-half, &end(len - 1)?)])
    }
}

/// The sum over one axis of a train times its weights. Weights of rank 1 act on each core alone.
fn contracted<T: Scalar>(train: &Train<T>, grid: &Grid, axis: usize, weights: &Train) -> Result<Train<T>> {
    if weights.rank() > 1 {
        let sites: Vec<usize> = (0..train.sites()).filter(|&k| grid.sites()[k].axis == axis).collect();
        return train.product_with(&weights.cast())?.integrate(&sites);
    }
    let mut scale = Scaled::new(T::ONE, weights.exponent() + train.exponent());
    let mut cores = Vec::new();
    let mut summed = Vec::new();
    for (k, (core, weight)) in train.cores().iter().zip(weights.cores()).enumerate() {
        if grid.sites()[k].axis != axis {
            scale = scale * T::from(weight.get(0, 0, 0)).into();
            cores.push(core.clone());
            continue;
        }
        let row = Matrix::from_fn(1, core.dim(), |_, digit| T::from(weight.get(0, digit, 0)));
        let slab = |values: &[T]| {
            product(row.view(), tt_core::linalg::View::new(values, core.dim(), core.right())).into_data()
        };
        let data = core.data().chunks(core.dim() * core.right()).flat_map(slab).collect();
        cores.push(Core::new(core.left(), 1, core.right(), data)?);
        summed.push((k, 0));
    }
    Train::new(cores)?.scaled(scale).slice(&summed)
}

/// The reduction on one box of the kept axes, by visiting the points.
fn visit<T: Scalar>(
    field: &Field<T>,
    kept: &[usize],
    spans: &[Span],
    reduction: Reduction,
) -> Result<Vec<T>> {
    let axes = field.grid().axes();
    let mut whole = field.grid().spans();
    let mut strides = vec![0; axes.len()];
    let mut size = 1;
    for (&axis, &span) in kept.iter().zip(spans).rev() {
        whole[axis] = span;
        strides[axis] = size;
        size *= span.count as usize;
    }
    let mut sums = vec![T::ZERO; size];
    let mut totals = vec![0.0; size];
    for part in Boxes::in_order(&whole.iter().map(|span| span.count).collect::<Vec<_>>(), BLOCK).iter() {
        // Each point's place in the result, and its weight.
        let mut targets = vec![(0, 1.0)];
        for (axis, span) in part.iter().enumerate() {
            let weight =
                |index: u64| if strides[axis] > 0 { 1.0 } else { reduction.weight(&axes[axis], index) };
            let own: Vec<(usize, f64)> = span
                .indices()
                .into_iter()
                .map(|index| (index as usize * strides[axis], weight(index)))
                .collect();
            targets = targets.iter().flat_map(|a| own.iter().map(move |b| (a.0 + b.0, a.1 * b.1))).collect();
        }
        let indices =
            |(part, span): (&Span, &Span)| part.indices().into_iter().map(|place| span.at(place)).collect();
        let values = field.select(&part.iter().zip(&whole).map(indices).collect::<Vec<_>>())?;
        for (value, (place, weight)) in values.into_iter().zip(targets).filter(|(value, _)| value.finite()) {
            sums[place] += value * weight;
            totals[place] += weight;
        }
    }
    let finished =
        |(sum, total): (T, f64)| if reduction == Reduction::Mean { sum * total.recip() } else { sum };
    Ok(sums.into_iter().zip(totals).map(finished).collect())
}

/// The field over the other axes. With none left it has one point.
pub(crate) fn reduce<T: Scalar>(
    field: &Field<T>,
    axes: &[usize],
    reduction: Reduction,
    options: &Options,
) -> Result<Applied<T>> {
    let grid = field.grid();
    let mut kept: Vec<usize> = (0..grid.axes().len()).collect();
    let gain =
        axes.iter().fold(Scaled::from(1.0), |gain, &axis| gain * reduction.total(&grid.axes()[axis]).into());
    if grid.missing().is_some() {
        kept.retain(|axis| !axes.contains(axis));
        let blocks = |spans: &[Span]| visit(field, &kept, spans, reduction);
        return Ok(Applied { outcome: visited(field, &grid.of_axes(&kept)?, &blocks, options)?, gain });
    }
    let mut train = field.train().clone();
    for &axis in axes {
        let rest = grid.of_axes(&kept)?;
        let place = kept.partition_point(|&other| other < axis);
        let weights = reduction.weights(&rest, place)?;
        train = contracted(&train, &rest, place, &weights)?;
        if weights.rank() > 1 {
            train = train.round(&options.clone().with_tol(ROUNDOFF).with_max_rank(None))?.value;
        }
        kept.remove(place);
    }
    Ok(Applied { outcome: rounded(&train, grid.of_axes(&kept)?, options)?, gain })
}
