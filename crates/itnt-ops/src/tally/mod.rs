//! Figures that are gathered batch by batch, and that merge across threads.

mod bins;
mod leaders;
mod moments;
mod quantiles;

pub use bins::Histogram;
pub(crate) use bins::{Bins, bin_of};
pub(crate) use leaders::{Leader, Leaders};
pub(crate) use moments::{Batch, Extent, Moments};
pub(crate) use quantiles::{Ranks, between, neighbours};
