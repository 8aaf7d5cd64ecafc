//! The command that describes a train, or lists the variables of a data file.

use std::path::Path;

use crate::io::{self, Input, Variable};
use crate::prelude::*;
use crate::tt::{Params, Scalar, with_field};
use serde_json::json;

use crate::cli::reply::{Reply, abridged, number, real, text};
use crate::cli::session::Session;

pub fn run(session: &Session, path: &Path, encoder: Option<&str>) -> Result<Reply> {
    let (name, params) = Params::parse(encoder.unwrap_or_default())?;
    let input = Input::open(path, &session.options)?.with_params(params);
    let not_a_train = match io::load_from(&input) {
        Ok(field) => return with_field!(field, field => describe(&field)),
        Err(error) => error,
    };
    let variables = match io::variables(&input, Some(name).filter(|name| !name.is_empty())) {
        Err(_) if input.extension() == "tt" => return Err(not_a_train),
        variables => variables?,
    };
    Ok(list(&variables).warned(input.doubts()))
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

fn describe<T: Scalar>(field: &Field<T>) -> Result<Reply> {
    let grid = field.grid();
    let train = field.train();
    let sum = field.sum()?;
    let norm = field.norm()?;
    let mean = sum / grid.valid_points().cast();
    let missing = grid.missing().map_or(0, |missing| missing.count());
    let axis = |axis: &Axis| {
        let mut json = json!({ "name": axis.name(), "origin": axis.coordinate(0.0), "step": axis.step() });
        axis.listed().into_iter().for_each(|listed| json["coordinates"] = json!(listed));
        axis.labels().get("units").into_iter().for_each(|units| json["units"] = json!(units));
        json
    };
    let json = json!({
        "shape": grid.shape(), "ranks": train.ranks(), "sum": number(sum), "mean": number(mean), "norm": number(norm),
        "log2_norm": norm.log2(), "complex": T::COMPLEX, "stored": train.stored(), "error": field.error(),
        "axes": grid.axes().iter().map(axis).collect::<Vec<_>>(),
        "site_axes": grid.sites().iter().map(|site| site.axis).collect::<Vec<_>>(),
        "kind": field.kind().name(), "missing": missing, "name": field.labels().get("name"), "units": field.labels().get("units"),
    });
    let mut lines =
        vec![format!("shape  {grid}, on {} sites, {} values stored", train.sites(), train.stored())];
    if grid.axes().iter().any(|axis| axis.name().is_some()) {
        lines.push(format!(
            "axes   {}",
            abridged(grid.axes().iter().map(|axis| axis.name().unwrap_or("-").escape_debug()))
        ));
    }
    lines.push(format!("ranks  {}", abridged(train.ranks().iter())));
    lines.extend(field.labels().get("units").map(|units| format!("units  {}", units.escape_debug())));
    lines.extend(field.kind().is_whole().then(|| format!("kind   {}", field.kind().name())));
    lines.extend((missing > 0).then(|| format!("missing  {missing} points")));
    lines.push(format!("sum    {}\nmean   {}\nnorm   {}", text(sum), text(mean), real(norm)));
    lines.extend(field.error().map(|error| format!("error  {error:.2e}")));
    Ok(Reply::answer(json, lines.join("\n")))
}
