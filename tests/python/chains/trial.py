"""Running one program, and judging each figure that comes back."""

import warnings
from dataclasses import dataclass, field

import numpy as np

import itnt

from .families import FAMILIES
from .program import Program


@dataclass
class Trial:
    steps: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    misses: list = field(default_factory=list)
    """The figures that are not within three times the tolerance."""
    understated: list = field(default_factory=list)
    """Those that are off by more than three times their stated error."""
    ratio: float | None = None
    """The last `total_error` over the truth."""

    @property
    def right(self):
        return not self.misses

    @property
    def silent(self):
        return [] if self.warnings else self.understated

    @property
    def window(self):
        if self.ratio is None:
            return None
        return "low" if self.ratio < 1 / 3 else "high" if self.ratio > 10 else "in"


def run(name, seed):
    trial = Trial()
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        try:
            FAMILIES[name](Program(trial, np.random.default_rng([seed, *name.encode()]), seed))
        except itnt.DomainError as error:
            trial.warnings.append(str(error))
            trial.misses.append("refused")
    trial.warnings += [str(own.message) for own in caught if issubclass(own.category, itnt.ItntWarning)]
    return trial
