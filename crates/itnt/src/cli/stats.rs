//! The command that reduces an expression to its statistics.

use std::path::Path;

use crate::io::Chart;
use crate::ops::{Bounds, FigureErrors, Histogram, Query, Statistics};
use crate::prelude::*;
use crate::tt::{Certainty, Doubt, Scaled};
use serde_json::{Value, json};

use crate::cli::args::Stats;
use crate::cli::fields::{evaluator, inputs};
use crate::cli::reply::{Reply, SHORT, literal, number, real, stepped_over};
use crate::cli::session::Session;

/// The bins of a plot, unless `--bins` says.
const PLOT_BINS: usize = 50;
/// A double holds every whole number up to this.
const WHOLE: f64 = (1u64 << 53) as f64;

fn count(value: Scaled) -> String {
    if value.value() < WHOLE { format!("{:.0}", value.value()) } else { real(value) }
}

fn shown(value: f64) -> String {
    if value.is_finite() { real(value.into()) } else { "-".into() }
}

pub fn run(session: &Session, args: &Stats) -> Result<Reply> {
    let bins = args.bins.or(args.plot.as_ref().map(|_| PLOT_BINS));
    let mut query = Query::new().with_quantiles(args.quantiles.iter().copied()).with_bins(bins);
    if let Some(condition) = &args.condition {
        query = query.with_condition(condition.as_str());
    }
    if let Some(by) = &args.by {
        query = query.with_by(by.as_str());
    }
    let (inputs, doubts) = inputs(session, &args.formula)?;
    let Outcome { value: found, mut report, .. } =
        evaluator(session).statistics(&args.formula.expr, &inputs, &query)?;
    doubts.into_iter().for_each(|doubt| report.doubt(doubt));
    report.explain_shortfall(&session.options);
    if let Some((path, histogram)) = args.plot.as_ref().zip(found.histogram.as_ref()) {
        if found.count.is_zero() {
            report.doubt(Doubt::NothingToPlot);
        } else {
            plot(args, histogram, found.count, path)?;
        }
    }
    let histogram = |histogram: &Histogram| {
        let counts: Vec<Value> = histogram.counts.iter().map(|&each| literal(&count(each))).collect();
        json!({ "edges": histogram.edges, "counts": counts, "means": histogram.means })
    };
    let mut json = json!({
        "count": literal(&count(found.count)), "sum": number(found.sum), "mean": found.mean, "std": found.std,
        "min": found.min, "max": found.max, "quantiles": found.quantiles,
        "histogram": found.histogram.as_ref().map(histogram), "error": report.error,
        "error_kind": report.error_kind().to_string(), "converged": report.converged, "method": report.method,
        "route": report.route.map(|route| route.to_string()), "certified": found.certified,
        "errors": errors(&found.errors), "total_errors": found.total_errors.as_ref().map(errors), "stride": report.stride,
    });
    if let Some(Bounds { count, sum, mean, min, max, .. }) = found.bounds {
        json["bounds"] =
            json!({ "count": count.map(|end| end as u64), "sum": sum, "mean": mean, "min": min, "max": max });
    }
    let mut lines = table(&found, &args.quantiles);
    if report.error_kind() != Certainty::Exact {
        lines.push(format!("error  {:.1e} ({}, {})", report.error, report.error_kind(), report.method));
    }
    lines.extend(stepped_over(&report));
    let reply = Reply::answer(json, lines.join("\n")).warned(report.doubts);
    Ok(Reply { status: if report.converged { 0 } else { SHORT }, ..reply })
}

/// An error that is not known is `null`.
fn errors(errors: &FigureErrors) -> Value {
    let counts: Vec<Value> = errors.counts.iter().copied().map(number).collect();
    json!({
        "count": number(errors.count), "sum": number(errors.sum), "mean": errors.mean, "std": errors.std,
        "min": errors.min, "max": errors.max, "quantiles": errors.quantiles, "counts": counts, "means": errors.means,
    })
}

