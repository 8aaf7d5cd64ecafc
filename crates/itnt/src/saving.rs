//! Lazy arrays to and from files, which take the evaluator and the compression together.

use std::path::Path;
use std::sync::Arc;

use itnt_io::{Array, Compression, Encoded, Opened, Packed};
use itnt_ops::{Evaluator, Lazy, Visited};
use tt_core::{
    AnyField, C64, Error, Labels, Layout, Options, Outcome, Report, Result, Scalar, Tiled, ValueKind,
    with_field,
};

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
    fn write<T: Scalar>(
        lazy: &Lazy,
        blocks: &Visited,
        labels: &Labels,
        path: &Path,
        options: &Options,
    ) -> Result<()> {
        if !lazy.reads_data() {
            return itnt_io::export_blocks::<T>(blocks, &lazy.exact_axes(), labels, path, options);
        }
        // A file wants its values in C order, which would decode each patch once for each of its rows.
        itnt_io::check_export(lazy.axes(), path)?;
        let array = Array::assembled(lazy.axes(), T::COMPLEX, |put| blocks.for_each(put))?;
        itnt_io::export_blocks::<T>(&array, &lazy.exact_axes(), labels, path, options)
    }
    let blocks = Evaluator::new(options.clone()).blocks(lazy)?;
    let write = if lazy.kind() == ValueKind::Complex { write::<C64> } else { write::<f64> };
    write(lazy, &blocks, labels, path, options).map(|()| blocks.report())
}

/// Draws a lazy array as [`itnt_io::plot`] draws a field. Only the slice that is drawn is computed.
pub fn plot(lazy: &Lazy, labels: &Labels, title: &str, path: &Path, options: &Options) -> Result<()> {
    let blocks = Evaluator::new(options.clone()).blocks(lazy)?;
    if lazy.kind() == ValueKind::Complex {
        itnt_io::plot_blocks::<C64>(&blocks, lazy.axes(), labels, title, path)
    } else {
        itnt_io::plot_blocks::<f64>(&blocks, lazy.axes(), labels, title, path)
    }
}

/// What a path holds as a lazy array, with its labels.
pub fn lazy_of(opened: Opened) -> Result<(Lazy, Labels)> {
    let of_data = |data: Arc<dyn Tiled>| (Lazy::data(data.clone()), data.outline().labels.clone());
    match opened {
        Opened::Train(field) => {
            Ok((Lazy::field(field.clone()), with_field!(field, field => field.labels().clone())))
        }
        Opened::Array(array) => Ok(of_data(array.into_tiled())),
        #[cfg(feature = "patches")]
        Opened::Patches(patches) => Ok(of_data(patches)),
        _ => Err(Error::invalid("it holds no field")),
    }
}

/// What a path holds, as [`Compression`] takes it. Patches are decoded, to a temporary file if they are many.
pub fn encoded(opened: Opened, options: &Options) -> Result<Encoded> {
    match opened {
        Opened::Train(field) => Ok(Encoded::Field(field)),
        Opened::Array(array) => Ok(Encoded::Array(array)),
        #[cfg(feature = "patches")]
        Opened::Patches(patches) => Array::from_tiles(&*patches, options).map(Encoded::Array),
        _ => options.check().and(Err(Error::invalid("it holds no field"))),
    }
}
