"""An array of another library, with its axes, its attributes, and the conventions that apply to it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _arrays, _coordinates, _labels, _opened
from ._coordinates import Values
from ._errors import InvalidError
from ._labels import About
from ._native import Auxiliary, Axis, Coordinate, Unpacking, without_bookkeeping
from ._opened import Opened

# The attributes that xarray moves to the encoding as it applies them, and those that it leaves alone.
APPLIED = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
RANGES = ("valid_range", "valid_min", "valid_max")


@dataclass
class Source:
    values: Any
    axes: list[Axis] | None = None
    about: About = field(default_factory=About)
    auxiliary: list[Coordinate] = field(default_factory=list)
    unpacking: Unpacking | None = None

    def labels(self) -> dict[str, str]:
        return Auxiliary(self.auxiliary, self.axes or []).labelled(self.about.labels(), self.axes or [])


def _holding(attrs: dict[Any, Any], unpacking: Unpacking) -> dict[str, Any]:
    kept = _labels.attributes(unpacking.labels(_labels.labels(attrs)))
    return {str(key): value for key, value in attrs.items() if str(key) in kept}


def _unpacking(
    attrs: dict[str, Any], dtype: Any, has_default_fill: bool, is_scaled: bool = False
) -> Unpacking:
    return Unpacking(
        _labels.labels(attrs), _arrays.number_type(np.dtype(dtype)).str, has_default_fill, is_scaled
    )


def _coordinate_of_xarray(own: Any) -> Coordinate:
    values = Values(own.values, dict(own.attrs), own.encoding)
    if own.dtype.kind in "iuf" and " since " in str(own.attrs.get("units")):
        values.attrs[_coordinates.UNDECODED] = "true"
    return _coordinates.coordinate(str(own.name), [str(dim) for dim in own.dims], values).unpacked(False)


def _unpacking_of_xarray(array: Any) -> Unpacking:
    """An attribute outlives the values that it was true of, so a range counts only fresh from a file."""
    encoding = array.encoding
    is_ours = encoding.get("engine") == "itnt" or _opened.is_of_patches(encoding.get("serializer"))
    is_of_file = (
        ("source" in encoding or "preferred_chunks" in encoding) and "dtype" in encoding and not is_ours
    )
    stored = np.dtype(encoding["dtype"]) if is_of_file else array.dtype
    has_default_fill = is_of_file and "compressors" not in encoding
    attrs = {key: array.attrs[key] for key in APPLIED + RANGES * is_of_file if key in array.attrs}
    if not is_of_file or any(key in attrs for key in APPLIED) and array.dtype == stored:
        return _unpacking(attrs, array.dtype, has_default_fill)
    applied = {key: encoding[key] for key in APPLIED if encoding.get(key) is not None}
    return _unpacking(attrs | applied, stored, has_default_fill, is_scaled=True)


def _of_xarray(array: Any) -> Source:
    _arrays.check_dtype(array.dtype)
    found = {name: _coordinate_of_xarray(own) for name, own in array.coords.items()}
    axes = [
        found.pop(dim).to_axis() if dim in found and array[dim].dims == (dim,) else Axis(points, str(dim))
        for dim, points in zip(array.dims, array.shape, strict=True)
    ]
    unpacking = _unpacking_of_xarray(array)
    about = About(None if array.name is None else str(array.name), _holding(array.attrs, unpacking))
    # An array that xarray has not loaded is read in blocks.
    values = array.data if array.chunks is not None or array.variable._in_memory else array.variable
    return Source(values, axes, about, list(found.values()), unpacking)


def _descriptive(attrs: dict[str, Any]) -> dict[str, Any]:
    kept = _labels.attributes(without_bookkeeping(_labels.labels(attrs)))
    return {key: value for key, value in attrs.items() if key in kept and key != "coordinates"}


def _coordinate_of_opened(name: str, own: Opened) -> Coordinate:
    array = np.asarray(own.values[...])
    attrs = _descriptive(own.attrs)
    # The last axis of NetCDF's characters runs along each text.
    if array.dtype == "S1" and array.ndim > 0:
        array = np.ascontiguousarray(array).view(f"S{array.shape[-1]}")[..., 0]
    if array.dtype.kind == "S":
        array = np.char.decode(array, errors="replace")
        attrs.pop("_Encoding", None)
    if attrs.get("dtype") == "bool":
        array = array.astype(attrs.pop("dtype"))
    dims = [dim or name for dim in own.dims[: array.ndim]]
    return _coordinates.coordinate(name, dims, Values(array, attrs)).unpacked(own.has_default_fill)


def _axis(variable: Opened, dim: str | None, points: int) -> Axis:
    own = None if dim is None else variable.beside(dim)
    if dim is not None and own is not None and own.dims[:1] in ([dim], [None]):
        coordinate = _coordinate_of_opened(dim, own)
        if coordinate.shape == [points]:
            return coordinate.to_axis()
    return Axis(points, dim)


def _of_opened(variable: Opened) -> Source:
    values = variable.values
    axes = [_axis(variable, dim, points) for dim, points in zip(variable.dims, values.shape, strict=True)]
    named = {name: variable.beside(name) for name in str(variable.attrs.get("coordinates", "")).split()}
    auxiliary = [
        _coordinate_of_opened(name, own) for name, own in named.items() if own and own.dims != [name]
    ]
    unpacking = _unpacking(
        variable.attrs if variable.is_packed else {}, values.dtype, variable.has_default_fill
    )
    about = About(variable.name, _holding(_descriptive(variable.attrs), unpacking))
    return Source(values, axes, about, auxiliary, unpacking)


def _chosen(data: Any, variable: str | None) -> Any:
    """One array of a dataset, a file or a group."""
    if hasattr(data, "data_vars"):
        names = list(data.data_vars)
        if variable in names or variable is None and len(names) == 1:
            return data[variable or names[0]]
        raise InvalidError(f"pass variable= one of the dataset's variables: {', '.join(map(str, names))}")
    if variable is None or hasattr(data, "coords"):
        return data
    members = getattr(data, "variables", data)
    if not hasattr(members, "keys") or variable not in members:
        raise InvalidError(f"the data has no variable '{variable}'")
    return members[variable]


def source(data: Any, variable: str | None = None) -> Source:
    data = _chosen(data, variable)
    if hasattr(data, "dims") and hasattr(data, "coords"):
        return _of_xarray(data)
    own = _opened.opened(data)
    return Source(data) if own is None else _of_opened(own)


def path_behind(data: Any) -> str | None:
    """The NIfTI file of which something is nibabel's proxy, as that has no axes of its own."""
    path = getattr(data, "file_like", None) if _opened.library(data) == "nibabel" else None
    if not isinstance(path, str) or not path.endswith((".nii", ".nii.gz")):
        return None
    import nibabel

    whole: Any = nibabel.load(path)
    return path if whole.shape == data.shape else None
