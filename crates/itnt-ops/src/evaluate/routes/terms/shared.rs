//! The sum of terms whose sites alternate, at nearly its least rank and with no large decomposition.
//!
//! At a bond, a term is a function of the prefix, plus one of the suffix, plus what couples the two. All terms share one
//! channel for each of the first two parts. Only the coupling needs channels of its own, and terms in different axes
//! have no coupling in common.

use tt_core::linalg::{Cut, Matrix, View, dominant, product, qr};
use tt_core::thresholds::ROUNDOFF;
use tt_core::{Core, Result, Train};

/// One site of a term with its means taken out. Its first channel is 1 on every prefix, its last is 1 on every suffix,
/// and those between are the coupling.
struct Site {
    dim: usize,
    /// A row for each left channel but the last and each digit, and a column for each right channel but the first.
    matrix: Matrix,
}

impl Site {
    fn left(&self) -> usize {
        self.matrix.rows() / self.dim - 1
    }

    fn right(&self) -> usize {
        self.matrix.cols() - 1
    }

    /// Puts the rows of `weights` in the place of the coupling's left channels.
    fn mix_left(&mut self, weights: View<'_>) {
        let cols = self.matrix.cols();
        let (first, rest) = self.matrix.data().split_at(self.dim * cols);
        let mixed = product(weights, View::new(rest, self.left(), self.dim * cols));
        self.matrix = Matrix::new((mixed.rows() + 1) * self.dim, cols, [first, mixed.data()].concat());
    }

    /// Puts these columns in the place of the coupling's right channels.
    fn set_right(&mut self, columns: &Matrix) {
        let entry = |row, col| {
            if col < columns.cols() { columns[(row, col)] } else { self.matrix[(row, self.right())] }
        };
        self.matrix = Matrix::from_fn(columns.rows(), columns.cols() + 1, entry);
    }

    fn coupling(&self) -> View<'_> {
        self.matrix.view().cols(0..self.right())
    }
}

struct Term {
    mean: f64,
    sites: Vec<Site>,
}

fn mean_slice(core: &Core) -> Matrix {
    let mut sum = Matrix::zeros(core.left(), core.right());
    (0..core.dim()).for_each(|digit| sum.add_scaled(1.0 / core.dim() as f64, &core.slice(digit).to_matrix()));
    sum
}

impl Term {
    /// `cores` multiply to the term itself.
    fn centred(cores: &[Core]) -> Self {
        let means: Vec<Matrix> = cores.iter().map(mean_slice).collect();
        let mut after = vec![Matrix::identity(1)];
        means.iter().rev().for_each(|mean| after.push(product(mean.view(), after[after.len() - 1].view())));
        after.reverse();
        let mut before = Matrix::identity(1);
        let mut sites = Vec::new();
        for (site, core) in cores.iter().enumerate() {
            let dim = core.dim();
            let next = product(before.view(), means[site].view());
            let started = core.extend(before.view());
            let ended = product(core.tall(), after[site + 1].view());
            let ending = |row: usize| ended.data()[row] - after[site].data()[row / dim];
            let entry = |row: usize, col: usize| match (row.checked_sub(dim), col < core.right()) {
                (None, true) => started[(row, col)] - next.data()[col],
                (None, false) => {
                    (0..core.left()).map(|left| before.data()[left] * ending(left * dim + row)).sum()
                }
                (Some(row), true) => core.data()[row * core.right() + col],
                (Some(row), false) => ending(row),
            };
            sites.push(Site {
                dim,
                matrix: Matrix::from_fn((core.left() + 1) * dim, core.right() + 1, entry),
            });
            before = next;
        }
        Self { mean: before.data()[0], sites }
    }

    /// Drops the channels of the coupling whose root mean square is within `noise`.
    fn reduce(&mut self, noise: f64) {
        let last = self.sites.len() - 1;
        self.sites[0].mix_left(Matrix::zeros(0, 1).view());
        let none = Matrix::zeros(self.sites[last].matrix.rows(), 0);
        self.sites[last].set_right(&none);
        for place in 0..last {
            let site = &mut self.sites[place];
            let root = (site.dim as f64).sqrt();
            let (basis, rest) = qr(site.coupling());
            site.set_right(&basis.scaled(root));
            self.sites[place + 1].mix_left(rest.scaled(root.recip()).view());
        }
        // The coupling's right channels, as combinations of functions of the suffix that are orthonormal on average.
        let mut weights = Matrix::zeros(0, 0);
        for place in (1..=last).rev() {
            let site = &mut self.sites[place];
            let known = product(site.coupling(), weights.view());
            let width = known.cols() + 1;
            let entry = |row: usize, col: usize| match col < known.cols() {
                true => known[(site.dim + row, col)],
                false => site.matrix[(site.dim + row, site.right())],
            };
            let suffixes = Matrix::from_fn(site.left() * site.dim, width, entry)
                .scaled((site.dim as f64).sqrt().recip());
            let spectrum = dominant(suffixes.with_cols(site.dim * width).view(), Cut::new(usize::MAX, 0.0));
            let count = spectrum.weights.iter().filter(|&&weight| weight > noise * noise).count();
            let basis = spectrum.basis.view().cols(0..count);
            site.mix_left(basis.t());
            weights =
                Matrix::from_fn(count, count, |i, j| if i == j { spectrum.weights[i].sqrt() } else { 0.0 });
            let columns = product(self.sites[place - 1].coupling(), basis);
            self.sites[place - 1].set_right(&columns);
        }
    }
}

