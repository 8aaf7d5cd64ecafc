//! The built-in formats of fields and trains.

mod blastnet;
pub(crate) mod npy;
pub(crate) mod npz;
pub(crate) mod raw;
mod table;
