//! From a train to levels, with one step for all of its cores.
//!
//! With orthonormal sites on both sides, each entry of a core adds its own squared error and no more. The later
//! cores are projected on the very basis that the reader will rebuild, so they make up for what an earlier one lost.

use tt_core::linalg::{Matrix, product};
use tt_core::{Options, Result, Scalar, Train};

use super::basis::{Basis, Direction, SHORTEST};
use super::model::{Block, Model};
use super::{Quantised, Scheme, block, entropy, frame, values};

/// A column is kept if its norm passes this many times the noise that quantising would add to it and to its partner.
const WORTH_KEEPING: f64 = 0.8;
/// A basis that keeps every direction loses nothing however coarse it is. Its step may be this part of the weakest
/// column's entries, which still tells the columns apart.
const FULL_BASIS_STEP: f64 = 0.25;
/// A column with less than this share independent of the others would make the basis depend on roundoff.
const INDEPENDENT: f64 = 0.2;
/// The difference of two squared norms resolves losses down to this share. Smaller ones are worked out in full.
const RESOLVED: f64 = 1e-12;
/// The most entries from which a basis is chosen.
const TRIAL_ENTRIES: usize = 1 << 19;

/// How levels are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Care {
    /// By their values alone. That serves to find about the right step.
    Rough,
    /// Also by what they cost in bits.
    Full,
}

fn choose(model: &mut Model, block: Block, values: &[f64], care: Care) -> Vec<i64> {
    if care == Care::Rough { entropy::choose_roughly(values) } else { entropy::choose(model, block, values) }
}

/// Quantises one train at any step.
pub(crate) struct Quantiser<'a, T: Scalar> {
    /// It is right-orthogonal, with the channels of each bond in the order of their weight.
    train: &'a Train<T>,
    /// Whether the last two sites are one block.
    is_joined: bool,
    /// The bases that the first sweep chose.
    bases: Vec<Basis>,
}

impl<'a, T: Scalar> Quantiser<'a, T> {
    pub fn new(train: &'a Train<T>, is_joined: bool) -> Self {
        Self { train, is_joined, bases: Vec::new() }
    }

    /// Whether joining the last two sites is possible, and gives a rank and a block within these sizes.
    pub fn can_join(train: &Train<T>, max_rank: usize, max_entries: usize) -> bool {
        let [.., before, last] = train.cores() else { return false };
        let rows = before.left() * before.dim();
        let are_axes = before.dim().min(last.dim()) >= SHORTEST;
        are_axes && last.dim() <= rows.min(max_rank) && rows * last.dim() <= max_entries
    }

    fn squared_norm(&self) -> f64 {
        self.train.cores()[0].data().iter().map(|x| x.abs2()).sum()
    }

    /// The step that gives about this relative error if every entry matters.
    pub fn first_step(&self, error: f64) -> f64 {
        error * (12.0 * self.squared_norm() / self.train.stored() as f64).sqrt()
    }

    pub fn at(&mut self, step: f64, care: Care, options: &Options) -> Result<Quantised<T>> {
        let cores = self.train.cores();
        let last = cores.len() - 1 - usize::from(self.is_joined);
        let mut model = Model::new();
        let mut carry = Matrix::identity(1);
        let mut levels = Vec::new();
        let mut frames = Vec::new();
        let mut lost = 0.0;
        for (site, core) in cores[..last].iter().enumerate() {
            options.progress("quantise", site, cores.len())?;
            let rows = self.analysed(site, core.extend(carry.view()), core.dim(), core.right(), step);
            let (own, frame) = spanning_levels(&mut model, &rows, core.dim(), step, care);
            carry = product(frame.view().h(), rows.view());
            lost += left_out(&rows, &frame, &carry);
            levels.push(own);
            frames.push(frame);
        }
        let dim = cores[last].dim();
        let mut rows = cores[last].extend(carry.view());
        if let Some(next) = cores.get(last + 1) {
            rows = product(rows.view(), next.wide());
        }
        let width = rows.cols();
        rows = self.analysed(last, rows, dim, width, step);
        if self.is_joined {
            rows = self.analysed(last + 1, rows, width, 1, step);
        }
        let own =
            choose(&mut model, block::<T>(carry.rows(), dim, width), &in_steps(&rows, width, step), care);
        lost += values::<T>(&own, step)
            .iter()
            .zip(rows.data())
            .map(|(&got, &want)| (got - want).abs2())
            .sum::<f64>();
        levels.push(own);
        let scheme = Scheme {
            bases: self.bases.clone(),
            ranks: frames.iter().map(|frame| frame.cols() as u32).collect(),
            step,
        };
        let error = (lost / self.squared_norm()).sqrt();
        Ok(Quantised {
            scheme,
            dims: self.train.dims(),
            levels,
            frames,
            exponent: self.train.exponent(),
            error,
        })
    }

