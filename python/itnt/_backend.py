"""The engine `itnt` of xarray, which opens a field lazily."""

import os
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from . import _compute, _graph, _xarray
from ._create import load
from ._field import Field

SIGNATURE = b"\x89ITNT\r\n\x1a"
# The name of a field that has none, as in a store of patches.
DEFAULT_NAME = "data"


def _dtype(field: Field) -> np.dtype[Any]:
    """That of the data that it was made from, if that can hold its values."""
    own = np.dtype(field._about.dtype or field.dtype)
    if (own.kind == "c") != (field.dtype.kind == "c"):
        return field.dtype
    return np.result_type(own, np.float32) if field._node.has_holes and own.kind in "biu" else own


def _typed(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if values.dtype == dtype or dtype.kind in "fc":
        return values.astype(dtype, copy=False)
    if dtype.kind == "b":
        return np.asarray(values > 0.5)
    ends = np.iinfo(dtype)
    # The greatest of a 64-bit type is no double, and would round up past itself.
    greatest = ends.max if float(ends.max) == ends.max else np.nextafter(float(ends.max), 0)
    return np.asarray(np.clip(np.rint(values), ends.min, greatest)).astype(dtype)


class FieldArray(BackendArray):  # type: ignore[misc]
    """Computes only the box that is asked for."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self.shape = field.shape
        self.dtype = _dtype(field)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._box)

    def _box(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        selection: list[range | int] = [
            range(points)[own] for own, points in zip(key, self.shape, strict=True)
        ]
        shape = [len(own) for own in selection if isinstance(own, range)]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        # Dask runs one task on each of its threads.
        in_task = threading.current_thread() is not threading.main_thread()
        return _typed(_compute.values(_graph.select(self.field._node, selection), in_task), self.dtype)


class Backend(BackendEntrypoint):  # type: ignore[misc]
    description = "Open a field that itnt has compressed, and compute only what is asked for"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        if os.fsdecode(filename_or_obj).lower().endswith(".tt"):
            return True
        if not os.path.isfile(filename_or_obj):
            return False
        with open(filename_or_obj, "rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        decode_times: Any = True,
        decode_timedelta: Any = None,
        use_cftime: bool | None = None,
        mask_and_scale: bool = True,
        decode_coords: Any = True,
        concat_characters: bool = True,
    ) -> Any:
        """The last three change nothing, as a field is unpacked when it is made."""
        field = load(filename_or_obj)
        node = field._node
        dims = _xarray.dims(node.axes)
        decoding = {
            "decode_times": decode_times,
            "decode_timedelta": decode_timedelta,
            "use_cftime": use_cftime,
        }
        coordinates = _xarray.coordinates(node, **decoding)
        name = field.name or DEFAULT_NAME
        while name in coordinates or name in dims:
            name += "_"
        array = FieldArray(field)
        encoding: dict[str, Any] = {"engine": "itnt", "dtype": array.dtype}
        encoding |= {"preferred_chunks": dict(zip(dims, field.chunks, strict=True))} if field.chunks else {}
        values = xarray.Variable(dims, indexing.LazilyIndexedArray(array), field.attrs, encoding)
        dataset = xarray.Dataset({name: values}, coordinates)
        return dataset.drop_vars(drop_variables or [], errors="ignore")
