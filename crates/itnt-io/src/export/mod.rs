//! Storing and loading trains, and writing their values out in full.

mod vti;

use std::io::Write;
use std::path::Path;

use tt_core::{AnyField, Error, Field, Options, Result, Scalar, ensure, with_field};

use crate::fields::{npy, npz, tt};
use crate::input::extension;
use crate::limits::MAX_EXPORT;
use crate::{Input, write_atomically};

/// Reads a `.tt` file or `.npz` cores, whichever the content is.
pub fn load(path: impl AsRef<Path>) -> Result<AnyField> {
    let input = Input::open(path, &Options::new())?;
    let cores = input.bytes().starts_with(npz::MAGIC) || input.extension() == "npz";
    let field = if cores { npz::read_cores(&input) } else { tt::read(input.bytes()) };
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

/// Writes bare cores if the path ends in `.npz`, and a `.tt` file otherwise. Bare cores lose the grid, so
/// they include its padding.
pub fn save(field: &AnyField, path: impl AsRef<Path>) -> Result<()> {
    check_train_path(&path)?;
    let cores = extension(path.as_ref()) == "npz";
    write_atomically(
        path,
        |out| with_field!(field, field => if cores { npz::write(out, field.train()) } else { tt::write(out, field) }),
    )
}

/// Writes a field by the path's extension: `.npy`, `.vti` or `.csv` in full, `.npz` or `.tt` as a train.
/// Values are streamed, so memory does not grow with their number.
pub fn export(field: &AnyField, path: impl AsRef<Path>, options: &Options) -> Result<()> {
    let (path, format) = (path.as_ref(), extension(path.as_ref()));
    if format == "npz" || format == "tt" {
        return save(field, path);
    }
    write_atomically(path, |out| with_field!(field, field => write_dense(out, field, path, options)))
}

fn write_dense<T: Scalar>(
    out: &mut impl Write,
    field: &Field<T>,
    path: &Path,
    options: &Options,
) -> Result<()> {
    match extension(path).as_str() {
        "npy" => {
            npy::write_header::<T>(out, &field.grid().shape())?;
            stream(field, options, |values| Ok(out.write_all(&npy::to_bytes(values))?))
        }
        "csv" => write_csv(out, field, options),
        "vti" => vti::write(out, field, &path.file_stem().unwrap_or_default().to_string_lossy(), options),
        _ => Err(Error::invalid("the extension must be .npy, .npz, .vti, .csv or .tt")),
    }
}

/// [`Field::stream`] with the checks that every dense format needs.
fn stream<T: Scalar>(
    field: &Field<T>,
    options: &Options,
    mut sink: impl FnMut(&[T]) -> Result<()>,
) -> Result<()> {
    let (points, mut done) = (field.grid().points(), 0);
    ensure!(
        points.value() <= MAX_EXPORT as f64,
        "its {points:.2} values pass the limit of {MAX_EXPORT}; take a slice, or store the cores as .npz"
    );
    field.stream(&mut |values| {
        options.progress("export", done, points.value() as usize)?;
        ensure!(values.iter().all(|value| value.finite()), "its values are too large for 64-bit floats");
        done += values.len();
        sink(values)
    })
}

/// The last axis runs along a line, unless it is the only one.
fn write_csv<T: Scalar>(out: &mut impl Write, field: &Field<T>, options: &Options) -> Result<()> {
    let shape = field.grid().shape();
    let (width, mut written) = (if shape.len() == 1 { 1 } else { shape[shape.len() - 1] }, 0u64);
    stream(field, options, |values| {
        for value in values {
            written += 1;
            write!(out, "{:?}", value.re())?;
            if T::COMPLEX {
                write!(out, "{:+?}j", value.im())?;
            }
            out.write_all(if written.is_multiple_of(width) { b"\n" } else { b"," })?;
        }
        Ok(())
    })
}
