"""Names, coordinates and attributes to and from xarray."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _labels
from ._errors import InvalidError, LimitError, warn
from ._native import Axis

# The attributes of an axis that hold what its numeric coordinates cannot: their type, and any values that are
# not rising or falling numbers. The coordinates then count those values.
DTYPE = "coordinate_dtype"
VALUES = "coordinate_values"
# xarray holds every coordinate in memory. This many take 32 GiB.
MOST_COORDINATES = 1 << 32


def chosen(data: Any, variable: str | None) -> Any:
    """One array of a dataset."""
    if not hasattr(data, "data_vars"):
        return data
    names = list(data.data_vars)
    if variable in names or variable is None and len(names) == 1:
        return data[variable or names[0]]
    raise InvalidError(f"pass variable= one of the dataset's variables: {', '.join(map(str, names))}")


def _is_monotone(values: Any) -> bool:
    steps = np.diff(values)
    return bool(np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all()))


def _axis(array: Any, name: Any) -> Axis:
    points = array.sizes[name]
    if name not in array.coords:
        return Axis(points, str(name))
    values = array.coords[name].values
    attrs = dict(array.coords[name].attrs)
    kind = values.dtype.kind
    numbers = np.full(points, np.nan)
    if kind in "iuf":
        numbers = values.astype(float)
    elif kind in "mM":
        numbers = (values - np.zeros(1, values.dtype)) / np.timedelta64(1, "s")
        attrs["units"] = "seconds since 1970-01-01" if kind == "M" else "seconds"
    if values.dtype != np.float64:
        attrs[DTYPE] = values.dtype.str
    if not (_is_monotone(numbers) and np.array_equal(_restored(numbers, attrs), values)):
        attrs[VALUES] = values.tolist() if kind in "iufb" else [str(value) for value in values]
        numbers = np.arange(points, dtype=float)
    return Axis(points, str(name), None, numbers.tolist(), _labels.labels(attrs))


def described(array: Any) -> tuple[list[Axis], dict[str, Any]]:
    """The axes and the attributes of an `xarray.DataArray`."""
    dropped = [
        str(name) for name, values in array.coords.items() if name not in array.dims and values.ndim > 0
    ]
    if dropped:
        warn([f"a field has one coordinate for each axis, so these are left out: {', '.join(dropped)}"])
    attrs = dict(array.attrs) | ({} if array.name is None else {"name": str(array.name)})
    return [_axis(array, name) for name in array.dims], attrs


def numeric(axis: Axis) -> Any:
    if axis.listed is not None:
        return np.array(axis.listed)
    origin, step = axis.spacing or (0.0, 1.0)
    return origin + step * np.arange(axis.points)


def _restored(numbers: Any, attrs: dict[str, Any]) -> Any:
    dtype = np.dtype(attrs.get(DTYPE, float))
    if VALUES in attrs:
        return np.array(attrs[VALUES], object)[numbers.round().astype(int)].astype(dtype)
    if dtype.kind in "mM":
        return (np.zeros(1, dtype) + (numbers * 1e6).round().astype("timedelta64[us]")).astype(dtype)
    return (numbers if dtype.kind == "f" else numbers.round()).astype(dtype)


def _dims(axes: Sequence[Axis]) -> list[str]:
    return [axis.name or f"dim_{place}" for place, axis in enumerate(axes)]


def coordinates(axes: Sequence[Axis]) -> Any:
    import xarray

    coords = {}
    for dim, axis in zip(_dims(axes), axes, strict=True):
        if axis.has_coordinates and axis.points > MOST_COORDINATES:
            raise LimitError(f"the axis '{dim}' has too many points to list; take a slice")
        if axis.has_coordinates:
            own = _labels.attributes(axis.labels)
            values = _restored(numeric(axis), own)
            hidden = {DTYPE, VALUES} | ({"units"} if values.dtype.kind in "mM" else set())
            coords[dim] = (dim, values, {key: value for key, value in own.items() if key not in hidden})
    return xarray.Coordinates(coords)


def to_xarray(values: Any, axes: Sequence[Axis], name: str | None, attrs: dict[str, Any]) -> Any:
    import xarray

    return xarray.DataArray(values, coordinates(axes), _dims(axes), name, attrs)
