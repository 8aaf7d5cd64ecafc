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


def _orthogonal_mirror(cores: list[Array]) -> list[Array]:
    """The train with its sites reversed, after a QR sweep that trims the first bonds to their full rank."""
    mirror: list[Array] = []
    carry = np.ones((1, 1))
    for core in cores:
        q, carry = np.linalg.qr(np.tensordot(carry, core, 1).reshape(-1, core.shape[2]))
        mirror.insert(0, q.reshape(-1, 2, q.shape[1]).T)
    return [mirror[0] * carry[0, 0], *mirror[1:]]


def synthetic(sites: int, rank: int, path: Path) -> Path:
    """A constant plus waves of amplitude 1/k^3, each with a random phase for every site.

    Every inner bond has the full rank, and the square needs far more, so the rank cap always binds.
    """
    rng, modes = np.random.default_rng(0), np.arange(rank // 2)
    x, y = 2 * modes + 1, 2 * modes + 2
    cores = []
    for _ in range(sites):
        core, angle = np.zeros((rank + 1, 2, rank + 1)), rng.uniform(0, 2 * np.pi, (len(modes), 2))
        core[0, :, 0] = 1
        core[x, :, x] = core[y, :, y] = np.cos(angle)
        core[x, :, y], core[y, :, x] = np.sin(angle), -np.sin(angle)
        cores.append(core[:rank, :, :rank])
    start = np.concatenate([[3], np.repeat((modes + 1) ** -3.0, 2)])[:rank]
    cores[0], cores[-1] = np.tensordot(start, cores[0], 1)[None], cores[-1].sum(2, keepdims=True)
    np.savez(path, *_orthogonal_mirror(_orthogonal_mirror(cores)))
    return path


def at(cores: list[Array], digits: NDArray[np.int64]) -> Array:
    """The values at some points of binary sites. `digits` has a row for each site."""
    rows = np.ones((digits.shape[1], 1))
    for core, digit in zip(cores, digits, strict=True):
        rows = np.where(digit[:, None], rows @ core[:, 1], rows @ core[:, 0])
    return rows[:, 0]


def plane_waves(count: int, axes: int, bits: int, seed: int, is_complex: bool = False) -> list[Array]:
    """9 plus waves of random directions and phases, in interleaved bits.

    Their wave numbers k are spread evenly in the logarithm from 3 to 600, and their amplitudes are k^-0.9.
    """
    rng = np.random.default_rng(seed)
    numbers = np.geomspace(3, 600, count)
    directions = rng.normal(size=(axes, count))
    vectors = 2 * np.pi * numbers * directions / np.linalg.norm(directions, axis=0)
    start = np.concatenate([[9], numbers**-0.9 * np.exp(2j * np.pi * rng.random(count))])
    cores = []
    for level in range(bits):
        for along in vectors:
            turn = np.diag(np.exp(1j * np.concatenate([[0], along]) / 2 ** (level + 1)))
            cores.append(np.stack([np.eye(count + 1), turn], axis=1))
    cores[0] = np.tensordot(start, cores[0], 1)[None]
    cores[-1] = cores[-1].sum(2, keepdims=True)
    if is_complex:
        return cores
    parts = [np.block([[core.real, core.imag]]) for core in cores]
    turned = [np.block([[-core.imag, core.real]]) for core in cores]
    real = [np.concatenate(pair) for pair in zip(parts, turned, strict=True)]
    return [real[0][:1], *real[1:-1], real[-1][..., :1]]
