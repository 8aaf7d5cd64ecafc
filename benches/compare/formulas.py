"""Formulas on many axes, and a train of many sites."""

import random

import numpy as np

from .measure import OUT, command_line
from .report import Report

MANY = 50


def axes(count: int, span: str) -> list[object]:
    return [word for k in range(count) for word in ("--axis", f"x{k}={span}")]


def _sum(term: str, count: int = MANY) -> str:
    return "+".join(term.format(x=f"x{k}", next=f"x{k + 1}") for k in range(count))


def narrow_peaks() -> list[object]:
    place = random.Random(1).random
    peaks = "+".join(f"exp(-1e5*((x0-{place():.3f})^2+(x1-{place():.3f})^2))" for _ in range(30))
    return [peaks, *axes(2, "0:1:16"), "--max-rank", 128]


def _jobs() -> dict[str, list[object]]:
    wide = [*axes(MANY, "-5:5.12:8"), "--layout", "sequential"]
    cosines = "*".join(f"cos(x{k}/sqrt({k + 1}))" for k in range(MANY))
    ackley = f"20+e-20*exp(-0.2*sqrt(({_sum('{x}^2')})/50))-exp(({_sum('cos(2*pi*{x})')})/50)"
    ridge = [*axes(20, "0.001:1:8"), "--layout", "sequential", "--max-rank", 32]
    return {
        "Rastrigin, 50 axes": [_sum("{x}^2-10*cos(2*pi*{x})+10"), *wide],
        "Schwefel": [_sum("418.98-100*{x}*sin(sqrt(abs(100*{x})))"), *wide],
        "Rosenbrock": [_sum("100*({next}-{x}^2)^2+(1-{x})^2", MANY - 1), *wide],
        "Griewank": [f"1+({_sum('{x}^2')})/4000-{cosines}", *wide],
        "Ackley": [ackley, *wide],
        "1/sum of 20 axes, rank 32": [f"1/({_sum('{x}', 20)})", *ridge],
        "30 narrow peaks, rank 128": narrow_peaks(),
    }


def _long_train(sites: int) -> list[object]:
    rng = np.random.default_rng(0)
    cores = [np.eye(2)[:, None] + 1e-3 * rng.normal(size=(2, 2, 2)) for _ in range(sites)]
    path = OUT / "long.npz"
    np.savez(path, cores[0][:1], *cores[1:-1], cores[-1][..., :1])
    return ["x*x", f"x={path}"]


def run(report: Report) -> None:
    report.table("Wide formulas and long trains", "job", "s", "rank", "error", "peak MB")

    def row(name: str, job: list[object]) -> None:
        reply = command_line("eval", *job, "-o", OUT / "result.tt")
        report.row(name, reply["wall"], max(reply["ranks"]), reply["error"], reply["peak"])

    for name, job in _jobs().items():
        row(name, job)
    for sites in [10_000, 100_000]:
        row(f"`x*x` on {sites} sites", _long_train(sites))
