//! The dense matrices that train algorithms are made of.
//!
//! Matrices are row-major, so that a core's unfoldings are views of one buffer. Only `backend` names faer.

mod backend;
mod matrix;
mod ordered;
mod product;
mod qr;
pub(crate) mod rows;
pub(crate) mod simd;
mod square;
mod subspace;

pub(crate) use backend::Backend;
pub use matrix::{Matrix, View};
pub(crate) use ordered::ordered_product;
pub(crate) use product::product_into;
pub use product::{gram, product};
pub(crate) use qr::triangular_factor;
pub use qr::{orthonormal, qr};
pub use square::{Eigenpairs, eigenpairs, solved};
pub use subspace::{Cut, Subspace, dominant};
pub(crate) use subspace::{GRAM_FLOOR, leading, pivoted_cholesky, range};
