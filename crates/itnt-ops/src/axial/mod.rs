//! The operations of the expression language that work along axes: sums, derivatives, filters and transforms.
//!
//! Each has a form on one line of values (`line`). On a train, that acts on the core of an axis that is one site.
//! An axis in bits takes an automaton on its digits (`digits`).

mod cores;
mod derivative;
mod digits;
mod line;
mod operation;
mod reduce;
mod rounding;
mod scales;

pub(crate) use cores::{derivative_on_digits, on_cores};
pub(crate) use derivative::RESOLVED_POINTS;
pub(crate) use line::{Filter, Line, fourier_line, map_lines, radius};
pub use operation::Reduction;
pub(crate) use operation::{Operation, Signature, check_share};
pub(crate) use reduce::contracted;
pub(crate) use rounding::Applied;