/// Each figure's error, in the order of the lines.
fn in_order(errors: &FigureErrors) -> Vec<Scaled> {
    let plain =
        [errors.mean, errors.std, errors.min, errors.max].into_iter().chain(errors.quantiles.iter().copied());
    [errors.count, errors.sum].into_iter().chain(plain.map(Scaled::from)).collect()
}

/// Adds to the line of each figure its error, and its total error where that is notably larger.
fn add_errors(lines: &mut [String], found: &Statistics) {
    let own = in_order(&found.errors);
    let totals = found.total_errors.as_ref().map_or(own.clone(), in_order);
    for ((line, own), total) in lines.iter_mut().zip(own).zip(totals).filter(|(_, total)| !total.is_zero()) {
        *line = format!("{line:<32} +- {own:.1}");
        if total.log2() > own.log2() + 1.0 {
            *line += &format!("; {total:.1} with the inputs' errors");
        }
    }
}

fn table(found: &Statistics, shares: &[f64]) -> Vec<String> {
    let mut lines = vec![format!("count  {}", count(found.count)), format!("sum    {}", real(found.sum))];
    let moments = [("mean", found.mean), ("std", found.std), ("min", found.min), ("max", found.max)];
    lines.extend(moments.map(|(name, value)| format!("{name:<6} {}", shown(value))));
    if let Some(Bounds { count, sum, mean, min, max, .. }) = found.bounds {
        let ends = [Some(count), Some(sum), Some(mean), None, Some(min), Some(max)];
        for (line, [low, high]) in lines.iter_mut().zip(ends).filter_map(|(line, ends)| Some((line, ends?))) {
            *line = format!("{line:<30} original from {} to {}", shown(low), shown(high));
        }
    }
    lines.extend(
        shares.iter().zip(&found.quantiles).map(|(share, &value)| format!("q{share:<5} {}", shown(value))),
    );
    add_errors(&mut lines, found);
    if let Some(histogram) = found.histogram.as_ref().filter(|histogram| !histogram.counts.is_empty()) {
        let errors = &found.errors.counts;
        let has_errors = errors.iter().any(|error| !error.is_zero());
        let last = |text: String| if has_errors { format!(" {text:>13}") } else { String::new() };
        lines.push(format!(
            "{:>13} {:>13} {:>22} {:>13}{}",
            "from",
            "to",
            "count",
            "mean",
            last("count +-".into())
        ));
        let bins = histogram.edges.windows(2).zip(&histogram.counts).zip(&histogram.means);
        for (((edges, &each), mean), error) in bins.zip(errors) {
            let error = last(format!("{error:.1}"));
            let mean = if mean.is_finite() { format!("{mean:.5e}") } else { "-".into() };
            lines.push(format!(
                "{:>13.5e} {:>13.5e} {:>22} {mean:>13}{error}",
                edges[0],
                edges[1],
                count(each)
            ));
        }
    }
    lines
}

/// The conditional mean if the bins go by another expression, and otherwise the outline of the histogram.
fn plot(args: &Stats, histogram: &Histogram, total: Scaled, path: &Path) -> Result<()> {
    let expr = &args.formula.expr;
    let title = args.condition.as_ref().map_or(expr.clone(), |condition| format!("{expr} where {condition}"));
    let bins = histogram.edges.windows(2);
    let chart = match &args.by {
        Some(by) => {
            let points = bins.zip(&histogram.means).map(|(edges, &mean)| (edges[0].midpoint(edges[1]), mean));
            Chart::new(&title, by, "conditional mean").line("", points.collect())
        }
        None => {
            let step =
                |(edges, &each): (&[f64], &Scaled)| [edges[0], edges[1]].map(|x| (x, (each / total).value()));
            Chart::new(&title, expr, "share of the points")
                .line("", bins.zip(&histogram.counts).flat_map(step).collect())
        }
    };
    chart.save(path)
}
