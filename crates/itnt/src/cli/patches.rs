//! What the commands say of patches that they have written.

use std::path::Path;

use serde_json::{Value, json};

use crate::cli::args::Patched;
use crate::cli::reply::{Reply, SHORT, size};
use crate::cli::session::Session;
use crate::io::{self, Draft, Patching, Summary};
use crate::prelude::*;
use crate::tt::ensure;

/// The store to write and how, if the output is one. Otherwise the flags of patches must be absent.
pub fn start(session: &Session, flags: &Patched, output: &Path) -> Result<Option<(Draft, Patching)>> {
    if !io::is_store_path(output) {
        ensure!(
            flags.max_error.is_none() && flags.chunks.is_none(),
            "--max-error and --chunks apply to patches, and {} would be one train; give an output that ends in .zarr",
            output.display()
        );
        return io::check_train_path(output).map(|()| None);
    }
    let patching = Patching::new(session.options.clone())
        .with_max_error(flags.max_error)
        .with_chunks(flags.chunks.clone());
    patching.check()?;
    Ok(Some((Draft::create(output)?, patching)))
}

pub fn lengths(shape: &[u64]) -> String {
    shape.iter().map(u64::to_string).collect::<Vec<_>>().join(" x ")
}

fn entry(Outcome { value: summary, report, .. }: &Outcome<Summary>) -> Value {
    json!({
        "name": summary.name, "shape": summary.shape, "chunks": summary.chunk, "dtype": summary.number.name(),
        "bytes": summary.bytes, "ratio": summary.input_bytes as f64 / summary.bytes as f64, "missing": summary.missing,
        "error": report.error, "error_kind": report.error_kind().to_string(), "total_error": report.total_error,
        "max_error": summary.max_error, "total_max_error": summary.total_max_error, "converged": report.converged,
        "method": report.method, "route": report.route.map(|route| route.to_string()), "iterations": report.iterations,
        "ranks": report.ranks,
    })
}

fn line(Outcome { value: summary, report, .. }: &Outcome<Summary>, output: &Path) -> String {
    let total = match summary.total_max_error {
        Some(total) if total > summary.max_error => format!(", or {total:.3e} with the inputs' errors"),
        _ => String::new(),
    };
    let missing =
        if summary.missing > 0 { format!("; missing points: {}", summary.missing) } else { String::new() };
    format!(
        "{}/{}: {} in patches of {}, error {:.2e} ({}, {})\n{} from {}, ratio {:.1}; largest error {:.3e}{total}{missing}",
        output.display(),
        summary.name.escape_debug(),
        lengths(&summary.shape),
        lengths(&summary.chunk),
        report.error,
        report.error_kind(),
        report.method,
        size(summary.bytes),
        size(summary.input_bytes),
        summary.input_bytes as f64 / summary.bytes as f64,
        summary.max_error,
    )
}

/// Finishes a store. With several fields, the figures at the top of the reply are of all of them.
pub fn finish(
    session: &Session,
    draft: Draft,
    mut fields: Vec<Outcome<Summary>>,
    output: &Path,
) -> Result<Reply> {
    session.options.check()?;
    draft.finish()?;
    fields.iter_mut().for_each(|field| field.report.explain_shortfall(&session.options));
    let is_converged = fields.iter().all(|field| field.report.converged);
    let mut json = entry(&fields[0]);
    if fields.len() > 1 {
        let largest = |figure: fn(&Outcome<Summary>) -> Option<f64>| {
            fields.iter().try_fold(0.0, |most, own| Some(figure(own)?.max(most)))
        };
        let total = |figure: fn(&Summary) -> u64| fields.iter().map(|own| figure(&own.value)).sum::<u64>();
        json = json!({
            "bytes": total(|own| own.bytes), "missing": total(|own| own.missing), "converged": is_converged,
            "ratio": total(|own| own.input_bytes) as f64 / total(|own| own.bytes) as f64,
            "error": largest(|own| Some(own.report.error)), "total_error": largest(|own| own.report.total_error),
            "max_error": largest(|own| Some(own.value.max_error)), "total_max_error": largest(|own| own.value.total_max_error),
            "error_kind": json["error_kind"], "method": json["method"], "route": json["route"],
        });
    }
    json["output"] = output.display().to_string().into();
    json["variables"] = fields.iter().map(entry).collect();
    let text = fields.iter().map(|field| line(field, output)).collect::<Vec<_>>().join("\n");
    let reply = Reply::receipt(json, text).warned(fields.into_iter().flat_map(|field| field.report.doubts));
    Ok(Reply { status: if is_converged { 0 } else { SHORT }, ..reply })
}
