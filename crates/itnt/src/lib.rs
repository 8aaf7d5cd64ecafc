//! Compute on arrays too large to decompress.
//!
//! This crate gathers the others. Each of the first five also works alone.
//!
//! | module | crate | holds |
//! | --- | --- | --- |
//! | [`tt`] | `tt-core` | trains, grids, fields, problems, the primitives and the cross |
//! | [`ops`] | `itnt-ops` | functions, filters, expressions, differences and transforms |
//! | [`solve`] | `itnt-solve` | linear systems, eigenvalues and differential equations |
//! | [`opt`] | `itnt-opt` | extrema, roots, combinatorial search and thermal sums |
//! | [`io`] | `itnt-io` | file formats, stores of patches and plots |
//! | [`plugin`] | `itnt-plugin` | the plugin interface, its loader and the conformance laws |
//!
//! ```
//! use itnt::prelude::*;
//!
//! let inputs = Inputs::new().axis(Axis::interval("x", 0.0, 10.0, 40)?);
//! let wave = Evaluator::new(Options::new()).evaluate("cos(x)", &inputs)?.value.into_real()?;
//! let roots = itnt::opt::roots(&wave, &Options::new())?.coordinates;
//! assert!((roots[0] - std::f64::consts::FRAC_PI_2).abs() < 1e-9);
//! # Ok::<(), itnt::tt::Error>(())
//! ```
//!
//! Turn off the default feature `cli` to leave out the binary's dependencies.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod checkpoint;
#[cfg(feature = "cli")]
pub mod cli;
pub mod demo;
#[cfg(feature = "serde")]
pub mod doubts;
pub mod files;
#[cfg(feature = "patches")]
pub mod patches;
pub mod saving;

pub use itnt_io as io;
pub use itnt_ops as ops;
pub use itnt_opt as opt;
pub use itnt_plugin as plugin;
pub use itnt_solve as solve;
pub use tt_core as tt;

/// The names that most programs use.
pub mod prelude {
    pub use itnt_ops::{Compute, Evaluator, Inputs, Method, Query, Reduction};
    pub use itnt_opt::Solver;
    pub use tt_core::{
        AnyField, Axis, C64, Engine, Error, Expr, Field, Grid, Layout, Operand, Options, Outcome, Primitive,
        Problem, Result, Train,
    };
}
