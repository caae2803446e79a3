"""Averages over a block of slices, worked out a few slices at a time.

An array of (slices, particles) is far larger than the processor's cache, and a law makes dozens.
A tile of a few slices goes through the whole law while it is in the cache.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from filters.arrays import Floats, largest
from twin.model.expr import operations as ops
from twin.model.expr.nodes import Kind, Node, call, leaf, swap, walk
from twin.model.expr.operations import Operation
from twin.model.expr.program import Formula, Tier

_TILE = 2**16
"""The most numbers in an array of a tile."""


def in_tiles(roots: Sequence[Node], tier: Callable[[Node], Tier]) -> list[Node]:
    """Turn each mean over slices into one operation, which goes tile by tile.

    What changes more slowly than a mean, or serves several, stays outside and is computed once.
    """
    means = [node for node in walk(roots) if node.operation is ops.WEIGH]
    uses = Counter(node for mean in means for node in walk(mean.args[:1]))

    def tiled(mean: Node) -> Node:
        own = (n for n in walk(mean.args[:1]) if n.operation and _has_slices(n) and uses[n] == 1)
        inside = dict.fromkeys(node for node in own if tier(node) == tier(mean))
        outside = {arg: None for n in inside for arg in n.args if arg not in inside and arg.leaves}
        if not inside:
            return mean
        names = {node: leaf(Kind.GIVEN, "tile", str(at)) for at, node in enumerate(outside)}
        law = Formula([_in_terms_of(mean.args[0], names)])
        apply = partial(_mean, law, {name: _has_slices(node) for node, name in names.items()})
        return call(Operation("tiled mean", apply, folds=False), mean.args[1], *outside)

    replacements = {mean: tiled(mean) for mean in means}
    return [swap(root, replacements) for root in roots]


def _has_slices(node: Node) -> bool:
    return bool(node.names(Kind.READING, Kind.HELD))


def _in_terms_of(root: Node, names: dict[Node, Node]) -> Node:
    new = dict(names)
    for node in walk([root]):
        if node not in new:
            operation = _SHARED_CELL if node.operation is ops.CELL else node.operation
            new[node] = call(operation, *(new[arg] for arg in node.args)) if operation else node
    return new[root]


def _mean(law: Formula, has_slices: dict[Node, bool], weights: Floats, *arguments: Any) -> Any:
    values = dict(zip(has_slices, arguments, strict=True))
    sliced = {name: values[name] for name, has in has_slices.items() if has}
    total, step = 0.0, max(1, _TILE // _width(arguments))
    for first in range(0, len(weights), step):
        rows = slice(first, first + step)
        for name, whole in sliced.items():
            values[name] = _tile(whole, rows)
        total = total + ops.WEIGH.apply(law(values)[0], weights[rows])
    return total


def _width(value: Any) -> int:
    """Count the particles. A value may be a tuple of arrays, as a surrogate's is."""
    if isinstance(value, tuple):
        return max(map(_width, value))
    return value.shape[-1] if isinstance(value, np.ndarray) and value.ndim else 1


def _tile(value: Any, rows: slice) -> Any:
    return tuple(each[rows] for each in value) if isinstance(value, tuple) else value[rows]


def _shared_cell(value: Any, *edges: Any) -> Any:
    """Give one number if all are below the first edge, as most slices are below a threshold."""
    if edges and isinstance(edges[0], float) and largest(np.asarray(value)) < edges[0]:
        return 0
    return ops.CELL.apply(value, *edges)


_SHARED_CELL = Operation("shared cell", _shared_cell, smooth=False)
