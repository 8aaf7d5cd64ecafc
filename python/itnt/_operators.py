"""Plugins, their laws, and Python functions as operators."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._base import Path
from ._errors import InvalidError, warn
from ._field import Field, call
from ._settings import settings

Examples = Sequence[tuple[Sequence[float], float]]

# The most arguments of a function that takes any number.
MOST_ARGUMENTS = 64


def batched(
    function: Callable[..., ArrayLike], is_complex: bool = False
) -> Callable[[list[bytearray]], bytes]:
    """A function of arrays, as one of their bytes."""

    def batch(buffers: list[bytearray]) -> bytes:
        args = [np.frombuffer(buffer) for buffer in buffers]
        # itnt looks at the values itself, and also tries points outside the data.
        with np.errstate(all="ignore"):
            values = np.asarray(function(*args))
        if values.dtype.kind not in ("biufc" if is_complex else "biuf"):
            raise InvalidError(
                f"the function gave {values.dtype}, not real numbers; from_function takes dtype=complex"
            )
        if values.shape != args[0].shape:
            raise InvalidError(
                f"the function must return an array of shape {args[0].shape}, not {values.shape}"
            )
        return values.astype("c16" if is_complex else "f8").tobytes()

    return batch


@dataclass(frozen=True)
class Law:
    law: str
    status: str
    """`passed`, `skipped` or `failed`."""
    reason: str


@dataclass(frozen=True)
class Check:
    """What the laws found of one operator."""

    kind: str
    name: str
    laws: list[Law]

    @property
    def passed(self) -> bool:
        return all(law.status != "failed" for law in self.laws)

    def __bool__(self) -> bool:
        return self.passed


def _check(kind: str, name: str, laws: list[tuple[str, str, str]]) -> Check:
    return Check(kind, name, [Law(*law) for law in laws])


class Function:
    """A vectorised Python function. On fields it is lazy, and on anything else it is the function itself."""

    def __init__(
        self, function: Callable[..., ArrayLike], name: str | None = None, examples: Examples = ()
    ) -> None:
        if not self._register(function, name, examples, may_take_name=True) and self.name.isidentifier():
            warn([f"in the text of an expression, '{self.name}' still means the function that had this name"])

    def _register(
        self, function: Callable[..., ArrayLike], name: str | None, examples: Examples, *, may_take_name: bool
    ) -> bool:
        """Whether its name now means it. An earlier Python function keeps the name unless it may be taken."""
        functools.update_wrapper(self, function)
        self._function = function
        self._examples = examples
        self.name: str = name or getattr(function, "__name__", None) or "function"
        known = [(list(args), value) for args, value in examples]
        summary = (function.__doc__ or "").strip().partition("\n")[0]
        self.key, is_callable = _native.add_function(
            self.name, summary, _arity(function), known, batched(function), may_take_name
        )
        return is_callable

    def __call__(self, *args: Any) -> Any:
        if not any(isinstance(arg, Field) for arg in args):
            return self._function(*args)
        return call(self, *args)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            import cloudpickle
        except ImportError:
            return _imported, (self._function.__module__, self._function.__qualname__)
        return _rebuilt, (cloudpickle.dumps(self._function), self.name, self._examples)

    def check(self, seed: int = 0) -> Check:
        """Holds the function to the laws of a plugin's."""
        kind, _, laws = _native.check_function(self.key, settings(seed=seed))
        return _check(kind, self.name, laws)


def _imported(module: str, name: str) -> Function:
    import importlib

    found = getattr(importlib.import_module(module), name)
    return found if isinstance(found, Function) else _unpickled(found, None, ())


def _rebuilt(pickled: bytes, name: str, examples: Examples) -> Function:
    import pickle

    return _unpickled(pickle.loads(pickled), name, examples)


def _unpickled(function: Callable[..., ArrayLike], name: str | None, examples: Examples) -> Function:
    own = Function.__new__(Function)
    own._register(function, name, examples, may_take_name=False)
    return own


def _arity(function: Callable[..., Any]) -> tuple[int, int]:
    import inspect

    if isinstance(function, np.ufunc):
        return function.nin, function.nin
    parameters = inspect.signature(function).parameters.values()
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    takes_any = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    least = max(1, sum(p.default is p.empty for p in positional))
    return least, MOST_ARGUMENTS if takes_any else len(positional)


@overload
def function(
    function: Callable[..., ArrayLike], /, *, name: str | None = ..., examples: Examples = ...
) -> Function: ...
@overload
def function(
    *, name: str | None = ..., examples: Examples = ...
) -> Callable[[Callable[..., ArrayLike]], Function]: ...
def function(
    function: Callable[..., ArrayLike] | None = None, /, *, name: str | None = None, examples: Examples = ()
) -> Function | Callable[[Callable[..., ArrayLike]], Function]:
    """Makes a vectorised Python function usable on fields, and by its name in the text of expressions.

    It gets arrays of one length, and must work point by point. `examples` are pairs of arguments and the
    value there, for `check`.
    """
    if function is None:
        return lambda function: Function(function, name, examples)
    return Function(function, name, examples)


@dataclass(frozen=True)
class Operator:
    kind: str
    """`function`, `multiplier`, `encoder` or `strategy`."""
    name: str
    summary: str
    source: str


def operators() -> list[Operator]:
    """Every operator that is built in or loaded."""
    return [Operator(*entry) for entry in _native.operators()]


@dataclass(frozen=True)
class Plugin:
    """A loaded library. Its functions are its attributes: `plugin.softplus(field)`."""

    path: str
    operators: list[Operator]

    def __getattr__(self, name: str) -> Callable[..., Field]:
        if any((own.kind, own.name) == ("function", name) for own in self.__dict__.get("operators", [])):
            return functools.partial(call, name)
        raise AttributeError(f"the plugin has no function '{name}'")

    def check(self, seed: int = 0) -> list[Check]:
        """Holds each of its operators to the laws."""
        return check_plugin(self.path, seed)


def load_plugin(path: Path) -> Plugin:
    """Loads a plugin's library. It is native code, and runs with all your rights."""
    source = _native.load_plugin(path)
    return Plugin(source, [operator for operator in operators() if operator.source == source])


def check_plugin(path: Path, seed: int = 0) -> list[Check]:
    """Holds each operator of a plugin's library to the laws, as `itnt plugin check` does."""
    return [_check(*found) for found in _native.check_plugin(path, settings(seed=seed))]


def load_search_path() -> None:
    warn(_native.load_search_path())