/// The cores of a multiple of a train, each of a moderate size, and the root mean square of that multiple.
fn levelled(weight: f64, train: &Train) -> Result<(Vec<Core>, f64)> {
    let size = weight * train.rms().value();
    let unit = train.clone().normalised();
    let unit = unit.left_orthogonal();
    let last = unit.sites() - 1;
    let core = |(site, core): (usize, &Core)| {
        let scale = if site == last { size * 2f64.powi(unit.exponent() as i32) } else { 1.0 };
        let factor = scale * (core.dim() as f64).sqrt();
        Core::new(core.left(), core.dim(), core.right(), core.data().iter().map(|x| x * factor).collect())
    };
    Ok((unit.cores().iter().enumerate().map(core).collect::<Result<_>>()?, size.abs()))
}

/// The sum of weighted trains, exact but for roundoff. There is none if their sizes are too far from 1 to be squared.
pub(super) fn sum(terms: &[(f64, Train)]) -> Result<Option<Train>> {
    /// The base-2 logarithm of the largest size, and minus that of the least.
    const MODERATE: f64 = 300.0;
    let is_moderate =
        |(weight, train): &(f64, Train)| (train.rms().log2() + weight.abs().log2()).abs() < MODERATE;
    let given: Vec<_> =
        terms.iter().filter(|(weight, train)| *weight != 0.0 && !train.norm().is_zero()).collect();
    if given.is_empty() || !given.iter().all(|term| is_moderate(term)) {
        return Ok(None);
    }
    let reduced = |(weight, train): &&(f64, Train)| {
        let (cores, size) = levelled(*weight, train)?;
        let mut term = Term::centred(&cores);
        term.reduce(ROUNDOFF * size);
        Ok(term)
    };
    let terms = given.iter().map(reduced).collect::<Result<Vec<Term>>>()?;
    let count = terms[0].sites.len();
    let mean: f64 = terms.iter().map(|term| term.mean).sum();
    let core = |place: usize| {
        let sites = || terms.iter().map(|term| &term.sites[place]);
        let dim = terms[0].sites[place].dim;
        let left = 2 + sites().map(Site::left).sum::<usize>();
        let right = 2 + sites().map(Site::right).sum::<usize>();
        let mut matrix = Matrix::zeros(left * dim, right);
        for digit in 0..dim {
            matrix[(digit, 0)] = 1.0;
            matrix[(digit, right - 1)] = if place == 0 { mean } else { 0.0 };
            matrix[((left - 1) * dim + digit, right - 1)] = 1.0;
        }
        let mut top = 0;
        let mut start = 1;
        for site in sites() {
            for (row, col) in
                (0..site.matrix.rows()).flat_map(|row| (0..=site.right()).map(move |col| (row, col)))
            {
                let to = (
                    if row < dim { row } else { top * dim + row },
                    if col < site.right() { start + col } else { right - 1 },
                );
                matrix[to] += site.matrix[(row, col)];
            }
            top += site.left();
            start += site.right();
        }
        let rows = if place == 0 { 0..dim } else { 0..left * dim };
        let cols = if place + 1 == count { right - 1..right } else { 0..right };
        let kept = matrix.view().rows(rows).cols(cols).to_matrix();
        Core::new(kept.rows() / dim, dim, kept.cols(), kept.into_data())
    };
    Train::new((0..count).map(core).collect::<Result<_>>()?).map(Some)
}

#[cfg(test)]
mod tests {
    use tt_core::{Grid, Layout};

    use super::*;

    fn check(terms: &[(f64, Train)]) -> usize {
        let found = sum(terms).unwrap().unwrap();
        let wanted = super::super::exact_sum(terms).unwrap();
        assert!((found.distance(&wanted).unwrap() / wanted.norm()).value() < 1e-13);
        found.rank()
    }

    #[test]
    fn it_is_the_sum_of_any_trains() {
        for dims in [&[5][..], &[3, 4], &[2, 3, 1, 2, 5, 2, 2]] {
            let random = |seed| Train::random(dims, 3, seed).unwrap();
            check(&[
                (2.0, random(1)),
                (0.0, random(2)),
                (-1e-3, random(3)),
                (7.0, Train::constant(dims, 1.0).unwrap()),
            ]);
        }
    }

    #[test]
    fn squares_of_coordinates_need_one_channel_each() {
        let grid = Grid::new(&[64; 9], Layout::Interleaved).unwrap();
        let square = |axis| {
            let x = grid.coordinate(axis).unwrap();
            (1.0, x.product_with(&x).unwrap())
        };
        assert_eq!(check(&(0..9).map(square).collect::<Vec<_>>()), 2 + 9);
    }
}
