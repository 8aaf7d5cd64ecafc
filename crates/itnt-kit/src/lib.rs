//! The light kit for itnt plugins: the C interface behind safe traits. It has no dependencies, and borrows all
//! arithmetic on trains from the host.
//!
//! ```
//! use itnt_kit::prelude::*;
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
//! itnt_kit::export!(function: Gauss);
//! # fn main() { assert_eq!(Gauss.value(&[0.0]), 1.0); }
//! ```

#![warn(missing_docs, clippy::undocumented_unsafe_blocks)]

pub mod abi;
mod algebra;
mod array;
mod encoder;
mod error;
mod function;
mod host;
mod input;
pub mod laws;
mod multiplier;
mod options;
mod problem;
mod sink;
mod strategy;
mod table;
mod train;

pub use algebra::Algebra;
pub use array::{Array, Axis};
pub use encoder::{Detection, Encoded, Encoder, Kind, Sample};
pub use error::{Error, ErrorKind, Result};
pub use function::{Domain, Interval, Shape, Transform};
pub use host::{Host, Matrix, Subspace};
pub use input::Input;
pub use multiplier::Multiplier;
pub use options::{Options, Params};
pub use problem::{Factor, Problem, Term, Weight};
pub use strategy::{Search, Strategy};
pub use table::Table;
pub use train::{Core, Outcome, Train};

/// What an author needs.
pub mod prelude {
    pub use crate::{
        Algebra, Array, Axis, Core, Detection, Domain, Encoded, Encoder, Error, ErrorKind, Factor, Host,
        Input, Interval, Kind, Matrix, Multiplier, Options, Outcome, Params, Problem, Result, Sample, Search,
        Shape, Strategy, Term, Train, Transform, Weight, ensure,
    };
}

/// Makes the library a plugin of these operators. Write it once, with any of the four kinds:
/// `export!(function: A, B; multiplier: M; encoder: E; strategy: S)`.
#[macro_export]
macro_rules! export {
    ($($kind:ident: $($operator:expr),+ $(,)?);+ $(;)?) => {
        #[unsafe(no_mangle)]
        extern "C" fn itnt_plugin_entry() -> *const $crate::abi::Plugin {
            $crate::Table::entry(|table| { $($(table.$kind($operator);)+)+ })
        }
    };
}
