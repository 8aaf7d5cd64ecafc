"""True values in long doubles, from NumPy alone."""

from dataclasses import dataclass

import numpy as np

LONG = np.longdouble
NAMES = ["sin", "cos", "exp", "log", "sqrt", "tanh", "log1p", "abs", "where"]
FUNCTIONS = {name: getattr(np, name) for name in NAMES} | {"atan": np.arctan, "pi": np.pi}


def formula(text):
    """The function of named arrays that an expression with no call along axes is."""
    code = compile(text.replace("^", "**"), "formula", "eval")
    return lambda **names: eval(code, FUNCTIONS | names)


@dataclass(frozen=True)
class Line:
    """An axis from 0 with the step `2**-bits`, and the coordinates at which something happens on it."""

    bits: int
    points: int
    places: tuple = ()

    @property
    def step(self):
        return LONG(2.0**-self.bits)

    def draw(self, rng, count):
        """Indices and their weights: uniform, at any distance from a place, or beside a cell's edge."""
        centres = [0, self.points - 1, *(round(place * 2**self.bits) for place in self.places)]
        reach = 2 ** rng.integers(0, self.bits + 1, count)
        near = rng.choice(centres, count) + rng.integers(-reach, reach)
        level = rng.integers(1, 15, count)
        edge = rng.integers(0, 2**level) * 2 ** (self.bits - level)
        beside = edge + rng.integers(-reach, reach)
        index = np.choose(rng.integers(0, 3, count), [rng.integers(0, self.points, count), near, beside])
        density = np.full(count, 1 / self.points)
        for width in 2 ** np.arange(self.bits + 1):
            each = 1 / (2 * width * (self.bits + 1))
            for centre in centres:
                density += ((index >= centre - width) & (index < centre + width)) * each / len(centres)
            for level in range(1, 15):
                cell = 2 ** (self.bits - level)
                lowest = np.maximum((index - width) // cell + 1, 0)
                highest = np.minimum((index + width) // cell, 2**level - 1)
                density += np.maximum(highest - lowest + 1, 0) * each / (14 * 2**level)
        is_inside = (index >= 0) & (index < self.points)
        return np.clip(index, 0, self.points - 1), is_inside / density

    def rule(self, start=0, end=None, exact=2**13, panels=128):
        """Coordinates and weights that sum a function over a range of indices.

        Near each place it takes every point. Elsewhere it integrates, on panels that grow with the distance.
        """
        end = self.points if end is None else end
        centres = [start, end, *(round(place * 2**self.bits) for place in self.places)]
        offsets = [0, *(exact * 2**power for power in range(self.bits))] if exact else [0]
        cuts = {centre + side * offset for centre in centres for offset in offsets for side in (-1, 1)}
        cuts |= {start + (end - start) * panel // panels for panel in range(panels)}
        cuts = sorted(cut for cut in cuts if start <= cut <= end)
        nodes, weights = np.polynomial.legendre.leggauss(16)
        parts = []
        for low, high in zip(cuts, cuts[1:], strict=False):
            if high - low <= exact:
                parts.append((np.arange(low, high, dtype=LONG), np.ones(high - low, LONG)))
            else:
                half = LONG(high - low) / 2
                parts.append((LONG(low) - 0.5 + half * (1 + nodes.astype(LONG)), half * weights))
        indices, weights = map(np.concatenate, zip(*parts, strict=True))
        return indices * self.step, weights


def values(field, lines, indices):
    """A field's values from its cores. Its sites are binary, and in the interleaved order."""
    strides = [2 ** int(line.points - 1).bit_length() for line in lines]
    rows = np.ones((len(indices[0]), 1))
    cores = iter(field.cores)
    for axis in site_order([stride.bit_length() - 1 for stride in strides]):
        core = next(cores)
        strides[axis] //= 2
        is_set = (indices[axis] // strides[axis] % 2 == 1)[:, None]
        rows = np.where(is_set, rows @ core[:, 1], rows @ core[:, 0])
    return rows[:, 0].astype(LONG)


def site_order(bits):
    assert len(set(bits)) == 1, "the oracle knows the order of equal axes alone"
    return [axis for _ in range(bits[0]) for axis in range(len(bits))]


def distance(got, want, weights):
    """The relative l2 error."""
    return float(np.sqrt((weights * (got - want) ** 2).sum() / (weights * want**2).sum()))


def slope(function, x, step):
    """The central difference of an analytic function, by Simpson's rule on complex steps."""
    tiny = LONG(1e-40)

    def derivative(place):
        return function(place + 1j * tiny).imag / tiny

    return (derivative(x - step) + 4 * derivative(x) + derivative(x + step)) / 6


def moments(samples, weights):
    count = weights.sum()
    mean = (weights * samples).sum() / count
    std = np.sqrt((weights * (samples - mean) ** 2).sum() / count)
    magnitude = (weights * abs(samples)).sum() / count
    return {"count": count, "sum": mean * count, "mean": mean, "std": std, "magnitude": magnitude}


def first_above(function, line, start, end, level):
    """The first index of a range at which a rising function reaches a level."""
    while start < end:
        middle = (start + end) // 2
        start, end = (start, middle) if function(middle * line.step) >= level else (middle + 1, end)
    return start


def of_rising(function, line, start, end, shares, edges):
    """Every figure of a rising function on a range of indices, for the given edges of bins."""
    nodes, weights = line.rule(start, end)
    places = np.array(shares, LONG) * (end - start - 1)
    low, high = (function((start + side(places)) * line.step) for side in (np.floor, np.ceil))
    cuts = [start, *(first_above(function, line, start, end, edge) for edge in edges[1:-1]), end]
    return moments(function(nodes), weights) | {
        "min": function(start * line.step),
        "max": function((end - 1) * line.step),
        "quantiles": low + places % 1 * (high - low),
        "counts": np.diff(cuts)[: max(len(edges) - 1, 0)],
    }
