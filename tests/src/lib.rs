//! What the tests in `suite/` and the fuzz targets share.

pub mod files;
pub mod fuzz;
pub mod hard;
mod workshop;

pub use workshop::{Run, Workshop, binary, data, library, root};

/// Runs the Rust examples of the manual as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    struct Readme;
    #[doc = include_str!("../../docs/crates.md")]
    struct Crates;
    #[doc = include_str!("../../docs/plugins.md")]
    struct Plugins;
}
