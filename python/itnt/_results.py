"""What calls return, besides fields."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import AccuracyWarning, warn

Floats = NDArray[np.float64]

# Where no tolerance was given, a result whose error passes this gets a warning.
NOTABLE_ERROR = 1e-6


@dataclass(frozen=True)
class Report:
    """The quality of a result."""

    error: float
    """The relative l2 error."""
    error_kind: str
    """`exact`, `bound` or `estimate`."""
    converged: bool
    """False if a tolerance was missed, or if the error itself is in doubt."""
    method: str
    warnings: list[str]


def reported(fields: dict[str, Any], tol: float | None = None, max_rank: int | None = None) -> Report:
    """The report on a result, whose doubts are raised as warnings."""
    report = Report(**fields)
    messages = list(report.warnings)
    error = f"{report.error:.2e}"
    if tol is not None and report.error > tol and not report.converged:
        advice = "" if max_rank is None else "; raise max_rank"
        messages.append(f"the error {error} misses the tolerance {tol:g}{advice}")
    elif tol is None and max_rank is None and report.error > NOTABLE_ERROR:
        messages.append(
            f"the result has a relative error of {error} ({report.error_kind}); pass tol to choose it"
        )
    elif not report.converged and not messages:
        messages.append(f"the result did not converge, so its error of {error} is in doubt")
    warn(messages, AccuracyWarning)
    return report


class Histogram(NamedTuple):
    """As `numpy.histogram` gives it."""

    counts: NDArray[Any]
    edges: Floats


@dataclass(frozen=True)
class Statistics:
    """The statistics of the points that count. With none, all but `count` and `sum` are NaN."""

    count: int
    sum: float
    mean: float
    std: float
    min: float
    max: float
    quantiles: Floats
    edges: Floats
    """The edges of the bins."""
    counts: NDArray[Any]
    """The points in each bin. They are floats where they pass the range of a 64-bit integer."""
    means: Floats
    """The mean in each bin, or NaN in an empty one."""
    error: float
    error_kind: str


@dataclass(frozen=True)
class Extremum:
    """One of the highest or lowest points."""

    value: float
    index: tuple[int, ...]
    coordinates: tuple[float, ...]
