//! The command that reduces an expression to its statistics.

use std::path::Path;

use crate::io::Chart;
use crate::ops::{Bounds, Histogram, Query, Statistics};
use crate::prelude::*;
use crate::tt::{Certainty, Doubt, Scaled};
use serde_json::{Value, json};

use crate::cli::args::Stats;
use crate::cli::fields::{evaluator, inputs};
use crate::cli::reply::{Reply, SHORT, literal, number, real};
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
    });
    if let Some(Bounds { count, sum, mean, min, max, .. }) = found.bounds {
        json["bounds"] =
            json!({ "count": count.map(|end| end as u64), "sum": sum, "mean": mean, "min": min, "max": max });
    }
    let mut lines = table(&found, &args.quantiles);
    if report.error_kind() != Certainty::Exact {
        lines.push(format!("error  {:.1e} ({}, {})", report.error, report.error_kind(), report.method));
    }
    let reply = Reply::answer(json, lines.join("\n")).warned(report.doubts);
    Ok(Reply { status: if report.converged { 0 } else { SHORT }, ..reply })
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
    if let Some(histogram) = found.histogram.as_ref().filter(|histogram| !histogram.counts.is_empty()) {
        lines.push(format!("{:>13} {:>13} {:>22} {:>13}", "from", "to", "count", "mean"));
        for ((edges, &each), mean) in histogram.edges.windows(2).zip(&histogram.counts).zip(&histogram.means)
        {
            let mean = if mean.is_finite() { format!("{mean:.5e}") } else { "-".into() };
            lines.push(format!("{:>13.5e} {:>13.5e} {:>22} {mean:>13}", edges[0], edges[1], count(each)));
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
