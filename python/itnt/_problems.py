"""Problems of binary variables: searches and thermal sums."""

from __future__ import annotations

import functools
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _graph, _native
from ._base import Path
from ._errors import AccuracyWarning, Doubt, InvalidError, ItntError, warn
from ._field import Field
from ._results import Floats
from ._settings import settings, whole_number

Weight = int | float

# The kinds of factor, as the library numbers them.
TRUE, FALSE, SPIN = range(3)


def _weight(value: Any) -> Weight:
    """An integer stays exact."""
    if isinstance(value, int | np.integer | np.bool_):
        return int(value)
    if not isinstance(value, float | np.floating):
        raise InvalidError(f"a weight must be a real number, not {value!r}")
    return float(value)


class Problem:
    """A cost function of binary variables, which are counted from 0."""

    def __init__(self, native: _native.Problem) -> None:
        self._native = native

    @classmethod
    def read(cls, path: Path, *, encoder: str = "") -> Problem:
        """The problem in a DIMACS, QUBO, Ising or Max-Cut file, or in a plugin's format."""
        native, doubts = _native.Problem.read(path, encoder, settings())
        warn(doubts)
        return cls(native)

    @classmethod
    def from_terms(
        cls, terms: Mapping[tuple[int, ...], Weight], *, spins: bool = False, variables: int = 0
    ) -> Problem:
        """The sum of each weight times the product of its variables, which are 0/1, or as `spins` -1/1."""
        listed: list[tuple[Weight | None, list[tuple[int, int]]]] = []
        for key, weight in terms.items():
            factors = [(whole_number("a variable", variable, 0), SPIN if spins else TRUE) for variable in key]
            variables = max([variables, *(variable + 1 for variable, _ in factors)])
            listed.append((_weight(weight), factors))
        return cls(_native.Problem(variables, False, listed))

    @classmethod
    def from_qubo(cls, matrix: Any) -> Problem:
        """`x @ matrix @ x` for a dense or a SciPy sparse matrix."""
        sparse = matrix.tocoo(copy=True) if hasattr(matrix, "tocoo") else None
        dense = np.asarray(matrix) if sparse is None else sparse
        if dense.ndim != 2 or dense.shape[0] != dense.shape[1]:
            raise InvalidError(f"a QUBO is a square matrix, and this has the shape {dense.shape}")
        if sparse is None:
            rows, columns = np.nonzero(dense)
            weights = dense[rows, columns]
        else:
            sparse.sum_duplicates()
            rows, columns, weights = sparse.row, sparse.col, sparse.data
        terms: dict[tuple[int, ...], Weight] = dict(
            zip(zip(rows.tolist(), columns.tolist(), strict=True), weights, strict=True)
        )
        return cls.from_terms(terms, variables=dense.shape[0])

    @classmethod
    def from_clauses(
        cls, clauses: Sequence[Sequence[int]], weights: Sequence[Weight | None] | None = None
    ) -> Problem:
        """The weight of the violated clauses. Literals are as in DIMACS, and a weight of None is hard."""
        terms: list[tuple[Weight | None, list[tuple[int, int]]]] = []
        for clause, weight in zip(clauses, [1] * len(clauses) if weights is None else weights, strict=True):
            factors = [(whole_number("a literal", abs(x), 1) - 1, FALSE if x > 0 else TRUE) for x in clause]
            terms.append((None if weight is None else _weight(weight), factors))
        variables = max((abs(literal) for clause in clauses for literal in clause), default=0)
        return cls(_native.Problem(variables, False, terms))

    @property
    def variables(self) -> int:
        return self._native.variables

    def objective(self, assignment: ArrayLike) -> Weight | None:
        """The objective of an assignment, or None if that breaks a hard constraint."""
        objective, broken = self._native.evaluate((np.asarray(assignment) > 0).tolist())
        return None if broken else objective

    def landscape(self) -> Field:
        """The objective of every assignment, as a field with one axis for each variable."""
        return Field(_graph.leaf(self._native.landscape(settings())))

    def __repr__(self) -> str:
        return f"<itnt.Problem of {self.variables} variables>"


def _problem(given: Any, encoder: str) -> Problem:
    if isinstance(given, Problem):
        return given
    if isinstance(given, str | os.PathLike):
        return Problem.read(given, encoder=encoder)
    return (
        Problem.from_terms(given)
        if isinstance(given, Mapping) and not hasattr(given, "tocoo")
        else Problem.from_qubo(given)
    )


@dataclass(frozen=True)
class Candidate:
    objective: Weight
    assignment: NDArray[np.int8]
    """0 or 1 for each variable."""


