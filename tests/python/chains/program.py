"""The steps that a family builds a program from. Each knows its own truth."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import itnt

from . import oracles
from .oracles import LONG, Line, formula

# A true error below this is never counted against a result, nor is a stated one.
NEGLIGIBLE = 1e-9
SLACK = 3
# A figure of the statistics is right within this share of its size.
FIGURE_TOL = 1e-3
DRAWS = 12_000
AXES = "xy"


@dataclass(frozen=True)
class Stored:
    """A field as it came back from its file, and the function of the coordinates that it stands for."""

    field: itnt.Field
    lines: list
    truth: Callable


def _names(coordinates):
    return dict(zip(AXES, coordinates, strict=False))


class Program:
    def __init__(self, trial, rng, seed):
        self.trial = trial
        self.rng = rng
        self.seed = seed

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def real(self, low, high):
        return float(f"{self.rng.uniform(low, high):.4g}")

    def power(self, low, high):
        return float(f"{10 ** self.rng.uniform(low, high):.2g}")

    def lines(self, *places, bits=None, padded=False):
        """One axis of 2^33 to 2^40 points, or two of 2^17 to 2^20. Each has some places."""
        bits = bits or int(self.rng.integers(33, 41) if len(places) == 1 else self.rng.integers(17, 21))
        bits += padded
        points = [int(2**bits * self.rng.uniform(0.55, 0.95)) if padded else 2**bits for _ in places]
        return [Line(bits, count, tuple(own)) for count, own in zip(points, places, strict=True)]

    def axes(self, lines):
        def axis(name, line):
            whole = itnt.axis(name, 0, 1, line.bits)
            return whole if len(whole) == line.points else whole[: line.points]

        return {name: axis(name, line) for name, line in _names(lines).items()}

    def store(self, text, tol, lines, truth=None, **inputs):
        """The field of an expression. One with a call along axes needs its `truth`."""
        self.trial.steps.append(f"{text} at {tol:g} on {[(line.bits, line.points) for line in lines]}")
        fields = {name: own.field for name, own in inputs.items()} or self.axes(lines)
        result = itnt.evaluate(text, tol, seed=self.seed, **fields)

        def of_originals(*coordinates):
            originals = {name: own.truth(*coordinates) for name, own in inputs.items()}
            return formula(text)(**_names(coordinates), **originals)

        stored = Stored(pickle.loads(pickle.dumps(result)), lines, truth or of_originals)
        self._judge(stored, tol, None if truth and inputs else text, inputs)
        return stored

    def number(self, text, tol, lines, truth, **inputs):
        """The same for an expression whose result is one number."""
        self.trial.steps.append(f"{text} at {tol:g} on {[(line.bits, line.points) for line in lines]}")
        fields = {name: own.field for name, own in inputs.items()} or self.axes(lines)
        result = itnt.evaluate(text, tol, seed=self.seed, **fields)
        total = abs(float(result.item() / truth - 1))
        self._note(result, tol, None if inputs else total, total)

    def _judge(self, stored, tol, text, inputs):
        drawn = [line.draw(self.rng, DRAWS * len(stored.lines)) for line in stored.lines]
        indices = [index for index, _ in drawn]
        weights = np.prod([weight for _, weight in drawn], axis=0)
        coordinates = [index * line.step for index, line in zip(indices, stored.lines, strict=True)]
        got = oracles.values(stored.field, stored.lines, indices)
        total = oracles.distance(got, stored.truth(*coordinates), weights)
        own = None if inputs else total
        if inputs and text:
            read = {name: oracles.values(one.field, one.lines, indices) for name, one in inputs.items()}
            own = oracles.distance(got, formula(text)(**_names(coordinates), **read), weights)
        self._note(stored.field, tol, own, total)

    def _note(self, result, tol, own, total):
        """`own` is the true error for the stored inputs, where that is known."""
        trial = self.trial
        step = len(trial.steps)
        # An error that has swallowed the result is stated as about 1.
        total = min(total, 1)
        if (result.error if own is None else own) > max(SLACK * tol, NEGLIGIBLE):
            trial.misses.append(f"step {step}: {result.error if own is None else own:.1e}")
        for name, true, stated in (("error", own, result.error), ("total", total, result.total_error)):
            if true is not None and not min(true, 1) <= max(SLACK * stated, NEGLIGIBLE):
                trial.understated.append(f"{name} of step {step}: {stated:.1e} for {true:.1e}")
        trial.ratio = max(min(result.total_error, 1), NEGLIGIBLE) / max(total, NEGLIGIBLE)

    def stats(self, values, label, truth, **query):
        """`truth` gives the true figures, from the edges of the bins that came back."""
        self.trial.steps.append(f"stats of {label}, {[key for key in query if query[key] is not None]}")
        self.trial.ratio = None
        found = values.stats(seed=self.seed, **query)
        true = truth(found.edges)
        level = max(true["std"], NEGLIGIBLE * abs(true["mean"]))
        sizes = {"sum": true["magnitude"] * true["count"], "mean": true.pop("magnitude")}
        for name, want in true.items():
            want = np.asarray(want, LONG)
            size = sizes.get(name, abs(want) if name in ("count", "counts", "std") else abs(want) + level)
            off = abs(np.asarray(getattr(found, name), LONG) - want)
            # A point within roundoff of an edge or of a level may fall on either side.
            floor = NEGLIGIBLE * size + 2 * name.startswith("count")
            stated = np.asarray(found.total_errors[name], LONG)
            line = f"{name}: {getattr(found, name)} +- {stated.astype(float)} for {want.astype(float)}"
            if not np.all(off <= FIGURE_TOL * size + floor):
                self.trial.misses.append(line)
            if not np.all(off <= SLACK * stated + floor):
                self.trial.understated.append(line)
