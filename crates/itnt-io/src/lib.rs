//! Files in and out of tensor trains.
//!
//! - [`read`] runs the right [`Encoder`] on an [`Input`], and gives an [`Array`], a field or a problem.
//! - [`load`] and [`save`] handle stored trains: `.tt` files and `.npz` cores.
//! - [`export`] writes dense `.npy`, `.vti` and `.csv` files, and [`plot`] draws a picture.
//!
//! Every write is atomic: the file is whole and new, or untouched.
//!
//! ```
//! use itnt_io::{Array, load, save};
//! use tt_core::{Layout, Options};
//!
//! let array = Array::from_values(&[3, 2], &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0])?;
//! let field = array.compress(Layout::Interleaved, &Options::new())?.value;
//! let folder = tempfile::tempdir()?;
//! save(&field, folder.path().join("field.tt"))?;
//! let again = load(folder.path().join("field.tt"))?.into_real()?;
//! assert!((again.value(&[2, 0])? - 5.0).abs() < 1e-12);
//! # Ok::<(), tt_core::Error>(())
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod array;
mod atomic;
mod dtype;
mod encoder;
mod export;
mod fields;
mod input;
pub mod limits;
mod plot;
mod problems;
mod text;

pub use array::Array;
pub use atomic::write_atomically;
pub use dtype::Dtype;
pub use encoder::{Detection, Encoded, Encoder, Kind, LinkedEncoder, encoders, read};
pub use export::{check_train_path, export, load, save};
pub use input::Input;
pub use plot::{Chart, plot};
#[doc(hidden)]
pub use tt_core as __core;
