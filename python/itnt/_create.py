"""Fields from files of trains, cores, coordinates, text and functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _arrays, _graph, _native, _patches
from ._base import Path
from ._errors import InvalidError, warn
from ._field import Field
from ._native import Axis, Stored
from ._operators import batched
from ._results import reported
from ._settings import settings, whole_number


def load(path: Path) -> Field:
    """The train in a `.tt` or `.npz` file, the patches in a Zarr store, or the one field of any other file.

    `run.zarr/T` and `run.nc/T` name one variable of several. Patches are read as they are needed.
    """
    stored, doubts = _native.load(path, settings())
    warn(doubts)
    return Field(_graph.leaf(stored))


def axis(name: str, low: float | ArrayLike, high: float | None = None, bits: int | None = None) -> Field:
    """The coordinate on `2**bits` points from `low` up to, and without, `high`. It is a field like any other.

    `axis(name, coordinates)` takes listed coordinates, which must all rise or all fall.
    """
    if high is None and bits is None and np.ndim(low) == 1:
        listed = np.asarray(low, float).tolist()
        own = Axis(len(listed), name, None, listed)
    elif high is None or bits is None:
        raise TypeError("write axis(name, low, high, bits) or axis(name, coordinates)")
    else:
        own = Axis.interval(name, float(np.asarray(low)), high, min(whole_number("bits", bits, 0), 2**16))
    return Field(_graph.coordinate(own))


def from_cores(
    cores: Sequence[ArrayLike], shape: Sequence[int] | None = None, *, layout: str = "interleaved"
) -> Field:
    """The field of cores of shape (left, site, right), as teneva has them.

    Each site is an axis, unless `shape` and `layout` say which grid the sites stand for.
    """
    arrays = [_arrays.as_numbers(core) for core in cores]
    if not arrays or any(array.ndim != 3 for array in arrays):
        raise InvalidError("a train is a list of arrays of shape (left, site, right)")
    is_complex = any(np.iscomplexobj(array) for array in arrays)
    parts = [
        (a.shape[0], a.shape[1], a.shape[2], a.astype("c16" if is_complex else "f8").tobytes())
        for a in arrays
    ]
    stored = Stored.of_cores(parts, is_complex)
    if shape is not None:
        stored = stored.on_grid([Axis(whole_number("a length", points, 1)) for points in shape], layout)
    return Field(_graph.leaf(stored))


def from_quimb(state: Any, shape: Sequence[int] | None = None, *, layout: str = "interleaved") -> Field:
    """The field of a `quimb.tensor.MatrixProductState` with open ends."""
    if state.cyclic:
        raise InvalidError("a train has open ends, and this state is cyclic")
    cores = []
    for site in range(state.L):
        left = [state.bond(site - 1, site)] if site > 0 else []
        right = [state.bond(site, site + 1)] if site + 1 < state.L else []
        core = np.asarray(state[site].transpose(*left, state.site_ind(site), *right).data)
        core = core if left else core[None]
        cores.append((core if right else core[..., None]) * 10.0 ** (state.exponent / state.L))
    return from_cores(cores, shape, layout=layout)


def axis_of(field: Field) -> Axis:
    if not isinstance(field, Field) or field._node.step != "coordinate":
        raise InvalidError("an axis comes from itnt.axis")
    return field._node.axes[0]


def evaluate(
    expression: str,
    /,
    tol: float | None = None,
    *,
    max_rank: int | None = None,
    method: str = "auto",
    multiply: str = "auto",
    layout: str = "interleaved",
    seed: int = 0,
    **inputs: Any,
) -> Field:
    """An expression as the command takes it: `evaluate("exp(-17865.2/T)", T=T, tol=1e-4)`.

    It gives a train or patches as `Field.compute` does, and takes its `max_error`, `chunks` and `store` too.
    """
    # An input that has one of these names is still an input.
    max_error, chunks, store = (
        None if isinstance(inputs.get(name), Field) else inputs.pop(name, None)
        for name in ("max_error", "chunks", "store")
    )
    for name, value in inputs.items():
        if not isinstance(value, Field):
            raise TypeError(f"{name} must be a field, not {type(value).__name__}")
    is_formula = all(field._node.step == "coordinate" for field in inputs.values())
    axes = [axis_of(field).named(name) for name, field in inputs.items()] if is_formula else []
    fields = [] if is_formula else [(name, field._node.lazy) for name, field in inputs.items()]
    how = settings(tol, max_rank, method, multiply, seed)
    reads_data = any(field._node.lazy.reads_data for field in inputs.values())
    if (max_error, chunks, store) != (None, None, None) or reads_data and max_rank is None:
        request = _patches.request(max_error, chunks, store)
        tiles, report, _, total = _native.evaluate_patches(expression, fields, axes, request, how)
        return Field(_graph.leaf(tiles), None, reported(report), total)
    stored, report = _native.evaluate(expression, fields, axes, layout, how)
    return Field(_graph.leaf(stored), None, reported(report))


def from_function(
    function: Callable[..., ArrayLike],
    axes: Field | Sequence[Field],
    tol: float | None = None,
    *,
    max_rank: int | None = None,
    max_evaluations: int | None = None,
    layout: str = "sequential",
    dtype: DTypeLike = float,
    seed: int = 0,
    client: Any = None,
) -> Field:
    """The field of a costly function, from as few evaluations as it can.

    `function` takes one array of coordinates for each axis, and returns an array of as many values. No point
    is asked for twice, and never more than `max_evaluations`. A feature that no sample reaches is missed.
    With a Dask `client`, each batch is spread over its workers.
    """
    own = [axis_of(axis) for axis in ([axes] if isinstance(axes, Field) else axes)]
    call: Callable[..., ArrayLike | NDArray[Any]] = function
    if client is not None:
        from ._dask import spread

        call = spread(function, client)
    is_complex = np.dtype(dtype).kind == "c"
    budget = None if max_evaluations is None else whole_number("max_evaluations", max_evaluations, 1)
    how = settings(tol, max_rank, seed=seed)
    (stored, _), report = _native.from_function(
        batched(call, is_complex), own, layout, is_complex, budget, how
    )
    return Field(_graph.leaf(stored), None, reported(report))
