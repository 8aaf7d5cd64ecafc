//! Writing a file so that it is either whole and new, or untouched.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use tempfile::NamedTempFile;
use tt_core::{Error, ErrorKind, Result};

const PREFIX: &str = ".itnt-";
const SUFFIX: &str = ".tmp";
/// Locks may not reach across the machines of a cluster, so another machine's file must also have lain this long.
const ABANDONED: Duration = Duration::from_secs(24 * 3600);

/// Each write that is under way holds a clone.
static WRITERS: LazyLock<Arc<()>> = LazyLock::new(Arc::default);

/// Whether a thread is within [`write_atomically`], so that ending the process now would leave a temporary file.
pub fn is_writing() -> bool {
    Arc::strong_count(&WRITERS) > 1
}

/// Lets `write` fill a temporary file beside `path`, and renames it over `path` once it is safely on disk.
///
/// What a killed writer left in the folder is removed. A link is followed. A device or a pipe cannot be replaced, so it is written directly.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut BufWriter<&File>) -> Result<()>,
) -> Result<()> {
    let path = path.as_ref();
    let _under_way = Arc::clone(&WRITERS);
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
    let folder = tidied_parent(&target)?;
    let temporary = locked_temporary(folder)?;
    fill(temporary.as_file())?;
    if let Some(metadata) = existing {
        temporary.as_file().set_permissions(metadata.permissions())?;
    }
    temporary.as_file().sync_all()?;
    temporary.persist(&target).map_err(|failure| failure.error)?;
    Ok(())
}

/// The folder of a path, without what killed writers left there.
fn tidied_parent(path: &Path) -> Result<&Path> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    tt_core::ensure!(folder.is_dir(), "the folder {} does not exist", folder.display());
    remove_leftovers(folder);
    Ok(folder)
}

/// A temporary folder that is to take the place of another. It is removed if it does not.
#[cfg(feature = "zarr")]
pub(crate) struct NewFolder {
    folder: tempfile::TempDir,
    _lock: Option<File>,
    _under_way: Arc<()>,
}

#[cfg(feature = "zarr")]
impl NewFolder {
    pub fn beside(path: &Path) -> Result<Self> {
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let parent = tidied_parent(&target)?;
        loop {
            let folder = tempfile::Builder::new().prefix(&own_prefix()).suffix(SUFFIX).tempdir_in(parent)?;
            let lock = File::open(folder.path()).ok().filter(|file| file.lock().is_ok());
            // Another writer may have taken it for a leftover just before it was locked.
            if folder.path().exists() {
                return Ok(Self { folder, _lock: lock, _under_way: Arc::clone(&WRITERS) });
            }
        }
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Puts it at `path`. An old folder there trades places with it, and so goes when this is dropped.
    pub fn replace(self, path: &Path) -> Result<()> {
        let Ok(target) = fs::canonicalize(path) else { return Ok(fs::rename(self.path(), path)?) };
        fs::set_permissions(self.path(), fs::metadata(&target)?.permissions())?;
        #[cfg(any(target_os = "linux", target_os = "macos"))]
        {
            use rustix::fs::{CWD, RenameFlags, renameat_with};
            if renameat_with(CWD, self.path(), CWD, &target, RenameFlags::EXCHANGE).is_ok() {
                return Ok(());
            }
        }
        // Where two folders cannot trade places at once, the old one is whole under another name for a moment. No
        // writer takes that name for a leftover.
        let aside = self.path().with_extension("old");
        fs::rename(&target, &aside)?;
        fs::rename(self.path(), &target).inspect_err(|_| _ = fs::rename(&aside, &target))?;
        Ok(fs::remove_dir_all(aside)?)
    }
}

/// The start of the names of this machine's temporary files.
fn own_prefix() -> String {
    let host = fs::read("/proc/sys/kernel/hostname").unwrap_or_default();
    format!("{PREFIX}{:08x}-", crc32fast::hash(&host))
}

/// A new file that is locked for as long as its writer lives.
fn locked_temporary(folder: &Path) -> Result<NamedTempFile> {
    // Opening it here gives the file the permissions of any new file.
    let create = |path: &Path| File::options().write(true).create_new(true).open(path);
    loop {
        let temporary =
            tempfile::Builder::new().prefix(&own_prefix()).suffix(SUFFIX).make_in(folder, create)?;
        // Another writer may have taken it for a leftover just before it was locked. Where there are no locks, no
        // writer removes anything.
        if temporary.as_file().lock().is_err() || temporary.path().exists() {
            return Ok(temporary);
        }
    }
}

/// Removes the temporary files and folders that no writer holds. It is a courtesy, so a failure is passed over.
fn remove_leftovers(folder: &Path) {
    let own = own_prefix();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.starts_with(PREFIX) || !name.ends_with(SUFFIX) {
            continue;
        }
        let Some(metadata) = entry.metadata().ok().filter(|own| !own.is_symlink()) else { continue };
        let is_old = metadata.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED));
        if (name.starts_with(&own) || is_old)
            && let Ok(file) = File::options().read(true).write(metadata.is_file()).open(entry.path())
            && file.try_lock().is_ok()
        {
            _ = if metadata.is_dir() {
                fs::remove_dir_all(entry.path())
            } else {
                fs::remove_file(entry.path())
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_under_way_shows() {
        let folder = tempfile::tempdir().unwrap();
        let write = |_: &mut BufWriter<&File>| {
            assert!(is_writing());
            Ok(())
        };
        write_atomically(folder.path().join("out"), write).unwrap();
    }

    #[test]
    fn a_write_removes_what_no_living_writer_holds() {
        let folder = tempfile::tempdir().unwrap();
        let living = locked_temporary(folder.path()).unwrap();
        let names = [own_prefix() + "killed", ".itnt-elsewhere".into(), ".itnt-old".into()];
        let [killed, elsewhere, old] = names.map(|name| folder.path().join(name + SUFFIX));
        for path in [&killed, &elsewhere, &old] {
            let age = if *path == old { 2 * ABANDONED } else { Duration::ZERO };
            File::create(path).unwrap().set_modified(std::time::SystemTime::now() - age).unwrap();
        }
        write_atomically(folder.path().join("out"), |_| Ok(())).unwrap();
        assert_eq!([living.path(), &killed, &elsewhere, &old].map(Path::exists), [true, false, true, false]);
    }
}
