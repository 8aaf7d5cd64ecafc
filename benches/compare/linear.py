"""`solve` and `eigsh` against SeeMPS and quimb. Run as a module, it makes one measurement."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

import itnt

from .measure import THREADS, Result, measured
from .report import Points, Report

BITS = 10
SPINS = 100
# The exact energy of the open chain, from its free fermions.
ENERGY = 1 - 1 / np.sin(np.pi / (4 * SPINS + 2))
GOALS = (1e-6, 1e-8)
TOLERANCES = [10.0**-power for power in range(2, 13)]
# Both caps are well above what the answers need.
SQUARE_RANK = 64
LINE_RANK = 6
# Where SeeMPS converges at all, it needs fewer.
SWEEPS = 12
POINTS = 2000
Cores = list[NDArray[Any]]


def _axes(count: int, bits: int) -> list[itnt.Field]:
    return [itnt.axis(name, 0, 1, bits) for name in "xy"[:count]]


def _poisson(count: int, bits: int) -> itnt.LinearOperator:
    """Minus the second differences, on points strictly inside the unit square or interval."""
    laplace = itnt.LinearOperator.laplace([2**bits] * count, layout="sequential")
    return laplace * -float((2**bits + 1) ** 2)


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    value = call()
    return value, time.perf_counter() - start


def _by_solve(operator: itnt.LinearOperator, tol: float, max_rank: int) -> Callable[[], Cores]:
    return lambda: itnt.linalg.solve(operator, 1, tol, max_rank=max_rank).cores


def _by_seemps(operator: itnt.LinearOperator, tol: float, max_rank: int) -> Callable[[], Cores]:
    from seemps.solve import dmrg_solve
    from seemps.state import DEFAULT_STRATEGY, MPS

    mpo = operator.to_seemps()
    ones = MPS([np.ones((1, 2, 1)) for _ in mpo])
    # Its cut is on squares, and the operator magnifies what is cut.
    strategy = DEFAULT_STRATEGY.replace(tolerance=(tol * 1e-6) ** 2, max_bond_dimension=max_rank)
    return lambda: list(dmrg_solve(mpo, ones, maxiter=SWEEPS, rtol=tol, strategy=strategy)[0])


SOLVERS = {"itnt": _by_solve, "seemps": _by_seemps}


def _square(solver: str, tol: str) -> Result:
    cores, seconds = _timed(SOLVERS[solver](_poisson(2, BITS), float(tol), SQUARE_RANK))
    count = 2**BITS
    waves = (2 * (count + 1) * np.sin(np.pi * np.arange(1, count + 1) / (2 * count + 2))) ** 2
    want = scipy.fft.idstn(scipy.fft.dstn(np.ones((count, count)), 1) / np.add.outer(waves, waves), 1)
    got = reduce(lambda a, b: np.tensordot(a, b, 1), cores).reshape(want.shape)
    return {"seconds": seconds, "error": np.linalg.norm(got - want) / np.linalg.norm(want)}


def _line(solver: str, digits: str) -> Result:
    """The second difference of a parabola is exact, so all error is the solver's."""
    bits = int(digits)
    indices = np.random.default_rng(0).integers(0, 2**bits, POINTS)
    if solver == "equation":
        cores = itnt.equation("-laplace(u) = 1", _axes(1, bits), boundary=0, tol=1e-12).cores
        x = indices / 2**bits
    else:
        cores = SOLVERS[solver](_poisson(1, bits), 1e-10, LINE_RANK)()
        x = (indices + 1) / (2**bits + 1)
    rows = np.ones((POINTS, 1))
    for level, core in enumerate(cores):
        rows = np.einsum("pa,apb->pb", rows, core[:, indices >> (bits - 1 - level) & 1])
    want = x * (1 - x) / 2
    return {"error": np.linalg.norm(rows[:, 0] - want) / np.linalg.norm(want)}


