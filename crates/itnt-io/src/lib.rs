//! Files in and out of tensor trains.
//!
//! - [`read`] runs the right [`Encoder`] on an [`Input`], and gives an [`Array`], a field or a problem.
//! - [`Compression`] turns that into the smallest `.tt` file within an error.
//! - [`load`] and [`save`] handle stored trains: `.tt` files and `.npz` cores.
//! - `Draft` writes patches to a Zarr store, and `Patches` reads them. [`open`] takes whatever a path holds.
//! - [`export`] writes dense `.npy`, `.nc`, `.vti` and `.csv` files, and [`plot`] draws a picture.
//!
//! The features `hdf5` (with NetCDF), `zarr`, `vtk` and `nifti` add those readers. Patches need `zarr`.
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
// Some helpers serve only the optional readers.
#![cfg_attr(not(all(feature = "hdf5", feature = "nifti", feature = "vtk", feature = "zarr")), allow(unused))]

mod array;
mod atomic;
mod compression;
mod containers;
mod described;
mod dtype;
mod encoder;
mod export;
mod fields;
mod input;
pub mod limits;
mod meta;
mod opened;
mod packers;
#[cfg(feature = "zarr")]
mod patches;
mod plot;
mod problems;
mod store;
mod text;
mod variable;

pub use array::{Array, Fill, Put};
pub use atomic::{is_writing, write_atomically};
pub use compression::{Attempt, ChunkBudget, Compression, Packed, part_to_bytes};
pub use dtype::Dtype;
pub use encoder::{Detection, Encoded, Encoder, Kind, LinkedEncoder, Sample, encoders, read, variables};
pub use export::{
    check_export, check_train_path, export, export_blocks, export_part, is_cores_path, load, load_from,
    load_operator, losses, save, save_bytes, save_operator, to_bytes,
};
pub use input::Input;
#[cfg(feature = "zarr")]
pub use itnt_codec as codec;
pub use meta::{Auxiliary, Coordinate, Unpacking, without_bookkeeping};
pub use opened::{Opened, open};
#[cfg(feature = "zarr")]
pub use patches::{Draft, PatchSource, Patcher, Patches, Patching, Summary, Tally, is_store_path};
pub use plot::{Chart, plot, plot_blocks};
pub use store::{recorded_max_error, with_recorded_error, with_recorded_labels, with_recorded_max_error};
#[doc(hidden)]
pub use tt_core as __core;
pub use variable::Variable;
