"""From arrays and files to fields."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _arrays, _graph, _native, _patches, _sources
from ._base import Path
from ._errors import InvalidError, warn
from ._field import Field
from ._native import Data, boxes
from ._results import reported
from ._settings import settings

# The points that are read at a time from an array that is not in memory. A smaller array is read whole.
BLOCK = 1 << 23


@dataclass(frozen=True)
class Request:
    """How to compress."""

    tol: float | None
    max_rank: int | None
    layout: str | None
    fill: float | None
    """NaN says that no other value marks missing data."""
    full_precision: bool
    patches: _native.Request | None = None


def _is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


@contextmanager
def _readable(array: Any) -> Iterator[Data]:
    """The array itself if it is contiguous. Any other large one goes block by block to a file."""
    is_contiguous = isinstance(array, np.ndarray) and (array.flags.c_contiguous or array.flags.f_contiguous)
    is_small = not hasattr(array, "shape") or math.prod(array.shape) <= BLOCK
    if is_contiguous or is_small or hasattr(array, "mask"):
        is_read_by_index = hasattr(array, "shape") and not hasattr(array, "__array__")
        yield _arrays.lent(np.atleast_1d(_arrays.as_numbers(array[...] if is_read_by_index else array)))
        return
    import tempfile

    # A proxy may state the type of its file, and give scaled or masked numbers.
    corner = array[(slice(0, 1),) * len(array.shape)]
    dtype = _arrays.number_type(np.asarray(corner).dtype)
    dtype = np.result_type(dtype, np.float32) if np.ma.isMaskedArray(corner) else dtype
    chunks = getattr(array, "chunks", None)
    with tempfile.TemporaryDirectory(prefix="itnt-") as folder:
        path = os.path.join(folder, "array.npy")
        np.lib.format.open_memmap(path, "w+", dtype, tuple(array.shape))
        for ends in boxes(array.shape, BLOCK, chunks):
            box = tuple(slice(start, stop) for start, stop in ends)
            # A map for each block leaves none of its pages with this process.
            np.load(path, "r+")[box] = _arrays.as_numbers(array[box])
        yield Data.of_files([path], "npy", {}, settings())


def _packed(data: Data, request: Request, attrs: dict[str, Any] | None = None) -> Field:
    """`attrs` are the objects that the data's labels were made from."""
    warn(data.doubts)
    how = settings(request.tol, request.max_rank)
    if request.patches is not None:
        tiles, report, max_error, _ = data.patched(request.patches, request.fill, how)
        field = Field(_graph.leaf(tiles), None, reported(report), max_error)
    else:
        stored, report, error = data.compress(request.layout, request.fill, request.full_precision, how)
        field = Field(_graph.leaf(stored), None, reported(report), error)
    field.attrs.update(attrs or {})
    return field


def _of_field(field: Field, request: Request) -> Field:
    how = settings(request.tol, request.max_rank)
    if request.patches is not None:
        return field._patched(request.patches, how, is_compression=True)
    lazy = field._node.lazy
    if lazy.reads_data:
        return _packed(Data.of_lazy(lazy, field._labels(), how), request, field.attrs)
    return _packed(Data.of_stored(field._stored.with_labels(field._labels())), request, field.attrs)


def compress(
    data: Any,
    tol: float | None = None,
    *,
    max_error: float | None = None,
    chunks: _patches.Chunks = None,
    store: Path | None = None,
    max_rank: int | None = None,
    layout: str | None = None,
    variable: str | None = None,
    fill: float | str | None = None,
    full_precision: bool = False,
    encoder: str = "",
    client: Any = None,
    **raw: Any,
) -> Field:
    """Compresses an array or a file to patches or to one train.

    With `max_error`, every point comes back within that distance. That gives patches. So do `chunks`, which
    is `"auto"` or the shape of a patch, and `store`, a `.zarr` path to write them to. Otherwise the result
    is a train. Either stays within the relative l2 error `tol`, and a train within the rank `max_rank`.

    `data` is a NumPy, xarray, h5py, netCDF4, Zarr or Dask array, a dataset, a path, or a list of paths to
    stack. `variable` picks one array of a dataset or a file. A variable gives the field that its path gives,
    with its coordinates, its scale and its missing points.

    A train's `layout` is `interleaved` (the default), `sequential`, `whole`, or `auto` for the smallest.
    NaN is a missing value, and so is `fill`. `fill="none"` says that no other value is one.
    `full_precision` keeps the cores as 64-bit floats.

    `encoder` names a file's format. A raw file needs `shape=` and `dtype=`, and may take `order=` and
    `offset=`. A Dask array is compressed on `client`, or on Dask's current scheduler. Its
    workers write their own patches, so they must all see `store`.
    """
    marker = math.nan if fill == "none" else None if fill is None else float(fill)
    request = Request(tol, max_rank, layout, marker, full_precision)
    if max_error is not None or chunks is not None or store is not None:
        if layout is not None or full_precision:
            raise InvalidError("layout and full_precision apply to a train, and this would be patches")
        request = replace(request, patches=_patches.request(max_error, chunks, store))
    data = _sources.path_behind(data) or data
    paths = [data] if _is_path(data) else data
    if isinstance(paths, list | tuple) and paths and all(map(_is_path, paths)):
        given = raw | ({} if variable is None else {"variable": variable})
        texts = {
            key: ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
            for key, value in given.items()
        }
        if not isinstance(raw.get("dtype", ""), str):
            texts["dtype"] = np.dtype(raw["dtype"]).str
        return _packed(Data.of_files(list(paths), encoder, texts, settings()), request)
    if raw:
        raise TypeError(f"compress() got an unexpected keyword argument '{next(iter(raw))}'")
    if isinstance(data, Field):
        return _of_field(data, request)

    source = _sources.source(data, variable)
    if hasattr(source.values, "dask"):
        from . import _dask

        return _dask.compress(source, request, client)
    with _readable(source.values) as readable:
        own = readable if source.unpacking is None else readable.unpacked(source.unpacking, settings())
        return _packed(
            own.described(source.axes, source.labels()) if source.axes else own, request, source.about.attrs
        )


def losslessly(operand: Any) -> Any:
    """A `DataArray` as a field with its axes. Anything else stays as it is."""
    if isinstance(operand, Field) or not hasattr(operand, "coords"):
        return operand
    return compress(operand.rename(None), chunks="auto", fill="none") if operand.ndim else operand.values


def variables(path: Path, *, encoder: str = "") -> dict[str, tuple[tuple[int, ...], str]]:
    """The shape and the number type of each array in a file, by its name."""
    return {name: (tuple(shape), dtype) for name, shape, dtype in Data.variables(path, encoder, settings())}
