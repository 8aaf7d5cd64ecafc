//! The command that describes a train or patches, or lists the variables of a data file.

use std::path::Path;

use crate::io::{self, Patches, Variable};
use crate::prelude::*;
use crate::tt::{Labels, Scalar, Tiled, ValueKind, with_field};
use serde_json::{Value, json};

use crate::cli::patches::lengths;
use crate::cli::reply::{Reply, abridged, number, real, size, text};
use crate::cli::session::Session;

pub fn run(session: &Session, path: &Path, encoder: Option<&str>) -> Result<Reply> {
    let file = session.file(path, encoder)?;
    let input = file.first()?;
    let not_a_train = match io::load_from(&input) {
        Ok(field) => {
            return with_field!(field, field => describe(&field, io::recorded_max_error(input.bytes())));
        }
        Err(error) => error,
    };
    let variables = match io::variables(&input, file.encoder()) {
        Err(_) if input.extension() == "tt" => return Err(not_a_train),
        variables => variables?,
    };
    let mut reply = list(&variables);
    match Patches::of(&input) {
        Ok(Some(patches)) => {
            let listed = reply.json["variables"].take();
            reply = describe_patches(&patches, &session.options)?;
            reply.json["variables"] = listed;
        }
        // Of several fields, each that is patches shows its bound.
        Err(_) if io::is_store_path(path) => {
            for (place, variable) in variables.iter().enumerate().filter(|(_, own)| !own.is_auxiliary) {
                let Ok(patches) = Patches::open(path.join(&variable.name), &session.options) else {
                    continue;
                };
                let error = patches.synopsis(&patches.outline().spans())?.error;
                reply.json["variables"][place]["max_error"] = json!(error.bound());
            }
        }
        _ => {}
    }
    Ok(reply.warned(input.doubts()))
}

fn axis_entry(axis: &Axis) -> Value {
    let mut json = json!({ "name": axis.name(), "origin": axis.coordinate(0.0), "step": axis.step() });
    axis.listed().into_iter().for_each(|listed| json["coordinates"] = json!(listed));
    for key in ["units", "calendar"] {
        axis.labels().get(key).into_iter().for_each(|text| json[key] = json!(text));
    }
    json
}

/// The lines on the names of some axes, and on what the values are.
fn shared_lines(axes: &[Axis], labels: &Labels, kind: ValueKind, missing: u64) -> Vec<String> {
    let names = || abridged(axes.iter().map(|axis| axis.name().unwrap_or("-").escape_debug()));
    let mut lines = Vec::new();
    lines.extend(axes.iter().any(|axis| axis.name().is_some()).then(|| format!("axes   {}", names())));
    lines.extend(labels.get("units").map(|units| format!("units  {}", units.escape_debug())));
    lines.extend(kind.is_whole().then(|| format!("kind   {}", kind.name())));
    lines.extend((missing > 0).then(|| format!("missing  {missing} points")));
    lines
}

