"""Drawing a field with matplotlib."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _compute, _coordinates, _graph
from ._graph import Node
from ._native import Axis, Coordinate

# The most points that are drawn along an axis, by the number of axes.
MOST_POINTS = {1: 4096, 2: 1024}
# The most dates or texts that are written along an axis, where matplotlib cannot place them itself.
MOST_TICKS = 6


def _label(name: str | None, units: object) -> str:
    text = f"{name or ''} ({units})" if units else name or ""
    # Names are text, not formulas.
    return text.strip().replace("$", r"\$")


def _thinned(points: int, most: int) -> range:
    """A step that is a power of two keeps the rank low."""
    return range(0, points, 1 << (-(-points // most) - 1).bit_length())


@dataclass(frozen=True)
class _Scale:
    """Where the points of one axis are drawn."""

    label: str
    order: NDArray[np.intp]
    places: NDArray[Any]
    """They rise or fall, after the points are put in that order."""
    ticks: list[str] | None

    @classmethod
    def of(cls, axis: Axis) -> "_Scale":
        own = Coordinate.of_axis(axis, axis.name or "axis")
        values = _coordinates.decoded(own)
        places = values.array
        ticks = None
        if places.dtype.kind not in "iufM" or (places != places).any():
            ticks = [_label(str(value).removesuffix(" 00:00:00"), None) for value in places]
            places = np.array([axis.coordinate(index) for index in range(axis.points)])
        is_falling = (places[1:] < places[:-1]).all()
        order = np.arange(axis.points) if is_falling else np.argsort(places, kind="stable")
        ticks = ticks and [ticks[index] for index in order]
        return cls(_label(axis.name, values.attrs.get("units")), order, places[order], ticks)

    def dress(self, axis: Any) -> None:
        import matplotlib.dates

        axis.set_label_text(self.label)
        if self.ticks is not None:
            step = -(-len(self.ticks) // MOST_TICKS)
            axis.set_ticks(self.places[::step], self.ticks[::step])
        elif self.places.dtype.kind == "M":
            axis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(axis.get_major_locator()))


def plot(node: Node, name: str | None, units: object, ax: Any, style: dict[str, Any]) -> Any:
    if ax is None:
        import matplotlib.pyplot

        ax = matplotlib.pyplot.gca()
    title = _label(name, units)
    long = [place for place, points in enumerate(node.shape) if points > 1]
    drawn = long[-2:] or [len(node.shape) - 1]
    if long[:-2]:
        cuts = [
            f"{node.axes[place].name or f'axis {place}'}[{node.shape[place] // 2}]" for place in long[:-2]
        ]
        ax.set_title(_label(", ".join(cuts), None))
    most = MOST_POINTS[len(drawn)]
    shown = _graph.select(
        node,
        [
            _thinned(points, most) if place in drawn else points // 2
            for place, points in enumerate(node.shape)
        ],
    )
    values = _compute.values(shown)
    if np.iscomplexobj(values):
        values = abs(values)
        title = f"modulus {title}".strip()
    scales = [_Scale.of(axis) for axis in shown.axes]
    values = values[np.ix_(*(scale.order for scale in scales))]
    if len(scales) == 1:
        artist = ax.plot(scales[0].places, values, **(({} if long else {"marker": "o"}) | style))[0]
        ax.set_ylabel(title)
    else:
        artist = ax.pcolormesh(scales[1].places, scales[0].places, values, **({"shading": "nearest"} | style))
        scales[0].dress(ax.yaxis)
        ax.figure.colorbar(artist, ax=ax, label=title)
    scales[-1].dress(ax.xaxis)
    return artist
