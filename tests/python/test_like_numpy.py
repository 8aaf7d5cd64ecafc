"""Random expressions, slices and reductions on random shapes and masks, against NumPy."""

import warnings

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import itnt

seeded = settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

# The thresholds are no round numbers, so that roundoff cannot decide a comparison.
UNARY = [
    np.sin,
    np.tanh,
    abs,
    np.square,
    lambda a: np.exp(np.cos(a)),
    lambda a: np.log1p(a * a),
    lambda a: 2 - a / 3,
    lambda a: 1 / (2 + a**2),
    lambda a: np.clip(a, -0.37, 0.61),
    lambda a: (a > 0.137) * 1.0,
    lambda a: np.where(a < 0.291, a, np.nan),
    lambda a: np.where(np.isnan(a), 0.5, a),
    lambda a: (a * (1 + 2j)).imag,
    lambda a: a[::-1],
    lambda a: np.flip(a.T).T,
    lambda a: a - np.nansum(a, axis=-1, keepdims=True) / 7,
    lambda a: a + np.mean(a, axis=0, keepdims=True),
    lambda a: np.cumsum(a, axis=0),
]
BINARY = [
    np.add,
    np.subtract,
    np.multiply,
    np.hypot,
    np.maximum,
    np.fmin,
    lambda a, b: np.where((a > 0.113) & ~(b >= 0.719), a, b),
]


@st.composite
def pairs(draw, shape):
    """A field, and the array that it holds."""
    own = shape[draw(st.integers(0, len(shape) - 1)) :] if draw(st.booleans()) else shape
    own = tuple(1 if draw(st.integers(0, 5)) == 5 else points for points in own)
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.normal(size=own)
    if draw(st.booleans()):
        values = np.where(rng.random(own) < 0.2, np.nan, values)
        values.flat[0] = 0.5
    layout = draw(st.sampled_from(["interleaved", "sequential", "whole"]))
    with warnings.catch_warnings(action="ignore"):
        return itnt.compress(values, tol=1e-13, layout=layout, full_precision=True), values


@st.composite
def expressions(draw):
    shape = draw(arrays.array_shapes(max_dims=3, max_side=7))
    stack = [draw(pairs(shape)) for _ in range(draw(st.integers(1, 3)))]
    for _ in range(draw(st.integers(0, 4))):
        is_binary = draw(st.booleans())
        function = draw(st.sampled_from(BINARY if is_binary else UNARY))
        operands = [stack[-1], draw(st.sampled_from(stack))][: 1 + is_binary]
        stack.append(tuple(function(*side) for side in zip(*operands, strict=True)))
    return stack[-1]


def agree(got, want, atol=1e-8):
    assert np.shape(got) == np.shape(want)
    np.testing.assert_allclose(np.asarray(got), want, rtol=1e-8, atol=atol)


@seeded
@given(expressions(), st.data())
def test_expressions_and_their_slices(pair, data):
    field, values = pair
    agree(field, values)
    key = data.draw(
        arrays.basic_indices(values.shape, allow_newaxis=True).filter(lambda key: values[key].size)
    )
    agree(field[key], values[key])


@seeded
@given(expressions(), st.sampled_from([1e-9, 1e-2, 0.3]))
def test_a_train_is_within_its_stated_error(pair, tol):
    field, values = pair
    if np.isnan(values).all():
        return
    with warnings.catch_warnings(record=True, action="always") as doubts:
        result = field.compute(tol)
    got = np.asarray(result)
    assert (np.isnan(got) == np.isnan(values)).all()
    missed = np.sqrt(np.nansum((got - values) ** 2))
    slack = 1.001 if result.error_kind != "estimate" else 3
    assert missed <= slack * result.error * np.sqrt(np.nansum(values**2)) + 1e-9
    assert result.error <= tol or doubts


@seeded
@given(expressions(), st.data())
def test_reductions(pair, data):
    field, values = pair
    along = ["sum", "mean", "var", "nansum", "nanmean", "nanvar"]
    name = data.draw(st.sampled_from([*along, "max", "min", "nanmax", "nanmin", "nanmedian", "nanstd"]))
    options = {}
    if name in along:
        axes = data.draw(st.none() | arrays.valid_tuple_axes(values.ndim, min_size=1))
        options = {"axis": axes, "keepdims": data.draw(st.booleans())}
    with warnings.catch_warnings(action="ignore"):
        agree(getattr(np, name)(field, **options), getattr(np, name)(values, **options), atol=1e-7)
