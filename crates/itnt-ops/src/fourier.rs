//! The quantics Fourier transform.
//!
//! With the output's bits in reverse order, the phase is a product over sites of `exp(-2 pi i t_k x_k)`,
//! where `t_k` is an input bit and `x_k = (x_(k-1) + s_k) / 2` gathers the output bits so far. The rest of
//! the product is smooth in `x_k`, so a bond need only carry its values at a few Chebyshev nodes.

use std::f64::consts::{FRAC_PI_4, PI, TAU};

use tt_core::limits::MAX_RANK;
use tt_core::{Axis, C64, Field, Grid, LinearOperator, Options, Outcome, Result, Scalar, ensure};

use crate::linear::check_plain;

/// Enough to interpolate one period to roundoff.
const MOST_NODES: usize = 18;
/// The part of the tolerance that interpolating may spend.
const NODES_SHARE: f64 = 0.05;
/// With no tolerance and no cap, a result may have this many times the rank of its field.
const RANK_GROWTH: usize = 24;

/// The Chebyshev nodes from 0 to 1 at which a bond carries the rest of the phase.
struct Nodes(Vec<f64>);

impl Nodes {
    /// The fewest whose error on so many bits is within `allowed`.
    fn within(allowed: f64, bits: usize) -> Self {
        let count = (2..MOST_NODES).find(|&count| Self::error(count, bits) <= allowed).unwrap_or(MOST_NODES);
        Self((0..count).map(|k| (1.0 - (PI * k as f64 / (count - 1) as f64).cos()) / 2.0).collect())
    }

    /// The rest of the phase makes at most half a turn, once its mean rate has been taken out.
    fn error(count: usize, bits: usize) -> f64 {
        4.0 * bits as f64 * (1..=count).map(|k| FRAC_PI_4 / k as f64).product::<f64>()
    }

    fn lagrange(&self, k: usize, x: f64) -> f64 {
        let nodes = &self.0;
        (0..nodes.len()).filter(|&j| j != k).map(|j| (x - nodes[j]) / (nodes[k] - nodes[j])).product()
    }

    /// The transform along one axis, with the bits of its result in reverse order.
    fn operator(&self, grid: &Grid, axis: usize, sign: f64) -> Result<LinearOperator<C64>> {
        let nodes = &self.0;
        let entry = |dim: usize, [before, out, digit, after]: [usize; 4]| {
            let x = (nodes[before] + out as f64) / 2.0;
            if dim == 1 {
                f64::from(before == after).into()
            } else {
                C64::cis(sign * TAU * (digit as f64 * x + (x - nodes[before]) / 2.0))
                    * self.lagrange(after, x)
            }
        };
        let start: Vec<C64> = (0..nodes.len()).map(|k| f64::from(k == 0).into()).collect();
        let end: Vec<C64> = nodes.iter().map(|x| C64::cis(-sign * PI * x)).collect();
        LinearOperator::automaton(grid, axis, [&start, &end], entry)
    }
}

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
    field: Field<C64>,
    axes: &[usize],
    sign: f64,
    options: &Options,
) -> Result<Outcome<Field<C64>>> {
    let grid = field.grid().clone();
    let share = (axes.len() as f64 + 1.0).recip();
    let each = options.clone().with_tol(options.tol().map(|tol| share * tol));
    let mut train = field.train().clone();
    let mut error = 0.0f64;
    for &axis in axes {
        let points = grid.axes()[axis].points();
        let bits = points.ilog2() as usize;
        let nodes = Nodes::within(NODES_SHARE * options.tol().map_or(0.0, |tol| share * tol), bits);
        let cap = each.target_rank(RANK_GROWTH * train.rank()).min(MAX_RANK);
        let operator = nodes.operator(&grid, axis, sign)?;
        let done = operator.apply_in_one_sweep(&train, &each.clone().with_max_rank(cap))?;
        train = done.value.scaled(C64::from(if sign > 0.0 { 1.0 / points as f64 } else { 1.0 }));
        error = error.hypot(done.report.error + Nodes::error(nodes.0.len(), bits));
    }
    // The bits of each transformed axis now run backwards. Mirroring the train mends that, and turns the other axes.
    let mut sites = grid.site_list();
    let others = || sites.iter().filter(|site| !axes.contains(&site.0));
    let is_mirrored = others().all(|site| others().filter(|other| other.0 == site.0).count() == 1);
    let train = if is_mirrored {
        sites.reverse();
        train.mirrored()
    } else {
        let mut order: Vec<usize> = (0..sites.len()).collect();
        for &axis in axes {
            let own: Vec<usize> = (0..sites.len()).filter(|&k| sites[k].0 == axis).collect();
            own.iter().zip(own.iter().rev()).for_each(|(&k, &source)| order[k] = source);
        }
        let reordered = train.reordered(&order, &each)?;
        error += reordered.report.error;
        reordered.value
    };
    let outcome = Outcome::estimated("fourier", train, error, options);
    Ok(Outcome::new(
        Field::new(outcome.value, Grid::from_sites(grid.axes().to_vec(), &sites)?)?,
        outcome.report,
    ))
}
