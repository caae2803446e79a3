"""The mean effect of a load that changes in every slice, over a step of many slices.

Most laws of damage are a function of the state times a function of the load. Such a law is split
into terms `steady * varying`, so that the costly average of the varying part is taken once and not
at every step. A law that does not split is averaged whole, which is slower and just as right.
"""

import math
from collections.abc import Collection
from functools import lru_cache
from itertools import product

import numpy as np

from filters.arrays import Floats
from filters.quadrature import dense_rule, gauss_rule, hermite_rule
from twin.model import operations as ops
from twin.model.levels import COLUMN, LEVEL
from twin.model.nodes import (
    ONE,
    Kind,
    Node,
    call,
    leaf,
    leaves_of,
    number,
    parts_made_of,
    rename,
    substitute,
    swap,
    total,
    walk,
    where,
)
from twin.model.operations import Operation
from twin.model.program import Formula
from twin.model.traits import is_nonnegative, is_smooth

Terms = list[tuple[Node, Node]]

_MOVING = (Kind.STATE, Kind.MODE, Kind.CLOCK, Kind.STEP)
_MOST_TERMS = 6
_SKEWED = 1.5
_GAUSS_POINTS = {1: 11, 2: 7, 3: 5}

_OUTER = Operation("outer", lambda column: column[:, None], folds=False)

STRATUM_WEIGHTS = leaf(Kind.STRATUM, "")
_FINITE = Operation("finite", lambda x: np.minimum(x, 1e150))


def separate(root: Node, varying: Collection[Node]) -> Terms:
    """Write an expression as a sum of products, each with `varying` in its second factor only."""
    terms: dict[Node, Terms] = {}
    for node in walk([root]):
        if node.leaves.isdisjoint(varying):
            terms[node] = [(node, ONE)]
        else:
            split = _split(node, [terms[arg] for arg in node.args], varying)
            terms[node] = split if split and len(split) <= _MOST_TERMS else [(ONE, node)]
    return terms[root]


def _split(node: Node, args: list[Terms], varying: Collection[Node]) -> Terms | None:
    operation = node.operation
    if operation is ops.MULTIPLY:
        return [(g * other_g, h * other_h) for (g, h), (other_g, other_h) in product(*args)]
    if operation is ops.DIVIDE and len(args[1]) == 1:
        return [(g / args[1][0][0], h / args[1][0][1]) for g, h in args[0]]
    if operation is ops.NEGATE:
        return [(-g, h) for g, h in args[0]]
    if operation in (ops.POWER, ops.WHOLE_POWER, ops.SQRT):
        exponent = number(0.5) if operation is ops.SQRT else node.args[1]
        g, h = args[0][0] if len(args[0]) == 1 else _factored(node.args[0], varying)
        if exponent.leaves.isdisjoint(varying) and g is not ONE:
            return _power(g, h, exponent, whole=operation is ops.WHOLE_POWER)
    if not node.names(*_MOVING):
        return None
    if operation is ops.ADD:
        return args[0] + args[1]
    if operation is ops.SUBTRACT:
        return args[0] + [(-g, h) for g, h in args[1]]
    if operation is ops.EXP:
        steady = total(g for g, h in args[0] if h is ONE)
        rest = total(g * h for g, h in args[0] if h is not ONE)
        return [(call(ops.EXP, steady), call(ops.EXP, rest))]
    if operation is ops.WHERE:
        return _branches(node.args[0], args[1], args[2], varying)
    return None


def _factored(node: Node, varying: Collection[Node]) -> tuple[Node, Node]:
    """Take the steady factors out of a product, leaving its sums whole."""
    if node.leaves.isdisjoint(varying):
        return node, ONE
    if node.operation not in (ops.MULTIPLY, ops.DIVIDE):
        return ONE, node
    (g, h), (other_g, other_h) = (_factored(arg, varying) for arg in node.args)
    return call(node.operation, g, other_g), call(node.operation, h, other_h)


def _power(g: Node, h: Node, exponent: Node, whole: bool) -> Terms:
    if whole or is_nonnegative(g) or is_nonnegative(h):
        return [(g**exponent, h**exponent)]
    size = call(ops.ABS, g) ** exponent
    backward = call(_FINITE, (-h) ** exponent)
    return [(where(g >= 0, size, 0), h**exponent), (where(g < 0, size, 0), backward)]


def _branches(test: Node, yes: Terms, no: Terms, varying: Collection[Node]) -> Terms:
    if test.leaves.isdisjoint(varying):
        return [(where(test, g, 0), h) for g, h in yes] + [(where(test, 0, g), h) for g, h in no]
    terms = [(g, where(test, h, 0)) for g, h in yes] + [(g, where(test, 0, h)) for g, h in no]
    return [(g, h) for g, h in terms if g.value != 0]


