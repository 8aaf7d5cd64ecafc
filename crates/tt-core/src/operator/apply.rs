//! Applying an operator to a train or a field.

use super::LinearOperator;
use super::combine::check_dims;
use crate::thresholds::NEGLIGIBLE;
use crate::{Certainty, Doubt, Field, Grid, Options, Outcome, Result, Route, Scalar, Scaled, Train, ensure};

/// The part of the tolerance that bringing a field into the operator's layout may spend.
const LAYOUT_SHARE: f64 = 0.1;

impl<T: Scalar> LinearOperator<T> {
    /// The exact result, whose rank is the product of the two ranks.
    pub fn apply_exactly(&self, train: &Train<T>) -> Result<Train<T>> {
        check_dims(&self.input_dims(), &train.dims())?;
        let cores = self.cores.iter().zip(train.cores()).map(|(own, core)| own.applied(core));
        Ok(Train::new(cores.collect::<Result<_>>()?)?.scaled(Scaled::new(T::ONE, train.exponent())))
    }

    /// Fails if the exact result for a train, and its rounding, would not fit in memory.
    pub fn reserve_for(&self, train: &Train<T>, options: &Options) -> Result<()> {
        /// Rounding holds about this many copies of a train.
        const COPIES: f64 = 4.0;
        let sizes = self.cores.iter().zip(train.cores()).map(|(own, core)| {
            (own.left * core.left()) as f64 * own.rows as f64 * (own.right * core.right()) as f64
        });
        options.reserve("applying the operator", COPIES * sizes.sum::<f64>() * size_of::<T>() as f64)
    }

    /// The factor by which it scales the norm of a rough train, such as roundoff.
    pub fn gain(&self, options: &Options) -> Result<Scaled> {
        /// A train of this rank is rough enough.
        const PROBE_RANK: usize = 2;
        let probe = Train::random(&self.input_dims(), PROBE_RANK, options.seed())?;
        self.reserve_for(&probe, options)?;
        Ok(self.apply_exactly(&probe)?.norm() / probe.norm())
    }

    /// The result, rounded. Its error is that of the rounding, and of the roundoff that is left where terms cancel, as
    /// they do in a derivative on a fine grid.
    pub fn apply(&self, train: &Train<T>, options: &Options) -> Result<Outcome<Train<T>>> {
        self.apply_with_gain(train, self.gain(options)?, options)
    }

    fn apply_with_gain(
        &self,
        train: &Train<T>,
        gain: Scaled,
        options: &Options,
    ) -> Result<Outcome<Train<T>>> {
        check_dims(&self.input_dims(), &train.dims())?;
        self.reserve_for(train, options)?;
        let exact = self.apply_exactly(train)?;
        let exact = exact.left_orthogonal();
        let noise = gain * train.norm() * (f64::EPSILON * (train.sites() as f64).sqrt()).into();
        let roundoff = if exact.norm().is_zero() { 0.0 } else { (noise / exact.norm()).value().min(1.0) };
        let mut outcome = exact.round(&options.clone().with_max_rank(options.target_rank(train.rank())))?;
        let report = &mut outcome.report;
        report.method = "operator".into();
        report.route = Some(Route::Cores);
        if roundoff > report.error {
            report.error += roundoff;
            report.converged = options.allows(report.error);
            *report = report.clone().with_error_kind(Certainty::Estimate);
            if roundoff > options.tol().unwrap_or(NEGLIGIBLE) && roundoff > crate::thresholds::ROUNDOFF {
                report.doubt(Doubt::Roundoff { error: roundoff });
            }
        }
        Ok(outcome)
    }

    /// A field as an argument: on the operator's grid if it has one, and with zeros in its padding. Axes with names pair
    /// by those.
    pub fn argument(&self, field: &Field<T>, options: &Options) -> Result<Outcome<Field<T>>> {
        ensure!(
            field.grid().missing().is_none(),
            "the field has missing values, which an operator cannot skip"
        );
        let own = field.grid();
        let mut outcome = match &self.grid {
            Some(grid) if grid.is_bare() && grid.dims() == own.dims() => field.in_layout_of(own, options)?,
            Some(grid) => field.spread_over(grid, options)?,
            // An array with one axis a site is in some layout of its own.
            None if own.dims() != self.input_dims() => {
                field.in_layout_of(&Grid::of_sites(&self.input_dims())?, options)?
            }
            None => field.in_layout_of(own, options)?,
        };
        let grid = outcome.value.grid().clone();
        if grid.is_padded() {
            outcome.value = Field::new(outcome.value.train().product_with(&grid.mask()?.cast())?, grid)?;
        }
        Ok(outcome)
    }

    /// [`LinearOperator::apply`] for a field. The result records its distance from the operator of the original data,
    /// for which the field's own error is taken to be rough.
    pub fn apply_to_field(&self, field: &Field<T>, options: &Options) -> Result<Outcome<Field<T>>> {
        let finer = options.clone().with_max_rank(None).with_tol(LAYOUT_SHARE * options.target_tol());
        let argument = self.argument(field, &finer)?;
        let train = argument.value.train();
        let gain = self.gain(options)?;
        let Outcome { value, mut report } = self.apply_with_gain(train, gain, options)?;
        let is_square = self.input_dims() == self.output_dims();
        let grid = if is_square { argument.value.grid().clone() } else { Grid::of_sites(&value.dims())? };
        let result = Field::new(value, grid)?;
        let size = result.norm()?;
        let growth = if size.is_zero() { 0.0 } else { (gain * train.norm() / size).value() };
        if argument.report.error > 0.0 {
            report.error += growth * argument.report.error;
            report.converged = options.allows(report.error);
            report = report.with_error_kind(Certainty::Estimate);
        }
        report.total_error = field.error().map(|error| report.error + growth * error);
        let swamping = field.error().zip(report.total_error);
        swamping
            .and_then(|(input, total)| Doubt::of_swamping(total, input.max(report.error)))
            .into_iter()
            .for_each(|doubt| report.doubt(doubt));
        Ok(Outcome::new(result.with_error(report.total_error), report))
    }
}
