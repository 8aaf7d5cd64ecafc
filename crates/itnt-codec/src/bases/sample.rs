//! A sample of the fibres along one axis, on which its basis is chosen.

use super::cost;
use super::fibres::{Change, LANES, gather};
use crate::real::{Real, folded, mapped, wide};
use crate::shape::points;

/// Some fibres, in panels. Each stands for so many of all fibres.
pub(super) struct Sample<T> {
    pub len: usize,
    pub panels: Vec<[T; LANES]>,
    pub weights: Vec<[f32; LANES]>,
}

/// How much each fibre along an axis matters: its squared norm while that is small, and then its norm.
pub(super) struct Importance {
    of_fibres: Vec<f32>,
    len: usize,
    stride: usize,
}

impl Importance {
    pub fn new<T: Real>(values: &[T], shape: &[usize], axis: usize, step: f64) -> Self {
        let len = shape[axis];
        let stride = points(&shape[axis + 1..]);
        let scale = step.recip() as f32;
        let mut squares = vec![0f32; values.len() / len];
        wide(
            #[inline(always)]
            || {
                let square = move |value: T| (scale * value.single()).powi(2);
                for (sums, slab) in squares.chunks_exact_mut(stride).zip(values.chunks_exact(len * stride)) {
                    if let [sum] = sums {
                        *sum = folded(slab, 0.0, square, |a, b| a + b);
                        continue;
                    }
                    for row in slab.chunks_exact(stride) {
                        sums.iter_mut().zip(row).for_each(|(sum, &value)| *sum += square(value));
                    }
                }
            },
        );
        Self { of_fibres: mapped(&squares, |square| square / (1.0 + square).sqrt()), len, stride }
    }

    /// The importance from which every fibre is taken, if about `count` are to be.
    fn threshold(&self, count: usize) -> f32 {
        /// Each round leaves out of the sum more of what a few great fibres add to it.
        const ROUNDS: usize = 4;
        if self.of_fibres.len() <= count {
            return f32::MIN_POSITIVE;
        }
        let lowered = |threshold: f32, _| {
            let sum = wide(
                #[inline(always)]
                || {
                    folded(
                        &self.of_fibres,
                        0.0,
                        |own| if own < threshold { own } else { threshold },
                        |a, b| a + b,
                    )
                },
            );
            (sum / count as f32).max(f32::MIN_POSITIVE)
        };
        (0..ROUNDS).fold(f32::MAX, lowered)
    }

    /// At most about `count` fibres, each with a chance in proportion to its importance.
    pub fn sample<T: Real>(&self, values: &[T], count: usize) -> Sample<T> {
        /// Most pieces of this many fibres have none that is taken, which their sum shows.
        const PIECE: usize = 16;
        let scale = self.threshold(count).recip();
        let mut starts = Vec::new();
        let mut weights = Vec::new();
        let mut due = 0.5;
        let chance = |importance: f32| (importance * scale).lesser(1.0);
        for (piece, importances) in self.of_fibres.chunks(PIECE).enumerate() {
            let all = folded(importances, 0.0, chance, |a, b| a + b);
            if due + all < 1.0 {
                due += all;
                continue;
            }
            for (number, &importance) in (piece * PIECE..).zip(importances) {
                due += chance(importance);
                if due >= 1.0 {
                    due -= 1.0;
                    starts.push(number / self.stride * self.stride * self.len + number % self.stride);
                    weights.push(chance(importance).recip());
                }
            }
        }
        weights.resize(weights.len().next_multiple_of(LANES), 0.0);
        let weights = weights.as_chunks().0.to_vec();
        let mut panels = vec![[T::ZERO; LANES]; weights.len() * self.len];
        for (starts, panel) in starts.chunks(LANES).zip(panels.chunks_exact_mut(self.len)) {
            gather(values, starts, self.stride, panel);
        }
        Sample { len: self.len, panels, weights }
    }
}

impl<T: Real> Sample<T> {
    pub fn changed(&self, change: &impl Change<T>) -> Self {
        let mut panels = self.panels.clone();
        let mut given = vec![[T::ZERO; LANES]; self.len];
        wide(
            #[inline(always)]
            || {
                for panel in panels.chunks_exact_mut(self.len) {
                    given.copy_from_slice(panel);
                    change.apply(&mut given, panel);
                }
            },
        );
        Self { len: self.len, panels, weights: self.weights.clone() }
    }

    /// What the coefficients of all fibres would cost.
    pub fn cost(&self, step: f64) -> f64 {
        let scale = step.recip() as f32;
        let mut total = 0.0;
        wide(
            #[inline(always)]
            || {
                for (panel, weights) in self.panels.chunks_exact(self.len).zip(&self.weights) {
                    let mut costs = [0.0; LANES];
                    for row in panel {
                        (0..LANES).for_each(|lane| costs[lane] += cost::of_one(scale * row[lane].single()));
                    }
                    total +=
                        costs.iter().zip(weights).map(|(cost, weight)| f64::from(cost * weight)).sum::<f64>();
                }
            },
        );
        total
    }
}
