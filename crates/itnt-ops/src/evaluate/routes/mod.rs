//! The ways to compute an expression. Each has a module of its own, and knows no other.

mod algebra;
mod cross;
mod iteration;
mod states;
mod subdivision;
mod terms;
mod visit;

use tt_core::Scalar;

use super::attempt::Route;
use super::plan::RouteKind;

impl RouteKind {
    pub fn route<T: Scalar>(self) -> &'static dyn Route<T> {
        match self {
            Self::Algebra => &algebra::ExactAlgebra,
            Self::Terms => &terms::Terms,
            Self::States => &states::States,
            Self::Subdivision => &subdivision::Subdivision,
            Self::Visit => &visit::Visit,
            Self::Cross => &cross::GuidedCross,
            Self::Iteration => &iteration::Iteration,
        }
    }
}
