//! Formats that hold named arrays with attributes. They share the choice of an array, and the search for its
//! coordinates.

#[cfg(feature = "hdf5")]
pub(crate) mod hdf5;
#[cfg(feature = "hdf5")]
mod hdf5_bytes;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
mod member;
#[cfg(feature = "hdf5")]
mod netcdf;
#[cfg(feature = "nifti")]
mod nifti;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
mod store;
#[cfg(feature = "vtk")]
mod vtk;
#[cfg(feature = "zarr")]
pub(crate) mod zarr;
