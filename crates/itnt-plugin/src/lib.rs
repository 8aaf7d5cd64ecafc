//! Plugins: functions, encoders, multipliers and strategies that itnt loads at run time.
//!
//! This crate is the host's side and the full kit. Most plugins need only the light kit, `itnt-kit`. With the full one
//! an author implements the same trait as a built-in does, and adds one [`export!`] line. Built as a
//! `cdylib`, the crate is a plugin; linked into a program, its operators are registered there.
//!
//! ```
//! use itnt_plugin::prelude::*;
//!
//! struct Gauss;
//!
//! impl Transform for Gauss {
//!     fn name(&self) -> &str {
//!         "gauss"
//!     }
//!     fn value(&self, args: &[f64]) -> f64 {
//!         (-args[0] * args[0]).exp()
//!     }
//! }
//!
//! itnt_plugin::export!(function: Gauss);
//! # fn main() { itnt_plugin::laws::check_transform(&Gauss).unwrap(); }
//! ```
//!
//! A host calls [`load`]. **A plugin is trusted native code**: loading one runs it with all the rights of the
//! process. [`HEADER`] specifies the C interface.

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

mod abi;
mod borrowed;
mod export;
mod fields;
mod import;
pub mod laws;
mod lending;
mod loader;
mod marshal;
#[cfg(feature = "scaffold")]
mod scaffold;
mod sink;

#[doc(hidden)]
pub use export::Exported;
pub use itnt_io as io;
pub use itnt_ops as ops;
pub use loader::{Plugin, load, load_search_path};
pub use proptest;
#[cfg(feature = "scaffold")]
pub use scaffold::{Language, Project, Template, new_project};
pub use tt_core as tt;

/// The version of the C interface.
pub const ABI_VERSION: u32 = 1;

/// The C header, `itnt.h`.
pub const HEADER: &str = include_str!("../include/itnt.h");

/// What an author needs.
pub mod prelude {
    pub use itnt_io::{Array, Detection, Dtype, Encoded, Encoder, Input, Kind, Sample};
    pub use itnt_ops::{Algebra, Domain, Interval, Newton, Shape, Stopping, Transform};
    pub use tt_core::{
        Axis, C64, Core, Error, Factor, Multiplier, Number, Options, Outcome, Problem, Result, Scalar,
        Scaled, Train, ensure, linalg,
    };
}

/// Makes operators part of the plugin: `export!(function: A, B)`, `export!(multiplier: M)` or `export!(encoder: E)`.
#[macro_export]
macro_rules! export {
    (function: $($operator:expr),+ $(,)?) => {
        $crate::ops::register_transform!($($operator),+);
        $($crate::tt::inventory::submit! { $crate::Exported::Function(|| ::std::boxed::Box::new($operator)) })+
    };
    (multiplier: $($operator:expr),+ $(,)?) => {
        $crate::tt::register_multiplier!($($operator),+);
        $($crate::tt::inventory::submit! { $crate::Exported::Multiplier(|| ::std::boxed::Box::new($operator)) })+
    };
    (encoder: $($operator:expr),+ $(,)?) => {
        $crate::io::register_encoder!($($operator),+);
        $($crate::tt::inventory::submit! { $crate::Exported::Encoder(|| ::std::boxed::Box::new($operator)) })+
    };
}
