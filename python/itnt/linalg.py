"""Linear systems and lowest eigenvalues of any `LinearOperator`, by sweeps that adapt the rank."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _graph
from ._field import Field
from ._linear import LinearOperator
from ._results import reported
from ._settings import settings, whole_number

__all__ = ["eigsh", "solve"]


def _checked(operator: LinearOperator) -> LinearOperator:
    if not isinstance(operator, LinearOperator):
        raise TypeError(f"an itnt.LinearOperator is needed, not {type(operator).__name__}")
    return operator


def solve(
    A: LinearOperator,
    b: Field | ArrayLike,
    tol: float | None = None,
    *,
    max_rank: int | None = None,
    seed: int = 0,
) -> Field:
    """The field `x` with `A @ x = b`.

    `tol` is for the relative residual and for the relative error of `x`. `x.report.residual` is the true
    residual. It warns where the operator is too ill-conditioned for that to mean much, as a derivative on a
    fine grid is; `itnt.equation` has no such limit.
    """
    how = settings(tol, max_rank, seed=seed)
    (stored, residual), report = _checked(A)._linear.solve(A._argument(b), how)
    return Field(_graph.leaf(stored), None, reported(report | {"residual": residual}))


def eigsh(
    A: LinearOperator, k: int = 1, tol: float | None = None, *, max_rank: int | None = None, seed: int = 0
) -> tuple[NDArray[np.float64], list[Field]]:
    """The `k` lowest eigenvalues of a Hermitian operator, and a field of norm 1 for each.

    `tol` is for the relative error of a value, and is 1e-8 unless it is given. That error is a vector's
    `error`. Its own, which is larger, is its `total_error`, and its `report.residual` is the norm of
    `A @ x - value * x`.
    """
    found = _checked(A)._linear.eigsh(whole_number("k", k, 1), settings(tol, max_rank, seed=seed))
    vectors = [
        Field(_graph.leaf(stored), None, reported(report | {"residual": residual, "eigenvalue": value}))
        for (value, stored, residual), report in found
    ]
    return np.array([own[0] for own, _ in found]), vectors
