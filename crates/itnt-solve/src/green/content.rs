//! How much of a source lies in waves too short for a given shift to hold back.

use tt_core::linalg::Matrix;
use tt_core::{Result, Scalar};

use super::family::Family;
use super::line::{Line, Part, Resolvent, Source};

/// The shifts at which it is measured lie this factor apart.
const RATIO: f64 = 16.0;
/// The roundoff of a squared share.
const ROUNDOFF: f64 = 1e-14;

/// For rising shifts `z`, the squared share of `A / (z + A)` in some functions of one axis, where `A` is minus the
/// second difference.
pub(super) struct Content {
    least_shift: f64,
    shares: Vec<f64>,
}

impl Content {
    pub fn of<T: Scalar>(family: &Family<T>, source: Source, line: Line) -> Result<Self> {
        let least_shift = line.length().powi(-2);
        let own = family.to_train()?;
        let total = family.lead.squared_norm();
        let count = (2.0 * (line.points() as f64).ln() / RATIO.ln()) as i32 + 2;
        let share = |step: i32| {
            let shift = least_shift * RATIO.powi(step);
            let part = if source == Source::Flux { Part::Slopes } else { Part::Values };
            let solved = Resolvent::new(line, shift.into(), 0.0).trains(
                family,
                source,
                &Matrix::identity(family.count()),
                None,
                &[part],
            )?;
            let overlap = own.dot(&solved[0])?.value().re() / total.max(f64::MIN_POSITIVE);
            Ok(if source == Source::Flux { -overlap } else { 1.0 - shift * overlap }.abs() + ROUNDOFF)
        };
        Ok(Self { least_shift, shares: (0..count).map(share).collect::<Result<_>>()? })
    }

    /// An upper limit on the squared share at any shift.
    pub fn above(&self, shift: f64) -> f64 {
        let steps = (shift / self.least_shift).ln() / RATIO.ln();
        if steps >= 0.0 { self.shares[(steps as usize).min(self.shares.len() - 1)] } else { 1.0 }
    }
}
