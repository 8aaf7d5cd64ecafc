//! The entropy coder, which turns an array of whole numbers into bytes. It uses no floating point.

mod levels;
mod range;

pub(crate) use levels::{read_levels, write_levels};
