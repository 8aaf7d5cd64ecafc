//! An expression on a grid, as cells see it: limits on any box, and values at any points.

use std::ops::Range;

use tt_core::{AnyField, Grid, Result};

use super::field_limits::FieldLimits;
use crate::Interval;
use crate::evaluate::{Setting, Source};
use crate::expression::NodeId;
use crate::statistics::Roles;
use crate::visited::Columns;

/// The most axes that are tried for halving a cell.
pub(super) const TRIED_AXES: usize = 4;
/// One call of a function costs about this many multiply-adds for a point, and this many for its limits.
const CALL_WORK: f64 = 30.0;
const LIMIT_WORK: f64 = 200.0;
/// The bookkeeping of a point costs this many, and this many more for each axis and for each site of each field.
const POINT_WORK: f64 = 400.0;
const SITE_WORK: f64 = 40.0;

/// What is known of all points of a box.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reach {
    pub values: Interval,
    /// What the bins go by.
    pub keys: Interval,
    /// Whether they count, if all of them do or none.
    pub counts: Option<bool>,
}

pub(in crate::statistics) struct Space<'a> {
    setting: &'a Setting<'a>,
    pub(super) roles: Roles,
    /// The axes that the expression depends on. A box has one range for each.
    pub(super) axes: Vec<usize>,
    /// Along each of those, the step of an evenly spread sequence of points, in units of 2^-64.
    pub(super) steps: Vec<u64>,
    order: Vec<NodeId>,
    /// For each input, the limits of its field if that is real.
    fields: Vec<Option<FieldLimits>>,
    may_be_missing: bool,
}

/// The fractional parts of the square roots of the first primes, in units of 2^-64.
fn irrational_steps(count: usize) -> Vec<u64> {
    let primes = (2u64..).filter(|&n| (2..=n.isqrt()).all(|divisor| n % divisor != 0));
    let step = |prime: u64| ((prime as f64).sqrt().fract() * 2f64.powi(64)) as u64 | 0x5_5555;
    primes.take(count).map(step).collect()
}

impl<'a> Space<'a> {
    pub fn new(setting: &'a Setting<'a>, roles: Roles) -> Result<Self> {
        let Setting { program, bound, .. } = *setting;
        let coordinates: Option<Vec<usize>> =
            (0..bound.slots.len()).map(|slot| bound.axis_of(slot)).collect();
        let axes = coordinates.unwrap_or_else(|| (0..bound.grid.axes().len()).collect());
        let field = |&(source, _): &(usize, bool)| match bound.sources[source] {
            Source::Field(AnyField::Real(field)) => FieldLimits::new(field).map(Some),
            _ => Ok(None),
        };
        Ok(Self {
            setting,
            roles,
            steps: irrational_steps(axes.len()),
            axes,
            order: program.needed(&program.outputs),
            fields: bound.slots.iter().map(field).collect::<Result<_>>()?,
            may_be_missing: program.nodes.iter().any(|node| node.constant().is_some_and(f64::is_nan)),
        })
    }

    pub(super) fn grid(&self) -> &Grid {
        &self.setting.bound.grid
    }

    /// The number of points along one of the `axes`, by its place among them.
    pub(super) fn len(&self, place: usize) -> u64 {
        self.grid().axes()[self.axes[place]].points()
    }

    /// Whether some points of the grid may not count.
    pub(super) fn may_skip(&self) -> bool {
        self.roles.has_condition || self.may_be_missing
    }

    pub(super) fn reach(&self, ranges: &[Range<u64>]) -> Reach {
        let Setting { program, bound, .. } = *self.setting;
        let input = |(slot, field): (usize, &Option<FieldLimits>)| match (bound.axis_of(slot), field) {
            (Some(axis), _) => {
                let range = &ranges[self.axes.partition_point(|&own| own < axis)];
                Interval::of_axis(&bound.grid.axes()[axis], range.start, range.end - 1)
            }
            (_, Some(field)) => field.of(ranges),
            _ => Interval::ALL,
        };
        let mut limits = vec![Interval::ALL; program.nodes.len()];
        program.bound(
            &self.order,
            &self.fields.iter().enumerate().map(input).collect::<Vec<_>>(),
            &mut limits,
        );
        let column = |place: usize| limits[program.outputs[place]];
        let is_met =
            if self.roles.has_condition { column(program.outputs.len() - 1).truth() } else { Some(true) };
        Reach {
            values: column(0),
            keys: column(usize::from(self.roles.has_keys)),
            counts: is_met.filter(|&is_met| !(is_met && self.may_be_missing)),
        }
    }

    /// The columns at any points. A value that is undefined is an error.
    pub(super) fn columns(&self, indices: &[Vec<u64>]) -> Result<Columns> {
        let Setting { bound, pointwise, .. } = self.setting;
        let index = |place: usize| indices[place].clone();
        pointwise.defined_values(&bound.values(indices)?, indices.len(), bound.grid.axes(), &index)
    }

    /// The first of those columns.
    pub fn values(&self, indices: &[Vec<u64>]) -> Result<Vec<f64>> {
        self.columns(indices).map(|mut columns| columns.swap_remove(0))
    }

    /// The multiply-adds of walking the fields' sites once.
    fn field_work(&self) -> f64 {
        let bound = self.setting.bound;
        let fields = bound.sources.iter().filter(|source| matches!(source, Source::Field(_))).count();
        (fields * bound.grid.sites().len()) as f64 * (SITE_WORK + bound.rank().pow(2) as f64 / 2.0)
    }

    pub(super) fn point_work(&self) -> f64 {
        let axes = self.grid().axes().len() as f64;
        POINT_WORK + SITE_WORK * axes + CALL_WORK * self.order.len() as f64 + self.field_work()
    }

    /// The multiply-adds of making one cell and its points, with those of the cells that it came from.
    pub(super) fn cell_work(&self) -> f64 {
        let of_limits = LIMIT_WORK * self.order.len() as f64 + 4.0 * self.field_work();
        (2 * self.axes.len().min(TRIED_AXES)) as f64 * of_limits
            + (4 * super::PARTS) as f64 * self.point_work()
    }
}
