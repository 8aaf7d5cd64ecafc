"""The Python package: its overhead, and quimb and teneva beside it in one process."""

import compileall
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import teneva
from threadpoolctl import threadpool_limits

import itnt

from . import measure, trains
from .measure import DATA, OUT
from .peers import best_of, quimb_product, teneva_product
from .report import Report
from .storage import TRAIN, original
from .trains import Array

RANK = 100
TURNS = 5


def _import_seconds(module: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
    return time.perf_counter() - start


def _overhead(report: Report) -> None:
    report.table("The cost of Python", "of", "ratio")
    field = itnt.compress(original("fingers"), max_rank=RANK, layout="interleaved", full_precision=True)
    field.save(TRAIN)

    def fused() -> itnt.Field:
        rate: itnt.Field = np.tanh(field / 30) * np.exp(-field / 20)
        return rate.compute(max_rank=RANK)

    job = ["eval", TRAIN, "tanh(T/30)*exp(-T/20)", "auto", RANK, OUT / "result.tt"]
    turns = [(best_of(15, fused)[1], measure.itnt(*job)["seconds"]) for _ in range(TURNS)]
    python, rust = map(min, zip(*turns, strict=True))
    report.row("a fused formula / the same from Rust", python / rust)
    # pip compiles a package when it installs it, as it has done for NumPy.
    compileall.compile_dir(itnt.__path__[0], quiet=1)
    imports = [(_import_seconds("itnt"), _import_seconds("numpy")) for _ in range(4 * TURNS)]
    ours, numpy = map(min, zip(*imports, strict=True))
    report.row("`import itnt` / `import numpy`", ours / numpy)


def _beside_peers(report: Report) -> None:
    report.table("The flame crop at rank 100, in one process", "job", "by", "ms", "error")
    cores = trains.load(DATA / "flame" / "crop_rank100.npz")
    values = trains.dense(cores)
    field = itnt.from_cores(cores)
    array = np.exp(-17865.2 / values).reshape([2] * len(cores))
    jobs: list[tuple[str, str, Callable[[], list[Array]], Array]] = [
        ("`T*T`", "itnt", lambda: (field * field).compute(max_rank=RANK).cores, values**2),
        ("`T*T`", "quimb src-oversample", quimb_product(cores, "src-oversample", RANK), values**2),
        ("`T*T`", "teneva cross_act", teneva_product(cores, "cross_act-oversample", RANK), values**2),
        (
            "compress",
            "itnt",
            lambda: itnt.compress(array, max_rank=RANK // 2, full_precision=True).cores,
            array,
        ),
        ("compress", "teneva svd", partial(teneva.svd, array, 0.0, RANK // 2), array),
    ]
    for name, by, work, want in jobs:
        result, seconds = best_of(15, work)
        # The peers are often quicker with BLAS on one thread.
        with threadpool_limits(1):
            _, alone = best_of(15, work)
        report.row(name, by, 1e3 * min(seconds, alone), trains.error(result, want.ravel()))


def run(report: Report) -> None:
    itnt.configure(threads=measure.THREADS, progress=False)
    warnings.simplefilter("ignore", itnt.ItntWarning)
    _overhead(report)
    _beside_peers(report)
