//! The commands on fields.

use std::path::Path;
use std::sync::Arc;

use crate::io;
use crate::prelude::*;
use crate::tt::{Doubt, Report, with_field};
use serde_json::json;

use crate::cli::args::{self, Eval, Formula, Sliced, Top};
use crate::cli::reply::{Reply, SHORT, number, real, size};
use crate::cli::session::Session;
use crate::cli::slices::Selection;

impl From<args::Layout> for Layout {
    fn from(layout: args::Layout) -> Self {
        match layout {
            args::Layout::Interleaved => Self::Interleaved,
            args::Layout::Sequential => Self::Sequential,
            args::Layout::Whole => Self::Whole,
        }
    }
}

pub fn is_bare(output: &Path) -> bool {
    output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npz"))
}

/// What is lost if a field is written as bare cores.
fn losses(field: &AnyField, output: &Path) -> Vec<Doubt> {
    if is_bare(output) { io::losses(field.grid()) } else { Vec::new() }
}

/// The total error is shown beside a result's own once it is this many times as large.
const NOTABLE_TOTAL: f64 = 1.05;

/// Saves a result and reports on it.
pub fn written(session: &Session, outcome: Outcome<AnyField>, output: &Path) -> Result<Reply> {
    session.options.check()?;
    io::save(&outcome.value, output)?;
    Ok(reported(session, &outcome.value, outcome.report, output))
}

/// The reply on a result that has been written.
pub fn reported(session: &Session, field: &AnyField, mut report: Report, output: &Path) -> Reply {
    let rank = report.ranks.iter().copied().max().unwrap_or(1);
    report.explain_shortfall(&session.options);
    let json = json!({
        "output": output.display().to_string(), "shape": field.grid().shape(), "ranks": report.ranks, "error": report.error,
        "error_kind": report.error_kind().to_string(), "total_error": field.error(),
        "converged": report.converged, "method": report.method, "iterations": report.iterations,
        "route": report.route.map(|route| route.to_string()), "kind": field.kind().name(),
    });
    let state = if report.converged { "" } else { ", not converged" };
    let is_larger = |total: &f64| *total > NOTABLE_TOTAL * report.error;
    let total = field
        .error()
        .filter(is_larger)
        .map_or(String::new(), |total| format!("; {total:.2e} with the inputs' errors"));
    let text = format!(
        "{}: {}, rank {rank}, error {:.2e} ({}, {}{state}){total}",
        output.display(),
        field.grid(),
        report.error,
        report.error_kind(),
        report.method
    );
    let reply = Reply::receipt(json, text).warned(report.doubts).warned(losses(field, output));
    Reply { status: if report.converged { 0 } else { SHORT }, ..reply }
}

pub fn inputs(formula: &Formula) -> Result<Inputs> {
    let axes =
        formula.axis.iter().cloned().fold(Inputs::new().with_layout(formula.layout.into()), Inputs::axis);
    formula.trains.iter().try_fold(axes, |inputs, (name, path)| Ok(inputs.field(name, io::load(path)?)))
}

pub fn evaluator(session: &Session) -> Evaluator {
    let evaluator = Evaluator::new(session.options.clone()).with_method(match session.method {
        args::Method::Auto => Method::Auto,
        args::Method::Iterative => Method::Iterative,
        args::Method::Cross => Method::Cross,
    });
    if session.own_multiplier {
        evaluator.with_primitives(Arc::new(session.engine.clone()))
    } else {
        evaluator
    }
}

pub fn eval(session: &Session, args: &Eval) -> Result<Reply> {
    io::check_train_path(&args.output)?;
    let outcome = evaluator(session).evaluate(&args.formula.expr, &inputs(&args.formula)?)?;
    written(session, outcome, &args.output)
}

fn receipt(shape: &[u64], output: &Path) -> Result<Reply> {
    let grid = Grid::new(shape, Layout::Whole)?;
    Ok(Reply::receipt(
        json!({ "output": output.display().to_string(), "shape": shape }),
        format!("{}: {grid}", output.display()),
    ))
}

pub fn export(session: &Session, args: &Sliced) -> Result<Reply> {
    let input = io::Input::open(&args.train, &session.options)?;
    let whole = io::load_from(&input)?;
    let Selection { field, spans } = Selection::of(whole.clone(), &args.slice)?;
    if args.output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("tt"))
        && !args.slice.is_empty()
    {
        let part = with_field!(&field, field => AnyField::from(field.part(&spans)?));
        io::save_bytes(&io::part_to_bytes(&part, &whole, input.bytes(), &session.options)?, &args.output)?;
    } else {
        io::export_part(&field, &spans, &args.output, &session.options)?;
    }
    let shape: Vec<u64> = spans.iter().map(|span| span.count).collect();
    Ok(receipt(&shape, &args.output)?.warned(losses(&field, &args.output)))
}

