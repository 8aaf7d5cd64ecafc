"""The compressed field."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _arrays, _compute, _graph, _labels, _reductions, _ufuncs
from ._errors import AccuracyWarning, DomainError, InvalidError, LimitError, UnsupportedError, warn
from ._graph import Along, Argument, Leaf, Node
from ._native import Axis, Data, Stored
from ._results import Extremum, Floats, Histogram, Report, Statistics, reported
from ._settings import settings, whole_number

AxisKey = int | str
AxisKeys = AxisKey | Sequence[AxisKey] | None
Path = str | PathLike[str]

# The most bytes that `np.asarray` expands a field to.
MAX_DENSE_BYTES = 1 << 30
# An array that is used as an operand is stored to this relative error, which is its roundoff.
LOSSLESS = 1e-14
# The part of a file's tolerance that computing a lazy field may spend.
SAVE_SHARE = 0.25


def node_of(operand: object) -> Node:
    """A field, a number or an array as a node of a graph."""
    if isinstance(operand, Field):
        return operand._node
    if hasattr(operand, "dims") and hasattr(operand, "coords"):
        raise UnsupportedError("compress an xarray object before you combine it with a field")
    array = _arrays.as_numbers(operand)
    dtype = "bool" if array.dtype == bool else None
    if array.ndim > 0:
        data = _arrays.lent(array)
        return _graph.leaf(data.compress("whole", math.nan, True, settings(LOSSLESS))[0], dtype)
    if np.isnan(array):
        return _graph.missing_point()
    if np.isinf(array):
        raise DomainError("a field holds finite or missing values, and no infinity")
    return (
        _ufuncs.complex_number(complex(array))
        if array.dtype.kind == "c"
        else _graph.number(float(array), dtype or "float64")
    )


def wrapped(node: Node) -> Any:
    """A field, or a NumPy scalar if the node has no axes."""
    return Field(node) if node.axes else _compute.values(node)[()]


def call(function: str | _graph.Registered, *args: Field | ArrayLike) -> Field:
    """Any function that an expression can name, such as `erf` or one of a plugin. It is lazy."""
    if not args:
        raise InvalidError(f"{function} needs an argument")
    field: Field = wrapped(
        _graph.call(function, [node_of(arg) for arg in args], "complex128" if function == "expi" else None)
    )
    return field


def where(condition: Field | ArrayLike, then: Field | ArrayLike, otherwise: Field | ArrayLike) -> Field:
    """As `numpy.where`. A branch may be undefined where it is not taken, and NaN makes a point missing."""
    field: Field = wrapped(_ufuncs.where(node_of(condition), node_of(then), node_of(otherwise)))
    return field


class Field(NDArrayOperatorsMixin):
    """An array in compressed form, or a lazy expression of such arrays.

    Make one with `compress`, `load`, `axis`, `from_function` or `from_cores`. It cannot be changed.

    Operators, ufuncs, slices and calls along axes give a lazy field. `compute` turns that into a train, and
    `np.asarray` into values. Axes go by number or by name. NaN is a missing point, which the methods that
    reduce pass over.
    """

    def __init__(
        self,
        node: Node,
        attrs: dict[str, Any] | None = None,
        report: Report | None = None,
        max_error: float | None = None,
    ) -> None:
        self._node = node
        self._attrs = (
            _labels.attributes(node.stored.labels)
            if attrs is None and isinstance(node, Leaf)
            else attrs or {}
        )
        self.report = report
        """How it was computed or compressed, if that was in this process."""
        self.max_error = max_error
        """The largest difference from the array that it was compressed from."""
        self._cache: Field | None = None

    # What it is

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
    def dims(self) -> tuple[str | None, ...]:
        """The name of each axis."""
        return tuple(axis.name for axis in self._node.axes)

    @property
    def name(self) -> str | None:
        return self._attrs.get("name")

    @property
    def attrs(self) -> dict[str, Any]:
        """Its attributes, such as its units. Arithmetic drops them, and slices keep them."""
        return {key: value for key, value in self._attrs.items() if key != "name"}

    @property
    def is_lazy(self) -> bool:
        """Whether it is an expression with no train yet. The figures of a train then cost a `compute()`."""
        return not isinstance(self._node, Leaf)

    @property
    def _stored(self) -> Stored:
        if isinstance(self._node, Leaf):
            return self._node.stored
        self._cache = self._cache if self._cache is not None else self.compute()
        return self._cache._stored

    @property
    def error(self) -> float | None:
        """Its relative l2 error against what it was made from: the array, or the expression of trains."""
        return self.report.error if self.report is not None else self.total_error

    @property
    def total_error(self) -> float | None:
        """The same against the original data, with the errors of all inputs carried through."""
        return self._stored.error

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
        """Its compressed size: that of its file if it has one, and else that of its cores."""
        return self._stored.nbytes

    @property
    def cores(self) -> list[NDArray[Any]]:
        """Arrays of shape (left, site, right), as teneva takes them. They include any padding."""
        dtype = "c16" if self._stored.is_complex else "f8"
        return [
            np.frombuffer(raw, dtype).reshape(left, dim, right)
            for left, dim, right, raw in self._stored.cores()
        ]

    def coordinate(self, axis: AxisKey) -> Field:
        """The coordinate along one axis, as a field that broadcasts with this one."""
        place = self._place(axis)
        own = self._node.axes[place]
        node: Node = _graph.Coordinate((own,), "float64", False)
        if own.name is None:
            node = _graph.moved(node, (own, *[Axis(1)] * (self.ndim - 1 - place)), [0])
        return Field(node)

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        return bool(self.item())

    def __float__(self) -> float:
        return float(self.item())

    def item(self) -> Any:
        """The value of a field of one point."""
        if self.size != 1:
            raise InvalidError("a field of several points is not one number; use any(), all() or an index")
        return self.to_numpy().item()

    def __repr__(self) -> str:
        sizes = [f"{axis.name}: {axis.points}" if axis.name else str(axis.points) for axis in self._node.axes]
        sizes = sizes if len(sizes) <= 8 else [*sizes[:4], f"... {len(sizes)} axes"]
        facts = [self._node.dtype]
        if self.is_lazy:
            facts.append("lazy")
        else:
            facts += [f"rank {max(self.ranks, default=1)}", _labels.byte_size(self.nbytes)]
            facts += [] if self.error is None else [f"error {self.error:.1e}"]
            facts += [f"{self._stored.missing} missing"] if self._stored.missing else []
        title = "" if self.name is None else f" {self.name!r}"
        return f"<itnt.Field{title} ({', '.join(sizes)}) {', '.join(facts)}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_cache": None, "_node": _graph.flattened(self._node)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _node=state["_node"][-1])

    # Computing

    def compute(
        self,
        tol: float | None = None,
        *,
        max_rank: int | None = None,
        method: str = "auto",
        multiply: str = "auto",
        layout: str = "interleaved",
        seed: int = 0,
    ) -> Field:
        """The train of the expression, within the relative l2 error `tol` and the rank `max_rank`.

        With neither, it aims at 1e-12 under a rank of 256, and warns if it stays far from that. `method` is
        `auto`, `cross` or `iterative`, and `multiply` names a multiplier. `layout` applies to a formula of
        axes alone.
        """
        how = settings(tol, max_rank, method, multiply, seed)
        if not self.is_lazy and tol is None and max_rank is None:
            return self
        stored, report = _compute.train(self._node, layout, how)
        if self._attrs:
            stored = stored.with_labels(_labels.labels(self._attrs))
        dtype = "complex128" if stored.is_complex else self._node.dtype
        return Field(_graph.leaf(stored, dtype), self._attrs, reported(report, tol, max_rank))

    def to_numpy(self, max_bytes: int = MAX_DENSE_BYTES) -> NDArray[Any]:
        """Every value, unless they take more than `max_bytes`. A missing one is NaN."""
        if self.size * max(self.dtype.itemsize, 8) > max_bytes:
            raise LimitError(
                f"a field of shape {self.shape} is too large to expand; take a slice, "
                "use to_dask() or export(), or pass max_bytes to to_numpy()"
            )
        return _compute.values(self._node)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise InvalidError("a compressed field has no array to share")
        return np.asarray(self.to_numpy(), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        # `f += 1` asks for the result in `f`. A field cannot change, so the name gets a new one.
        if any(out is inputs[0] is self for out in kwargs.get("out", ())):
            del kwargs["out"]
        if method != "__call__" or kwargs or ufunc.__name__ not in _ufuncs.RULES:
            what = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
            raise UnsupportedError(f"itnt has no {what}" + "".join(f" with {key}=" for key in kwargs))
        return wrapped(_ufuncs.RULES[ufunc.__name__](*map(node_of, inputs)))

    def __array_function__(self, func: Callable[..., Any], types: object, args: Any, kwargs: Any) -> Any:
        from ._numpy import dispatch

        return dispatch(func, args, kwargs)

    # Shapes and indices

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

    def __getitem__(self, key: Any) -> Any:
        """Integers, slices, `...` and `None`, as in NumPy."""
        selection, new_places = _arrays.basic_index(key, self.shape)
        node = _graph.select(self._node, selection, _compute.precise_leaf)
        if new_places:
            node = _graph.with_short_axes(node, new_places)
        return Field(node, self._attrs) if node.axes else wrapped(node)

    def isel(self, **indices: int | slice) -> Any:
        """Indexes axes by their names."""
        chosen = {self._place(name): index for name, index in indices.items()}
        return self[tuple(chosen.get(place, slice(None)) for place in range(self.ndim))]

    def __iter__(self) -> Iterator[Any]:
        if self.ndim == 1:
            return iter(self.to_numpy())
        return (self[index] for index in range(len(self)))

    def transpose(self, *axes: AxisKeys) -> Field:
        """The field with its axes in this order, or else in the opposite one."""
        listed: Any = axes[0] if len(axes) == 1 else axes or None
        order = self._places(listed)[:: -1 if listed is None else 1]
        if len(order) != self.ndim:
            raise InvalidError(f"{axes} is no order of {self.ndim} axes")
        if isinstance(self._node, Leaf):
            return Field(
                _graph.leaf(self._stored.transposed(list(order)), self._node.dtype), self._attrs, self.report
            )
        own = tuple(self._node.axes[place] for place in order)
        return Field(
            _graph.moved(self._node, own, [order.index(place) for place in range(self.ndim)]), self._attrs
        )

    @property
    def T(self) -> Field:
        return self.transpose()

    # Point by point

    @property
    def real(self) -> Field:
        return Field(_graph.call("real", [self._node], "float64")) if self.dtype == complex else self

    @property
    def imag(self) -> Field:
        return Field(_graph.call("imag", [self._node], "float64"))

    def conj(self) -> Field:
        return call("conj", self)

    def copy(self) -> Self:
        """The field itself, as it cannot be changed."""
        return self

    def astype(self, dtype: DTypeLike) -> Field:
        """The field as `bool`, `float` or `complex`."""
        wanted = np.dtype(dtype)
        if wanted == np.bool_:
            return Field(_ufuncs.truth(self._node))
        if wanted not in (np.float64, np.complex128):
            raise UnsupportedError(f"a field is bool, float64 or complex128, and cannot be {wanted}")
        node = self._node if wanted == np.complex128 else self.real._node
        return Field(replace(node, dtype=wanted.name), self._attrs)

    def clip(self, min: Field | ArrayLike | None = None, max: Field | ArrayLike | None = None) -> Field:
        """As `numpy.clip`."""
        node = self._node
        for function, end, unbounded in (("max", min, -math.inf), ("min", max, math.inf)):
            if end is not None and not (isinstance(end, float) and end == unbounded):
                node = _graph.call(function, [node, node_of(end)])
        return Field(node)

    def fillna(self, value: Field | ArrayLike) -> Field:
        """The field with this value at its missing points."""
        return where(Field(_ufuncs.is_missing(self._node)), value, self)

    # Along axes

    def _along(
        self, function: str, axis: AxisKeys, dtype: str | None = None, **numbers: tuple[float, ...]
    ) -> Field:
        node = self._node
        argument = Argument(node, tuple(range(self.ndim)))
        own = dtype or ("float64" if node.dtype == "bool" else node.dtype)
        return Field(Along(node.axes, own, node.has_holes, function, argument, self._places(axis), **numbers))

    def _only(self, axis: AxisKey | None) -> AxisKey:
        if axis is None and self.ndim > 1:
            raise InvalidError(f"name one of the {self.ndim} axes")
        return 0 if axis is None else axis

    def diff(self, axis: AxisKey | None = None) -> Field:
        """The derivative by the coordinate, as `numpy.gradient` with `edge_order=2`."""
        return self._along("diff", self._only(axis))

    def cumsum(self, axis: AxisKey | None = None) -> Field:
        """The running sum."""
        return self._along("cumsum", self._only(axis))

    def shift(self, axis: AxisKey, points: int) -> Field:
        """The field moved along an axis, as `shift` in an expression."""
        return self._along("shift", axis, after=(float(operator.index(points)),))

    def smooth(self, sigma: float, axis: AxisKeys = None) -> Field:
        """A Gaussian filter with `sigma` in points, and the edge value repeated."""
        return self._along("smooth", axis, before=(float(sigma),))

    def fft(self, axis: AxisKeys = None) -> Field:
        """As `numpy.fft.fftn`."""
        return self._along("fft", axis, "complex128")

    def ifft(self, axis: AxisKeys = None) -> Field:
        """As `numpy.fft.ifftn`."""
        return self._along("ifft", axis, "complex128")

    # Reductions. Over all axes they give a number, and over some a lazy field.

    def _reduced(self, function: str, axis: AxisKeys, keepdims: bool) -> Any:
        places = self._places(axis)
        result = _reductions.reduced(function, self._node, places)
        if keepdims:
            return Field(
                _graph.with_short_axes(node_of(result) if not isinstance(result, Node) else result, places)
            )
        return Field(result) if isinstance(result, Node) else result

    def sum(self, axis: AxisKeys = None, *, keepdims: bool = False) -> Any:
        return self._reduced("sum", axis, keepdims)

    def mean(self, axis: AxisKeys = None, *, keepdims: bool = False) -> Any:
        return self._reduced("mean", axis, keepdims)

    def integral(self, axis: AxisKeys = None, *, keepdims: bool = False) -> Any:
        """The sum, weighted by the coordinates."""
        return self._reduced("integral", axis, keepdims)

    def count(self, axis: AxisKeys = None, *, keepdims: bool = False) -> Any:
        """The number of points that are not missing."""
        return (~Field(_ufuncs.is_missing(self._node))).sum(axis, keepdims=keepdims)

    def var(self, axis: AxisKeys = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
        places = self._places(axis)
        if (
            len(places) == self.ndim
            and self.dtype != complex
            and self.size <= _reductions.VISITED
            and not keepdims
        ):
            found = self.stats()
            return np.float64(
                found.std**2 * found.count / (found.count - ddof) if found.count > ddof else np.nan
            )
        squares = abs(Field(_reductions.centred(self._node, places))) ** 2
        mean = squares.mean(places, keepdims=keepdims)
        if ddof == 0:
            return mean
        has_holes = self._node.has_holes
        count = (
            self.count(places, keepdims=keepdims) if has_holes else math.prod(self.shape[p] for p in places)
        )
        return mean * count / (count - ddof)

    def std(self, axis: AxisKeys = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
        return np.sqrt(np.maximum(self.var(axis, ddof=ddof, keepdims=keepdims), 0.0))

    def any(self, axis: AxisKeys = None, *, keepdims: bool = False) -> Any:
        return self.astype(bool).sum(axis, keepdims=keepdims) > 0.5

    def all(self, axis: AxisKeys = None, *, keepdims: bool = False) -> Any:
        return (~self.astype(bool)).sum(axis, keepdims=keepdims) < 0.5

    def _whole(self, name: str, axis: AxisKeys) -> Node:
        if len(self._places(axis)) < self.ndim:
            raise UnsupportedError(f"itnt takes {name} over all axes only; slice the field first")
        if self.dtype == complex:
            raise InvalidError(f"{name} needs real values; take abs(f), f.real or f.imag")
        return self._node

    def max(self, axis: AxisKeys = None) -> Any:
        return _reductions.extreme(self._whole("max", axis), highest=True)[0]

    def min(self, axis: AxisKeys = None) -> Any:
        return _reductions.extreme(self._whole("min", axis), highest=False)[0]

    def argmax(self, axis: AxisKeys = None) -> int:
        """The flat index of the greatest value. `maxima` gives its index along each axis."""
        return _reductions.flat_index(_reductions.extreme(self._whole("argmax", axis), True)[1], self.shape)

    def argmin(self, axis: AxisKeys = None) -> int:
        """The flat index of the least value."""
        return _reductions.flat_index(_reductions.extreme(self._whole("argmin", axis), False)[1], self.shape)

    def maxima(self, count: int = 1, *, method: str = "auto", seed: int = 0) -> list[Extremum]:
        """The highest points of the train."""
        return _reductions.extrema(
            self._stored, True, whole_number("count", count, 1), settings(method=method, seed=seed)
        )

    def minima(self, count: int = 1, *, method: str = "auto", seed: int = 0) -> list[Extremum]:
        """The lowest points of the train."""
        return _reductions.extrema(
            self._stored, False, whole_number("count", count, 1), settings(method=method, seed=seed)
        )

    def roots(self, *, method: str = "auto") -> Floats:
        """The coordinates at which a field of one axis changes its sign."""
        roots, doubts = self._stored.roots(settings(method=method))
        warn(doubts, AccuracyWarning)
        return np.array(roots)

    def stats(
        self,
        *,
        where: Field | ArrayLike | None = None,
        by: Field | ArrayLike | None = None,
        quantiles: Sequence[float] = (),
        bins: int | None = None,
        tol: float | None = None,
        seed: int = 0,
    ) -> Statistics:
        """The count, the moments, the extrema, and any quantiles and bins, with no train for the result.

        Only the points of the condition `where` count. With `by`, the bins are of that field, and their
        means are conditional means. Above 2^32 points the field is sampled.
        """
        condition = None if where is None else _ufuncs.truth(node_of(where))
        count = None if bins is None else whole_number("bins", bins, 1)
        return _compute.statistics(
            self._node, condition, None if by is None else node_of(by), quantiles, count, tol, seed
        )[0]

    def quantile(self, q: ArrayLike, axis: AxisKeys = None) -> Any:
        """As `numpy.nanquantile`."""
        self._whole("quantile", axis)
        shares = np.asarray(q, float)
        return self.stats(quantiles=shares.ravel().tolist()).quantiles.reshape(shares.shape)[()]

    def median(self, axis: AxisKeys = None) -> Any:
        return self.quantile(0.5, axis)

    def histogram(self, bins: int = 10) -> Histogram:
        """The counts and the edges of equal bins from the least value to the greatest."""
        found = self.stats(bins=bins)
        return Histogram(found.counts, found.edges)

    # Out

    def save(self, path: Path, tol: float | None = None) -> None:
        """Writes a `.tt` file, or bare cores to `.npz`. `tol` makes it smaller, at that further error."""
        stored = self._stored if tol is None or not self.is_lazy else self.compute(SAVE_SHARE * tol)._stored
        if tol is not None:
            share = 1 - SAVE_SHARE if self.is_lazy else 1
            stored, report, _ = Data.of_stored(stored).compress(None, None, False, settings(share * tol))
            reported(report, tol)
        if str(path).lower().endswith(".npz"):
            self._warn_of_bare_cores()
        stored.save(path, settings())

    def export(self, path: Path) -> None:
        """Writes every value to `.npy`, `.nc`, `.vti` or `.csv`, block by block."""
        self._stored.export(path, settings())

    def _warn_of_bare_cores(self) -> None:
        if self._stored.is_padded or self._stored.missing:
            warn(["bare cores have no grid, so they hold made-up values at padding and at missing points"])

    def to_quimb(self) -> Any:
        """The train as a `quimb.tensor.MatrixProductState`."""
        import quimb.tensor

        self._warn_of_bare_cores()
        arrays = [core.transpose(0, 2, 1) for core in self.cores]
        arrays[0] = arrays[0][0]
        arrays[-1] = arrays[-1][..., 0, :]
        return quimb.tensor.MatrixProductState(arrays, shape="lrp")

    def to_xarray(self, chunks: Any = None) -> Any:
        """An `xarray.DataArray` with its names, coordinates and attributes. `chunks` backs it by Dask."""
        from ._xarray import to_xarray

        return to_xarray(
            self.to_numpy() if chunks is None else self.to_dask(chunks),
            self._node.axes,
            self.name,
            self.attrs,
        )

    def to_dask(self, chunks: Any = "auto") -> Any:
        """A lazy Dask array, whose chunks are computed on the workers."""
        from ._dask import to_dask

        has_calls = any(isinstance(node, Along) for node in _graph.walk([self._node]))
        return to_dask(Field(_compute.precise_leaf(self._node)) if has_calls else self, chunks)

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draws a curve or a map with matplotlib, and returns its artist. Other axes are cut midway."""
        from ._plot import plot

        return plot(self, ax, style)
