"""Drawing a field with matplotlib."""

from typing import Any

import numpy as np

from . import _compute, _graph
from ._graph import Node
from ._xarray import numeric

# The most points that are drawn along an axis, by the number of axes.
MOST_POINTS = {1: 4096, 2: 1024}


def _label(name: str | None, units: object) -> str:
    text = f"{name or ''} ({units})" if units else name or ""
    # Names are text, not formulas.
    return text.strip().replace("$", r"\$")


def _thinned(points: int, most: int) -> range:
    """A step that is a power of two keeps the rank low."""
    return range(0, points, 1 << (-(-points // most) - 1).bit_length())


def plot(node: Node, name: str | None, units: object, ax: Any, style: dict[str, Any]) -> Any:
    if ax is None:
        import matplotlib.pyplot

        ax = matplotlib.pyplot.gca()
    title = _label(name, units)
    cuts = [points // 2 for points in node.shape[:-2]]
    if cuts:
        places = [f"{node.axes[place].name or f'axis {place}'}[{i}]" for place, i in enumerate(cuts)]
        ax.set_title(_label(", ".join(places), None))
    drawn = node.shape[-2:]
    shown = _graph.select(node, [*cuts, *(_thinned(points, MOST_POINTS[len(drawn)]) for points in drawn)])
    values = _compute.values(shown)
    if np.iscomplexobj(values):
        values = abs(values)
        title = f"modulus {title}".strip()
    axes = shown.axes
    labels = [_label(axis.name, axis.labels.get("units")) for axis in axes]
    ax.set_xlabel(labels[-1])
    if len(axes) == 1:
        ax.set_ylabel(title)
        return ax.plot(numeric(axes[0]), values, **style)[0]
    ax.set_ylabel(labels[0])
    mesh = ax.pcolormesh(numeric(axes[1]), numeric(axes[0]), values, **({"shading": "nearest"} | style))
    ax.figure.colorbar(mesh, ax=ax, label=title)
    return mesh