pub fn plot(args: &Sliced) -> Result<Reply> {
    let Selection { field, spans } = Selection::of(io::load(&args.train)?, &args.slice)?;
    let field = with_field!(field, field => AnyField::from(field.part(&spans)?));
    let name = args.train.file_stem().unwrap_or_default().to_string_lossy();
    io::plot(&field, [&name, args.slice.join(" ").as_str()].join(" ").trim_end(), &args.output)?;
    receipt(&field.grid().shape(), &args.output)
}

fn load_real(path: &Path) -> Result<Field> {
    io::load(path)?.into_real().map_err(|error| error.within(path.display()))
}

pub fn extrema(session: &Session, args: &Top, highest: bool) -> Result<Reply> {
    let field = load_real(&args.train)?;
    let found = match (session.method, highest) {
        (args::Method::Iterative, _) => {
            crate::opt::extrema_by_squaring(&field, highest, args.top, &session.engine, &session.options)
        }
        (_, true) => crate::opt::maxima(&field, args.top, &session.options),
        (_, false) => crate::opt::minima(&field, args.top, &session.options),
    }?;
    let coordinates = |index: &[u64]| {
        field.grid().axes().iter().zip(index).map(|(axis, &i)| axis.coordinate(i as f64)).collect::<Vec<_>>()
    };
    let entry = |point: &crate::opt::Extremum| json!({ "value": number(point.value), "index": point.index, "coordinates": coordinates(&point.index) });
    let mut json = entry(&found.candidates[0]);
    json["candidates"] = found.candidates.iter().map(entry).collect();
    json["certified"] = found.certified.into();
    let lines: Vec<String> = found
        .candidates
        .iter()
        .map(|point| {
            format!("{} at {}", real(point.value), field.grid().describe(&field.grid().digits(&point.index)))
        })
        .collect();
    Ok(Reply::answer(json, lines.join("\n")).warned(found.doubts()))
}

pub fn roots(session: &Session, path: &Path) -> Result<Reply> {
    let field = load_real(path)?;
    let found = match session.method {
        args::Method::Iterative => crate::opt::roots_by_deflation(&field, &session.engine, &session.options),
        _ => crate::opt::roots(&field, &session.options),
    }?;
    let lines: Vec<String> = found.coordinates.iter().map(f64::to_string).collect();
    Ok(Reply::answer(
        json!({ "roots": found.coordinates }),
        if lines.is_empty() { "no sign change".into() } else { lines.join("\n") },
    )
    .warned(found.doubts))
}

pub fn demo(session: &Session, folder: &Path) -> Result<Reply> {
    let demo = crate::demo::run(folder, &session.options)?;
    let mut lines = vec![format!(
        "{:<11} {:<48} {:>14} {:>9} {:>8}",
        "step", "result", "error vs dense", "reported", "seconds"
    )];
    for step in &demo.steps {
        let reported = step.reported.map_or(String::new(), |error| format!("{error:.1e}"));
        lines.push(format!(
            "{:<11} {:<48} {:>14.1e} {reported:>9} {:>8.2}",
            step.name, step.result, step.error, step.seconds
        ));
    }
    let ratio = demo.dense_bytes as f64 / demo.bytes as f64;
    lines.push(format!(
        "\nas a file: {} from {}, {ratio:.0} times smaller at an error of {:.1e}",
        size(demo.bytes),
        size(demo.dense_bytes),
        demo.error
    ));
    let mean = demo.temperature.mean;
    let hottest = demo.temperature.quantiles[0];
    lines.push(format!(
        "from that file: the mean temperature is {mean:.0} K, and 1% of the points pass {hottest:.0} K"
    ));
    let files: Vec<String> = demo.files.iter().map(|file| file.display().to_string()).collect();
    lines.push(format!("wrote {}", files.join(", ")));
    let step = |step: &crate::demo::Step| json!({ "name": step.name, "result": step.result, "error": step.error, "reported": step.reported, "seconds": step.seconds });
    Ok(Reply::receipt(
        json!({ "steps": demo.steps.iter().map(step).collect::<Vec<_>>(), "files": files, "bytes": demo.bytes, "ratio": ratio, "mean": mean }),
        lines.join("\n"),
    ))
}
