"""Patches against SPERR and SZ3: their size, the time to write and to read them, and questions."""

import math
import statistics
import warnings
from collections.abc import Callable
from typing import Any

import h5py
import hdf5plugin
import numpy as np

import itnt

from .measure import OUT
from .peers import best_of
from .real_fields import FIELDS, LARGE, MASKED
from .report import Report
from .storage import by_peer, peer_chunks, written
from .trains import Array

STORE = OUT / "patches.zarr"
PEER = OUT / "peer.h5"
# The bounds, as shares of a field's range.
SHARES = (1e-2, 1e-3)
# The sides take turns this often. A busy machine slows the calls of one turn alike.
TURNS = 7
# A rare condition holds above this quantile.
RARE = 0.999
BINS = 100


def configure(threads: int) -> None:
    itnt.configure(threads=threads, progress=False)
    warnings.simplefilter("ignore", itnt.ItntWarning)


def _read_peer() -> Array:
    with h5py.File(PEER) as file:
        values: Array = file["field"][:]
    return values


def _turns(*works: Callable[[], object]) -> Array:
    """The seconds of each work, in a row, with a column for each turn."""
    return np.array([[best_of(1, work)[1] for work in works] for _ in range(TURNS)]).T


def _stored(values: Array, **limit: Any) -> itnt.Field:
    return itnt.compress(values, store=STORE, fill="none", **limit)


def _sizes_at_equal_error(report: Report, name: str, values: Array) -> None:
    wide = values.astype(float)
    peer = by_peer("SPERR", wide, FIELDS[name].tol, PEER)
    field = _stored(values, tol=peer.error)
    assert np.linalg.norm(np.asarray(field) - wide) <= peer.error * np.linalg.norm(wide)
    plain = 4 * values.size
    report.row(name, peer.error, plain / field.nbytes, plain / peer.size, peer.size / field.nbytes)


def _sizes_at_equal_bound(report: Report, name: str, values: Array, share: float) -> None:
    wide = values.astype(float)
    bound = share * float(np.ptp(wide))
    settings = {"SZ3": hdf5plugin.SZ3(absolute=bound), "SPERR": hdf5plugin.Sperr(absolute=bound, swap=True)}
    sizes = [
        min(written(wide, PEER, chunks, own).size for chunks in peer_chunks(peer, values.shape))
        for peer, own in settings.items()
    ]
    field = _stored(values, max_error=bound)
    assert abs(np.asarray(field) - wide).max() <= bound
    ratios = [4 * values.size / size for size in (field.nbytes, *sizes)]
    report.row(name, share, *ratios, min(sizes) / field.nbytes)


def sizes(report: Report) -> None:
    configure(2)
    arrays = {name: field.values() for name, field in FIELDS.items()}
    report.table("Size as f32 over size, at equal l2 error", "field", "error", "itnt", "SPERR", "gain")
    for name, values in arrays.items():
        _sizes_at_equal_error(report, name, values)
    report.table("The same at equal bounds", "field", "share of range", "itnt", "SZ3", "SPERR", "gain")
    for share in SHARES:
        for name, values in arrays.items():
            _sizes_at_equal_bound(report, name, values, share)
        sea = MASKED.values()
        bound = share * float(np.nanmax(sea) - np.nanmin(sea))
        report.row("tos", share, 4 * sea.size / _stored(sea, max_error=bound).nbytes, "", "", "")


def _speed_row(values: Array, limit: dict[str, float], settings: Any) -> list[float]:
    """SPERR's times over those on one thread, and those over the times on two."""
    floats = values.astype("f4")

    def write_peer() -> None:
        with h5py.File(PEER, "w") as file:
            chunks = peer_chunks("SPERR", values.shape)[0]
            file.create_dataset("field", data=floats, chunks=chunks, **settings)

    def on(threads: int, work: Callable[[], object]) -> Callable[[], object]:
        def run() -> object:
            configure(threads)
            return work()

        return run

    def write() -> object:
        return _stored(values, **limit)

    def read() -> object:
        return np.asarray(itnt.load(STORE))

    peer_writes, writes, shared_writes = _turns(write_peer, on(1, write), on(2, write))
    peer_reads, reads, shared_reads = _turns(_read_peer, on(1, read), on(2, read))
    each = 1e9 / values.size
    gains = [peer_writes / writes, peer_reads / reads, writes / shared_writes, reads / shared_reads]
    return [float(np.median(own)) for own in (each * writes, each * reads, *gains)]


def speed(report: Report) -> None:
    configure(1)
    arrays = {name: field.values() for name, field in FIELDS.items()}
    columns = ["write, ns a point", "read, ns a point", "SPERR / write", "SPERR / read"]
    columns += ["write, 1 / 2 threads", "read, 1 / 2 threads"]
    for title in ("an l2 error", "a bound of 1e-3 of the range"):
        report.table(f"Speed at {title}", "field", *columns)
        rows = {}
        for name, values in arrays.items():
            width = float(np.ptp(values))
            if title == "an l2 error":
                limit = {"tol": FIELDS[name].tol}
                noise = FIELDS[name].tol * math.sqrt(np.mean(np.square(values, dtype=float)))
                peer = {"peak_signal_to_noise_ratio": 20 * math.log10(width / noise)}
            else:
                limit = {"max_error": SHARES[-1] * width}
                peer = {"absolute": SHARES[-1] * width}
            rows[name] = _speed_row(values, limit, hdf5plugin.Sperr(**peer, swap=True))
            report.row(name, *rows[name])
        for label, names in {"all": FIELDS, "the large ones": LARGE}.items():
            figures = zip(*(rows[name] for name in names), strict=True)
            report.row(f"geometric mean of {label}", *map(statistics.geometric_mean, figures))


def _question_row(values: Array) -> list[float]:
    level = float(np.quantile(values, RARE))
    # Each is asked of a field and of an array.
    asked: list[tuple[Callable[[Any], object], Callable[[Any], object]]] = [
        (lambda f: f.max(), np.max),
        (lambda f: (f > level).sum(), lambda array: np.count_nonzero(array > level)),
        (lambda f: f.stats(bins=BINS).counts, lambda array: np.histogram(array, BINS)[0]),
        (lambda f: np.asarray(f.mean(0)), lambda array: array.mean(0)),
    ]

    def gain(ours: Callable[[Any], Any], theirs: Callable[[Any], Any]) -> float:
        np.testing.assert_allclose(ours(itnt.load(STORE)), theirs(np.asarray(itnt.load(STORE))), 1e-9, 1e-9)
        own, peer = _turns(lambda: ours(itnt.load(STORE)), lambda: theirs(_read_peer()))
        return float(np.median(peer / own))

    return [gain(*pair) for pair in asked]


def questions(report: Report) -> None:
    configure(1)
    columns = ["max", "a rare count", "a histogram", "a mean along the first axis"]
    report.table("Reading SPERR's file and NumPy, over itnt on one thread", "field", *columns)
    for name in LARGE:
        values = FIELDS[name].values()
        _stored(values, tol=by_peer("SPERR", values.astype(float), FIELDS[name].tol, PEER).error)
        report.row(name, *_question_row(values))
