//! Splitting the sites off an array that is in memory.

use super::peak::Peak;
use crate::linalg::{Matrix, View, dominant, product, triangular_factor};
use crate::scaled::normalise;
use crate::train::Gauge;
use crate::train::round::Budget;
use crate::{Core, Options, Result, Scalar, Train, memory};

/// The copies of the largest core that its decomposition may hold.
const WORKING_CORES: f64 = 24.0;
/// The last sites are split off a small factor of the unfolding, as long as that has no more columns than this.
const FACTOR_WIDTH: usize = 64;
/// The unfolding must have this many rows, or the factor saves nothing.
const FACTOR_ROWS: usize = 64;

/// The rank cap for compressing onto these sites, given the memory that `held` values take besides.
pub(crate) fn admit<T>(dims: &[usize], held: f64, input_rank: usize, options: &Options) -> Result<usize> {
    options.admit("compression", input_rank, |rank| {
        let (train, core) = memory::train_bytes::<T>(dims, rank);
        held * size_of::<T>() as f64 + train + WORKING_CORES * core
    })
}

/// Splits sites off the end of an array, last site first.
///
/// `data` has the index of the bond after the last of `dims` running fastest. Pushes one core a site, and
/// returns the array that is left, with the new bond as its columns.
pub(super) fn split_sites<T: Scalar>(
    mut data: Matrix<T>,
    dims: &[usize],
    budget: &mut Budget,
    cores: &mut Vec<Core<T>>,
    mut peak: Option<Peak<T>>,
    options: &Options,
) -> Result<Matrix<T>> {
    for &dim in dims.iter().rev() {
        options.check()?;
        let width = dim * data.cols;
        let unfolding = View::new(&data.data, data.data.len() / width, width);
        let mut kept = dominant(unfolding.h(), budget.cut());
        peak.iter_mut().for_each(|peak| peak.keep(unfolding, dim, &mut kept));
        budget.spend(kept.dropped);
        cores.push(Core::from_wide(kept.basis.view().h().to_matrix(), dim));
        data = product(unfolding, kept.basis.view());
    }
    Ok(data)
}

/// Splits all of `dims` off `data` and closes the train. `cores` are those split off before, last site first.
/// `peak` is the row of a value to keep.
pub(super) fn finish<T: Scalar>(
    mut data: Matrix<T>,
    dims: &[usize],
    budget: &mut Budget,
    mut cores: Vec<Core<T>>,
    exponent: i64,
    mut peak: Option<usize>,
    options: &Options,
) -> Result<Train<T>> {
    let pays =
        |width: usize| width <= FACTOR_WIDTH.min(budget.max_rank) && FACTOR_ROWS * width <= data.data.len();
    let mut end = dims.len();
    let mut width = data.cols;
    while end > 1 && pays(width * dims[end - 1]) {
        end -= 1;
        width *= dims[end];
    }
    if end + 1 < dims.len() {
        let unfolding = View::new(&data.data, data.data.len() / width, width);
        let bond = data.cols;
        let before = cores.len();
        let prefix = peak.map(|row| row * bond / width);
        let cell = prefix.map(|row| unfolding.rows(row..row + 1).to_matrix());
        let factor = triangular_factor(unfolding).with_cols(bond);
        split_sites(factor, &dims[end..], budget, &mut cores, peak.map(|row| Peak { row, cell }), options)?;
        peak = prefix;
        data = product(unfolding, merged(&cores[before..]).view().h());
    } else {
        end = dims.len();
    }
    let peak = peak.map(|row| Peak { row, cell: None });
    let mut first = split_sites(data, &dims[1..end], budget, &mut cores, peak, options)?;
    let exponent = exponent + normalise(&mut first.data);
    cores.push(Core::from_tall(first, dims[0]));
    cores.reverse();
    Ok(Train { cores, exponent, gauge: Gauge::Right })
}

/// The product of neighbouring cores, given last site first, as left bond x (sites * right bond).
pub(crate) fn merged<T: Scalar>(cores: &[Core<T>]) -> Matrix<T> {
    let join = |joined: Matrix<T>, core: &Core<T>| product(core.tall(), joined.view()).with_rows(core.left);
    cores[1..].iter().fold(cores[0].wide().to_matrix(), join)
}
