//! Computing a graph exactly, block by block.
//!
//! No stage is rounded. A call along axes gives a small array that is held, or is computed again for each block.

mod calls;
mod ends;
mod filters;
mod jostle;
mod mode;
mod plan;
mod reduce;
mod run;
mod settle;
mod tiles;

pub(crate) use mode::{Columns, Detour, Jostled, Mode};
pub(crate) use plan::Known;
pub(crate) use run::{Visit, interleaved};
pub(crate) use settle::Settled;
