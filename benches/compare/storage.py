"""Real fields stored by itnt, SZ3 and SPERR at the same relative l2 error."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numpy as np

from .measure import DATA, OUT, command_line, itnt
from .report import Report
from .trains import Array

FIELDS: dict[str, tuple[float, Callable[[], list[object]]]] = {
    "flame T": (1e-3, lambda: [DATA / "flame/T_K_id000.dat", "--shape", "1000,335", "--dtype", "f32"]),
    "eraint u": (1e-2, lambda: [DATA / "fields/eraint_uvz.nc", "--variable", "u"]),
    "isabel": (1e-2, lambda: [DATA / "fields/isabel.h5"]),
    "fingers": (1e-2, lambda: [*sorted(DATA.glob("fields/fingers/*.vti"))]),
}
TRAIN, DENSE = OUT / "field.tt", OUT / "field.npy"
# A peer's setting is sought until its error is within this share below the tolerance.
NEAR = 0.98


@dataclass
class Stored:
    size: int
    seconds: float
    error: float
    max_error: float


def exported(train: Path) -> Array:
    command_line("export", train, "-o", DENSE)
    values: Array = np.load(DENSE)
    return values


def original(name: str) -> Array:
    command_line("compress", *FIELDS[name][1](), "--layout", "whole", "--max-rank", 16384, "-o", TRAIN)
    return exported(TRAIN)


def _judged(values: Array, back: Array, size: int, seconds: float) -> Stored:
    errors = back - values
    return Stored(
        size, seconds, float(np.linalg.norm(errors) / np.linalg.norm(values)), float(abs(errors).max())
    )


def _by_itnt(values: Array, tol: float, layout: str) -> Stored:
    np.save(DENSE, values.astype("f4"))
    reply = command_line("compress", DENSE, "--tol", tol, "--layout", layout, "-o", TRAIN)
    return _judged(values, exported(TRAIN), reply["bytes"], reply["wall"])


def written(values: Array, path: Path, chunks: tuple[int, ...], settings: Any) -> Stored:
    floats = values.astype("f4")
    start = time.perf_counter()
    with h5py.File(path, "w") as file:
        file.create_dataset("field", data=floats, chunks=chunks, **settings)
    seconds = time.perf_counter() - start
    with h5py.File(path) as file:
        return _judged(values, file["field"][:], file["field"].id.get_storage_size(), seconds)


def peer_chunks(peer: str, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The blocks to try. SPERR takes three axes at most, so it gets the better of 3D and 2D ones."""
    kept = [len(shape)] if peer == "SZ3" else range(min(len(shape), 3), 1, -1)
    return [(1,) * (len(shape) - count) + shape[-count:] for count in kept]


def by_peer(peer: str, values: Array, tol: float, path: Path) -> Stored:
    """Writes `path`."""

    def settings(level: float) -> Any:
        if peer == "SZ3":
            return hdf5plugin.SZ3(absolute=level)
        return hdf5plugin.Sperr(peak_signal_to_noise_ratio=20 * math.log10(np.ptp(values) / level), swap=True)

    def sought(chunks: tuple[int, ...]) -> Stored:
        level = tol * float(np.sqrt(np.mean(values**2)))
        for attempt in range(40):
            stored = written(values, path, chunks, settings(level))
            if stored.error <= tol and (stored.error > NEAR * tol or attempt > 10):
                break
            level *= (1 + NEAR) / 2 * tol / stored.error
        return stored

    shapes = peer_chunks(peer, values.shape)
    return sought(min(shapes, key=lambda chunks: sought(chunks).size) if len(shapes) > 1 else shapes[0])


def run(report: Report) -> None:
    report.table(
        "Storing real fields", "field", "tol", "by", "size as f32 / size", "s", "error", "largest error"
    )
    ratios: dict[str, list[float]] = {}
    for name, (tol, _) in FIELDS.items():
        values = original(name)
        results = {
            f"itnt {layout}": _by_itnt(values, tol, layout) for layout in ["auto", "whole", "interleaved"]
        }
        results |= {peer: by_peer(peer, values, tol, OUT / "peer.h5") for peer in ["SZ3", "SPERR"]}
        for by, stored in results.items():
            ratios.setdefault(by, []).append(4 * values.size / stored.size)
            report.row(name, tol, by, ratios[by][-1], stored.seconds, stored.error, stored.max_error)
    report.table("Geometric mean of the four ratios", "by", "ratio")
    for by, all_ratios in ratios.items():
        report.row(by, math.prod(all_ratios) ** (1 / len(all_ratios)))


def large(report: Report) -> None:
    """The demo's flame as a chunked HDF5 file of 1 GiB. It needs 3 GiB of disk."""
    raw, chunked, shape = OUT / "flame.dat", OUT / "flame.h5", (1024, 512, 512)
    itnt("generate", ",".join(map(str, shape)), raw)
    with h5py.File(chunked, "w") as file:
        dataset = file.create_dataset(
            "T", shape, "f4", chunks=(64, 64, 64), compression="gzip", compression_opts=1
        )
        for start in range(0, shape[0], 64):
            dataset[start : start + 64] = np.memmap(raw, "f4", "r", shape=shape)[start : start + 64]
    raw.unlink()
    report.table("A chunked HDF5 field of 1 GiB at 1e-2", "layout", "s", "ratio", "error", "peak MB")
    for layout in ["interleaved", "auto"]:
        reply = command_line("compress", chunked, "--tol", 1e-2, "--layout", layout, "-o", TRAIN)
        report.row(layout, reply["wall"], reply["ratio"], reply["error"], reply["peak"])
    chunked.unlink()
