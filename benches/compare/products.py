"""Products and functions of the flame crop."""

from functools import partial

import numpy as np

from . import trains
from .measure import BUILT, DATA, OUT, Result, in_turns, itnt, peer
from .report import Points, Report

OURS = ["auto", "cross/sampled", "sketch", "zipup", "fit"]
PEERS = [
    "quimb src-oversample",
    "quimb src",
    "quimb zipup",
    "quimb zipup-oversample",
    "teneva cross",
    "teneva cross_act",
    "teneva cross_act-oversample",
    "SeeMPS cross_dmrg",
]
RANKS = [25, 50, 100]
RESULT = OUT / "result.npz"
CROP = DATA / "flame" / "crop_rank100.npz"
RATE = "exp(-17865.2/T)"


def _squares(rank: int) -> dict[str, Result]:
    """Each method on the crop at this rank, with its error over the floor as `excess`."""
    path = OUT / "crop.npz"
    cores = trains.load(CROP)
    np.savez(path, *(cores if rank == 100 else trains.tt_svd(trains.dense(cores), rank)))
    exact = trains.dense(trains.load(path)) ** 2
    floor, results = trains.floor(exact, rank), {}
    for name in [f"itnt {method}" for method in OURS] + PEERS:
        measure, method = (itnt, name.split()[1]) if name.startswith("itnt") else (peer, name)
        result = measure("square", path, method, rank, RESULT)
        results[name] = result | {"excess": trains.error(trains.load(RESULT), exact) / floor}
    return results


def run(report: Report) -> None:
    by_rank = {rank: _squares(rank) for rank in RANKS}
    results = by_rank[100]
    report.table("T*T on the rank-100 flame crop", "method", "ms", "error / floor", "peak MB")
    for name, result in results.items():
        report.row(name, 1e3 * result["seconds"], result["excess"], result["peak"])
    accuracy: dict[str, Points] = {name: [(run["excess"], run["seconds"])] for name, run in results.items()}
    report.plot("time-vs-accuracy", ("T*T on the rank-100 flame crop", "error / floor", "seconds"), accuracy)
    growth: dict[str, Points] = {name: [(r, by_rank[r][name]["seconds"]) for r in RANKS] for name in results}
    report.plot("time-vs-rank", ("T*T on the flame crop", "rank", "seconds"), growth)

    report.table(
        "Functions of the crop", "function", "method", "ms", "error / floor", "reported / true error"
    )
    values = trains.dense(trains.load(CROP))
    for expression, exact in [("T*T", values**2), ("1/T", 1 / values), (RATE, np.exp(-17865.2 / values))]:
        for method in ["auto", "auto/sampled", "iterative"]:
            result = itnt("eval", CROP, expression, method, 100, RESULT)
            error = trains.error(trains.load(RESULT), exact)
            excess = error / trains.floor(exact, 100)
            report.row(f"`{expression}`", method, 1e3 * result["seconds"], excess, result["reported"] / error)

    def speedup(ours: str, theirs: str) -> float:
        return float(results[theirs]["seconds"] / results[ours]["seconds"])

    report.table("Ratios", "of", "ratio")
    report.row("quimb src-oversample / itnt auto", speedup("itnt auto", "quimb src-oversample"))
    report.row(
        "quimb src-oversample / itnt cross/sampled", speedup("itnt cross/sampled", "quimb src-oversample")
    )
    report.row("quimb zipup / itnt zipup", speedup("itnt zipup", "quimb zipup"))
    for method in ["auto", "auto/sampled"]:
        rate, square = (partial(itnt, "eval", CROP, f, method, 100, RESULT) for f in (RATE, "T*T"))
        report.row(f"rate / product, {method}", in_turns(rate, square))
    rates = itnt("flops", trains.synthetic(20, 200, OUT / "train.npz"), 200)
    report.row("rate of sketch at rank 200 / rate of faer's product", rates["rate"] / rates["peak_rate"])


def plugin(report: Report) -> None:
    crop, library = DATA / "flame" / "crop_rank64.npz", next(BUILT.glob("*itnt_density_matrix.[sd][oyl]*"))
    result = itnt("abi", crop, library, 64)
    report.table("The density-matrix product at rank 64", "linked, ms", "through the ABI, ms", "ratio")
    report.row(1e3 * result["linked"], 1e3 * result["loaded"], result["loaded"] / result["linked"])
