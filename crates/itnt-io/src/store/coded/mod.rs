//! Cores in few bits.
//!
//! Each core but the last is stored as whole numbers whose columns span its basis, and the reader makes them
//! orthonormal again. The last core holds the values in that basis, as multiples of one step. A site that is a whole
//! axis is first put into a cosine or a wavelet basis. The last two sites may be stored as one block, which suits a
//! field whose features are local in both.

mod basis;
mod entropy;
mod levels;
mod model;
mod quantise;

use basis::{Basis, Direction};
use model::Block;
pub(crate) use quantise::Quantiser;
use serde::{Deserialize, Serialize};
use tt_core::limits::MAX_RANK;
use tt_core::linalg::{Matrix, orthonormal};
use tt_core::{Core, Options, Result, Scalar, Train, ensure};

/// The model is never surer than one in 2^14, so a byte of code holds fewer levels than this.
const LEVELS_PER_BYTE: f64 = 1e5;
/// A level takes this many bytes while it is decoded and made a core.
const BYTES_PER_LEVEL: f64 = 48.0;

/// A sample of a block has at least this many levels and planes, which foretell its size to about a percent.
const SAMPLED_LEVELS: usize = 1 << 17;
const SAMPLED_PLANES: usize = 12;

/// What the levels stand for.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Scheme {
    bases: Vec<Basis>,
    /// The rank after each site that is stored as a basis. One site is left, or two that are one block.
    ranks: Vec<u32>,
    step: f64,
}

/// The coded cores of a train, which lack its power of two.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Coded {
    scheme: Scheme,
    code: Vec<u8>,
    #[serde(skip)]
    exponent: i64,
}

/// The levels of a train, before they are coded.
pub(crate) struct Quantised<T: Scalar> {
    scheme: Scheme,
    dims: Vec<usize>,
    levels: Vec<Vec<i64>>,
    /// The orthonormal columns that each block of levels but the last spans.
    frames: Vec<Matrix<T>>,
    exponent: i64,
    /// The relative error, in the bases of the sites.
    pub error: f64,
}

/// The block of a core's levels. Its rows are the site's values where those are many, as their neighbours are alike.
/// Real parts come before imaginary ones.
fn block<T: Scalar>(left: usize, dim: usize, right: usize) -> Block {
    let parts = 1 + usize::from(T::COMPLEX);
    match (dim >= basis::SHORTEST, right) {
        (true, 1) => Block { planes: parts, rows: left, cols: dim },
        (true, _) => Block { planes: parts * left, rows: dim, cols: right },
        (false, _) => Block { planes: parts, rows: left * dim, cols: right },
    }
}

fn values<T: Scalar>(levels: &[i64], step: f64) -> Vec<T> {
    let count = levels.len() / (1 + usize::from(T::COMPLEX));
    levels[..count]
        .iter()
        .zip(&levels[levels.len() - count..])
        .map(|(&re, &im)| T::from_parts(re as f64, im as f64) * step)
        .collect()
}

/// The orthonormal columns that levels span, each with a positive overlap with its own column of levels, and the
/// share of each column of levels that is independent of those before it.
fn frame<T: Scalar>(levels: &[i64], cols: usize) -> (Matrix<T>, Vec<f64>) {
    let values = values::<T>(levels, 1.0);
    let given = Matrix::new(values.len() / cols, cols, values);
    let mut frame = orthonormal(given.view());
    let mut overlaps = vec![T::ZERO; cols];
    let mut squares = vec![0.0; cols];
    for row in 0..given.rows() {
        for (col, (&unit, &level)) in frame.row(row).iter().zip(given.row(row)).enumerate() {
            overlaps[col] += unit.conjugate() * level;
            squares[col] += level.abs2();
        }
    }
    let phases: Vec<T> =
        overlaps.iter().map(|&x| if x == T::ZERO { T::ONE } else { x * x.modulus().recip() }).collect();
    (0..given.rows())
        .for_each(|row| frame.row_mut(row).iter_mut().zip(&phases).for_each(|(x, &phase)| *x *= phase));
    let shares = overlaps
        .iter()
        .zip(squares)
        .map(|(overlap, square)| overlap.modulus() / square.sqrt().max(1.0))
        .collect();
    (frame, shares)
}

impl Scheme {
    /// The block of each stored core.
    fn blocks<T: Scalar>(&self, dims: &[usize]) -> Vec<Block> {
        let lefts = [1].into_iter().chain(self.ranks.iter().map(|&rank| rank as usize));
        let rights = self
            .ranks
            .iter()
            .map(|&rank| rank as usize)
            .chain([dims.get(self.ranks.len() + 1).map_or(1, |&dim| dim)]);
        lefts.zip(dims).zip(rights).map(|((left, &dim), right)| block::<T>(left, dim, right)).collect()
    }

