//! The 9/7 wavelet of Cohen, Daubechies and Feauveau, by lifting. Its ends are mirrored.

use super::fibres::Change;
use crate::real::Real;

/// The weights of the four steps. The first and the third change the odd points.
const LIFTS: [f64; 4] =
    [-1.586_134_342_059_924, -0.052_980_118_572_961, 0.882_911_075_530_934, 0.443_506_852_043_971];
/// The smooth half is multiplied by this and the rough half divided, which makes the basis nearly orthonormal.
const GAIN: f64 = 1.149_604_398_860_241;
/// A shorter fibre is not split.
pub(super) const SHORTEST: usize = 8;

/// The length of the smooth half of a fibre, or its own if it is not split.
pub(super) fn smooth_len(len: usize) -> usize {
    if len < SHORTEST { len } else { len.div_ceil(2) }
}

/// Splits a fibre into its smooth and its rough half, and that smooth half again, at most `depth` times. Or the reverse.
#[derive(Clone, Copy)]
pub(super) struct Wavelet {
    pub depth: u32,
    pub is_reverse: bool,
}

impl<T: Real> Change<T> for Wavelet {
    /// Each level has a fixed cost, which a fibre alone must bear.
    fn long(&self) -> Option<usize> {
        const FOR_ONE_LEVEL: usize = 80;
        const FOR_ALL_LEVELS: usize = 400;
        Some(if self.depth == 1 { FOR_ONE_LEVEL } else { FOR_ALL_LEVELS })
    }

    #[inline(always)]
    fn apply<const W: usize>(&self, panel: &mut [[T; W]], spare: &mut [[T; W]]) {
        let whole = panel.len();
        let len_at = |level: u32| ((whole - 1) >> level) + 1;
        let depth = (0..self.depth).take_while(|&level| len_at(level) >= SHORTEST).count() as u32;
        for turn in 0..depth {
            if self.is_reverse {
                let len = len_at(depth - 1 - turn);
                join(&mut panel[..len], &mut spare[..len]);
            } else {
                split(&mut panel[..len_at(turn)], &mut spare[..len_at(turn)]);
            }
        }
    }
}

/// Adds to each target the weighted sum of two sources.
#[inline(always)]
fn add<T: Real, const W: usize>(targets: &mut [[T; W]], weight: T, first: &[[T; W]], second: &[[T; W]]) {
    let sources = first.as_flattened().iter().zip(second.as_flattened());
    for (target, (&first, &second)) in targets.as_flattened_mut().iter_mut().zip(sources) {
        *target += weight * (first + second);
    }
}

#[inline(always)]
fn lift<T: Real, const W: usize>(evens: &mut [[T; W]], odds: &mut [[T; W]], turn: usize, sign: f64) {
    let weight = T::of(sign * LIFTS[turn]);
    if turn.is_multiple_of(2) {
        let last = evens.len() - 1;
        add(odds, weight, evens, &evens[1..]);
        add(&mut odds[last..], weight, &evens[last..], &evens[last..]);
    } else {
        let last = odds.len() - 1;
        add(&mut evens[..1], weight, odds, odds);
        add(&mut evens[1..], weight, odds, &odds[1..]);
        add(&mut evens[last + 1..], weight, &odds[last..], &odds[last..]);
    }
}

#[inline(always)]
fn scale<T: Real, const W: usize>(targets: &mut [[T; W]], factor: f64, sources: &[[T; W]]) {
    let factor = T::of(factor);
    for (target, &source) in targets.as_flattened_mut().iter_mut().zip(sources.as_flattened()) {
        *target = factor * source;
    }
}

#[inline(always)]
fn split<T: Real, const W: usize>(panel: &mut [[T; W]], spare: &mut [[T; W]]) {
    let (evens, odds) = spare.split_at_mut(panel.len().div_ceil(2));
    let (pairs, rest) = panel.as_chunks::<2>();
    for ((pair, even), odd) in pairs.iter().zip(&mut *evens).zip(&mut *odds) {
        *even = pair[0];
        *odd = pair[1];
    }
    if let [last] = rest {
        evens[pairs.len()] = *last;
    }
    for turn in 0..LIFTS.len() {
        lift(evens, odds, turn, 1.0);
    }
    let (smooth, rough) = panel.split_at_mut(evens.len());
    scale(smooth, GAIN, evens);
    scale(rough, 1.0 / GAIN, odds);
}

#[inline(always)]
fn join<T: Real, const W: usize>(panel: &mut [[T; W]], spare: &mut [[T; W]]) {
    let (evens, odds) = spare.split_at_mut(panel.len().div_ceil(2));
    let (smooth, rough) = panel.split_at(evens.len());
    scale(evens, 1.0 / GAIN, smooth);
    scale(odds, GAIN, rough);
    for turn in (0..LIFTS.len()).rev() {
        lift(evens, odds, turn, -1.0);
    }
    let (pairs, rest) = panel.as_chunks_mut::<2>();
    for ((pair, even), odd) in pairs.iter_mut().zip(&*evens).zip(&*odds) {
        *pair = [*even, *odd];
    }
    if let [last] = rest {
        *last = evens[pairs.len()];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cubic_has_no_rough_half_and_comes_back() {
        for len in [30, 31] {
            let cubic: Vec<[f64; 1]> = (0..len).map(|i| [(i as f64 - 9.0).powi(3)]).collect();
            let mut panel = cubic.clone();
            Wavelet { depth: 1, is_reverse: false }.apply(&mut panel, &mut cubic.clone());
            assert!(panel[18..28].iter().all(|rough| rough[0].abs() < 1e-9));
            Wavelet { depth: 1, is_reverse: true }.apply(&mut panel, &mut cubic.clone());
            assert!(panel.iter().zip(&cubic).all(|(got, want)| (got[0] - want[0]).abs() < 1e-10));
        }
    }
}
