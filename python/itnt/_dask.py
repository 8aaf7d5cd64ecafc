"""Work on Dask: compressing a chunked array, expanding a field, and spreading seeds and batches.

Compression takes three passes, in each of which a worker reads its own chunks:

1. The survey finds the norm and the missing points.
2. Each chunk becomes a train. Neighbouring trains are merged in a tree, and the last is stored.
3. Each chunk is compared with the stored field, which gives the true error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array
import numpy as np
from dask.layers import ArraySliceDep
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _compute, _graph, _labels
from ._compress import Request
from ._errors import InvalidError, warn
from ._field import Field
from ._native import Assembly, Axis, Data, Settings, Stored
from ._results import reported
from ._settings import settings

Corner = tuple[int, ...]
Shard = tuple[Stored, float]

# The part of the tolerance that the tree may spend. The rest goes to storing, which makes better use of it.
TREE_SHARE = 0.3
# With no tolerance, the aim and the rank cap are those of one machine.
DEFAULT_TOL = 1e-12
DEFAULT_RANK = 256
# Under a rank cap the tree keeps this many times as much, so that its cuts add little to the last one.
SPARE_RANK = 2
# Storing aims this far below the tolerance, as the tree's error is not known until the last pass.
MARGIN = 0.97
# A file is stored again if its true error is over the tolerance, or under this part of it while padding or
# missing points made the aim uncertain. Each attempt costs a pass.
LOOSE = 0.85
ATTEMPTS = 4
# Whole axes are tried up to this many points. Beyond it their middle core may be too large for a worker.
WHOLE_POINTS = 1 << 25
# A value this large is seldom data.
HUGE = 1e15


@dataclass(frozen=True)
class Survey:
    squares: float
    total: float
    largest: float
    edges: NDArray[np.uint64]
    """The ends of the runs of missing points."""

    @property
    def missing(self) -> int:
        return int((self.edges[1::2] - self.edges[::2]).sum())


def _in_task(tol: float | None = None, max_rank: int | None = None) -> Settings:
    return settings(tol, max_rank, in_task=True)


def _boxed(chunk: Any, place: tuple[slice, ...], *shared: Any, task: Callable[..., Any]) -> NDArray[Any]:
    box = np.empty((1,) * chunk.ndim, object)
    box.flat[0] = (
        task(_arrays.lent(_arrays.as_numbers(chunk)), tuple(part.start for part in place), *shared),
    )
    return box


def _unboxed(box: NDArray[Any]) -> Any:
    return box.flat[0][0]


def _survey(assembly: Assembly, data: Data, corner: Corner) -> Survey:
    squares, total, largest, edges = assembly.survey(data, list(corner), _in_task())
    return Survey(squares, total, largest, np.array(edges, np.uint64))


@dataclass(frozen=True)
class Tree:
    """The tasks that turn chunks into one train."""

    assembly: Assembly
    allowed: float
    max_rank: int | None
    filler: float
    holed: frozenset[Corner]

    def shard(self, data: Data, corner: Corner) -> Shard:
        filler = self.filler if corner in self.holed else None
        return self.assembly.shard(data, list(corner), self.allowed, filler, _in_task(None, self.max_rank))

    def merge(self, *shards: Shard) -> Shard:
        return self.assembly.merge(list(shards), self.allowed, _in_task(None, self.max_rank))


def _shard(data: Data, corner: Corner, tree: Tree) -> Shard:
    return tree.shard(data, corner)


def _merge(tree: Tree, *parts: Any) -> Shard:
    return tree.merge(*(_unboxed(part) if isinstance(part, np.ndarray) else part for part in parts))


def _pack(
    assembly: Assembly, whole: Shard, edges: Any, labels: dict[str, str], request: Request, tol: float | None
) -> Stored:
    return assembly.pack(
        whole[0], edges.tolist(), labels, request.full_precision, _in_task(tol, request.max_rank)
    )


def _deviation(assembly: Assembly, data: Data, corner: Corner, stored: Stored) -> tuple[float, float]:
    return assembly.deviation(data, list(corner), stored, _in_task())


def _shared(value: object) -> Any:
    """A value that is one task of the graph, so that it goes to each worker once."""
    return dask.delayed(value, traverse=False, pure=False)


class Chunks:
    """A Dask array, and the scheduler that computes on it."""

    def __init__(self, array: Any, client: Any) -> None:
        if any(math.isnan(points) for points in array.shape):
            raise InvalidError(
                "the array's chunks have unknown sizes; call compute_chunk_sizes() on it first"
            )
        if array.size == 0 or array.ndim == 0:
            raise InvalidError(f"an array of shape {array.shape} holds no field")
        _arrays.check_dtype(array.dtype)
        if any(0 in sizes for sizes in array.chunks):
            array = array.rechunk(tuple(tuple(size for size in sizes if size) for sizes in array.chunks))
        self.array = array
        self.client = client
        starts = [list(accumulate(sizes[:-1], initial=0)) for sizes in array.chunks]
        self.corners = np.empty(array.numblocks, object)
        for block in np.ndindex(array.numblocks):
            self.corners[block] = tuple(own[i] for own, i in zip(starts, block, strict=True))

    def map(self, task: Callable[..., Any], *shared: object) -> list[Any]:
        """One delayed box for each chunk, in C order. Each task is fused with the reading of its chunk."""
        axes = tuple(range(self.array.ndim))
        places = ArraySliceDep(self.array.chunks)
        literals = [part for value in shared for part in (_shared(value), None)]
        boxes = dask.array.blockwise(
            partial(_boxed, task=task),
            axes,
            *(self.array, axes, places, axes, *literals),
            align_arrays=False,
            adjust_chunks=dict.fromkeys(axes, 1),
            meta=np.empty((0,) * len(axes), object),
            token="itnt",
        )
        return list(boxes.to_delayed().flat)

    def compute(self, *delayed: Any) -> Any:
        return dask.compute(*delayed, scheduler=self.client, optimize_graph=False)

    def results(self, task: Callable[..., Any], *shared: object) -> list[Any]:
        return [_unboxed(box) for box in self.compute(*self.map(task, *shared))]

    def merged(self, tree: Tree) -> Any:
        """The last shard. It stays on the cluster."""
        order = sorted(
            range(self.corners.size), key=lambda i: tree.assembly.digits(list(self.corners.flat[i]))
        )
        boxes = self.map(_shard, tree)
        level = [boxes[i] for i in order]
        shared = _shared(tree)
        while True:
            groups = [level[start : start + Assembly.FAN] for start in range(0, len(level), Assembly.FAN)]
            level = [dask.delayed(_merge)(shared, *group) for group in groups]
            if len(level) == 1:
                return dask.persist(level[0], scheduler=self.client, optimize_graph=False)[0]


def _layouts(layout: str | None, points: int) -> list[str]:
    if layout != "auto":
        return [layout or "interleaved"]
    return ["whole", "reversed", "interleaved"] if points <= WHOLE_POINTS else ["interleaved"]


def compress_chunks(
    array: Any, axes: list[Axis], attrs: dict[str, Any], request: Request, client: Any
) -> Field:
    settings(request.tol, request.max_rank)
    chunks = Chunks(array, client)
    marker = None if request.fill is None or math.isnan(request.fill) else request.fill
    is_complex = array.dtype.kind == "c"
    assemblies = [
        Assembly(axes, layout, is_complex, marker) for layout in _layouts(request.layout, array.size)
    ]

    surveys: list[Survey] = chunks.results(partial(_survey, assemblies[0]))
    norm = math.sqrt(math.fsum(survey.squares for survey in surveys))
    present = array.size - sum(survey.missing for survey in surveys)
    largest = max(survey.largest for survey in surveys)
    if not math.isfinite(norm) or present == 0:
        raise InvalidError(
            "the array has an infinite or overflowing value" if present else "every value is missing"
        )
    if largest >= HUGE and request.fill is None:
        warn([f"a value has the magnitude {largest:g}; pass fill= if it marks missing data, or fill='none'"])
    holed = frozenset(
        corner for corner, survey in zip(chunks.corners.flat, surveys, strict=True) if survey.missing
    )
    mean = math.fsum(survey.total for survey in surveys) / present
    edges = _shared(np.concatenate([survey.edges for survey in surveys]))

    cap = request.max_rank or (DEFAULT_RANK if request.tol is None else None)
    allowed = TREE_SHARE * (request.tol or DEFAULT_TOL) * norm
    aim = None if request.tol is None else MARGIN * math.sqrt(1 - TREE_SHARE**2) * request.tol

    def packed(assembly: Assembly, whole: Any, aim: float | None) -> Stored:
        labels = _shared(_labels.labels(attrs))
        stored: Stored = chunks.compute(
            dask.delayed(_pack)(assembly, whole, edges, labels, _shared(request), aim)
        )[0]
        return stored

    wholes = [chunks.merged(Tree(own, allowed, cap and SPARE_RANK * cap, mean, holed)) for own in assemblies]
    files = [packed(assembly, whole, aim) for assembly, whole in zip(assemblies, wholes, strict=True)]
    best = min(range(len(files)), key=lambda place: files[place].nbytes)

    stored = files[best]
    attempts: list[tuple[Stored, float, float]] = []
    while True:
        deviations = chunks.results(partial(_deviation, assemblies[best]), stored)
        error = math.sqrt(math.fsum(squares for squares, _ in deviations)) / (norm or 1.0)
        attempts.append((stored, error, max(worst for _, worst in deviations)))
        if request.tol is None or aim is None or len(attempts) == ATTEMPTS:
            break
        is_capped = cap is not None and max(stored.ranks, default=1) >= cap
        is_loose = (
            (stored.is_padded or bool(holed))
            and len(attempts) == 1
            and TREE_SHARE < error / request.tol < LOOSE
        )
        if not (error > request.tol and not is_capped or is_loose):
            break
        aim = min(0.5, aim * MARGIN ** len(attempts) * request.tol / error)
        stored = packed(assemblies[best], wholes[best], aim)

    stored, error, max_error = min(
        attempts, key=lambda attempt: (max(attempt[1], request.tol or 0.0), attempt[0].nbytes)
    )
    converged = request.tol is None or error <= request.tol
    fields = {
        "error": error,
        "error_kind": "exact",
        "converged": converged,
        "method": "tt-svd",
        "warnings": [],
    }
    return Field(
        _graph.leaf(stored.with_error(error)),
        attrs,
        reported(fields, request.tol, request.max_rank),
        max_error,
    )


class _Opaque:
    """Keeps Dask from taking a field for an array."""

    def __init__(self, field: Field) -> None:
        self.field = field


def _block(held: _Opaque, block_info: Any = None) -> NDArray[Any]:
    box = [slice(start, stop) for start, stop in block_info[None]["array-location"]]
    return _compute.block(held.field._node, box, in_task=True)


def to_dask(field: Field, chunks: Any) -> Any:
    sizes = dask.array.core.normalize_chunks(chunks, field.shape, dtype=field.dtype)
    meta = np.empty((0,) * field.ndim, field.dtype)
    return dask.array.map_blocks(_block, _shared(_Opaque(field)), chunks=sizes, meta=meta, token="itnt")


def map_seeds(run: Callable[..., Any], seeds: Sequence[int], problem: object, client: Any) -> list[Any]:
    shared = _shared(problem)
    return list(
        dask.compute(*(dask.delayed(run, pure=False)(seed, shared, True) for seed in seeds), scheduler=client)
    )


def spread(function: Callable[..., ArrayLike], client: Any) -> Callable[..., NDArray[Any]]:
    """The same function, with each batch cut into one part for each thread of the cluster."""
    threads = max(1, sum(client.nthreads().values()))

    def spread_batch(*args: NDArray[Any]) -> NDArray[Any]:
        parts = [np.array_split(arg, min(threads, len(arg))) for arg in args]
        return np.concatenate(
            [np.atleast_1d(part) for part in client.gather(client.map(function, *parts, pure=False))]
        )

    return spread_batch
