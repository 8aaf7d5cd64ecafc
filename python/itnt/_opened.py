"""The variables that netCDF4, h5py, Zarr and their like have opened, as their files hold them."""

from __future__ import annotations

import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# NetCDF-4 stores a dimension with no coordinates as a dataset with such a name.
BARE_DIMENSION = "This is a netCDF dimension but not"


@dataclass(frozen=True)
class Opened:
    name: str | None
    values: Any
    """The stored numbers, which an index reads."""
    dims: list[str | None]
    attrs: dict[str, Any]
    has_default_fill: bool = False
    beside: Callable[[str], Opened | None] = lambda name: None
    """The variable of some name in its group, or in one above it."""
    is_packed: bool = True
    """Whether its attributes say how its numbers are stored."""


def library(data: object) -> str:
    return type(data).__module__.partition(".")[0]


def _attribute(value: Any) -> Any:
    """As netCDF4 gives it: a text as `str`, and a list of one item as that item."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.flat[0]
    if isinstance(value, np.ndarray) and value.dtype.kind in "OSU":
        return [_attribute(item) for item in value.flat]
    if library(value) == "h5py":
        return ""
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _attributes(given: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _attribute(given[key]) for key in given if not key.endswith("_LIST")}


class _Unconverted:
    """A variable of netCDF4, whose own masks and scales are off while it is read."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.shape = variable.shape
        self.dtype = np.dtype(variable.dtype)
        chunks = variable.chunking()
        self.chunks = chunks if isinstance(chunks, list) else None

    def __getitem__(self, key: Any) -> Any:
        own = self.variable
        before = {own.set_auto_mask: own.mask, own.set_auto_scale: own.scale}
        before[own.set_auto_chartostring] = own.chartostring
        try:
            for turn in before:
                turn(False)
            return own[key]
        finally:
            for turn, was_on in before.items():
                turn(was_on)


def _of_netcdf4(variable: Any) -> Opened:
    def beside(name: str) -> Opened | None:
        group = variable.group()
        while group is not None and name not in group.variables:
            group = group.parent
        return None if group is None else _of_netcdf4(group.variables[name])

    values = _Unconverted(variable)
    attrs = {key: variable.getncattr(key) for key in variable.ncattrs()}
    return Opened(variable.name, values, list(variable.dimensions), attrs, True, beside)


def _of_h5py(dataset: Any) -> Opened:
    scales: dict[str | None, Any] = {}
    dims: list[str | None] = []
    for dim in dataset.dims:
        scale = dim[0] if len(dim) else dataset if dataset.is_scale and dataset.ndim == 1 else None
        dims.append(dim.label or None if scale is None else posixpath.basename(scale.name))
        scales |= {} if scale is None else {dims[-1]: scale}

    def beside(name: str) -> Opened | None:
        group = dataset.parent
        while name not in group and group.name != "/":
            group = group.parent
        found = scales.get(name, group.get(name))
        if not hasattr(found, "dims") or str(_attribute(found.attrs.get("NAME"))).startswith(BARE_DIMENSION):
            return None
        return _of_h5py(found)

    is_netcdf = "_NCProperties" in dataset.file.attrs or any(
        "_Netcdf4Dimid" in s.attrs for s in scales.values()
    )
    name = posixpath.basename(dataset.name or "").removeprefix("_nc4_non_coord_") or None
    return Opened(name, dataset, dims, _attributes(dataset.attrs), is_netcdf, beside)


def is_of_patches(codec: object) -> bool:
    return library(codec) == "itnt" and "written" in str(codec.to_dict())  # type: ignore[attr-defined]


def _of_zarr(array: Any) -> Opened:
    import zarr

    def beside(name: str) -> Opened | None:
        path = posixpath.join(posixpath.dirname(array.path), name)
        try:
            return _of_zarr(zarr.open_array(array.store, path=path, mode="r")) if array.path else None
        except (OSError, ValueError, KeyError):
            return None

    attrs = dict(array.attrs)
    metadata = getattr(array, "metadata", None)
    dims = attrs.get("_ARRAY_DIMENSIONS") or getattr(metadata, "dimension_names", None) or [None] * array.ndim
    # In version 2, xarray keeps the marker as the array's fill value.
    if (
        "_ARRAY_DIMENSIONS" in attrs
        and getattr(metadata, "zarr_format", 2) == 2
        and array.fill_value is not None
    ):
        attrs["_FillValue"] = array.fill_value
    is_packed = not is_of_patches(getattr(array, "serializer", None))
    return Opened(posixpath.basename(array.path) or None, array, list(dims), attrs, False, beside, is_packed)


def _of_h5netcdf(variable: Any) -> Opened:
    def beside(name: str) -> Opened | None:
        group = variable._parent
        while group is not None and name not in group.variables:
            group = group.parent
        return None if group is None else _of_h5netcdf(group.variables[name])

    attrs = _attributes(variable.attrs)
    return Opened(posixpath.basename(variable.name), variable, list(variable.dimensions), attrs, True, beside)


def opened(data: Any) -> Opened | None:
    """There is none for an array that has no attributes."""
    match library(data), type(data).__name__:
        case "netCDF4", "Variable":
            return _of_netcdf4(data)
        case "h5py", "Dataset":
            return _of_h5py(data)
        case "zarr", "Array":
            return _of_zarr(data)
        case "h5netcdf", "Variable":
            return _of_h5netcdf(data)
        case "scipy", "netcdf_variable":
            return Opened(None, data.data, list(data.dimensions), _attributes(data._attributes), True)
    return None
