//! Between a train whose axes follow each other, and a small train with one site an axis.

use std::ops::Range;

use tt_core::linalg::{Cut, Matrix, View, dominant, product, qr};
use tt_core::{Core, Result, Scalar, Train};

use super::family::Family;
use crate::numbers::with_scale_of;

/// Moves past one site towards the front. `state` has a row for each pair of a channel after the site and a channel
/// after the axis. The result has one for each pair with a channel before the site, and the site's digit in its columns.
fn past_site<T: Scalar>(core: &Core<T>, state: &Matrix<T>) -> Matrix<T> {
    let width = state.cols();
    let behind = state.rows() / core.right();
    let moved = product(core.tall(), View::new(state.data(), core.right(), behind * width));
    let mut data = Vec::with_capacity(moved.data().len());
    for row in 0..core.left() * behind {
        for digit in 0..core.dim() {
            data.extend_from_slice(
                &moved.row(row / behind * core.dim() + digit)[row % behind * width..][..width],
            );
        }
    }
    Matrix::new(core.left() * behind, core.dim() * width, data)
}

/// For the sites of each axis, the functions of that axis of which the train is made, each times its weight.
pub(super) fn factors<T: Scalar>(
    train: &Train<T>,
    axes: &[Range<usize>],
    accuracy: f64,
) -> Result<Vec<Family<T>>> {
    let train = train.left_orthogonal();
    let cores = train.cores();
    let total = cores[cores.len() - 1].tall().to_matrix().squared_norm();
    let mut behind = Matrix::identity(1);
    let mut factors = Vec::new();
    for sites in axes.iter().rev() {
        let cut = Cut::new(usize::MAX, accuracy * accuracy * total / sites.len() as f64);
        let mut state = behind.clone().with_cols(1);
        let mut weights = Vec::new();
        let mut own = Vec::new();
        for core in cores[sites.clone()].iter().rev() {
            let moved = past_site(core, &state);
            let kept = dominant(moved.view().h(), cut);
            state = product(moved.view(), kept.basis.view());
            own.push(Core::new(
                state.cols(),
                2,
                moved.cols() / 2,
                kept.basis.view().h().to_matrix().into_data(),
            )?);
            weights = kept.weights;
            behind = qr(product(core.tall(), behind.view()).with_rows(core.left()).view().h())
                .1
                .view()
                .h()
                .to_matrix();
        }
        own.reverse();
        let weight = |i: usize, j| {
            T::from(if i == j { weights[i].max(0.0).sqrt() } else { 0.0 }).times_pow2(train.exponent())
        };
        factors.push(Family { lead: Matrix::from_fn(weights.len(), weights.len(), weight), cores: own });
    }
    factors.reverse();
    Ok(factors)
}

/// The inner products of a train with all products of one function from each family. Sites before the axes stay.
pub(super) fn projected<T: Scalar>(
    train: &Train<T>,
    axes: &[Range<usize>],
    tests: &[&Family<T>],
) -> Result<Train<T>> {
    let mut cores = train.cores()[..axes[0].start].to_vec();
    for (sites, test) in axes.iter().zip(tests) {
        let own = &train.cores()[sites.clone()];
        let behind = own[own.len() - 1].right();
        let mut state = Matrix::identity(behind).with_cols(1);
        for (core, test) in own.iter().zip(&test.cores).rev() {
            state = product(past_site(core, &state).view(), test.wide().h());
        }
        let state = product(state.view(), test.lead.view().h());
        cores.push(Core::from_fn(own[0].left(), test.count(), behind, |left, i, right| {
            state[(left * behind + right, i)]
        })?);
    }
    with_scale_of(cores, train)
}

/// The core with each row of `weights` in the place of a digit.
pub(super) fn with_digits_mixed<T: Scalar>(
    core: &Core<T>,
    weights: View<'_, T>,
    count: usize,
) -> Result<Core<T>> {
    let slabs = core.data().chunks_exact(core.dim() * core.right());
    let data = slabs.flat_map(|slab| product(weights, View::new(slab, core.dim(), core.right())).into_data());
    Core::new(core.left(), count, core.right(), data.collect())
}

/// The sum of all products of one function from each family, with the weights in `small`, whose last sites are the
/// axes. The families' channels are orthonormal.
pub(super) fn expanded<T: Scalar>(
    small: &Train<T>,
    families: &[&Family<T>],
    accuracy: f64,
    max_rank: usize,
) -> Result<Train<T>> {
    let first = small.sites() - families.len();
    let mut on_channels = small.cores()[..first].to_vec();
    for (core, family) in small.cores()[first..].iter().zip(families) {
        on_channels.push(with_digits_mixed(core, family.lead.view().t(), family.lead.cols())?);
    }
    let small = with_scale_of(on_channels, small)?;
    let small = small.right_orthogonal();
    let sites = first + families.iter().map(|family| family.cores.len()).sum::<usize>();
    let total = small.cores()[0].tall().to_matrix().squared_norm();
    let cut = Cut::new(max_rank, accuracy * accuracy * total / sites as f64);
    let mut cores: Vec<Core<T>> = Vec::with_capacity(sites);
    // Takes the rows of one more site, and returns what is left for the sites after it.
    let mut split = |rows: Matrix<T>, dim: usize| -> Result<Matrix<T>> {
        let is_last = cores.len() + 1 == sites;
        let basis = if is_last { rows.clone() } else { dominant(rows.view(), cut).basis };
        let rest = product(basis.view().h(), rows.view());
        cores.push(Core::new(basis.rows() / dim, dim, basis.cols(), basis.into_data())?);
        Ok(rest)
    };
    let mut carry = Matrix::identity(1);
    for core in &small.cores()[..first] {
        carry = split(core.extend(carry.view()), core.dim())?;
    }
    for (core, family) in small.cores()[first..].iter().zip(families) {
        carry = product(carry.view(), core.wide());
        for bit in &family.cores {
            let state = Core::new(carry.rows(), bit.left(), core.right(), carry.into_data())?;
            let finer = with_digits_mixed(&state, bit.wide().t(), 2 * bit.right())?;
            carry = split(finer.wide().to_matrix().with_rows(2 * state.left()), 2)?;
        }
    }
    with_scale_of(cores, &small)
}
