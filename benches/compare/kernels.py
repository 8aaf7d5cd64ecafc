"""The paper's own operations beside the last release, in turns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from . import trains
from .formulas import axes
from .measure import BUILT, OUT, THREADS, Result, command_line, measured
from .release import built_release
from .report import Report
from .storage import DENSE, FIELDS, TRAIN, original
from .trains import Array

RELEASE = "4fd6e95"
TURNS = 3
POINTS = 20_000
TERMS = 60
FIELD = OUT / "input.tt"
INPUT = OUT / "input.npz"
RESULT = OUT / "result.npz"
FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "T*T": np.square,
    "tanh(T - 9)": lambda values: np.tanh(values - 9),
    "exp(-20/T)": lambda values: np.exp(-20 / values),
    "1/T": np.reciprocal,
    "sign(T - 9)": lambda values: np.sign(values - 9),
}
SAMPLED = ["T*T", "tanh(T - 9)", "exp(-20/T)"]
VISITED = ["T*T", "tanh(T/30)", "exp(-T/20)"]
ITERATED = ["1/T", "exp(-20/T)", "sign(T - 9)"]
COLUMNS = ["s", f"{RELEASE}, s", "gain", "error / its error", "1 thread / 2"]


@dataclass
class Side:
    folder: Path
    threads: int


def release() -> Side:
    return Side(built_release(RELEASE), THREADS)


ALONE = Side(BUILT, 1)
NOW = Side(BUILT, THREADS)


def by_command(job: list[object], side: Side) -> Result:
    result = measured([side.folder / "itnt", *job, "--json", "--threads", side.threads], side.threads)
    return result | {"seconds": result["wall"]}


def by_library(job: list[object], side: Side) -> Result:
    result = measured([side.folder / "itnt-bench", *job], side.threads)
    return result | {"error": result["reported"]}


def in_turns(job: Callable[[Side], Result], sides: list[Side], turns: int) -> list[Result]:
    """The quickest run of each side."""
    runs = [[job(side) for side in sides] for _ in range(turns)]
    return [min(own, key=lambda run: run["seconds"]) for own in zip(*runs, strict=True)]


def figures(runs: list[Result]) -> list[float]:
    before, alone, now = (run["seconds"] for run in runs)
    return [now, before, before / now, runs[2]["error"] / runs[0]["error"], alone / now]


def function_row(expression: str, method: str, rank: int) -> list[float]:
    """The figures for a function of the train in `INPUT`. A complex one is timed with its files."""
    cores = trains.load(INPUT)
    digits = np.random.default_rng(0).integers(0, 2, (len(cores), POINTS))
    want = FUNCTIONS[expression](trains.at(cores, digits))

    def job(side: Side) -> Result:
        if np.iscomplexobj(want):
            result = by_command(["eval", expression, f"T={INPUT}", "--max-rank", rank, "-o", RESULT], side)
        else:
            result = by_library(["eval", INPUT, expression, method, rank, RESULT], side)
        missed = trains.at(trains.load(RESULT), digits) - want
        return result | {"error": float(np.linalg.norm(missed) / np.linalg.norm(want))}

    return figures(in_turns(job, [release(), ALONE, NOW], 1))


def rounded(cores: list[Array], rank: int) -> None:
    np.savez(INPUT, *cores)
    command_line("eval", "T", f"T={INPUT}", "--max-rank", rank, "-o", INPUT)


def curved_front(rank: int) -> None:
    front = "9 + 2*tanh(60*(y - 0.5 - 0.2*sin(7*x) - 0.05*cos(23*x + 5*y)))"
    command_line("eval", front, "--axis", "x=0:1:18", "--axis", "y=0:1:18", "--max-rank", rank, "-o", INPUT)


def sampled(report: Report) -> None:
    report.table("Functions on 2^36 points", "input", "rank", "function", *COLUMNS)
    inputs: list[tuple[str, int, Callable[[int], None]]] = [
        ("80 waves", 120, lambda rank: rounded(trains.plane_waves(80, 2, 18, 1), rank)),
        ("150 waves", 240, lambda rank: rounded(trains.plane_waves(150, 2, 18, 2), rank)),
        ("a curved front", 120, curved_front),
        ("waves on three axes", 120, lambda rank: rounded(trains.plane_waves(80, 3, 12, 3), rank)),
        ("complex waves", 120, lambda rank: rounded(trains.plane_waves(150, 2, 18, 4, True), rank)),
    ]
    for name, rank, make in inputs:
        make(rank)
        for expression in SAMPLED:
            report.row(name, rank, f"`{expression}`", *function_row(expression, "auto", rank))


def iterative(report: Report) -> None:
    report.table("The iterative route on 2^36 points", "rank", "function", *COLUMNS)
    for rank in [48, 100]:
        rounded(trains.plane_waves(80, 2, 18, 1), rank)
        for expression in ITERATED:
            report.row(rank, f"`{expression}`", *function_row(expression, "iterative", rank))


def visited(report: Report) -> None:
    """A visit measures its own error exactly."""
    report.table("Functions of the stacked fingers, 2^23 points", "rank", "function", *COLUMNS)
    np.save(DENSE, original("fingers"))
    for rank in [200, 400]:
        command_line("compress", DENSE, "--max-rank", rank, "-o", INPUT)
        for expression in VISITED:
            job: list[object] = ["eval", INPUT, expression, "auto", rank, RESULT]
            runs = in_turns(partial(by_library, job), [release(), ALONE, NOW], 1)
            report.row(rank, f"`{expression}`", *figures(runs))


def _by_commands(report: Report, name: str, *job: object) -> None:
    before, now = in_turns(partial(by_command, [*job, "-o", TRAIN]), [release(), NOW], 1)
    sizes = [now[key] / before[key] for key in ["error", "peak"]]
    report.row(name, now["seconds"], before["seconds"], before["seconds"] / now["seconds"], *sizes)


def commands(report: Report) -> None:
    report.table("Whole commands", "job", *COLUMNS[:-1], "memory / its memory")
    fields = {
        "a Gaussian": ("exp(-100*((x0 - 0.5)^2 + (x1 - 0.4)^2))", 2, 20, 1e-8),
        "a tilted peak": ("1/(1 + 50*((x0 - 0.5)^2 + 2*(x1 - 0.4)^2 + (x0 - 0.5)*(x1 - 0.4)))", 2, 20, 1e-6),
        "a Gaussian on three axes": ("exp(-30*((x0 - 0.5)^2 + (x1 - 0.4)^2 + (x2 - 0.5)^2))", 3, 12, 1e-3),
    }
    for name, (formula, count, bits, tol) in fields.items():
        command_line("eval", formula, *axes(count, f"0:1:{bits}"), "--tol", tol, "-o", FIELD)
        _by_commands(report, f"`fft` of {name} at {tol:.0e}", "eval", "fft(u)", f"u={FIELD}", "--tol", tol)
    terms = "+".join(f"x{k}^2 - 10*cos(2*pi*x{k})" for k in range(TERMS))
    for layout in ["sequential", "interleaved"]:
        job = ["eval", terms, *axes(TERMS, "-5:5.12:8"), "--layout", layout]
        _by_commands(report, f"a sum of {TERMS} terms, {layout}", *job)


def writing(report: Report) -> None:
    report.table("Writing a train", "field", "layout", *COLUMNS[:3], "size / its size")
    for name, (tol, _) in FIELDS.items():
        np.save(DENSE, original(name).astype("f4"))
        for layout in ["whole", "auto"]:
            job = partial(by_command, ["compress", DENSE, "--tol", tol, "--layout", layout, "-o", TRAIN])
            before, now = in_turns(job, [release(), NOW], TURNS)
            gain = before["seconds"] / now["seconds"]
            report.row(name, layout, now["seconds"], before["seconds"], gain, now["bytes"] / before["bytes"])
