//! The inputs' values at the samples of one step, and the roundoff that they bring.

use super::Cross;
use super::sets::Set;
use crate::linalg::{Matrix, simd};
use crate::train::Frames;
use crate::{Result, Scalar};

/// A move above this share of the largest value is a jump or the edge of the domain, and not roundoff.
const JUMP: f64 = 1e-6;
/// One random word has the signs of this many values.
const SIGNS: usize = u64::BITS as usize;

/// Each input's values at all pairs of a prefix and a suffix.
pub(super) fn blocks<T: Scalar>(
    cross: &Cross<'_, T>,
    prefixes: &[Frames<T>],
    suffixes: &[Frames<T>],
) -> Vec<Matrix<T>> {
    let block = |i: usize| prefixes[i].meet(0..prefixes[i].rows.rows, &suffixes[i], cross.inputs[i].exponent);
    (0..prefixes.len()).map(block).collect()
}

impl<T: Scalar> Cross<'_, T> {
    /// The function at all pairs of a prefix and a suffix of one bond.
    pub(super) fn between(&self, prefixes: &Set<T>, suffixes: &Set<T>) -> Result<Matrix<T>> {
        let inputs = blocks(self, &prefixes.frames, &suffixes.frames);
        let width = suffixes.keys.len();
        let point = |i: usize| {
            let mut digits = prefixes.lineage.digits(i / width);
            digits.extend(suffixes.lineage.digits(i % width).iter().rev());
            digits
        };
        Ok(Matrix::new(prefixes.keys.len(), width, self.call(&slices(&inputs), point)?))
    }
}

pub(super) fn slices<T: Scalar>(blocks: &[Matrix<T>]) -> Vec<&[T]> {
    blocks.iter().map(Matrix::data).collect()
}

fn magnitude<T: Scalar>(value: T) -> f64 {
    value.re().abs() + value.im().abs()
}

fn magnitudes<T: Scalar>(all: &[Frames<T>]) -> Vec<Frames<T>> {
    let of_frames = |frames: &Frames<T>| {
        let data = frames.rows.data.iter().map(|&x| T::from(magnitude(x))).collect();
        Frames { rows: Matrix::new(frames.rows.rows, frames.rows.cols, data), exponent: frames.exponent }
    };
    all.iter().map(of_frames).collect()
}

/// How much the values move when the inputs move by their roundoff. Fitting below that would only add rank.
pub(super) fn roundoff<T: Scalar>(
    cross: &Cross<'_, T>,
    prefixes: &[Frames<T>],
    suffixes: &[Frames<T>],
    mut inputs: Vec<Matrix<T>>,
    values: &[T],
) -> Result<Vec<T>> {
    let mut rng = fastrand::Rng::with_seed(values.len() as u64);
    for (input, size) in inputs.iter_mut().zip(blocks(cross, &magnitudes(prefixes), &magnitudes(suffixes))) {
        for (chunk, sizes) in input.data.chunks_mut(SIGNS).zip(size.data.chunks(SIGNS)) {
            let signs = rng.u64(..);
            for (bit, (x, &size)) in chunk.iter_mut().zip(sizes).enumerate() {
                *x += size * (f64::EPSILON * ((signs >> bit & 1) as f64 * 2.0 - 1.0));
            }
        }
    }
    let mut moved = vec![T::ZERO; values.len()];
    (cross.kernel)(&slices(&inputs), &mut moved)?;
    let jump = JUMP * simd::largest(values);
    for (moved, &value) in moved.iter_mut().zip(values) {
        let change = *moved - value;
        *moved = if magnitude(change) <= jump { change } else { T::ZERO };
    }
    Ok(moved)
}

/// Cuts the few moves that are far larger, beside their values, than most. Those of the points next to a pole would else
/// set the floor for all. What they then leave in the fit is a few channels.
pub(super) fn without_outliers<T: Scalar>(moves: &mut [T], values: &[T]) {
    /// A move is cut to this many times the median share of its value.
    const OUTLYING: f64 = 4.0;
    let share = |(&moved, &value): (&T, &T)| magnitude(moved) / magnitude(value);
    let mut shares: Vec<f64> =
        moves.iter().zip(values).map(share).filter(|share| share.is_finite()).collect();
    if shares.is_empty() {
        return;
    }
    let middle = shares.len() / 2;
    let most = OUTLYING * shares.select_nth_unstable_by(middle, f64::total_cmp).1.max(f64::EPSILON);
    for (moved, value) in moves.iter_mut().zip(values) {
        *moved = *moved * (most / share((moved, value))).min(1.0);
    }
}
