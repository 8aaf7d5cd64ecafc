//! Whether the inner stages run again more tightly. It depends on measurements alone, and computes nothing.

use std::f64::consts::SQRT_2;

use tt_core::thresholds::{POOR_ERROR, ROUNDOFF};

/// The part of the tolerance that an inner stage may spend at first, and that a retry aims at.
pub(super) const INNER_SHARE: f64 = 0.1;
/// The inner stages run again at most this often.
pub(super) const RETRIES: usize = 3;
/// A derivative's error falls with only the power 2/3 of its argument's, so a retry tightens by the inverse power.
const TIGHTENING: f64 = 1.5;
/// Inner stages that are this far above their tolerance have reached what their rank or their roundoff allows.
const STALLED: f64 = 3.0;

/// What one run of all stages gave. All errors are relative.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub tol: f64,
    pub error: f64,
    /// The part of that error which the inner stages have no hand in.
    pub fixed: f64,
    pub inner_tol: f64,
    /// The least error that an inner stage cut off, among those that cut anything.
    pub inner_cut: Option<f64>,
}

impl Run {
    /// The tolerance of the inner stages in a further run, if that can help.
    pub fn tighter(&self) -> Option<f64> {
        let can_gain = self.inner_cut.is_some_and(|cut| cut <= STALLED * self.inner_tol);
        // Where the rest misses the tolerance anyway, they must at least be the larger part.
        let is_to_blame = self.error > if self.fixed <= self.tol { self.tol } else { SQRT_2 * self.fixed };
        if !can_gain || !is_to_blame || self.inner_tol <= ROUNDOFF {
            return None;
        }
        // An error that has swallowed the result does not say how far off the inner stages are.
        let factor = if self.error > POOR_ERROR { self.tol.powi(2) } else { self.tol / self.error };
        let cut = self.inner_cut.map_or(self.inner_tol, |cut| cut.min(self.inner_tol));
        Some((cut * (INNER_SHARE * factor).powf(TIGHTENING)).max(ROUNDOFF))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inner_stages_run_again_only_where_that_can_help() {
        let short = Run { tol: 1e-3, error: 1e-2, fixed: 5e-4, inner_tol: 1e-4, inner_cut: Some(1e-4) };
        let cases = [
            ("within the tolerance", Run { error: 9e-4, ..short }, None),
            ("magnified", short, Some(-7)),
            ("swallowed", Run { error: 1.0, ..short }, Some(-14)),
            ("the last step is short itself", Run { fixed: 9e-3, ..short }, None),
            ("the inner stages have stalled", Run { inner_cut: Some(1e-2), ..short }, None),
            ("they are exact", Run { inner_cut: None, ..short }, None),
            ("they are at roundoff", Run { inner_tol: ROUNDOFF, inner_cut: Some(1e-15), ..short }, None),
        ];
        for (name, run, exponent) in cases {
            assert_eq!(run.tighter().map(|tol| tol.log10().round() as i32), exponent, "{name}");
        }
    }
}
