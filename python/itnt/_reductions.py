"""A field's reductions. Over all axes they give a number, and over some a lazy field."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _compute, _graph, _ufuncs
from ._base import AxisKeys, Base
from ._errors import AccuracyWarning, InvalidError, UnsupportedError, warn
from ._graph import Node
from ._native import Axis
from ._operands import node_of
from ._results import Answer, Extremum, Floats, Histogram, Statistics, reported
from ._settings import settings, whole_number


def _either(axis: AxisKeys, dim: AxisKeys) -> AxisKeys:
    """NumPy calls it `axis`, and xarray `dim`."""
    if axis is not None and dim is not None:
        raise InvalidError("pass axis or dim, and not both")
    return dim if axis is None else axis


def _stacked(layers: Sequence[Node], axis: Axis) -> Node:
    """Nodes on the same axes as one, with a new first axis."""
    axes = [axis, *layers[0].axes]
    shape = [own.points for own in axes]

    def spread(node: Node, places: Sequence[int]) -> Node:
        return _graph.with_axes(_graph.moved(node, places, shape), axes)

    index = spread(_graph.coordinate(Axis(len(layers))), [0])
    stack = spread(layers[0], range(1, len(axes)))
    for place, layer in enumerate(layers[1:], 1):
        is_here = _graph.call("eq", [index, _graph.number(place)])
        stack = _ufuncs.where(is_here, spread(layer, range(1, len(axes))), stack)
    return stack


def _edges(bins: int | ArrayLike, ends: tuple[float, float] | None) -> Floats:
    if isinstance(bins, str) or np.ndim(bins) > 1:
        raise UnsupportedError("bins is a number of bins, or a list of their edges")
    try:
        return np.histogram_bin_edges(np.empty(0), bins, ends).astype(float)
    except ValueError as error:
        raise InvalidError(str(error)) from None


class Reductions(Base):
    """They pass over missing points. Axes go by `axis` or by `dim`, which mean the same."""

    def answer(
        self,
        reduction: str,
        *,
        q: float | None = None,
        ddof: float = 0,
        tol: float | None = None,
        seed: int = 0,
    ) -> Answer:
        """A reduction over all axes with its report: `f.answer("mean").report.route`.

        It is `sum`, `mean`, `integral`, `count`, `min`, `max`, `std`, `var`, or `quantile` with `q`.
        """
        function = {"min": "amin", "max": "amax"}.get(reduction, reduction)
        numbers = [ddof] if ddof else []
        return _compute.answer(self._node, function, numbers if q is None else [q, *numbers], tol, seed)

    def _reduced(
        self, function: str, axis: AxisKeys, keepdims: bool, *numbers: float, node: Node | None = None
    ) -> Any:
        node = node or self._node
        places = self._places(axis)
        if len(places) < self.ndim:
            result = _graph.along(function, node, places, *numbers)
        else:
            value = _compute.answer(node, function, numbers).value
            if not keepdims:
                return value
            result = node_of(value)
        return type(self)(_graph.with_short_axes(result, places) if keepdims else result)

    def sum(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        return self._reduced("sum", _either(axis, dim), keepdims)

    def mean(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        return self._reduced("mean", _either(axis, dim), keepdims)

    def integral(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        """The sum, weighted by the coordinates."""
        return self._reduced("integral", _either(axis, dim), keepdims)

    def count(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        """The number of points that are not missing."""
        return self._reduced("count", _either(axis, dim), keepdims)

    def max(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        return self._reduced("amax", _either(axis, dim), keepdims)

    def min(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        return self._reduced("amin", _either(axis, dim), keepdims)

    def var(
        self, axis: AxisKeys = None, *, dim: AxisKeys = None, ddof: float = 0, keepdims: bool = False
    ) -> Any:
        return self._reduced("var", _either(axis, dim), keepdims, ddof)

    def std(
        self, axis: AxisKeys = None, *, dim: AxisKeys = None, ddof: float = 0, keepdims: bool = False
    ) -> Any:
        return self._reduced("std", _either(axis, dim), keepdims, ddof)

    def any(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        return self._reduced("sum", _either(axis, dim), keepdims, node=_ufuncs.truth(self._node)) > 0

    def all(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        return self._reduced("sum", _either(axis, dim), keepdims, node=_ufuncs.negation(self._node)) == 0

    def quantile(
        self, q: ArrayLike, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False
    ) -> Any:
        """As `numpy.nanquantile`. Along some axes, a list of shares makes a first axis named `quantile`."""
        shares = np.asarray(q, float)
        axis = _either(axis, dim)
        if shares.ndim == 0:
            return self._reduced("quantile", axis, keepdims, float(shares))
        if len(self._places(axis)) == self.ndim and not keepdims:
            return self._figures(shares.ravel().tolist(), None).quantiles.reshape(shares.shape)
        if shares.ndim > 1 or shares.size == 0:
            raise InvalidError("along an axis, q is one share or a list of them")
        layers = [self._reduced("quantile", axis, keepdims, share)._node for share in shares.tolist()]
        is_rising = (np.diff(shares) > 0).all()
        return type(self)(
            _stacked(layers, Axis(len(layers), "quantile", None, list(shares) if is_rising else None))
        )

    def median(self, axis: AxisKeys = None, *, dim: AxisKeys = None, keepdims: bool = False) -> Any:
        return self.quantile(0.5, axis, dim=dim, keepdims=keepdims)

    def _flat_index(self, name: str, axis: AxisKeys) -> int:
        if len(self._places(axis)) < self.ndim:
            raise UnsupportedError(f"itnt takes arg{name} over all axes only; slice the field first")
        index = self.answer(name).index
        if index is None:
            raise InvalidError("every point is missing")
        return sum(i * math.prod(self.shape[place + 1 :]) for place, i in enumerate(index))

    def argmax(self, axis: AxisKeys = None) -> int:
        """The flat index of the greatest value. `maxima` gives its index along each axis."""
        return self._flat_index("max", axis)

    def argmin(self, axis: AxisKeys = None) -> int:
        """The flat index of the least value."""
        return self._flat_index("min", axis)

    def _extrema(self, highest: bool, count: int, method: str, seed: int) -> list[Extremum]:
        how = settings(method=method, seed=seed)
        count = whole_number("count", count, 1)
        if method == "iterative" and not self._node.lazy.reads_data:
            points, doubts = self._stored.extrema_by_squaring(highest, count, how)
            warn(doubts, AccuracyWarning)
        else:
            points, report = self._node.lazy.extrema(highest, count, how)
            reported(report)
        if not points:
            raise InvalidError("no point with a value was found")
        axes = self._node.axes
        return [
            Extremum(value, tuple(index), tuple(map(Axis.coordinate, axes, index))) for index, value in points
        ]

    def maxima(self, count: int = 1, *, method: str = "auto", seed: int = 0) -> list[Extremum]:
        """The highest points."""
        return self._extrema(True, count, method, seed)

    def minima(self, count: int = 1, *, method: str = "auto", seed: int = 0) -> list[Extremum]:
        """The lowest points."""
        return self._extrema(False, count, method, seed)

    def roots(self, *, method: str = "auto") -> Floats:
        """The coordinates at which a field of one axis changes its sign."""
        roots, doubts = self._stored.roots(settings(method=method))
        warn(doubts, AccuracyWarning)
        return np.array(roots)

    def stats(
        self,
        *,
        where: Base | ArrayLike | None = None,
        by: Base | ArrayLike | None = None,
        quantiles: Sequence[float] = (),
        bins: int | None = None,
        tol: float | None = None,
        seed: int = 0,
    ) -> Statistics:
        """The count, the moments, the extrema, and any quantiles and bins, with no train for the result.

        Only the points of the condition `where` count. With `by`, the bins are of that field, and their
        means are conditional means. Above 2^32 points, `errors` has the error of each figure.
        """
        condition = None if where is None else node_of(where)
        if condition is not None and condition.has_holes and condition.lazy.kind != "truth":
            condition = _ufuncs.truth(condition)
        keys = None if by is None else node_of(by)
        count = None if bins is None else whole_number("bins", bins, 1)
        return _compute.statistics(self._node, condition, keys, quantiles, count, tol, seed, True)

    def _figures(self, quantiles: Sequence[float], bins: int | None) -> Statistics:
        return _compute.statistics(self._node, None, None, quantiles, bins, None, 0, False)

    def histogram(
        self, bins: int | ArrayLike = 10, range: tuple[float, float] | None = None, density: bool = False
    ) -> Histogram:
        """As `numpy.histogram`: the counts and the edges of so many equal bins, or of those between edges."""
        if np.ndim(bins) == 0 and range is None:
            found = self._figures((), whole_number("bins", bins, 1))  # type: ignore[arg-type]
            counts = found.counts
            edges = found.edges
        else:
            edges = _edges(bins, range)
            ends = [
                (name, float(end)) for name, end in (("ge", edges[0]), ("le", edges[-1])) if np.isfinite(end)
            ]
            tests = [_graph.call(name, [self._node, _graph.number(end)]) for name, end in ends]
            inside = _ufuncs.truth(_graph.call("mul", tests)) if len(tests) == 2 else next(iter(tests), None)
            counts = _compute.statistics(self._node, inside, None, (), edges.tolist(), None, 0, False).counts
            counts = counts if counts.size else np.zeros(edges.size - 1, np.int64)
        return Histogram(counts / np.diff(edges) / counts.sum() if density else counts, edges)
