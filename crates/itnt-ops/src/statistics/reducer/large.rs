//! The figures of a grid that is not visited: each from a train or from cells, whichever leaves it the smaller error.

use tt_core::thresholds::NEGLIGIBLE;
use tt_core::{Certainty, Doubt, Outcome, Report, Result, Route, ValueKind};

use super::{Reducer, listed};
use crate::errors::function::Function;
use crate::evaluate::{Method, Planner, Setting};
use crate::extrema::{self, Extrema};
use crate::stages::Stages;
use crate::statistics::cells::{Refinement, Request, Space};
use crate::statistics::figure_errors::FigureErrors;
use crate::statistics::judgement::{Found, ROUGH, relative};
use crate::statistics::query::{Query, Statistics, nearest_whole};
use crate::statistics::sum_check;
use crate::statistics::trains::StandIn;
use crate::statistics::way::Wanted;

/// A region whose figures from cells have an error above this is worth a train.
const THIN_ERROR: f64 = 0.02;
/// Not so in up to this many axes. What cells cannot resolve there has too many pieces for a train too.
const FEW_AXES: usize = 2;
/// Where neither cells nor the l2 error hold a sum to this share, its train is compared with the values point by point.
const LOOSE_SUM: f64 = 1e-5;

/// The expression as cells see it.
struct Scene<'a> {
    space: &'a Space<'a>,
    function: &'a Function<'a>,
    landmarks: &'a [Vec<u64>],
}

/// The report on figures that a route takes from a train.
fn of_train(train: &StandIn, route: Route) -> Report {
    let mut report = Report::exact("trains", route);
    // The figures are judged one by one for the inputs' errors.
    let is_own = |doubt: &&Doubt| !matches!(doubt, Doubt::InputErrorSwamps { .. });
    train.report.doubts.iter().filter(is_own).for_each(|doubt| report.doubt(doubt.clone()));
    report.stride = train.report.stride;
    report.converged = train.report.converged;
    report.error = train.report.error;
    let kind = if report.error > 0.0 { Certainty::Estimate } else { Certainty::Exact };
    report.with_error_kind(kind)
}

fn of_cells() -> Report {
    Report::exact("sample", Route::Sample).with_error_kind(Certainty::Estimate)
}

/// A train with the moments that it gives.
struct Contracted {
    train: StandIn,
    moments: Statistics,
}

impl Contracted {
    /// Whether the mean is good without cells. One far below the root mean square needs them, to tell a wave from a tail.
    fn is_clear(&self) -> bool {
        let Statistics { sum, errors, total_errors, .. } = &self.moments;
        let share = |errors: &FigureErrors| relative((errors.sum / sum.abs()).value(), 1.0);
        share(errors) <= NEGLIGIBLE.max(2.0 * self.train.report.error)
            && total_errors.as_ref().is_none_or(|errors| share(errors) <= ROUGH)
    }

    /// Measures the error of the sum, where neither the l2 error nor the cells hold it well.
    fn check_sum(&mut self, found: &Found, space: &Space<'_>, seed: u64) -> Result<()> {
        let least = self.moments.errors.mean.min(found.statistics.errors.mean);
        if self.train.is_faithful()
            && least > LOOSE_SUM * found.magnitude.max(self.moments.mean.abs())
            && let Some(error) = sum_check::error(&self.train.field, |indices| space.values(indices), seed)?
        {
            self.moments.tighten_sum(error);
        }
        Ok(())
    }

    /// Says that the train's search has ruled out every point beyond an extreme one.
    fn limit_extremum(&self, found: &mut Statistics, highest: bool) {
        let limit = |own: &mut FigureErrors, of_train: &FigureErrors| {
            let own = if highest { &mut own.max } else { &mut own.min };
            // The train is off at its own extreme point, and may be as far off at the true one.
            *own = own.min(2.0 * of_train.max);
        };
        limit(&mut found.errors, &self.moments.errors);
        if let (Some(own), Some(of_train)) = (&mut found.total_errors, &self.moments.total_errors) {
            limit(own, of_train);
        }
    }

