//! The trains that stand in for the values of a grid that is too large to visit.

use tt_core::{ErrorKind, Layout, Options, Result, ValueKind};

use super::Reducer;
use crate::errors::Staged;
use crate::evaluate::Planner;
use crate::graph::{Layouts, Lazy};
use crate::stages;
use crate::statistics::query::Statistics;
use crate::statistics::trains::StandIn;
use crate::statistics::way::{Facts, Way};

/// The rank cap of the first train that stands in for an expression. It takes about a second on 60 sites.
const TRIAL_RANK: usize = 64;
/// A train at that rank with an error below this is worth another at the default cap.
const PROMISING_ERROR: f64 = 1e-4;
/// With more axes than this, a smooth formula has a far lower rank if they follow one another.
const INTERLEAVED_AXES: usize = 3;
/// The tolerance and the rank cap of the trains of a region, unless the options give them.
const REGION_TOL: f64 = 1e-4;
const REGION_RANK: usize = 128;

impl Reducer<'_> {
    /// The train of any real expression on the same axes, unless it is beyond a limit.
    fn train_of(&self, lazy: &Lazy, options: Options) -> Result<Option<StandIn>> {
        let axes = lazy.axes().len();
        let traits = lazy.node().traits;
        let planner = Planner { options, ..self.planner.clone() };
        let layouts = match axes > INTERLEAVED_AXES && !traits.has_jumps && !self.roles.has_condition {
            true => &Layouts { layout: Layout::Sequential, known: Vec::new() },
            false => &self.task.layouts,
        };
        match stages::field_of(lazy, &planner, layouts) {
            Err(error) if matches!(error.kind(), ErrorKind::Limit | ErrorKind::Diverged) => Ok(None),
            other => StandIn::new(other?).map(Some),
        }
    }

    /// A train of the values, if the way asks for one and one can be had.
    pub(super) fn stand_in(&self, facts: &Facts) -> Result<Option<StandIn>> {
        if facts.way() != Way::Train {
            return Ok(None);
        }
        if self.values().as_field().is_some() {
            return StandIn::new(Staged::stored(self.values().stored()?)).map(Some);
        }
        let under =
            |cap| self.train_of(self.values(), self.options().clone().with_tol(None).with_max_rank(cap));
        let cap = self.options().max_rank();
        let first = under(cap.or(Some(TRIAL_RANK.max(facts.workload.rank.unwrap_or(1)))))?;
        let is_promising = first.as_ref().is_some_and(|train| {
            !train.is_faithful()
                && train.report.error <= PROMISING_ERROR
                && train.field.train().rank() >= TRIAL_RANK
        });
        if is_promising
            && cap.is_none()
            && facts.fallback() == Way::Sample
            && self.values().axes().len() > INTERLEAVED_AXES
        {
            return Ok(under(None)?.or(first));
        }
        Ok(first)
    }

    /// The count and the moments from trains of a region, where cells have too few points in it. `centre` is near the mean.
    pub(super) fn moments_of_region(&self, centre: f64) -> Result<Option<(StandIn, Statistics)>> {
        let given = self.options();
        let options = given
            .clone()
            .with_tol(given.tol().unwrap_or(REGION_TOL))
            .with_max_rank(given.max_rank().unwrap_or(REGION_RANK));
        let usable = |lazy: &Lazy| {
            let is_usable = |train: &StandIn| train.report.converged && !train.field.train().norm().is_zero();
            self.train_of(lazy, options.clone()).map(|train| train.filter(is_usable))
        };
        let Some(condition) = self.task.columns.last().filter(|_| self.roles.has_condition) else {
            return usable(self.values())?
                .map(|train| train.moments().map(|found| (train, found)))
                .transpose();
        };
        let zero = Lazy::number(0.0)?;
        let is_met = match condition.kind() {
            ValueKind::Truth => condition.clone(),
            _ => Lazy::call("ne", &[condition.clone(), zero.clone()])?,
        };
        let Some(region) = usable(&is_met)? else { return Ok(None) };
        let offset = Lazy::call("sub", &[self.values().clone(), Lazy::number(centre)?])?;
        let offsets =
            self.train_of(&Lazy::call("where", &[condition.clone(), offset, zero])?, options.clone())?;
        let Some(offsets) = offsets.filter(|own| own.field.grid().sites() == region.field.grid().sites())
        else {
            return Ok(None);
        };
        let found = region.moments_within(&offsets, centre)?;
        Ok(Some((region, found)))
    }
}
