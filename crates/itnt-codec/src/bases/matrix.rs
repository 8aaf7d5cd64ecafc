//! Bases that are matrices: the cosines, and vectors that were learnt from the patch.

use std::f64::consts::PI;

use super::fibres::{Change, Fibres};
use crate::real::{Real, wide};

/// The longest axis that may have a matrix for its basis. Its cost for each point grows with the length.
pub(super) const LONGEST: usize = 512;

/// A matrix that multiplies each fibre. The fibre's values past its columns are ignored, and those past its rows
/// become zero.
pub(super) struct Matrix<T> {
    pub rows: usize,
    pub columns: usize,
    pub entries: Vec<T>,
}

impl Matrix<f64> {
    pub fn cast<T: Real>(&self) -> Matrix<T> {
        let entries = self.entries.iter().map(|&entry| T::of(entry)).collect();
        Matrix { rows: self.rows, columns: self.columns, entries }
    }

    pub fn transposed(&self) -> Self {
        let mut entries = Vec::with_capacity(self.entries.len());
        for column in 0..self.columns {
            entries.extend((0..self.rows).map(|row| self.entries[row * self.columns + column]));
        }
        Self { rows: self.columns, columns: self.rows, entries }
    }

    /// The first `count` orthonormal cosines on `len` points, as its columns.
    pub fn cosines(len: usize, count: usize) -> Self {
        let turn: Vec<f64> = (0..4 * len).map(|part| cosine(part, len)).collect();
        let scales = [1.0, 2.0].map(|share| (share / len as f64).sqrt());
        let mut entries = Vec::with_capacity(len * count);
        for point in 0..len {
            let mut part = 0;
            for wave in 0..count {
                entries.push(scales[wave.min(1)] * turn[part]);
                part += 2 * point + 1;
                part -= if part >= turn.len() { turn.len() } else { 0 };
            }
        }
        Self { rows: len, columns: count, entries }
    }

    /// Makes its columns orthonormal, each against those before it. One that adds nothing becomes zero.
    pub fn orthonormalise(&mut self) {
        /// The entries are whole numbers, so a squared norm below this is what roundoff left.
        const NOTHING: f64 = 1e-6;
        let mut overlaps = vec![0.0; self.columns];
        wide(
            #[inline(always)]
            || {
                for column in 0..self.columns {
                    let overlaps = &mut overlaps[column..];
                    overlaps.fill(0.0);
                    for row in self.entries.chunks_exact(self.columns).map(|row| &row[column..]) {
                        overlaps.iter_mut().zip(row).for_each(|(sum, entry)| *sum += row[0] * entry);
                    }
                    let scale = if overlaps[0] > NOTHING { 1.0 / overlaps[0].sqrt() } else { 0.0 };
                    overlaps.iter_mut().for_each(|overlap| *overlap *= scale);
                    for row in self.entries.chunks_exact_mut(self.columns).map(|row| &mut row[column..]) {
                        let own = row[0] * scale;
                        row.iter_mut().zip(&*overlaps).for_each(|(entry, overlap)| *entry -= own * overlap);
                        row[0] = own;
                    }
                }
            },
        );
    }

    /// The vectors on `len` points whose cosine coefficients are its columns.
    pub fn on_points(mut self, len: usize) -> Self {
        let cosines = Self::cosines(len, self.rows);
        let shape = [len, self.columns];
        self.entries.resize(len * self.columns, 0.0);
        Fibres { shape: &shape, size: &shape, axis: 0 }.change(&mut self.entries, &cosines);
        Self { rows: len, ..self }
    }
}

/// The cosine of `part / len` right angles, by a series that gives the same bits everywhere.
fn cosine(part: usize, len: usize) -> f64 {
    /// Up to a right angle, the next term is below the roundoff.
    const TERMS: u32 = 12;
    let half_turn = part.min(4 * len - part);
    let reduced = half_turn.min(2 * len - half_turn);
    let angle = PI * reduced as f64 / (2 * len) as f64;
    let square = angle * angle;
    let value = (1..=TERMS).rev().fold(1.0, |sum, k| 1.0 - sum * square / f64::from(2 * k * (2 * k - 1)));
    if half_turn > len { -value } else { value }
}

impl<T: Real> Change<T> for Matrix<T> {
    const SUITS_ONE_FIBRE: bool = false;

    /// Each sum runs from the first column to the last. Zeros at the end of the panel change none, and are passed over.
    #[inline(always)]
    fn apply<const W: usize>(&self, from: &mut [[T; W]], to: &mut [[T; W]]) {
        let is_used = |row: &[T; W]| row.iter().fold(false, |any, &value| any | (value != T::ZERO));
        let used = from[..self.columns].iter().rposition(is_used).map_or(0, |last| last + 1);
        let inputs = &from[..used];
        let row = |row: usize| &self.entries[row.min(self.rows - 1) * self.columns..][..used];
        for (pair, outputs) in to[..self.rows].chunks_mut(2).enumerate() {
            let mut first = [T::ZERO; W];
            let mut second = [T::ZERO; W];
            for ((input, &upper), &lower) in inputs.iter().zip(row(2 * pair)).zip(row(2 * pair + 1)) {
                for lane in 0..W {
                    first[lane] += upper * input[lane];
                }
                for lane in 0..W {
                    second[lane] += lower * input[lane];
                }
            }
            outputs[0] = first;
            if let Some(output) = outputs.get_mut(1) {
                *output = second;
            }
        }
        to[self.rows..].fill([T::ZERO; W]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_gives_the_cosine() {
        // The angle that is given to `cos` is itself rounded, by up to this much.
        let roundoff = 2.0 * PI * f64::EPSILON;
        assert!((0..52).all(|part| (cosine(part, 13) - (PI * part as f64 / 26.0).cos()).abs() < roundoff));
    }

    #[test]
    fn columns_become_orthonormal_and_a_repeated_one_zero() {
        let entries = vec![3.0, 6.0, 1.0, 4.0, 8.0, 0.0, 0.0, 0.0, 0.0];
        let mut matrix = Matrix { rows: 3, columns: 3, entries };
        matrix.orthonormalise();
        let want = [0.6, 0.0, 0.8, 0.8, 0.0, -0.6, 0.0, 0.0, 0.0];
        assert!(matrix.entries.iter().zip(want).all(|(got, want)| (got - want).abs() < 1e-15));
    }
}