    /// Hands over the moments that it has the smaller errors for, and says whether the mean is among them.
    fn improve(&self, found: &mut Found) -> bool {
        let other = &self.moments;
        let own = &mut found.statistics;
        // Between two errors that are both negligible, the contraction is the nearer to the truth.
        let rival = own.errors.sum + own.count * (NEGLIGIBLE * found.magnitude).max(0.0).into();
        let takes_sums = own.count.is_zero() || other.errors.sum.log2() <= rival.log2();
        let takes_std = own.count.is_zero() || other.errors.std <= own.errors.std;
        let totals = own.total_errors.as_mut().zip(other.total_errors.as_ref());
        for (own, other) in totals.into_iter().chain([(&mut own.errors, &other.errors)]) {
            if takes_std {
                own.std = other.std;
            }
            if takes_sums {
                own.count = other.count;
                own.sum = other.sum;
                own.mean = other.mean;
            }
        }
        if takes_std {
            own.std = other.std;
        }
        if takes_sums {
            own.count = other.count;
            own.sum = other.sum;
            own.mean = other.mean;
            found.magnitude = found.magnitude.max(other.mean.abs());
        }
        takes_sums
    }
}

impl Reducer<'_> {
    /// Calls `body` with the last stage. The stages before it are as accurate as they can be, as nothing is stored.
    fn with_scene<R>(&self, body: impl FnOnce(&Scene<'_>) -> Result<Outcome<R>>) -> Result<Outcome<R>> {
        let planner = Planner { options: self.options().clone().with_tol(None), ..self.planner.clone() };
        let operands = Stages::new(&planner, &self.task.layouts).operands(&self.task.columns)?;
        let bound = operands.bound()?;
        let mut program = operands.program(&bound)?;
        self.check_real(program.outputs.len())?;
        let switches = program.switches()?;
        let mut setting = Setting::new(&program, &switches, &bound, Method::Auto, None)?;
        if self.roles.has_condition {
            setting.pointwise = setting.pointwise.under_condition();
        }
        let mut outcome = body(&Scene {
            space: &Space::new(&setting, self.roles)?,
            function: &operands.function(&bound)?,
            landmarks: &setting.landmarks(self.options().seed())?,
        })?;
        setting.pointwise.doubts().into_iter().for_each(|doubt| outcome.report.doubt(doubt));
        outcome.report.inherit_doubts(&operands.notes);
        Ok(outcome)
    }

    pub(super) fn of_large_grid(
        &self,
        train: Option<StandIn>,
        wanted: Wanted,
        query: &Query,
    ) -> Result<Outcome<Statistics>> {
        let contract = |train: StandIn| train.moments().map(|moments| Contracted { train, moments });
        match train.filter(|train| train.report.converged).map(contract).transpose()? {
            // Cells cannot take values that doubles do not hold.
            Some(own)
                if wanted == Wanted::Moments
                    && (own.is_clear()
                        || self.facts(wanted).overflows
                        || !own.moments.size().is_normal()) =>
            {
                Ok(Outcome::new(own.moments, of_train(&own.train, Route::Contraction)))
            }
            contracted => self.with_scene(|scene| self.refined(scene, contracted, wanted, query)),
        }
    }

    /// The figures from cells, with the extrema of a train where those leave room for better ones.
    fn by_cells(
        &self,
        scene: &Scene<'_>,
        contracted: Option<&Contracted>,
        wanted: Wanted,
        query: &Query,
    ) -> Result<Found> {
        let reached = contracted.map(|own| &own.moments.errors);
        let request = Request { wanted, query, reached, landmarks: scene.landmarks, leaders: 1 };
        let (mut cells, mut estimate) = Refinement::run(scene.space, request, self.options())?;
        let mut bounded = Vec::new();
        for highest in [false, true] {
            let is_open = wanted == Wanted::Everything && !estimate.is_proven(highest);
            let Some(own) = contracted.filter(|_| is_open) else { continue };
            let found = extrema::by_bounding(&own.train.field, highest, 1, self.options())?;
            bounded.extend((found.certified && own.train.is_faithful()).then_some((own, highest)));
            estimate = cells.with_landmarks(&[found.candidates[0].index.clone()])?;
        }
        let mut found = cells.found(&estimate, scene.function)?;
        let own = &mut found.statistics;
        bounded.iter().for_each(|(contracted, highest)| contracted.limit_extremum(own, *highest));
        let is_proven =
            |highest: bool| estimate.is_proven(highest) || bounded.iter().any(|own| own.1 == highest);
        own.certified = is_proven(false) && is_proven(true);
        own.certified |= self.values().kind() == ValueKind::Truth && own.min < own.max;
        Ok(found)
    }

    fn refined(
        &self,
        scene: &Scene<'_>,
        mut contracted: Option<Contracted>,
        wanted: Wanted,
        query: &Query,
    ) -> Result<Outcome<Statistics>> {
        let mut found = self.by_cells(scene, contracted.as_ref(), wanted, query)?;
        let is_faithful = contracted.as_ref().is_some_and(|own| own.train.is_faithful());
        let is_thin = found.error() > THIN_ERROR && self.facts(wanted).has_region;
        if let Some(own) = &mut contracted {
            own.check_sum(&found, scene.space, self.options().seed())?;
        } else if is_thin && wanted != Wanted::Quantiles && self.values().axes().len() > FEW_AXES {
            let Statistics { mean, min, .. } = found.statistics;
            let centre = [mean, min].into_iter().find(|own| own.is_finite()).unwrap_or(0.0);
            contracted =
                self.moments_of_region(centre)?.map(|(train, moments)| Contracted { train, moments });
        }
        let mut report = match contracted {
            Some(own) if own.improve(&mut found) => of_train(&own.train, Route::Contraction),
            _ => of_cells(),
        };
        if query.needs_distribution() {
            report = report.with_error_kind(Certainty::Estimate);
            report.method = "sample".into();
            report.route = Some(Route::Sample);
        }
        // An error that is left exact is that of a stored field's own sum, whose roundoff is then of no account.
        if report.error_kind() == Certainty::Estimate || found.error() > NEGLIGIBLE {
            report = report.with_error_kind(Certainty::Estimate);
            report.error = report.error.max(found.error());
        }
        report.converged &= found.error() <= ROUGH;
        found.doubts(wanted, scene.function.input_error()).into_iter().for_each(|doubt| report.doubt(doubt));
        if is_faithful && wanted == Wanted::Everything && !found.statistics.certified {
            report.doubt(Doubt::ExtremumUnproven);
        }
        if self.values().kind().is_whole() {
            found.statistics.sum = nearest_whole(found.statistics.sum);
        }
        Ok(Outcome::new(found.statistics, report))
    }

    /// The best points that cells find, and that the train of the values has if the cells leave room for better ones.
    pub(super) fn extrema_of_large_grid(
        &self,
        train: Option<StandIn>,
        highest: bool,
        count: usize,
    ) -> Result<Outcome<Extrema>> {
        self.with_scene(|scene| {
            let query = &Query::new();
            let request = Request {
                wanted: Wanted::Extrema,
                query,
                reached: None,
                landmarks: scene.landmarks,
                leaders: count,
            };
            let (mut cells, estimate) = Refinement::run(scene.space, request, self.options())?;
            let mut is_proven = estimate.is_proven(highest);
            if let Some(train) = train.as_ref().filter(|_| !is_proven) {
                let found = extrema::by_bounding(&train.field, highest, count, self.options())?;
                is_proven = found.certified && train.is_faithful();
                cells.with_landmarks(
                    &found.candidates.into_iter().map(|point| point.index).collect::<Vec<_>>(),
                )?;
            }
            let report = train
                .filter(StandIn::is_faithful)
                .map_or_else(of_cells, |train| of_train(&train, Route::Bounding));
            Ok(Outcome::new(listed(cells.leaders(highest), is_proven), report))
        })
    }
}
