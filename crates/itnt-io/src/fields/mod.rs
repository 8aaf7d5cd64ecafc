//! The built-in formats of fields and trains.

mod blastnet;
pub(crate) mod npy;
pub(crate) mod npz;
mod raw;
mod table;
pub(crate) mod tt;
