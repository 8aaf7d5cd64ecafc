//! Storing and loading trains, and writing their values out in full.

mod classic;
mod netcdf;
mod vti;

use std::io::Write;
use std::path::Path;

use tt_core::{
    AnyField, Axis, Blocks, Doubt, Grid, Labels, Options, Result, Scalar, Scaled, Span, Visitor, ensure,
    with_field,
};

#[cfg(feature = "hdf5")]
use crate::containers::hdf5::itensors;
use crate::fields::{npy, npz};
use crate::input::extension;
use crate::limits::MAX_EXPORT;
use crate::{Input, store, write_atomically};
use tt_core::AnyOperator;

#[cfg(not(feature = "hdf5"))]
mod itensors {
    use tt_core::{AnyField, Error, Field, Result, Scalar};

    pub fn read(_: &crate::Input) -> Result<Option<AnyField>> {
        Ok(None)
    }

    pub fn write<T: Scalar>(_: &Field<T>) -> Result<Vec<u8>> {
        absent()
    }

    pub fn read_operator(_: &crate::Input) -> Result<tt_core::AnyOperator> {
        absent()
    }

    pub fn write_operator<T: Scalar>(_: &tt_core::LinearOperator<T>) -> Result<Vec<u8>> {
        absent()
    }

    fn absent<V>() -> Result<V> {
        Err(Error::invalid("this build has no HDF5; turn on the feature hdf5 of itnt-io"))
    }
}

/// Whether a path names cores for another library: `.npz` for NumPy, and `.h5` or `.hdf5` for ITensors.
pub fn is_cores_path(path: impl AsRef<Path>) -> bool {
    ["npz", "h5", "hdf5"].contains(&extension(path.as_ref()).as_str())
}

/// Reads a `.tt` file, `.npz` cores or a train of ITensors, whichever the content is.
pub fn load(path: impl AsRef<Path>) -> Result<AnyField> {
    load_from(&Input::open(path, &Options::new())?)
}

/// [`load`] for a file that is open.
pub fn load_from(input: &Input) -> Result<AnyField> {
    let cores = input.head().starts_with(npz::MAGIC) || input.extension() == "npz";
    let field = if cores {
        npz::read_cores(input)
    } else if input.head().starts_with(store::MAGIC) {
        store::read(input.bytes.whole()?, input.options())
    } else {
        itensors::read(input).transpose().unwrap_or_else(|| store::read(input.head(), input.options()))
    };
    input.warnings().iter().for_each(|warning| tracing::info!("{warning}"));
    field.map_err(|error| error.within(input.path().display()))
}

/// Fails unless [`save`] could write to this path. Call it before long work.
pub fn check_train_path(path: impl AsRef<Path>) -> Result<()> {
    let (path, folder) =
        (path.as_ref(), path.as_ref().parent().filter(|folder| !folder.as_os_str().is_empty()));
    let dense = ["npy", "vti", "csv", "png"].contains(&extension(path).as_str());
    ensure!(
        !dense,
        "cannot write {}: a train is stored as .tt or .npz; use export or plot for other formats",
        path.display()
    );
    ensure!(!path.is_dir(), "cannot write {}: it is a folder", path.display());
    ensure!(folder.is_none_or(Path::is_dir), "cannot write {}: its folder does not exist", path.display());
    Ok(())
}

/// Writes cores for another library where [`is_cores_path`] says so, and a `.tt` file otherwise. Such cores include
/// the grid's padding, and arbitrary values at its missing points.
pub fn save(field: &AnyField, path: impl AsRef<Path>) -> Result<()> {
    let path = path.as_ref();
    check_train_path(path)?;
    write_atomically(path, |out| {
        with_field!(field, field => match extension(path).as_str() {
            "npz" => npz::write(out, field.train()),
            _ if is_cores_path(path) => Ok(out.write_all(&itensors::write(field)?)?),
            _ => Ok(out.write_all(&store::exact(field)?)?),
        })
    })
}

/// The `MPO` in an HDF5 file of ITensors. `run.h5/H` names one of several.
pub fn load_operator(path: impl AsRef<Path>, options: &Options) -> Result<AnyOperator> {
    let path = path.as_ref();
    itensors::read_operator(&Input::open_variable(path, options)?)
        .map_err(|error| error.within(path.display()))
}

/// Writes an operator as the ITensors `MPO` named `H`.
pub fn save_operator(operator: &AnyOperator, path: impl AsRef<Path>, options: &Options) -> Result<()> {
    let path = path.as_ref();
    let is_hdf5 = ["h5", "hdf5"].contains(&extension(path).as_str());
    ensure!(is_hdf5, "cannot write {}: an operator is stored as .h5", path.display());
    let bytes = match operator {
        AnyOperator::Real(own) => {
            own.reserve_dense_cores(options).and_then(|()| itensors::write_operator(own))
        }
        AnyOperator::Complex(own) => {
            own.reserve_dense_cores(options).and_then(|()| itensors::write_operator(own))
        }
    }?;
    write_atomically(path, |out| Ok(out.write_all(&bytes)?))
}

/// Writes the content of a `.tt` file.
pub fn save_bytes(file: &[u8], path: impl AsRef<Path>) -> Result<()> {
    check_train_path(&path)?;
    write_atomically(path, |out| Ok(out.write_all(file)?))
}

/// The content of the `.tt` file that [`save`] would write. [`load_from`] reads it.
pub fn to_bytes(field: &AnyField) -> Result<Vec<u8>> {
    with_field!(field, field => store::exact(field))
}

