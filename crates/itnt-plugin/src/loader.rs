//! Opening libraries, and adding their operators to the registries.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use itnt_io::{Encoder, encoders};
use itnt_ops::{Transform, transforms};
use itnt_opt::{Strategy, strategies};
use tt_core::{Multiplier, Registry, Result, ensure, multipliers};

use crate::marshal::{fault, read_sized, read_slice};
use crate::{ABI_VERSION, abi, import};

/// The operators of one library.
#[derive(Clone)]
#[non_exhaustive]
pub struct Plugin {
    /// The library's full path.
    pub path: PathBuf,
    /// Its functions.
    pub transforms: Vec<Arc<dyn Transform>>,
    /// Its multipliers.
    pub multipliers: Vec<Arc<dyn Multiplier>>,
    /// Its encoders.
    pub encoders: Vec<Arc<dyn Encoder>>,
    /// Its strategies.
    pub strategies: Vec<Arc<dyn Strategy>>,
}

impl Plugin {
    /// Opens a library and registers nothing. This runs its code with the rights of the process, so it must be
    /// one that you trust. It is never unloaded.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        // A full path keeps the system from searching its own folders for a bare name.
        let opened = path.canonicalize().map_err(Into::into).and_then(Self::open_full);
        opened.map_err(|error| fault(format!("cannot load the plugin {}: {error}", path.display())))
    }

    fn open_full(path: PathBuf) -> Result<Self> {
        ensure!(
            path.is_file(),
            "it is not a file; name the library, such as target/release/libNAME.{}",
            std::env::consts::DLL_EXTENSION
        );
        check_complete(&path)?;
        let source = path.display().to_string();
        // SAFETY: loading and calling a plugin is sound only if it keeps the contract of the header. That is the
        // trust which the user gives by naming it. What can be checked is: the version before all else, then each
        // table's size and pointers. The library is never unloaded, so its tables stay valid.
        unsafe {
            let reason = |error: libloading::Error| {
                std::error::Error::source(&error)
                    .map_or(error.to_string(), ToString::to_string)
                    .replace(&format!("{source}: "), "")
            };
            let library = open_whole(&path).map_err(|error| match reason(error) {
                reason if reason.contains("symbol") => {
                    fault(format!("it needs code that is not linked in ({reason})"))
                }
                reason => fault(format!("it is not a shared library for this system ({reason})")),
            })?;
            let library = std::mem::ManuallyDrop::new(library);
            let entry = library.get::<unsafe extern "C" fn() -> *const abi::Plugin>("itnt_plugin_entry");
            let table =
                entry.map_err(|_| fault("it is no itnt plugin: it does not export itnt_plugin_entry"))?();
            ensure!(!table.is_null(), "it failed to start");
            let version = read_slice(table.cast::<u32>(), 1)?[0];
            ensure!(
                version == ABI_VERSION,
                "it was built for ABI version {version}, and this itnt has version {ABI_VERSION}; rebuild it, or use a matching itnt"
            );
            let table = read_sized(table)?;
            ensure!(
                table.needs_edition <= abi::EDITION,
                "it needs edition {} of the interface, and this itnt has edition {}; use a later itnt",
                table.needs_edition,
                abi::EDITION
            );
            let plugin = Self {
                transforms: read_slice(table.functions, table.function_count)?
                    .iter()
                    .map(|&f| import::function(f, &source))
                    .collect::<Result<_>>()?,
                multipliers: read_slice(table.multipliers, table.multiplier_count)?
                    .iter()
                    .map(|&m| import::multiplier(m, &source))
                    .collect::<Result<_>>()?,
                encoders: read_slice(table.encoders, table.encoder_count)?
                    .iter()
                    .map(|&e| import::encoder(e, &source))
                    .collect::<Result<_>>()?,
                strategies: read_slice(table.strategies, table.strategy_count)?
                    .iter()
                    .map(|&s| import::strategy(s, &source))
                    .collect::<Result<_>>()?,
                path,
            };
            ensure!(
                plugin.transforms.len()
                    + plugin.multipliers.len()
                    + plugin.encoders.len()
                    + plugin.strategies.len()
                    > 0,
                "it has no operators; add a line such as itnt_plugin::export!(function: MyFunction)"
            );
            Ok(plugin)
        }
    }

    /// Adds its operators to the registries: all of them, or none if a name is taken. Doing so again does nothing.
    pub fn register(&self) -> Result<()> {
        static REGISTERED: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
        let mut registered = REGISTERED.lock().unwrap_or_else(PoisonError::into_inner);
        if registered.contains(&self.path) {
            return Ok(());
        }
        let source = self.path.display().to_string();
        for commit in [false, true] {
            add(transforms(), &self.transforms, |operator| operator.name(), &source, commit)?;
            add(multipliers(), &self.multipliers, |operator| operator.name(), &source, commit)?;
            add(encoders(), &self.encoders, |operator| operator.name(), &source, commit)?;
            add(strategies(), &self.strategies, |operator| operator.name(), &source, commit)?;
        }
        registered.insert(self.path.clone());
        tracing::info!(source, "loaded a plugin");
        Ok(())
    }
}

