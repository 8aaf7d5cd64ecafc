//! Figures that are gathered batch by batch, and that merge across threads.

mod bins;
mod leaders;
mod moments;
mod quantiles;

pub(crate) use bins::Bins;
pub use bins::Histogram;
pub(crate) use leaders::{Leader, Leaders};
pub(crate) use moments::{Batch, Extent, Moments};
pub(crate) use quantiles::{Ranks, between, neighbours};
