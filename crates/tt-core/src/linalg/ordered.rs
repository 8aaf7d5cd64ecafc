//! A matrix product whose entries do not depend on the sizes of its factors.
//!
//! Each entry adds its terms from the first to the last, by the same instruction. A general product picks its kernel
//! by the shape, so the last bits of an entry change with the rows and columns that are computed beside it.

use pulp::{Simd, WithSimd, bytemuck};

use super::{Matrix, View};
use crate::Scalar;

/// The rows of a tile. With two vectors a row, its sums fill twelve of the sixteen registers.
const TILE_ROWS: usize = 6;
/// The numbers of the right factor that are packed at a time. They take 256 kB, and stay in the second cache.
const PACKED: usize = 1 << 15;

/// The product `a * b`, on this thread. Neither factor may be transposed or conjugated.
pub(crate) fn ordered_product<T: Scalar>(a: View<'_, T>, b: View<'_, T>) -> Matrix<T> {
    assert!(a.cols == b.rows && !(a.transposed || a.conjugated || b.transposed || b.conjugated));
    let mut out = Matrix::zeros(a.rows, b.cols);
    let left = Reals::of(a);
    let turned;
    let right = if T::COMPLEX {
        turned = with_turned_rows(b);
        Reals::of(turned.view())
    } else {
        Reals::of(b)
    };
    pulp::Arch::new().dispatch(Product { left, right, out: bytemuck::cast_slice_mut(&mut out.data) });
    out
}

/// Each row followed by `i` times itself, which makes a complex product a real one.
fn with_turned_rows<T: Scalar>(b: View<'_, T>) -> Matrix<T> {
    Matrix::from_fn(2 * b.rows, b.cols, |row, col| {
        let entry = b.data[row / 2 * b.stride + col];
        if row % 2 == 0 { entry } else { T::from_parts(-entry.im(), entry.re()) }
    })
}

/// A matrix as real numbers. A complex entry is two neighbours in its row.
#[derive(Clone, Copy)]
struct Reals<'a> {
    data: &'a [f64],
    rows: usize,
    cols: usize,
    stride: usize,
}

impl<'a> Reals<'a> {
    fn of<T: Scalar>(view: View<'a, T>) -> Self {
        let parts = 1 + usize::from(T::COMPLEX);
        Self {
            data: bytemuck::cast_slice(view.data),
            rows: view.rows,
            cols: parts * view.cols,
            stride: parts * view.stride,
        }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &'a [f64] {
        &self.data[row * self.stride..][..self.cols]
    }
}

struct Product<'a> {
    left: Reals<'a>,
    right: Reals<'a>,
    out: &'a mut [f64],
}

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if self.left.rows < TILE_ROWS / 2 { self.by_rows(simd) } else { self.by_tiles(simd) }
    }
}

impl Product<'_> {
    /// Reads the right factor once for each row, which is quicker than packing it for a few.
    #[inline(always)]
    fn by_rows<S: Simd>(self, simd: S) {
        for (row, out) in self.out.chunks_exact_mut(self.right.cols).enumerate() {
            let (sums, last_sums) = S::as_mut_simd_f64s(out);
            let mut last = simd.splat_f64s(0.0);
            for (inner, &factor) in self.left.row(row).iter().enumerate() {
                let factor = simd.splat_f64s(factor);
                let (terms, last_terms) = S::as_simd_f64s(self.right.row(inner));
                for (sum, &term) in sums.iter_mut().zip(terms) {
                    *sum = simd.mul_add_e_f64s(factor, term, *sum);
                }
                last = simd.mul_add_e_f64s(factor, simd.partial_load_f64s(last_terms), last);
            }
            simd.partial_store_f64s(last_sums, last);
        }
    }

    #[inline(always)]
    fn by_tiles<S: Simd>(self, simd: S) {
        let Self { left, right, out } = self;
        let width = 2 * S::F64_LANES;
        let group = (PACKED / (right.rows * width)).max(1) * width;
        let mut packed = vec![[simd.splat_f64s(0.0); 2]; group.min(right.cols).div_ceil(width) * right.rows];
        for first in (0..right.cols).step_by(group) {
            let end = right.cols.min(first + group);
            pack::<S>(right, first..end, &mut packed);
            for top in (0..left.rows).step_by(TILE_ROWS) {
                // A tile past the last row repeats that row.
                let rows = std::array::from_fn(|i| left.row((top + i).min(left.rows - 1)));
                for (panel, start) in packed.chunks_exact(right.rows).zip((first..end).step_by(width)) {
                    for (row, sums) in (top..left.rows).zip(&tile(simd, rows, panel)) {
                        let target = &mut out[row * right.cols..][start..end.min(start + width)];
                        copy_start(bytemuck::cast_slice(sums), target);
                    }
                }
            }
        }
    }
}

/// Copies as many numbers as the shorter of the two holds. A copy of a known length needs no call.
#[inline(always)]
fn copy_start(source: &[f64], target: &mut [f64]) {
    if source.len() == target.len() {
        target.copy_from_slice(source);
    } else {
        target.iter_mut().zip(source).for_each(|(slot, &number)| *slot = number);
    }
}

/// Lays some columns out as panels that are two vectors wide.
#[inline(always)]
fn pack<S: Simd>(right: Reals<'_>, columns: std::ops::Range<usize>, packed: &mut [[S::f64s; 2]]) {
    for row in 0..right.rows {
        for (panel, numbers) in right.row(row)[columns.clone()].chunks(2 * S::F64_LANES).enumerate() {
            copy_start(numbers, bytemuck::cast_slice_mut(&mut packed[panel * right.rows + row]));
        }
    }
}

#[inline(always)]
fn tile<S: Simd>(simd: S, rows: [&[f64]; TILE_ROWS], panel: &[[S::f64s; 2]]) -> [[S::f64s; 2]; TILE_ROWS] {
    let mut sums = [[simd.splat_f64s(0.0); 2]; TILE_ROWS];
    // Written out, so that the sums stay in registers at every level of optimisation.
    macro_rules! for_rows {
        ($($row:literal)+) => {{
            let rows = [$(&rows[$row][..panel.len()]),+];
            for (inner, terms) in panel.iter().enumerate() {$(
                let factor = simd.splat_f64s(rows[$row][inner]);
                sums[$row][0] = simd.mul_add_e_f64s(factor, terms[0], sums[$row][0]);
                sums[$row][1] = simd.mul_add_e_f64s(factor, terms[1], sums[$row][1]);
            )+}
        }};
    }
    for_rows!(0 1 2 3 4 5);
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::C64;
    use crate::linalg::product;

    fn check<T: Scalar>() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut random =
            |rows, cols| Matrix::from_fn(rows, cols, |_, _| T::from_parts(rng.f64(), rng.f64() - 0.5));
        let a = random(23, 700);
        let b = random(700, 101);
        let whole = ordered_product(a.view(), b.view());
        let general = product(a.view(), b.view());
        assert!(whole.data.iter().zip(&general.data).all(|(&x, &y)| (x - y).modulus() < 1e-11));
        for (rows, cols) in [(3..4, 100..101), (5..7, 2..61), (1..20, 7..10), (9..13, 0..101)] {
            let part = ordered_product(a.view().rows(rows.clone()), b.view().cols(cols.clone()));
            assert_eq!(part, whole.view().rows(rows).cols(cols).to_matrix());
        }
    }

    #[test]
    fn any_part_of_a_product_has_the_very_entries_of_the_whole() {
        check::<f64>();
        check::<C64>();
    }
}
