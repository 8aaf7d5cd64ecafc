//! The same values on other sites.

use super::Field;
use crate::{Axis, Error, Grid, Options, Outcome, Report, Result, Route, Scalar, Train, ensure};

impl<T: Scalar> Field<T> {
    /// The field on the sites of another grid of the same shape. It keeps its own axes, and takes the other's
    /// coordinates where it has none.
    ///
    /// Sites that only change places are swapped, at any size. Otherwise every point is visited.
    pub fn in_layout_of(&self, grid: &Grid, options: &Options) -> Result<Outcome<Self>> {
        let own = &self.grid;
        ensure!(own.shape() == grid.shape(), "the field has the shape {own}, and not {grid}");
        let target = Grid::from_sites(own.axes().to_vec(), &grid.site_list())?
            .with_missing(own.missing().cloned())?
            .joined(&grid.clone().with_missing(None)?)?;
        if own.sites() == grid.sites() {
            return Ok(Outcome::new(self.clone().with_grid(target)?, Report::exact("layout", Route::Cores)));
        }
        let places = grid.sites().iter().map(|site| own.sites().iter().position(|other| other == site));
        let moved = match places.collect::<Option<Vec<usize>>>() {
            Some(order) if order.len() == own.sites().len() => self.train.reordered(&order, options)?,
            _ => Self::from_blocks(&target, self, options)?.map(|field| field.train().clone()),
        };
        let error = self.error().map(|error| error + moved.report.error);
        Ok(Outcome::new(self.like(moved.value, target)?.with_error(error), moved.report))
    }

    /// The field on another grid, along whose further axes it does not vary. Axes pair by their names where both have
    /// one, and else by their places. Bare cores that fit the grid's sites take them as they are.
    pub fn spread_over(&self, grid: &Grid, options: &Options) -> Result<Outcome<Self>> {
        ensure!(self.grid.missing().is_none(), "it has missing values");
        let is_long = |(_, axis): &(usize, &Axis)| axis.points() > 1;
        let long: Vec<(usize, &Axis)> = self.grid.axes().iter().enumerate().filter(is_long).collect();
        let as_it_is =
            |train| Ok(Outcome::new(self.like(train, grid.clone())?, Report::exact("layout", Route::Cores)));
        if self.grid.is_bare() && self.grid.dims() == grid.dims() && self.grid.shape() != grid.shape() {
            return as_it_is(self.train().clone());
        }
        if long.is_empty() {
            return as_it_is(Train::constant(&grid.dims(), self.train.sum().value())?);
        }
        let mut places = Vec::new();
        for &(place, own) in &long {
            let label = own.name().map_or(place.to_string(), |name| format!("'{name}'"));
            let by_name =
                grid.axes().iter().position(|axis| own.name().is_some() && axis.name() == own.name());
            let by_place = grid
                .axes()
                .get(place)
                .filter(|axis| axis.name().is_none() || own.name().is_none())
                .map(|_| place);
            let found = by_name.or(by_place).filter(|found| !places.contains(found));
            let found = found
                .ok_or_else(|| Error::invalid(format!("the grid {grid} lacks the field's axis {label}")))?;
            let axis = &grid.axes()[found];
            ensure!(
                own.points() == axis.points(),
                "the field has {} points along the axis {label}, and the grid {}",
                own.points(),
                axis.points()
            );
            let agrees = own.joined(axis).or_else(|| own.evened()?.joined(axis)).is_some();
            ensure!(agrees, "the field has other coordinates along the axis {label} than the grid");
            places.push(found);
        }
        let mut order: Vec<usize> = (0..places.len()).collect();
        order.sort_by_key(|&own| places[own]);
        let paired = long
            .iter()
            .zip(&places)
            .map(|((_, own), &place)| grid.axes()[place].joined(own).unwrap_or(grid.axes()[place].clone()));
        let turned = self.with_axes(paired.collect())?.transposed(&order)?;
        places.sort_unstable();
        let Outcome { value: own, report } = turned.in_layout_of(&grid.of_axes(&places)?, options)?;
        let mut axes = grid.axes().to_vec();
        places.iter().zip(own.grid.axes()).for_each(|(&place, axis)| axes[place] = axis.clone());
        Ok(Outcome::new(
            own.like(grid.spread(&own.train, &places)?, Grid::from_sites(axes, &grid.site_list())?)?,
            report,
        ))
    }
}
