//! Search on tensor trains.
//!
//! - [`maxima`], [`minima`] and [`roots`] search a field.
//! - [`Solver`] searches a [`Problem`](tt_core::Problem) with a [`Strategy`], and can prove bounds.
//! - [`thermal`] gives a problem's partition function, mean energy and marginals.
//!
//! ```
//! use itnt_opt::Solver;
//! use tt_core::{Number, Options, Problem};
//!
//! let mut problem = Problem::new(2)?;
//! problem.add_clause(None, &[1, 2])?;
//! problem.add_clause(Some(Number::Integer(3)), &[-1])?;
//! problem.add_clause(Some(Number::Integer(2)), &[-2])?;
//! let solution = Solver::new(Options::new()).solve(&problem)?;
//! assert_eq!(solution.candidates[0].assignment, [false, true]);
//! assert!(solution.certified);
//! # Ok::<(), tt_core::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod beam;
mod boltzmann;
mod brief;
mod certify;
mod fixation;
mod model;
mod order;
mod polish;
mod roots;
mod search;
mod solution;
mod solver;
mod strategies;
mod strategy;
mod thermal;
mod transfer;

pub use itnt_ops::{Extrema, Extremum, extrema_by_squaring, maxima, minima};
pub use roots::{Roots, roots, roots_by_deflation};
pub use search::Search;
pub use solution::{Budget, Candidate, Solution};
pub use solver::Solver;
pub use strategy::{LinkedStrategy, Strategy, strategies};
pub use thermal::{Thermal, thermal, thermal_by_train};
#[doc(hidden)]
pub use tt_core as __core;
