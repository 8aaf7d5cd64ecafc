//! Writing a new plugin project.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::path::Path;

use tt_core::{Result, ensure};

/// The sources of both kits as they were when this crate was built, each with its path.
const KIT: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/kit.rs"));

/// Names that Rust keeps for itself.
const RESERVED: [&str; 7] = ["test", "std", "core", "alloc", "self", "crate", "super"];

/// The operator that a new project starts with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Template {
    /// The function `softplus`.
    Function,
    /// The encoder `grid`.
    Encoder,
    /// The multiplier `kronecker`.
    Multiplier,
    /// A stage of a search.
    Strategy,
}

/// What a new project is written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// Rust, with the light kit.
    Rust,
    /// Rust, with a copy of the whole library. It starts with a function.
    FullRust,
    /// C, with the header and a makefile.
    C,
}

/// A project that was written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Project {
    /// The name of its library.
    pub name: String,
    /// Where a plain build puts the library, from the project's folder.
    pub library: String,
}

/// Writes a project with the full kit into a new or empty folder, and returns the name of its library.
/// [`Project::create`] also writes light ones.
pub fn new_project(folder: impl AsRef<Path>) -> Result<String> {
    Project::create(folder, Template::Function, Language::FullRust).map(|project| project.name)
}

impl Project {
    /// Writes a project into a new or empty folder.
    ///
    /// It gets its own copy of the kit, so it builds with no checkout of itnt and no published crate.
    pub fn create(folder: impl AsRef<Path>, template: Template, language: Language) -> Result<Self> {
        let folder = folder.as_ref();
        let written = Self::write(folder, template, language);
        written.map_err(|error| error.within(format!("cannot create a project in {}", folder.display())))
    }

    fn write(folder: &Path, template: Template, language: Language) -> Result<Self> {
        ensure!(
            language != Language::FullRust || template == Template::Function,
            "a project with the full kit starts with a function"
        );
        ensure!(!folder.exists() || fs::read_dir(folder)?.next().is_none(), "the folder is not empty");
        fs::create_dir_all(folder)?;
        let name = library_name(&folder.canonicalize()?.file_name().unwrap_or_default().to_string_lossy());
        let file = format!("{DLL_PREFIX}{name}{DLL_SUFFIX}");
        let library = if language == Language::C { file } else { format!("target/debug/{file}") };
        let project = Self { name, library };

        // The files appear only once all are written.
        let staging = tempfile::tempdir_in(folder)?;
        for (path, text) in project.files(template, language) {
            let path = staging.path().join(path);
            fs::create_dir_all(path.parent().unwrap_or(staging.path()))?;
            fs::write(path, text)?;
        }
        for entry in fs::read_dir(staging.path())?.collect::<std::io::Result<Vec<_>>>()? {
            fs::rename(entry.path(), folder.join(entry.file_name()))?;
        }
        Ok(project)
    }

    /// Each path with its text.
    fn files(&self, template: Template, language: Language) -> Vec<(String, String)> {
        let kind = format!("{template:?}").to_lowercase();
        let filled = |path: &str| {
            let wanted = format!("itnt-plugin/template/{path}.in");
            let text = KIT.iter().find(|file| file.0 == wanted).map_or("", |file| file.1);
            let text =
                text.replace("\"NAME\"", &format!("\"{}\"", self.name)).replace("LIBRARY", &self.library);
            text.replace("\"VERSION\"", concat!("\"", env!("CARGO_PKG_VERSION"), "\""))
        };
        let mut own = match language {
            Language::Rust => vec![
                ("Cargo.toml", filled("rust/Cargo.toml")),
                ("kit/Cargo.toml", filled("rust/kit.toml")),
                ("src/lib.rs", filled(&format!("rust/{kind}.rs"))),
            ],
            Language::FullRust => {
                vec![("Cargo.toml", filled("full/Cargo.toml")), ("src/lib.rs", filled("full/lib.rs"))]
            }
            Language::C => vec![
                ("Makefile", filled("c/Makefile")),
                ("plugin.c", filled(&format!("c/{kind}.c"))),
                ("itnt.h", crate::HEADER.into()),
            ],
        };
        own.push((".gitignore", format!("/target\n/.itnt-host\n/*{DLL_SUFFIX}\n")));
        // The project's test runs this command if there is none on the path.
        let command =
            std::env::current_exe().ok().filter(|path| path.file_stem().is_some_and(|stem| stem == "itnt"));
        own.extend(command.map(|path| (".itnt-host", format!("{}\n", path.display()))));
        let copied = KIT.iter().filter_map(|&(path, text)| {
            let path = match language {
                Language::Rust => path
                    .strip_prefix("itnt-kit/")
                    .filter(|path| path.starts_with("src/") || path.starts_with("LICENSE"))?,
                Language::FullRust => path,
                Language::C => return None,
            };
            Some((format!("kit/{path}"), text.to_owned()))
        });
        own.into_iter().map(|(path, text)| (path.to_owned(), text)).chain(copied).collect()
    }
}

fn library_name(folder: &str) -> String {
    let name = folder.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    let is_kit = KIT.iter().any(|(path, _)| path.replace('-', "_").starts_with(&format!("{name}/")));
    let is_usable = name.starts_with(char::is_alphabetic) && !is_kit && !RESERVED.contains(&name.as_str());
    if is_usable { name } else { format!("plugin_{name}") }
}
