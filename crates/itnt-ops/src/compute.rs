//! Computing what the operators and methods of fields have built.

use tt_core::{AnyField, Error, ErrorKind, Expr, Options, Outcome, Result};

use crate::{Evaluator, Query, Statistics};

/// Computes an [`Expr`].
///
/// ```
/// use itnt_ops::Compute;
/// use tt_core::{Field, Grid, Layout, Operand, Options};
///
/// let values: Vec<f64> = (0..600).map(|i| 1000.0 + f64::from(i)).collect();
/// let t = Field::from_dense(&values, Grid::new(&[20, 30], Layout::Whole)?, &Options::new())?.value;
/// let mean_rate = (-17865.2 / &t).exp().mean()?;
/// assert!((mean_rate - values.iter().map(|t| (-17865.2 / t).exp()).sum::<f64>() / 600.0).abs() < 1e-15);
/// let anomaly = (&t - t.mean_over([0])).compute(&Options::new())?.value.into_real()?;
/// assert!((anomaly.value(&[0, 0])? + 285.0).abs() < 1e-9);
/// # Ok::<(), tt_core::Error>(())
/// ```
pub trait Compute {
    /// The field of its values. [`Evaluator::compute`] also takes a method.
    fn compute(&self, options: &Options) -> Result<Outcome<AnyField>>;

    /// Its statistics, with no train for its values.
    fn statistics(&self, query: &Query, options: &Options) -> Result<Outcome<Statistics>>;

    /// The sum of its values. This and the other single numbers fail where the full statistics would not converge.
    fn sum(&self) -> Result<f64> {
        Ok(trusted(self, &Query::new())?.sum.value())
    }

    /// The mean of its values. It is NaN if every point is missing, and so are those below.
    fn mean(&self) -> Result<f64> {
        Ok(trusted(self, &Query::new())?.mean)
    }

    /// The standard deviation of its values.
    fn std(&self) -> Result<f64> {
        Ok(trusted(self, &Query::new())?.std)
    }

    /// Its least value.
    fn min(&self) -> Result<f64> {
        Ok(trusted(self, &Query::new())?.min)
    }

    /// Its greatest value.
    fn max(&self) -> Result<f64> {
        Ok(trusted(self, &Query::new())?.max)
    }

    /// The value below which this share of its values lie.
    fn quantile(&self, share: f64) -> Result<f64> {
        Ok(trusted(self, &Query::new().with_quantiles([share]))?.quantiles[0])
    }
}

/// A single number cannot carry a warning, so a doubtful one is an error.
fn trusted(expr: &(impl Compute + ?Sized), query: &Query) -> Result<Statistics> {
    let outcome = expr.statistics(query, &Options::new())?;
    if outcome.report.converged {
        return Ok(outcome.value);
    }
    Err(Error::new(
        ErrorKind::Diverged,
        format!("the statistics are in doubt: {}", outcome.report.warnings.join("; ")),
    ))
}

impl Compute for Expr {
    fn compute(&self, options: &Options) -> Result<Outcome<AnyField>> {
        Evaluator::new(options.clone()).compute(self)
    }

    fn statistics(&self, query: &Query, options: &Options) -> Result<Outcome<Statistics>> {
        Evaluator::new(options.clone()).statistics_of(self, query)
    }
}
