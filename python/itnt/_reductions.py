"""Choosing how a sum, a mean or an extremum is computed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _compute, _graph
from ._errors import AccuracyWarning, InvalidError, warn
from ._graph import Along, Argument, Leaf, Node
from ._native import Settings, Stored
from ._results import Extremum, reported
from ._settings import settings

# Up to this many points are visited one by one, which is exact and takes about a second.
VISITED = 1 << 27
# The points whose values are held at a time.
BLOCK = 1 << 23


def _along(function: str, node: Node, places: Sequence[int]) -> Node:
    kept = [place for place in range(len(node.axes)) if place not in places]
    argument = Argument(node, tuple(kept.index(p) if p in kept else None for p in range(len(node.axes))))
    dtype = "float64" if node.dtype == "bool" else node.dtype
    return Along(
        tuple(node.axes[place] for place in kept), dtype, node.has_holes, function, argument, tuple(places)
    )


def reduced(function: str, node: Node, places: Sequence[int]) -> Any:
    """A node over the other axes, or a number if there are none."""
    if not places:
        return node
    if len(places) < len(node.axes):
        return _along(function, node, places)
    is_count = node.dtype == "bool" and function == "sum"
    if node.dtype == "complex128" and not isinstance(node, Leaf):
        real, imaginary = (
            reduced(function, _graph.call(part, [node], "float64"), places) for part in ("real", "imag")
        )
        return np.complex128(real, imaginary)
    # Samples suit a condition on a huge grid. A smooth field's train gives far more digits.
    is_visited = math.prod(node.shape) <= VISITED and node.dtype != "complex128"
    if function != "integral" and (is_visited or node.dtype == "bool" and not isinstance(node, Leaf)):
        value = getattr(_compute.statistics(node)[0], function)
    else:
        stored, report = _compute.train(_along(function, node, places), "interleaved", settings())
        reported(report)
        value = _compute.values(_graph.leaf(stored))[0]
    return round(value) if is_count and math.isfinite(value) else np.asarray(value)[()]


def centred(node: Node, places: Sequence[int]) -> Node:
    """The node less its mean over some axes."""
    kept = tuple(place for place in range(len(node.axes)) if place not in places)
    arguments = (Argument(node, tuple(range(len(node.axes)))), Argument(_along("mean", node, places), kept))
    return _graph.Call(
        node.axes, "float64" if node.dtype == "bool" else node.dtype, node.has_holes, "sub", arguments
    )


def extrema(stored: Stored, highest: bool, count: int, how: Settings) -> list[Extremum]:
    points, is_certified = stored.extrema(highest, count, how)
    if not is_certified:
        warn(["these are the best points found; not every other point could be ruled out"], AccuracyWarning)
    axes = stored.axes
    return [
        Extremum(value, tuple(index), tuple(axis.coordinate(i) for axis, i in zip(axes, index, strict=True)))
        for index, value in points
    ]


def extreme(node: Node, highest: bool) -> tuple[Any, tuple[int, ...] | None]:
    """The greatest or the least value, and its first index. If all points are missing, there is no index."""
    if math.prod(node.shape) > VISITED:
        if isinstance(node, Leaf):
            stored = node.stored
        else:
            stored, report = _compute.train(node, "interleaved", settings())
            reported(report)
        found = extrema(stored, highest, 1, settings())[0]
        return np.bool_(found.value > 0.5) if node.dtype == "bool" else np.float64(found.value), found.index
    if math.prod(node.shape) > BLOCK and any(isinstance(part, Along) for part in _graph.walk([node])):
        node = _compute.precise_leaf(node)
    best: Any = np.float64(np.nan)
    index = None
    for box in _compute.blocks(node.shape, BLOCK):
        values = _compute.block(node, box)
        if np.isnan(values).all():
            continue
        own = np.unravel_index(np.nanargmax(values) if highest else np.nanargmin(values), values.shape)
        if index is None or (values[own] > best if highest else values[own] < best):
            best = values[own]
            index = tuple(int(part.start + i) for part, i in zip(box, own, strict=True))
    return best, index


def flat_index(index: tuple[int, ...] | None, shape: tuple[int, ...]) -> int:
    if index is None:
        raise InvalidError("every point is missing")
    return sum(i * math.prod(shape[axis + 1 :]) for axis, i in enumerate(index))
