"""The compressed field, and the calls that make one field of others."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _arrays, _compute, _graph, _labelled, _ufuncs
from ._arithmetic import Arithmetic
from ._base import AxisKey, AxisKeys
from ._errors import InvalidError, UnsupportedError
from ._graph import Node
from ._operands import node_of
from ._output import Output
from ._reductions import Reductions
from ._settings import settings, whole_number


def wrapped(node: Node) -> Any:
    """A field, or a NumPy scalar if the node has no axes."""
    return Field(node) if node.shape else _compute.values(node, in_task=node.lazy.is_stored)[()]


def call(function: str | _graph.Registered, *args: Field | ArrayLike) -> Field:
    """Any function that an expression can name, such as `erf` or one of a plugin. It is lazy."""
    if not args:
        raise InvalidError(f"{function} needs an argument")
    field: Field = wrapped(_graph.call(function, [node_of(arg) for arg in args]))
    return field


def where(condition: Field | ArrayLike, then: Field | ArrayLike, otherwise: Field | ArrayLike) -> Field:
    """As `numpy.where`. A branch may be undefined where it is not taken, and NaN makes a point missing."""
    field: Field = wrapped(_ufuncs.where(node_of(condition), node_of(then), node_of(otherwise)))
    return field


class Field(Reductions, Output, Arithmetic):
    """An array in compressed form, or a lazy expression of such arrays.

    Make one with `compress`, `load`, `axis`, `from_function` or `from_cores`. Its values cannot be changed.

    Operators, ufuncs, slices and calls along axes give a lazy field. `compute` turns that into a train, and
    `np.asarray` into values. Axes go by number or by name. NaN is a missing point, which the methods that
    reduce pass over.
    """

    def coordinate(self, axis: AxisKey) -> Field:
        """The coordinate along one axis, as a field that broadcasts with this one."""
        place = self._place(axis)
        own = self._node.axes[place]
        node = _graph.coordinate(own)
        return Field(node if own.name else _graph.with_short_axes(node, range(1, self.ndim - place)))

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

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise InvalidError("a compressed field has no array to share")
        return np.asarray(self.to_numpy(), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        # `f += 1` asks for the result in `f`. A field cannot change, so the name gets a new one.
        if any(out is inputs[0] is self for out in kwargs.get("out", ())):
            del kwargs["out"]
        chunked = next(
            (other for other in inputs if hasattr(other, "__dask_graph__") and not hasattr(other, "coords")),
            None,
        )
        if chunked is not None:
            from ._dask import beside

            arrays = [beside(own, chunked) if isinstance(own, Field) else own for own in inputs]
            return getattr(ufunc, method)(*arrays, **kwargs)
        if method != "__call__" or kwargs or ufunc.__name__ not in _ufuncs.RULES:
            what = ufunc.__name__ + ("" if method == "__call__" else f".{method}")
            raise UnsupportedError(f"itnt has no {what}" + "".join(f" with {key}=" for key in kwargs))
        return wrapped(_ufuncs.RULES[ufunc.__name__](*map(node_of, inputs)))

    def __array_function__(self, func: Callable[..., Any], types: object, args: Any, kwargs: Any) -> Any:
        from ._numpy import dispatch

        return dispatch(func, args, kwargs)

    def sample(self, count: int, *, seed: int = 0) -> NDArray[np.int64]:
        """The indices of `count` points, one a row, drawn in proportion to `abs(f)**2`."""
        raw = self._stored.sample(whole_number("count", count, 0), settings(seed=seed))
        return np.frombuffer(raw, np.int64).reshape(count, self.ndim).copy()

    # Shapes and indices

    def __getitem__(self, key: Any) -> Any:
        """Integers, slices, `...` and `None`, as in NumPy."""
        return self._indexed(key, is_labelled=False)

    def _key(self, indices: Mapping[str, int | slice]) -> tuple[int | slice, ...]:
        chosen = {self._place(name): index for name, index in indices.items()}
        return tuple(chosen.get(place, slice(None)) for place in range(self.ndim))

    def _indexed(self, key: Any, *, is_labelled: bool) -> Any:
        selection, new_places = _arrays.basic_index(key, self.shape)
        node = _graph.select(self._node, selection, is_labelled=is_labelled)
        if new_places:
            node = _graph.with_short_axes(node, new_places)
        return Field(node, self._about) if node.shape else wrapped(node)

    def isel(self, indexers: Mapping[str, int | slice] | None = None, /, **indices: int | slice) -> Any:
        """Indexes axes by their names."""
        return self[self._key({**(indexers or {}), **indices})]

    def sel(
        self,
        indexers: Mapping[str, Any] | None = None,
        /,
        *,
        method: str | None = None,
        tolerance: Any = None,
        **labels: Any,
    ) -> Any:
        """Takes points by their coordinates, as xarray does: `f.sel(lat=slice(-5, 5), time="2001-03")`.

        `method="nearest"` takes the nearest point. It needs xarray.
        """
        axes = self._node.exact_axes
        others = {own.name: own for own in self._node.auxiliary.on(axes) if own.dimensions == [own.name]}
        wanted = {**(indexers or {}), **labels}.items()
        indices = {
            name: _labelled.index(axes[self._place(name)], others.get(name), label, method, tolerance)
            for name, label in wanted
        }
        return self._indexed(self._key(indices), is_labelled=True)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # A property that raised comes here too, and has its own reason.
            if hasattr(type(self), name):
                return object.__getattribute__(self, name)
            raise _labelled.absent(name)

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
        shape = [self.shape[place] for place in order]
        node = _graph.moved(self._node, [order.index(place) for place in range(self.ndim)], shape)
        return Field(node, self._about, self.report)

    @property
    def T(self) -> Field:
        return self.transpose()

    # Point by point

    @property
    def real(self) -> Field:
        return Field(_graph.call("real", [self._node])) if self.dtype == complex else self

    @property
    def imag(self) -> Field:
        return Field(_graph.call("imag", [self._node]))

    def conj(self) -> Field:
        return call("conj", self)

    def copy(self) -> Self:
        """The same values, with attributes of their own."""
        return type(self)(self._node, self._about, self.report, self._max_error)

    def astype(self, dtype: DTypeLike) -> Field:
        """The field as `bool`, `float` or `complex`."""
        wanted = np.dtype(dtype)
        if wanted == np.bool_:
            return Field(_ufuncs.truth(self._node))
        if wanted == np.complex128:
            return Field(_graph.with_kind(self._node, "complex"), replace(self._about, dtype=None))
        if wanted != np.float64:
            raise UnsupportedError(f"a field is bool, float64 or complex128, and cannot be {wanted}")
        return Field(_ufuncs.as_float(self.real._node), replace(self._about, dtype=None))

    def clip(self, min: Field | ArrayLike | None = None, max: Field | ArrayLike | None = None) -> Field:
        """As `numpy.clip`."""
        node = self._node
        for function, end, unbounded in (("max", min, -math.inf), ("min", max, math.inf)):
            if end is not None and not (isinstance(end, float) and end == unbounded):
                node = _graph.call(function, [node, node_of(end)])
        return Field(node)

    def where(self, cond: Any, other: Field | ArrayLike = math.nan) -> Field:
        """As xarray's: the field where `cond` holds, and elsewhere `other`, which is missing by default."""
        from ._compress import losslessly

        condition = losslessly(cond(self) if callable(cond) else cond)
        holds = _ufuncs.truth(_graph.filled(node_of(condition), _graph.truth_value(False)))
        node = _ufuncs.where(holds, self._node, node_of(losslessly(other)))
        result = Field(node, replace(self._about, dtype=None))
        is_turned = set(result.dims) == set(self.dims) and len(set(self.dims) - {None}) == self.ndim
        return result.transpose(self.dims) if is_turned and result.dims != self.dims else result  # type: ignore[arg-type]

    def fillna(self, value: Field | ArrayLike) -> Field:
        """The field with this value at its missing points."""
        return Field(_graph.filled(self._node, node_of(value)))

    # Along axes

    def _along(self, function: str, axis: AxisKeys, *numbers: float) -> Field:
        return Field(_graph.along(function, self._node, self._places(axis), *numbers))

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
        return Field(_ufuncs.as_float(self._along("shift", axis, operator.index(points))._node))

    def roll(self, axis: AxisKey, points: int) -> Field:
        """As `numpy.roll`: the points that leave at one end come back at the other."""
        return self._along("roll", axis, operator.index(points) % self.shape[self._place(axis)])

    def smooth(self, sigma: float, axis: AxisKeys = None) -> Field:
        """A Gaussian filter with `sigma` in points, and the edge value repeated."""
        return self._along("smooth", axis, sigma)

    def fft(self, axis: AxisKeys = None) -> Field:
        """As `numpy.fft.fftn`."""
        return self._along("fft", axis)

    def ifft(self, axis: AxisKeys = None) -> Field:
        """As `numpy.fft.ifftn`."""
        return self._along("ifft", axis)
