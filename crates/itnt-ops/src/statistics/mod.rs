//! Counts, moments, extrema, quantiles and histograms of an array.

mod bounds;
mod cells;
mod figure_errors;
mod judgement;
mod query;
mod reducer;
mod roles;
mod sum_check;
mod survey;
mod trains;
mod way;

pub use bounds::Bounds;
pub use figure_errors::FigureErrors;
pub use query::{Answer, Formula, Query, Statistics};
pub(crate) use reducer::Reducer;
pub(crate) use roles::Roles;
