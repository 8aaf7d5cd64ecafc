"""What calls return, besides fields."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._errors import AccuracyWarning, Doubt, warn

Floats = NDArray[np.float64]
# These doubts were raised before the work began.
ANNOUNCED = ("SlowTrain",)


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
    route: str | None = None
    """The way that the work took, such as `visit`, `cores`, `cross` or `sample`."""
    doubts: tuple[Doubt, ...] = ()
    """The warnings as values."""
    stride: int | None = None
    """The widest stride of a derivative, in points, if it did not take the grid's own step."""
    residual: float | None = None
    """That of a solver or of an equation."""
    steps: int | None = None
    """Those that an equation took, in its iteration or in time."""
    eigenvalue: float | complex | None = None
    time: float | None = None
    """The time that a run has reached."""


def reported(fields: dict[str, Any]) -> Report:
    """The report on a result, whose doubts are raised as warnings."""
    report = Report(**fields)
    warn([doubt for doubt in report.doubts if doubt.kind not in ANNOUNCED], AccuracyWarning)
    return report


@dataclass(frozen=True)
class Answer:
    """One number of a field, with its report."""

    value: Any
    index: tuple[int, ...] | None
    """Where an extremum lies."""
    report: Report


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
    certified: bool = False
    """Whether it is proven that no point is below `min` or above `max`."""
    report: Report | None = None
    bounds: dict[str, list[float]] | None = None
    """`[low, high]` for the `count`, `sum`, `mean`, `min` and `max` of the original data. There are none
    unless every input has a bound on each point, as patches do."""
    errors: dict[str, Any] | None = None
    """How far each figure may be from that of the stored fields, by its name and in its own units."""
    total_errors: dict[str, Any] | None = None
    """The same for the original data. There are none on a grid that was visited, or if an input records no
    error."""


@dataclass(frozen=True)
class Extremum:
    """One of the highest or lowest points."""

    value: float
    index: tuple[int, ...]
    coordinates: tuple[float, ...]
