"""NumPy's arrays and indices, as the library takes them."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidError, UnsupportedError
from ._graph import Selection
from ._native import Data


def check_dtype(dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc":
        raise UnsupportedError(f"a field holds numbers, and this holds {dtype}")


def number_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type itself, or doubles for long doubles."""
    check_dtype(dtype)
    return np.dtype({"g": "f8", "G": "c16"}.get(dtype.char, dtype))


def as_numbers(data: Any) -> NDArray[Any]:
    """An array of numbers, with NaN at masked points."""
    if hasattr(data, "filled") and hasattr(data, "mask") and np.any(data.mask):
        data = data.astype(np.result_type(data.dtype, np.float32)).filled(np.nan)
    array = np.asarray(float(data) if type(data) is int else data)
    return array.astype(number_type(array.dtype), copy=False)


def lent(array: NDArray[Any]) -> Data:
    """The array itself if it is contiguous in either order, and else a copy."""
    if array.size == 0:
        raise InvalidError(f"an array of shape {array.shape} holds no values")
    is_fortran_order = array.flags.f_contiguous and not array.flags.c_contiguous
    contiguous = np.ascontiguousarray(array.T if is_fortran_order else array)
    return Data.of_buffer(
        contiguous.reshape(-1).view(np.uint8), list(array.shape), array.dtype.str, is_fortran_order
    )


def basic_index(key: Any, shape: tuple[int, ...]) -> tuple[Selection, list[int]]:
    """What an index keeps of each axis, and the places of the new axes that it adds."""
    parts = list(key) if isinstance(key, tuple) else [key]
    dots = [place for place, part in enumerate(parts) if part is Ellipsis]
    spare = len(shape) - sum(part is not None and part is not Ellipsis for part in parts)
    if len(dots) > 1 or spare < 0:
        raise IndexError(f"too many indices for a field of {len(shape)} axes")
    start = dots[0] if dots else len(parts)
    parts[start : start + 1] = [slice(None)] * spare
    selection: list[range | int] = []
    new_places: list[int] = []
    for part in parts:
        if part is None:
            new_places.append(len(new_places) + sum(isinstance(points, range) for points in selection))
        else:
            selection.append(_points(part, len(selection), shape[len(selection)]))
    return selection, new_places


def _points(part: Any, axis: int, length: int) -> range | int:
    if isinstance(part, slice):
        points = range(length)[part]
        if not points:
            raise IndexError(f"{part} keeps no point of axis {axis}, and a field cannot be empty")
        return points
    if isinstance(part, bool | list) or getattr(part, "ndim", 0) > 0:
        raise UnsupportedError(
            "a field takes integers and slices; for a mask use f.stats(where=mask) or np.where"
        )
    index = operator.index(part)
    if not -length <= index < length:
        raise IndexError(f"index {index} is out of bounds for axis {axis} with size {length}")
    return index % length
