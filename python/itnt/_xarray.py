"""A field's coordinates as xarray's."""

from collections.abc import Sequence
from typing import Any

from . import _coordinates
from ._errors import LimitError
from ._graph import Node
from ._labels import About
from ._native import Axis, Coordinate

# xarray holds every coordinate in memory. This many take 32 GiB.
MOST_COORDINATES = 1 << 32
# A longer axis of even steps gets an index that lists no coordinates.
MOST_LISTED = 1 << 26


def dims(axes: Sequence[Axis]) -> list[str]:
    return [axis.name or f"dim_{place}" for place, axis in enumerate(axes)]


def variable(own: Coordinate, **decoding: Any) -> Any:
    import xarray

    values = _coordinates.decoded(own, **decoding)
    return xarray.Variable(own.dimensions, values.array, values.attrs, dict(values.encoding))


def variables(node: Node, skipped: Sequence[str] = (), **decoding: Any) -> dict[str, Any]:
    """Every coordinate by its name, but for those of some axes."""
    found = {}
    for dim, axis in zip(dims(node.axes), node.exact_axes, strict=True):
        if axis.has_coordinates and dim not in skipped:
            if axis.points > MOST_COORDINATES:
                raise LimitError(f"the axis '{dim}' has too many points to list; take a slice")
            found[dim] = Coordinate.of_axis(axis, dim)
    found |= {own.name: own for own in node.auxiliary.on(node.axes)}
    return {name: variable(own, **decoding) for name, own in found.items()}


def coordinates(node: Node, **decoding: Any) -> Any:
    import xarray

    axes = dict(zip(dims(node.axes), node.axes, strict=True))
    long = {dim: axis for dim, axis in axes.items() if axis.points > MOST_LISTED and axis.spacing}
    found = xarray.Coordinates(variables(node, list(long), **decoding))
    for dim, axis in long.items():
        ends = (axis.coordinate(0), axis.coordinate(axis.points))
        index = xarray.indexes.RangeIndex.linspace(*ends, axis.points, endpoint=False, dim=dim)
        found = found.assign(xarray.Coordinates.from_xindex(index))
    return found


def to_xarray(values: Any, node: Node, about: About) -> Any:
    import xarray

    return xarray.DataArray(values, coordinates(node), dims(node.axes), about.name, dict(about.attrs))
