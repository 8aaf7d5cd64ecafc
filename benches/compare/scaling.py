"""How the default product's time grows with the rank, the sites and the threads."""

import math
from functools import partial

from . import trains
from .measure import OUT, THREADS, Result, in_turns, itnt, peer
from .report import Report

TRAIN, SHORT, RESULT = OUT / "train.npz", OUT / "short.npz", OUT / "result.npz"


def _square(report: Report, method: str, sites: int, rank: int) -> float:
    result = itnt("square", trains.synthetic(sites, rank, TRAIN), method, rank, RESULT)
    report.row(method, sites, rank, result["seconds"], result["reported"], result["peak"])
    return float(result["seconds"])


def _tenfold(method: str, sites: int) -> float:
    short, long = trains.synthetic(sites, 50, SHORT), trains.synthetic(10 * sites, 50, TRAIN)
    result = itnt("lengths", short, long, method, 50)
    return float(result["long"] / result["short"])


def _table(report: Report) -> None:
    report.table("The square of a synthetic train", "by", "sites", "rank", "s", "error", "peak MB")


def run(report: Report) -> None:
    _table(report)
    sizes = [(40, 50), (40, 100), (40, 200), (40, 400), (400, 50), (1000, 50)]
    auto = {size: _square(report, "auto", *size) for size in sizes}
    # Above rank 128 the default is the cross alone.
    cross = auto | {size: _square(report, "cross", *size) for size in sizes if size[1] <= 128}
    report.table("Ratios", "of", "auto", "cross")
    report.row(
        "exponent in the rank, 50 to 400", *(math.log(t[40, 400] / t[40, 50], 8) for t in (auto, cross))
    )
    for sites in [40, 100]:
        report.row(f"{10 * sites} sites / {sites}", _tenfold("auto", sites), _tenfold("cross", sites))
    square = partial(itnt, "square", trains.synthetic(40, 200, TRAIN), "auto", 200, RESULT)
    gain = in_turns(partial(square, threads=1), square)
    report.row(f"1 thread / {THREADS} threads, rank 200", gain, "the same")


def long_train(report: Report) -> None:
    """The size of the paper's lattice run. quimb's time is extrapolated from 18 and 20 sites."""

    def zipup(sites: int) -> Result:
        return peer(
            "square", trains.synthetic(sites, 409, TRAIN), "quimb zipup", 409, RESULT, threads=(THREADS,)
        )

    _table(report)
    ours = _square(report, "auto", 144, 409)
    short, longer = zipup(18), zipup(20)
    estimate = short["seconds"] + (144 - 18) * (longer["seconds"] - short["seconds"]) / 2
    columns = ["18 sites, s", "20 sites, s", "peak MB", "144 sites, extrapolated, s", "quimb / itnt"]
    report.table("quimb's zipup at rank 409", *columns)
    report.row(short["seconds"], longer["seconds"], longer["peak"], estimate, estimate / ours)
