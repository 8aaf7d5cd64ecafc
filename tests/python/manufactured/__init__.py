"""Seeded equations whose source is made from a solution that was chosen first.

`python -m manufactured 200` runs so many, and `python -m manufactured 200 1000` those from the seed 1000 on.
"""

import signal
import time
import warnings
from dataclasses import dataclass

import numpy as np

import itnt

from .cases import Case, drawn

TOL = 1e-6
POINTS = 4000


@dataclass
class Verdict:
    true_error: float
    stated_error: float
    warnings: list
    seconds: float

    @property
    def is_right(self):
        return self.true_error <= 3 * TOL

    @property
    def is_wrong_in_silence(self):
        return not self.warnings and not self.true_error <= 3 * self.stated_error


def true_error(case: Case, u):
    """Against NumPy's values of the solution's formula, on random points."""
    rng = np.random.default_rng(0)
    indices = [rng.integers(0, 2**axis.bits, POINTS) for axis in case.axes]
    at = {a.name: a.low + a.length * own / 2**a.bits for a, own in zip(case.axes, indices, strict=True)}
    exact = eval(case.solution.replace("^", "**"), vars(np) | at | {"t": case.until, "i": 1j})
    bits = [
        own >> level & 1 for a, own in zip(case.axes, indices, strict=True) for level in range(a.bits)[::-1]
    ]
    rows = np.ones((POINTS, 1))
    for core, bit in zip(u.cores, bits, strict=True):
        rows = np.where(bit[:, None], rows @ core[:, 1], rows @ core[:, 0])
    return np.linalg.norm(rows[:, 0] - exact) / np.linalg.norm(exact)


def _give_up(*_):
    raise TimeoutError("it ran out of time")


def trial(seed, most_seconds=0):
    """A case that takes longer than `most_seconds` is not right. 0 sets no limit."""
    case = drawn(seed)
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(most_seconds)
    axes = [itnt.axis(a.name, a.low, a.low + a.length, a.bits) for a in case.axes]
    in_time = {} if case.until is None else {"until": case.until, "initial": case.solution}
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            u = itnt.equation(case.text, axes, boundary=case.boundary, tol=TOL, **in_time)
        except (itnt.ItntError, TimeoutError) as error:
            return case, Verdict(np.inf, np.inf, [str(error)], time.perf_counter() - start)
        finally:
            signal.alarm(0)
    seconds = time.perf_counter() - start
    return case, Verdict(true_error(case, u), u.error, [str(own.message) for own in caught], seconds)
