//! The commands on fields.

use std::path::Path;
use std::sync::Arc;

use crate::io::codec::Number;
use crate::io::{self, Opened};
use crate::ops::Lazy;
use crate::patches::add_computed;
use crate::prelude::*;
use crate::saving;
use crate::tt::{Doubt, Labels, Report, ensure, with_field};
use serde_json::json;

use crate::cli::args::{self, Eval, Formula, Patched, Sliced, Top};
use crate::cli::patches;
use crate::cli::reply::{Reply, SHORT, number, real, size};
use crate::cli::session::Session;
use crate::cli::slices::{self, Selection};

impl From<args::Layout> for Layout {
    fn from(layout: args::Layout) -> Self {
        match layout {
            args::Layout::Interleaved => Self::Interleaved,
            args::Layout::Sequential => Self::Sequential,
            args::Layout::Whole => Self::Whole,
        }
    }
}

fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

/// What is lost if a field is written as bare cores.
fn losses(field: &AnyField, output: &Path) -> Vec<Doubt> {
    if io::is_cores_path(output) { io::losses(field.grid()) } else { Vec::new() }
}

/// The total error is shown beside a result's own once it is this many times as large, and more than roundoff. The
/// stages of one expression alone can make it the root of 2 times.
const NOTABLE_TOTAL: f64 = 1.5;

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
        "stride": report.stride,
    });
    let state = if report.converged { "" } else { ", not converged" };
    let is_larger =
        |total: &f64| *total > (NOTABLE_TOTAL * report.error).max(crate::tt::thresholds::CHAIN_ROUNDOFF);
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
    let text = [text].into_iter().chain(super::reply::stepped_over(&report)).collect::<Vec<_>>().join("\n");
    let reply = Reply::receipt(json, text).warned(report.doubts).warned(losses(field, output));
    Reply { status: if report.converged { 0 } else { SHORT }, ..reply }
}

/// What a path holds as a lazy array, with its labels and the doubts of its reader.
pub struct Loaded {
    pub lazy: Lazy,
    labels: Labels,
    /// The type of its values, if it is patches.
    number: Option<Number>,
    pub doubts: Vec<Doubt>,
}

pub fn load(session: &Session, path: &Path) -> Result<Loaded> {
    let (opened, doubts) = io::open(path, &session.options)?;
    let number = if let Opened::Patches(patches) = &opened { Some(patches.number()) } else { None };
    let (lazy, labels) = saving::lazy_of(opened)?;
    Ok(Loaded { lazy, labels, number, doubts })
}

/// What the names of a formula stand for, and the doubts of their readers.
pub fn inputs(session: &Session, formula: &Formula) -> Result<(Inputs, Vec<Doubt>)> {
    let mut inputs =
        formula.axis.iter().cloned().fold(Inputs::new().with_layout(formula.layout.into()), Inputs::axis);
    let mut doubts = Vec::new();
    for (name, path) in &formula.trains {
        let loaded = load(session, path)?;
        inputs = inputs.lazy(name, loaded.lazy);
        doubts.extend(loaded.doubts);
    }
    Ok((inputs, doubts))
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
    let store = patches::start(session, &args.patched, &args.output)?;
    let (inputs, doubts) = inputs(session, &args.formula)?;
    let Some((mut draft, patching)) = store else {
        let outcome = evaluator(session).evaluate(&args.formula.expr, &inputs)?;
        return Ok(written(session, outcome, &args.output)?.warned(doubts));
    };
    let field =
        add_computed(&mut draft, evaluator(session).tiled(&args.formula.expr, &inputs)?, None, &patching)?;
    let mut reply = patches::finish(session, draft, vec![field], &args.output)?.warned(doubts);
    // Of an expression, users want to know how far it may be from that of the original data.
    reply.json["added_max_error"] = reply.json["max_error"].take();
    reply.json["max_error"] = reply.json["total_max_error"].clone();
    Ok(reply)
}

fn receipt(shape: &[u64], output: &Path) -> Result<Reply> {
    let grid = Grid::new(shape, Layout::Whole)?;
    Ok(Reply::receipt(
        json!({ "output": output.display().to_string(), "shape": shape }),
        format!("{}: {grid}", output.display()),
    ))
}

pub fn export(session: &Session, args: &Sliced) -> Result<Reply> {
    let Loaded { lazy, labels, number, doubts } = load(session, &args.train)?;
    let labels = slices::labels(&lazy, labels, &args.slice)?;
    if io::is_store_path(&args.output)
        && let Some((mut draft, patching)) = patches::start(session, &Patched::default(), &args.output)?
    {
        let computed =
            Evaluator::new(session.options.clone()).tiled_array(&slices::view(&lazy, &args.slice)?)?;
        let field = add_computed(&mut draft, computed.with_labels(labels), number, &patching)?;
        return Ok(patches::finish(session, draft, vec![field], &args.output)?.warned(doubts));
    }
    if !lazy.reads_data() {
        return export_train(session, lazy.stored()?, labels, args);
    }
    let lazy = slices::view(&lazy, &args.slice)?;
    if has_extension(&args.output, "tt") || io::is_cores_path(&args.output) {
        let outcome = Evaluator::new(session.options.clone()).store(&lazy, Layout::Interleaved)?;
        let labelled = outcome.map(|field| with_field!(field, field => field.with_labels(labels).into()));
        return Ok(written(session, labelled, &args.output)?.warned(doubts));
    }
    saving::export(&lazy, &labels, &args.output, &session.options)?;
    Ok(receipt(&shape_of(&lazy), &args.output)?.warned(doubts))
}

