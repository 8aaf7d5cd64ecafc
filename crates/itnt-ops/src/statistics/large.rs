//! The error of sampled statistics, and what to do where a sample cannot see enough.

use tt_core::{Certainty, Doubt, Report, Result, Scaled};

use super::moments::Moments;
use super::population::Population;
use super::{Statistics, Survey};
use crate::evaluate::Stage;
use crate::{Evaluator, Expression};

/// The stated error is this many standard errors. With 32 parts, the true one passes it once in 2700 times.
const COVERAGE: f64 = 4.0;
/// With fewer points that count, their scatter says little.
const FEW_POINTS: f64 = 1000.0;
/// A sample whose error is above this has too few points on what matters.
const POOR_ERROR: f64 = 0.02;
/// A landmark this many times the sample's range beyond it belongs to a feature that the sample has missed.
const FAR: f64 = 1.0;
/// The tolerance and the rank cap of the trains that stand in for such a sample, unless the options give them.
const TRAIN_TOL: f64 = 1e-4;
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
    let each = all.count / survey.parts.len() as f64;
    let of_count = uncertainty(survey.parts.iter().map(|part| part.count / each));
    let deviation = |part: &Moments| (part.mean - all.mean) / all.magnitude * (part.count / each);
    let of_mean = uncertainty(survey.parts.iter().map(deviation));
    let counts = survey.bins.as_ref().map_or(&[][..], |bins| &bins.counts);
    let of_bin = |bin: usize| uncertainty(counts.iter().map(|part| part[bin] / each));
    // A share of the points below a few in the sample could be missing from it altogether.
    let unseen = COVERAGE / all.count;
    (0..counts.first().map_or(0, Vec::len)).map(of_bin).fold(of_count.max(of_mean).max(unseen), f64::max)
}

fn misses_a_feature(sample: &Moments, landmarks: &Moments, error: f64) -> bool {
    let margin = FAR * (sample.values.high - sample.values.low);
    let is_beyond = landmarks.values.high > sample.values.high + margin
        || landmarks.values.low < sample.values.low - margin;
    sample.count < FEW_POINTS || error > POOR_ERROR || is_beyond
}

/// The report on a sample. Where it misses a feature, the count and the moments are taken from trains instead.
pub(super) fn judge(
    evaluator: &Evaluator,
    stage: &Stage<'_>,
    population: &Population<'_>,
    survey: &Survey,
    statistics: &mut Statistics,
) -> Result<Report> {
    let mut report = Report::default();
    report.method = "sample".into();
    report.converged = true;
    report.error = sampling_error(survey);
    let sample = survey.all();
    if !misses_a_feature(&sample, &survey.landmarks, report.error) {
        return Ok(report.with_error_kind(Certainty::Estimate));
    }
    let needs_sample = !statistics.quantiles.is_empty() || statistics.histogram.is_some();
    let from_trains = moments_of_trains(evaluator, stage, population.has_condition, statistics)?;
    if needs_sample && sample.count < FEW_POINTS && !statistics.count.is_zero() {
        report.doubt(Doubt::NarrowFeatures);
        report.converged = false;
    }
    from_trains.doubts.iter().for_each(|doubt| report.doubt(doubt.clone()));
    report.converged &= from_trains.converged;
    report.method = "trains".into();
    let of_shares =
        if needs_sample && !statistics.count.is_zero() { sample.count.max(1.0).sqrt().recip() } else { 0.0 };
    report.error = from_trains.error.max((0.5 * COVERAGE * of_shares).min(1.0));
    Ok(report.with_error_kind(Certainty::Estimate))
}

fn moments_of_trains(
    evaluator: &Evaluator,
    stage: &Stage<'_>,
    has_condition: bool,
    statistics: &mut Statistics,
) -> Result<Report> {
    let given = evaluator.options();
    let options = given
        .clone()
        .with_tol(given.tol().unwrap_or(TRAIN_TOL))
        .with_max_rank(given.max_rank().unwrap_or(TRAIN_RANK));
    let evaluator = Evaluator::new(options);
    let columns = stage.expression.root().args();
    let mut value = stage.expression.part(columns[0]);
    let mut reports = Vec::new();
    let mut field_of = |expression: &Expression| {
        let outcome = evaluator.pointwise(expression, &stage.inputs)?;
        reports.push(outcome.report);
        outcome.value.into_real()
    };
    let mut count = None;
    if has_condition {
        let condition = stage.expression.part(columns[columns.len() - 1]);
        let zero = Expression::number(0.0);
        let is_met = Expression::call("~", &[&Expression::call("~", &[&condition])]);
        count = Some(field_of(if condition.is_comparison() { &condition } else { &is_met })?.sum()?);
        value = Expression::call("where", &[&condition, &value, &zero]);
    }
    if count.is_none_or(|count| count.value() >= 0.5) {
        let field = field_of(&value)?;
        statistics.count = count.unwrap_or(field.grid().points());
        statistics.sum = field.sum()?;
        statistics.mean = (statistics.sum / statistics.count).value();
        let rms = (field.norm()? / statistics.count.sqrt()).value();
        statistics.std = ((rms - statistics.mean) * (rms + statistics.mean)).max(0.0).sqrt();
    } else {
        statistics.count = Scaled::from(0.0);
    }
    let mut all = Report::default();
    all.converged = reports.iter().all(|report| report.converged);
    all.error = reports.iter().map(|report| report.error).sum();
    reports.iter().flat_map(|report| &report.doubts).for_each(|doubt| all.doubt(doubt.clone()));
    Ok(all)
}
