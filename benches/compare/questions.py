"""Answers from a file beside SZ3 and SPERR, calls along a long axis, and black boxes beside teneva."""

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import teneva

from .measure import OUT, THREADS, command_line, in_turns, itnt, measured
from .report import Report
from .storage import FIELDS, TRAIN, by_peer, original
from .trains import Array

AXES, POINTS = 8, 64
FUNCTIONS: dict[str, Callable[[Array], Array]] = {"cos": np.cos, "recip": lambda total: 1 / (1 + total)}
TOLERANCE = 1e-8
MOST_SWEEPS = 20


def _from_files(report: Report) -> None:
    tol, source = FIELDS["fingers"]
    values = original("fingers")
    report.table("Stacked fingers at 1e-2, from the file", "by", "stats, s", "peak MB", "time mean, s")
    for layout in ["auto", "interleaved"]:
        command_line("compress", *source(), "--tol", tol, "--layout", layout, "-o", TRAIN)
        stats, mean = (itnt("answer", TRAIN, question) for question in ["stats", "mean"])
        once = command_line("stats", "f", f"f={TRAIN}", "--quantiles", "0.5,0.9,0.99", "--bins", 50)
        report.row(f"itnt {layout}", stats["seconds"], once["peak"], mean["seconds"])
    for peer in ["SZ3", "SPERR"]:
        by_peer(peer, values, tol, OUT / "peer.h5")
        command: list[object] = [sys.executable, "-m", "compare.dense_answers", OUT / "peer.h5"]
        stats, mean = (measured([*command, question], THREADS) for question in ["stats", "mean"])
        report.row(f"{peer} and NumPy", stats["seconds"], stats["peak"], mean["seconds"])


def _long_axis(report: Report) -> None:
    report.table("Along an axis of 2^40 points", "call", "ms", "2^40 / 2^20")
    for call in ["diff", "cumsum", "fft"]:
        ratio = in_turns(partial(itnt, "along", call, 40), partial(itnt, "along", call, 20))
        report.row(call, 1e3 * itnt("along", call, 40)["seconds"], ratio)


def _by_teneva(function: Callable[[Array], Array]) -> tuple[int, float]:
    """It has a cache, and is told the true error, so that it stops at the first sweep that is good enough."""
    checked = np.random.default_rng(1).integers(POINTS, size=(10_000, AXES))
    want = function(checked.sum(1) / POINTS)
    results = []
    for rank in [1, 2]:
        cache: dict[tuple[int, ...], float] = {}
        cores = teneva.cross(
            lambda at: function(at.sum(1) / POINTS),
            teneva.rand([POINTS] * AXES, rank, seed=0),
            nswp=MOST_SWEEPS,
            cache=cache,
            I_vld=checked,
            y_vld=want,
            e_vld=TOLERANCE,
        )
        error = float(np.linalg.norm(teneva.get_many(cores, checked) - want) / np.linalg.norm(want))
        results.append((len(cache), error))
    return min(results, key=lambda result: result[0] if result[1] <= TOLERANCE else math.inf)


def _black_boxes(report: Report) -> None:
    report.table("Black boxes at 1e-8", "function of the sum", "by", "evaluations", "true error")
    for name, function in FUNCTIONS.items():
        for layout in ["sequential", "whole"]:
            ours = itnt("black-box", name, layout, TOLERANCE)
            report.row(name, f"itnt {layout}", ours["evaluations"], ours["error"])
        report.row(name, "teneva", *_by_teneva(function))


def run(report: Report) -> None:
    _from_files(report)
    _long_axis(report)
    _black_boxes(report)
