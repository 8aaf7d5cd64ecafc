//! The points that checks have sampled.

use std::sync::{Mutex, PoisonError};

/// The most batches of a check's points that are kept.
const KEPT_BATCHES: usize = 2;

/// Sampled values of each real input.
#[derive(Default)]
pub(super) struct Sample {
    pub inputs: Vec<Vec<f64>>,
    /// The share of the grid that each point stands for.
    pub shares: Vec<f64>,
}

/// They serve again to carry the inputs' errors through the expression.
#[derive(Default)]
pub(super) struct Witnesses(Mutex<Vec<Sample>>);

impl Witnesses {
    pub fn record(&self, inputs: Vec<Vec<f64>>, shares: &[f64]) {
        let mut batches = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        batches.insert(0, Sample { inputs, shares: shares.to_vec() });
        batches.truncate(KEPT_BATCHES);
    }

    pub fn take(&self) -> Vec<Sample> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
