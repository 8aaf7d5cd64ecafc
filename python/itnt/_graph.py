"""The library's lazy arrays, each with the step that made it, so that it can be pickled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

from ._errors import AccuracyWarning, warn
from ._native import Auxiliary, Axis, Lazy, Stored, Tiles

# For each axis, the points to keep, or the one point to fix.
Selection = Sequence[range | int]
# A constructor of `Lazy`, the places of its operands among the steps before it, and its other arguments.
Step = tuple[str, list[int], tuple[Any, ...]]

NO_COORDINATES = Auxiliary([], [])


class Registered(Protocol):
    """A Python function. Each process that unpickles it registers it under a key of its own."""

    key: str


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    lazy: Lazy
    step: str
    operands: Sequence[Node]
    arguments: tuple[Any, ...]
    auxiliary: Auxiliary
    """Its coordinates besides those of its axes."""

    @property
    def axes(self) -> list[Axis]:
        return self.lazy.axes

    @property
    def exact_axes(self) -> list[Axis]:
        """The same, with the very coordinates that each point had before any slice."""
        return self.lazy.exact_axes()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.lazy.shape)

    @property
    def has_holes(self) -> bool:
        """Whether some points may be missing."""
        return self.lazy.may_be_missing

    @property
    def dtype(self) -> str:
        """NumPy has no missing truth, so a condition with holes is one of floats."""
        if self.lazy.kind == "truth" and not self.has_holes:
            return "bool"
        return "complex128" if self.lazy.kind == "complex" else "float64"

    @property
    def whole(self) -> Stored | None:
        """The stored field that it is, or is a slice of."""
        node = self
        while node.operands and node.lazy.is_stored:
            node = node.operands[0]
        return node.arguments[0] if node.step == "field" else None

    @property
    def tiles(self) -> Tiles | None:
        """The patches or the plain array that it is, or is a slice of."""
        node = self
        while node.step in ("view", "labelled_view", "with_axes"):
            node = node.operands[0]
        return node.arguments[0] if node.step == "data" else None


def _auxiliary(step: str, operands: Sequence[Node], arguments: tuple[Any, ...], lazy: Lazy) -> Auxiliary:
    if step in ("field", "data"):
        return Auxiliary.of_labels(arguments[0].labels)
    own = reduce(Auxiliary.merged, filter(None, (node.auxiliary for node in operands)), NO_COORDINATES)
    if step in ("view", "labelled_view") and lazy.shape:
        for axis, (place, start, _) in zip(operands[0].axes, arguments[0], strict=True):
            own = own.pinned(axis, start, step == "labelled_view") if place is None else own
        places = [place for place, _, _ in arguments[0] if place is not None]
        own = own if places == sorted(places) else own.in_order_of(lazy.axes)
    if not own:
        return own
    transformed = arguments[1] if step == "along" and arguments[0] in ("fft", "ifft") else ()
    return own.within([axis for place, axis in enumerate(lazy.axes) if place not in transformed])


def _made(step: str, operands: Sequence[Node], *arguments: Any) -> Node:
    lazies = [operand.lazy for operand in operands]
    if step == "call":
        function = arguments[0]
        lazy = Lazy.call(function if isinstance(function, str) else function.key, lazies)
    else:
        lazy = getattr(Lazy, step.removeprefix("labelled_"))(*lazies, *arguments)
    return Node(lazy, step, operands, arguments, _auxiliary(step, operands, arguments, lazy))


def number(value: float) -> Node:
    """NaN is a missing point."""
    return _made("number", (), value)


def truth_value(value: bool) -> Node:
    return with_kind(number(float(value)), "truth")


def coordinate(axis: Axis) -> Node:
    return _made("coordinate", (), axis)


def leaf(stored: Stored | Tiles) -> Node:
    return _made("field" if isinstance(stored, Stored) else "data", (), stored)


def call(function: str | Registered, nodes: Sequence[Node]) -> Node:
    node = _made("call", nodes, function)
    warn(node.lazy.doubts, AccuracyWarning)
    return node


def filled(node: Node, value: Node) -> Node:
    """The node with a value at its missing points."""
    result = _made("filled", (node, value))
    warn(result.lazy.doubts, AccuracyWarning)
    return result


def along(function: str, node: Node, places: Sequence[int], *numbers: float) -> Node:
    return _made("along", (node,), function, places, numbers)


def with_kind(node: Node, kind: str) -> Node:
    return _made("with_kind", (node,), kind)


def with_axes(node: Node, axes: Sequence[Axis]) -> Node:
    return _made("with_axes", (node,), axes)


def select(node: Node, selection: Selection, *, is_labelled: bool = False) -> Node:
    """A labelled selection keeps the coordinate of each point that it fixes."""
    picks: list[tuple[int | None, int, int]] = []
    shape: list[int] = []
    for points in selection:
        if isinstance(points, range):
            picks.append((len(shape), points.start, points.step if len(points) > 1 else 1))
            shape.append(len(points))
        else:
            picks.append((None, points, 0))
    return _made("labelled_view" if is_labelled else "view", (node,), picks, shape)


def moved(node: Node, places: Sequence[int | None], shape: Sequence[int]) -> Node:
    """The same values with their axes at these places. An axis with no place has one point, and goes."""
    return _made("view", (node,), [(place, 0, 1) for place in places], shape)


def with_short_axes(node: Node, places: Sequence[int]) -> Node:
    """The node with new axes of one point, which get these places."""
    shape = list(node.shape)
    for place in sorted(places):
        shape.insert(place, 1)
    return moved(node, [place for place in range(len(shape)) if place not in places], shape)


def flattened(root: Node) -> list[Step]:
    """Every step after its operands. In that order a long chain pickles with no deep recursion."""
    places: dict[Node, int] = {}
    steps: list[Step] = []
    pending = [root]
    while pending:
        node = pending[-1]
        waiting = [operand for operand in node.operands if operand not in places]
        pending.extend(waiting)
        if not waiting and pending.pop() not in places:
            places[node] = len(steps)
            steps.append((node.step, [places[operand] for operand in node.operands], node.arguments))
    return steps


def rebuilt(steps: Sequence[Step]) -> Node:
    nodes: list[Node] = []
    for step, operands, arguments in steps:
        nodes.append(_made(step, [nodes[place] for place in operands], *arguments))
    return nodes[-1]


class Record:
    """A node or an argument in a pickle of the first edition, which names these classes."""


class Number(Record): ...


class Leaf(Record): ...


class Coordinate(Record): ...


class Argument(Record): ...


class Call(Record): ...


class Along(Record): ...
