//! The axes of an equation, and its stored fields on them.

use tt_core::{AnyField, Axis, Field, Grid, Layout, Options, Result, ensure, with_field};

use super::domain::checked;

/// The axes that were given, and then those of the fields. An axis with no name is paired by its place.
pub(super) fn all_axes(given: &[Axis], fields: &[(String, AnyField)]) -> Result<Vec<Axis>> {
    let mut axes = given.to_vec();
    ensure!(axes.iter().all(|axis| axis.name().is_some()), "each axis of an equation needs a name");
    for (_, field) in fields.iter().filter(|(_, field)| as_bare_cores(field.grid(), given).is_none()) {
        for (place, axis) in field.grid().axes().iter().enumerate().filter(|(_, axis)| axis.points() > 1) {
            let is_known =
                axis.name().map_or(place < axes.len(), |_| axes.iter().any(|own| own.name() == axis.name()));
            if !is_known {
                axes.push(axis.clone().named(axis.name().unwrap_or(&format!("axis_{}", axes.len()))));
            }
        }
    }
    ensure!(!axes.is_empty(), "the equation has no grid; give it an axis or a field");
    axes.iter().map(checked).collect()
}

/// Bare cores take the grid of the axes in the default layout, as they do in an expression.
fn as_bare_cores(grid: &Grid, axes: &[Axis]) -> Option<Grid> {
    Grid::from_axes(axes.to_vec(), Layout::default())
        .ok()
        .filter(|own| grid.is_bare() && own.dims() == grid.dims())
}

/// A field on all axes, with the bits of one after the other.
pub(super) fn placed(field: &AnyField, axes: &[Axis], options: &Options) -> Result<AnyField> {
    let grid = Grid::from_axes(axes.to_vec(), Layout::Sequential)?;
    with_field!(field, field => {
        let own = as_bare_cores(field.grid(), axes).unwrap_or(field.grid().clone());
        let field = Field::new(field.train().clone(), own)?.with_error(field.error());
        Ok(field.spread_over(&grid, options)?.value.into())
    })
}
