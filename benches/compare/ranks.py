"""Functions of real fields at the ranks that they have, beside the first release and the dense route."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from . import trains
from .measure import BUILT, OUT, THREADS, command_line, itnt, measured
from .release import RELEASE, built_release
from .report import Report
from .storage import DENSE, FIELDS, TRAIN, exported, original
from .trains import Array

FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "T*T": np.square,
    "tanh(T/30)": lambda values: np.tanh(values / 30),
    "exp(-T/20)": lambda values: np.exp(-values / 20),
}
RANKS = [100, 200, 400]
TOLERANCE = 1e-2
TURNS = 2
CORES, RESULT = OUT / "cores.npz", OUT / "result.npz"


def _at_ranks(report: Report, release: Path) -> None:
    columns = ["s", f"{RELEASE}, s", "gain", "error / floor", "1 thread / 2"]
    report.table("Stacked fingers, 2^23 points", "rank", "function", *columns)
    np.save(DENSE, original("fingers"))
    for rank in RANKS:
        measured([release / "itnt", "compress", DENSE, "--max-rank", rank, "-o", TRAIN, "--json"], THREADS)
        command_line("export", TRAIN, "-o", CORES)
        values = trains.dense(trains.load(CORES))
        for expression, function in FUNCTIONS.items():
            job: list[object] = ["eval", TRAIN, expression, "auto", rank, RESULT]
            sides = [(release, THREADS), (BUILT, 1), (BUILT, THREADS)]
            turns = [
                [measured([f / "itnt-bench", *job], n)["seconds"] for f, n in sides] for _ in range(TURNS)
            ]
            before, alone, now = map(min, zip(*turns, strict=True))
            want = function(values)
            over_floor = trains.error(trains.load(RESULT), want) / trains.floor(want, rank)
            report.row(rank, f"`{expression}`", now, before, before / now, over_floor, alone / now)


def _rate(report: Report) -> None:
    report.table("The products of a visit", "rank", "rate / rate of faer's product")
    for rank in RANKS:
        found = itnt("visit-rate", TRAIN, rank)
        report.row(rank, found["rate"] / found["peak_rate"])


def against_release(report: Report) -> None:
    _at_ranks(report, built_release())
    _rate(report)


def against_dense(report: Report) -> None:
    """The dense route keeps its cores at full precision, as `eval` does. That is its quicker way."""
    columns = ["rank", "eval, s", "export, NumPy and compress, s", "gain"]
    report.table("A function of each field at 1e-2", "field", "function", *columns)
    accuracy = ["--tol", TOLERANCE, "-o", OUT / "result.tt"]
    for name, (_, source) in FIELDS.items():
        command_line("compress", *source(), "--layout", "interleaved", "--tol", TOLERANCE, "-o", TRAIN)
        for expression, function in FUNCTIONS.items():
            ours = command_line("eval", expression, f"T={TRAIN}", *accuracy)
            start = time.perf_counter()
            np.save(DENSE, function(exported(TRAIN)))
            command_line("compress", DENSE, "--layout", "interleaved", "--full-precision", *accuracy)
            dense = time.perf_counter() - start
            report.row(name, f"`{expression}`", max(ours["ranks"]), ours["wall"], dense, dense / ours["wall"])
