//! Computing what the operators and methods of fields have built.

use tt_core::{AnyField, Error, ErrorKind, Expr, Options, Outcome, Result, ensure};

use crate::{Answer, Evaluator, Query, Reduction, Statistics};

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

    /// One number of all its points, with its report.
    fn answer(&self, reduction: Reduction, options: &Options) -> Result<Outcome<Answer>> {
        ensure!(reduction != Reduction::Integral, "the statistics have no integral");
        let share = if let Reduction::Quantile(share) = reduction { Some(share) } else { None };
        Ok(self
            .statistics(&Query::new().with_quantiles(share), options)?
            .map(|found| found.answer(reduction)))
    }

    /// The sum of its values. This and the other bare numbers fail where [`Compute::answer`] would not converge.
    fn sum(&self) -> Result<f64> {
        trusted(self, Reduction::Sum)
    }

    /// The mean of its values. It is NaN if every point is missing, and so are those below.
    fn mean(&self) -> Result<f64> {
        trusted(self, Reduction::Mean)
    }

    /// The standard deviation of its values.
    fn std(&self) -> Result<f64> {
        trusted(self, Reduction::Deviation { ddof: 0.0 })
    }

    /// Its least value. [`Compute::answer`] says whether that is proven.
    fn min(&self) -> Result<f64> {
        trusted(self, Reduction::Min)
    }

    /// Its greatest value. [`Compute::answer`] says whether that is proven.
    fn max(&self) -> Result<f64> {
        trusted(self, Reduction::Max)
    }

    /// The value below which this share of its values lie.
    fn quantile(&self, share: f64) -> Result<f64> {
        trusted(self, Reduction::Quantile(share))
    }
}

/// A bare number cannot carry a warning, so a doubtful one is an error.
fn trusted(expr: &(impl Compute + ?Sized), reduction: Reduction) -> Result<f64> {
    let Outcome { value: answer, report, .. } = expr.answer(reduction, &Options::new())?;
    ensure!(answer.imaginary == 0.0, "the expression is complex; take its abs, real or imag first");
    if report.converged {
        return Ok(answer.value.value());
    }
    Err(Error::new(
        ErrorKind::Diverged,
        format!("the statistics are in doubt: {}", report.warnings.join("; ")),
    ))
}

impl Compute for Expr {
    fn compute(&self, options: &Options) -> Result<Outcome<AnyField>> {
        Evaluator::new(options.clone()).compute(self)
    }

    fn statistics(&self, query: &Query, options: &Options) -> Result<Outcome<Statistics>> {
        Evaluator::new(options.clone()).statistics_of(self, query)
    }

    fn answer(&self, reduction: Reduction, options: &Options) -> Result<Outcome<Answer>> {
        Evaluator::new(options.clone()).answer_of(self, reduction)
    }
}
