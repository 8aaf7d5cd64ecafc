//! Visiting every point of a grid: sources of blocks, the visitor that walks them, and when that pays.

mod blocks;
mod cost;
mod digest;
mod distance;
mod grain;
mod tiled;
mod tiling;
mod visitor;

pub(crate) use blocks::MOVE;
pub use blocks::{Blocks, Effort, restrided};
pub(crate) use cost::HELD_POINTS;
pub use cost::{Purpose, Workload};
pub use digest::Digest;
pub use distance::Distance;
pub use grain::Grain;
pub use tiled::{Measured, Outline, Synopsis, Tiled, Totals};
pub use visitor::Visitor;