/// Opens a library and binds all its symbols at once, as one that is missing would otherwise end the process on
/// first use.
#[cfg(unix)]
unsafe fn open_whole(path: &Path) -> std::result::Result<libloading::Library, libloading::Error> {
    use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
    // SAFETY: the caller trusts the library.
    unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }.map(Into::into)
}

#[cfg(not(unix))]
unsafe fn open_whole(path: &Path) -> std::result::Result<libloading::Library, libloading::Error> {
    // SAFETY: the caller trusts the library.
    unsafe { libloading::Library::new(path) }
}

fn add<O: ?Sized>(
    registry: &Registry<O>,
    operators: &[Arc<O>],
    name: fn(&O) -> &str,
    source: &str,
    commit: bool,
) -> Result<()> {
    let mut seen = BTreeSet::new();
    for operator in operators {
        ensure!(seen.insert(name(operator)), "{source} defines '{}' twice", name(operator));
        if commit {
            registry.insert(name(operator), source, operator.clone())
        } else {
            registry.check_free(name(operator), source)
        }?;
    }
    Ok(())
}

/// The system's loader crashes on a 64-bit ELF library that was cut short. Its section table comes last.
fn check_complete(path: &Path) -> Result<()> {
    let (mut file, mut header) = (std::fs::File::open(path)?, [0; 64]);
    if std::io::Read::read_exact(&mut file, &mut header).is_ok() && header.starts_with(b"\x7fELF\x02\x01") {
        let sections = header[40..48].iter().rev().fold(0, |offset, &byte| offset << 8 | u64::from(byte));
        ensure!(sections <= file.metadata()?.len(), "the file is cut short");
    }
    Ok(())
}

/// Opens a library and registers its operators. See [`Plugin::open`] on trust.
pub fn load(path: impl AsRef<Path>) -> Result<Plugin> {
    let plugin = Plugin::open(path)?;
    plugin.register().map(|()| plugin)
}

/// Loads every library in the folders of `ITNT_PLUGIN_PATH`, and returns what became of each.
///
/// An empty entry is passed over: unlike in `PATH`, it never means the current folder.
pub fn load_search_path() -> Vec<Result<Plugin>> {
    let folders = std::env::var_os("ITNT_PLUGIN_PATH").unwrap_or_default();
    let in_folder = |folder: PathBuf| match std::fs::read_dir(&folder) {
        Ok(entries) => {
            let is_library = |path: &PathBuf| {
                path.extension().is_some_and(|extension| extension == std::env::consts::DLL_EXTENSION)
            };
            entries
                .flatten()
                .map(|entry| entry.path())
                .filter(is_library)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .map(load)
                .collect()
        }
        Err(error) => vec![Err(fault(format!(
            "cannot read the folder {} of ITNT_PLUGIN_PATH: {error}",
            folder.display()
        )))],
    };
    std::env::split_paths(&folders)
        .filter(|folder| !folder.as_os_str().is_empty())
        .flat_map(in_folder)
        .collect()
}
