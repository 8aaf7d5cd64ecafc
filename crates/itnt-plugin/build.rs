//! Lists the sources of the author's kit, so that `new_project` can embed them.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("CARGO_FEATURE_SCAFFOLD").is_none() {
        return Ok(());
    }
    let roots = [
        ("tt-core", "DEP_TT_CORE_ROOT"),
        ("itnt-codec", "DEP_ITNT_CODEC_ROOT"),
        ("itnt-ops", "DEP_ITNT_OPS_ROOT"),
        ("itnt-opt", "DEP_ITNT_OPT_ROOT"),
        ("itnt-io", "DEP_ITNT_IO_ROOT"),
        ("itnt-kit", "DEP_ITNT_KIT_ROOT"),
        ("itnt-plugin", "CARGO_MANIFEST_DIR"),
    ];
    let mut listing = String::from("&[\n");
    for (name, variable) in roots {
        let root = PathBuf::from(
            env::var_os(variable).ok_or_else(|| io::Error::other(format!("{variable} is not set")))?,
        );
        // A packaged crate's own manifest has lost the paths between the crates. The original has them.
        let original = root.join("Cargo.toml.orig");
        let mut files = vec![(
            "Cargo.toml".to_owned(),
            if original.exists() { original } else { root.join("Cargo.toml") },
        )];
        for part in ["build.rs", "src", "include", "template", "LICENSE-MIT", "LICENSE-APACHE"]
            .into_iter()
            .filter(|part| root.join(part).exists())
        {
            println!("cargo::rerun-if-changed={}", root.join(part).display());
            collect(&root.join(part), part.to_owned(), &mut files)?;
        }
        files.sort();
        files.iter().for_each(|(relative, path)| {
            listing += &format!("(\"{name}/{relative}\", include_str!({path:?})),\n")
        });
    }
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("kit.rs"), listing + "]")
}

fn collect(path: &Path, relative: String, files: &mut Vec<(String, PathBuf)>) -> io::Result<()> {
    if path.is_file() {
        files.push((relative, path.into()));
        return Ok(());
    }
    for entry in fs::read_dir(path)? {
        let entry = entry?;
        if !entry.file_name().to_string_lossy().starts_with('.') {
            collect(&entry.path(), format!("{relative}/{}", entry.file_name().to_string_lossy()), files)?;
        }
    }
    Ok(())
}
