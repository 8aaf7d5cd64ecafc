//! Removing dependent channels without approximation.

use super::{Core, Train};
use crate::linalg::{Matrix, View};

impl Train {
    /// The same array at its least ranks, by Gaussian elimination.
    ///
    /// Rounding judges by the l2 norm, and so drops a value that stands at one point among 2^100. This
    /// removes only channels that are combinations of others, so it suits trains built from exact rules.
    #[must_use]
    pub fn reduced(self) -> Self {
        self.without_dependent_columns().mirrored().without_dependent_columns().mirrored()
    }

    fn without_dependent_columns(mut self) -> Self {
        for site in 0..self.sites() - 1 {
            let (independent, mixing) = eliminate(self.cores[site].tall());
            if independent.rows < self.cores[site].right {
                self.cores[site] = Core::from_tall(independent.view().t().to_matrix(), self.cores[site].dim);
                let next = &self.cores[site + 1];
                let mut mixed = Matrix::zeros(independent.rows, next.dim * next.right);
                for (kept, column, factor) in mixing {
                    let width = mixed.cols;
                    subtract(mixed.row_mut(kept), -factor, &next.data[column * width..][..width]);
                }
                self.cores[site + 1] = Core::from_wide(mixed, next.dim);
            }
        }
        Self::assemble(self.cores, self.exponent)
    }
}

/// `target -= factor * source`, where an entry that cancels to roundoff becomes exactly zero.
fn subtract(target: &mut [f64], factor: f64, source: &[f64]) {
    for (x, &y) in target.iter_mut().zip(source) {
        let rest = *x - factor * y;
        *x = if rest.abs() <= 1e-13 * x.abs() { 0.0 } else { rest };
    }
}

/// Independent vectors, as rows, that span the columns, and each `(vector, column, factor)` that rebuilds them.
fn eliminate(matrix: View<'_>) -> (Matrix, Vec<(usize, usize, f64)>) {
    let mut columns = matrix.t().to_matrix();
    let (mut kept, mut pivots, mut mixing) = (Matrix::zeros(0, matrix.rows), Vec::<usize>::new(), Vec::new());
    for j in 0..matrix.cols {
        let column = columns.row_mut(j);
        for (k, &pivot) in pivots.iter().enumerate() {
            if column[pivot] != 0.0 {
                let factor = column[pivot] / kept[(k, pivot)];
                subtract(column, factor, kept.row(k));
                mixing.push((k, j, factor));
            }
        }
        let pivot =
            (0..column.len()).fold(0, |best, i| if column[i].abs() > column[best].abs() { i } else { best });
        if column[pivot] != 0.0 {
            mixing.push((pivots.len(), j, 1.0));
            pivots.push(pivot);
            kept.append(&Matrix::new(1, matrix.rows, column.to_vec()));
        }
    }
    (if pivots.is_empty() { Matrix::zeros(1, matrix.rows) } else { kept }, mixing)
}
