"""Trains as lists of NumPy cores, and the dense answers that results are held to."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def load(path: Path | str) -> list[Array]:
    with np.load(path) as archive:
        return [archive[name] for name in archive.files]


def dense(cores: list[Array]) -> Array:
    values = np.ones((1, 1))
    for core in cores:
        values = (values @ core.reshape(core.shape[0], -1)).reshape(-1, core.shape[2])
    return values.ravel()


def tt_svd(values: Array, rank: int) -> list[Array]:
    """Binary sites, split off from the least significant."""
    cores: list[Array] = []
    rest = values.reshape(-1, 1)
    while len(rest) > 2:
        u, s, vt = np.linalg.svd(rest.reshape(len(rest) // 2, -1), full_matrices=False)
        cores.insert(0, vt[:rank].reshape(len(s[:rank]), 2, -1))
        rest = u[:, :rank] * s[:rank]
    return [rest.reshape(1, 2, -1), *cores]


def error(cores: list[Array], values: Array) -> float:
    return float(np.linalg.norm(dense(cores) - values) / np.linalg.norm(values))


def floor(values: Array, rank: int) -> float:
    return error(tt_svd(values, rank), values)


def synthetic(sites: int, rank: int, path: Path) -> Path:
    """A train of full rank whose singular values fall as a power, like those of a turbulent field."""
    rng = np.random.default_rng(0)
    bonds = [min(rank, 2**k, 2 ** (sites - k)) for k in range(sites + 1)]
    cores = []
    for left, right in zip(bonds, bonds[1:], strict=False):
        decay = np.outer(np.arange(1, left + 1), np.arange(1, right + 1)) ** -0.6
        core = 0.1 * rng.standard_normal((left, 2, right)) * decay[:, None, :]
        core[0, :, 0] = 1
        cores.append(core)
    np.savez(path, *cores)
    return path
