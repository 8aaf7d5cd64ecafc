//! Counts, moments, extrema, quantiles and histograms of an array.

mod bounds;
mod large;
mod population;
mod query;
mod reducer;
mod survey;
mod way;

pub use bounds::Bounds;
pub(crate) use population::Roles;
pub use query::{Answer, Formula, Query, Statistics};
pub(crate) use reducer::Reducer;
