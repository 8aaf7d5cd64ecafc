//! What the values of a field are.

use crate::limits::WHOLE_MARGIN;

/// What the values of a field are. Each kind is a part of the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum ValueKind {
    /// 0 or 1, as a condition gives.
    Truth,
    /// Whole numbers, as a count gives.
    Whole,
    /// Real numbers.
    Real,
    /// Complex numbers.
    Complex,
}

impl ValueKind {
    /// Whether its values are whole numbers, which a train can hold exactly.
    pub fn is_whole(self) -> bool {
        self <= Self::Whole
    }

    /// `truth`, `whole`, `real` or `complex`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Truth => "truth",
            Self::Whole => "whole",
            Self::Real => "real",
            Self::Complex => "complex",
        }
    }

    /// The kind that has this name.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Truth, Self::Whole, Self::Real, Self::Complex].into_iter().find(|kind| kind.name() == name)
    }
}

/// A train's value without its roundoff, where that stands for a whole number.
#[inline(always)]
pub(crate) fn snapped(value: f64) -> f64 {
    // Adding zero turns -0 into 0.
    let whole = value.round_ties_even() + 0.0;
    if (value - whole).abs() <= WHOLE_MARGIN { whole } else { value }
}
