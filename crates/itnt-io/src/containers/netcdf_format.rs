//! The encoder `netcdf`, which takes a NetCDF-4 file as the HDF5 file that it is.

use tt_core::Result;

use super::hdf5_bytes::has_signature;
use super::netcdf::{is_classic, open_classic};
use super::store::{self, Store};
use crate::encoder::Format;
use crate::{Detection, Input, Kind};

crate::encoder::register_yielding!(Format {
    name: "netcdf",
    summary: "a NetCDF-3 or NetCDF-4 variable, with its coordinates and missing values",
    kind: Kind::Field,
    extensions: &["nc", "nc3", "nc4", "cdf"],
    settings: &["variable", "shape", "dtype"],
    example: None,
    detect: |input| {
        let is_named_so = input.extension().starts_with("nc") && has_signature(input);
        Detection::Certain.when(is_classic(input) || is_named_so)
    },
    encode: |input| store::encode("netcdf", &*open(input)?, input),
    variables: Some(|input| Ok(store::variables(&*open(input)?))),
});

fn open(input: &Input) -> Result<Box<dyn Store>> {
    if has_signature(input) { super::hdf5::open(input) } else { open_classic(input) }
}
