//! From a train to levels, with one step for all of its cores.
//!
//! With orthonormal sites on both sides, each entry of a core adds its own squared error and no more. The later
//! cores are projected on the very basis that the reader will rebuild, so they make up for what an earlier one lost.

use rayon::prelude::*;
use tt_core::linalg::{Matrix, product};
use tt_core::{Core, Options, Result, Scalar, Train};

use super::basis::{Basis, Direction, SHORTEST};
use super::{Quantised, Scheme, block, frame, levels};

/// A column is kept if its norm passes this many times the noise that quantising would add to it and to its partner.
const WORTH_KEEPING: f64 = 0.8;
/// A basis that keeps every direction loses nothing however coarse it is. Its step may be this part of the weakest
/// column's entries, which still tells the columns apart.
const FULL_BASIS_STEP: f64 = 0.25;
/// A column with less than this share independent of the others would make the basis depend on roundoff.
const INDEPENDENT: f64 = 0.2;
/// The difference of two squared norms resolves losses down to this share. Smaller ones are worked out in full.
const RESOLVED: f64 = 1e-12;
/// The most entries of a core from which its basis is chosen and its error foreseen.
const TRIAL_ENTRIES: usize = 1 << 16;
/// The slope of the error is taken between steps this factor above and below the first.
const NEARBY: f64 = 1.1;

/// Quantises one train at any step.
pub(crate) struct Quantiser<T: Scalar> {
    /// The cores in the bases of their sites. Two sites that are one block are one core, whose right bond is the last site.
    cores: Vec<Core<T>>,
    bases: Vec<Basis>,
    dims: Vec<usize>,
    exponent: i64,
    squared_norm: f64,
    /// The step that gives about the error that it was made for.
    pub first_step: f64,
    /// The power of the step by which the error grows near there.
    pub slope: f64,
}

/// Some lines of a core along its site, each times the weight of its left channel.
struct Trial<T> {
    /// A column for each line.
    lines: Matrix<T>,
    /// The number of lines that each stands for.
    stride: usize,
}

impl<T: Scalar> Trial<T> {
    fn of(core: &Core<T>, weights: &[f64]) -> Self {
        // A stride that shares no factor with the right bond does not keep meeting the same columns.
        let is_apart = |stride: &usize| {
            (2..=*stride).all(|k| !stride.is_multiple_of(k) || !core.right().is_multiple_of(k))
        };
        let least = (core.data().len() / TRIAL_ENTRIES).min(core.left() * core.right()).max(1);
        let stride = (least..).find(is_apart).unwrap_or(least);
        let entry = |digit: usize, place: usize| {
            let left = place * stride / core.right();
            core.data()[(left * core.dim() + digit) * core.right() + place * stride % core.right()]
                * weights[left]
        };
        Self {
            lines: Matrix::from_fn(core.dim(), (core.left() * core.right()).div_ceil(stride), entry),
            stride,
        }
    }

    /// The basis in which the lines take about the fewest bits.
    fn best_basis(&self, step: f64) -> Basis {
        if self.lines.rows() < SHORTEST {
            return Basis::Points;
        }
        let bits = |basis: Basis| {
            let mut own = self.lines.data().to_vec();
            basis.apply(&mut own, self.lines.rows(), self.lines.cols(), Direction::Analyse);
            own.iter().map(|x| f64::from((1.0 + 4.0 * (x.abs2() / (step * step)) as f32).log2())).sum::<f64>()
        };
        let sizes: Vec<(f64, Basis)> = Basis::ALL.par_iter().map(|&basis| (bits(basis), basis)).collect();
        sizes.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Basis::Points, |best| best.1)
    }

    /// About the squared error of the whole core at a step.
    fn loss(&self, step: f64) -> f64 {
        let unit = step.recip();
        let of_entry = |x: &T| levels::likely_loss(x.re() * unit) + levels::likely_loss(x.im() * unit);
        self.stride as f64 * step * step * self.lines.data().iter().map(of_entry).sum::<f64>()
    }
}

/// The weights of the channels of each bond, from the one before the first site.
fn channel_weights<T: Scalar>(cores: &[Core<T>]) -> Vec<Vec<f64>> {
    let mut all = vec![vec![1.0]];
    for core in cores {
        let before = &all[all.len() - 1];
        let mut squares = vec![0.0; core.right()];
        for (row, entries) in core.data().chunks_exact(core.right()).enumerate() {
            let weight = f64::powi(before[row / core.dim()], 2);
            squares.iter_mut().zip(entries).for_each(|(sum, x)| *sum += weight * x.abs2());
        }
        all.push(squares.into_iter().map(f64::sqrt).collect());
    }
    all
}

/// The step from `finest` up whose loss is about `allowed`.
fn step_for(loss: impl Fn(f64) -> f64, finest: f64, allowed: f64) -> f64 {
    /// The step is sought up to this many times the finest, in so many halvings of the range of its logarithm.
    const RANGE: f64 = 256.0;
    const HALVINGS: i32 = 8;
    (1..=HALVINGS).fold(finest, |step, halving| {
        let coarser = step * RANGE.powf(0.5f64.powi(halving));
        if loss(coarser) <= allowed { coarser } else { step }
    })
}

