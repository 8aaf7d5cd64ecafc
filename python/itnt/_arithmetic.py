"""Python's operators on fields, which leave to other types what is theirs."""

import numbers
from collections.abc import Callable
from typing import Any

from numpy.lib.mixins import NDArrayOperatorsMixin

COMPARISONS = ("lt", "le", "eq", "ne", "gt", "ge")
BINARY = ("add", "sub", "mul", "matmul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor")


def _is_operand(other: Any) -> bool:
    """A `DataArray` is none: it pairs the axes by name itself."""
    if isinstance(other, NDArrayOperatorsMixin):
        return True
    is_array = hasattr(other, "__array__") and not hasattr(other, "coords")
    return is_array or isinstance(other, numbers.Number | list | tuple | range | memoryview)


def _yielding(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda self, other: method(self, other) if _is_operand(other) else NotImplemented


class Arithmetic(NDArrayOperatorsMixin):
    pass


for _name in (*COMPARISONS, *(prefix + name for name in BINARY for prefix in ("", "r", "i"))):
    setattr(Arithmetic, f"__{_name}__", _yielding(getattr(NDArrayOperatorsMixin, f"__{_name}__")))
