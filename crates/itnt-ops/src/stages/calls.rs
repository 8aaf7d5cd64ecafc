//! A call along axes, of an argument that is a train.

use tt_core::{AnyField, Field, Options, Outcome, Report, Result, Route, Scaled, Train, with_field};

use super::carried::through_call;
use super::store;
use crate::axial::{self, Applied, Operation, Reduction};
use crate::extrema;
use crate::graph::{Along, Layouts, Lazy};
use crate::visited::{Known, Mode};

/// The result of a call, with the errors of its argument carried through.
pub(super) fn on_trains(
    along: &Along,
    argument: &Outcome<AnyField>,
    options: &Options,
) -> Result<Outcome<AnyField>> {
    let Applied { outcome, gain } = match along.operation {
        Operation::Reduce(reduction @ (Reduction::Min | Reduction::Max)) => {
            extremum(&argument.value.clone().into_real()?, reduction == Reduction::Max, options)?
        }
        operation => match axial::on_cores(operation, &argument.value, &along.axes, options)? {
            Some(applied) => applied,
            None => axis_by_axis(operation, &argument.value, &along.axes, options)?,
        },
    };
    through_call(along.operation, argument, outcome, gain, options)
}

/// The greatest or the least of all values, as a field of one point.
fn extremum(field: &Field, highest: bool, options: &Options) -> Result<Applied> {
    let found = extrema::by_bounding(field, highest, 1, options)?;
    let train = Train::constant(&[1], 1.0)?.scaled(found.candidates[0].value);
    let mut report = Report::exact("cores", Route::Bounding);
    found.doubts().into_iter().for_each(|doubt| report.doubt(doubt));
    Ok(Applied { outcome: Outcome::new(Field::bare(train)?.into(), report), gain: 1.0.into() })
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
                let outcome = store::stored(&lazy, &Known::new(), Mode::Exact, &grid, &each)?;
                Applied { outcome, gain: Scaled::from(operation.gain(&latest.grid().axes()[axis])) }
            }
        };
        applied = applied.then(next, options);
    }
    Ok(applied)
}
