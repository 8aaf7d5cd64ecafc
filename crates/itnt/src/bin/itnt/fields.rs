//! The commands on fields.

use std::path::Path;
use std::sync::Arc;

use itnt::io::{self, Kind};
use itnt::prelude::*;
use itnt::tt::{Scalar, ensure, with_field};
use serde_json::json;

use crate::args::{self, Compress, Eval, Sliced, Top};
use crate::reply::{Reply, SHORT, abridged, number, real, text};
use crate::session::Session;

impl From<args::Layout> for Layout {
    fn from(layout: args::Layout) -> Self {
        match layout {
            args::Layout::Interleaved => Self::Interleaved,
            args::Layout::Sequential => Self::Sequential,
        }
    }
}

fn padding_warning(field: &AnyField, output: &Path) -> Option<String> {
    let lost = field.grid().is_padded()
        && output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npz"));
    lost.then(|| format!("bare cores have no grid, so they include the points that pad {} to powers of two; a .tt file keeps the shape", field.grid()))
}

/// The total error is shown beside a result's own once it is this many times as large.
const NOTABLE_TOTAL: f64 = 1.05;

fn field_error(field: &AnyField) -> Option<f64> {
    with_field!(field, field => field.error())
}

/// Saves a result and reports on it.
pub fn written(session: &Session, outcome: Outcome<AnyField>, output: &Path) -> Result<Reply> {
    let Outcome { value: field, mut report, .. } = outcome;
    session.options.check()?;
    io::save(&field, output)?;
    let rank = report.ranks.iter().copied().max().unwrap_or(1);
    if let Some(tol) = session.options.tol().filter(|&tol| !report.converged && report.error > tol) {
        let advice =
            if session.options.max_rank().is_some_and(|cap| rank >= cap) { "; raise --max-rank" } else { "" };
        report.warn(format!("the error {:.2e} misses the tolerance {tol:e}{advice}", report.error));
    }
    let json = json!({
        "output": output.display().to_string(), "shape": field.grid().shape(), "ranks": report.ranks, "error": report.error,
        "error_kind": report.error_kind().to_string(), "total_error": field_error(&field),
        "converged": report.converged, "method": report.method, "iterations": report.iterations,
    });
    let state = if report.converged { "" } else { ", not converged" };
    let is_larger = |total: &f64| *total > NOTABLE_TOTAL * report.error;
    let total = field_error(&field)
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
    let reply = Reply::receipt(json, text).warned(report.warnings).warned(padding_warning(&field, output));
    Ok(Reply { status: if report.converged { 0 } else { SHORT }, ..reply })
}

pub fn compress(session: &Session, args: &Compress) -> Result<Reply> {
    io::check_train_path(&args.output)?;
    let flags = [
        ("shape", &args.shape),
        ("dtype", &args.dtype),
        ("order", &args.order),
        ("offset", &args.offset),
        ("variable", &args.variable),
    ];
    let (encoded, warnings) = session.read(&args.file, Kind::Field, args.encoder.as_deref(), &flags)?;
    let outcome = encoded
        .into_field(args.layout.into(), &session.options)
        .map_err(|error| error.within(args.file.display()))?;
    Ok(written(session, outcome, &args.output)?.warned(warnings))
}

pub fn eval(session: &Session, args: &Eval) -> Result<Reply> {
    io::check_train_path(&args.output)?;
    let mut inputs =
        args.axis.iter().cloned().fold(Inputs::new().with_layout(args.layout.into()), Inputs::axis);
    for (name, path) in &args.trains {
        inputs = inputs.field(name, io::load(path)?);
    }
    let evaluator = Evaluator::new(session.options.clone()).with_method(match session.method {
        args::Method::Auto => Method::Auto,
        args::Method::Iterative => Method::Iterative,
        args::Method::Cross => Method::Cross,
    });
    let evaluator = if session.own_multiplier {
        evaluator.with_primitives(Arc::new(session.engine.clone()))
    } else {
        evaluator
    };
    written(session, evaluator.evaluate(&args.expr, &inputs)?, &args.output)
}

/// The train with the axes of `--slice` fixed.
fn sliced(args: &Sliced) -> Result<AnyField> {
    let (field, mut fixed) = (io::load(&args.train)?, Vec::new());
    let axes = field.grid().axes();
    for slice in &args.slice {
        let count = slice.split(',').count();
        ensure!(
            slice.contains('=') || count == axes.len(),
            "--slice {slice} has {count} places, and the field has {} axes; or write AXIS=INDEX",
            axes.len()
        );
        for (place, part) in slice.split(',').map(str::trim).enumerate().filter(|(_, part)| *part != ":") {
            let (axis, index) = match part.split_once('=') {
                Some((name, index)) => {
                    (name.parse().ok().or(axes.iter().position(|axis| axis.name() == Some(name))), index)
                }
                None => (Some(place), part),
            };
            let invalid = || {
                Error::invalid(format!(
                    "--slice {part} needs the number or name of an axis, and a whole index"
                ))
            };
            fixed.push(axis.zip(index.parse().ok()).ok_or_else(invalid)?);
        }
    }
    if fixed.is_empty() {
        Ok(field)
    } else {
        with_field!(field, field => field.slice(&fixed).map(AnyField::from))
    }
}

