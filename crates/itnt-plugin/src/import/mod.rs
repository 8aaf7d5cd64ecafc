//! The host's side: a plugin's tables as the ordinary traits.

mod encoder;
mod function;
mod multiplier;
mod strategy;

pub use encoder::encoder;
pub use function::function;
pub use multiplier::multiplier;
pub use strategy::strategy;
use tt_core::{ErrorKind, Result, ensure};

use crate::abi;
use crate::marshal::read_text;

/// A table of a library that is never unloaded, with its texts copied out.
pub struct Imported<Table, Extra> {
    table: Table,
    name: String,
    summary: String,
    /// The start of its error messages.
    origin: String,
    extra: Extra,
}

// SAFETY: the interface requires a plugin's functions to be callable from any thread at any time, and the table
// is only read.
unsafe impl<Table, Extra: Send> Send for Imported<Table, Extra> {}
// SAFETY: as for `Send`.
unsafe impl<Table, Extra: Sync> Sync for Imported<Table, Extra> {}

impl<Table, Extra> Imported<Table, Extra> {
    /// `name` and `summary` must be null or end in a zero byte.
    unsafe fn new(
        table: Table,
        kind: &str,
        [name, summary]: [abi::Text; 2],
        source: &str,
        extra: Extra,
    ) -> Result<Self> {
        // SAFETY: the caller vouches for the texts.
        let [name, summary] = [name, summary].map(|text| unsafe { read_text(text) }.unwrap_or_default());
        let allowed = |c: char| c.is_alphanumeric() || c == '_' || c == '-' && kind != "function";
        ensure!(
            name.starts_with(char::is_alphabetic) && name.chars().all(allowed),
            "'{name}' cannot be the name of a {kind}; use letters, digits and _"
        );
        Ok(Self { table, origin: format!("the {kind} '{name}' of {source}"), name, summary, extra })
    }

    fn blame<R>(&self, result: Result<R>) -> Result<R> {
        result.map_err(
            |error| if error.kind() == ErrorKind::Cancelled { error } else { error.within(&self.origin) },
        )
    }
}
