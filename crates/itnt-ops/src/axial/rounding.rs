//! The result of an operator on cores, and its one rounding.

use tt_core::{
    AnyField, Certainty, Field, Grid, Options, Outcome, Report, Result, Route, Scalar, Scaled, Train,
};

/// The grid is taken to hold at least this share of a padded train's norm.
const LEAST_SHARE: f64 = 1e-3;

/// A result, and the factor by which the operation scales the root mean square of an error in its input.
pub(crate) struct Applied {
    pub outcome: Outcome<AnyField>,
    pub gain: Scaled,
}

impl Applied {
    pub(super) fn new<T: Scalar>(outcome: Outcome<Field<T>>, gain: impl Into<Scaled>) -> Self
    where
        AnyField: From<Field<T>>,
    {
        Self { outcome: outcome.map(AnyField::from), gain: gain.into() }
    }

    /// A field before any operation.
    pub fn unchanged(field: &AnyField) -> Self {
        Self { outcome: Outcome::new(field.clone(), Report::exact("cores", Route::Cores)), gain: 1.0.into() }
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
        Self { outcome: next.outcome, gain: self.gain * next.gain }
    }
}

pub(super) fn rounded<T: Scalar>(
    train: &Train<T>,
    grid: Grid,
    options: &Options,
) -> Result<Outcome<Field<T>>> {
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
    Ok(Outcome::new(Field::new(value, grid)?, report))
}
