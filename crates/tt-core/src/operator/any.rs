//! An operator whose number type is only known at run time.

use super::LinearOperator;
use crate::C64;

/// A real or a complex operator.
#[derive(Clone, Debug)]
pub enum AnyOperator {
    /// A real one.
    Real(LinearOperator),
    /// A complex one.
    Complex(LinearOperator<C64>),
}

impl From<LinearOperator> for AnyOperator {
    fn from(operator: LinearOperator) -> Self {
        Self::Real(operator)
    }
}

impl From<LinearOperator<C64>> for AnyOperator {
    fn from(operator: LinearOperator<C64>) -> Self {
        Self::Complex(operator)
    }
}

impl AnyOperator {
    /// The same operator in complex numbers.
    pub fn to_complex(&self) -> LinearOperator<C64> {
        match self {
            Self::Real(operator) => operator.to_complex(),
            Self::Complex(operator) => operator.clone(),
        }
    }
}
