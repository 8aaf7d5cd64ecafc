//! The grid of an equation: its points, the edges between them, and the stages of a time step.

use itnt_ops::linear::{Boundary, shift_operator};
use tt_core::{
    AnyField, Axis, Core, Grid, Layout, LinearOperator, Result, Scalar, Train, ensure, with_field,
};

use super::radau::STAGES;
use crate::green::{Line, Wall};
use crate::numbers::with_scale_of;

/// A free end needs two edges before it.
const LEAST_BITS: u32 = 2;
/// With more bits than this on all axes together, sums of squares over the points leave the range of doubles.
const MOST_BITS: usize = 600;
/// The name of the axis of the stages, whose coordinate is the share of the step.
pub(super) const STAGE: &str = "_share_of_step";

/// Where a train has its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Place {
    Points,
    /// Half a step past each point along an axis.
    Edges(usize),
}

/// The axis with an even step, if an equation can be solved on it.
pub(super) fn checked(axis: &Axis) -> Result<Axis> {
    let name = axis.name().unwrap_or_default();
    let points = axis.points();
    ensure!(
        points.is_power_of_two() && points.ilog2() >= LEAST_BITS,
        "the axis '{name}' has {points} points, and an equation needs a power of two from 4 up"
    );
    let even = axis.evened().filter(|even| even.step() > 0.0);
    let even = even.ok_or_else(|| {
        tt_core::Error::invalid(format!("the coordinates of the axis '{name}' must rise in even steps"))
    })?;
    Ok(even)
}

pub(super) struct Domain<T: Scalar> {
    /// The axes of space, one after the other.
    pub space: Grid,
    /// The same, after the axis of the stages if there is one.
    pub grid: Grid,
    pub lines: Vec<Line>,
    /// For each axis, the mean of each value and the one before it, and the same for the one after it.
    means: Vec<[LinearOperator<T>; 2]>,
}

impl<T: Scalar> Domain<T> {
    pub fn new(axes: &[Axis], walls: &[[Wall; 2]], stages: Option<&[f64; STAGES]>) -> Result<Self> {
        let line = |(axis, &walls): (&Axis, &[Wall; 2])| Line {
            bits: axis.points().ilog2() as usize,
            step: axis.step(),
            walls,
        };
        let lines: Vec<Line> = axes.iter().zip(walls).map(line).collect();
        let bits: usize = lines.iter().map(|line| line.bits).sum();
        ensure!(
            bits <= MOST_BITS,
            "the axes have {bits} bits together; the limit for an equation is {MOST_BITS}"
        );
        let stage = stages.map(|shares| Axis::at(shares)).transpose()?.map(|axis| axis.named(STAGE));
        let grid =
            Grid::from_axes(stage.into_iter().chain(axes.iter().cloned()).collect(), Layout::Sequential)?;
        let first = grid.axes().len() - axes.len();
        let means = |axis: usize| {
            Ok([
                mean_with(&grid, first + axis, lines[axis], -1)?,
                mean_with(&grid, first + axis, lines[axis], 1)?,
            ])
        };
        let means = (0..axes.len()).map(means).collect::<Result<_>>()?;
        Ok(Self { space: Grid::from_axes(axes.to_vec(), Layout::Sequential)?, grid, lines, means })
    }

    /// The place in `grid` of an axis of space.
    pub fn place_of(&self, axis: usize) -> usize {
        axis + usize::from(self.is_staged())
    }

    pub fn is_staged(&self) -> bool {
        self.grid.axes().len() > self.lines.len()
    }

    /// One of the two grids, with the coordinates of a place.
    pub fn moved(&self, grid: &Grid, place: Place) -> Result<Grid> {
        let mut axes = grid.axes().to_vec();
        if let Place::Edges(axis) = place {
            let own = &mut axes[grid.axes().len() - self.lines.len() + axis];
            *own = own.clone().spaced(own.coordinate(0.5), own.step());
        }
        Grid::from_sites(axes, &grid.site_list())
    }

    /// A train of space, the same at every stage.
    pub fn staged<U: Scalar>(&self, train: &Train<U>) -> Result<Train<U>> {
        if !self.is_staged() {
            return Ok(train.clone());
        }
        let ones = Core::from_fn(1, STAGES, 1, |_, _, _| U::ONE)?;
        with_scale_of([ones].into_iter().chain(train.cores().iter().cloned()).collect(), train)
    }

    pub fn zero(&self) -> Result<Train<T>> {
        Train::constant(&self.grid.dims(), T::ZERO)
    }

    /// Values on the edges of an axis, brought to the points.
    pub fn to_points(&self, train: &Train<T>, axis: usize) -> Result<Train<T>> {
        self.means[axis][0].apply_exactly(train)
    }

    /// Values on the points, brought to the edges of an axis.
    pub fn to_edges(&self, train: &Train<T>, axis: usize) -> Result<Train<T>> {
        self.means[axis][1].apply_exactly(train)
    }

    /// The train of a field of space at a place.
    pub fn stored(&self, field: &AnyField, place: Place) -> Result<Train<T>> {
        let train = with_field!(field, field => crate::numbers::cast_train(field.train()))?;
        match place {
            Place::Points => Ok(train),
            Place::Edges(axis) => mean_with(&self.space, axis, self.lines[axis], 1)?.apply_exactly(&train),
        }
    }
}

fn mean_with<T: Scalar>(grid: &Grid, axis: usize, line: Line, offset: i64) -> Result<LinearOperator<T>> {
    let beyond = if line.walls[0] == Wall::Periodic { Boundary::Periodic } else { Boundary::Nearest };
    let half = T::from(0.5);
    LinearOperator::sum_of(&[
        (half, &LinearOperator::identity(&grid.dims())?),
        (half, &shift_operator(grid, axis, offset, beyond)?),
    ])
}
