"""Compute on arrays too large to decompress.

`compress` turns an array or a file into a `Field`. Operators and NumPy's functions on fields build one lazy
expression, which is computed in compressed form:

    T = itnt.compress(data, max_error=0.5)
    rate = np.exp(-17865.2 / T)
    rate.mean(), rate.compute(tol=1e-4)
"""

import atexit
from typing import TYPE_CHECKING

from . import _native, linalg
from ._compress import compress, variables
from ._create import axis, evaluate, from_cores, from_function, from_quimb, load
from ._equation import equation
from ._errors import (
    AccuracyWarning,
    DivergedError,
    DomainError,
    Doubt,
    FileError,
    InvalidError,
    ItntError,
    ItntWarning,
    LimitError,
    PluginError,
    UnsupportedError,
)
from ._field import Field, call, where
from ._linear import LinearOperator
from ._operators import (
    Check,
    Function,
    Law,
    Operator,
    Plugin,
    check_plugin,
    function,
    load_plugin,
    load_search_path,
    operators,
)
from ._problems import Candidate, Problem, Solution, Thermal, merge, solve, thermal
from ._results import Answer, Extremum, Histogram, Report, Statistics
from ._settings import configure

if TYPE_CHECKING:
    from ._zarr import ZarrCodec as ZarrCodec

__version__: str = _native.__version__

__all__ = [
    "AccuracyWarning",
    "Answer",
    "Candidate",
    "Check",
    "DivergedError",
    "DomainError",
    "Doubt",
    "Extremum",
    "Field",
    "FileError",
    "Function",
    "Histogram",
    "InvalidError",
    "ItntError",
    "ItntWarning",
    "Law",
    "LimitError",
    "LinearOperator",
    "Operator",
    "Plugin",
    "PluginError",
    "Problem",
    "Report",
    "Solution",
    "Statistics",
    "Thermal",
    "UnsupportedError",
    "axis",
    "call",
    "check_plugin",
    "compress",
    "configure",
    "equation",
    "evaluate",
    "from_cores",
    "from_function",
    "from_quimb",
    "function",
    "linalg",
    "load",
    "load_plugin",
    "merge",
    "operators",
    "solve",
    "thermal",
    "variables",
    "where",
]


def __getattr__(name: str) -> object:
    # It needs the package zarr, which takes long to import and which most calls do without.
    if name == "ZarrCodec":
        from ._zarr import ZarrCodec

        return ZarrCodec
    raise AttributeError(f"module 'itnt' has no attribute '{name}'")


load_search_path()
atexit.register(_native.end_callbacks)
