//! Which sites the train of a result gets: those of its largest field, as far as they go.

use std::sync::Arc;

use tt_core::{Axis, Grid, Layout, Result};

use super::view::{Pick, View};

/// The axis and the number of values of some sites, in order. An axis has all of its sites, or none.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sites(Arc<[(usize, usize)]>);

impl Sites {
    /// The sites of a grid, whose axis `k` becomes the axis `place(k)` or is left out.
    pub fn of_grid(grid: &Grid, place: impl Fn(usize) -> Option<usize>) -> Self {
        Self(grid.site_list().into()).moved(place)
    }

    pub fn moved(&self, place: impl Fn(usize) -> Option<usize>) -> Self {
        Self(self.0.iter().filter_map(|&(axis, dim)| Some((place(axis)?, dim))).collect())
    }

    /// The sites that a view needs of these. `axes` are those of the view.
    pub fn through(&self, view: &View, axes: &[Axis]) -> Self {
        let mut strides = vec![1u64; view.picks().len()];
        let mut needed = Vec::new();
        for &(own, dim) in self.0.iter().rev() {
            let stride = strides[own];
            strides[own] *= dim as u64;
            if let Pick::Along { axis, .. } = view.picks()[own] {
                let dim = dim.min(axes[axis].points().div_ceil(stride) as usize);
                needed.extend((dim > 1).then_some((axis, dim)));
            }
        }
        Self(needed.into_iter().rev().collect())
    }

    fn bits(&self) -> f64 {
        self.0.iter().map(|&(_, dim)| (dim as f64).log2()).sum()
    }

    /// Whether each of `count` axes has sites.
    fn covered(&self, count: usize) -> Vec<bool> {
        let mut is_covered = vec![false; count];
        self.0.iter().for_each(|&(axis, _)| is_covered[axis] = true);
        is_covered
    }

    /// These sites, and then those of `other` for the axes that have none yet.
    fn followed_by(self, other: &Self, count: usize) -> Self {
        let is_covered = self.covered(count);
        let further = other.moved(|axis| (!is_covered[axis]).then_some(axis));
        if further.0.is_empty() { self } else { Self([&self.0[..], &further.0[..]].concat().into()) }
    }

    /// The sites of several operands on `count` axes. The largest keeps its own.
    pub fn merged(mut parts: Vec<Self>, count: usize) -> Self {
        parts.retain(|part| !part.0.is_empty());
        parts.sort_by(|a, b| b.bits().total_cmp(&a.bits()));
        parts.into_iter().reduce(|sites, part| sites.followed_by(&part, count)).unwrap_or_default()
    }
}

/// Where axes get their sites if no field of an expression has them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layouts {
    /// The grids of all inputs, used or not.
    pub known: Vec<Grid>,
    pub layout: Layout,
}

impl Layouts {
    /// The grid of some axes. With none it has one point.
    pub fn grid(&self, axes: &[Axis], mut sites: Sites) -> Result<Grid> {
        if axes.is_empty() {
            return Grid::new(&[1], self.layout);
        }
        let lacking = |sites: &Sites| -> Vec<usize> {
            let is_covered = sites.covered(axes.len());
            (0..axes.len()).filter(|&axis| !is_covered[axis] && axes[axis].points() > 1).collect()
        };
        for grid in &self.known {
            if lacking(&sites).is_empty() {
                break;
            }
            let is_alike = |a: &Axis, b: &Axis| a.name() == b.name() && a.points() == b.points();
            let is_same =
                grid.axes().len() == axes.len() && grid.axes().iter().zip(axes).all(|(a, b)| is_alike(a, b));
            let place = |own: usize| match &grid.axes()[own] {
                _ if is_same => Some(own),
                known => known.name().and(axes.iter().position(|axis| is_alike(axis, known))),
            };
            sites = sites.followed_by(&Sites::of_grid(grid, place), axes.len());
        }
        let rest = lacking(&sites);
        if sites.0.is_empty() {
            return Grid::from_axes(axes.to_vec(), self.layout);
        }
        if !rest.is_empty() {
            let grid = Grid::from_axes(rest.iter().map(|&axis| axes[axis].clone()).collect(), self.layout)?;
            sites = sites.followed_by(&Sites::of_grid(&grid, |own| Some(rest[own])), axes.len());
        }
        Grid::from_sites(axes.to_vec(), &sites.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_field_keeps_its_sites_and_new_axes_take_the_layout() {
        let axes = [4, 20, 4, 4].map(Axis::new);
        let small = Sites::of_grid(&Grid::new(&[4], Layout::Sequential).unwrap(), Some);
        let large = Sites::of_grid(&Grid::new(&[4, 20], Layout::Whole).unwrap(), Some);
        let grid = Layouts::default().grid(&axes, Sites::merged(vec![small, large], 4)).unwrap();
        assert_eq!(grid.site_list(), [(0, 4), (1, 20), (2, 2), (3, 2), (2, 2), (3, 2)]);
    }

    #[test]
    fn a_slice_keeps_the_finest_sites_that_it_needs() {
        let sites = Sites::of_grid(&Grid::new(&[16, 16], Layout::Interleaved).unwrap(), Some);
        let view = View::new([Pick::Fixed(3), Pick::whole(0)]);
        assert_eq!(*sites.through(&view, &[Axis::new(5)]).0, [(0, 2); 3]);
    }
}
