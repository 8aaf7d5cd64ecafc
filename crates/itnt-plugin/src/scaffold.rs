//! Writing a new plugin project.

use std::fs;
use std::path::Path;

use tt_core::{Result, ensure};

/// The kit's sources as they were when this crate was built, each with its path.
const KIT: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/kit.rs"));

/// Writes a plugin project into a new or empty folder, and returns the name of its library.
///
/// The project gets its own copy of the kit, so it builds with no checkout of itnt and no published crate.
pub fn new_project(folder: impl AsRef<Path>) -> Result<String> {
    let folder = folder.as_ref();
    write(folder).map_err(|error| error.within(format!("cannot create a project in {}", folder.display())))
}

fn write(folder: &Path) -> Result<String> {
    ensure!(!folder.exists() || fs::read_dir(folder)?.next().is_none(), "the folder is not empty");
    fs::create_dir_all(folder)?;
    let name = folder
        .canonicalize()?
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
        .replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let is_kit = KIT.iter().any(|(path, _)| path.replace('-', "_").starts_with(&format!("{name}/")));
    let usable = name.starts_with(char::is_alphabetic)
        && !is_kit
        && !["test", "std", "core", "alloc", "self", "crate", "super"].contains(&name.as_str());
    let name = if usable { name } else { format!("plugin_{name}") };

    // The files appear only once all are written.
    let staging = tempfile::tempdir_in(folder)?;
    let manifest = include_str!("../template/Cargo.toml.in").replace("NAME", &name);
    let own = [
        ("Cargo.toml", &*manifest),
        ("src/lib.rs", include_str!("../template/lib.rs.in")),
        (".gitignore", "/target\n"),
    ];
    let files = own
        .into_iter()
        .map(|(path, text)| (path.to_owned(), text))
        .chain(KIT.iter().map(|(path, text)| (format!("kit/{path}"), *text)));
    for (path, text) in files {
        let path = staging.path().join(path);
        fs::create_dir_all(path.parent().unwrap_or(staging.path()))?;
        fs::write(path, text)?;
    }
    for entry in fs::read_dir(staging.path())?.collect::<std::io::Result<Vec<_>>>()? {
        fs::rename(entry.path(), folder.join(entry.file_name()))?;
    }
    Ok(name)
}
