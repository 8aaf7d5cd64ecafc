"""Everyday questions from Python, against expanding the field and asking NumPy."""

import json
import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import itnt

from .measure import OUT, THREADS, command_line, measured, megabytes
from .patches import configure
from .peers import best_of
from .report import Report
from .storage import FIELDS

TOL = 1e-3
TURNS = 3
STORED = OUT / "everyday.tt"


def _middle(array: Any, kept: int) -> Any:
    """The middle of all but the last few axes."""
    return array[tuple(points // 2 for points in array.shape[: array.ndim - kept])]


# Each runs as it is on a field and on an array.
QUESTIONS: dict[str, Callable[[Any], Any]] = {
    "one point": lambda f: _middle(f, 0),
    "a 2D slice of the last axes": lambda f: _middle(f, 2),
    "a 2D slice of the first axes": lambda f: _middle(f.T, 2),
    **{
        f"{name} along the {end} axis": partial(question, axis=axis)
        for end, axis in (("first", 0), ("last", -1))
        for name, question in {
            "`(f > 33).mean`": lambda f, axis: (f > 33).mean(axis),
            "`std`": lambda f, axis: f.std(axis),
            "`max`": lambda f, axis: f.max(axis),
            "`quantile(0.9)`": lambda f, axis: np.quantile(f, 0.9, axis),
        }.items()
    },
}


def _added_megabytes(question: str) -> float:
    """How far one question raises the peak memory of a process that has only loaded the field."""
    field = itnt.load(STORED)
    # This resets the peak to the present size.
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes(os.getpid())["VmRSS:"]
    np.asarray(QUESTIONS[question](field))
    return megabytes(os.getpid())["VmHWM:"] - before


def _row(report: Report, name: str, field: itnt.Field, question: str) -> None:
    def compressed() -> Any:
        return np.asarray(QUESTIONS[question](field))

    def expanded() -> Any:
        return QUESTIONS[question](np.asarray(field))

    np.testing.assert_allclose(compressed(), expanded(), rtol=1e-10, atol=1e-10)
    turns = [(best_of(5, compressed)[1], best_of(2, expanded)[1]) for _ in range(TURNS)]
    ours, numpy = map(min, zip(*turns, strict=True))
    added = measured([sys.executable, "-m", __name__, question], THREADS)["added"]
    report.row(name, question, 1e3 * ours, ours / numpy, added / (8e-6 * field.size))


def run(report: Report) -> None:
    configure(THREADS)
    columns = ["ms", "time / expanding and NumPy", "added memory / the array's"]
    report.table("Everyday questions", "field", "question", *columns)
    for name in ("isabel", "fingers"):
        command_line("compress", *FIELDS[name][1](), "--tol", TOL, "--layout", "whole", "-o", STORED)
        field = itnt.load(STORED)
        for question in QUESTIONS:
            _row(report, name, field, question)


if __name__ == "__main__":
    configure(THREADS)
    print(json.dumps({"added": _added_megabytes(sys.argv[1])}))
