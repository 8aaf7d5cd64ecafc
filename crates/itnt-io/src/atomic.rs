//! Writing a file so that it is either whole and new, or untouched.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use tt_core::{Error, ErrorKind, Result};

/// Lets `write` fill a temporary file beside `path`, and renames it over `path` once it is safely on disk.
///
/// A link is followed. A device or a pipe cannot be replaced, so it is written directly.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut BufWriter<&File>) -> Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    replace(path, write).map_err(|error| match error.kind() {
        ErrorKind::Cancelled => error,
        _ => error.within(format!("cannot write {}", path.display())),
    })
}

fn replace(path: &Path, write: impl FnOnce(&mut BufWriter<&File>) -> Result<()>) -> Result<()> {
    let fill = |file: &File| {
        let mut writer = BufWriter::with_capacity(1 << 16, file);
        write(&mut writer)?;
        Ok::<(), Error>(writer.flush()?)
    };
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
        return fill(&File::options().write(true).open(path)?);
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tt_core::ensure!(folder.is_dir(), "the folder {} does not exist", folder.display());
    // Opening it here gives the file the permissions of any new file.
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    let temporary = tempfile::Builder::new().prefix(".itnt-").suffix(".tmp").make_in(folder, create)?;
    fill(temporary.as_file())?;
    if let Some(metadata) = existing {
        temporary.as_file().set_permissions(metadata.permissions())?;
    }
    temporary.as_file().sync_all()?;
    temporary.persist(&target).map_err(|failure| failure.error)?;
    Ok(())
}
