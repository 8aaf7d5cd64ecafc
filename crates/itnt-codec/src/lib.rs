//! A lossy codec for one chunk of gridded data, with a bound on every point.
//!
//! A [`Patch`] is the values of a box. [`Patch::encode`] makes bytes of it within a [`Target`], and [`Patch::decode`]
//! gives the same bits on every machine. The [`Header`] of those bytes says what the values add up to, so that a
//! question need not decode them. The crate knows no file. `docs/codec.md` specifies the bytes.
//!
//! ```
//! use itnt_codec::{Header, Number, Patch, Target};
//!
//! let values: Vec<f64> = (0..200 * 300).map(|i| (f64::from(i / 300) * f64::from(i % 300) / 4000.0).sin()).collect();
//! let patch = Patch::new(Number::F64, &[200, 300], vec![values.clone()])?;
//! let bytes = patch.encode(&Target::new().with_max_error(1e-3))?.bytes;
//! assert!(bytes.len() < 4000 && Header::read(&bytes)?.max_error <= 1e-3);
//!
//! let back = Patch::decode(&bytes)?.into_parts().remove(0);
//! assert!(back.iter().zip(&values).all(|(got, want)| (got - want).abs() <= 1e-3));
//! # Ok::<(), tt_core::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod bases;
mod entropy;
mod header;
mod layer;
mod number;
mod patch;
mod plane;
mod real;
mod shape;
mod spectrum;
mod target;
mod wire;

pub use header::Header;
pub use number::Number;
pub use patch::{Coded, Patch};
pub use shape::{MAX_AXES, MAX_POINTS};
pub use spectrum::{Share, Survey};
pub use target::Target;
