"""Compression on a Dask cluster of local processes."""

import os
import time
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from distributed import Client, LocalCluster

import itnt

from .measure import megabytes
from .report import Report
from .storage import original

TOLERANCE = 1e-2
# 8 GiB of f32.
SHAPE = (2048, 1024, 1024)
USUAL_CHUNK = (256, 256, 256)
# About ten times as many, and no powers of two.
SMALL_CHUNK = (103, 128, 128)
UNEVEN = ((5, 14, 13), (23, 41), (30, 34), (64,))


def _cluster(workers: int) -> Any:
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, memory_limit="1GB", host="127.0.0.1", dashboard_address=None
    )


def _front(block_info: Any = None) -> Any:
    """One chunk of a wrinkled front."""
    places = zip(block_info[None]["array-location"], SHAPE, strict=True)
    z, y, x = np.ix_(*(np.arange(start, stop, dtype="f4") / points for (start, stop), points in places))
    values = 0.2 * np.sin(19 * z + 15 * y * y) * np.cos(17 * y) + 0.03 * np.sin(90 * y * z) + 0.5 - x
    return np.tanh(np.multiply(values, 40, out=values), out=values)


def _sent() -> int:
    """The bytes through the loopback interface. Dask's own count does not know the size of a train."""
    lines = Path("/proc/net/dev").read_text().splitlines()
    return next(int(line.split(":")[1].split()[0]) for line in lines if line.strip().startswith("lo:"))


def _peak_megabytes() -> float:
    return megabytes(os.getpid())["VmHWM:"]


def _large(report: Report, workers: int, chunk: tuple[int, ...]) -> None:
    chunks = dask.array.core.normalize_chunks(chunk, SHAPE)
    array = dask.array.map_blocks(_front, chunks=chunks, meta=np.empty((0, 0, 0), "f4"))
    with _cluster(workers) as cluster, Client(cluster) as client:
        sent_before = _sent()
        start = time.perf_counter()
        field = itnt.compress(array, tol=TOLERANCE)
        seconds = time.perf_counter() - start
        sent = (_sent() - sent_before) / array.nbytes
        peak = max(client.run(_peak_megabytes).values())
    report.row(
        workers, array.npartitions, seconds, field.error, array.nbytes / field.nbytes, 100 * sent, peak
    )


def run(report: Report) -> None:
    values = original("fingers").astype("f4")
    report.table("Stacked fingers in 12 uneven chunks", "layout", "error", "size / that of one machine")
    with _cluster(2) as cluster, Client(cluster):
        for layout in ["interleaved", "whole"]:
            field = itnt.compress(dask.array.from_array(values, UNEVEN), tol=TOLERANCE, layout=layout)
            report.row(
                layout, field.error, field.nbytes / itnt.compress(values, tol=TOLERANCE, layout=layout).nbytes
            )
    columns = ["s", "error", "ratio", "% of the bytes sent", "peak MB of a worker"]
    report.table("A generated field of 8 GiB", "workers", "chunks", *columns)
    for workers, chunk in [(2, USUAL_CHUNK), (1, USUAL_CHUNK), (2, SMALL_CHUNK)]:
        _large(report, workers, chunk)
