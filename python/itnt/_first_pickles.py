"""Pickles of the first edition, which hold a record of each node in place of the step that makes it."""

from collections.abc import Sequence
from typing import Any

from . import _graph
from ._graph import Node


def _placed(node: Node, places: Sequence[int], record: Any) -> Node:
    """An argument on the axes of the call that takes it."""
    shape = [axis.points for axis in record.axes]
    kept = [p if points == shape[p] else None for p, points in zip(places, node.shape, strict=True)]
    return _graph.with_axes(_graph.moved(node, kept, shape), record.axes)


def _converted(record: Any, done: dict[int, Node]) -> Node:
    if isinstance(record, _graph.Argument):
        return done[id(vars(record)["node"])]
    match type(record):
        case _graph.Number:
            return _graph.number(record.value)
        case _graph.Coordinate:
            return _graph.coordinate(record.axes[0])
        case _graph.Leaf:
            leaf = _graph.leaf(record.stored)
            return leaf if record.axes else _graph.select(leaf, [0] * len(leaf.shape))
        case _graph.Along:
            argument = _converted(record.argument, done)
            return _graph.along(record.function, argument, record.along, *record.before, *record.after)
    operands = [_placed(_converted(own, done), own.places, record) for own in record.args]
    return operands[0] if record.function is None else _graph.call(record.function, operands)


def _as_recorded(node: Node, record: Any) -> Node:
    """The node with the axes and the type that its record has."""
    if node.axes != list(record.axes):
        node = _graph.with_axes(node, record.axes)
    if node.has_holes and not record.has_holes:
        node = _graph.filled(node, _graph.truth_value(False))
    if node.dtype != record.dtype:
        node = _graph.with_kind(node, {"bool": "truth", "complex128": "complex"}.get(record.dtype, "real"))
    return node


def node_of_records(records: Sequence[Any]) -> Node:
    """Each record comes after those of its arguments."""
    done: dict[int, Node] = {}
    for record in records:
        done[id(record)] = _as_recorded(_converted(record, done), record)
    return done[id(records[-1])]
