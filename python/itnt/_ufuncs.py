"""NumPy's element-wise functions as calls of the library's."""

import math
from collections.abc import Callable

from ._errors import UnsupportedError
from ._graph import Node, call, filled, number, truth_value, with_kind

Rule = Callable[..., Node]

_SAME_NAME = (
    "sqrt cbrt exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh sign floor ceil hypot erf erfc gamma"
)
_RENAMED = {
    "divide": "div",
    "power": "pow",
    "float_power": "pow",
    "reciprocal": "recip",
    "conjugate": "conj",
    "rint": "round",
    "remainder": "mod",
    "gammaln": "lgamma",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
}
_COMPARISONS = {"greater": "gt", "greater_equal": "ge", "less": "lt", "less_equal": "le", "equal": "eq"}


def _plain(function: str) -> Rule:
    return lambda *args: call(function, args)


def is_missing(x: Node) -> Node:
    return call("isnan", [x])


def as_float(x: Node) -> Node:
    """A condition as the numbers 0 and 1."""
    return with_kind(x, "whole") if x.dtype == "bool" else x


def _compared(function: str, a: Node, b: Node) -> Node:
    """As in NumPy, a comparison with NaN is false."""
    if "complex128" in (a.dtype, b.dtype):
        if function != "eq":
            raise UnsupportedError("complex values have no order; compare abs(f), f.real or f.imag")
        return _compared("eq", absolute(call("sub", [a, b])), number(0.0))
    result = call(function, [a, b])
    return filled(result, truth_value(False)) if result.has_holes else result


def truth(x: Node) -> Node:
    """As in NumPy, NaN is true."""
    return x if x.dtype == "bool" else negation(_compared("eq", x, number(0.0)))


def negation(x: Node) -> Node:
    return call("~", [truth(x)])


def _and(a: Node, b: Node) -> Node:
    return call("&", [truth(a), truth(b)])


def _or(a: Node, b: Node) -> Node:
    return call("|", [truth(a), truth(b)])


def _xor(a: Node, b: Node) -> Node:
    return _or(_and(a, negation(b)), _and(negation(a), b))


def _of_conditions(rule: Rule) -> Rule:
    def checked(*args: Node) -> Node:
        if any(arg.dtype != "bool" for arg in args):
            raise UnsupportedError("&, |, ^ and ~ take conditions, such as (f > 0) & (g < 1)")
        return rule(*args)

    return checked


def _or_on_conditions(function: str, logical: Rule) -> Rule:
    return lambda a, b: logical(a, b) if a.dtype == b.dtype == "bool" else call(function, [a, b])


def where(condition: Node, then: Node, otherwise: Node) -> Node:
    """A point is missing only if the branch that it takes is."""
    return call("where", [truth(condition), then, otherwise])


def absolute(x: Node) -> Node:
    return x if x.dtype == "bool" else call("abs", [x])


def _skipping_nan(function: str) -> Rule:
    return lambda a, b: where(is_missing(a), b, where(is_missing(b), a, call(function, [a, b])))


def _times(factor: float) -> Rule:
    return lambda x: call("mul", [x, number(factor)])


def _log_add_exp(a: Node, b: Node) -> Node:
    tail = call("exp", [call("neg", [absolute(call("sub", [a, b]))])])
    return call("add", [call("max", [a, b]), call("log1p", [tail])])


def _truncated(x: Node) -> Node:
    return call("mul", [call("sign", [x]), call("floor", [absolute(x)])])


def complex_number(value: complex) -> Node:
    unit = call("expi", [number(math.pi / 2)])
    # The real part of that exponential is roundoff, not zero.
    exact_unit = call("sub", [unit, call("real", [unit])])
    return call("add", [number(value.real), call("mul", [number(value.imag), exact_unit])])


def _comparison(function: str) -> Rule:
    return lambda a, b: _compared(function, a, b)


def _power(base: Node, exponent: Node) -> Node:
    is_half = exponent.step == "number" and exponent.arguments == (0.5,)
    return call("sqrt", [base]) if is_half else call("pow", [base, exponent])


RULES: dict[str, Rule] = {
    **{name: _plain(name) for name in _SAME_NAME.split()},
    **{name: _plain(own) for name, own in _RENAMED.items()},
    **{name: _comparison(own) for name, own in _COMPARISONS.items()},
    "not_equal": lambda a, b: negation(_compared("eq", a, b)),
    "add": _or_on_conditions("add", _or),
    "multiply": _or_on_conditions("mul", _and),
    "maximum": _or_on_conditions("max", _or),
    "minimum": _or_on_conditions("min", _and),
    "subtract": _plain("sub"),
    "negative": _plain("neg"),
    "power": _power,
    "positive": lambda x: x,
    "absolute": absolute,
    "fabs": absolute,
    "square": lambda x: as_float(call("mul", [x, x])),
    "exp2": lambda x: call("pow", [number(2.0), x]),
    "expit": lambda x: call("div", [call("add", [number(1.0), call("tanh", [_times(0.5)(x)])]), number(2.0)]),
    "floor_divide": lambda a, b: call("floor", [call("div", [a, b])]),
    "trunc": _truncated,
    "logaddexp": _log_add_exp,
    "fmax": _skipping_nan("max"),
    "fmin": _skipping_nan("min"),
    "deg2rad": _times(math.pi / 180),
    "radians": _times(math.pi / 180),
    "rad2deg": _times(180 / math.pi),
    "degrees": _times(180 / math.pi),
    "isnan": is_missing,
    "isfinite": lambda x: negation(is_missing(x)),
    "logical_not": negation,
    "logical_and": _and,
    "logical_or": _or,
    "logical_xor": _xor,
    "invert": _of_conditions(negation),
    "bitwise_and": _of_conditions(_and),
    "bitwise_or": _of_conditions(_or),
    "bitwise_xor": _of_conditions(_xor),
    "clip": lambda x, low, high: call("clamp", [x, low, high]),
}
