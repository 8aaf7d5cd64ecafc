//! An operation along axes on the cores of a train, where they have a rule for it.

use tt_core::limits::MAX_VISITED;
use tt_core::{
    AnyField, C64, Core, Field, Grid, Options, Purpose, Result, Route, Scalar, Scaled, Span, Train, Workload,
    ensure, with_field,
};

use super::derivative::{RESOLVED_POINTS, derivative};
use super::digits;
use super::line::{Filter, Line, fourier_line, map_lines};
use super::operation::Operation;
use super::reduce::contracted;
use super::rounding::{Applied, rounded};
use crate::errors::Staged;

/// How an operation along an axis is done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Way {
    /// The axis is one site, so the operation acts on the lines of that core.
    Core,
    /// An automaton acts on the digits of the axis, at any size.
    Digits,
    /// Blocks of whole lines are visited.
    Visit,
}

/// What [`Way`] depends on.
#[derive(Clone, Copy, Debug)]
struct Facts {
    is_one_site: bool,
    /// What a visit would stand in for, if the digits can be worked on at all.
    on_digits: Option<Purpose>,
    /// Whether it is a derivative along an axis whose neighbours may be too near for a visit to subtract.
    is_unresolved: bool,
    workload: Workload,
}

impl Facts {
    fn of(operation: Operation, field: &AnyField, axis: usize) -> Self {
        let grid = field.grid();
        let dims: Vec<usize> =
            grid.sites().iter().filter(|site| site.axis == axis).map(|site| site.dim).collect();
        let is_binary = dims.iter().all(|&dim| dim <= 2) && !grid.padded_axes().contains(&axis);
        let on_digits = match operation {
            Operation::Filter(filter) => {
                digits::states(filter, &grid.axes()[axis]).map(|states| Purpose::Filter { states })
            }
            _ => is_binary.then_some(Purpose::Fourier),
        };
        Self {
            is_one_site: dims.len() == 1,
            on_digits,
            is_unresolved: operation == Operation::Filter(Filter::Derivative)
                && grid.axes()[axis].points() > RESOLVED_POINTS,
            workload: Workload::of_field(grid.points().value(), field.rank()),
        }
    }

    fn way(self) -> Way {
        match self.on_digits {
            _ if self.is_one_site => Way::Core,
            Some(purpose) if self.is_unresolved || !self.workload.is_visited(purpose) => Way::Digits,
            _ => Way::Visit,
        }
    }
}

/// The derivative along an axis in digits, which has a rule of its own for errors. Any other call gives none.
pub(crate) fn derivative_on_digits(
    operation: Operation,
    argument: &Staged,
    axes: &[usize],
    options: &Options,
) -> Result<Option<Staged>> {
    let is_derivative = operation == Operation::Filter(Filter::Derivative);
    if !is_derivative || Facts::of(operation, &argument.field, axes[0]).way() != Way::Digits {
        return Ok(None);
    }
    derivative(argument, axes[0], options).map(Some)
}

/// Any other linear operation on a field with no missing point. There is no result if the lines of an axis must be visited.
pub(crate) fn on_cores(
    operation: Operation,
    field: &AnyField,
    axes: &[usize],
    options: &Options,
) -> Result<Option<Applied>> {
    let grid = field.grid();
    let gain =
        axes.iter().fold(Scaled::from(1.0), |gain, &axis| gain * operation.gain(&grid.axes()[axis]).into());
    if let Operation::Reduce(reduction) = operation {
        let mut applied = with_field!(field, field => {
            let sums = contracted(field, axes, reduction)?;
            rounded(sums.train(), sums.grid().clone(), gain, options)?
        });
        applied.outcome.report.route = Some(Route::Contraction);
        return Ok(Some(applied));
    }
    let ways: Vec<Way> = axes.iter().map(|&axis| Facts::of(operation, field, axis).way()).collect();
    if ways.contains(&Way::Visit) {
        ensure!(
            grid.points().value() <= MAX_VISITED,
            "on a grid of over 2^32 points, a derivative needs even coordinates, sigma must be at most {}, and the \
             length of a Fourier transform must be a power of two",
            digits::MAX_SIGMA
        );
        return Ok(None);
    }
    let each = options.clone().with_tol(options.tol().map(|tol| tol / axes.len() as f64));
    let mut applied = Applied::unchanged(field);
    if let Operation::Filter(filter) = operation {
        for (&axis, &way) in axes.iter().zip(&ways) {
            let next =
                with_field!(&applied.outcome.value, field => filtered(field, axis, filter, way, &each)?);
            applied = applied.then(next, options);
        }
    } else {
        applied = Applied { gain, ..transformed(field, operation, axes, &ways, &each, options)? };
    }
    applied.outcome.report.method = "cores".into();
    applied.outcome.report.route = Some(Route::Cores);
    Ok(Some(applied))
}

