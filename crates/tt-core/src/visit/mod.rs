//! Visiting every point of a grid: sources of blocks, the visitor that walks them, and when that pays.

mod blocks;
mod cost;
mod tiling;
mod visitor;

pub(crate) use blocks::MOVE;
pub use blocks::{Blocks, Effort, restrided};
pub(crate) use cost::HELD_POINTS;
pub use cost::{Purpose, Workload};
pub use visitor::Visitor;
