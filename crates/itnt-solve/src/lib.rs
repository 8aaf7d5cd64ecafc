//! Linear systems, eigenvalues and differential equations on tensor trains.
//!
//! - [`Equation`] solves a nonlinear differential equation that is given as text, on a grid of any fineness.
//! - [`solve`] and [`eigsh`] take any [`LinearOperator`](tt_core::LinearOperator).
//!
//! ```
//! use itnt_solve::Equation;
//! use tt_core::{Axis, Options};
//!
//! let bratu = Equation::new("-laplace(u) = 3*exp(u)").axis(Axis::interval("x", 0.0, 1.0, 30)?).boundary("0");
//! let u = bratu.solve(&Options::new().with_tol(1e-8))?.value.field.into_real()?;
//! assert!((u.value(&[1 << 29])? - 0.640146696).abs() < 1e-7);
//! # Ok::<(), tt_core::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod equation;
mod gmres;
mod green;
mod numbers;
mod sketch;
mod sweeps;
mod work;

pub use equation::{Equation, Solution};
pub use sweeps::{Eigenpair, Solved, eigsh, solve};