fn receipt(field: &AnyField, output: &Path) -> Reply {
    Reply::receipt(
        json!({ "output": output.display().to_string(), "shape": field.grid().shape() }),
        format!("{}: {}", output.display(), field.grid()),
    )
}

pub fn export(session: &Session, args: &Sliced) -> Result<Reply> {
    let field = sliced(args)?;
    io::export(&field, &args.output, &session.options)?;
    Ok(receipt(&field, &args.output).warned(padding_warning(&field, &args.output)))
}

pub fn plot(args: &Sliced) -> Result<Reply> {
    let (field, name) = (sliced(args)?, args.train.file_stem().unwrap_or_default().to_string_lossy());
    io::plot(&field, [&name, args.slice.join(" ").as_str()].join(" ").trim_end(), &args.output)?;
    Ok(receipt(&field, &args.output))
}

pub fn info(path: &Path) -> Result<Reply> {
    with_field!(io::load(path)?, field => describe(&field))
}

fn describe<T: Scalar>(field: &Field<T>) -> Result<Reply> {
    let (grid, train) = (field.grid(), field.train());
    let (sum, norm) = (field.sum()?, field.norm()?);
    let mean = sum / grid.points().cast();
    let axis =
        |axis: &Axis| json!({ "name": axis.name(), "origin": axis.coordinate(0.0), "step": axis.step() });
    let json = json!({
        "shape": grid.shape(), "ranks": train.ranks(), "sum": number(sum), "mean": number(mean), "norm": number(norm),
        "log2_norm": norm.log2(), "complex": T::COMPLEX, "stored": train.stored(), "error": field.error(),
        "axes": grid.axes().iter().map(axis).collect::<Vec<_>>(),
        "site_axes": grid.sites().iter().map(|site| site.axis).collect::<Vec<_>>(),
    });
    let mut lines = vec![
        format!("shape  {grid}, on {} sites, {} values stored", train.sites(), train.stored()),
        format!("ranks  {}", abridged(train.ranks().iter())),
        format!("sum    {}\nmean   {}\nnorm   {}", text(sum), text(mean), real(norm)),
    ];
    lines.extend(field.error().map(|error| format!("error  {error:.2e}")));
    Ok(Reply::answer(json, lines.join("\n")))
}

fn load_real(path: &Path) -> Result<Field> {
    io::load(path)?.into_real().map_err(|error| error.within(path.display()))
}

pub fn extrema(session: &Session, args: &Top, highest: bool) -> Result<Reply> {
    let field = load_real(&args.train)?;
    let found = match (session.method, highest) {
        (args::Method::Iterative, _) => {
            itnt::opt::extrema_by_squaring(&field, highest, args.top, &session.engine, &session.options)
        }
        (_, true) => itnt::opt::maxima(&field, args.top, &session.options),
        (_, false) => itnt::opt::minima(&field, args.top, &session.options),
    }?;
    let coordinates = |index: &[u64]| {
        field.grid().axes().iter().zip(index).map(|(axis, &i)| axis.coordinate(i as f64)).collect::<Vec<_>>()
    };
    let entry = |point: &itnt::opt::Extremum| json!({ "value": number(point.value), "index": point.index, "coordinates": coordinates(&point.index) });
    let mut json = entry(&found.candidates[0]);
    (json["candidates"], json["certified"]) =
        (found.candidates.iter().map(entry).collect(), found.certified.into());
    let lines: Vec<String> = found
        .candidates
        .iter()
        .map(|point| {
            format!("{} at {}", real(point.value), field.grid().describe(&field.grid().digits(&point.index)))
        })
        .collect();
    let doubt = (!found.certified)
        .then(|| "these are the best points found; not every other point could be ruled out".to_owned());
    Ok(Reply::answer(json, lines.join("\n")).warned(doubt))
}

pub fn roots(session: &Session, path: &Path) -> Result<Reply> {
    let field = load_real(path)?;
    let found = match session.method {
        args::Method::Iterative => itnt::opt::roots_by_deflation(&field, &session.engine, &session.options),
        _ => itnt::opt::roots(&field, &session.options),
    }?;
    let lines: Vec<String> = found.coordinates.iter().map(f64::to_string).collect();
    Ok(Reply::answer(
        json!({ "roots": found.coordinates }),
        if lines.is_empty() { "no sign change".into() } else { lines.join("\n") },
    )
    .warned(found.warnings))
}

pub fn demo(session: &Session, folder: &Path) -> Result<Reply> {
    let demo = itnt::demo::run(folder, &session.options)?;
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
    let files: Vec<String> = demo.files.iter().map(|file| file.display().to_string()).collect();
    lines.push(format!("wrote {}", files.join(", ")));
    let step = |step: &itnt::demo::Step| json!({ "name": step.name, "result": step.result, "error": step.error, "reported": step.reported, "seconds": step.seconds });
    Ok(Reply::receipt(
        json!({ "steps": demo.steps.iter().map(step).collect::<Vec<_>>(), "files": files }),
        lines.join("\n"),
    ))
}