fn describe_patches(patches: &Patches, options: &Options) -> Result<Reply> {
    let outline = patches.outline();
    let totals = patches.totals(options)?;
    let [digest, imaginary] = totals.digests;
    let shape = outline.shape();
    let points: u64 = shape.iter().product();
    let bytes = patches.size()?;
    let ratio = points as f64 * patches.number().size() as f64 / bytes as f64;
    let is_complex = outline.kind == ValueKind::Complex;
    let either = |real: f64, imaginary: f64| if is_complex { json!([real, imaginary]) } else { json!(real) };
    let mut json = json!({
        "shape": shape, "chunks": patches.chunk(), "dtype": patches.number().name(), "bytes": bytes, "ratio": ratio,
        "sum": either(digest.sum.value(), imaginary.sum.value()), "mean": either(digest.mean(), imaginary.mean()),
        "norm": totals.norm(), "log2_norm": totals.norm().log2(), "complex": is_complex, "error": totals.relative_error(),
        "max_error": totals.error.bound(), "axes": outline.axes.iter().map(axis_entry).collect::<Vec<_>>(),
        "kind": outline.kind.name(), "missing": points - digest.count, "name": outline.labels.get("name"),
        "units": outline.labels.get("units"),
    });
    if !is_complex {
        json["min"] = json!(digest.least);
        json["max"] = json!(digest.greatest);
    }
    let mut lines = vec![
        format!(
            "shape  {} of {}, in patches of {}",
            lengths(&shape),
            patches.number().name(),
            lengths(patches.chunk())
        ),
        format!("size   {}, ratio {ratio:.1}", size(bytes)),
    ];
    lines.extend(shared_lines(&outline.axes, &outline.labels, outline.kind, points - digest.count));
    let is_known = |key: &&str| !json[*key].is_null();
    lines.extend(
        ["sum", "mean", "min", "max", "norm"]
            .into_iter()
            .filter(is_known)
            .map(|key| format!("{key:<6} {}", json[key])),
    );
    lines.extend(totals.relative_error().map(|error| format!("error  {error:.2e}")));
    lines.extend(totals.error.bound().map(|bound| format!("largest error  {bound:.3e}")));
    Ok(Reply::answer(json, lines.join("\n")))
}

fn list(variables: &[Variable]) -> Reply {
    let entry = |variable: &Variable| json!({ "name": variable.name, "shape": variable.shape, "dimensions": variable.dimensions, "dtype": variable.dtype, "units": variable.units });
    let width = variables.iter().map(|variable| variable.name.chars().count()).max().unwrap_or(0).min(60);
    let line = |variable: &Variable| {
        let length = |(len, name): (&u64, &Option<String>)| {
            name.as_ref().map_or(len.to_string(), |name| format!("{}={len}", name.escape_debug()))
        };
        let shape = abridged(variable.shape.iter().zip(&variable.dimensions).map(length));
        let units = variable.units.as_deref().unwrap_or_default().escape_debug();
        format!(
            "{:width$}  {:<5} ({shape})  {units}",
            variable.name.escape_debug().to_string(),
            variable.dtype
        )
        .trim_end()
        .to_owned()
    };
    let lines: Vec<String> = variables.iter().map(line).collect();
    let text = if lines.is_empty() { "no variables".into() } else { lines.join("\n") };
    Reply::answer(json!({ "variables": variables.iter().map(entry).collect::<Vec<_>>() }), text)
}

fn describe<T: Scalar>(field: &Field<T>, max_error: Option<f64>) -> Result<Reply> {
    let grid = field.grid();
    let train = field.train();
    let sum = field.sum()?;
    let norm = field.norm()?;
    let mean = sum / grid.valid_points().cast();
    let missing = grid.missing().map_or(0, |missing| missing.count());
    let json = json!({
        "shape": grid.shape(), "ranks": train.ranks(), "sum": number(sum), "mean": number(mean), "norm": number(norm),
        "log2_norm": norm.log2(), "complex": T::COMPLEX, "stored": train.stored(), "error": field.error(),
        "max_error": max_error,
        "axes": grid.axes().iter().map(axis_entry).collect::<Vec<_>>(),
        "site_axes": grid.sites().iter().map(|site| site.axis).collect::<Vec<_>>(),
        "kind": field.kind().name(), "missing": missing, "name": field.labels().get("name"), "units": field.labels().get("units"),
    });
    let mut lines =
        vec![format!("shape  {grid}, on {} sites, {} values stored", train.sites(), train.stored())];
    lines.push(format!("ranks  {}", abridged(train.ranks().iter())));
    lines.extend(shared_lines(grid.axes(), field.labels(), field.kind(), missing));
    lines.push(format!("sum    {}\nmean   {}\nnorm   {}", text(sum), text(mean), real(norm)));
    lines.extend(field.error().map(|error| format!("error  {error:.2e}")));
    lines.extend(max_error.map(|error| format!("largest error  {error:.3e}")));
    Ok(Reply::answer(json, lines.join("\n")))
}
