//! How much a train varies at each scale of an axis, from one sweep over its cores.

use tt_core::linalg::{Matrix, product, qr};
use tt_core::thresholds::ROUNDOFF;
use tt_core::{Core, Field, Options, Outcome, Report, Result, Scalar};

/// The weights of a third difference. It is zero on a parabola, where a central difference is exact.
const THIRD: [f64; 4] = [1.0, -3.0, 3.0, -1.0];
const FIRST: [f64; 2] = [-1.0, 1.0];

/// The root mean squares of the differences over one stride, as shares of that of the values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Scale {
    pub stride: u64,
    pub first: f64,
    pub third: f64,
}

/// Rows that stand for pairs of cells which are neighbours along the axis: the vector of the lower, then of the upper.
struct Pairs<T>(Matrix<T>);

impl<T: Scalar> Pairs<T> {
    /// Rows with the same sums of squares as these pairs of lists, and no more rows than columns.
    fn of(pairs: &[[&Matrix<T>; 2]], rank: usize) -> Self {
        let mut data = Vec::new();
        for [lower, upper] in pairs {
            for row in 0..lower.rows() {
                data.extend_from_slice(lower.row(row));
                data.extend_from_slice(upper.row(row));
            }
        }
        let all = Matrix::new(data.len() / (2 * rank), 2 * rank, data);
        Self(if all.rows() > all.cols() { qr(all.view()).1 } else { all })
    }

    /// The children of the lower cells by each digit, and then those of the upper ones.
    fn children(&self, core: &Core<T>) -> Vec<Matrix<T>> {
        let child = |place: usize| {
            let start = place / core.dim() * core.left();
            match self.0.rows() {
                0 => Matrix::zeros(0, core.right()),
                _ => product(self.0.view().cols(start..start + core.left()), core.slice(place % core.dim())),
            }
        };
        (0..2 * core.dim()).map(child).collect()
    }
}

/// The squared norm of a weighted sum of lists.
fn squared_norm<T: Scalar>(lists: &[Matrix<T>], weights: &[f64]) -> f64 {
    let sum = |place: usize| {
        lists.iter().zip(weights).map(|(list, &weight)| list.data()[place] * weight).sum::<T>()
    };
    (0..lists[0].data().len()).map(|place| sum(place).abs2()).sum()
}

/// A field with zeros in the padding of some axes. Each mask doubles the rank, and a rounding takes most of that back.
pub(super) fn masked<T: Scalar>(
    field: &Field<T>,
    axes: impl IntoIterator<Item = usize>,
) -> Result<Outcome<Field<T>>> {
    let grid = field.grid();
    let mut outcome = Outcome::new(field.clone(), Report::default());
    for axis in axes {
        let inside = grid.below(axis, grid.axes()[axis].points())?.reduced();
        let rounded =
            outcome.value.train().product_with(&inside.cast())?.round(&Options::new().with_tol(ROUNDOFF))?;
        outcome.report.error += rounded.report.error;
        outcome.value = Field::new(rounded.value, grid.clone())?;
    }
    Ok(outcome)
}

/// The scales of an axis from the finest up, one for each of its sites that has room for a third difference. The field
/// must be zero in the padding of that axis.
pub(super) fn scales<T: Scalar>(field: &Field<T>, axis: usize) -> Result<Vec<Scale>> {
    let grid = field.grid();
    let masked = masked(field, grid.padded_axes().into_iter().filter(|&other| other != axis))?.value;
    let train = masked.train().right_orthogonal();
    let total: f64 = train.cores()[0].data().iter().map(|entry| entry.abs2()).sum();
    let len = grid.axes()[axis].points();
    // The pairs before the cell of the last point, and the pair that ends with that cell.
    let mut inner = Pairs(Matrix::zeros(0, 2));
    let mut last = Pairs(Matrix::new(1, 2, vec![T::ZERO, T::ONE]));
    let mut scales = Vec::new();
    for (core, site) in train.cores().iter().zip(grid.sites()) {
        let dim = core.dim();
        let of_inner = inner.children(core);
        let of_last = last.children(core);
        if site.axis != axis || dim == 1 {
            let alike = |all: &[Matrix<T>]| {
                Pairs::of(
                    &(0..dim).map(|digit| [&all[digit], &all[dim + digit]]).collect::<Vec<_>>(),
                    core.right(),
                )
            };
            inner = alike(&of_inner);
            last = alike(&of_last);
            continue;
        }
        // Among the children of the last pair, those that lie on the axis and those that lie wholly on it.
        let cell = (len - 1) / site.stride;
        let start = if cell < dim as u64 { dim } else { 0 };
        let end = dim + (cell % dim as u64) as usize;
        let whole = &of_last[start..end + usize::from(len.is_multiple_of(site.stride))];
        if whole.len() >= THIRD.len() || cell >= 2 * dim as u64 {
            // A pair of binary cells has room for a third difference at one of its two places.
            let places = dim.min(2 * dim + 1 - THIRD.len());
            let root_mean_square = |weights: &[f64]| {
                let windows =
                    of_inner.windows(weights.len()).take(places).chain(whole.windows(weights.len()));
                let sum: f64 = windows.map(|lists| squared_norm(lists, weights)).sum();
                if sum > 0.0 { (sum / total * dim as f64 / places as f64).sqrt() } else { 0.0 }
            };
            scales.push(Scale {
                stride: site.stride,
                first: root_mean_square(&FIRST),
                third: root_mean_square(&THIRD),
            });
        }
        let neighbours = of_inner.windows(2).take(dim).chain(of_last[start..end].windows(2));
        inner = Pairs::of(&neighbours.map(|own| [&own[0], &own[1]]).collect::<Vec<_>>(), core.right());
        last = Pairs::of(&[[&of_last[end - 1], &of_last[end]]], core.right());
    }
    scales.reverse();
    Ok(scales)
}

#[cfg(test)]
mod tests {
    use tt_core::{Grid, Layout};

    use super::*;

    #[test]
    fn a_wave_has_the_differences_of_its_frequency_on_any_grid() {
        for shape in [[4096, 4], [3001, 5]] {
            let wave = |i: u64| (0.05 * (i / shape[1]) as f64).sin() * (1 + i % shape[1]) as f64;
            let values: Vec<f64> = (0..shape[0] * shape[1]).map(wave).collect();
            let grid = Grid::new(&shape, Layout::Interleaved).unwrap();
            let field = Field::from_dense(&values, grid, &Options::new()).unwrap().value;
            let found = scales(&masked(&field, [0]).unwrap().value, 0).unwrap();
            for (scale, stride) in found.iter().zip([1, 2, 4, 8]) {
                let first = 2.0 * (0.025 * stride as f64).sin();
                let is_near = |got: f64, want: f64| (got / want - 1.0).abs() < 0.03;
                assert!(scale.stride == stride && is_near(scale.first, first), "{scale:?}");
                assert!(is_near(scale.third, first.powi(3)), "{scale:?}");
            }
            assert!(found.len() >= 9);
        }
    }
}
