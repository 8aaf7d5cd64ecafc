//! A call along axes, of an argument that is a train.

use tt_core::{
    AnyField, Field, Options, Outcome, Report, Result, Route, Scaled, Train, Uncertainty, with_field,
};

use super::store;
use crate::axial::{self, Applied, Operation, Reduction};
use crate::errors::{Staged, Step, root_mean_square};
use crate::extrema;
use crate::graph::{Along, Layouts, Lazy};
use crate::visited::{Known, Mode};

/// The result of a call, with the errors of its argument carried through.
pub(super) fn on_trains(along: &Along, argument: &Staged, options: &Options) -> Result<Staged> {
    let field = &argument.field;
    if let Some(derivative) = axial::derivative_on_digits(along.operation, argument, &along.axes, options)? {
        return Ok(derivative);
    }
    let Applied { mut outcome, gain, own } = match along.operation {
        Operation::Reduce(reduction @ (Reduction::Min | Reduction::Max)) => {
            extremum(&field.clone().into_real()?, reduction == Reduction::Max, options)?
        }
        operation => match axial::on_cores(operation, field, &along.axes, options)? {
            Some(applied) => applied,
            None => axis_by_axis(operation, field, &along.axes, options)?,
        },
    };
    outcome.report.inherit_doubts(&argument.report);
    let size = root_mean_square(&outcome.value)?;
    // A result of zero has no relative error, so the error is then relative to what the argument could give.
    let growth = if size.is_zero() { 1.0 } else { (gain * root_mean_square(field)? / size).value() };
    let points = field.grid().points();
    let inherited =
        argument.errors.map(|_, error| Ok(through(along.operation, error, points).times(growth)))?;
    Ok(Step { outcome, own, inherited, input_error: argument.errors.input_norm() }.concluded(options))
}

/// What a call makes of an error on so many points, apart from its gain.
fn through(operation: Operation, error: Uncertainty, points: Scaled) -> Uncertainty {
    match operation {
        // An extremum is one point, and may be the worst.
        Operation::Reduce(Reduction::Min | Reduction::Max) => {
            Uncertainty::of_norm(error.likely_peak(points)).with_peak(0.0).with_slope(0.0)
        }
        // The slope of a running sum is its argument.
        Operation::Filter(axial::Filter::RunningSum) => {
            error.with_peak(None).with_slope(std::f64::consts::FRAC_PI_2 * error.norm)
        }
        Operation::Fourier { .. } | Operation::Filter(axial::Filter::Derivative) => {
            Uncertainty::of_norm(error.norm)
        }
        _ => error,
    }
}

/// The greatest or the least of all values, as a field of one point.
fn extremum(field: &Field, highest: bool, options: &Options) -> Result<Applied> {
    let found = extrema::by_bounding(field, highest, 1, options)?;
    let train = Train::constant(&[1], 1.0)?.scaled(found.candidates[0].value);
    let mut report = Report::exact("cores", Route::Bounding);
    found.doubts().into_iter().for_each(|doubt| report.doubt(doubt));
    Ok(Applied::new(Outcome::new(Field::bare(train)?.into(), report), 1.0.into()))
}

/// A filter or a transform that visits the lines along those axes for which the cores have no rule.
fn axis_by_axis(
    operation: Operation,
    field: &AnyField,
    axes: &[usize],
    options: &Options,
) -> Result<Applied> {
    let each = options.clone().with_tol(options.tol().map(|tol| tol / axes.len() as f64));
    let mut applied = Applied::unchanged(field);
    for &axis in axes {
        let latest = &applied.outcome.value;
        let next = match axial::on_cores(operation, latest, &[axis], &each)? {
            Some(next) => next,
            None => {
                // The caller carries the recorded error, so the visit need not.
                let exact = with_field!(latest, field => field.clone().with_error(None).into());
                let lazy = Lazy::field(exact).applying(operation, &[axis], None)?;
                let grid = Layouts::default().grid(lazy.axes(), lazy.node().sites.clone())?;
                let step = store::stored(&lazy, &Known::new(), Mode::Exact, &grid, &each)?;
                Applied::new(step.outcome, operation.gain(&latest.grid().axes()[axis]).into())
            }
        };
        applied = applied.then(next, options);
    }
    Ok(applied)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extremum_takes_the_peak_of_an_error_and_a_sum_its_norm() {
        let norm = |reduction, error| through(Operation::Reduce(reduction), error, 1e12.into()).norm;
        let error = Uncertainty::of_norm(0.25);
        assert_eq!(norm(Reduction::Max, error.with_peak(3e3)), 3e3);
        assert_eq!(norm(Reduction::Max, error), 25.0);
        assert_eq!(norm(Reduction::Sum, error.with_peak(3e3)), 0.25);
    }
}
