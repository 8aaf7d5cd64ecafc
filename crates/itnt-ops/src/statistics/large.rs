//! The error of sampled statistics, and what to do where a sample cannot see enough.

use tt_core::{Certainty, Doubt, Field, Options, Report, Result, Route, Scaled, Train};

use super::query::Statistics;
use super::survey::Survey;
use crate::tally::Moments;

/// The stated error is this many standard errors. With 32 parts, the true one passes it once in 2700 times.
const COVERAGE: f64 = 4.0;
/// With fewer points that count, their scatter says little.
const FEW_POINTS: f64 = 1000.0;
/// A sample whose error is above this has too few points on what matters.
const THIN_ERROR: f64 = 0.02;
/// A landmark this many times the sample's range beyond it belongs to a feature that the sample has missed.
const FAR: f64 = 1.0;
/// The tolerance and the rank cap of the trains that stand in for such a sample, unless the options give them.
pub(super) const TRAIN_TOL: f64 = 1e-4;
const TRAIN_RANK: usize = 128;

/// The uncertainty of the mean of independent estimates.
fn uncertainty(estimates: impl Iterator<Item = f64>) -> f64 {
    let estimates: Vec<f64> = estimates.collect();
    let count = estimates.len() as f64;
    let mean = estimates.iter().sum::<f64>() / count;
    COVERAGE * (estimates.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count * (count - 1.0))).sqrt()
}

fn sampling_error(survey: &Survey) -> f64 {
    let all = survey.all();
    let each = all.count() / survey.parts.len() as f64;
    let of_count = uncertainty(survey.parts.iter().map(|part| part.count() / each));
    let deviation = |part: &Moments| (part.mean() - all.mean()) / all.magnitude * (part.count() / each);
    let of_mean = uncertainty(survey.parts.iter().map(deviation));
    let counts = survey.bins.as_ref().map_or(&[][..], |bins| &bins.counts);
    let of_bin = |bin: usize| uncertainty(counts.iter().map(|part| part[bin] / each));
    // A share of the points below a few in the sample could be missing from it altogether.
    let unseen = COVERAGE / all.count();
    (0..counts.first().map_or(0, Vec::len)).map(of_bin).fold(of_count.max(of_mean).max(unseen), f64::max)
}

/// The report on a sample.
pub(super) fn sampled(survey: &Survey) -> Report {
    let mut report = Report::exact("sample", Route::Sample);
    report.error = sampling_error(survey);
    report.with_error_kind(Certainty::Estimate)
}

/// Whether a sample with this error has too few points on what matters.
pub(super) fn misses_a_feature(survey: &Survey, error: f64) -> bool {
    let sample = survey.all();
    let found = survey.landmarks.values();
    let margin = FAR * (sample.values().high - sample.values().low);
    let is_beyond = found.high > sample.values().high + margin || found.low < sample.values().low - margin;
    sample.count() < FEW_POINTS || error > THIN_ERROR || is_beyond
}

pub(super) fn train_options(given: &Options) -> Options {
    given
        .clone()
        .with_tol(given.tol().unwrap_or(TRAIN_TOL))
        .with_max_rank(given.max_rank().unwrap_or(TRAIN_RANK))
}

/// The report on figures that a route takes from some trains.
fn of_trains(trains: &[Report], route: Route) -> Report {
    let mut report = Report::exact("trains", route);
    for train in trains {
        // Figures are those of the stored fields, so their distance from the original data is no doubt here.
        let is_own = |doubt: &&Doubt| !matches!(doubt, Doubt::InputErrorSwamps { .. });
        train.doubts.iter().filter(is_own).for_each(|doubt| report.doubt(doubt.clone()));
        report.converged &= train.converged;
        report.error += train.error;
    }
    let kind = if report.error > 0.0 { Certainty::Estimate } else { Certainty::Exact };
    report.with_error_kind(kind)
}

pub(super) fn contracted(train: &Report) -> Report {
    of_trains(std::slice::from_ref(train), Route::Contraction)
}

pub(super) fn bounded(train: &Report) -> Report {
    of_trains(std::slice::from_ref(train), Route::Bounding)
}

/// The report where the moments come from trains. With `needs_sample`, quantiles or bins still come from the survey.
pub(super) fn beside_sample(
    trains: &[Report],
    survey: &Survey,
    statistics: &Statistics,
    needs_sample: bool,
) -> Report {
    let mut report = of_trains(trains, Route::Contraction);
    if !needs_sample || statistics.count.is_zero() {
        return report;
    }
    let points = survey.all().count();
    let error = sampling_error(survey);
    if !misses_a_feature(survey, error) {
        let mut of_sample = sampled(survey);
        of_sample.error = error.max(report.error);
        of_sample.converged = report.converged;
        of_sample.inherit_doubts(&report);
        return of_sample;
    }
    if points < FEW_POINTS {
        report.doubt(Doubt::NarrowFeatures);
        report.converged = false;
    }
    // The standard error of a share is at most half of one over the root of the points.
    report.error = report.error.max((0.5 * COVERAGE / points.max(1.0).sqrt()).min(1.0));
    report.with_error_kind(Certainty::Estimate)
}

/// Takes the count and the moments from a train. With a `count`, it is zero outside a region of so many points.
pub(super) fn take_moments(field: &Field, count: Option<Scaled>, statistics: &mut Statistics) -> Result<()> {
    statistics.count = count.unwrap_or(field.grid().points());
    statistics.sum = field.sum()?;
    let mean = statistics.sum / statistics.count;
    statistics.mean = mean.value();
    if count.is_some() {
        let rms = (field.norm()? / statistics.count.sqrt()).value();
        statistics.std = ((rms - statistics.mean) * (rms + statistics.mean)).max(0.0).sqrt();
        return Ok(());
    }
    let level = Train::constant(&field.grid().dims(), 1.0)?.scaled(mean);
    let centred = Field::new(Train::sum_of(&[(1.0, field.train()), (-1.0, &level)])?, field.grid().clone())?;
    statistics.std = (centred.norm()? / statistics.count.sqrt()).value();
    Ok(())
}
