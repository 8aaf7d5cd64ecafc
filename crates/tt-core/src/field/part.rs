//! Fields over a part of a grid.

use super::Field;
use crate::thresholds::ROUNDOFF;
use crate::{
    Axis, Core, Grid, Missing, Options, Purpose, Result, Scalar, Scaled, Span, Train, Workload, ensure,
};

/// A step passes from digit to digit as a carry, and each value of that multiplies the rank.
const MAX_CARRIES: usize = 256;

impl<T: Scalar> Field<T> {
    /// The field over the other axes when each listed `(axis, index)` is fixed.
    pub fn slice(&self, fixed: &[(usize, u64)]) -> Result<Self> {
        let mut index = vec![None; self.grid.axes().len()];
        for &(axis, i) in fixed {
            self.grid.check_axis(axis)?;
            let len = self.grid.axes()[axis].points();
            ensure!(i < len, "axis {axis} has {len} points, so the index {i} is out of range");
            ensure!(index[axis].replace(i).is_none(), "axis {axis} is fixed twice");
        }
        let kept: Vec<usize> = (0..index.len()).filter(|&axis| index[axis].is_none()).collect();
        let digit = |(k, site): (usize, &crate::Site)| {
            Some((k, (index[site.axis]? / site.stride % site.dim as u64) as usize))
        };
        let digits: Vec<(usize, usize)> = self.grid.sites().iter().enumerate().filter_map(digit).collect();
        let grid = self.grid.of_axes(&kept)?;
        let mut whole: Vec<u64> = index.iter().map(|i| i.unwrap_or(0)).collect();
        let missing = self.grid.missing().map(|missing| {
            Missing::from_fn(&grid.shape(), |own| {
                kept.iter().zip(own).for_each(|(&axis, &i)| whole[axis] = i);
                missing.contains(&whole)
            })
        });
        let slice = self.like(self.train.slice(&digits)?, grid.with_missing(missing.transpose()?)?)?;
        Ok(slice.with_error_of_whole(self))
    }

    /// The field over one span of each axis. Its points keep their coordinates.
    pub fn part(&self, spans: &[Span]) -> Result<Self> {
        let axes = self.grid.axes();
        ensure!(spans.len() == axes.len(), "the grid {} needs {} spans", self.grid, axes.len());
        let mut field = self.clone().with_grid(self.grid.clone().with_missing(None)?)?;
        for (axis, &span) in
            spans.iter().enumerate().filter(|(axis, span)| **span != Span::new(0..axes[*axis].points(), 1))
        {
            let narrowed = axes[axis].part(span).map_err(|error| error.within(format!("axis {axis}")))?;
            field = field.along(axis, span, narrowed)?;
        }
        let mut whole = vec![0; spans.len()];
        let missing = self.grid.missing().map(|missing| {
            Missing::from_fn(&field.grid.shape(), |own| {
                whole
                    .iter_mut()
                    .zip(spans.iter().zip(own))
                    .for_each(|(i, (span, &place))| *i = span.at(place));
                missing.contains(&whole)
            })
        });
        let grid = field.grid.clone().with_missing(missing.transpose()?)?;
        Ok(field.with_grid(grid)?.with_error_of_whole(self))
    }

    /// A part of small values has the error of the whole, which is a larger share of them. On a grid that is visited,
    /// the visit allows for that, and the two norms could cost more than the part.
    fn with_error_of_whole(self, whole: &Self) -> Self {
        let workload = Workload::of_field(whole.grid.points().value(), whole.train.rank());
        let Some(error) =
            whole.error.filter(|error| error.norm > 0.0 && !workload.is_visited(Purpose::Store))
        else {
            return self;
        };
        let growth = (whole.typical_size() / self.typical_size()).value();
        self.with_uncertainty(error.times(growth.min(error.norm.recip()).max(1.0)))
    }

    /// One span of one axis. The old index is `start + step * new`, which is worked out digit by digit from the
    /// least significant, with the carry as an extra channel.
    fn along(&self, axis: usize, span: Span, narrowed: Axis) -> Result<Self> {
        let sites = self.grid.sites();
        let first = sites.iter().position(|site| site.axis == axis).unwrap_or(0);
        let mut carries = vec![0u64];
        let mut cores = Vec::with_capacity(sites.len());
        let mut dims = Vec::with_capacity(sites.len());
        for (k, (site, core)) in sites.iter().zip(self.train.cores()).enumerate().rev() {
            let is_own = site.axis == axis;
            let dim = if is_own { site.dim.min(span.count.div_ceil(site.stride) as usize) } else { site.dim };
            // The old digit, and the carry to the next site.
            let add = |digit: usize, carry: u64| {
                let total = carry
                    + span.start / site.stride % site.dim as u64
                    + span.step.saturating_mul(digit as u64);
                let onward = if k == first { 0 } else { total / site.dim as u64 };
                if is_own { ((total % site.dim as u64) as usize, onward) } else { (digit, carry) }
            };
            let mut onward: Vec<u64> =
                carries.iter().flat_map(|&carry| (0..dim).map(move |digit| add(digit, carry).1)).collect();
            onward.sort_unstable();
            onward.dedup();
            ensure!(
                onward.len() <= MAX_CARRIES,
                "a step of {} is too long for a train; export the values",
                span.step
            );
            let entry = |left: usize, digit: usize, right: usize| {
                let (old, carry) = add(digit, carries[right / core.right]);
                if onward[left / core.left] == carry {
                    core.get(left % core.left, old, right % core.right)
                } else {
                    T::ZERO
                }
            };
            cores.push(Core::from_fn(onward.len() * core.left, dim, carries.len() * core.right, entry)?);
            dims.push((site.axis, dim));
            carries = onward;
        }
        cores.reverse();
        dims.reverse();
        let mut train = Train::new(cores)?.scaled(Scaled::new(T::ONE, self.train.exponent()));
        let is_spent = |k: &usize| dims[*k] == (axis, 1);
        let spent: Vec<(usize, usize)> =
            (0..dims.len()).filter(is_spent).take(dims.len() - 1).map(|k| (k, 0)).collect();
        train = train.slice(&spent)?;
        spent.iter().rev().for_each(|&(k, _)| _ = dims.remove(k));
        if train.rank() > self.train.rank() {
            train = train.round(&Options::new().with_tol(ROUNDOFF))?.value;
        }
        let mut axes = self.grid.axes().to_vec();
        axes[axis] = narrowed;
        self.like(train, Grid::from_sites(axes, &dims)?)
    }

    /// The same values with the axes in another order: the new axis `k` is the old axis `order[k]`.
    pub fn transposed(&self, order: &[usize]) -> Result<Self> {
        let mut sorted = order.to_vec();
        sorted.sort_unstable();
        ensure!(
            sorted.into_iter().eq(0..self.grid.axes().len()),
            "{order:?} is no order of the axes of {}",
            self.grid
        );
        let grid = self.grid.of_axes(order)?;
        let mut old = vec![0; order.len()];
        let missing = self.grid.missing().map(|missing| {
            Missing::from_fn(&grid.shape(), |own| {
                order.iter().zip(own).for_each(|(&axis, &i)| old[axis] = i);
                missing.contains(&old)
            })
        });
        self.clone().with_grid(grid.with_missing(missing.transpose()?)?)
    }

    /// Another train and grid with this field's kind, error and labels.
    pub(super) fn like(&self, train: Train<T>, grid: Grid) -> Result<Self> {
        Ok(Self::new(train, grid)?
            .with_kind(self.kind)
            .with_uncertainty(self.error)
            .with_labels(self.labels.clone()))
    }
}
