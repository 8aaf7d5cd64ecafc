//! Sums, means and integrals of a train over some axes.

use tt_core::linalg::{Matrix, product};
use tt_core::thresholds::ROUNDOFF;
use tt_core::{Core, Field, Grid, Options, Result, Scalar, Scaled, Train};

use super::operation::Reduction;

impl Reduction {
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
fn weighted_sum<T: Scalar>(train: &Train<T>, grid: &Grid, axis: usize, weights: &Train) -> Result<Train<T>> {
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

/// The field over the other axes, exactly. With none left it has one point. No point may be missing.
pub(crate) fn contracted<T: Scalar>(
    field: &Field<T>,
    axes: &[usize],
    reduction: Reduction,
) -> Result<Field<T>> {
    let grid = field.grid();
    let mut kept: Vec<usize> = (0..grid.axes().len()).collect();
    let mut sums: Option<Train<T>> = None;
    for &axis in axes {
        let rest = grid.of_axes(&kept)?;
        let place = kept.partition_point(|&other| other < axis);
        let weights = reduction.weights(&rest, place)?;
        let mut train = weighted_sum(sums.as_ref().unwrap_or(field.train()), &rest, place, &weights)?;
        // This drops only the channels that the weights made redundant.
        if weights.rank() > 1 && axes.len() > 1 {
            train = train.round(&Options::new().with_tol(ROUNDOFF))?.value;
        }
        sums = Some(train);
        kept.remove(place);
    }
    let sums = Field::new(sums.unwrap_or_else(|| field.train().clone()), grid.of_axes(&kept)?)?;
    // The error is taken to add up in full, so it keeps its size beside a typical value.
    let gain = axes
        .iter()
        .fold(field.typical_size(), |gain, &axis| gain * reduction.gain(&grid.axes()[axis]).into());
    let growth = if sums.typical_size().is_zero() { 1.0 } else { (gain / sums.typical_size()).value() };
    Ok(sums.with_error(field.error().map(|error| error * growth)))
}
