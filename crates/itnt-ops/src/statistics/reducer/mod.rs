//! The one reducer, which every number of an array comes from.

use tt_core::{Doubt, Options, Outcome, Report, Result, Route, ValueKind, ensure};

use super::bounds::Bounds;
use super::figure_errors::FigureErrors;
use super::query::{Query, Statistics};
use super::roles::Roles;
use super::survey;
use super::trains::StandIn;
use super::way::{Facts, Wanted, Way};
use crate::evaluate::Planner;
use crate::extrema::{self, Extrema, Extremum};
use crate::graph::{Lazy, Task, Traits};
use crate::stages::Stages;
use crate::tally::Leaders;

mod large;
mod stand_in;

pub(crate) struct Reducer<'a> {
    planner: &'a Planner,
    task: &'a Task,
    roles: Roles,
}

impl<'a> Reducer<'a> {
    pub fn new(planner: &'a Planner, task: &'a Task, roles: Roles) -> Result<Self> {
        planner.options.check()?;
        Ok(Self { planner, task, roles })
    }

    fn options(&self) -> &Options {
        &self.planner.options
    }

    fn values(&self) -> &Lazy {
        &self.task.columns[0]
    }

    fn facts(&self, wanted: Wanted) -> Facts {
        let values = self.values();
        let traits = Traits::of_all(&self.task.columns);
        Facts {
            wanted,
            workload: traits.workload(values.points().value()),
            is_stored: values.is_stored(),
            has_region: self.roles.has_condition || values.kind() == ValueKind::Truth && !values.is_stored(),
            overflows: traits.overflows,
            most_visited: traits.most_visited(),
        }
    }

    /// The report on figures, with what holds for all of them.
    fn concluded(&self, mut report: Report) -> Report {
        report.converged &= self.options().allows(report.error);
        self.task.doubts.iter().for_each(|doubt| report.doubt(doubt.clone()));
        let condition = self.task.columns.last().filter(|_| self.roles.has_condition);
        if condition.is_some_and(|condition| condition.is_stored() && !condition.kind().is_whole()) {
            report.doubt(Doubt::RealAsCondition);
        }
        report
    }

    /// Calls `body` with every point.
    fn visited<R>(&self, body: impl FnOnce(&crate::visited::Visit) -> Result<R>) -> Result<Outcome<R>> {
        let mut stages = Stages::new(self.planner, &self.task.layouts);
        let (visit, carried) = stages.visit(&self.task.columns, self.roles.has_condition)?;
        self.check_real(visit.parts())?;
        let found = body(&visit)?;
        let mut report = visit.report();
        carried.add_to(&mut report, self.options());
        Ok(Outcome::new(found, report))
    }

    fn check_real(&self, parts: usize) -> Result<()> {
        ensure!(
            parts == self.task.columns.len(),
            "the expression is complex; take its abs, real or imag first"
        );
        Ok(())
    }

    /// The count, the moments, the extrema, and any quantiles and bins.
    pub fn statistics(&self, query: &Query) -> Result<Outcome<Statistics>> {
        let mut outcome = self.figures(Wanted::Everything, query)?;
        if query.wants_bounds() && Traits::of_all(&self.task.columns).has_data() {
            self.add_bounds(&mut outcome)?;
        }
        Ok(outcome)
    }

    /// Adds the limits of the figures for the original data, if every input has a bound on each point.
    fn add_bounds(&self, outcome: &mut Outcome<Statistics>) -> Result<()> {
        let stages = Stages::new(self.planner, &self.task.layouts);
        let Some(visit) = stages.enclosure(&self.task.columns, self.roles.has_condition)? else {
            return Ok(());
        };
        let is_whole = self.values().kind().is_whole();
        let Statistics { count, sum, mean, min, max, .. } = outcome.value;
        let bounds = if visit.reads_originals() && outcome.report.route == Some(Route::Visit) {
            Bounds::of_exact([count.value(), sum.value(), mean, min, max], is_whole)
        } else {
            Bounds::of(&visit, self.roles, is_whole)?
        };
        outcome.value.bounds = visit.lapses.are_none().then_some(bounds);
        visit.lapses.doubt().into_iter().for_each(|doubt| outcome.report.doubt(doubt));
        Ok(())
    }

    /// The same, in which only the count and the moments are sure to be of use.
    pub fn moments(&self) -> Result<Outcome<Statistics>> {
        self.figures(Wanted::Moments, &Query::new())
    }

    /// The same, in which only the quantile is.
    pub fn quantile(&self, share: f64) -> Result<Outcome<Statistics>> {
        self.figures(Wanted::Quantiles, &Query::new().with_quantiles([share]))
    }

    fn figures(&self, wanted: Wanted, query: &Query) -> Result<Outcome<Statistics>> {
        query.check()?;
        let facts = self.facts(wanted);
        let train = self.stand_in(&facts)?;
        let Outcome { value, report, .. } = match train {
            Some(train) if train.is_faithful() => self.of_large_grid(Some(train), wanted, query)?,
            train if facts.fallback() == Way::Sample => self.of_large_grid(train, wanted, query)?,
            _ => {
                let mut outcome = self.visited(|visit| survey::statistics(visit, self.roles, query))?;
                let error = tt_core::Uncertainty::of_norm(outcome.report.error);
                let size = outcome.value.size().into();
                outcome.value.errors = FigureErrors::of_values(&outcome.value, &query.quantiles, error, size);
                outcome
            }
        };
        Ok(Outcome::new(value, self.concluded(report)))
    }

    /// The `count` highest points, or the lowest. There are none if every point is missing.
    pub fn extrema(&self, highest: bool, count: usize) -> Result<Outcome<Extrema>> {
        extrema::check_count(count)?;
        let facts = self.facts(Wanted::Extrema);
        let train = self.stand_in(&facts)?;
        let is_sampled = facts.fallback() == Way::Sample;
        let bounded = |train: &StandIn| extrema::by_bounding(&train.field, highest, count, self.options());
        let of_stored =
            train.as_ref().filter(|_| self.values().as_field().is_some()).map(bounded).transpose()?;
        let of_large_grid = match of_stored {
            Some(found) => (found.certified || is_sampled || facts.overflows)
                .then(|| Outcome::new(found, Report::exact("trains", Route::Bounding))),
            None if is_sampled || train.as_ref().is_some_and(StandIn::is_faithful) => {
                Some(self.extrema_of_large_grid(train, highest, count)?)
                    .filter(|own| own.value.certified || is_sampled)
            }
            None => None,
        };
        let mut leaders = Leaders::new(highest, count);
        let Outcome { value: mut found, mut report, .. } = match of_large_grid {
            Some(outcome) => outcome,
            None => {
                self.visited(|visit| survey::lead(visit, &mut leaders).map(|()| listed(&leaders, true)))?
            }
        };
        // No condition is truer than true.
        let is_utmost = |point: &Extremum| point.value.value() == f64::from(highest);
        found.certified |= self.values().kind() == ValueKind::Truth && found.candidates.iter().all(is_utmost);
        found.doubts().into_iter().for_each(|doubt| report.doubt(doubt));
        Ok(Outcome::new(found, self.concluded(report)))
    }
}

fn listed(leaders: &Leaders, certified: bool) -> Extrema {
    let point = |leader: &crate::tally::Leader| Extremum {
        index: leader.index.clone(),
        value: leaders.value(leader).into(),
    };
    Extrema { candidates: leaders.best.iter().map(point).collect(), certified }
}
