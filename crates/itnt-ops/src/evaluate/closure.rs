//! Fields from closures of the coordinates.

use tt_core::{Cross, Field, Grid, Options, Outcome, Result, Scalar, Train};

/// The field of a closure of the coordinates, one an axis.
///
/// A closure gives no hint of where its features lie, so on a grid of over a million points one that covers
/// less than about a thousandth of it can be missed. An expression gives such hints, and
/// [`Cross::with_pins`] does where you know the place.
///
/// ```
/// use tt_core::{Axis, Grid, Layout, Options};
/// let axes = vec![Axis::interval("x", 0.0, 1.0, 30)?, Axis::interval("y", 0.0, 1.0, 30)?];
/// let grid = Grid::from_axes(axes, Layout::Interleaved)?;
/// let field = itnt_ops::from_fn(&grid, |p| (p[0] * p[1]).exp(), &Options::new().with_tol(1e-9))?.value;
/// assert!((field.value(&[1 << 29, 1 << 29])? - 0.25f64.exp()).abs() < 1e-7);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub fn from_fn<T: Scalar>(
    grid: &Grid,
    function: impl Fn(&[f64]) -> T + Sync,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
    let coordinates = (0..grid.axes().len())
        .map(|axis| Ok(grid.coordinate(axis)?.cast()))
        .collect::<Result<Vec<Train<T>>>>()?;
    let kernel = |inputs: &[&[T]], out: &mut [T]| {
        let mut point = vec![0.0; inputs.len()];
        for (i, out) in out.iter_mut().enumerate() {
            point.iter_mut().zip(inputs).for_each(|(slot, input)| *slot = input[i].re());
            *out = function(&point);
        }
        Ok(())
    };
    let outcome =
        Cross::new(&coordinates.iter().collect::<Vec<_>>(), &kernel)?.on_grid(grid)?.run(options)?;
    Ok(Outcome::new(
        Field::new(outcome.value, grid.clone())?.with_error(outcome.report.error),
        outcome.report,
    ))
}
