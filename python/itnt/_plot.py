"""Drawing a field with matplotlib."""

from typing import Any

import numpy as np

from ._field import Field
from ._native import Axis
from ._xarray import numeric

# The most points that are drawn along an axis, by the number of axes.
MOST_POINTS = {1: 4096, 2: 1024}
# The longest step that one slice takes. A longer one is taken in several.
LONGEST_STEP = 64


def _label(name: str | None, units: object) -> str:
    text = f"{name or ''} ({units})" if units else name or ""
    # Names are text, not formulas.
    return text.strip().replace("$", r"\$")


def _thinned(field: Field) -> Field:
    most = MOST_POINTS[field.ndim]
    while max(field.shape) > most:
        steps = [min(LONGEST_STEP, 1 << (-(-points // most) - 1).bit_length()) for points in field.shape]
        field = field[tuple(slice(None, None, step) for step in steps)]
    return field


def plot(field: Field, ax: Any, style: dict[str, Any]) -> Any:
    if ax is None:
        import matplotlib.pyplot

        ax = matplotlib.pyplot.gca()
    title = _label(field.name, field.attrs.get("units"))
    cuts = {place: points // 2 for place, points in enumerate(field.shape[:-2])}
    if cuts:
        ax.set_title(
            _label(
                ", ".join(f"{field.dims[place] or f'axis {place}'}[{i}]" for place, i in cuts.items()), None
            )
        )
    shown = _thinned(field[tuple(cuts.values())])
    values = shown.to_numpy()
    if np.iscomplexobj(values):
        values = abs(values)
        title = f"modulus {title}".strip()
    axes: tuple[Axis, ...] = shown._node.axes
    labels = [_label(axis.name, axis.labels.get("units")) for axis in axes]
    ax.set_xlabel(labels[-1])
    if shown.ndim == 1:
        ax.set_ylabel(title)
        return ax.plot(numeric(axes[0]), values, **style)[0]
    ax.set_ylabel(labels[0])
    mesh = ax.pcolormesh(numeric(axes[1]), numeric(axes[0]), values, **({"shading": "nearest"} | style))
    ax.figure.colorbar(mesh, ax=ax, label=title)
    return mesh
