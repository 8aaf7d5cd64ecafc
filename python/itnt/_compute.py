"""Asking the library for the train, the values or the numbers of a node."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._graph import Node
from ._results import Answer, Statistics, reported
from ._settings import settings


def values(node: Node, in_task: bool = False) -> NDArray[Any]:
    parts, report = node.lazy.values(settings(in_task=in_task))
    reported(report)
    return np.asarray(parts).reshape(node.shape).astype(node.dtype, copy=False)


def _whole(count: float) -> Any:
    return round(count) if math.isfinite(count) else count


def answer(
    node: Node, function: str, numbers: Sequence[float] = (), tol: float | None = None, seed: int = 0
) -> Answer:
    (number, index), report = node.lazy.answer(function, numbers, settings(tol, seed=seed))
    value: Any = np.float64(number.real)
    if function == "count" or function == "sum" and node.dtype == "bool":
        value = _whole(number.real)
    elif function in ("amin", "amax") and node.dtype == "bool":
        value = np.bool_(value)
    elif node.dtype == "complex128" and function not in ("std", "var"):
        value = np.complex128(number)
    return Answer(value, None if index is None else tuple(index), reported(report))


def statistics(
    node: Node,
    where: Node | None,
    by: Node | None,
    quantiles: Sequence[float],
    bins: int | list[float] | None,
    tol: float | None,
    seed: int,
    has_bounds: bool,
) -> Statistics:
    how = settings(tol, seed=seed)
    condition = None if where is None else where.lazy
    keys = None if by is None else by.lazy
    found, fields = node.lazy.statistics(condition, keys, list(quantiles), bins, has_bounds, how)
    report = reported(fields)
    counts = np.array(found["counts"])
    found |= {
        "count": _whole(found["count"]),
        "counts": counts.round().astype(np.int64) if counts.sum() < 2**63 else counts,
        **{name: np.array(found[name]) for name in ("quantiles", "edges", "means")},
    }
    if found["bounds"] is not None:
        found["bounds"]["count"] = [_whole(end) for end in found["bounds"]["count"]]
    for errors in filter(None, (found["errors"], found["total_errors"])):
        errors |= {name: np.array(errors[name]) for name in ("quantiles", "counts", "means")}
    return Statistics(**found, error=report.error, error_kind=report.error_kind, report=report)
