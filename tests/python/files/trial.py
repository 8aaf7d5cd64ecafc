"""One file: written, read by its library and by itnt, and compared."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import itnt


@dataclass
class Case:
    path: str
    values: np.ndarray
    """As the library reads them, with NaN where it masks one."""
    options: dict
    coordinates: dict = field(default_factory=dict)
    """Those of each axis that has any, by its place."""
    dims: tuple | None = None
    roundoff: float = 0.0
    """A share of the largest value, where the library computes in single precision or the file is text."""
    opened: Callable | None = None
    """A context in which the library's own variable is open."""
    feature: str | None = None
    """What a refusal must name, if the file has something that itnt does not read."""


class Unsound(Exception):
    """The library cannot write such a file, or cannot read what it wrote, so there is no right answer."""


class Draws:
    """Random choices, which are kept for the message of a failure."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.options = {}

    def pick(self, name, *choices):
        self.options[name] = choices[self.rng.integers(len(choices))]
        return self.options[name]

    def chance(self, name, share):
        if happens := bool(self.rng.random() < share):
            self.options[name] = True
        return happens

    def number(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def shape(self, fewest=1, most=4):
        axes = self.number(fewest, most)
        self.options["shape"] = tuple(self.number(1, [300, 40, 12, 6, 4][axes - 1]) for _ in range(axes))
        return self.options["shape"]

    def chunks(self, shape):
        self.options["chunks"] = tuple(self.number(1, self.rng.choice([min(2, n), n])) for n in shape)
        return self.options["chunks"]

    def values(self, shape, dtype):
        """Whole numbers span their type, as far as doubles hold them. Some are regular, and so pack."""
        dtype = np.dtype(dtype)
        share = self.rng.random(shape)
        if self.rng.random() < 0.5:
            share = (np.arange(share.size) // 3 % 17 / 17).reshape(shape)
        if dtype.kind in "iu":
            low, high = max(np.iinfo(dtype).min, -(2**52)), min(np.iinfo(dtype).max, 2**52)
            return np.floor(low + share * (high - low + 1)).astype(dtype)
        if dtype.kind == "b":
            return share > 0.5
        return ((share - 0.3) * (100 + 50j if dtype.kind == "c" else 100)).astype(dtype)

    def coordinates(self, points):
        match self.rng.integers(5):
            case 0:
                return 0.1 * np.arange(points) - 3
            case 1:
                return np.linspace(80, -80, points, dtype="f4")
            case 2:
                return np.cumsum(self.rng.integers(1, 9, points)).astype("i4")
            case 3:
                return (np.arange(points) * 360 / points + 180) % 360 - 180
        return self.rng.normal(size=points)


def _check(field, case):
    got = np.asarray(field)
    want = np.atleast_1d(case.values)
    assert got.shape == want.shape, f"shape {got.shape} for {want.shape}"
    size = np.abs(want[np.isfinite(want)].astype(complex)).max(initial=0)
    np.testing.assert_allclose(
        got, want.astype(np.result_type(want, float)), rtol=0, atol=case.roundoff * size
    )
    assert case.dims is None or field.dims == case.dims, f"axes {field.dims} for {case.dims}"
    for place, coordinates in case.coordinates.items():
        own = np.asarray(field.coordinate(place)).ravel()
        slack = max(case.roundoff, 1e-15) * np.abs(coordinates).max()
        np.testing.assert_allclose(own, coordinates, rtol=0, atol=slack, err_msg=f"axis {place}")


def trial(write, seed, attempt=0):
    """`right`, `named` for a refusal by name, `refused` or `misread`, and what there is to say."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            case = write(Draws([seed, attempt]))
        except Unsound:
            return trial(write, seed, attempt + 1)
        try:
            field = itnt.load(case.path)
            _check(field, case)
            if case.opened is not None and not np.isnan(case.values).all():
                with case.opened() as variable:
                    same = itnt.compress(variable, chunks="auto", fill="none")
                _check(same, case)
                assert same.attrs.keys() == field.attrs.keys(), f"{same.attrs} for {field.attrs}"
        except itnt.ItntError as error:
            is_named = case.feature is not None and case.feature in str(error)
            return "named" if is_named else "refused", f"{error} {case.options}"
        except AssertionError as error:
            return "misread", f"{' '.join(str(error).split())[:300]} {case.options}"
    return "right", ""