impl<T: Scalar> Quantiser<T> {
    /// `train` is right-orthogonal, with the channels of each bond in the order of their weight. Quantising is to add
    /// about this relative `error`.
    pub fn new(train: &Train<T>, is_joined: bool, error: f64) -> Result<Self> {
        let weights = channel_weights(train.cores());
        let squared_norm: f64 = train.cores()[0].data().iter().map(|x| x.abs2()).sum();
        // At this step the error is that large if every entry matters.
        let finest = error * (12.0 * squared_norm / train.stored() as f64).sqrt();
        let mut bases = Vec::new();
        let mut cores = Vec::new();
        for (core, weights) in train.cores().iter().zip(&weights) {
            let basis = Trial::of(core, weights).best_basis(finest);
            let mut data = core.data().to_vec();
            basis.apply(&mut data, core.dim(), core.right(), Direction::Analyse);
            cores.push(Core::new(core.left(), core.dim(), core.right(), data)?);
            bases.push(basis);
        }
        if let ([.., before, last], true) = (&cores[..], is_joined) {
            let joined = product(before.tall(), last.wide()).into_data();
            let joined = Core::new(before.left(), before.dim(), last.dim(), joined)?;
            cores.truncate(cores.len() - 2);
            cores.push(joined);
        }
        let trials: Vec<Trial<T>> =
            cores.iter().zip(&weights).map(|(core, own)| Trial::of(core, own)).collect();
        let loss = |step: f64| trials.iter().map(|trial| trial.loss(step)).sum::<f64>();
        let first_step = step_for(loss, finest, error * error * squared_norm);
        let slope = (loss(first_step * NEARBY) / loss(first_step / NEARBY)).sqrt().log(NEARBY * NEARBY);
        Ok(Self {
            cores,
            bases,
            dims: train.dims(),
            exponent: train.exponent(),
            squared_norm,
            first_step,
            slope,
        })
    }

    /// Whether joining the last two sites is possible, and gives a rank and a block within these sizes.
    pub fn can_join(train: &Train<T>, max_rank: usize, max_entries: usize) -> bool {
        let [.., before, last] = train.cores() else { return false };
        let rows = before.left() * before.dim();
        let are_axes = before.dim().min(last.dim()) >= SHORTEST;
        are_axes && last.dim() <= rows.min(max_rank) && rows * last.dim() <= max_entries
    }

    pub fn at(&self, step: f64, options: &Options) -> Result<Quantised<T>> {
        let last = &self.cores[self.cores.len() - 1];
        let mut carry = Matrix::identity(1);
        let mut levels = Vec::new();
        let mut frames = Vec::new();
        let mut lost = 0.0;
        for (site, core) in self.cores[..self.cores.len() - 1].iter().enumerate() {
            options.progress("quantise", site, self.dims.len())?;
            let rows = core.extend(carry.view());
            let (own, frame) = spanning_levels(&rows, core.dim(), step);
            carry = product(frame.view().h(), rows.view());
            lost += left_out(&rows, &frame, &carry);
            levels.push(own);
            frames.push(frame);
        }
        let values = parts(last.extend(carry.scaled(step.recip().into()).view()).into_data());
        let shape = block::<T>(frames.last().map_or(1, Matrix::cols), last.dim(), last.right());
        let own = levels::choose(shape, &values);
        lost += step
            * step
            * own.iter().zip(values).map(|(&level, value)| (level as f64 - value).powi(2)).sum::<f64>();
        levels.push(own);
        let ranks = frames.iter().map(|frame| frame.cols() as u32).collect();
        Ok(Quantised {
            scheme: Scheme { bases: self.bases.clone(), ranks, step },
            dims: self.dims.clone(),
            levels,
            frames,
            exponent: self.exponent,
            error: (lost / self.squared_norm).sqrt(),
        })
    }
}

/// The real parts of some values, and then the imaginary ones if they are complex.
fn parts<T: Scalar>(values: Vec<T>) -> Vec<f64> {
    let imaginary: Vec<f64> = if T::COMPLEX { values.iter().map(|x| x.im()).collect() } else { Vec::new() };
    let mut parts: Vec<f64> = values.into_iter().map(|x| x.re()).collect();
    parts.extend(imaginary);
    parts
}

/// The levels of the columns that are worth keeping, and the frame that they span.
fn spanning_levels<T: Scalar>(rows: &Matrix<T>, dim: usize, step: f64) -> (Vec<i64>, Matrix<T>) {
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
    let in_steps = rows.view().cols(0..rank).to_matrix().scaled(step.max(coarsest).recip().into());
    let mut levels = levels::choose(shape, &parts(in_steps.into_data()));
    let mut kept = vec![false; rank];
    for row in levels.chunks_exact(rank) {
        kept.iter_mut().zip(row).for_each(|(kept, &level)| *kept |= level != 0);
    }
    if !kept.contains(&true) {
        levels[0] = 1;
        kept[0] = true;
    }
    loop {
        if kept.contains(&false) {
            let mut is_kept = kept.iter().cycle();
            levels.retain(|_| is_kept.next() == Some(&true));
        }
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
