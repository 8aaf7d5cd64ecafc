"""The lazy expression behind a field, with NumPy's rules for shapes and indices.

The library pairs axes by name. So each node knows where its arguments' axes lie among its own, and `lower`
gives every axis a name from that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

from ._errors import InvalidError
from ._native import Axis, Expr, Stored
from ._settings import settings

Axes = tuple[Axis, ...]
Key = TypeVar("Key")
Value = TypeVar("Value")

# The calls whose result depends on the coordinates of their axis.
BY_COORDINATES = {"diff", "integral"}


class Registered(Protocol):
    """A Python function. Each process that unpickles it registers it under a key of its own."""

    key: str


@dataclass(frozen=True, eq=False)
class Node:
    axes: Axes
    dtype: str
    """`bool`, `float64` or `complex128`."""
    has_holes: bool
    """Whether some points may be missing."""

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.points for axis in self.axes)


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Leaf(Node):
    """A train. With no axes, it is a single point."""

    stored: Stored


@dataclass(frozen=True, eq=False)
class Coordinate(Node):
    """The coordinate along its one axis."""


@dataclass(frozen=True, eq=False)
class Argument:
    node: Node
    places: tuple[int | None, ...]
    """For each of its axes, the axis of the result. A reduction gives None to those that it removes."""


@dataclass(frozen=True, eq=False)
class Call(Node):
    """A function point by point. With no function it only moves or adds axes."""

    function: str | Registered | None
    args: tuple[Argument, ...]

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return self.args


@dataclass(frozen=True, eq=False)
class Along(Node):
    """A call along some axes of its argument, with numbers before and after those axes."""

    function: str
    argument: Argument
    along: tuple[int, ...]
    before: tuple[float, ...] = ()
    after: tuple[float, ...] = ()

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return (self.argument,)


def number(value: float, dtype: str = "float64") -> Node:
    return Number((), dtype, False, value)


def leaf(stored: Stored, dtype: str | None = None) -> Leaf:
    own = "complex128" if stored.is_complex else "float64"
    return Leaf(tuple(stored.axes), dtype or own, stored.missing > 0, stored)


def missing_point() -> Node:
    return Leaf((), "float64", True, Stored.missing_point())


def fold(
    root: Key, children: Callable[[Key], list[Key]], combine: Callable[[Key, list[Value]], Value]
) -> Value:
    """Combines a graph from its leaves up. Each key is visited once, and a long chain needs no recursion."""
    done: dict[Key, Value] = {}
    below: dict[Key, list[Key]] = {}
    pending = [root]
    while pending:
        key = pending[-1]
        if key in done:
            pending.pop()
        elif key in below:
            done[key] = combine(key, [done[child] for child in below[key]])
        else:
            below[key] = children(key)
            pending.extend(reversed(below[key]))
    return done[root]


def walk(roots: Sequence[Node]) -> Iterator[Node]:
    seen = set(roots)
    pending = list(seen)
    while pending:
        node = pending.pop()
        yield node
        new = {argument.node for argument in node.arguments} - seen
        seen |= new
        pending.extend(new)


def flattened(root: Node) -> list[Node]:
    """Every node after its arguments. In that order a long chain pickles with no deep recursion."""
    nodes: list[Node] = []
    fold(
        root, lambda node: [argument.node for argument in node.arguments], lambda node, _: nodes.append(node)
    )
    return nodes


def _is_named(axes: Axes) -> bool:
    return len({axis.name for axis in axes} - {None}) == len(axes)


def _joined(known: Axis, other: Axis, nodes: Sequence[Node]) -> Axis:
    """The first of two paired axes gives the coordinates, so that `f[1:] - f[:-1]` works."""
    if known.points == other.points:
        return other if known.name is None and not known.has_coordinates else known
    if 1 in (known.points, other.points):
        return known if other.points == 1 else other
    shapes = " ".join(str(node.shape) for node in nodes if node.axes)
    label = f" along '{known.name}'" if known.name else ""
    raise InvalidError(f"operands could not be broadcast together{label} with shapes {shapes}")


def broadcast(nodes: Sequence[Node]) -> tuple[Axes, tuple[Argument, ...]]:
    """Pairs axes by name where all have one, as xarray does, and else from the end, as NumPy does."""
    widest = max(nodes, key=lambda node: len(node.axes))
    axes = list(widest.axes)
    is_by_name = all(_is_named(node.axes) for node in nodes)
    arguments = []
    is_set = [False] * len(axes)
    for node in nodes:
        places = []
        for own, axis in enumerate(node.axes):
            names = [known.name for known in axes]
            if is_by_name and axis.name not in names:
                place = len(axes)
                axes.append(axis)
                is_set.append(False)
            else:
                place = names.index(axis.name) if is_by_name else len(axes) - len(node.axes) + own
            axes[place] = _joined(axes[place], axis, nodes) if is_set[place] else axis
            is_set[place] = True
            places.append(place)
        arguments.append(Argument(node, tuple(places)))
    return tuple(axes), tuple(arguments)


def call(
    function: str | Registered, nodes: Sequence[Node], dtype: str | None = None, has_holes: bool | None = None
) -> Node:
    axes, arguments = broadcast(nodes)
    is_complex = any(node.dtype == "complex128" for node in nodes)
    return Call(
        axes,
        dtype or ("complex128" if is_complex else "float64"),
        any(node.has_holes for node in nodes) if has_holes is None else has_holes,
        function,
        arguments,
    )


def moved(node: Node, axes: Axes, places: Sequence[int]) -> Node:
    """The same values with their axes at these places. Any other axis has one point."""
    return Call(axes, node.dtype, node.has_holes, None, (Argument(node, tuple(places)),))


def with_short_axes(node: Node, places: Sequence[int]) -> Node:
    """The node with new axes of one point, which get these places."""
    count = len(node.axes) + len(places)
    own = [place for place in range(count) if place not in places]
    return moved(node, tuple(node.axes[own.index(p)] if p in own else Axis(1) for p in range(count)), own)


# For each axis, the points to keep, or the one point to fix.
Selection = tuple[range | int, ...]


def span(points: range) -> tuple[int, int, int]:
    """The start, the count and the step of the same points in rising order."""
    return min(points[0], points[-1]), len(points), abs(points.step) if len(points) > 1 else 1


def _is_falling(points: range) -> bool:
    return points.step < 0 and len(points) > 1


def _selected_axes(axes: Axes, selection: Selection) -> Axes:
    kept = [(axis, points) for axis, points in zip(axes, selection, strict=True) if isinstance(points, range)]
    parts = [(axis.part(span(points)), points) for axis, points in kept]
    return tuple(part.reversed() if _is_falling(points) else part for part, points in parts)


def _selected_leaf(node: Leaf, selection: Selection) -> Node:
    ranges = [points if isinstance(points, range) else range(points, points + 1) for points in selection]
    falling = [axis for axis, points in enumerate(ranges) if _is_falling(points)]
    part = node.stored.part([span(points) for points in ranges], falling, settings())
    axes = _selected_axes(node.axes, selection)
    return Leaf(axes, node.dtype, part.missing > 0, part.with_axes(list(axes) or [Axis(1)]))


def select(root: Node, selection: Selection, computed: Callable[[Node], Leaf]) -> Node:
    """Passes a selection down to the trains. A call along an axis that it cuts is `computed` first."""

    def is_whole(node: Node, selection: Selection) -> bool:
        return selection == tuple(range(points) for points in node.shape)

    def cuts_a_call(node: Node, selection: Selection) -> bool:
        places = [node.argument.places[axis] for axis in node.along] if isinstance(node, Along) else []
        return any(place is not None and selection[place] != range(node.shape[place]) for place in places)

    def own_selection(argument: Argument, selection: Selection) -> Selection:
        own: list[range | int] = []
        for points, place in zip(argument.node.shape, argument.places, strict=True):
            outer = range(points) if place is None else selection[place]
            own.append(outer if points > 1 else range(1) if isinstance(outer, range) else 0)
        return tuple(own)

    def children(key: tuple[Node, Selection]) -> list[tuple[Node, Selection]]:
        if is_whole(*key) or cuts_a_call(*key):
            return []
        return [(argument.node, own_selection(argument, key[1])) for argument in key[0].arguments]

    def combine(key: tuple[Node, Selection], parts: list[Node]) -> Node:
        node, selection = key
        if is_whole(node, selection):
            return node
        if isinstance(node, Leaf) or cuts_a_call(node, selection):
            return _selected_leaf(node if isinstance(node, Leaf) else computed(node), selection)
        axes = _selected_axes(node.axes, selection)
        if isinstance(node, Coordinate):
            point = selection[0]
            return (
                number(node.axes[0].coordinate(point)) if isinstance(point, int) else replace(node, axes=axes)
            )
        kept = [place for place, points in enumerate(selection) if isinstance(points, range)]

        def argument(old: Argument, part: Node) -> Argument:
            places = [place for place in old.places if place is None or place in kept]
            return Argument(part, tuple(None if place is None else kept.index(place) for place in places))

        arguments = tuple(argument(old, part) for old, part in zip(node.arguments, parts, strict=True))
        if isinstance(node, Along):
            own = [axis for axis, place in enumerate(node.argument.places) if place is None or place in kept]
            return replace(node, axes=axes, argument=arguments[0], along=tuple(map(own.index, node.along)))
        assert isinstance(node, Call)
        return replace(node, axes=axes, args=arguments)

    return fold((root, selection), children, combine)


@dataclass(frozen=True)
class Bound:
    """An axis as the library will see it: its name, and the axis whose coordinates it has."""

    name: str
    source: tuple[Node, int]

    def axis(self, points: int) -> Axis:
        axis = self.source[0].axes[self.source[1]]
        return axis.named(self.name) if axis.points == points else Axis(points, self.name)


def _name(axis: Axis, taken: Sequence[str]) -> str:
    """Its own name, if an expression can have that. Messages then name the axis as the user does."""
    name = axis.name or ""
    is_usable = name.isascii() and name.isidentifier() and not name.startswith("_")
    stem = name if is_usable else "axis"
    candidates = [stem] * is_usable + [f"{stem}{count}" for count in range(len(taken) + 1)]
    return next(candidate for candidate in candidates if candidate not in taken)


def bind(node: Node) -> tuple[Bound, ...]:
    names: list[str] = []
    for axis in node.axes:
        names.append(_name(axis, names))
    return tuple(Bound(name, (node, place)) for place, name in enumerate(names))


Binding = tuple[Node, tuple[Bound, ...]]


def _bound_arguments(key: Binding) -> list[Binding]:
    node, bounds = key
    keys = []
    for argument in node.arguments:
        taken = [bound.name for bound in bounds]
        own = []
        for axis, place in enumerate(argument.places):
            if place is None:
                taken.append(_name(argument.node.axes[axis], taken))
                own.append(Bound(taken[-1], (argument.node, axis)))
            elif isinstance(node, Along) and node.function in BY_COORDINATES and axis in node.along:
                own.append(Bound(bounds[place].name, (argument.node, axis)))
            else:
                own.append(bounds[place])
        keys.append((argument.node, tuple(own)))
    return keys


def _is_formula(keys: Sequence[Binding]) -> bool:
    """Whether it has coordinates alone, each name for one. The library then has more routes for it."""
    named: dict[str, Axis] = {}

    def combine(key: Binding, parts: list[bool]) -> bool:
        node, bounds = key
        if isinstance(node, Coordinate):
            axis = node.axes[0].named(bounds[0].name)
            return named.setdefault(bounds[0].name, axis) == axis == bounds[0].axis(axis.points)
        return all(parts) and not isinstance(node, Leaf)

    has_one_grid = not any(
        isinstance(node, Along) for key in keys for node in walk([a.node for a in key[0].arguments])
    )
    return has_one_grid and all([fold(key, _bound_arguments, combine) for key in keys])


def lower(keys: Sequence[Binding]) -> list[Expr]:
    """The library's graphs for some nodes that are computed together."""
    is_formula = _is_formula(keys)

    def combine(key: Binding, args: list[Expr]) -> Expr:
        node, bounds = key
        axes = [bound.axis(points) for bound, points in zip(bounds, node.shape, strict=True)]
        if isinstance(node, Number):
            return Expr.number(node.value)
        if isinstance(node, Leaf):
            return Expr.field(node.stored, axes or [Axis(1, "_point")])
        if isinstance(node, Coordinate):
            return Expr.axis(axes[0]) if is_formula else Expr.field(Stored.of_axis(node.axes[0]), axes)
        if isinstance(node, Along):
            inner = _bound_arguments(key)[0][1]
            along = [Expr.name(inner[axis].name) for axis in node.along]
            return Expr.call(
                node.function, [*args, *map(Expr.number, node.before), *along, *map(Expr.number, node.after)]
            )
        assert isinstance(node, Call)
        if node.function is None:
            return args[0]
        return Expr.call(node.function if isinstance(node.function, str) else node.function.key, args)

    return [fold(key, _bound_arguments, combine) for key in keys]