def _chain(solver: str, setting: str) -> Result:
    x, z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
    terms = [(-1, {k: z, k + 1: z}) for k in range(SPINS - 1)] + [(-1, {k: x}) for k in range(SPINS)]
    operator = itnt.LinearOperator.from_terms([2] * SPINS, terms)
    if solver == "itnt":
        energy, seconds = _timed(lambda: itnt.linalg.eigsh(operator, tol=float(setting))[0][0])
    else:
        import quimb.tensor

        def by_quimb(mpo: Any, goal: float) -> float:
            """It is told the answer, and stops at the first sweep that is near enough."""
            dmrg = quimb.tensor.DMRG2(mpo, bond_dims=[8, 12, 16, 24, 32], cutoffs=goal / 10)
            for direction in "RL" * 10:
                dmrg.solve(tol=goal, max_sweeps=1, sweep_sequence=direction)
                if abs(dmrg.energy / ENERGY - 1) <= goal:
                    break
            return float(dmrg.energy.real)

        # Its kernels are compiled on their first call.
        by_quimb(quimb.tensor.MPO_ham_ising(6), 1e-3)
        mpo = operator.to_quimb()
        energy, seconds = _timed(lambda: by_quimb(mpo, float(setting)))
    return {"seconds": seconds, "error": abs(energy / ENERGY - 1)}


JOBS: dict[str, Callable[[str, str], Result]] = {"square": _square, "line": _line, "chain": _chain}


def _job(*args: object, threads: int = THREADS) -> Result:
    return measured([sys.executable, "-m", "compare.linear", *args], threads)


def _first_within(goal: float, job: str, solver: str, thread_counts: tuple[int, ...]) -> Result:
    """The run at the loosest tolerance that meets the goal, or else the most accurate one."""
    runs = []
    for tol in (own for own in TOLERANCES if goal / 100 <= own <= 1e4 * goal):
        runs.append(_job(job, solver, tol, threads=thread_counts[0]))
        if runs[-1]["error"] <= goal:
            again = [_job(job, solver, tol, threads=count) for count in thread_counts]
            return min([runs[-1], *again], key=lambda run: (run["error"] > goal, run["seconds"]))
    return min(runs, key=lambda run: run["error"])


def run(report: Report) -> None:
    report.table("At equal error", "job", "goal", "itnt, s", "error", "peer, s", "error", "peer / itnt")
    for goal in GOALS:
        ours = _first_within(goal, "square", "itnt", (THREADS,))
        theirs = _first_within(goal, "square", "seemps", (1, THREADS))
        _compare(report, "Poisson on 2^10 x 2^10 points, against SeeMPS", goal, ours, theirs)
    for goal in GOALS:
        ours = _first_within(goal, "chain", "itnt", (THREADS,))
        runs = [_job("chain", "quimb", goal, threads=count) for count in (1, THREADS)]
        theirs = min(runs, key=lambda run: run["seconds"])
        _compare(report, "the chain of 100 spins, against quimb", goal, ours, theirs)
    labels = {"seemps": "SeeMPS dmrg_solve", "itnt": "itnt solve", "equation": "itnt equation"}
    lines: dict[str, Points] = {label: [] for label in labels.values()}
    report.table("The error of -u'' = 1", "bits", *lines)
    for bits in (10, 15, 20, 25, 30, 40):
        errors = [_job("line", solver, bits, threads=1)["error"] for solver in labels]
        report.row(bits, *errors)
        for points, error in zip(lines.values(), errors, strict=True):
            points.append((2.0**bits, min(error, 1.0)))
    report.plot("error-vs-bits", ("-u'' = 1", "points", "relative error, up to 1"), lines)


def _compare(report: Report, job: str, goal: float, ours: Result, theirs: Result) -> None:
    figures = [run[key] for run in (ours, theirs) for key in ("seconds", "error")]
    report.row(job, goal, *figures, theirs["seconds"] / ours["seconds"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(JOBS[sys.argv[1]](*sys.argv[2:])))
