//! Bases along a site that is a whole axis, in which a smooth core has few entries that matter.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use tt_core::Scalar;

/// The four lifting steps of the Cohen-Daubechies-Feauveau 9/7 wavelet.
const LIFTS: [f64; 4] =
    [-1.586_134_342_059_924, -0.052_980_118_572_961, 0.882_911_075_530_934, 0.443_506_852_043_971];
/// The scale that makes it nearly orthonormal.
const GAIN: f64 = 1.149_604_398_860_241;
/// A line is halved again as long as it has this many points.
pub(super) const SHORTEST: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Basis {
    Points,
    /// The orthonormal DCT-II.
    Cosine,
    /// The 9/7 wavelet with mirrored ends, coarse scales first.
    Wavelet,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Analyse,
    Synthesise,
}

impl Basis {
    pub(super) const ALL: [Self; 3] = [Self::Points, Self::Cosine, Self::Wavelet];

    /// Transforms an array of shape (any, `len`, `inner`) along its middle axis.
    pub(super) fn apply<T: Scalar>(self, data: &mut [T], len: usize, inner: usize, direction: Direction) {
        match self {
            Self::Points => {}
            Self::Cosine => cosines(data, len, inner, direction),
            Self::Wavelet => data.par_chunks_mut(len * inner).for_each_init(
                || vec![T::ZERO; len * inner],
                |scratch, slab| wavelet(slab, inner, scratch, direction),
            ),
        }
    }
}

fn cosines<T: Scalar>(data: &mut [T], len: usize, inner: usize, direction: Direction) {
    let plan = rustdct::DctPlanner::new().plan_dct2(len);
    let buffers = || (vec![0.0; len], vec![0.0; plan.get_scratch_len()]);
    data.par_chunks_mut(len * inner).for_each_init(buffers, |(line, scratch), slab| {
        for (column, is_imaginary) in (0..inner).flat_map(|column| [(column, false), (column, true)]) {
            if is_imaginary && !T::COMPLEX {
                continue;
            }
            let entries = slab[column..].iter().step_by(inner);
            line.iter_mut()
                .zip(entries)
                .for_each(|(x, entry)| *x = if is_imaginary { entry.im() } else { entry.re() });
            cosine(&*plan, line, scratch, direction);
            for (&x, entry) in line.iter().zip(slab[column..].iter_mut().step_by(inner)) {
                *entry =
                    if is_imaginary { T::from_parts(entry.re(), x) } else { T::from_parts(x, entry.im()) };
            }
        }
    });
}

fn cosine(
    plan: &dyn rustdct::TransformType2And3<f64>,
    line: &mut [f64],
    scratch: &mut [f64],
    direction: Direction,
) {
    if direction == Direction::Analyse {
        plan.process_dct2_with_scratch(line, scratch);
        line[0] *= std::f64::consts::FRAC_1_SQRT_2;
    } else {
        line[0] *= std::f64::consts::SQRT_2;
        plan.process_dct3_with_scratch(line, scratch);
    }
    let scale = (2.0 / line.len() as f64).sqrt();
    line.iter_mut().for_each(|x| *x *= scale);
}

/// Transforms all columns of a matrix whose rows have `inner` entries.
fn wavelet<T: Scalar>(rows: &mut [T], inner: usize, scratch: &mut [T], direction: Direction) {
    let len = rows.len() / inner;
    if len < SHORTEST {
        return;
    }
    let coarse = len.div_ceil(2);
    let scratch = &mut scratch[..rows.len()];
    let sorted_place = |i: usize| i / 2 + i % 2 * coarse;
    let gain = |i: usize| if i.is_multiple_of(2) { GAIN } else { GAIN.recip() };
    let copy = |to: &mut [T], from: &[T], factor: f64| {
        to[..inner].iter_mut().zip(from).for_each(|(to, &x)| *to = x * factor)
    };
    if direction == Direction::Analyse {
        scratch.copy_from_slice(rows);
        (0..LIFTS.len()).for_each(|step| lift(scratch, inner, step, 1.0));
        (0..len).for_each(|i| copy(&mut rows[sorted_place(i) * inner..], &scratch[i * inner..], gain(i)));
        wavelet(&mut rows[..coarse * inner], inner, scratch, direction);
    } else {
        wavelet(&mut rows[..coarse * inner], inner, scratch, direction);
        (0..len).for_each(|i| copy(&mut scratch[i * inner..], &rows[sorted_place(i) * inner..], gain(i + 1)));
        (0..LIFTS.len()).rev().for_each(|step| lift(scratch, inner, step, -1.0));
        rows.copy_from_slice(scratch);
    }
}

/// Even steps change the odd rows, and odd steps the even ones.
fn lift<T: Scalar>(rows: &mut [T], inner: usize, step: usize, sign: f64) {
    let factor = sign * LIFTS[step];
    for start in ((1 - step % 2) * inner..rows.len()).step_by(2 * inner) {
        let (earlier, rest) = rows.split_at_mut(start);
        let (own, later) = rest.split_at_mut(inner);
        let before = if start == 0 { &*later } else { &earlier[start - inner..] };
        let after = if later.is_empty() { before } else { &*later };
        own.iter_mut().zip(before.iter().zip(after)).for_each(|(x, (&a, &b))| *x += (a + b) * factor);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tt_core::C64;

    #[test]
    fn each_basis_is_undone_and_gathers_a_smooth_line() {
        for (basis, len) in
            Basis::ALL.into_iter().flat_map(|basis| [1, 7, 8, 125, 256].map(|len| (basis, len)))
        {
            let original: Vec<C64> =
                (0..2 * len * 3).map(|i| C64::cis((i / 3 % len) as f64 / 40.0 + (i % 3) as f64)).collect();
            let mut data = original.clone();
            basis.apply(&mut data, len, 3, Direction::Analyse);
            let energy = |data: &[C64]| data.iter().map(|x| x.norm_sqr()).sum::<f64>();
            assert!((energy(&data) / energy(&original) - 1.0).abs() < 0.3, "{basis:?} {len}");
            assert!(
                basis == Basis::Points
                    || len < 100
                    || energy(&data[3 * len / 4..3 * len]) < 1e-4 * energy(&data)
            );
            basis.apply(&mut data, len, 3, Direction::Synthesise);
            assert!(data.iter().zip(&original).all(|(a, b)| (a - b).norm() < 1e-13), "{basis:?} {len}");
        }
    }
}
