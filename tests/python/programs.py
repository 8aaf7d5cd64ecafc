"""Seeded programs of one to five steps, each run on a field and, in xarray, on its decompressed values.

xarray runs each step twice, once on values that are moved by their roundoff. The gap between the two is the
roundoff of the program, and no level is put so near to a value that roundoff could decide a comparison.
"""

import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

import itnt

NAMES = ["time", "z", "lat", "lon"]
LAYOUTS = ["whole", "interleaved", "sequential", "auto"]
ROUNDOFF = 1e-15
# A result may be this many times as far from xarray's as the moved values are.
SLACK = 200


class UnfitError(Exception):
    """The step does not apply to this array."""


def need(condition):
    if not condition:
        raise UnfitError


def data(rng, dims, sizes):
    shape = [sizes[dim] for dim in dims]
    grids = np.ix_(*(np.linspace(0, 1, points) for points in shape))
    values = np.sin(sum(rng.uniform(1, 7) * grid for grid in grids) + rng.uniform(0, 6))
    values = values + rng.choice([0.0, 0.01, 0.5]) * rng.standard_normal(shape)
    values = rng.choice([1e-3, 1.0, 20.0]) * (values + rng.choice([0.0, 0.0, 300.0, 1e6]))
    holes = rng.choice(["none", "none", "land", "gaps"])
    if holes != "none":
        is_hole = rng.random(shape if holes == "gaps" else shape[-2:]) < 0.25
        is_hole.flat[0] = False
        values = np.where(is_hole, np.nan, values)
    coords = {dim: 10.0 + 0.5 * np.arange(sizes[dim]) for dim in dims}
    return xr.DataArray(values, coords, dims)


def stored(rng, array):
    return itnt.compress(array, tol=float(rng.choice([1e-3, 1e-8, 1e-11])), layout=str(rng.choice(LAYOUTS)))


@dataclass
class State:
    field: itnt.Field
    want: xr.DataArray
    moved: xr.DataArray

    @classmethod
    def of(cls, rng, field):
        want = field.to_xarray()
        return cls(field, want, want + ROUNDOFF * float(abs(want).max()) * rng.standard_normal(want.shape))

    @property
    def is_whole(self):
        return self.field.kind in ("truth", "whole")

    @property
    def noise(self):
        gap = abs(self.want.astype(float) - self.moved.astype(float)).fillna(0).max()
        return float(gap) + ROUNDOFF * float(abs(self.want.astype(float)).fillna(0).max())

    def level(self, rng):
        """A number well between two of the values."""
        values = np.unique(self.want.values.astype(float))
        values = values[np.isfinite(values)]
        (wide,) = np.nonzero(np.diff(values) > 10 * SLACK * self.noise)
        need(wide.size)
        place = rng.choice(wide)
        return float(values[place] + values[place + 1]) / 2

    def real(self):
        return self.apply(lambda a: a.astype(float))

    def apply(self, own, theirs=None, *others):
        theirs = theirs or own
        states = [self, *others]
        field = own(*(state.field for state in states))
        return State(field, theirs(*(s.want for s in states)), theirs(*(s.moved for s in states)))


def pointwise(rng, state):
    state = state.real()
    centre = state.level(rng)
    width = float(abs(state.want - centre).max())
    functions = [
        lambda a: np.tanh((a - centre) / width),
        lambda a: np.exp((a - centre) / width),
        lambda a: abs(a - centre),
        lambda a: 3 * a - 2,
        lambda a: (a - centre) ** 2,
        lambda a: np.hypot(a - centre, width),
        lambda a: np.sign(a - centre),
        lambda a: a.clip(None, centre),
        lambda a: a.fillna(centre),
    ]
    return state.apply(functions[rng.integers(len(functions))])


def comparison(rng, state):
    if state.is_whole and rng.random() < 0.7:
        level = float(rng.choice(state.want.fillna(0).values.ravel()))
    else:
        level = state.level(rng)
    tests = [np.greater, np.greater_equal, np.less, np.less_equal, np.equal, np.not_equal]
    test = tests[rng.integers(len(tests) if state.is_whole else 4)]
    if rng.random() < 0.25:
        return state.apply(lambda a: ~test(a, level) | np.isnan(a))
    return state.apply(lambda a: test(a, level))


def guard(rng, state):
    state = state.real()
    level = state.level(rng)
    floor = float(abs(state.want - level).min())
    guards = [
        lambda a, where: where(a > level, np.log(a - level), np.nan),
        lambda a, where: where(a > level, np.sqrt(a - level), 0.0),
        lambda a, where: where(a < level, 1 / np.minimum(a - level, 0.0), a),
        lambda a, where: np.log10(np.maximum(a - level, floor)),
        lambda a, where: where(a > level, a, np.nan),
        lambda a, where: where(np.isnan(a), level, a),
        lambda a, where: where(a > level, 1.0, 0.0),
    ]
    chosen = guards[rng.integers(len(guards))]
    return state.apply(lambda a: chosen(a, np.where), lambda a: chosen(a, xr.where))


def reduction(rng, state):
    dims = list(state.want.dims)
    need(len(dims) > 1)
    dim = [str(name) for name in rng.choice(dims, rng.integers(1, len(dims)), replace=False)]
    name = rng.choice(
        ["sum", "mean", "count", "max", "min", "std", "var", "median", "quantile", "any", "all"]
    )
    if name in ("any", "all"):
        need(state.want.dtype == bool)
    if name in ("quantile", "median"):
        share = 0.5 if name == "median" else float(rng.choice([0.0, 0.1, 0.9, rng.random()]))
        return state.real().apply(
            lambda a: a.quantile(share, dim=dim), lambda a: a.quantile(share, dim=dim).drop_vars("quantile")
        )
    extra = {"ddof": int(rng.integers(2))} if name in ("std", "var") else {}
    return state.apply(lambda a: getattr(a, name)(dim=dim, **extra))


