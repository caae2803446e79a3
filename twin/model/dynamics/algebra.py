"""Rewriting a rate so that less of it is computed at every point of a step."""

import math
from typing import cast

from twin.model.expr import operations as ops
from twin.model.expr.nodes import Node, call, rewrite


def tidied(root: Node) -> Node:
    """Fold each square root into the power over it, as Paris's law and its kin allow.

    A power of a number becomes an exponential, which is quicker. Arithmetic on entries of a table
    is done to the table, and not to every particle.
    """
    return rewrite(root, _folded)


def _folded(node: Node) -> Node:
    if tabulated := _tabulated(node):
        return tabulated
    if node.operation is not ops.POWER:
        return node
    base, exponent = node.args
    if (base.value or 0) > 0:
        return call(ops.EXP, exponent * math.log(base.value or 1))
    outer, root = _scaled(base)
    if root.operation is not ops.SQRT or not 1e-50 < outer < 1e50:
        return node
    inner, rest = _scaled(root.args[0])
    return (outer * outer * inner * rest) ** (exponent / 2)


def _tabulated(node: Node) -> Node | None:
    """Give one pick for an operation on numbers, and on picks by one index."""
    tables = {arg: arg.operation.values for arg in node.args if isinstance(arg.operation, ops.Pick)}
    indices = {(arg.args[0], len(values)) for arg, values in tables.items()}
    is_known = all(arg in tables or arg.value is not None for arg in node.args)
    if not (node.operation and node.operation.folds and len(indices) == 1 and is_known):
        return None
    [(index, size)] = indices
    rows = ([tables[arg][at] if arg in tables else arg for arg in node.args] for at in range(size))
    values = tuple(cast(float, call(node.operation, *row).value) for row in rows)
    return call(ops.pick(values), index)


def _scaled(node: Node) -> tuple[float, Node]:
    """Split a number times something into the two."""
    if node.operation is ops.MULTIPLY:
        for factor, other in (node.args, node.args[::-1]):
            if factor.value is not None:
                scale, rest = _scaled(other)
                return factor.value * scale, rest
    return 1.0, node
