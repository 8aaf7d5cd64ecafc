//! The same values on other axes.

use super::Field;
use crate::{Axis, Core, Grid, Missing, Result, Scalar, Scaled, Span, Train, ensure};

impl<T: Scalar> Field<T> {
    /// The field with other names, labels or coordinates on its axes. Axes of one point may be added or dropped.
    pub fn with_axes(&self, axes: Vec<Axis>) -> Result<Self> {
        let long =
            |axes: &[Axis]| (0..axes.len()).filter(|&axis| axes[axis].points() > 1).collect::<Vec<_>>();
        let old = long(self.grid.axes());
        let new = long(&axes);
        let fits = old
            .iter()
            .map(|&axis| self.grid.axes()[axis].points())
            .eq(new.iter().map(|&axis| axes[axis].points()));
        ensure!(fits && !axes.is_empty(), "the axes do not have the shape of the grid {}", self.grid);
        let mut sites = Vec::new();
        let mut idle = Vec::new();
        for (place, site) in self.grid.sites().iter().enumerate() {
            match old.iter().position(|&axis| axis == site.axis) {
                Some(axis) => sites.push((new[axis], site.dim)),
                None => idle.push((place, 0)),
            }
        }
        sites.extend(sites.is_empty().then_some((0, 1)));
        let grid = Grid::from_sites(axes, &sites)?;
        let missing =
            self.grid.missing().map(|missing| Missing::new(&grid.shape(), missing.edges().to_vec()));
        let grid = grid.with_missing(missing.transpose()?)?;
        if idle.is_empty() { self.clone().with_grid(grid) } else { self.like(self.train.slice(&idle)?, grid) }
    }

    /// The field with the points of one axis in the opposite order. They keep their coordinates.
    pub fn reversed(&self, axis: usize) -> Result<Self> {
        self.grid.check_axis(axis)?;
        let own = &self.grid.axes()[axis];
        let points = own.points();
        let sites = self.grid.sites();
        let turned = |(site, core): (&crate::Site, &Core<T>)| {
            let old = |digit: usize| if site.axis == axis { site.dim - 1 - digit } else { digit };
            Core::from_fn(core.left(), core.dim(), core.right(), |left, digit, right| {
                core.get(left, old(digit), right)
            })
        };
        let cores = sites.iter().zip(self.train.cores()).map(turned).collect::<Result<_>>()?;
        let train = Train::new(cores)?.scaled(Scaled::new(T::ONE, self.train.exponent()));
        // Turning every digit also turns the padding, which then comes first.
        let extent: u64 = sites.iter().filter(|site| site.axis == axis).map(|site| site.dim as u64).product();
        let mut axes = self.grid.axes().to_vec();
        axes[axis] = Axis::new(extent);
        let padded = self.like(train, Grid::from_sites(axes.clone(), &self.grid.site_list())?)?;
        let mut spans = padded.grid.spans();
        spans[axis] = Span::new(extent - points..extent, 1);
        axes[axis] = own.reversed()?;
        let field = padded.part(&spans)?.with_axes(axes)?;
        let mut old = Vec::new();
        let missing = self.grid.missing().map(|missing| {
            Missing::from_fn(&self.grid.shape(), |index| {
                index.clone_into(&mut old);
                old[axis] = points - 1 - index[axis];
                missing.contains(&old)
            })
        });
        let grid = field.grid.clone().with_missing(missing.transpose()?)?;
        field.with_grid(grid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Layout, Options};

    #[test]
    fn a_padded_axis_is_reversed_and_short_axes_come_and_go() {
        let values: Vec<f64> = (0..15).map(f64::from).collect();
        let grid = Grid::new(&[3, 1, 5], Layout::Interleaved).unwrap();
        let field = Field::from_dense(&values, grid, &Options::new()).unwrap().value;
        let turned = field.reversed(2).unwrap().with_axes([1, 3, 5].map(Axis::new).into()).unwrap();
        let want = (0..15).map(|i| f64::from(i / 5 * 5 + 4 - i % 5));
        assert!(turned.to_dense().unwrap().iter().zip(want).all(|(got, want)| (got - want).abs() < 1e-10));
        assert!(field.with_axes([5, 3].map(Axis::new).into()).is_err());
    }
}
