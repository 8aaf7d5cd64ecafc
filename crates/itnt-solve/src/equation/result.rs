//! Running the solver that an equation needs, and making a field and a report of what it gives.

use tt_core::thresholds::{CHAIN_ROUNDOFF, NOTABLE_ERROR};
use tt_core::{
    AnyField, Axis, C64, Core, Doubt, Field, Grid, Layout, Options, Outcome, Report, Result, Route, Scalar,
    Train,
};

use super::ending::Ended;
use super::goal::FIRST_CHECK_GAIN;
use super::names::TIME;
use super::problem::{Problem, Statement};
use super::{eigen, march, steady};
use crate::numbers::with_scale_of;
use crate::work::Work;

/// The part of the tolerance for the solver. The last rounding gets what it leaves.
const SOLVER_SHARE: f64 = 0.5;
/// The highest rank of any inner train, unless the caller gives a cap. One step at this rank takes many seconds.
const WORKING_RANK: usize = 400;
/// Inner trains are more accurate than the result, so they may have this many times a cap that the caller gives.
const SPARE_FACTOR: usize = 3;
/// They may always have this rank.
const LEAST_WORKING_RANK: usize = 48;

/// The solution of an [`Equation`](super::Equation).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// Its values.
    pub field: AnyField,
    /// The last residual beside the solution, after the inverse of the equation's constant part has been applied to it.
    pub residual: f64,
    /// The steps of the iteration, or in time.
    pub steps: usize,
    /// The eigenvalue, if it has one. An imaginary part within the error is dropped.
    pub eigenvalue: Option<C64>,
    /// The time that a run has reached.
    pub time: Option<f64>,
}

pub(super) fn solved<T: Scalar>(
    statement: &Statement,
    snapshots: Option<usize>,
    layout: Layout,
    tolerance: f64,
    options: &Options,
) -> Result<Outcome<Solution>>
where
    AnyField: From<Field<T>>,
{
    let max_rank = options
        .max_rank()
        .map_or(WORKING_RANK, |cap| cap.saturating_mul(SPARE_FACTOR).max(LEAST_WORKING_RANK));
    let own = (SOLVER_SHARE * tolerance).max(tt_core::thresholds::ROUNDOFF);
    let problem = Problem::<T>::new(statement, own / FIRST_CHECK_GAIN, Work::new(options, max_rank))?;
    let ended = match statement.until {
        Some(until) => march::solve(&problem, &stops(until, snapshots.unwrap_or(1)), own)?,
        None if statement.names.eigenvalue.is_some() => eigen::solve(&problem, own)?,
        None => steady::solve(&problem, own)?,
    };
    let error = (ended.error + ended.unseen).max(problem.knowns.error());
    // A run that was cancelled must still give its state.
    let last = Options::new().with_max_rank(options.max_rank()).with_max_memory(options.max_memory());
    let spare = if error < tolerance { tolerance - error } else { error * SOLVER_SHARE };
    let last = last.with_tol(spare.min(tolerance.max(NOTABLE_ERROR)) * SOLVER_SHARE * ended.tolerance_share);
    let (rounded, grid) = match snapshots {
        Some(_) => stacked(&ended, &problem.domain.space, &last)?,
        None => (ended.values[0].round(&last)?, problem.domain.space.clone()),
    };
    let space = Grid::from_axes(statement.axes.clone(), layout)?;
    let wanted = if snapshots.is_some() { with_times(&ended.times, &space)? } else { space };
    let placed = Field::new(rounded.value, grid)?.in_layout_of(&wanted, &last)?;
    let train = placed.value.train();
    let error =
        (error + rounded.report.error + placed.report.error).clamp(CHAIN_ROUNDOFF * SOLVER_SHARE, 1.0);
    let mut report = Report::new("newton", train, error, options);
    report.route = Some(Route::Newton);
    report.iterations = ended.steps;
    report.converged &= ended.doubts.is_empty();
    let is_capped = options.max_rank().is_some_and(|cap| train.rank() >= cap);
    let runaway = options
        .max_rank()
        .filter(|_| is_capped && !options.allows(error))
        .map(|rank| Doubt::RankRunaway { rank });
    let is_runaway = |doubt: &Doubt| matches!(doubt, Doubt::RankRunaway { .. });
    let runaway = runaway.filter(|_| !ended.doubts.iter().any(is_runaway));
    ended
        .doubts
        .iter()
        .cloned()
        .chain(runaway)
        .chain(problem.knowns.doubts(tolerance))
        .for_each(|doubt| report.doubt(doubt));
    report.flag_notable_error(options);
    report.total_error = statement.inputs.iter().map(|input| input.1.error()).chain([Some(error)]).sum();
    let field = placed.value.with_error(report.total_error).into();
    let Ended { residual, steps, eigenvalue, times, .. } = ended;
    let eigenvalue =
        eigenvalue.map(|own| if own.im.abs() <= error * own.norm() { own.re.into() } else { own });
    Ok(Outcome::new(Solution { field, residual, steps, eigenvalue, time: times.last().copied() }, report))
}

fn stops(until: f64, count: usize) -> Vec<f64> {
    (0..count)
        .map(|place| if place + 1 == count { until } else { until / (count - 1) as f64 * place as f64 })
        .collect()
}

/// A grid with a first axis of times, which is one site.
fn with_times(times: &[f64], space: &Grid) -> Result<Grid> {
    let axes = [Axis::at(times)?.named(TIME)].into_iter().chain(space.axes().iter().cloned()).collect();
    let sites = space.site_list().into_iter().map(|(axis, dim)| (axis + 1, dim));
    Grid::from_sites(axes, &[(0, times.len())].into_iter().chain(sites).collect::<Vec<_>>())
}

/// The states of a run as one train whose first site is their time, and its grid.
fn stacked<T: Scalar>(
    ended: &Ended<T>,
    space: &Grid,
    options: &Options,
) -> Result<(Outcome<Train<T>>, Grid)> {
    let count = ended.values.len();
    // They are added in pairs, so each passes through few roundings, and those share the tolerance.
    let rounds = count.next_power_of_two().ilog2().max(1);
    let each = options.clone().with_tol(options.target_tol() / f64::from(rounds + 1));
    let at_its_time = |(place, train): (usize, &Train<T>)| {
        let first = Core::from_fn(1, count, 1, |_, digit, _| T::from(f64::from(digit == place)))?;
        with_scale_of([first].into_iter().chain(train.cores().iter().cloned()).collect(), train)
    };
    let mut trains = ended.values.iter().enumerate().map(at_its_time).collect::<Result<Vec<_>>>()?;
    let mut error = 0.0;
    for _ in 0..rounds {
        let sum = |pair: &[Train<T>]| {
            Train::sum_of(&pair.iter().map(|train| (T::ONE, train)).collect::<Vec<_>>())?.round(&each)
        };
        let sums = trains.chunks(2).map(sum).collect::<Result<Vec<_>>>()?;
        error += sums.iter().map(|own| own.report.error).fold(0.0, f64::max);
        trains = sums.into_iter().map(|own| own.value).collect();
    }
    Ok((Outcome::estimated("round", trains.swap_remove(0), error, options), with_times(&ended.times, space)?))
}
