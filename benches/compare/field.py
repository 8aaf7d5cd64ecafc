"""The paper's first application at its own size, on a generated flame. It needs 4 GiB of disk."""

import numpy as np

from .measure import OUT, THREADS, Result, itnt, peer
from .report import Report

RAW, TRAIN, RANK = OUT / "flame.dat", OUT / "flame.tt", 200


def _compress(report: Report, shape: str) -> Result:
    itnt("generate", shape, RAW)
    result = itnt("compress", RAW, shape, RANK, TRAIN)
    report.row("itnt", shape, result["seconds"], result["reported"], result["peak"])
    return result


def run(report: Report) -> None:
    report.table(f"Compressing to rank {RANK}", "by", "shape", "s", "error", "peak MB")
    small = _compress(report, "512,512,256")
    theirs = peer("tt_svd", RAW, "512,512,256", RANK, threads=(THREADS,))
    report.row("teneva", "512,512,256", theirs["seconds"], theirs["error"], theirs["peak"])
    _compress(report, "1024,1024,1024")
    ours = _compress(report, "1024,512,512")

    found, values = itnt("analyse", TRAIN, RANK), np.memmap(RAW, np.float32, "r")
    highest = float(values.max())
    own_level, same_level = (np.count_nonzero(values > 0.9 * top) for top in (highest, found["maximum"]))
    report.table("On the train of 2^28 points", "step", "s", "result", "dense")
    report.row("reaction rate", found["seconds"][0], f"error {found['rate_error']:.1e}", "")
    report.row("maximum", found["seconds"][1], f"{found['maximum']:.1f}", f"{highest:.1f}")
    report.row("points above 0.9 x that maximum", found["seconds"][2], round(found["volume"]), same_level)
    report.row("points above 0.9 x the dense maximum", "", "", own_level)
    report.table("Ratios", "of", "ratio")
    report.row("teneva / itnt", theirs["seconds"] / small["seconds"])
    report.row("the three steps / the compression", sum(found["seconds"]) / ours["seconds"])
    RAW.unlink()
