//! Figures from the cores of trains, with the errors that those leave them.

use tt_core::{Field, Report, Result, Scaled, Train, Uncertainty, ValueKind};

use super::figure_errors::FigureErrors;
use super::query::Statistics;
use crate::errors::{Errors, Staged};

/// A real train that stands in for some values.
pub(super) struct StandIn {
    pub field: Field,
    pub report: Report,
    pub errors: Errors,
}

impl StandIn {
    pub fn new(Staged { field, report, errors, .. }: Staged) -> Result<Self> {
        Ok(Self { field: field.into_real()?, report, errors })
    }

    /// Whether it is as good as the values themselves, in the l2 norm.
    pub fn is_faithful(&self) -> bool {
        self.report.converged && self.report.error <= tt_core::thresholds::NEGLIGIBLE
    }

    /// The count, the sum, the mean and the deviation, and the errors that any extrema from it would have.
    pub fn moments(&self) -> Result<Statistics> {
        let grid = self.field.grid();
        let count = grid.points();
        let norm = self.field.norm()?;
        // A small error at every point can outweigh a rare condition. It cannot in the sum of the squares.
        let is_rough_condition = self.field.kind() == ValueKind::Truth && self.report.error > 0.0;
        let sum = if is_rough_condition { norm * norm } else { self.field.sum()? };
        let level = Train::constant(&grid.dims(), 1.0)?.scaled(sum / count);
        let centred = Field::new(Train::sum_of(&[(1.0, self.field.train()), (-1.0, &level)])?, grid.clone())?;
        let mut found = Statistics {
            count,
            sum,
            mean: (sum / count).value(),
            std: (centred.norm()? / count.sqrt()).value(),
            ..Statistics::of_nothing()
        };
        let errors = |error: Uncertainty| {
            let mut errors = FigureErrors::of_values(&found, &[], error, norm / count.sqrt());
            if is_rough_condition {
                errors.sum = sum * of_square(error.norm).into();
                errors.mean = (errors.sum / count).value();
            }
            errors
        };
        (found.errors, found.total_errors) = (errors(self.errors.own()), self.errors.total().map(errors));
        Ok(found)
    }

    /// The count and the moments within the region that this is the indicator of. `offsets` are the values less `centre`
    /// there, and zero elsewhere. Each sum is an inner product, so that the errors outside the region hardly count.
    pub fn moments_within(&self, offsets: &Self, centre: f64) -> Result<Statistics> {
        let norm = self.field.norm()?;
        let count = norm * norm;
        let mask = self.field.grid().mask()?;
        let shift = (self.field.train().weighted_dot(&mask, offsets.field.train())? / count).value();
        let spread = (offsets.field.norm()? / norm).value();
        let std = ((spread - shift) * (spread + shift)).max(0.0).sqrt();
        let mean = centre + shift;
        let errors = |of_region: Uncertainty, of_offsets: Uncertainty| {
            let share = of_square(of_region.norm + of_offsets.norm);
            let of_count = count * of_square(of_region.norm).into();
            FigureErrors {
                count: of_count,
                sum: of_count * mean.abs().into() + count * (share * spread).into(),
                mean: share * spread,
                std: spread * (share * spread / std).min((2.0 * share).sqrt()),
                ..FigureErrors::default()
            }
        };
        let totals = self.errors.total().zip(offsets.errors.total());
        Ok(Statistics {
            count,
            sum: count * Scaled::from(mean),
            mean,
            std,
            errors: errors(self.errors.own(), offsets.errors.own()),
            total_errors: totals.map(|(of_region, of_offsets)| errors(of_region, of_offsets)),
            ..Statistics::of_nothing()
        })
    }
}

/// The relative error of the square of a number that has this one.
fn of_square(error: f64) -> f64 {
    error * (2.0 + error)
}
