//! True errors, from brute force and from trains that are written down by rule.

use itnt::prelude::*;
use itnt::tt::Core;

/// The true relative error of a result.
pub type Oracle = Box<dyn Fn(&Field) -> f64>;

/// The error against a function of the coordinates, on every point.
pub fn dense_error(field: &Field, function: impl Fn(&[f64]) -> f64) -> f64 {
    let axes = field.grid().axes();
    let mut index = vec![0; axes.len()];
    let mut point: Vec<f64> = axes.iter().map(|axis| axis.coordinate(0.0)).collect();
    let mut squared_error = 0.0;
    let mut squared_norm = 0.0;
    let mut compare = |values: &[f64]| {
        for got in values {
            let want = function(&point);
            squared_error += (got - want).powi(2);
            squared_norm += want * want;
            for (k, axis) in axes.iter().enumerate().rev() {
                index[k] = (index[k] + 1) % axis.points();
                point[k] = axis.coordinate(index[k] as f64);
                if index[k] > 0 {
                    break;
                }
            }
        }
        Ok(())
    };
    field.stream(&mut compare).unwrap();
    if squared_error == 0.0 { 0.0 } else { (squared_error / squared_norm).sqrt() }
}

pub(super) fn dense(function: impl Fn(&[f64]) -> f64 + 'static) -> Oracle {
    Box::new(move |field| dense_error(field, &function))
}

pub(super) fn against(exact: impl Fn(&Grid) -> Train + 'static) -> Oracle {
    Box::new(move |field| {
        let exact = exact(field.grid());
        (field.train().distance(&exact).unwrap() / exact.norm()).value()
    })
}

/// The train of a machine that reads the sites from the last to the first. `step` maps a site, a digit and a
/// state to the next state and a factor, and `accept` gives the value of the final state.
pub(super) fn machine(
    grid: &Grid,
    states: usize,
    step: impl Fn(usize, usize, usize) -> (usize, f64),
    accept: impl Fn(usize) -> f64,
) -> Train {
    let last = grid.sites().len() - 1;
    let core = |(site, dim): (usize, usize)| {
        let entry = |left: usize, digit: usize, state: usize| {
            let (next, factor) = step(site, digit, state);
            factor * if site == 0 { accept(next) } else { f64::from(next == left) }
        };
        Core::from_fn(if site == 0 { 1 } else { states }, dim, if site == last { 1 } else { states }, entry)
            .unwrap()
    };
    Train::new(grid.dims().into_iter().enumerate().map(core).collect()).unwrap()
}

/// Where the weighted sum of the indices is above `level`, on equal axes with interleaved bits. It adds the
/// indices and the complement of the level as on paper, with the carry as its state.
pub(super) fn sum_above(grid: &Grid, weights: &[usize], level: u64) -> Train {
    let bits = grid.shape()[0].ilog2();
    let complement = !level & ((1 << bits) - 1);
    let step = |place: usize, digit: usize, carry: usize| {
        let site = grid.sites()[place];
        let column = carry + weights[site.axis] * digit;
        let ends_column = site.axis == 0;
        (if ends_column { (column + usize::from(complement & site.stride != 0)) / 2 } else { column }, 1.0)
    };
    machine(grid, 2 * weights.iter().sum::<usize>() + 2, step, |carry| {
        f64::from(carry as u64 > level >> bits)
    })
}

/// A product of one curve along each axis.
pub(super) fn separable(grid: &Grid, curve: impl Fn(usize, f64) -> f64) -> Train {
    let mut product = Train::constant(&grid.dims(), 1.0).unwrap();
    for (index, axis) in grid.axes().iter().enumerate() {
        let values: Vec<f64> = (0..axis.points()).map(|i| curve(index, axis.coordinate(i as f64))).collect();
        let dims = vec![2; axis.points().ilog2() as usize];
        let own = Train::from_dense(&values, &dims, &Options::new().with_tol(1e-10)).unwrap().value;
        let mut own = own.plain_cores().unwrap().into_iter();
        let mut cores: Vec<Core> = Vec::new();
        for site in grid.sites() {
            let bond = cores.last().map_or(1, Core::right);
            let passing = || Core::from_fn(bond, 2, bond, |left, _, right| f64::from(left == right)).unwrap();
            cores.push(if site.axis == index { own.next().unwrap() } else { passing() });
        }
        product = product.product_with(&Train::new(cores).unwrap()).unwrap();
    }
    product
}

/// The error against a sum of trains, from inner products alone. Those cancel, so an error within the resolution
/// counts as none.
pub(super) fn against_sum(terms: impl Fn(&Grid) -> Vec<Train> + 'static) -> Oracle {
    const RESOLUTION: f64 = 2e-7;
    Box::new(move |field| {
        let terms = terms(field.grid());
        let dot = |a: &Train, b: &Train| a.dot(b).unwrap().value();
        let with_all = |train: &Train| terms.iter().map(|term| dot(term, train)).sum::<f64>();
        let squared_norm: f64 = terms.iter().map(with_all).sum();
        let squared_error = squared_norm - 2.0 * with_all(field.train()) + dot(field.train(), field.train());
        ((squared_error.max(0.0) / squared_norm).sqrt() - RESOLUTION).max(0.0)
    })
}