def _smoothed(array, sigma, dim):
    def blur(values):
        return ndimage.gaussian_filter1d(values, sigma, array.dims.index(dim), mode="nearest")

    weight = blur(1.0 * array.notnull().values)
    return array.copy(data=blur(array.fillna(0).values) / weight).where(array.notnull())


def along(rng, state):
    dim = str(rng.choice(state.want.dims))
    points = int(rng.integers(-15, 16))
    name = rng.choice(["roll", "shift", "cumsum", "diff", "smooth"])
    if name == "roll":
        return state.apply(lambda a: a.roll(dim, points), lambda a: a.roll({dim: points}))
    state = state.real()
    if name == "shift":
        return state.apply(lambda a: a.shift(dim, points), lambda a: a.shift({dim: points}, fill_value=0.0))
    if name == "cumsum":
        return state.apply(lambda a: a.cumsum(dim), lambda a: a.copy(data=a.cumsum(dim)).where(a.notnull()))
    if name == "smooth":
        return state.apply(lambda a: a.smooth(1.3, dim), lambda a: _smoothed(a, 1.3, dim))
    need(state.want.sizes[dim] > 2)
    return state.apply(lambda a: a.diff(dim), lambda a: a.differentiate(dim, edge_order=2).where(a.notnull()))


def view(rng, state):
    dims = [str(dim) for dim in state.want.dims]
    if rng.random() < 0.3:
        order = [str(dim) for dim in rng.permutation(dims)]
        return state.apply(lambda a: a.transpose(*order))
    dim = str(rng.choice(dims))
    points = state.want.sizes[dim]
    start = int(rng.integers(points))
    index = slice(start, None, int(rng.choice([1, 1, 2, 3, -1, -2])))
    if len(dims) > 1 and rng.random() < 0.4:
        index = start
    return state.apply(lambda a: a.isel(**{dim: index}), lambda a: a.isel({dim: index}, drop=True))


def broadcast(rng, state):
    state = state.real()
    dims = [str(dim) for dim in state.want.dims]
    if rng.random() < 0.4:
        need(len(dims) > 1)
        dim = str(rng.choice(dims))
        return state.apply(lambda a: a - a.mean(dim))
    own = [str(dim) for dim in rng.choice(dims, rng.integers(1, len(dims) + 1), replace=False)]
    own += [name for name in NAMES if name not in dims][: rng.integers(2)]
    array = data(rng, own, dict.fromkeys(own, 3) | dict(state.want.sizes))
    array = array.assign_coords({dim: state.want[dim] for dim in own if dim in dims})
    other = State.of(rng, stored(rng, array))
    operations = [lambda a, b: a + b, lambda a, b: b * a, lambda a, b: np.maximum(a, b)]
    return state.apply(operations[rng.integers(len(operations))], None, other)


def keep(rng, state):
    """Stores a condition or a count, and reads it again."""
    need(state.is_whole and state.want.notnull().any())
    way = rng.choice(["compute", "save", "loosely", "pickle"])

    def kept(field):
        if way == "pickle":
            return pickle.loads(pickle.dumps(field.compute()))
        if way == "compute":
            return field.compute(tol=1e-2, layout=str(rng.choice(LAYOUTS[:3])))
        field.save("kept.tt", tol=1e-2 if way == "loosely" else None)
        return itnt.load("kept.tt")

    result = state.apply(kept, lambda a: a)
    assert result.field.kind == state.field.kind
    return result


STEPS = [pointwise, comparison, comparison, guard, reduction, reduction, along, view, broadcast, keep, keep]


def _differences(state):
    want = state.want.transpose(*state.field.dims).values.astype(float)
    got = np.asarray(state.field).astype(float)
    allowed = 0.0 if state.is_whole else SLACK * state.noise
    np.testing.assert_allclose(got, want, rtol=0, atol=allowed)
    assert state.field.count() == np.isfinite(want).sum()
    if np.isfinite(want).any():
        for name, share in [("sum", want.size), ("max", 1), ("min", 1)]:
            gap = abs(float(getattr(state.field, name)()) - getattr(np, f"nan{name}")(want))
            assert gap <= allowed * share, (name, gap)


def run(seed):
    """Runs one program, and holds its result to xarray's. It returns the names of the steps."""
    rng = np.random.default_rng(seed)
    dims = NAMES[-int(rng.choice([1, 2, 3, 3, 4])) :]
    # One program in twenty spans several blocks.
    longest = int(3e5 ** (1 / len(dims))) * 2 if seed % 20 == 0 else 14
    sizes = {dim: int(rng.integers(1 if len(dims) > 1 else 2, longest)) for dim in dims}
    length = rng.integers(1, 6)
    names = []
    with warnings.catch_warnings(action="ignore"):
        state = State.of(rng, stored(rng, data(rng, dims, sizes)))
        while len(names) < length:
            step = STEPS[rng.integers(len(STEPS))]
            try:
                state = step(rng, state)
            except UnfitError:
                continue
            names.append(step.__name__)
            if not state.is_whole:
                state.moved = state.moved * (1 + ROUNDOFF * rng.standard_normal(state.moved.shape))
        _differences(state)
    return names
