"""A field as a file, a picture, or an object of another library."""

from __future__ import annotations

import pathlib
from typing import Any

from . import _labels, _patches, _xarray
from ._base import Base, Path
from ._errors import InvalidError, warn
from ._native import is_cores_path, is_store_path
from ._results import reported
from ._settings import settings


class Output(Base):
    def save(
        self,
        path: Path,
        tol: float | None = None,
        *,
        full_precision: bool = False,
        max_error: float | None = None,
        chunks: _patches.Chunks = None,
    ) -> None:
        """Writes patches to `.zarr` or `.zarr.zip`, a train to `.tt`, bare cores to `.npz`, or those of
        ITensors to `.h5`.

        `tol` makes it smaller, at that further error, and for patches so does `max_error`. Without them,
        patches are copied as they are, and anything else becomes patches with no loss.

        A slice of a train is stored as compactly as that train, which adds an eighth to its error.
        `full_precision` stores it as it is.
        """
        if is_store_path(path):
            self._save_patches(path, tol, max_error, chunks)
            return
        if max_error is not None or chunks is not None:
            raise InvalidError(
                f"max_error and chunks apply to patches; give a path that ends in .zarr, not {path}"
            )
        whole = None
        if tol is None:
            stored = self._stored.with_labels(self._labels())
            whole = None if full_precision else self._node.whole
        else:
            stored, report = self._node.lazy.packed(self._labels(), full_precision, settings(tol))
            reported(report)
        warn(stored.save(path, whole, settings()))

    def _save_patches(
        self, path: Path, tol: float | None, max_error: float | None, chunks: _patches.Chunks
    ) -> None:
        if self.chunks is None or (tol, max_error, chunks) != (None, None, None):
            self._patched(_patches.request(max_error, chunks, path), settings(tol))
        elif not self._is_at(path):
            self._tiles.copy(path, self._labels(), settings())
        elif _labels.labels(self.attrs) != _labels.labels(type(self)(self._node).attrs):
            raise InvalidError(
                f"its attributes have changed, and its patches lie in {path}; save it elsewhere"
            )

    def _is_at(self, path: Path) -> bool:
        """Whether its patches lie in this store. Writing them again would drop any other field there."""
        own = self._tiles.path
        return own is not None and own.parent.resolve() == pathlib.Path(path).resolve()

    def export(self, path: Path) -> None:
        """Writes every value to `.npy`, `.nc`, `.vti` or `.csv`, block by block."""
        if str(path).lower().endswith(".tt") or is_cores_path(path) or is_store_path(path):
            self.save(path, full_precision=True)
        else:
            reported(self._node.lazy.export(path, self._labels(), settings()))

    def to_quimb(self) -> Any:
        """The train as a `quimb.tensor.MatrixProductState`."""
        import quimb.tensor

        warn(self._stored.losses)
        arrays = [core.transpose(0, 2, 1) for core in self.cores]
        arrays[0] = arrays[0][0]
        arrays[-1] = arrays[-1][..., 0, :]
        return quimb.tensor.MatrixProductState(arrays, shape="lrp")

    def to_xarray(self, chunks: Any = None) -> Any:
        """An `xarray.DataArray` with its names, coordinates and attributes. `chunks` backs it by Dask.

        They are as Dask takes them, or by the names of axes: `{"time": 1}`.
        """
        values = self.to_numpy() if chunks is None else self.to_dask(chunks)
        return _xarray.to_xarray(values, self._node, self._about)

    def _check_names(self) -> None:
        if None in self.dims:
            raise AttributeError("a field whose axes have no names is paired by place, and has no coords")

    @property
    def variable(self) -> Any:
        """Its values as an `xarray.Variable`. Through this, a `DataArray` pairs axes with it by name."""
        self._check_names()
        return self.to_xarray().variable

    @property
    def coords(self) -> Any:
        """Its coordinates by name, as `xarray.Coordinates`. It needs xarray."""
        self._check_names()
        return _xarray.coordinates(self._node)

    def to_dask(self, chunks: Any = "auto") -> Any:
        """A lazy Dask array, whose chunks are computed on the workers."""
        from ._dask import to_dask

        return to_dask(self, chunks)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draws a curve or a map with matplotlib, and returns its artist. Other axes are cut midway."""
        from ._plot import plot

        return plot(self._node, self.name, self.attrs.get("units"), ax, style)
