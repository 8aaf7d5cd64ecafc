//! The one reducer, which every number of an array comes from.

use tt_core::thresholds::NEGLIGIBLE;
use tt_core::{
    Certainty, Doubt, ErrorKind, Field, Options, Outcome, Report, Result, Route, Scaled, ValueKind, ensure,
};

use super::bounds::Bounds;
use super::large::{self, TRAIN_TOL};
use super::population::{Roles, Sample};
use super::query::{Query, Statistics};
use super::survey::{self, Survey};
use super::way::{Facts, Wanted, Way};
use crate::evaluate::{Method, Planner, Setting};
use crate::extrema::{self, Extrema, Extremum};
use crate::graph::{Lazy, Task, Traits};
use crate::stages::{self, Stages};
use crate::tally::{Leaders, Moments};

/// The rank cap of the first train that stands in for an expression. It takes about a second on 60 sites.
const TRIAL_RANK: usize = 64;
/// A train at that rank with an error below this is worth another at the default cap.
const PROMISING_ERROR: f64 = 1e-4;

pub(crate) struct Reducer<'a> {
    planner: &'a Planner,
    task: &'a Task,
    roles: Roles,
}

/// Whether a train is as good as the values themselves.
fn is_faithful(train: &Outcome<Field>) -> bool {
    train.report.converged && train.report.error <= NEGLIGIBLE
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

    /// Calls `body` with a sample of the points. It need not go through them.
    fn sampled<R>(&self, body: impl FnOnce(&Sample<'_>) -> Result<Outcome<R>>) -> Result<Outcome<R>> {
        let operands = Stages::new(self.planner, &self.task.layouts).operands(&self.task.columns)?;
        let bound = operands.bound()?;
        let mut program = operands.program(&bound)?;
        self.check_real(program.outputs.len())?;
        let switches = program.switches()?;
        let mut setting = Setting::new(&program, &switches, &bound, Method::Auto, None)?;
        if self.roles.has_condition {
            setting.pointwise = setting.pointwise.under_condition();
        }
        let mut outcome = body(&Sample::new(&setting, self.options()))?;
        setting.pointwise.doubts().into_iter().for_each(|doubt| outcome.report.doubt(doubt));
        operands.carried.add_to(&mut outcome.report, self.options());
        Ok(outcome)
    }

    fn check_real(&self, parts: usize) -> Result<()> {
        ensure!(
            parts == self.task.columns.len(),
            "the expression is complex; take its abs, real or imag first"
        );
        Ok(())
    }

    /// The train of any real expression on the same axes.
    fn train_of(&self, lazy: &Lazy, options: Options) -> Result<Outcome<Field>> {
        let planner = Planner { options, ..self.planner.clone() };
        let Outcome { value, report, .. } = stages::field_of(lazy, &planner, &self.task.layouts)?;
        Ok(Outcome::new(value.into_real()?, report))
    }

    /// A train of the values, if the way asks for one and one can be had.
    fn stand_in(&self, facts: &Facts) -> Result<Option<Outcome<Field>>> {
        if facts.way() != Way::Train {
            return Ok(None);
        }
        if self.values().as_field().is_some() {
            return Ok(Some(Outcome::new(
                self.values().stored()?.into_real()?,
                Report::exact("trains", Route::Cores),
            )));
        }
        let under = |cap: Option<usize>| match self
            .train_of(self.values(), self.options().clone().with_tol(None).with_max_rank(cap))
        {
            Err(error) if matches!(error.kind(), ErrorKind::Limit | ErrorKind::Diverged) => Ok(None),
            other => other.map(Some),
        };
        let cap = self.options().max_rank();
        let first = under(cap.or(Some(TRIAL_RANK.max(facts.workload.rank.unwrap_or(1)))))?;
        let is_promising = first.as_ref().is_some_and(|train| {
            !is_faithful(train)
                && train.report.error <= PROMISING_ERROR
                && train.value.train().rank() >= TRIAL_RANK
        });
        if is_promising && cap.is_none() && facts.fallback() == Way::Sample {
            return Ok(under(None)?.or(first));
        }
        Ok(first)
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
            Some(train) if is_faithful(&train) && wanted == Wanted::Moments => {
                let mut statistics = Survey::of_landmarks(Moments::NONE).statistics(false);
                large::take_moments(&train.value, None, &mut statistics)?;
                Outcome::new(statistics, large::contracted(&train.report))
            }
            train if train.as_ref().is_some_and(is_faithful) || facts.fallback() == Way::Sample => {
                self.sampled(|sample| self.of_large_grid(sample, train, wanted, query))?
            }
            _ => self
                .visited(|visit| Ok(Survey::of(visit, self.roles, Moments::NONE, query)?.statistics(true)))?,
        };
        Ok(Outcome::new(value, self.concluded(report)))
    }

    /// The figures of a grid that is not visited: from the train where that is the better, and else from the sample.
    fn of_large_grid(
        &self,
        sample: &Sample<'_>,
        train: Option<Outcome<Field>>,
        wanted: Wanted,
        query: &Query,
    ) -> Result<Outcome<Statistics>> {
        let is_faithful = train.as_ref().is_some_and(is_faithful);
        let mut points = sample.setting.landmarks(self.options().seed())?;
        let mut is_proven = is_faithful && wanted == Wanted::Everything;
        for highest in [false, true] {
            let Some(train) = train.as_ref().filter(|_| wanted == Wanted::Everything) else { break };
            let found = extrema::by_bounding(&train.value, highest, 1, self.options())?;
            is_proven &= found.certified;
            points.extend(found.candidates.into_iter().map(|point| point.index));
        }
        let landmarks = Moments::of(&self.roles.batch(0, sample.at(&points)?), true);
        let needs_sample = query.needs_distribution();
        let survey = match is_faithful && !needs_sample {
            true => Survey::of_landmarks(landmarks),
            false => Survey::of(sample, self.roles, landmarks, query)?,
        };
        let mut statistics = survey.statistics(is_proven);
        statistics.certified |= self.values().kind() == ValueKind::Truth && statistics.min < statistics.max;
        let mut report = large::sampled(&survey);
        let misses_a_feature = large::misses_a_feature(&survey, report.error);
        let is_better = |train: &Outcome<Field>| {
            let rival = if misses_a_feature { TRAIN_TOL } else { report.error };
            is_faithful || train.report.converged && train.report.error <= rival
        };
        if let Some(train) = train.filter(is_better) {
            large::take_moments(&train.value, None, &mut statistics)?;
            report = large::beside_sample(&[train.report], &survey, &statistics, needs_sample);
        } else if misses_a_feature {
            let reports = self.moments_of_region(&mut statistics)?;
            report = large::beside_sample(&reports, &survey, &statistics, needs_sample);
        }
        if is_faithful && !statistics.certified {
            report.doubt(Doubt::ExtremumUnproven);
        }
        Ok(Outcome::new(statistics, report))
    }

    /// Takes the count and the moments from rough trains, where a sample has too few points on what matters.
    fn moments_of_region(&self, statistics: &mut Statistics) -> Result<Vec<Report>> {
        let options = large::train_options(self.options());
        let mut values = self.values().clone();
        let mut reports = Vec::new();
        let mut count = None;
        if let Some(condition) = self.task.columns.last().filter(|_| self.roles.has_condition) {
            let zero = Lazy::number(0.0)?;
            let is_met = match condition.kind() {
                ValueKind::Truth => condition.clone(),
                _ => Lazy::call("ne", &[condition.clone(), zero.clone()])?,
            };
            let region = self.train_of(&is_met, options.clone())?;
            count = Some(region.value.sum()?);
            reports.push(region.report);
            values = Lazy::call("where", &[condition.clone(), values, zero])?;
        }
        // A count from a train is near a whole number.
        if count.is_some_and(|count| count.value() < 0.5) {
            statistics.count = Scaled::from(0.0);
            return Ok(reports);
        }
        let train = self.train_of(&values, options)?;
        large::take_moments(&train.value, count, statistics)?;
        reports.push(train.report);
        Ok(reports)
    }

    /// The `count` highest points, or the lowest. There are none if every point is missing.
    pub fn extrema(&self, highest: bool, count: usize) -> Result<Outcome<Extrema>> {
        extrema::check_count(count)?;
        let facts = self.facts(Wanted::Extrema);
        let train = self.stand_in(&facts)?;
        let bounded = train
            .as_ref()
            .map(|train| extrema::by_bounding(&train.value, highest, count, self.options()))
            .transpose()?;
        let is_faithful = train.as_ref().is_some_and(is_faithful);
        let is_proven = is_faithful && bounded.as_ref().is_some_and(|found| found.certified);
        let is_sampled = facts.fallback() == Way::Sample;
        let mut leaders = Leaders::new(highest, count);
        let Outcome { value: mut found, mut report, .. } = match (bounded, train) {
            (Some(found), Some(train))
                if self.values().as_field().is_some() && (is_proven || is_sampled || facts.overflows) =>
            {
                Outcome::new(found, large::bounded(&train.report))
            }
            (bounded, train) if is_proven || is_sampled => self.sampled(|sample| {
                let mut points = sample.setting.landmarks(self.options().seed())?;
                points
                    .extend(bounded.into_iter().flat_map(|found| found.candidates).map(|point| point.index));
                leaders.look(&sample.at(&points)?[0], &|place| points[place].clone());
                if !is_faithful {
                    survey::lead(sample, &mut leaders)?;
                }
                let report = match train.filter(|_| is_faithful) {
                    Some(train) => large::bounded(&train.report),
                    None => Report::exact("sample", Route::Sample).with_error_kind(Certainty::Estimate),
                };
                Ok(Outcome::new(listed(&leaders, is_proven), report))
            })?,
            _ => self.visited(|visit| survey::lead(visit, &mut leaders).map(|()| listed(&leaders, true)))?,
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