    /// The train of the frames and of the last block's levels.
    fn train<T: Scalar>(&self, dims: &[usize], frames: Vec<Matrix<T>>, last: &[i64]) -> Result<Train<T>> {
        let values = values::<T>(last, self.step);
        let mut unfoldings = frames;
        if let Some(&width) = dims.get(self.ranks.len() + 1) {
            // The bond within the block carries those of the last site's basis functions that occur.
            let mut used = vec![false; width];
            used[0] = true;
            for row in values.chunks_exact(width) {
                used.iter_mut().zip(row).for_each(|(used, &value)| *used |= value != T::ZERO);
            }
            let used: Vec<usize> = (0..width).filter(|&col| used[col]).collect();
            unfoldings.push(Matrix::from_fn(values.len() / width, used.len(), |row, k| {
                values[row * width + used[k]]
            }));
            unfoldings.push(Matrix::from_fn(used.len() * width, 1, |row, _| {
                T::from(f64::from(row % width == used[row / width]))
            }));
        } else {
            unfoldings.push(Matrix::new(values.len(), 1, values));
        }
        let core = |((unfolding, &dim), basis): ((Matrix<T>, &usize), &Basis)| {
            let left = unfolding.rows() / dim;
            let right = unfolding.cols();
            let mut data = unfolding.into_data();
            basis.apply(&mut data, dim, right, Direction::Synthesise);
            Core::new(left, dim, right, data)
        };
        Train::new(unfoldings.into_iter().zip(dims).zip(&self.bases).map(core).collect::<Result<_>>()?)
    }

    fn check<T: Scalar>(&self, dims: &[usize], code_len: usize, options: &Options) -> Result<()> {
        let rest = dims.len().saturating_sub(self.ranks.len());
        ensure!(
            self.bases.len() == dims.len() && (1..=2).contains(&rest),
            "its coded cores do not fit its sites"
        );
        let mut left = 1;
        for (&rank, dim) in self.ranks.iter().zip(dims) {
            ensure!(
                (1..=MAX_RANK.min(left * dim)).contains(&(rank as usize)),
                "a coded core has the impossible rank {rank}"
            );
            left = rank as usize;
        }
        let width = if rest == 2 { dims[dims.len() - 1] } else { 1 };
        ensure!(
            width <= MAX_RANK && width <= left * dims[self.ranks.len()],
            "its last two sites cannot be one block"
        );
        let count = |block: &Block| block.planes as f64 * block.rows as f64 * block.cols as f64;
        let levels: f64 = self.blocks::<T>(dims).iter().map(count).sum();
        ensure!(
            levels <= LEVELS_PER_BYTE * (code_len + 8) as f64,
            "its code is too short for {levels} numbers"
        );
        options.reserve("decoding it", BYTES_PER_LEVEL * levels)
    }
}

impl<T: Scalar> Quantised<T> {
    pub fn step(&self) -> f64 {
        self.scheme.step
    }

    /// The train that a reader will get.
    pub fn train(&self) -> Result<Train<T>> {
        let train =
            self.scheme.train(&self.dims, self.frames.clone(), &self.levels[self.levels.len() - 1])?;
        Ok(train.scaled(tt_core::Scaled::new(T::ONE, self.exponent)))
    }

    /// About the bytes of the code. Of a large block, only an even sample of the planes is coded.
    pub fn foreseen_size(&self) -> f64 {
        let digits = |levels: &[i64]| {
            1.0 + levels
                .iter()
                .map(|level| u64::from(64 - (2 * level.unsigned_abs()).leading_zeros()))
                .sum::<u64>() as f64
        };
        let mut whole = Vec::new();
        let mut size = 0.0;
        for (block, levels) in self.scheme.blocks::<T>(&self.dims).into_iter().zip(&self.levels) {
            let stride = (block.len() / SAMPLED_LEVELS).min(block.planes / SAMPLED_PLANES);
            if stride < 2 {
                whole.push((block, &levels[..]));
                continue;
            }
            let planes: Vec<&[i64]> =
                levels.chunks(block.rows * block.cols).skip(stride / 2).step_by(stride).collect();
            let sample = planes.concat();
            let code = entropy::encode([(Block { planes: planes.len(), ..block }, &sample[..])].into_iter());
            size += code.len() as f64 * digits(levels) / digits(&sample);
        }
        size + entropy::encode(whole.into_iter()).len() as f64
    }

    pub fn encode(&self) -> Coded {
        let blocks =
            self.scheme.blocks::<T>(&self.dims).into_iter().zip(self.levels.iter().map(Vec::as_slice));
        Coded { scheme: self.scheme.clone(), code: entropy::encode(blocks), exponent: self.exponent }
    }
}

impl Coded {
    pub fn exponent(&self) -> i64 {
        self.exponent
    }

    pub fn decode<T: Scalar>(&self, dims: &[usize], options: &Options) -> Result<Train<T>> {
        self.scheme.check::<T>(dims, self.code.len(), options)?;
        let mut decoder = entropy::Decoder::new(&self.code);
        let blocks = self.scheme.blocks::<T>(dims);
        let spanned =
            |(&block, &rank): (&Block, &u32)| Ok(frame::<T>(&decoder.block(block)?, rank as usize).0);
        let frames = blocks.iter().zip(&self.scheme.ranks).map(spanned).collect::<Result<_>>()?;
        self.scheme.train(dims, frames, &decoder.block(blocks[blocks.len() - 1])?)
    }
}
