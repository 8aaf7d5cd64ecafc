"""How the default product's time grows with the rank, the sites and the threads."""

import math

from . import trains
from .measure import OUT, THREADS, Result, itnt, peer
from .report import Report

TRAIN, RESULT = OUT / "train.npz", OUT / "result.npz"


def _square(report: Report, sites: int, rank: int, threads: int = THREADS) -> float:
    result = itnt("square", trains.synthetic(sites, rank, TRAIN), "auto", rank, RESULT, threads=threads)
    report.row(sites, rank, threads, result["seconds"], result["reported"], result["peak"])
    return float(result["seconds"])


def _table(report: Report) -> None:
    report.table(
        "The default square of a synthetic train", "sites", "rank", "threads", "s", "error", "peak MB"
    )


def run(report: Report) -> None:
    _table(report)
    by_rank = {rank: _square(report, 40, rank) for rank in [50, 100, 200, 400]}
    by_sites = {sites: _square(report, sites, 50) for sites in [100, 400, 1000]}
    one_thread = _square(report, 40, 200, 1)
    report.table("Ratios", "of", "ratio")
    report.row("exponent in the rank, 50 to 400", math.log(by_rank[400] / by_rank[50], 8))
    report.row("400 sites / 40 sites", by_sites[400] / by_rank[50])
    report.row("1000 sites / 100 sites", by_sites[1000] / by_sites[100])
    report.row(f"1 thread / {THREADS} threads", one_thread / by_rank[200])


def long_train(report: Report) -> None:
    """The size of the paper's lattice run. quimb's time is extrapolated from 18 and 20 sites."""

    def zipup(sites: int) -> Result:
        return peer(
            "square", trains.synthetic(sites, 409, TRAIN), "quimb zipup", 409, RESULT, threads=(THREADS,)
        )

    _table(report)
    ours = _square(report, 144, 409)
    short, longer = zipup(18), zipup(20)
    estimate = short["seconds"] + (144 - 18) * (longer["seconds"] - short["seconds"]) / 2
    columns = ["18 sites, s", "20 sites, s", "peak MB", "144 sites, extrapolated, s", "quimb / itnt"]
    report.table("quimb's zipup at rank 409", *columns)
    report.row(short["seconds"], longer["seconds"], longer["peak"], estimate, estimate / ours)
