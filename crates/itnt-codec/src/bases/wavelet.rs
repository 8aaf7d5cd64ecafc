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
    const SUITS_ONE_FIBRE: bool = true;

    #[inline(always)]
    fn apply<const W: usize>(&self, from: &mut [[T; W]], to: &mut [[T; W]]) {
        let whole = from.len();
        let len_at = |level: u32| ((whole - 1) >> level) + 1;
        let depth = (0..self.depth).take_while(|&level| len_at(level) >= SHORTEST).count() as u32;
        if depth == 0 {
            return to.copy_from_slice(from);
        }
        for turn in 0..depth {
            let level = if self.is_reverse { depth - 1 - turn } else { turn };
            let len = len_at(level);
            // The inner levels work in place: on the input on the way back, and on the output on the way there.
            let (from, to) =
                if self.is_reverse && level > 0 { (&mut *to, &mut *from) } else { (&mut *from, &mut *to) };
            if level > 0 {
                from[..len].copy_from_slice(&to[..len]);
            }
            for first in (0..W).step_by(GROUP) {
                let level = Level { from: &from[..len], to: &mut to[..len], first };
                if self.is_reverse { level.run::<true>() } else { level.run::<false>() }
            }
        }
    }
}

/// So many fibres are lifted together. What the four steps remember of them then stays in registers.
const GROUP: usize = 16;

type Group<T> = [T; GROUP];

#[inline(always)]
fn lifted<T: Real>(mut own: Group<T>, weight: T, before: Group<T>, after: Group<T>) -> Group<T> {
    for lane in 0..GROUP {
        own[lane] += weight * (before[lane] + after[lane]);
    }
    own
}

/// One level of the fibres from the lane `first` on.
struct Level<'a, T, const W: usize> {
    from: &'a [[T; W]],
    to: &'a mut [[T; W]],
    first: usize,
}

impl<T: Real, const W: usize> Level<'_, T, W> {
    /// The row that has the coefficient of a point: the smooth half has those of the even ones.
    #[inline(always)]
    fn row_of(&self, point: usize, is_odd: bool) -> usize {
        point / 2 + if is_odd { self.from.len().div_ceil(2) } else { 0 }
    }

    /// The value at a point, which may lie beyond either end.
    #[inline(always)]
    fn read<const IS_REVERSE: bool>(&self, point: isize, is_odd: bool) -> Group<T> {
        let point = point.unsigned_abs().min(2 * (self.from.len() - 1) - point.unsigned_abs());
        let row = &self.from[if IS_REVERSE { self.row_of(point, is_odd) } else { point }];
        let gain = T::of(if is_odd { GAIN } else { 1.0 / GAIN });
        let mut group = [T::ZERO; GROUP];
        for lane in 0..GROUP.min(W) {
            group[lane] = if IS_REVERSE { gain * row[self.first + lane] } else { row[self.first + lane] };
        }
        group
    }

    /// Keeps the value of a point, unless that lies beyond an end.
    #[inline(always)]
    fn write<const IS_REVERSE: bool>(&mut self, point: isize, is_odd: bool, group: Group<T>) {
        let point = point as usize;
        if point >= self.to.len() {
            return;
        }
        let row = if IS_REVERSE { point } else { self.row_of(point, is_odd) };
        let row = &mut self.to[row];
        let gain = T::of(if is_odd { 1.0 / GAIN } else { GAIN });
        for lane in 0..GROUP.min(W) {
            row[self.first + lane] = if IS_REVERSE { group[lane] } else { gain * group[lane] };
        }
    }

    /// Takes all four steps in one pass, each a point behind the one before.
    #[inline(always)]
    fn run<const IS_REVERSE: bool>(mut self) {
        let weight =
            |step: usize| T::of(if IS_REVERSE { -LIFTS[LIFTS.len() - 1 - step] } else { LIFTS[step] });
        // The first step changes the odd points on the way there, and the even ones on the way back.
        let is_odd = !IS_REVERSE;
        let mut point = if is_odd { -3 } else { -2 };
        let mut given = self.read::<IS_REVERSE>(point - 1, !is_odd);
        let [mut once, mut twice, mut thrice] = [[T::ZERO; GROUP]; 3];
        while point - 3 < self.from.len() as isize {
            let next = self.read::<IS_REVERSE>(point + 1, !is_odd);
            let first = lifted(self.read::<IS_REVERSE>(point, is_odd), weight(0), given, next);
            let second = lifted(given, weight(1), once, first);
            let third = lifted(once, weight(2), twice, second);
            let fourth = lifted(twice, weight(3), thrice, third);
            self.write::<IS_REVERSE>(point - 3, !is_odd, fourth);
            self.write::<IS_REVERSE>(point - 2, is_odd, third);
            [given, once, twice, thrice] = [next, first, second, third];
            point += 2;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cubic_has_no_rough_half_and_comes_back() {
        for len in [30, 31] {
            let cubic: Vec<[f64; 1]> = (0..len).map(|i| [(i as f64 - 9.0).powi(3)]).collect();
            let mut halves = vec![[0.0]; len];
            Wavelet { depth: 1, is_reverse: false }.apply(&mut cubic.clone(), &mut halves);
            assert!(halves[18..28].iter().all(|rough| rough[0].abs() < 1e-9));
            let mut back = vec![[0.0]; len];
            Wavelet { depth: 1, is_reverse: true }.apply(&mut halves, &mut back);
            assert!(back.iter().zip(&cubic).all(|(got, want)| (got[0] - want[0]).abs() < 1e-10));
        }
    }
}
