//! Computing a graph exactly, block by block.
//!
//! No stage is rounded. A call along axes gives a small array that is held, or is computed again for each block.

mod filters;
mod jostle;
mod plan;
mod reduce;
mod run;
mod tiles;

pub(crate) use plan::Known;
pub(crate) use run::{Columns, Visit, interleaved};