/// Writes a field by the path's extension: `.npy`, `.nc`, `.vti` or `.csv` in full, `.tt`, `.npz` or `.h5` as a train.
/// Values are streamed, so memory does not grow with their number. A missing one is NaN.
pub fn export(field: &AnyField, path: impl AsRef<Path>, options: &Options) -> Result<()> {
    export_part(field, &field.grid().spans(), path, options)
}

/// [`export`] for one span of each axis. The rest of the field is not computed.
pub fn export_part(
    field: &AnyField,
    spans: &[Span],
    path: impl AsRef<Path>,
    options: &Options,
) -> Result<()> {
    let path = path.as_ref();
    if is_cores_path(path) || extension(path) == "tt" {
        return save(&with_field!(field, field => AnyField::from(field.part(spans)?)), path);
    }
    let grid = field.grid();
    ensure!(spans.len() == grid.axes().len(), "the grid {grid} needs {} spans", grid.axes().len());
    let axes = grid.axes().iter().zip(spans).map(|(axis, &span)| axis.part(span)).collect::<Result<_>>()?;
    let has_missing = grid.missing().is_some();
    with_field!(field, field => {
        Part { source: field, spans: spans.to_vec(), axes, labels: field.labels(), has_missing, options }.write(path)
    })
}

/// Writes the values that a source gives on some axes to a `.npy`, `.nc`, `.vti` or `.csv` file, block by block.
pub fn export_blocks<T: Scalar>(
    source: &dyn Blocks<T>,
    axes: &[Axis],
    labels: &Labels,
    path: impl AsRef<Path>,
    options: &Options,
) -> Result<()> {
    let spans = axes.iter().map(|axis| Span::new(0..axis.points(), 1)).collect();
    Part { source, spans, axes: axes.to_vec(), labels, has_missing: true, options }.write(path.as_ref())
}

/// Fails unless the values on these axes can be written in full to this path. Call it before long work.
pub fn check_export(axes: &[Axis], path: &Path) -> Result<()> {
    let points = axes.iter().fold(Scaled::from(1.0), |points, axis| points * (axis.points() as f64).into());
    let path_text = path.display();
    ensure!(
        points.value() <= MAX_EXPORT as f64,
        "cannot write {path_text}: its {points:.2} values pass the limit of {MAX_EXPORT}; take a slice, or store the cores as .npz"
    );
    ensure!(
        ["npy", "csv", "nc", "vti"].contains(&extension(path).as_str()),
        "cannot write {path_text}: the extension must be .npy, .npz, .h5, .nc, .vti, .csv, .tt or .zarr"
    );
    Ok(())
}

/// What is lost if a field on this grid is written as bare cores.
pub fn losses(grid: &Grid) -> Vec<Doubt> {
    let padding = grid.is_padded().then(|| Doubt::BareCoresPadded { shape: grid.to_string() });
    padding.into_iter().chain(grid.missing().map(|_| Doubt::BareCoresUnmasked)).collect()
}

/// The part of a source that is written.
struct Part<'a, T: Scalar> {
    source: &'a dyn Blocks<T>,
    spans: Vec<Span>,
    /// The axes of the part.
    axes: Vec<Axis>,
    labels: &'a Labels,
    /// Whether a value may be missing.
    has_missing: bool,
    options: &'a Options,
}

impl<T: Scalar> Part<'_, T> {
    fn write(&self, path: &Path) -> Result<()> {
        check_export(&self.axes, path)?;
        write_atomically(path, |out| write_dense(out, self, path))
    }

    fn shape(&self) -> Vec<u64> {
        self.spans.iter().map(|span| span.count).collect()
    }

    /// Hands every value to `sink` in C order.
    fn stream(&self, mut sink: impl FnMut(&[T]) -> Result<()>) -> Result<()> {
        /// So many values are written as text in a moment, after which an interrupt is seen.
        const CHUNK: usize = 1 << 16;
        let take = |values: Vec<T>| {
            let overflows = |value: &T| value.re().is_infinite() || value.im().is_infinite();
            ensure!(!values.iter().any(overflows), "its values are too large for 64-bit floats");
            values.chunks(CHUNK).try_for_each(|chunk| self.options.check().and_then(|()| sink(chunk)))
        };
        let visitor = Visitor::in_order(&self.spans, Visitor::STREAMED, self.options);
        visitor.stream("export", |spans| self.source.block(spans), take)
    }
}

fn write_dense<T: Scalar>(out: &mut impl Write, part: &Part<'_, T>, path: &Path) -> Result<()> {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    match extension(path).as_str() {
        "npy" => {
            npy::write_header::<T>(out, &part.shape())?;
            part.stream(|values| Ok(out.write_all(&crate::dtype::to_bytes(values))?))
        }
        "csv" => write_csv(out, part),
        "nc" => netcdf::write(out, part, part.labels.get("name").map_or(&stem, |name| name)),
        _ => vti::write(out, part, &stem),
    }
}

/// The last axis runs along a line, unless it is the only one.
fn write_csv<T: Scalar>(out: &mut impl Write, part: &Part<'_, T>) -> Result<()> {
    let shape = part.shape();
    let width = if shape.len() == 1 { 1 } else { shape[shape.len() - 1] };
    let mut written = 0u64;
    part.stream(|values| {
        for value in values {
            written += 1;
            write!(out, "{:?}", value.re())?;
            if T::COMPLEX && !value.re().is_nan() {
                write!(out, "{:+?}j", value.im())?;
            }
            out.write_all(if written.is_multiple_of(width) { b"\n" } else { b"," })?;
        }
        Ok(())
    })
}
