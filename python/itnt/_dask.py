"""Work on Dask: compressing a chunked array, expanding a field, and spreading seeds and batches.

Patches take one pass, or two for a tolerance. Each worker writes its own, and nothing is merged.

A train takes three passes, in each of which a worker reads its own chunks:

1. The survey finds the norm and the missing points.
2. Each chunk becomes a train. Neighbouring trains are merged in a tree, and the last is stored.
3. Each chunk is compared with the stored field, which gives the true error.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import dask
import dask.array
import numpy as np
from dask.layers import ArraySliceDep
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _compute, _graph
from ._base import Base
from ._compress import Request
from ._errors import InvalidError
from ._field import Field
from ._native import Assembly, Axis, Budget, Data, Draft, Patcher, Settings, Stored, Unpacking
from ._results import reported
from ._settings import settings
from ._sources import Source

Corner = tuple[int, ...]
Shard = tuple[Stored, float]


@dataclass(frozen=True)
class Survey:
    norm: float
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
    declared = tuple(part.stop - part.start for part in place)
    if np.shape(chunk) != declared:
        corner = tuple(part.start for part in place)
        raise InvalidError(
            f"the chunk at {corner} has the shape {np.shape(chunk)}, and Dask expects {declared}"
        )
    box = np.empty((1,) * chunk.ndim, object)
    box.flat[0] = (
        task(_arrays.lent(_arrays.as_numbers(chunk)), tuple(part.start for part in place), *shared),
    )
    return box


def _unboxed(box: NDArray[Any]) -> Any:
    return box.flat[0][0]


def _survey(assembly: Assembly, data: Data, corner: Corner) -> Survey:
    norm, total, largest, edges = assembly.survey(data, list(corner), _in_task())
    return Survey(norm, total, largest, np.array(edges, np.uint64))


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
        if array.size == 0 or array.ndim == 0:
            raise InvalidError(f"an array of shape {array.shape} holds no field")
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


def _unpacked_block(block: Any, unpacking: Unpacking, wanted: np.dtype[Any]) -> NDArray[Any]:
    if block.size == 0:
        return np.empty(block.shape, wanted)
    values = _arrays.lent(_arrays.as_numbers(block)).unpacked(unpacking, _in_task()).values()
    return np.frombuffer(values).reshape(block.shape).astype(wanted)


def _unpacked(array: Any, unpacking: Unpacking | None, client: Any) -> Any:
    """Whole numbers keep their type unless one is missing, which takes a pass to learn."""
    if unpacking is None or unpacking.is_plain:
        return array

    def typed(has_missing: bool) -> Any:
        dtype = np.dtype(unpacking.dtype(array.dtype.str, has_missing))
        task = partial(_unpacked_block, unpacking=unpacking, wanted=dtype)
        return array.map_blocks(task, meta=np.empty((0,) * array.ndim, dtype), token="itnt-unpack")

    floats = typed(True)
    is_same = typed(False).dtype == floats.dtype
    return floats if is_same or np.isnan(floats).any().compute(scheduler=client) else typed(False)


def compress(source: Source, request: Request, client: Any) -> Field:
    array = source.values
    if any(math.isnan(points) for points in array.shape):
        with dask.config.set(scheduler=client):
            array = array.copy().compute_chunk_sizes()
    array = _unpacked(array.astype(_arrays.number_type(array.dtype)), source.unpacking, client)
    axes = source.axes or [Axis(points) for points in array.shape]
    is_masked = isinstance(array._meta, np.ma.MaskedArray)
    # Only a block shows whether it has masked points, so all are given a type that can hold one.
    array = array.astype(np.result_type(array.dtype, np.float32)) if is_masked else array
    source.about.dtype = array.dtype.name
    on_workers = _train if request.patches is None else _patches
    field = on_workers(array, axes, source.labels(), request, client)
    field.attrs.update(source.about.attrs)
    return field


def _train(array: Any, axes: list[Axis], labels: dict[str, str], request: Request, client: Any) -> Field:
    budget = Budget(settings(request.tol, request.max_rank))
    chunks = Chunks(array, client)
    marker = None if request.fill is None or math.isnan(request.fill) else request.fill
    assemblies = Assembly.trials(axes, request.layout, array.dtype.kind == "c", marker)

    surveys: list[Survey] = chunks.results(partial(_survey, assemblies[0]))
    norm = math.hypot(*(survey.norm for survey in surveys))
    present = array.size - sum(survey.missing for survey in surveys)
    largest = max(survey.largest for survey in surveys)
    if not math.isfinite(norm) or present == 0:
        raise InvalidError(
            "the array has an infinite or overflowing value" if present else "every value is missing"
        )
    holed = frozenset(
        corner for corner, survey in zip(chunks.corners.flat, surveys, strict=True) if survey.missing
    )
    mean = math.fsum(survey.total for survey in surveys) / present
    edges = _shared(np.concatenate([survey.edges for survey in surveys]))

    def packed(assembly: Assembly, whole: Any, aim: float | None) -> Stored:
        stored: Stored = chunks.compute(
            dask.delayed(_pack)(assembly, whole, edges, _shared(labels), _shared(request), aim)
        )[0]
        return stored

    trees = [Tree(own, budget.tree_error(norm), budget.tree_rank, mean, holed) for own in assemblies]
    wholes = [chunks.merged(tree) for tree in trees]
    files = [packed(own, whole, budget.aim) for own, whole in zip(assemblies, wholes, strict=True)]
    best = min(range(len(files)), key=lambda place: files[place].nbytes)

    stored = files[best]
    while True:
        deviations = chunks.results(partial(_deviation, assemblies[best]), stored)
        error = math.hypot(*(distance for distance, _ in deviations)) / (norm or 1.0)
        if not budget.wants_another(stored, error, max(worst for _, worst in deviations)):
            break
        stored = packed(assemblies[best], wholes[best], budget.aim)
    stored, report, max_error = budget.settle(largest if request.fill is None else None, present, mean, norm)
    return Field(_graph.leaf(stored), None, reported(report), max_error)


def _survey_patches(fill: float | None, data: Data, corner: Corner, patcher: Patcher) -> list[float]:
    return patcher.survey(data, fill, _in_task())


def _write_patches(fill: float | None, data: Data, corner: Corner, patcher: Patcher) -> bytes:
    return patcher.write(data, list(corner), fill, _in_task())


def _of_whole_patches(array: Any, patch: Sequence[int]) -> Any:
    """The array in blocks of about the same size, none of which cuts a patch."""
    sizes = [
        own if all(end % side == 0 for end in accumulate(own[:-1])) else side * max(1, round(max(own) / side))
        for own, side in zip(array.chunks, patch, strict=True)
    ]
    return array.rechunk(tuple(sizes))


def _patches(array: Any, axes: list[Axis], labels: dict[str, str], request: Request, client: Any) -> Field:
    assert request.patches is not None
    how = settings(request.tol, request.max_rank)
    array = Chunks(array, client).array
    like = _arrays.lent(np.zeros((1,) * array.ndim, array.dtype))
    draft = Draft(request.patches, axes, labels, like, list(array.chunksize), request.fill, how)
    try:
        patcher = draft.patcher
        chunks = Chunks(_of_whole_patches(array, patcher.chunk), client)
        if patcher.needs_survey:
            patcher = patcher.with_surveys(chunks.results(partial(_survey_patches, request.fill), patcher))
        tiles, report, added, _ = draft.end(
            chunks.results(partial(_write_patches, request.fill), patcher), how
        )
    finally:
        draft.abandon()
    return Field(_graph.leaf(tiles), None, reported(report), added)


class _Opaque:
    """Keeps Dask from taking a field for an array."""

    def __init__(self, field: Base) -> None:
        self.field = field


def _block(held: _Opaque, block_info: Any = None) -> NDArray[Any]:
    box = [range(start, stop) for start, stop in block_info[None]["array-location"]]
    return _compute.values(_graph.select(held.field._node, box), in_task=True)


def to_dask(field: Base, chunks: Any) -> Any:
    if isinstance(chunks, Mapping):
        chunks = {field._place(axis): sizes for axis, sizes in chunks.items()}
    sizes = dask.array.core.normalize_chunks(chunks, field.shape, dtype=field.dtype)
    meta = np.empty((0,) * field.ndim, field.dtype)
    return dask.array.map_blocks(_block, _shared(_Opaque(field)), chunks=sizes, meta=meta, token="itnt")


def beside(field: Base, other: Any) -> Any:
    """The field in chunks that line up with those of a Dask array that it is broadcast with."""
    theirs = dict(zip(range(-other.ndim, 0), other.chunks, strict=True))
    own = enumerate(field.shape, -field.ndim)
    return to_dask(
        field, tuple(theirs[axis] if sum(theirs.get(axis, ())) == n else "auto" for axis, n in own)
    )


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