fn shape_of(lazy: &Lazy) -> Vec<u64> {
    lazy.axes().iter().map(Axis::points).collect()
}

fn export_train(session: &Session, whole: AnyField, labels: Labels, args: &Sliced) -> Result<Reply> {
    let Selection { field, spans } = Selection::of(whole.clone(), &args.slice)?;
    let field = with_field!(field, field => AnyField::from(field.with_labels(labels)));
    if has_extension(&args.output, "tt") && !args.slice.is_empty() {
        let part = with_field!(&field, field => AnyField::from(field.part(&spans)?));
        let input = io::Input::open(&args.train, &session.options)?;
        io::save_bytes(&io::part_to_bytes(&part, &whole, input.bytes(), &session.options)?, &args.output)?;
    } else {
        io::export_part(&field, &spans, &args.output, &session.options)?;
    }
    let shape: Vec<u64> = spans.iter().map(|span| span.count).collect();
    Ok(receipt(&shape, &args.output)?.warned(losses(&field, &args.output)))
}

pub fn plot(session: &Session, args: &Sliced) -> Result<Reply> {
    let Loaded { lazy, labels, doubts, .. } = load(session, &args.train)?;
    let name = args.train.file_stem().unwrap_or_default().to_string_lossy();
    let title = [&name, args.slice.join(" ").as_str()].join(" ");
    if lazy.reads_data() {
        let lazy = slices::view(&lazy, &args.slice)?;
        saving::plot(&lazy, &labels, title.trim_end(), &args.output, &session.options)?;
        return Ok(receipt(&shape_of(&lazy), &args.output)?.warned(doubts));
    }
    let Selection { field, spans } = Selection::of(lazy.stored()?, &args.slice)?;
    let field = with_field!(field, field => AnyField::from(field.part(&spans)?));
    io::plot(&field, title.trim_end(), &args.output)?;
    receipt(&field.grid().shape(), &args.output)
}

/// The train of a real field. Data becomes one.
fn real_train(session: &Session, lazy: &Lazy, path: &Path) -> Result<Field> {
    let field = match lazy.reads_data() {
        true => Evaluator::new(session.options.clone()).store(lazy, Layout::Interleaved)?.value,
        false => lazy.stored()?,
    };
    field.into_real().map_err(|error| error.within(path.display()))
}

pub fn extrema(session: &Session, args: &Top, highest: bool) -> Result<Reply> {
    let Loaded { lazy, doubts, .. } = load(session, &args.train)?;
    let options = &session.options;
    let field = || real_train(session, &lazy, &args.train);
    let found = match (session.method, highest) {
        _ if lazy.reads_data() => {
            Evaluator::new(options.clone()).extrema(&lazy, highest, args.top).map(|own| own.value)
        }
        (args::Method::Iterative, _) => {
            crate::opt::extrema_by_squaring(&field()?, highest, args.top, &session.engine, options)
        }
        (_, true) => crate::opt::maxima(&field()?, args.top, options),
        (_, false) => crate::opt::minima(&field()?, args.top, options),
    }?;
    ensure!(!found.candidates.is_empty(), "{}: every value is missing", args.train.display());
    let grid = if lazy.reads_data() {
        Grid::from_axes(lazy.axes().to_vec(), Layout::Whole)?
    } else {
        field()?.grid().clone()
    };
    let coordinates = |index: &[u64]| {
        grid.axes().iter().zip(index).map(|(axis, &i)| axis.coordinate(i as f64)).collect::<Vec<_>>()
    };
    let entry = |point: &crate::opt::Extremum| json!({ "value": number(point.value), "index": point.index, "coordinates": coordinates(&point.index) });
    let mut json = entry(&found.candidates[0]);
    json["candidates"] = found.candidates.iter().map(entry).collect();
    json["certified"] = found.certified.into();
    let lines: Vec<String> = found
        .candidates
        .iter()
        .map(|point| format!("{} at {}", real(point.value), grid.describe(&grid.digits(&point.index))))
        .collect();
    Ok(Reply::answer(json, lines.join("\n")).warned(found.doubts()).warned(doubts))
}

pub fn roots(session: &Session, path: &Path) -> Result<Reply> {
    let field = real_train(session, &load(session, path)?.lazy, path)?;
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
