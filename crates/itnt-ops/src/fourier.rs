//! The quantics Fourier transform.
//!
//! With the output's bits in reverse order, the phase is a product over sites of `exp(-2 pi i t_k x_k)`,
//! where `t_k` is an input bit and `x_k = (x_(k-1) + s_k) / 2` gathers the output bits so far. The rest of
//! the product is smooth in `x_k`, so a bond need only carry its values at a few Chebyshev nodes.

use std::f64::consts::{PI, TAU};

use tt_core::{Axis, C64, Field, Grid, LinearOperator, Options, Outcome, Result, Scalar, ensure};

use crate::linear::{check_plain, combined};

/// Enough to interpolate one period to roundoff.
pub(crate) const NODES: usize = 24;

/// The discrete Fourier transform over all axes, with the signs, order and scale of NumPy's `fftn`. Every
/// axis needs a power of two points.
///
/// The order of the sites is reversed, so on several axes the result has a layout of its own, which
/// [`inverse_fourier`] turns back.
pub fn fourier<T: Scalar>(field: &Field<T>, options: &Options) -> Result<Outcome<Field<C64>>> {
    transform(field.to_complex(), -1.0, options)
}

/// The inverse of [`fourier`]. Its axes start at 0.
pub fn inverse_fourier<T: Scalar>(field: &Field<T>, options: &Options) -> Result<Outcome<Field<C64>>> {
    transform(field.to_complex(), 1.0, options)
}

fn transform(field: Field<C64>, sign: f64, options: &Options) -> Result<Outcome<Field<C64>>> {
    let grid = field.grid().clone();
    let binary = !grid.is_padded() && grid.dims().iter().all(|&dim| dim <= 2);
    ensure!(binary, "the Fourier transform needs a power of two points on each axis, and the grid is {grid}");
    let axes: Vec<usize> = (0..grid.axes().len()).collect();
    axes.iter().try_for_each(|&axis| check_plain(&grid, axis))?;
    let outcome = along_axes(field, &axes, sign, options)?;
    let dual = Grid::from_sites(grid.axes().iter().map(dual).collect(), &outcome.value.grid().site_list())?;
    Ok(Outcome::new(Field::new(outcome.value.train().clone(), dual)?, outcome.report))
}

/// The axis of the frequencies, from 0 up.
pub(crate) fn dual(axis: &Axis) -> Axis {
    let plain = Axis::new(axis.points());
    axis.evened()
        .and_then(|even| even.spacing())
        .into_iter()
        .fold(plain, |plain, (_, step)| plain.spaced(0.0, 1.0 / (step * axis.points() as f64)))
}

/// The transform along some axes that are split into bits with no padding. The axes stay as they are.
pub(crate) fn along_axes(
    mut field: Field<C64>,
    axes: &[usize],
    sign: f64,
    options: &Options,
) -> Result<Outcome<Field<C64>>> {
    let grid = field.grid().clone();
    let nodes: Vec<f64> =
        (0..NODES).map(|k| (1.0 - (PI * k as f64 / (NODES - 1) as f64).cos()) / 2.0).collect();
    let lagrange = |k: usize, x: f64| {
        (0..NODES).filter(|&j| j != k).map(|j| (x - nodes[j]) / (nodes[k] - nodes[j])).product::<f64>()
    };
    let entry = |dim: usize, [before, out, digit, after]: [usize; 4]| {
        let x = (nodes[before] + out as f64) / 2.0;
        if dim == 1 {
            f64::from(before == after).into()
        } else {
            C64::cis(sign * TAU * digit as f64 * x) * lagrange(after, x)
        }
    };
    let start: Vec<C64> = (0..NODES).map(|k| f64::from(k == 0).into()).collect();
    let each = options.clone().with_tol(options.tol().map(|tol| tol / (axes.len() as f64 + 1.0)));
    let mut error = 0.0f64;
    for &axis in axes {
        options.reserve("the Fourier transform", (64 * NODES * NODES * field.train().stored()) as f64)?;
        let scale = if sign > 0.0 { 1.0 / grid.axes()[axis].points() as f64 } else { 1.0 };
        let operator = LinearOperator::automaton(&grid, axis, [&start, &[C64::ONE; NODES]], entry)?;
        let done = combined(&[(scale, &operator.apply_exactly(field.train())?)], &grid, &each)?;
        (field, error) = (done.value, error.hypot(done.report.error));
    }
    // The bits of each transformed axis now run backwards. Mirroring the train mends that, and turns the other axes.
    let mut sites = grid.site_list();
    let others = || sites.iter().filter(|site| !axes.contains(&site.0));
    let is_mirrored = others().all(|site| others().filter(|other| other.0 == site.0).count() == 1);
    let train = if is_mirrored {
        sites.reverse();
        field.train().mirrored()
    } else {
        let mut order: Vec<usize> = (0..sites.len()).collect();
        for &axis in axes {
            let own: Vec<usize> = (0..sites.len()).filter(|&k| sites[k].0 == axis).collect();
            own.iter().zip(own.iter().rev()).for_each(|(&k, &source)| order[k] = source);
        }
        let reordered = field.train().reordered(&order, &each)?;
        error += reordered.report.error;
        reordered.value
    };
    let outcome = Outcome::estimated("fourier", train, error, options);
    Ok(Outcome::new(
        Field::new(outcome.value, Grid::from_sites(grid.axes().to_vec(), &sites)?)?,
        outcome.report,
    ))
}
