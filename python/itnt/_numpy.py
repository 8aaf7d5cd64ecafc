"""NumPy's functions on fields. Any other raises, so that nothing is expanded by accident."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ._base import AxisKeys
from ._errors import InvalidError, UnsupportedError
from ._field import Field, call, where
from ._graph import with_short_axes
from ._operands import node_of

Rule = Callable[..., Any]


def _spoiled_by_nan(method: Rule) -> Rule:
    """NumPy's plain reductions give NaN where any point is missing. A field's own pass over those points."""

    @functools.wraps(method)
    def rule(a: Field, *args: Any, **kwargs: Any) -> Any:
        result = method(a, *args, **kwargs)
        if not a._node.has_holes:
            return result
        axis = args[0] if args else kwargs.get("axis")
        is_spoiled = np.isnan(a).any(axis, keepdims=kwargs.get("keepdims", False))
        return (
            where(is_spoiled, np.nan, result)
            if isinstance(result, Field)
            else result * np.nan
            if is_spoiled
            else result
        )

    return rule


def _first_nan_or(method: Rule) -> Rule:
    return lambda a, axis=None: (
        np.isnan(a).argmax() if a._node.has_holes and np.isnan(a).any() else method(a, axis)
    )


def _quantile(a: Field, q: Any, axis: AxisKeys = None, *, keepdims: bool = False) -> Any:
    def at_shares(a: Field, axis: AxisKeys, keepdims: bool) -> Any:
        return a.quantile(q, axis, keepdims=keepdims)

    return _spoiled_by_nan(at_shares)(a, axis, keepdims=keepdims)


def _roll(a: Field, shift: Any, axis: AxisKeys = None) -> Field:
    if axis is None and a.ndim > 1:
        raise UnsupportedError("itnt rolls along axes, and not the flattened array; pass axis")
    for points, key in np.broadcast(shift, np.array(0 if axis is None else axis, object)):
        a = a.roll(key, points)
    return a


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Field:
    return Field(node_of(a)).clip(min if a_min is None else a_min, max if a_max is None else a_max)


def _gradient(f: Field, *spacings: Any, axis: AxisKeys = None, edge_order: int = 1) -> Any:
    """With no spacing NumPy steps by 1, whatever the coordinates are."""
    places = f._places(axis)
    if (
        edge_order != 2
        or any(np.ndim(step) for step in spacings)
        or any(f._node.axes[p].listed for p in places)
    ):
        raise UnsupportedError(
            "itnt has gradient with edge_order=2 and even steps; f.diff(axis) takes the coordinates"
        )
    steps = spacings * len(places) if len(spacings) == 1 else spacings or (1.0,) * len(places)
    own = [(f._node.axes[place].spacing or (0.0, 1.0))[1] for place in places]
    slopes = [f.diff(place) * (step / given) for place, step, given in zip(places, own, steps, strict=True)]
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def _diff(a: Field, n: int = 1, axis: int = -1) -> Field:
    before = (slice(None),) * a._place(axis)
    for _ in range(n):
        a = a[(*before, slice(1, None))] - a[(*before, slice(-1))]
    return a


def _cumsum(a: Field, axis: int | None = None) -> Field:
    if not a._node.has_holes:
        return a.cumsum(axis)
    return where(np.isnan(a).cumsum(axis) > 0.5, np.nan, a.cumsum(axis))


def _flip(m: Field, axis: AxisKeys = None) -> Any:
    return m[tuple(slice(None, None, -1 if place in m._places(axis) else 1) for place in range(m.ndim))]


def _squeeze(a: Field, axis: AxisKeys = None) -> Any:
    if axis is not None and any(a.shape[place] > 1 for place in a._places(axis)):
        raise InvalidError("only an axis of one point can be squeezed")
    return a[
        tuple(
            0 if a.shape[place] == 1 and place in a._places(axis) else slice(None) for place in range(a.ndim)
        )
    ]


def _expand_dims(a: Field, axis: int) -> Field:
    return Field(with_short_axes(a._node, [range(a.ndim + 1)[axis]]))


def _swapaxes(a: Field, axis1: int, axis2: int) -> Field:
    swap = {a._place(axis1): a._place(axis2), a._place(axis2): a._place(axis1)}
    return a.transpose([swap.get(place, place) for place in range(a.ndim)])


def _round(a: Field, decimals: int = 0) -> Any:
    return call("round", a * 10.0**decimals) / 10.0**decimals


_REDUCTIONS: dict[str, Rule] = {
    "sum": Field.sum,
    "mean": Field.mean,
    "std": Field.std,
    "var": Field.var,
    "max": Field.max,
    "min": Field.min,
    "median": Field.median,
}

RULES: dict[str, Rule] = {
    **{name: _spoiled_by_nan(method) for name, method in _REDUCTIONS.items()},
    **{f"nan{name}": method for name, method in _REDUCTIONS.items()},
    "amax": _spoiled_by_nan(Field.max),
    "amin": _spoiled_by_nan(Field.min),
    "ptp": _spoiled_by_nan(lambda a, axis=None: a.max(axis) - a.min(axis)),
    "argmax": _first_nan_or(Field.argmax),
    "argmin": _first_nan_or(Field.argmin),
    "nanargmax": Field.argmax,
    "nanargmin": Field.argmin,
    "quantile": _quantile,
    "percentile": lambda a, q, axis=None: _quantile(a, np.divide(q, 100), axis),
    "nanquantile": Field.quantile,
    "nanpercentile": lambda a, q, axis=None: a.quantile(np.divide(q, 100), axis),
    "histogram": Field.histogram,
    "any": Field.any,
    "all": Field.all,
    "count_nonzero": lambda a, axis=None, *, keepdims=False: a.astype(bool).sum(axis, keepdims=keepdims),
    "linalg.norm": lambda x: np.sqrt(np.sum(abs(x) ** 2)),
    "where": where,
    "clip": _clip,
    "round": _round,
    "around": _round,
    "nan_to_num": lambda x, *, nan=0.0: x.fillna(nan),
    "real": lambda val: val.real,
    "imag": lambda val: val.imag,
    "angle": lambda z: np.arctan2(z.imag, z.real),
    "gradient": _gradient,
    "diff": _diff,
    "cumsum": _cumsum,
    "roll": _roll,
    "fft.fft": lambda a, *, axis=-1: a.fft(axis),
    "fft.ifft": lambda a, *, axis=-1: a.ifft(axis),
    "fft.fft2": lambda a, *, axes=(-2, -1): a.fft(axes),
    "fft.ifft2": lambda a, *, axes=(-2, -1): a.ifft(axes),
    "fft.fftn": lambda a, *, axes=None: a.fft(axes),
    "fft.ifftn": lambda a, *, axes=None: a.ifft(axes),
    "transpose": lambda a, axes=None: a.transpose(axes),
    "swapaxes": _swapaxes,
    "flip": _flip,
    "squeeze": _squeeze,
    "expand_dims": _expand_dims,
    "copy": Field.copy,
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a: a.size,
    "iscomplexobj": lambda x: x.dtype == complex,
    "isrealobj": lambda x: x.dtype != complex,
}


def dispatch(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    name = f"{function.__module__}.{function.__name__}".removeprefix("numpy.")
    advice = "if the field is small, call it on np.asarray(field)"
    if name not in RULES:
        raise UnsupportedError(f"itnt has no numpy.{name}; {advice}")
    try:
        inspect.signature(RULES[name]).bind(*args, **kwargs)
    except TypeError as error:
        raise UnsupportedError(f"itnt has no numpy.{name} with these arguments ({error}); {advice}") from None
    return RULES[name](*args, **kwargs)
