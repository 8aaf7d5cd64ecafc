//! Files of lazy arrays, which take the evaluator and the compression together.

use std::path::Path;

use itnt_io::{Compression, Encoded, Packed};
use itnt_ops::{Evaluator, Lazy};
use tt_core::{AnyField, C64, Labels, Layout, Options, Outcome, Report, Result, ValueKind, with_field};

/// The part of a file's tolerance that computing an expression may spend. Quantising makes better use of the rest.
const COMPUTE_SHARE: f64 = 0.25;

/// The `.tt` file of a lazy array. Computing it and storing it stay within the tolerance together.
pub fn pack(lazy: &Lazy, labels: Labels, full_precision: bool, options: &Options) -> Result<Outcome<Packed>> {
    let share_of = |share: f64| options.clone().with_tol(options.tol().map(|tol| share * tol));
    let labelled =
        |field: AnyField| with_field!(field, field => Encoded::Field(field.with_labels(labels).into()));
    let compression = |share: f64| Compression::new(share_of(share)).with_full_precision(full_precision);
    if lazy.is_stored() {
        return compression(1.0).run(labelled(lazy.stored()?));
    }
    let computed = Evaluator::new(share_of(COMPUTE_SHARE)).store(lazy, Layout::Interleaved)?;
    let mut packed = compression(1.0 - COMPUTE_SHARE).run(labelled(computed.value))?;
    let mut report = computed.report;
    let kind = report.error_kind().max(tt_core::Certainty::Bound);
    report.error += packed.report.error;
    report.ranks = packed.report.ranks.clone();
    report.converged &= options.allows(report.error);
    report.inherit_doubts(&packed.report);
    packed.report = report.with_error_kind(kind);
    Ok(packed)
}

/// Writes the values of a lazy array to a `.npy`, `.nc`, `.vti` or `.csv` file, block by block. Nothing is rounded.
pub fn export(lazy: &Lazy, labels: &Labels, path: &Path, options: &Options) -> Result<Report> {
    let blocks = Evaluator::new(options.clone()).blocks(lazy)?;
    if lazy.kind() == ValueKind::Complex {
        itnt_io::export_blocks::<C64>(&blocks, lazy.axes(), labels, path, options)?;
    } else {
        itnt_io::export_blocks::<f64>(&blocks, lazy.axes(), labels, path, options)?;
    }
    Ok(blocks.report())
}
