//! Stores of patches: Zarr arrays whose chunks have the codec `itnt`.

mod cache;
mod chunking;
mod draft;
mod metadata;
mod patcher;
mod plain;
mod reader;
mod source;
mod tally;

pub use draft::{Draft, Summary, is_store_path};
pub use patcher::{Patcher, Patching};
pub use reader::Patches;
pub use source::PatchSource;
pub use tally::Tally;
