"""Seeded files that each format's own library writes and reads, to hold itnt's readers to.

PYTHONPATH=python:tests/python python -m files 5000
"""

from . import of_hdf5, of_netcdf, of_nifti, of_vtk, of_zarr
from .trial import trial

FORMATS = {
    "hdf5": of_hdf5.write,
    "netcdf": of_netcdf.write,
    "zarr": of_zarr.write,
    "vtk": of_vtk.write,
    "nifti": of_nifti.write,
}

__all__ = ["FORMATS", "trial"]