@dataclass(frozen=True)
class Solution:
    """What a search found. With no candidate, the objective and the assignment are None."""

    objective: Weight | None
    assignment: NDArray[np.int8] | None
    certified: bool
    """Whether the objective is proven optimal."""
    unsatisfiable: bool
    bound: Weight | None
    """No assignment is better than this."""
    candidates: list[Candidate] = field(repr=False)
    json: str = field(repr=False)
    """As `itnt solve --json` prints it, and as `itnt merge` takes it."""


def _solution(text: str) -> Solution:
    state = json.loads(text)
    candidates = [
        Candidate(candidate["objective"], np.array(list(map(int, candidate["assignment"])), np.int8))
        for candidate in state["candidates"]
    ]
    best = candidates[0] if candidates else None
    objective = None if best is None else best.objective
    assignment = None if best is None else best.assignment
    return Solution(
        objective, assignment, state["certified"], state["unsatisfiable"], state["bound"], candidates, text
    )


@dataclass(frozen=True)
class _Search:
    strategy: str
    time_limit: float | None
    maximize: bool
    polish: bool
    top: int
    stop_at: Weight | None
    certify: bool
    target: float | None
    checkpoint: Path | None
    max_rank: int | None
    multiply: str

    def run(self, seed: int, problem: Problem, in_task: bool = False) -> tuple[str, list[Doubt]]:
        return problem._native.solve(
            self, settings(None, self.max_rank, "auto", self.multiply, seed, in_task=in_task)
        )


def solve(
    problem: Problem | Path | Mapping[tuple[int, ...], Weight] | ArrayLike,
    time_limit: float | None = None,
    *,
    strategy: str = "auto",
    maximize: bool = False,
    top: int = 1,
    stop_at: Weight | None = None,
    certify: bool = False,
    polish: bool = True,
    match: float | None = None,
    max_rank: int | None = None,
    multiply: str = "auto",
    checkpoint: Path | None = None,
    encoder: str = "",
    seed: int = 0,
    seeds: int | Iterable[int] | None = None,
    client: Any = None,
) -> Solution:
    """Searches a problem: a file, a QUBO matrix, a dict of terms, or a `Problem`.

    The settings are those of `itnt solve`. `seeds`, a count or a list, runs one search for each and merges
    the answers; `time_limit` holds for each. A Dask `client` runs them on its workers, by default one on
    each thread.
    """
    own = _problem(problem, encoder)
    stop = None if stop_at is None else _weight(stop_at)
    count = whole_number("top", top, 1)
    search = _Search(
        strategy, time_limit, maximize, polish, count, stop, certify, match, checkpoint, max_rank, multiply
    )
    if seeds is None:
        seeds = 1 if client is None else max(1, sum(client.nthreads().values()))
    listed = list(range(seed, seed + seeds) if isinstance(seeds, int) else seeds)
    if not listed or checkpoint is not None and len(listed) > 1:
        raise InvalidError("a search needs a seed, and one with a checkpoint needs exactly one")
    if client is None:
        runs = [search.run(seed, own) for seed in listed]
    else:
        from ._dask import map_seeds

        runs = map_seeds(search.run, listed, own, client)
    solution = merge(_solution(text) for text, _ in runs)
    # A warning of one run, such as that it found nothing, holds for the whole only if all runs give it.
    warn(doubt for doubt in runs[0][1] if all(doubt in doubts for _, doubts in runs))
    return solution


def merge(runs: Iterable[Solution | Path]) -> Solution:
    """The best of several runs on one problem. A file that cannot be read is left out, with a warning."""
    texts = []
    for run in runs:
        if isinstance(run, Solution):
            texts.append(run.json)
            continue
        try:
            texts.append(_native.read_run(run))
        except ItntError as error:
            warn([Doubt("RunLeftOut", f"{error}; it is left out", {"reason": str(error)})])
    if not texts:
        raise InvalidError("there is no run to merge")
    return _solution(functools.reduce(_native.merge, texts))


@dataclass(frozen=True)
class Thermal:
    """The sums of a problem at one temperature."""

    log_partition: float
    mean_energy: float
    marginals: Floats
    """The probability that each variable is true."""
    error: float
    error_kind: str
    converged: bool
    method: str
    doubts: tuple[Doubt, ...] = ()


def thermal(
    problem: Problem | Path | Mapping[tuple[int, ...], Weight] | ArrayLike,
    beta: float,
    *,
    tol: float | None = None,
    max_rank: int | None = None,
    method: str = "auto",
    multiply: str = "auto",
    encoder: str = "",
) -> Thermal:
    """The partition function, the mean energy and the marginals at the inverse temperature `beta`."""
    found = _problem(problem, encoder)._native.thermal(beta, settings(tol, max_rank, method, multiply))
    warn(found["doubts"], AccuracyWarning)
    found["marginals"] = np.array(found["marginals"])
    return Thermal(**found)
