//! Limits on a stored field in any box.

use std::ops::Range;

use tt_core::{Field, Result, Subdivision};

use crate::Interval;

/// The cells of one depth that are followed to limit a whole field, and the rank up to which that is cheap.
const FOLLOWED: usize = 256;
const MAX_RANK: usize = 32;

pub(super) struct FieldLimits {
    tree: Subdivision,
    /// Those of a large box are loose, and mostly reach beyond these.
    whole: Interval,
}

/// No value is above this. It is the greatest value if few enough cells could hold that.
fn ceiling(tree: &Subdivision) -> f64 {
    let mut cells = tree.root();
    let mut ceiling = f64::NEG_INFINITY;
    while !tree.is_leaf(&cells) && cells.count() > 0 {
        let children = tree.split(&cells);
        let summaries = tree.summaries(&children);
        ceiling = summaries.iter().map(|own| own.mean).fold(ceiling, f64::max);
        let mut open = tree.undominated(&children, 1);
        open.retain(|&cell| summaries[cell].high > ceiling);
        open.sort_by(|&a, &b| summaries[b].high.total_cmp(&summaries[a].high));
        ceiling = open.get(FOLLOWED).map_or(ceiling, |&dropped| summaries[dropped].high);
        open.truncate(FOLLOWED);
        cells = children.select(&open);
    }
    ceiling
}

/// The field without the axes that it is only repeated along, each of which would multiply its cells.
fn without_idle_axes(field: &Field) -> Result<Field> {
    let grid = field.grid();
    let mut is_idle = vec![true; grid.axes().len()];
    for (core, site) in field.train().cores().iter().zip(grid.sites()) {
        let is_repeated =
            |rows: &[f64]| rows.chunks_exact(core.right()).all(|row| row == &rows[..core.right()]);
        is_idle[site.axis] &= core.data().chunks_exact(core.dim() * core.right()).all(is_repeated);
    }
    let idle: Vec<(usize, u64)> =
        (0..is_idle.len()).filter(|&axis| is_idle[axis]).map(|axis| (axis, 0)).collect();
    Field::new(field.train().clone(), grid.clone().with_missing(None)?)?.slice(&idle)
}

impl FieldLimits {
    pub fn new(field: &Field) -> Result<Self> {
        let tree = Subdivision::new(field);
        if field.train().rank() > MAX_RANK {
            return Ok(Self { tree, whole: Interval::ALL });
        }
        let core = without_idle_axes(field)?;
        let negative = Field::new(core.train().clone().scaled(-1.0), core.grid().clone())?;
        let [low, high] = [&negative, &core].map(|own| ceiling(&Subdivision::new(own)));
        Ok(Self { whole: Interval::new(-low, high), tree })
    }

    pub fn of(&self, ranges: &[Range<u64>]) -> Interval {
        let [low, high] = self.tree.limits(ranges);
        Interval::new(low.max(self.whole.low()), high.min(self.whole.high()))
    }
}

#[cfg(test)]
mod tests {
    use tt_core::{Grid, Layout, Options};

    use super::*;

    #[test]
    fn the_limits_of_a_whole_field_are_its_extremes() {
        let values: Vec<f64> = (0..4096).map(|i| (f64::from(i) / 300.0).sin() * f64::from(i)).collect();
        let field =
            Field::from_dense(&values, Grid::new(&[4096], Layout::Interleaved).unwrap(), &Options::new());
        let limits = FieldLimits::new(&field.unwrap().value).unwrap().of(std::slice::from_ref(&(0..4096)));
        assert!((limits.low() - values.iter().copied().fold(0.0, f64::min)).abs() < 1e-7);
        assert!((limits.high() - values.iter().copied().fold(0.0, f64::max)).abs() < 1e-7);
    }
}
