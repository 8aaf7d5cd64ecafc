"""Computing a graph: its train, its values, or its statistics."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _graph
from ._errors import InvalidError
from ._graph import Along, Bound, Leaf, Node
from ._native import Axis, Expr, Settings, Stored
from ._results import Report, Statistics, reported
from ._settings import settings

# Inner calls along axes are computed to this, where no tolerance is given. Unlike none, it sets no rank cap.
TIGHT = 1e-12


def _order(found: Sequence[Axis], bounds: Sequence[Bound]) -> list[int]:
    """The places of the library's axes in the order of ours. Any others have one point, and come last."""
    names = [bound.name for bound in bounds]
    return sorted(
        range(len(found)),
        key=lambda place: (names + [found[place].name or ""]).index(found[place].name or ""),
    )


def _lowered(root: Node, bounds: tuple[Bound, ...]) -> Expr:
    expr = _graph.lower([(root, bounds)])[0]
    if any(isinstance(node, Leaf | _graph.Coordinate) for node in _graph.walk([root])):
        return expr
    # Numbers alone have no grid, so they get one of a single point.
    return Expr.call("add", [expr, Expr.axis(Axis(1, "point", (0.0, 1.0)))])


def train(root: Node, layout: str, how: Settings) -> tuple[Stored, dict[str, Any]]:
    """The train of a node on the node's own axes, and the fields of its report."""
    bounds = _graph.bind(root)
    stored, report = _lowered(root, bounds).compute(layout, how)
    order = _order(stored.axes, bounds)
    if order != sorted(order):
        stored = stored.transposed(order)
    axes = list(root.axes) or [Axis(1)]
    return stored if stored.axes == axes else stored.with_axes(axes), report


def precise_leaf(root: Node) -> Leaf:
    stored, report = train(root, "interleaved", settings(TIGHT))
    reported(report | {"converged": True})
    return Leaf(root.axes, root.dtype, stored.missing > 0, stored)


def _typed(array: NDArray[Any], dtype: str) -> NDArray[Any]:
    return array > 0.5 if dtype == "bool" else array.astype(dtype, copy=False)


def block(root: Node, box: Sequence[slice], in_task: bool = False) -> NDArray[Any]:
    """The values on a box. They are exact for the trains, but for what calls along axes lose."""
    how = settings(TIGHT, in_task=in_task)
    ranges = tuple(range(part.start, part.stop) for part in box)
    shape = [len(points) for points in ranges]
    if isinstance(root, Leaf):
        raw = root.stored.block([_graph.span(points) for points in ranges or [range(1)]], how)
        return _typed(
            np.frombuffer(raw, "c16" if root.stored.is_complex else "f8").reshape(shape), root.dtype
        )
    root = _graph.select(root, ranges, precise_leaf)
    bounds = _graph.bind(root)
    (axes, is_complex, raw), report = _lowered(root, bounds).dense(how)
    reported(report | {"converged": True})
    array = np.frombuffer(raw, "c16" if is_complex else "f8").reshape([axis.points for axis in axes])
    return _typed(np.ascontiguousarray(array.transpose(_order(axes, bounds))).reshape(shape), root.dtype)


def values(root: Node) -> NDArray[Any]:
    return block(root, [slice(0, points) for points in root.shape])


def blocks(
    shape: Sequence[int], most: int, chunk: Sequence[int] | None = None
) -> Iterator[tuple[slice, ...]]:
    """Boxes of whole chunks that cover a shape. Each has about `most` points, and at least one chunk."""
    sides = list(chunk or [1] * len(shape))
    for axis in reversed(range(len(shape))):
        sides[axis] = min(shape[axis], sides[axis] * max(1, most // math.prod(sides)))
    corners = product(*(range(0, points, side) for points, side in zip(shape, sides, strict=True)))
    for corner in corners:
        yield tuple(slice(a, min(a + side, end)) for a, side, end in zip(corner, sides, shape, strict=True))


def statistics(
    root: Node,
    where: Node | None = None,
    by: Node | None = None,
    quantiles: Sequence[float] = (),
    bins: int | None = None,
    tol: float | None = None,
    seed: int = 0,
) -> tuple[Statistics, Report]:
    nodes = [node for node in (root, where, by) if node is not None]
    if any(node.dtype == "complex128" for node in nodes):
        raise InvalidError("statistics need real values; take abs(f), f.real or f.imag")
    axes, arguments = _graph.broadcast(nodes)
    bounds = _graph.bind(Node(axes, "float64", False))
    keys = [(a.node, tuple(bounds[place or 0] for place in a.places)) for a in arguments]
    exprs = _graph.lower(keys)
    condition = exprs[1] if where is not None else None
    has_calls = any(isinstance(node, Along) for node in _graph.walk(nodes))
    how = settings(TIGHT if tol is None and has_calls else tol, seed=seed)
    found, fields = exprs[0].statistics(
        condition, exprs[-1] if by is not None else None, list(quantiles), bins, how
    )
    report = reported(fields | {"converged": fields["converged"] or tol is None}, tol)
    counts = np.array(found["counts"])
    found |= {
        "count": round(found["count"]) if math.isfinite(found["count"]) else found["count"],
        "counts": counts.round().astype(np.int64) if counts.sum() < 2**63 else counts,
        **{name: np.array(found[name]) for name in ("quantiles", "edges", "means")},
    }
    return Statistics(**found, error=report.error, error_kind=report.error_kind), report
