"""What a field is: its shape, its figures, its train and its values."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from . import _compute, _first_pickles, _graph, _labels, _patches
from ._errors import InvalidError, LimitError
from ._graph import Node
from ._labels import About
from ._native import Request, Settings, Stored, Tiles
from ._results import Report, reported
from ._settings import settings

AxisKey = int | str
AxisKeys = AxisKey | Sequence[AxisKey] | None
Path = str | PathLike[str]

# The most bytes that `np.asarray` expands a field to.
MAX_DENSE_BYTES = 1 << 30


def _about(node: Node) -> About:
    """What the train or the patches that a node is say of themselves."""
    if node.step not in ("field", "data"):
        return About()
    about = About.of_labels(node.arguments[0].labels)
    return replace(about, dtype=node.arguments[0].dtype) if node.step == "data" else about


class Base:
    """The part of `Field` that the others build on."""

    def __init__(
        self,
        node: Node,
        about: About | None = None,
        report: Report | None = None,
        max_error: float | None = None,
    ) -> None:
        self._node = node
        self._about = _about(node) if about is None else about.copy()
        self.report = report
        """How it was computed or compressed, if that was in this process."""
        self._max_error = max_error
        self._cache: Stored | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self._node.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """`float64`, `complex128`, or `bool` for a condition."""
        return np.dtype(self._node.dtype)

    @property
    def kind(self) -> str:
        """`truth`, `whole`, `real` or `complex`. The first two stay exact when they are computed or saved."""
        return self._node.lazy.kind

    @property
    def dims(self) -> tuple[str | None, ...]:
        """The name of each axis."""
        return tuple(axis.name for axis in self._node.axes)

    @property
    def name(self) -> str | None:
        return self._about.name

    @name.setter
    def name(self, name: str | None) -> None:
        self._about.name = name

    @property
    def attrs(self) -> dict[str, Any]:
        """Such as its units. You may change them. Arithmetic drops them, and slices keep them."""
        return self._about.attrs

    @attrs.setter
    def attrs(self, attrs: dict[str, Any]) -> None:
        self._about.attrs = dict(attrs)

    def _labels(self) -> dict[str, str]:
        """Its name, its attributes and its coordinates besides those of its axes, as a file holds them."""
        return self._node.auxiliary.labelled(self._about.labels(), self._node.axes)

    @property
    def values(self) -> NDArray[Any]:
        """Every value, as `np.asarray` gives them."""
        return self.to_numpy()

    @property
    def is_lazy(self) -> bool:
        """Whether it is an expression that is not stored yet. Its size and its error then cost work."""
        return not self._node.lazy.is_stored and self._node.tiles is None

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """The shape of its patches, if it is patches and no slice of them."""
        shape = self._node.arguments[0].chunks if self._node.step == "data" else None
        return None if shape is None else tuple(shape)

    @property
    def _stored(self) -> Stored:
        """Its train."""
        if self._cache is not None:
            return self._cache
        if not self._node.lazy.is_stored:
            self._cache = self._train("interleaved", settings())._stored
        elif self._node.step == "field":
            self._cache = cast(Stored, self._node.whole)
        else:
            self._cache = self._node.lazy.stored(settings())
        return self._cache

    @property
    def error(self) -> float | None:
        """Its relative l2 error against what it was made from: the array, or the expression of trains."""
        return self.report.error if self.report is not None else self.total_error

    @property
    def total_error(self) -> float | None:
        """The same against the original data, with the errors of all inputs carried through."""
        if not self._node.lazy.reads_data:
            return self._stored.error
        return self._tiles.errors(settings())[0]

    @property
    def max_error(self) -> float | None:
        """The largest difference at any one point from the array that it was compressed from.

        For patches that were loaded or computed, and for their slices, it is a limit on that from the
        original data.
        """
        if self._max_error is not None:
            return self._max_error
        if self._node.step == "field":
            return cast(Stored, self._node.whole).max_error
        tiles = self._node.tiles
        return None if tiles is None else tiles.errors(settings())[1]

    @property
    def _tiles(self) -> Tiles:
        """Its own patches, which for an expression or a slice are computed."""
        node = (
            self._node
            if self._node.step == "data"
            else self._patched(_patches.request(None, None, None), settings())._node
        )
        return cast(Tiles, node.arguments[0])

    @property
    def error_kind(self) -> str:
        """`exact`, `bound` or `estimate`."""
        return self.report.error_kind if self.report is not None else "estimate"

    @property
    def converged(self) -> bool:
        """False if a tolerance was missed, or if the error is in doubt."""
        return self.report is None or self.report.converged

    @property
    def ranks(self) -> tuple[int, ...]:
        """The size of each inner bond."""
        return tuple(self._stored.ranks)

    @property
    def nbytes(self) -> int:
        """Its compressed size: that of its patches or of its file, or else that of its cores."""
        if self._node.lazy.reads_data:
            return self._tiles.nbytes(settings()) or self.size * self.dtype.itemsize
        return self._stored.nbytes

    @property
    def cores(self) -> list[NDArray[Any]]:
        """Arrays of shape (left, site, right), as teneva takes them. They include any padding."""
        dtype = "c16" if self._stored.is_complex else "f8"
        return [
            np.frombuffer(raw, dtype).reshape(left, dim, right)
            for left, dim, right, raw in self._stored.cores()
        ]

    def _facts(self) -> list[str]:
        """What can be said of how it is stored without any work."""
        facts = [self._node.dtype]
        tiles = self._node.tiles
        if self.is_lazy:
            facts.append("lazy")
        elif tiles is not None:
            facts.append(
                "in a file" if tiles.chunks is None else f"patches of {' x '.join(map(str, tiles.chunks))}"
            )
            facts += [] if self._max_error is None else [f"within {self._max_error:.2g}"]
        else:
            facts += [f"rank {max(self.ranks, default=1)}", _labels.byte_size(self.nbytes)]
            facts += [] if self.error is None else [f"error {self.error:.1e}"]
            facts += [f"{self._stored.missing} missing"] if self._stored.missing else []
        return facts

    def __repr__(self) -> str:
        sizes = [f"{axis.name}: {axis.points}" if axis.name else str(axis.points) for axis in self._node.axes]
        sizes = sizes if len(sizes) <= 8 else [*sizes[:4], f"... {len(sizes)} axes"]
        title = "" if self.name is None else f" {self.name!r}"
        return f"<itnt.Field{title} ({', '.join(sizes)}) {', '.join(self._facts())}>"

    def _repr_html_(self) -> str:
        from ._notebook import html

        return html(repr(self), self._node, self.attrs)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": None, "_node": _graph.flattened(self._node)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = state["_node"]
        is_first_edition = isinstance(parts[-1], _graph.Record)
        node = _first_pickles.node_of_records(parts) if is_first_edition else _graph.rebuilt(parts)
        self.__dict__.update(state, _node=node)
        if "max_error" in state:
            self._max_error = self.__dict__.pop("max_error")
        if "_attrs" in state:
            attrs = dict(self.__dict__.pop("_attrs"))
            self._about = About(attrs.pop("name", None), attrs)

    def compute(
        self,
        tol: float | None = None,
        *,
        max_rank: int | None = None,
        method: str = "auto",
        multiply: str = "auto",
        layout: str = "interleaved",
        seed: int = 0,
        max_error: float | None = None,
        chunks: _patches.Chunks = None,
        store: Path | None = None,
    ) -> Self:
        """The expression as a train or as patches, within the relative l2 error `tol`.

        A train also stays within the rank `max_rank`. With neither, it aims at 1e-12 under a rank of 256, and
        warns if it stays far from that. `method` is `auto`, `cross` or `iterative`, and `multiply` names a
        multiplier. `layout` applies to a formula of axes alone.

        The result is patches if `max_error`, `chunks` or `store` is given, as for `compress`, and if the
        expression reads patches and `max_rank` is not given. Its own `max_error` holds for the original data.
        """
        how = settings(tol, max_rank, method, multiply, seed)
        asks_for_patches = max_error is not None or chunks is not None or store is not None
        if not self.is_lazy and tol is None and max_rank is None and not asks_for_patches:
            return self
        if asks_for_patches or self._node.lazy.reads_data and max_rank is None:
            return self._patched(_patches.request(max_error, chunks, store), how)
        return self._train(layout, how)

    def _train(self, layout: str, how: Settings) -> Self:
        stored, report = self._node.lazy.compute(layout, how)
        labels = self._labels()
        return type(self)(
            _graph.leaf(stored.with_labels(labels) if labels else stored), self._about, reported(report)
        )

    def _patched(self, request: Request, how: Settings, *, is_compression: bool = False) -> Self:
        tiles, report, added, total = self._node.lazy.patched(request, self._labels(), self._node.tiles, how)
        return type(self)(
            _graph.leaf(tiles), self._about, reported(report), added if is_compression else total
        )

    def to_numpy(self, max_bytes: int = MAX_DENSE_BYTES) -> NDArray[Any]:
        """Every value, unless they take more than `max_bytes`. A missing one is NaN."""
        if self.size * max(self.dtype.itemsize, 8) > max_bytes:
            raise LimitError(
                f"a field of shape {self.shape} is too large to expand; take a slice, "
                "use to_dask() or export(), or pass max_bytes to to_numpy()"
            )
        return _compute.values(self._node)

    def _place(self, axis: AxisKey) -> int:
        if isinstance(axis, str):
            if axis not in self.dims:
                raise InvalidError(f"there is no axis '{axis}'; the axes are {self.dims}")
            return self.dims.index(axis)
        if not -self.ndim <= operator.index(axis) < self.ndim:
            raise np.exceptions.AxisError(axis, self.ndim)
        return int(axis) % self.ndim

    def _places(self, axis: AxisKeys) -> tuple[int, ...]:
        if axis is None:
            return tuple(range(self.ndim))
        places = tuple(map(self._place, axis)) if isinstance(axis, tuple | list) else (self._place(axis),)  # type: ignore[arg-type]
        if len(set(places)) < len(places):
            raise InvalidError(f"an axis is named twice in {axis}")
        return places
