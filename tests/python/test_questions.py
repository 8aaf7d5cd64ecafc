"""Statistics and operations along axes, against NumPy, SciPy and xarray on the exported field."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, special

LAYOUTS = ["whole", "interleaved", "sequential"]
SHARES = [0, 0.1, 0.5, 0.9, 0.99, 1]


def agrees(command, expression, want, tol, *bindings):
    want = np.atleast_1d(want)
    # A result of zero is all roundoff, so it may warn of its relative error.
    # Its values are still held to zero.
    statuses = (0,) if np.nan_to_num(want).any() else (0, 3)
    inputs = bindings or ["f=f.tt"]
    reply = command("eval", expression, *inputs, "--tol", tol, "-o", "out.tt", statuses=statuses)
    got = command.values("out.tt")
    assert got.shape == want.shape, expression
    np.testing.assert_array_equal(np.isnan(got), np.isnan(want), expression)
    error = np.linalg.norm(np.nan_to_num(got - want))
    size = np.linalg.norm(np.nan_to_num(want))
    assert error <= 1.1 * tol * size + 1e-11, (expression, error / size, reply)


def smoothed(values, sigma, axis):
    valid = np.isfinite(values)
    total, weight = (
        ndimage.gaussian_filter1d(part, sigma, axis, mode="nearest")
        for part in (np.nan_to_num(values), 1.0 * valid)
    )
    return np.where(valid, total / np.where(valid, weight, 1), np.nan)


def along(field, axis):
    """Each operation along one axis, with its answer."""
    values, name = field.values, field.dims[axis]
    coordinates = field[name].values.astype(float)
    yield f"sum(f, {axis})", field.sum(name)
    yield f"mean(f, {axis})", field.mean(name)
    yield f"f - mean(f, {axis})", field - field.mean(name)
    yield f"integral(f, {axis})", np.trapezoid(np.nan_to_num(values), coordinates, axis=axis)
    yield f"cumsum(f, {axis})", field.cumsum(name).where(field.notnull())
    for points in (1, -2):
        yield f"shift(f, {axis}, {points})", field.shift({name: points}, fill_value=0)
    yield f"smooth(f, 1.5, {axis})", smoothed(values, 1.5, axis)
    if len(coordinates) > 1:
        order = min(2, len(coordinates) - 1)
        slope = np.gradient(np.nan_to_num(values), coordinates, axis=axis, edge_order=order)
        # A derivative is missing where any of the three points of its parabola is.
        first = np.clip(np.arange(len(coordinates)) - 1, 0, len(coordinates) - 1 - order)
        spoilt = sum(np.isnan(values).take(first + k, axis) for k in range(order + 1))
        yield f"diff(f, {axis})", np.where(spoilt, np.nan, slope)
    steps = np.diff(coordinates)
    if np.isfinite(values).all() and np.all(steps == steps[:1]):
        yield f"fft(f, {axis})", np.fft.fft(values, axis=axis)
        yield f"ifft(f, {axis})", np.fft.ifft(values, axis=axis)


def exported(command):
    command("export", "f.tt", "-o", "f.nc")
    return xr.load_dataarray("f.nc", decode_times=False)


def holds_statistics(command, values):
    level = np.nanmedian(values) + 1e-7
    flags = ["--quantiles", ",".join(map(str, SHARES)), "--bins", 7]
    got = command("stats", "f^2", "f=f.tt", "--where", f"f < {level}", "--by", "f", *flags)
    kept = values[values < level]
    squares = kept**2
    assert (got["count"], got["error_kind"]) == (kept.size, "exact")
    want = [squares.sum(), squares.mean(), squares.std(), squares.min(), squares.max()]
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose([got[key] for key in ["sum", "mean", "std", "min", "max"]], want, **close)
    np.testing.assert_allclose(got["quantiles"], np.quantile(squares, SHARES), **close)
    counts, edges = np.histogram(kept, 7)
    np.testing.assert_allclose(got["histogram"]["edges"], edges, **close)
    if kept.size > 1:
        assert got["histogram"]["counts"] == list(counts)
        means = np.histogram(kept, 7, weights=squares)[0] / np.where(counts, counts, np.nan)
        np.testing.assert_allclose(np.array(got["histogram"]["means"], float), means, **close)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(8))
def test_odd_shapes_masks_and_short_axes(command, layout, seed):
    rng = np.random.default_rng(seed)
    shape = rng.permutation([rng.choice([16, 19, 37]), *rng.choice([1, 2, 3, 8, 21], seed % 3)])
    values = 3 + rng.normal(size=shape)
    if seed % 4 == 3:
        values[rng.random(shape) < 0.1] = np.nan
    spacings = [lambda n: 5 - 0.25 * np.arange(n), lambda n: np.cumsum(0.5 + rng.random(n))]
    coordinates = {name: spacings[rng.integers(2)](n) for name, n in zip("abc", shape, strict=False)}
    xr.DataArray(values, coordinates, name="f").to_netcdf("in.nc")
    command("compress", "in.nc", "--layout", layout, "--tol", 1e-6, "-o", "f.tt")
    field = exported(command)
    for axis in range(field.ndim):
        for expression, want in along(field, axis):
            agrees(command, expression, want, 1e-8)
    agrees(command, "mean(exp(f))", np.exp(field).mean(), 1e-8)
    agrees(command, "where(isnan(f), -1, f)", field.fillna(-1), 1e-8)
    agrees(command, "mean(f * a, a) + a", (field * field.a).mean("a") + field.a, 1e-8)
    holds_statistics(command, field.values)


FIELDS = {
    "eraint": ["eraint_uvz.nc", "--variable", "u"],
    "tos": ["tos_O1_2001-2002.nc", "--variable", "tos"],
    "isabel": ["isabel.h5"],
    "fingers": ["fingers/*.vti"],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", FIELDS)
def test_real_fields(command, data, name, layout):
    pattern, *flags = FIELDS[name]
    files = sorted((data / "fields").glob(pattern))
    command("compress", *files, *flags, "--layout", layout, "--max-rank", 24, "-o", "f.tt")
    field = exported(command)
    for expression, want in along(field, LAYOUTS.index(layout)):
        agrees(command, expression, want, 1e-3)
    holds_statistics(command, field.values)


def test_fields_broadcast_by_name_and_between_layouts(command):
    rng = np.random.default_rng(0)
    big = xr.DataArray(rng.random((5, 20, 20)), dims=("t", "y", "x"), name="f")
    others = {
        "weight": xr.DataArray(rng.random(20), dims="y"),
        "turned": xr.DataArray(rng.random((20, 20)), dims=("x", "y")),
        "twin": big.copy(data=rng.random(big.shape)),
        "swapped": big.transpose("t", "x", "y") ** 2,
        "new": xr.DataArray(rng.random(17), dims="member"),
    }
    big.to_netcdf("f.nc")
    command("compress", "f.nc", "--full-precision", "-o", "f.tt")
    for other in others.values():
        other.rename("g").to_netcdf("g.nc")
        for layout in LAYOUTS:
            command("compress", "g.nc", "--layout", layout, "--full-precision", "-o", "g.tt")
            agrees(command, "f * g", big * other, 1e-8, "f=f.tt", "g=g.tt")
    agrees(command, "real(ifft(fft(x^2))) + x", [2, 3.75, 6, 8.75], 1e-8, "--axis", "x=1:3:2")
    np.save("g.npy", column := rng.random((20, 1)))
    command("compress", "g.npy", "--full-precision", "-o", "g.tt")
    agrees(command, "f + g", big.values + column, 1e-8, "f=f.tt", "g=g.tt")
    np.save("g.npy", rng.random(7))
    command("compress", "g.npy", "-o", "g.tt")
    assert "do not broadcast" in command.fails("eval", "f + g", "f=f.tt", "g=g.tt", "-o", "out.tt")
    assert "no axis 'z'" in command.fails("eval", "mean(f, z)", "f=f.tt", "-o", "out.tt")
    empty = command("stats", "log(f)", "f=f.tt", "--where", "f > 2", "--bins", 3, "--quantiles", 0.5)
    assert (empty["count"], empty["mean"], empty["quantiles"]) == (0, None, [None])
    assert "log" in command.fails("stats", "log(f - 0.5)", "f=f.tt")


def test_functions_and_logic(command):
    x = 0.05 + 0.9 * np.arange(4096) / 4096
    cases = {f"{name}(x)": getattr(np, name)(x) for name in ["log1p", "expm1", "log2", "asinh", "atanh"]}
    cases |= {f"{name}(9*x - 4)": getattr(np, name)(9 * x - 4) for name in ["floor", "ceil", "round", "cbrt"]}
    cases |= {f"{name}(x)": getattr(special, name)(x) for name in ["erf", "erfc", "gamma"]}
    cases |= {
        "lgamma(-x)": special.gammaln(-x),
        "acosh(1 + x)": np.acosh(1 + x),
        "mod(3*x - 2, 0.7) + mod(x, -0.33)": np.mod(3 * x - 2, 0.7) + np.mod(x, -0.33),
        "max(x, 0.3, 1 - 2*x, x^2) + min(x, 0.6, 1 - x)": np.maximum(np.maximum(x, 0.3), 1 - 2 * x)
        + np.minimum(x, 1 - x),
        "x > 0.21 & x < 0.41 | ~(x < 0.81) | 0": 1.0 * ((x > 0.21) & (x < 0.41) | ~(x < 0.81)),
    }
    for expression, want in cases.items():
        agrees(command, expression, want, 1e-9, "--axis", "x=0.05:0.95:12")