fn on_one_core<T: Scalar>(field: &Field<T>, axis: usize, change: &Line<'_, T>) -> Result<Train<T>> {
    let len = field.grid().axes()[axis].points() as usize;
    let padded = |mut line: Vec<T>| {
        let dim = line.len();
        line.truncate(len);
        line = change(line);
        line.resize(dim, line[len - 1]);
        line
    };
    let core = |(core, site): (&Core<T>, &tt_core::Site)| {
        if site.axis != axis {
            return Ok(core.clone());
        }
        let all = Span::new(0..site.dim as u64, 1);
        Core::new(
            core.left(),
            site.dim,
            core.right(),
            map_lines(core.data(), site.dim, core.right(), all, &padded),
        )
    };
    let cores = field.train().cores().iter().zip(field.grid().sites()).map(core).collect::<Result<_>>()?;
    crate::linear::rescaled(cores, field.train())
}

fn filtered<T: Scalar>(
    field: &Field<T>,
    axis: usize,
    filter: Filter,
    way: Way,
    options: &Options,
) -> Result<Applied>
where
    AnyField: From<Field<T>>,
{
    if way == Way::Digits {
        return digits::filter(field, axis, filter, options);
    }
    let own = &field.grid().axes()[axis];
    let train = on_one_core(field, axis, &*filter.on(own, 0))?;
    rounded(&train, field.grid().clone(), filter.gain(own).into(), options)
}

/// A Fourier transform, in which each step has the accuracy `each`.
fn transformed(
    field: &AnyField,
    operation: Operation,
    axes: &[usize],
    ways: &[Way],
    each: &Options,
    options: &Options,
) -> Result<Applied> {
    let is_inverse = operation == Operation::Fourier { is_inverse: true };
    let with_way =
        |wanted: Way| axes.iter().zip(ways).filter(move |(_, way)| **way == wanted).map(|(&axis, _)| axis);
    let mut latest: Field<C64> = with_field!(field, field => field.to_complex());
    let mut applied = Applied::unchanged(field);
    for axis in with_way(Way::Core) {
        let line = fourier_line(latest.grid().axes()[axis].points() as usize, is_inverse);
        let next = rounded(&on_one_core(&latest, axis, &*line)?, latest.grid().clone(), 1.0.into(), each)?;
        latest = with_field!(&next.outcome.value, field => field.to_complex());
        applied = applied.then(next, options);
    }
    let by_digits: Vec<usize> = with_way(Way::Digits).collect();
    if !by_digits.is_empty() {
        let next = crate::fourier::along_axes(latest, &by_digits, if is_inverse { 1.0 } else { -1.0 }, each)?;
        latest = next.value.clone();
        applied = applied.then(Applied::new(next.map(AnyField::from), 1.0.into()), options);
    }
    let dual = Grid::from_sites(operation.axes(field.grid().axes(), axes)?, &latest.grid().site_list())?;
    applied.outcome.value = latest.with_grid(dual)?.into();
    Ok(applied)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_field_has_its_way() {
        let bits = Facts {
            is_one_site: false,
            on_digits: Some(Purpose::Filter { states: 3 }),
            is_unresolved: false,
            workload: Workload::of_field(1e7, 20),
        };
        let data = Facts { workload: Workload::of_field(1e7, 500), ..bits };
        let cases = [
            (bits, Way::Digits),
            (data, Way::Visit),
            (Facts { on_digits: Some(Purpose::Fourier), ..data }, Way::Visit),
            (
                Facts { on_digits: Some(Purpose::Fourier), workload: Workload::of_field(1e9, 100), ..bits },
                Way::Digits,
            ),
            (Facts { is_unresolved: true, ..data }, Way::Digits),
            (Facts { workload: Workload::of_field(1e12, 500), ..bits }, Way::Digits),
            (Facts { on_digits: None, ..bits }, Way::Visit),
            (Facts { is_one_site: true, on_digits: None, ..data }, Way::Core),
        ];
        cases.into_iter().for_each(|(facts, way)| assert_eq!(facts.way(), way, "{facts:?}"));
    }
}