    /// The matrix, which has the shape (any, `len`, `inner`), in the basis of a site.
    fn analysed(&mut self, site: usize, matrix: Matrix<T>, len: usize, inner: usize, step: f64) -> Matrix<T> {
        if site == self.bases.len() {
            self.bases.push(best_basis(matrix.data(), len, inner, step));
        }
        let rows = matrix.rows();
        let cols = matrix.cols();
        let mut data = matrix.into_data();
        self.bases[site].apply(&mut data, len, inner, Direction::Analyse);
        Matrix::new(rows, cols, data)
    }
}

/// The basis in which an even sample of the lines takes about the fewest bits.
fn best_basis<T: Scalar>(data: &[T], len: usize, inner: usize, step: f64) -> Basis {
    if len < SHORTEST {
        return Basis::Points;
    }
    // An odd stride does not keep meeting the same columns.
    let lines = (0..data.len() / len).step_by((data.len() / TRIAL_ENTRIES) | 1);
    let sample: Vec<T> = lines
        .flat_map(|line| {
            data[line / inner * len * inner + line % inner..].iter().step_by(inner).take(len).copied()
        })
        .collect();
    let bits = |basis: Basis| {
        let mut trial = sample.clone();
        basis.apply(&mut trial, len, 1, Direction::Analyse);
        trial.iter().map(|x| f64::from((1.0 + 4.0 * (x.abs2() / (step * step)) as f32).log2())).sum::<f64>()
    };
    Basis::ALL
        .map(|basis| (bits(basis), basis))
        .into_iter()
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(Basis::Points, |best| best.1)
}

/// The first `cols` columns in units of the step, real parts first.
fn in_steps<T: Scalar>(matrix: &Matrix<T>, cols: usize, step: f64) -> Vec<f64> {
    let entries = || (0..matrix.rows()).flat_map(|row| &matrix.row(row)[..cols]);
    let unit = step.recip();
    let mut parts: Vec<f64> = entries().map(|x| x.re() * unit).collect();
    if T::COMPLEX {
        parts.extend(entries().map(|x| x.im() * unit));
    }
    parts
}

/// The levels of the columns that are worth keeping, and the frame that they span.
fn spanning_levels<T: Scalar>(
    model: &mut Model,
    rows: &Matrix<T>,
    dim: usize,
    step: f64,
    care: Care,
) -> (Vec<i64>, Matrix<T>) {
    let mut squares = vec![0.0; rows.cols()];
    (0..rows.rows())
        .for_each(|row| squares.iter_mut().zip(rows.row(row)).for_each(|(sum, x)| *sum += x.abs2()));
    let noise = step * ((rows.rows() + rows.cols()) as f64 / 12.0).sqrt();
    let worth =
        squares.iter().rposition(|square| square.sqrt() > WORTH_KEEPING * noise).map_or(1, |last| last + 1);
    let mut rank = worth.min(rows.rows());
    let coarsest =
        if rank == rows.rows() { FULL_BASIS_STEP * (squares[rank - 1] / rank as f64).sqrt() } else { 0.0 };
    let shape = block::<T>(rows.rows() / dim, dim, rank);
    let mut levels = choose(model, shape, &in_steps(rows, rank, step.max(coarsest)), care);
    let mut kept = vec![false; rank];
    levels.iter().enumerate().filter(|(_, level)| **level != 0).for_each(|(i, _)| kept[i % rank] = true);
    if !kept.contains(&true) {
        levels[0] = 1;
        kept[0] = true;
    }
    loop {
        levels = levels
            .chunks_exact(rank)
            .flat_map(|row| row.iter().zip(&kept).filter(|(_, kept)| **kept).map(|(&level, _)| level))
            .collect();
        rank = kept.iter().filter(|kept| **kept).count();
        let (frame, shares) = frame::<T>(&levels, rank);
        kept = shares.iter().map(|&share| share >= INDEPENDENT).collect();
        if !kept.contains(&false) {
            return (levels, frame);
        }
    }
}

/// The squared norm of the rows outside the frame, in which they have the coefficients `inside`.
fn left_out<T: Scalar>(rows: &Matrix<T>, frame: &Matrix<T>, inside: &Matrix<T>) -> f64 {
    let total = rows.squared_norm();
    let difference = total - inside.squared_norm();
    if frame.cols() == frame.rows() {
        return 0.0;
    }
    if difference > RESOLVED * total {
        return difference;
    }
    product(frame.view(), inside.view())
        .data()
        .iter()
        .zip(rows.data())
        .map(|(&got, &want)| (got - want).abs2())
        .sum()
}
