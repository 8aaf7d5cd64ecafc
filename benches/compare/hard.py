"""The hard families: how often a result is right, and whether a wrong one ever comes without a warning."""

import sys
from pathlib import Path

from .formulas import axes, narrow_peaks
from .measure import OUT, THREADS, command_line, itnt, measured
from .report import Report

CASES_EACH = 42
COUNTS = ["cases", "right", "right_and_warned", "silent", "seconds"]
CHAINS_EACH = 50
CHAINS = f"""
import runpy, sys
sys.path.append({str(Path(__file__).parents[2] / "tests" / "python")!r})
runpy.run_module("chains", run_name="__main__")
"""
WINDOWS = ["in", "high", "low"]
PADDED = """
import itnt, json
x, y = itnt.axis("x", 0, 1, 22)[:3000001], itnt.axis("y", 0, 1, 17)[:70001]
slope = itnt.evaluate("diff(sin(5*x*y + x), x)", 1e-6, x=x, y=y)
print(json.dumps({"error": slope.error}))
"""


def run(report: Report) -> None:
    rows = itnt("hard", 0, CASES_EACH, "")["families"]
    report.table(
        "Hard families", "family", "cases", "right", "right, with a warning", "wrong in silence", "s"
    )
    for row in rows:
        report.row(row["family"], *(row[count] for count in COUNTS))
    report.row("all", *(sum(row[count] for row in rows) for count in COUNTS))


def chains(report: Report) -> None:
    rows = measured([sys.executable, "-c", CHAINS, 0, CHAINS_EACH], THREADS)["families"]
    columns = ["cases", "right", "right, with a warning", "wrong in silence", "s"]
    report.table("Hard programs", "family", *columns, "`total_error` within its window", "above", "below")
    for row in rows:
        report.row(row["family"], *(row[count] for count in COUNTS + WINDOWS))
    report.row("all", *(sum(row[count] for row in rows) for count in COUNTS + WINDOWS))


def slow(report: Report) -> None:
    """Jobs that are easy to make slow, against one that is as hard by nature."""

    def stored(*job: object) -> list[object]:
        return ["eval", *job, "-o", OUT / "result.tt"]

    squares = "+".join(f"x{k}^2" for k in range(12))
    weighted = "+".join(f"{0.1 + 0.0213 * k:.4f}*x{k}" for k in range(20))
    jobs = {
        "30 narrow peaks": stored(*narrow_peaks()),
        "`diff(sin(1e4*x^2), x)` on 2^30 points": stored(
            "diff(sin(1e4*x0^2),x0)", *axes(1, "0:1:30"), "--tol", 1e-5
        ),
        "`1/r` on 2^48 points": stored(
            "1/sqrt((x0-0.1234)^2+(x1-0.2345)^2)", *axes(2, "-1:1:24"), "--tol", 1e-6
        ),
        "`stats` of a Gaussian on 12 axes": ["stats", f"exp(-({squares}))", *axes(12, "-10:10:8")],
        "`stats` of Genz's corner peak on 20 axes": ["stats", f"(1+{weighted})^-21", *axes(20, "0:1:8")],
    }
    replies = {name: command_line(*job) for name, job in jobs.items()}
    replies["`diff` on 3000001 x 70001 points, from Python"] = measured(
        [sys.executable, "-c", PADDED], THREADS
    )
    report.table("Hard jobs", "job", "s", "time / that of the peaks", "error")
    for name, reply in replies.items():
        report.row(name, reply["wall"], reply["wall"] / replies["30 narrow peaks"]["wall"], reply["error"])
