//! Nonlinear functions of tensor trains.
//!
//! - [`Evaluator`] applies an expression such as `exp(-17865.2/T)` to fields and axes, and [`from_fn`]
//!   builds a field from a closure.
//! - [`Compute`] computes what the operators of fields build, [`Query`] asks for statistics, and [`BlackBox`] builds a
//!   field from a costly function.
//! - [`Lazy`] is the graph that every expression becomes, with NumPy's rules for shapes. [`maxima`] and [`minima`] search a
//!   field.
//! - [`Transform`] is the extension point for a function. [`Newton`] makes one from a Newton-Raphson step.
//! - [`Algebra`] is the train arithmetic in which the paper's iterations are written, and [`iterate`] drives them.
//! - [`linear`] has shifts, differences, grid transfers and the Fourier transform.
//! - [`Picard`] and [`refine`] solve nonlinear equations.
//!
//! ```
//! use itnt_ops::{Evaluator, Inputs};
//! use tt_core::{Axis, Options};
//!
//! let inputs = Inputs::new().axis(Axis::interval("x", 0.0, 1.0, 40)?);
//! let region = Evaluator::new(Options::new()).evaluate("exp(x) > 2", &inputs)?.value.into_real()?;
//! assert!((region.mean()?.value() - (1.0 - 2f64.ln())).abs() < 1e-11);
//! # Ok::<(), tt_core::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod algebra;
mod axial;
mod black_box;
mod compute;
mod computed;
mod diagram;
mod driver;
mod errors;
mod evaluate;
mod evaluator;
mod expression;
mod extrema;
mod fourier;
mod function;
mod functions;
mod graph;
mod interval;
pub mod linear;
mod newton;
mod picard;
mod stages;
mod statistics;
mod stepwise;
mod tally;
mod transform;
mod visited;

pub use algebra::Algebra;
pub use axial::Reduction;
pub use black_box::{BlackBox, Sampled};
pub use compute::Compute;
pub use computed::Computed;
pub use diagram::SignDiagram;
pub use driver::{Ending, Iterated, Stopping, iterate};
pub use evaluate::{Method, from_fn};
pub use evaluator::{Dense, Evaluator, Visited, maxima, minima};
pub use expression::{Expression, MAX_DEPTH, MAX_LENGTH};
pub use extrema::{Extrema, Extremum, extrema_by_squaring};
pub use function::Function;
pub use graph::{Inputs, Lazy, Pick};
pub use interval::Interval;
pub use newton::Newton;
pub use picard::{Picard, refine};
pub use statistics::{Answer, Bounds, FigureErrors, Formula, Query, Statistics};
pub use tally::Histogram;
pub use transform::{Domain, LinkedTransform, Shape, Transform, transforms};
#[doc(hidden)]
pub use tt_core as __core;
