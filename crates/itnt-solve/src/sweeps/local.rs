//! An operator on one core of the solution, with all others held.

use tt_core::Scalar;
use tt_core::linalg::{Eigenpairs, Matrix, eigenpairs, product};

use super::pairing::{Pairing, Test};

/// Past this many rows or columns of a core, the eigenvectors of a side cost more than they save.
const WIDEST_SIDE: usize = 600;

/// It is a sum over the channels after the site, of one matrix on the core's rows times one on its columns.
pub(super) struct Local<'a, T: Scalar> {
    pub pairing: &'a Pairing<T>,
    pub site: usize,
}

/// The diagonal of a local operator, in the eigenvectors of what each side sees of it on average.
pub(super) struct Diagonal<T: Scalar> {
    rows: Matrix<T>,
    columns: Matrix<T>,
    pub entries: Matrix<T>,
}

fn trace<T: Scalar>(matrix: &Matrix<T>) -> T {
    (0..matrix.rows()).map(|i| matrix[(i, i)]).sum()
}

impl<T: Scalar> Local<'_, T> {
    pub fn apply(&self, core: &Matrix<T>) -> Matrix<T> {
        self.pairing.applied(self.site, [Test::Solution; 2], core)
    }

    /// For each channel, its matrix on the rows.
    fn on_rows(&self) -> Vec<Matrix<T>> {
        let core = &self.pairing.cores[self.site];
        let [_, dim, _, channels] = core.shape();
        let before = self.pairing.environment(self.site, Test::Solution);
        let left = before.rows();
        let mut matrices = vec![Matrix::zeros(left * dim, left * dim); channels];
        for entry in core.entries() {
            for (i, j) in (0..left).flat_map(|i| (0..left).map(move |j| (i, j))) {
                matrices[entry.right][(i * dim + entry.row, j * dim + entry.column)] +=
                    entry.value * before[(i, entry.left * left + j)];
            }
        }
        matrices
    }

    fn on_columns(&self) -> Vec<Matrix<T>> {
        let after = self.pairing.environment(self.site + 1, Test::Solution);
        let right = after.rows();
        (0..after.cols() / right)
            .map(|channel| after.view().cols(channel * right..(channel + 1) * right).to_matrix())
            .collect()
    }

    /// Its matrix, on a core's entries in their order.
    pub fn dense(&self) -> Matrix<T> {
        let on_rows = self.on_rows();
        let on_columns = self.on_columns();
        let right = on_columns[0].rows();
        let size = on_rows[0].rows() * right;
        let mut matrix = Matrix::zeros(size, size);
        for (on_rows, on_columns) in on_rows.iter().zip(&on_columns) {
            for row in 0..size {
                for (block, &weight) in
                    matrix.row_mut(row).chunks_exact_mut(right).zip(on_rows.row(row / right))
                {
                    block
                        .iter_mut()
                        .zip(on_columns.row(row % right))
                        .for_each(|(sum, &x)| *sum += weight * x);
                }
            }
        }
        matrix
    }

    /// There is none where the core is too large for it.
    pub fn diagonal(&self, core: &Matrix<T>) -> Option<Diagonal<T>> {
        if core.rows().max(core.cols()) > WIDEST_SIDE {
            return None;
        }
        let sides = [self.on_rows(), self.on_columns()];
        let basis = |side: usize| {
            let size = sides[side][0].rows();
            let mut mean = Matrix::zeros(size, size);
            sides[side]
                .iter()
                .zip(&sides[1 - side])
                .for_each(|(own, other)| mean.add_scaled(trace(other), own));
            eigenpairs(&mean).map(|Eigenpairs { vectors, .. }| vectors)
        };
        let bases = [basis(0)?, basis(1)?];
        let [on_rows, on_columns] = [0, 1].map(|side| {
            let basis = &bases[side];
            let of_channel = |own: &Matrix<T>| {
                let moved = product(own.view(), basis.view());
                (0..basis.cols()).map(move |k| {
                    (0..basis.rows()).map(|i| basis[(i, k)].conjugate() * moved[(i, k)]).sum::<T>()
                })
            };
            Matrix::new(sides[side].len(), basis.cols(), sides[side].iter().flat_map(of_channel).collect())
        });
        let [rows, columns] = bases;
        Some(Diagonal { rows, columns, entries: product(on_rows.view().t(), on_columns.view()) })
    }
}

impl<T: Scalar> Diagonal<T> {
    /// The core with each of its parts divided by a function of that part's entry.
    pub fn divided(&self, core: &Matrix<T>, divisor: impl Fn(T) -> T) -> Matrix<T> {
        let parts = product(product(self.rows.view().h(), core.view()).view(), self.columns.view().h().t());
        let parts =
            Matrix::from_fn(parts.rows(), parts.cols(), |i, j| parts[(i, j)] / divisor(self.entries[(i, j)]));
        product(product(self.rows.view(), parts.view()).view(), self.columns.view().t())
    }
}
