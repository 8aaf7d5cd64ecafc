"""Differential equations from their text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _graph, _native
from ._create import axis_of
from ._errors import InvalidError
from ._field import Field
from ._results import reported
from ._settings import settings, whole_number

End = str | float | complex
Ends = End | tuple[End, End]
# The name under which a field that is the initial state is bound.
INITIAL = "_initial"


def _text(value: Any) -> str:
    """A number or a formula, as an expression has it."""
    if isinstance(value, str):
        return value
    if isinstance(value, Field) or np.ndim(value) != 0:
        raise InvalidError(f"a number or a formula as text is needed here, not {type(value).__name__}")
    number = complex(value)
    if not np.isfinite(number):
        raise InvalidError(f"{value} is not a finite number")
    return f"({number.real!r} + {number.imag!r}*i)" if number.imag else repr(number.real)


def _settings(boundary: Ends | list[Any] | Mapping[str, Any] | None) -> list[str]:
    """The boundaries as the command takes them."""
    if boundary is None:
        return []
    if isinstance(boundary, Mapping):
        return [f"{name}={own}" for name, ends in boundary.items() for own in _settings(ends)]
    if not isinstance(boundary, tuple | list):
        return [_text(boundary)]
    texts = [_text(end) for end in boundary]
    names_an_axis = any(text.partition("=")[0].strip().isidentifier() for text in texts if "=" in text)
    return texts if names_an_axis else [",".join(texts)]


def equation(
    text: str,
    /,
    axes: Field | Sequence[Field] = (),
    *,
    boundary: Ends | list[Any] | Mapping[str, Ends] | None = None,
    initial: Field | End | None = None,
    until: float | None = None,
    snapshots: int | None = None,
    eigenvalue: str | None = None,
    unknown: str = "u",
    tol: float | None = None,
    max_rank: int | None = None,
    layout: str = "sequential",
    seed: int = 0,
    **inputs: Field,
) -> Field:
    """Solves a differential equation: `equation("-laplace(u) = 3*exp(u)", axes=[x], boundary=0)`.

    `boundary` is a value, a formula as text, `"neumann"` or `"periodic"`; a pair of those for the low and the
    high end; or a dict of such by the axes' names. `initial` is the state at t = 0 of an equation with
    `dt(u)`, which runs `until` a time, and else the first guess. `eigenvalue` names the eigenvalue, of which
    the lowest is found. Other keywords bind names to fields.

    The result's `error` is its distance from the exact solution on the grid, within `tol` or else 1e-8. Its
    `report` also has the `residual`, the `steps`, the `eigenvalue` and the `time` that was reached. No
    solution, a blow-up or a rank that runs away gives the last good state and a warning, and `converged` is
    false.
    """
    for name, value in inputs.items():
        if not isinstance(value, Field):
            raise TypeError(f"{name} must be a field, not {type(value).__name__}")
    own = [axis_of(axis) for axis in ([axes] if isinstance(axes, Field) else axes)]
    if isinstance(initial, Field):
        inputs[INITIAL] = initial
        initial = INITIAL
    statement = {
        "axes": own,
        "fields": [(name, field._node.lazy) for name, field in inputs.items()],
        "boundaries": _settings(boundary),
        "unknown": unknown,
        "initial": None if initial is None else _text(initial),
        "until": until,
        "snapshots": None if snapshots is None else whole_number("snapshots", snapshots, 1),
        "eigenvalue": eigenvalue,
        "layout": layout,
    }
    stored, report = _native.equation(text, statement, settings(tol, max_rank, seed=seed))
    solution = Field(_graph.leaf(stored), None, reported(report))
    solution.name = unknown
    return solution
