//! What each kind of equation gives back.

use tt_core::{C64, Doubt, Scalar, Train};

pub(super) struct Ended<T: Scalar> {
    /// The solution on the grid of space, or one for each of `times`.
    pub values: Vec<Train<T>>,
    /// The times of the states of a run.
    pub times: Vec<f64>,
    pub eigenvalue: Option<C64>,
    pub error: f64,
    /// A further error, which the checks of terms with a jump or a kink could not exclude.
    pub unseen: f64,
    /// The share of the tolerance that the whole grid may spend, so that a thin layer keeps to it on its own width.
    pub tolerance_share: f64,
    pub residual: f64,
    pub steps: usize,
    /// Any of these means that the equation was not solved as asked.
    pub doubts: Vec<Doubt>,
}

impl<T: Scalar> Ended<T> {
    pub fn new(value: Train<T>, error: f64, residual: f64, steps: usize) -> Self {
        Self {
            values: vec![value],
            times: Vec::new(),
            eigenvalue: None,
            error,
            unseen: 0.0,
            tolerance_share: 1.0,
            residual,
            steps,
            doubts: Vec::new(),
        }
    }
}
