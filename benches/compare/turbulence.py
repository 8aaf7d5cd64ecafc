"""A generated turbulent field of 8 GiB, and its first tenth. They need 10 GiB of disk."""

import shutil
from pathlib import Path

import numpy as np
from scipy import fft

from .measure import OUT, THREADS, command_line
from .report import Report

PLANE = (1024, 1024)
PLANES = 2048
# So many rows of each plane are transformed together along the first axis.
ROWS = 16
WHOLE = OUT / "turbulence.npy"
TENTH = OUT / "turbulence-tenth.npy"
STORE = OUT / "turbulence.zarr"


def _generate() -> None:
    """Random cosines up to the grid's own scale. Amplitudes of k^(-11/6) give a shell the energy k^(-5/3)."""
    rng = np.random.default_rng(0)
    values = np.lib.format.open_memmap(WHOLE, "w+", "f4", (PLANES, *PLANE))
    y, x = (np.arange(points, dtype="f4") for points in PLANE)
    across = y[:, None] ** 2 + x**2
    for wave in range(PLANES):
        squares = np.maximum(across + (wave * PLANE[0] / PLANES) ** 2, 1)
        plane = rng.standard_normal(PLANE, "f4") * squares ** (-11 / 12)
        values[wave] = fft.idctn(plane, norm="forward", workers=THREADS)
    for start in range(0, PLANE[0], ROWS):
        rows = np.s_[:, start : start + ROWS]
        values[rows] = fft.idct(values[rows], axis=0, norm="forward", workers=THREADS)
    values.flush()
    np.save(TENTH, values[: round(PLANES / 10)])


def _jobs(path: Path) -> dict[str, list[object]]:
    return {
        "compress --tol 1e-2": ["compress", path, "--tol", 1e-2, "-o", STORE],
        "compress --max-error 1": ["compress", path, "--max-error", 1, "-o", STORE],
        "stats with a median and 100 bins": ["stats", "u", f"u={STORE}", "--quantiles", 0.5, "--bins", 100],
        "stats of `u^2`": ["stats", "u^2", f"u={STORE}"],
    }


def run(report: Report) -> None:
    report.table("A turbulent field", "GiB", "job", "s", "over the tenth's", "peak MB", "ratio")
    _generate()
    first: dict[str, float] = {}
    for path in (TENTH, WHOLE):
        size = path.stat().st_size / 2**30
        for job, words in _jobs(path).items():
            reply = command_line(*words)
            growth = reply["wall"] / first.setdefault(job, reply["wall"])
            report.row(size, job, reply["wall"], growth, reply["peak"], reply.get("ratio", ""))
        path.unlink()
    shutil.rmtree(STORE)
