"""A field as a table, for a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from . import _coordinates
from ._graph import Node
from ._native import Axis, Coordinate

# A table shows so many rows, and a cell so many letters.
MOST_ROWS = 40
MOST_LETTERS = 200


def _text(value: Any) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto"))
    return f"{value:.7g}" if isinstance(value, float | np.floating) else str(value)


def _row(own: Coordinate, extent: str) -> list[str]:
    values = _coordinates.decoded(own)
    ends = dict.fromkeys(_text(values.array.flat[place]) for place in (0, -1))
    return [own.name, extent, " … ".join(ends), str(values.attrs.get("units", ""))]


def _axis_row(axis: Axis, place: int) -> list[str]:
    name = axis.name or f"axis {place}"
    points = f"{axis.points:,} point{'s' * (axis.points > 1)}"
    if not axis.has_coordinates:
        return [name, points, "", ""]
    return _row(Coordinate.of_axis(axis.at([0, axis.points - 1]), name), points)


def _table(title: str, rows: Sequence[Iterable[object]]) -> str:
    def cell(content: object) -> str:
        text = str(content)
        text = text if len(text) <= MOST_LETTERS else f"{text[:MOST_LETTERS]}…"
        return f'<td style="text-align:left">{escape(text)}</td>'

    shown = [*rows[:MOST_ROWS], *([["…"]] if len(rows) > MOST_ROWS else [])]
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in shown)
    return f"<details open><summary>{title}</summary><table>{body}</table></details>" if rows else ""


def html(summary: str, node: Node, attrs: dict[str, Any]) -> str:
    axes = [_axis_row(axis, place) for place, axis in enumerate(node.axes[: MOST_ROWS + 1])]
    others = [_row(own, f"({', '.join(own.dimensions)})") for own in node.auxiliary.on(node.axes)]
    tables = (
        _table("Axes", axes) + _table("Other coordinates", others) + _table("Attributes", list(attrs.items()))
    )
    return f"<div><code>{escape(summary)}</code>{tables}</div>"
