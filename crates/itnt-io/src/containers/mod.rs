//! Formats that hold named arrays with attributes. They share the choice of an array, its coordinates, and the CF
//! conventions for packed and missing values.

#[cfg(any(feature = "hdf5", feature = "zarr"))]
mod conventions;
#[cfg(feature = "hdf5")]
mod filters;
#[cfg(feature = "hdf5")]
mod hdf5;
#[cfg(feature = "hdf5")]
mod hdf5_bytes;
#[cfg(feature = "hdf5")]
mod netcdf;
#[cfg(feature = "hdf5")]
mod netcdf_format;
#[cfg(feature = "nifti")]
mod nifti;
#[cfg(any(feature = "hdf5", feature = "zarr"))]
mod store;
#[cfg(feature = "vtk")]
mod vtk;
#[cfg(feature = "zarr")]
pub(crate) mod zarr;
