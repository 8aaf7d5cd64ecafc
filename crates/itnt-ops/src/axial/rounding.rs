//! The result of an operator on cores, and its one rounding.

use tt_core::{
    AnyField, Certainty, Field, Grid, Options, Outcome, Report, Result, Route, Scalar, Scaled, Train,
    Uncertainty,
};

use crate::errors::residual::{self, Pair};

/// The grid is taken to hold at least this share of a padded train's norm.
const LEAST_SHARE: f64 = 1e-3;

/// A result, and the factor by which the operation scales the root mean square of an error in its input.
pub(crate) struct Applied {
    pub outcome: Outcome<AnyField>,
    pub gain: Scaled,
    /// The report's error, with its shape.
    pub own: Uncertainty,
}

impl Applied {
    /// A result whose error has no known shape.
    pub fn new(outcome: Outcome<AnyField>, gain: Scaled) -> Self {
        Self { own: Uncertainty::of_norm(outcome.report.error), outcome, gain }
    }

    /// A field before any operation.
    pub fn unchanged(field: &AnyField) -> Self {
        Self::new(Outcome::new(field.clone(), Report::exact("cores", Route::Cores)), 1.0.into())
    }

    /// The result of a further operation on this one's, with the errors and the doubts of both.
    pub fn then(self, mut next: Self, options: &Options) -> Self {
        let before = &self.outcome.report;
        let report = &mut next.outcome.report;
        if before.error > 0.0 {
            report.error += before.error;
            *report = report.clone().with_error_kind(Certainty::Estimate);
        }
        report.converged = options.allows(report.error);
        report.inherit_doubts(before);
        Self { outcome: next.outcome, gain: self.gain * next.gain, own: self.own.then(next.own) }
    }
}

pub(super) fn rounded<T: Scalar>(
    train: &Train<T>,
    grid: Grid,
    gain: Scaled,
    options: &Options,
) -> Result<Applied>
where
    AnyField: From<Field<T>>,
{
    rounded_above(train, grid, 0.0, options).map(|applied| Applied { gain, ..applied })
}

/// The same for a train with some relative `noise`, whose loss is no loss of detail. Its gain is 1.
pub(super) fn rounded_above<T: Scalar>(
    train: &Train<T>,
    grid: Grid,
    noise: f64,
    options: &Options,
) -> Result<Applied>
where
    AnyField: From<Field<T>>,
{
    let options = options.clone().with_max_rank(options.target_rank(train.rank()));
    let Outcome { mut value, mut report, .. } = train.round(&options)?;
    if grid.is_padded() && report.error > 0.0 {
        // Rounding counts the padding, so the error on the grid alone can be larger.
        let share =
            (Field::new(train.clone(), grid.clone())?.norm()? / train.norm()).value().clamp(LEAST_SHARE, 1.0);
        if options.tol().is_some_and(|tol| report.error > share * tol) {
            let tighter = options.clone().with_tol(share * options.target_tol());
            Outcome { value, report, .. } = train.round(&tighter)?;
        }
        report = Report::new("", &value, report.error / share, &options).with_error_kind(Certainty::Bound);
    }
    report.method = "cores".into();
    let field = Field::new(value, grid.clone())?;
    let sampler = |indices: &[Vec<u64>]| {
        let points: Vec<Vec<usize>> = indices.iter().map(|index| grid.digits(index)).collect();
        let pairs = field.train().scaled_values(&points)?.into_iter().zip(train.scaled_values(&points)?);
        Ok(pairs.map(|(got, want)| Pair::new(want, got, field.typical_size())).collect())
    };
    let own = residual::shaped(&report, &grid, &sampler, noise)?;
    Ok(Applied { outcome: Outcome::new(field.into(), report), gain: 1.0.into(), own })
}