def mean_over_rows(root: Node, varying: Collection[Node], weights: Node) -> Node:
    """Average over a block of real slices, whose values are the rows of the `varying` leaves."""
    terms = separate(root, varying)
    return total(g * (h if h is ONE else call(ops.WEIGH, h, weights)) for g, h in terms)


def mean_over_draws(root: Node) -> Node:
    """Take the expectation over every per-slice draw."""
    return total(g * _expected(h) for g, h in separate(root, leaves_of([root], Kind.DRAW)))


def deviation(root: Node, label: str, only: Node | None = None) -> Node:
    """Draw how far one slice falls from the mean: the difference of two slices, over root two.

    States that share a load use the same two draws of it, so they deviate together. With
    `only`, the two slices differ in that draw alone.
    """

    def copy(node: Node, which: str) -> Node:
        suffix = f"#{label}{which}"
        if only:
            return substitute(node, {only: leaf(Kind.DRAW, only.name + suffix)})
        return rename(node, Kind.DRAW, Kind.DRAW, suffix)

    terms = separate(root, [only] if only else leaves_of([root], Kind.DRAW))
    terms = [(g, h) for g, h in terms if h is not ONE and g.value != 0]

    def difference(h: Node) -> Node:
        plain, draws = copy(h, "a") - copy(h, "b"), leaves_of([h], Kind.DRAW)
        if len(terms) > 1 or len(draws) != 1:
            return plain
        return _evened(h, plain, copy(draws[0], "a") - copy(draws[0], "b"))

    return total(g * difference(h) for g, h in terms) / math.sqrt(2)


def _evened(node: Node, difference: Node, normal: Node) -> Node:
    """Replace a skewed difference by a normal one of its variance, as a sum of slices nearly is.

    Two slices seldom hold one of the rare loads that scatter a life, so most lives would get none.
    """
    [draw] = leaves_of([node], Kind.DRAW)
    centred = node - _expected(node)
    variance, third = _expected(centred**2), _expected(centred**3)
    if variance.names(Kind.STRATUM, *_MOVING):
        return difference
    high, low = (substitute(node, {draw: number(score)}) for score in (5, -5))
    slope = where(high >= low, 1, -1) * variance**0.5
    return where(call(ops.ABS, third) > _SKEWED * variance**1.5, slope * normal, difference)


def _expected(node: Node) -> Node:
    """Pick the quadrature: exact enough and hoisted where it can be, else sampled and unbiased."""
    draws = leaves_of([node], Kind.DRAW)
    if not draws:
        return node
    if len(draws) == len(node.leaves):
        values, weights = _on_dense_rule(node)
        return number(float(weights @ values))
    if (summed := _over_levels(node, draws)) is not None:
        return summed
    if not node.names(*_MOVING):
        if len(draws) in _GAUSS_POINTS and is_smooth(node, draws):
            return _on_rule(node, draws, *hermite_rule(len(draws), _GAUSS_POINTS[len(draws)]))
        load, *others = parts_made_of(node, draws)
        if not others and is_smooth(plain := swap(node, {load: draws[0]}), draws):
            points, weights = gauss_rule(*_on_dense_rule(load), _GAUSS_POINTS[1])
            return _on_rule(plain, draws[:1], points[None], weights)
    return call(ops.WEIGH, rename(node, Kind.DRAW, Kind.STRATUM), STRATUM_WEIGHTS)


def _over_levels(node: Node, draws: list[Node]) -> Node | None:
    """Sum exactly over a load that takes a few levels, with any other draws on an inner axis."""
    levels = [n for n in walk([node]) if n.operation is LEVEL and n.args[0] in draws]
    if levels and node.operation is ops.MULTIPLY:
        left, right = node.args
        if left.names(Kind.DRAW).isdisjoint(right.names(Kind.DRAW)):
            return _expected(left) * _expected(right)
    if not levels or (len(levels) > 1 and len(draws) > 2):
        return None
    _, values, shares = levels[0].args
    rows = call(COLUMN, values)
    rows = call(_OUTER, rows) if len(draws) > 1 else rows
    inner = swap(node, {levels[0]: rows})
    return call(ops.WEIGH, _expected(inner), shares)


def _on_dense_rule(node: Node) -> tuple[Floats, Floats]:
    formula = Formula([node])
    points, weights = dense_rule(len(formula.draws))
    return formula.rows(dict(zip(formula.draws, points, strict=True)), len(weights))[0], weights


def _on_rule(node: Node, draws: list[Node], points: Floats, weights: Floats) -> Node:
    axes = {draw: _column(tuple(axis)) for draw, axis in zip(draws, points, strict=True)}
    return call(ops.WEIGH, substitute(node, axes), _column(tuple(weights)))


@lru_cache(maxsize=256)
def _column(values: tuple[float, ...]) -> Node:
    column = np.array(values)[:, None]
    return call(Operation("column", lambda: column, 0))
