"""The peers' side of each measurement. It prints one JSON object; imports and conversions are not timed."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .measure import Result
from .trains import Array, load

R = TypeVar("R")
Product = Callable[[], list[Array]]


def best_of(most: int, work: Callable[[], R]) -> tuple[R, float]:
    """The last result and the least time of up to `most` runs. Slow work is repeated less."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if len(times) == most or sum(times) > 6:
            return result, min(times)


def _quimb(cores: list[Array], method: str, rank: int) -> Product:
    import quimb.tensor as qtn

    def without_ends(arrays: list[Array]) -> list[Array]:
        return [arrays[0][0], *arrays[1:-1], arrays[-1][:, 0]]

    turned = [core.transpose(0, 2, 1) for core in cores]
    state = qtn.MatrixProductState(without_ends(turned), shape="lrp")
    diagonal = qtn.MatrixProductOperator(
        without_ends([a[..., None] * np.eye(2) for a in turned]), shape="lrud"
    )

    def product() -> list[Array]:
        result = state.gate_with_mpo(diagonal, method=method, max_bond=rank, cutoff=0.0)
        result.permute_arrays("lpr")
        first, *inner, last = result.arrays
        return [first[None], *inner, last[..., None]]

    return product


def _teneva(cores: list[Array], method: str, rank: int) -> Product:
    import teneva

    def values(points: Array) -> Any:
        # One matrix product a digit, which is far faster here than teneva.get_many.
        rows = np.ones((len(points), 1))
        for core, digits in zip(cores, points.T, strict=True):
            rows = np.where(digits[:, None] == 0, rows @ core[:, 0], rows @ core[:, 1])
        return rows[:, 0] ** 2

    if method == "cross":
        return lambda: list(teneva.cross(values, cores, nswp=1, dr_min=0, dr_max=0))
    start = [cores, cores]
    return lambda: list(
        teneva.truncate(
            teneva.cross_act(lambda x: x[:, 0] * x[:, 1], start, cores, 1e-12, 1, rank, dr=5, seed=0),
            1e-14,
            rank,
        )
    )


def _seemps(cores: list[Array], method: str, rank: int) -> Product:
    from seemps.analysis import cross
    from seemps.state import DEFAULT_STRATEGY, MPS, simplify

    state, capped = MPS(cores), DEFAULT_STRATEGY.replace(max_bond_dimension=rank, tolerance=1e-28)
    strategy = cross.CrossStrategyDMRG(
        tol=1e-14,
        range_iters=(1, 8),
        range_max_bonds=(1, rank + 1),
        strategy=capped,
        rng=np.random.default_rng(0),
    )

    def product() -> list[Array]:
        box = cross.BlackBoxComposeMPS(lambda values: values[0] ** 2, [state])
        result = cross.cross_dmrg(box, strategy).mps
        return list(result if result.max_bond_dimension() <= rank else simplify(result, capped))

    return product


def square(path: str, name: str, rank: str, output: str) -> Result:
    library, method = name.split()
    make = {"quimb": _quimb, "teneva": _teneva, "SeeMPS": _seemps}[library]
    cores, seconds = best_of(5, make(load(path), method, int(rank)))
    np.savez(output, *cores)
    return {"seconds": seconds}


def wave(omega: str, bits: str) -> Result:
    def sign() -> float:
        # In blocks that fit the cache, which is faster than whole arrays.
        block, step = np.arange(1 << 15), 64 / 2 ** int(bits)
        signs = np.empty(1 << int(bits), np.int8)
        for start in range(0, len(signs), len(block)):
            x = (block + start) * step
            shifted = x - 2
            values = np.cos(float(omega) * x) - 0.000035 * shifted * shifted * shifted + 0.001 * x * x - 0.02
            signs[start : start + len(block)] = np.sign(values)
        return float(signs.sum())

    total, seconds = best_of(3, sign)
    return {"seconds": seconds, "sum": total}


def tt_svd(path: str, shape: str, rank: str) -> Result:
    """teneva's TT-SVD of a raw field, with its bits in itnt's order."""
    import teneva

    bits = [int(length).bit_length() - 1 for length in shape.split(",")]
    levels = [level for count in bits for level in range(count, 0, -1)]
    order = sorted(range(len(levels)), key=lambda site: -levels[site])
    values = (
        np.fromfile(path, np.float32).reshape([2] * len(levels)).transpose(order).astype(float, order="C")
    )
    cores, seconds = best_of(2, lambda: teneva.svd(values, 1e-12, int(rank)))
    kept = teneva.norm(cores) / np.linalg.norm(values.ravel())
    return {"seconds": seconds, "error": float(np.sqrt(max(0, 1 - kept**2)))}


def anneal(path: str, sign: str, goal: str) -> Result:
    """Simulated annealing of `sign` times a QUBO or a cut, with ever more sweeps, until it reaches `goal`."""
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    model = dimod.BinaryQuadraticModel("BINARY")
    with open(path) as file:
        entries = [words for words in map(str.split, file) if len(words) == 3 and words[0].isdigit()]
    for i, j, text in entries:
        weight = float(sign) * float(text)
        if not path.endswith(".qubo"):
            model.add_linear_from([(i, weight), (j, weight)])
            weight *= -2
        model.add_linear(i, weight) if i == j else model.add_quadratic(i, j, weight)
    best, sweeps, start = np.inf, 100, time.perf_counter()
    while best > float(sign) * float(goal) + 1e-6 and time.perf_counter() - start < 20:
        found = SimulatedAnnealingSampler().sample(model, num_reads=4, num_sweeps=sweeps, seed=sweeps)
        best, sweeps = min(best, found.first.energy), 2 * sweeps
    return {"seconds": time.perf_counter() - start, "objective": float(sign) * best}


if __name__ == "__main__":
    TASKS: list[Callable[..., Result]] = [square, wave, tt_svd, anneal]
    print(json.dumps({task.__name__: task for task in TASKS}[sys.argv[1]](*sys.argv[2:])))
