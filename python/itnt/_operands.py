"""Fields, numbers and arrays as the operands of a call."""

import math

import numpy as np

from . import _arrays, _graph, _ufuncs
from ._base import Base
from ._errors import DomainError, UnsupportedError
from ._graph import Node
from ._settings import settings

# An array that is used as an operand is stored to this relative error, which is its roundoff.
LOSSLESS = 1e-14


def node_of(operand: object) -> Node:
    if isinstance(operand, Base):
        return operand._node
    if hasattr(operand, "dims") and hasattr(operand, "coords"):
        raise UnsupportedError("compress an xarray object before you combine it with a field")
    array = _arrays.as_numbers(operand)
    if array.ndim > 0:
        node = _graph.leaf(_arrays.lent(array).compress("whole", math.nan, True, settings(LOSSLESS))[0])
        return _graph.with_kind(node, "truth") if array.dtype == bool else node
    if np.isnan(array):
        return _graph.number(math.nan)
    if np.isinf(array):
        raise DomainError("a field holds finite or missing values, and no infinity")
    if array.dtype.kind == "c":
        return _ufuncs.complex_number(complex(array))
    return _graph.truth_value(bool(array)) if array.dtype == bool else _graph.number(float(array))
