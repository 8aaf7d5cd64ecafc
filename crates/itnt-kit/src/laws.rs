//! Holding the plugin to the laws from its own tests. The laws live in the host, so these functions build the
//! library and run `itnt plugin check` on it.
//!
//! The command is `$ITNT`, or else `itnt` on the path, or else the one that wrote the project.

use std::env::consts::DLL_SUFFIX;
use std::io::ErrorKind::NotFound;
use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::OnceLock;

use crate::{Error, ErrorKind, Result, Transform};

/// The file in which `itnt plugin new` notes where its own command is.
const HOST_NOTE: &str = ".itnt-host";

/// Holds every operator of the plugin to its laws. The error has the smallest input that breaks one.
pub fn check() -> Result<()> {
    run_check(&[])
}

/// The same on other random cases. Call it from a property test, or with the seed of a failure.
pub fn check_with_seed(seed: u64) -> Result<()> {
    run_check(&["--seed", &seed.to_string()])
}

/// Holds one exported function to its laws.
pub fn check_transform(function: &dyn Transform) -> Result<()> {
    run_check(&["--only", function.name()])
}

/// The path of the plugin's library, which is built on the first call.
pub fn library() -> Result<PathBuf> {
    static LIBRARY: OnceLock<Result<PathBuf>> = OnceLock::new();
    LIBRARY.get_or_init(build).clone()
}

fn build() -> Result<PathBuf> {
    let cargo = std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into());
    let messages =
        succeeded(Command::new(cargo).args(["build", "--lib", "--message-format=json"]).output()?)?;
    // The plugin is built last, and its library is the only quoted text with this ending.
    let library = messages.split('"').rfind(|word| word.ends_with(DLL_SUFFIX));
    library
        .map(PathBuf::from)
        .ok_or_else(|| Error::invalid("cargo built no library; the crate-type must be cdylib"))
}

fn run_check(flags: &[&str]) -> Result<()> {
    let library = library()?;
    let named = std::env::var("ITNT").ok();
    let noted = std::fs::read_to_string(HOST_NOTE).ok();
    for host in [named, Some("itnt".into()), noted].into_iter().flatten() {
        match Command::new(host.trim()).args(["plugin", "check"]).arg(&library).args(flags).output() {
            Err(error) if error.kind() == NotFound => {}
            output => return succeeded(output?).map(drop),
        }
    }
    Err(Error::new(ErrorKind::Io, "cannot find the itnt command; put it on the path, or name it in ITNT"))
}

fn succeeded(output: Output) -> Result<String> {
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    if output.status.success() {
        return Ok(printed);
    }
    // A test shows what was printed line by line, and an error on one line.
    eprintln!("{printed}");
    Err(Error::new(ErrorKind::Plugin, printed + &String::from_utf8_lossy(&output.stderr)))
}
