"""The peers' side of each measurement. It prints one JSON object; imports and conversions are not timed."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .measure import Result
from .trains import Array, error, load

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


def quimb_product(cores: list[Array], method: str, rank: int) -> Product:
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


def _squares(cores: list[Array], points: Any) -> Array:
    """The square at many points. One matrix product a digit is far faster than the peers' own evaluation."""
    rows = np.ones((len(points), 1))
    for core, digits in zip(cores, points.T, strict=True):
        rows = np.where(digits[:, None] == 0, rows @ core[:, 0], rows @ core[:, 1])
    return np.square(rows[:, 0])


def teneva_product(cores: list[Array], method: str, rank: int) -> Product:
    import teneva

    # Its progress measure takes 24 GB at rank 100, and a fixed number of sweeps does not need it.
    teneva.accuracy = lambda *_: 1.0
    if method == "cross":
        return lambda: list(teneva.cross(lambda at: _squares(cores, at), cores, nswp=1, dr_min=0, dr_max=0))
    working, kick = (rank * 3 // 2, rank // 2) if method.endswith("oversample") else (rank, 5)

    def product() -> list[Array]:
        result = teneva.cross_act(lambda x: x[:, 0] ** 2, [cores], cores, 1e-12, 1, working, dr=kick, seed=0)
        return list(teneva.truncate(result, 1e-14, rank))

    return product


def _seemps(cores: list[Array], method: str, rank: int) -> Product:
    from seemps.analysis import cross
    from seemps.state import DEFAULT_STRATEGY, MPS, simplify

    cross.black_box.evaluate_mps = lambda _, points: _squares(cores, points)
    state, capped = MPS(cores), DEFAULT_STRATEGY.replace(max_bond_dimension=rank, tolerance=1e-28)
    limits = {"range_iters": (1, 8), "range_max_bonds": (1, rank + 1)}
    strategy = cross.CrossStrategyDMRG(1e-14, strategy=capped, rng=np.random.default_rng(0), **limits)

    def product() -> list[Array]:
        result = cross.cross_dmrg(cross.BlackBoxComposeMPS(lambda values: values[0], [state]), strategy).mps
        return list(result if result.max_bond_dimension() <= rank else simplify(result, capped))

    return product


def square(path: str, name: str, rank: str, output: str) -> Result:
    library, method = name.split()
    make = {"quimb": quimb_product, "teneva": teneva_product, "SeeMPS": _seemps}[library]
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
    return {"seconds": seconds, "error": error(cores, values.ravel())}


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
    warnings.simplefilter("ignore")
    TASKS: list[Callable[..., Result]] = [square, wave, tt_svd, anneal]
    print(json.dumps({task.__name__: task for task in TASKS}[sys.argv[1]](*sys.argv[2:])))
