"""The expectation of an expression over its per-slice draws, as another expression.

The draws are integrated one inside another. Each gets a quadrature rule that breaks wherever the
expression jumps or kinks, and the breaks are found for each particle. How fine a rule is, and
where it ends, is given when the expression runs: see `rule_of`.
"""

from collections.abc import Iterator
from functools import cache, partial
from operator import itemgetter

import numpy as np
from scipy.special import ndtri

from filters import quadrature
from filters.arrays import Floats
from filters.quadrature import Rule
from twin.model.dynamics.levels import LEVEL
from twin.model.expr import operations as ops
from twin.model.expr.nodes import (
    ONE,
    ZERO,
    Kind,
    Node,
    call,
    leaves_of,
    number,
    sibling,
    substitute,
    swap,
    walk,
)
from twin.model.expr.operations import Operation
from twin.model.expr.switches import glides, has_only_switches, switches
from twin.model.expr.traits import is_affine, is_smooth, may_turn

_MOST_NESTED = 4
"""More draws than this share one rule, since nested rules multiply their points."""
_MOST_BREAKS = 16
"""A draw with more breaks than this is left to a fine rule."""

_NORMALS = (Kind.DRAW, Kind.LATENT, Kind.UNKNOWN, Kind.HELD)
_JOINT = "joint"
_CROSSING = Operation("crossing", quadrature.crossing, 2, folds=False)
_NEWTON = Operation("newton", quadrature.newton_step, 2, folds=False)


def rule_of(draw: Node) -> Node:
    """Give the leaf whose value is the `Rule` that averages over a draw."""
    return sibling(draw, Kind.GIVEN, "rule")


def is_rough_guess(mean: Node) -> bool:
    """Tell whether a mean takes a threshold over a joint rule, whose points may all miss it."""
    joint = [node for node in walk([mean]) if node.operation and node.operation.name == _JOINT]
    return any(not is_smooth(mean, rule.args) for rule in joint)


def expected(node: Node, times: Node | None = None, depth: int = 0) -> Node:
    """Give E[node], or E[node * times] for one of the draws. `depth` counts the rules around it."""
    draws = leaves_of([node], Kind.DRAW)
    if times and times not in draws:
        return ZERO
    if not draws:
        return node
    if node.operation and (parts := _taken_apart(node)):
        is_sum = node.operation is not ops.MULTIPLY
        means = (expected(p, times if is_sum or times in p.leaves else None, depth) for p in parts)
        return call(node.operation, *means)
    if len(draws) > _MOST_NESTED:
        rule = call(_joint(depth), *map(rule_of, draws))
        scores = {draw: _part(rule, at) for at, draw in enumerate(draws)}
        inner, weights = substitute(node, scores), _part(rule, len(draws))
    else:
        draw = outermost(node)
        inner, rule = _on_rule(node, draw, depth)
        scores, weights = {draw: _part(rule, 0)}, _part(rule, 1)
    if times in scores:
        weights, times = weights * scores[times], None
    return call(ops.WEIGH, expected(inner, times, depth + 1), weights)


def nested_draws(node: Node) -> Iterator[list[Node]]:
    """Give each set of draws that `expected` integrates one inside another."""
    if parts := _taken_apart(node):
        for part in parts:
            yield from nested_draws(part)
    elif 1 < len(draws := leaves_of([node], Kind.DRAW)) <= _MOST_NESTED:
        yield draws


def _taken_apart(node: Node) -> tuple[Node, ...]:
    """Give the terms of a sum over several draws, or the factors of an independent product."""
    if node.operation in (ops.ADD, ops.SUBTRACT):
        return node.args if len(node.names(Kind.DRAW)) > 1 else ()
    if node.operation is ops.MULTIPLY:
        one, other = (arg.names(Kind.DRAW) for arg in node.args)
        return node.args if one.isdisjoint(other) else ()
    return ()


def outermost(node: Node) -> Node:
    """Give the draw whose rule runs around those of an expression's other draws."""
    return min(leaves_of([node], Kind.DRAW), key=partial(_how_far_inside, node))


def _how_far_inside(node: Node, draw: Node) -> tuple[bool, bool, float]:
    """Order the draws. A pick among outcomes goes outermost, and what only switches goes inside.

    Of the draws in one switch, the strongest goes innermost. Its exact integral then smooths the
    step for the others.
    """
    strength = 0.0
    for switch in switches([node], [draw]):
        usual = {n: ZERO if n.kind in _NORMALS else ONE for n in switch.leaves}
        ends = [substitute(switch, usual | {draw: number(score)}) for score in (-3, 3)]
        strength += abs((ends[1] - ends[0]).value or 0.0)
    return not _cell_of(node, draw), not glides(node, [draw]), strength


def _on_rule(node: Node, draw: Node, depth: int) -> tuple[Node, Node]:
    """Put a rule's points in the place of a draw. Give the expression, and the rule."""
    if cell := _cell_of(node, draw):
        if cell.operation is LEVEL:
            _, values, shares = cell.args
            rule = call(_levels(depth), rule_of(draw), shares)
            return swap(node, {cell: call(_values(depth), values)}), rule
        rule = call(_cells(depth), rule_of(draw), *cell.args[1:])
        return swap(node, {cell: _column(tuple(range(len(cell.args))), depth)}), rule
    found = switches([node], [draw])
    own = [switch for switch in found if leaves_of([switch], Kind.DRAW) == [draw]]
    breaks = [root for switch in own for root in _roots(switch, draw, depth)]
    if len(breaks) > _MOST_BREAKS:
        own, breaks = [], []
    is_stepwise = own == found and not glides(node, [draw]) and has_only_switches(node, [draw])
    rule = call(_points(depth, is_stepwise), rule_of(draw), *breaks)
    return substitute(node, {draw: _part(rule, 0)}), rule


def _cell_of(node: Node, draw: Node) -> Node | None:
    """Find the part that picks one of a few outcomes, if the draw serves for nothing else.

    The outcomes are then the same for all particles, and only their chances differ.
    """
    user, *others = [each for each in walk([node]) if draw in each.args] or [draw]
    is_cell = not others and user.operation in (ops.CELL, LEVEL)
    return user if is_cell and not leaves_of(user.args[1:], Kind.DRAW) else None


def _roots(switch: Node, draw: Node, depth: int) -> list[Node]:
    """Find where a switch passes zero: from both ends if it may turn, as `abs(load) - 9` does."""
    if is_affine(switch, draw):
        at_zero, at_one = (substitute(switch, {draw: score}) for score in (ZERO, ONE))
        return [at_zero / (at_zero - at_one)]
    roots = []
    for side in (1, -1) if may_turn([switch], draw) else (1,):
        probes = _column(tuple(side * quadrature.PROBES), depth)
        nudges = _column((0.0, quadrature.NUDGE), depth)
        root = call(_CROSSING, probes, substitute(switch, {draw: probes}))
        if any(each.operation and each.operation.has_corners for each in walk([switch])):
            # Newton's method may stray at a corner, so it starts from two finer brackets.
            for finer in (5, 25):
                near = _column(tuple(side * quadrature.PROBES / finer), depth)
                root += call(_CROSSING, near, substitute(switch, {draw: root + near}))
        for _ in range(2):
            root = call(_NEWTON, root, substitute(switch, {draw: root + nudges}))
        roots.append(root)
    return roots


def _part(rule: Node, at: int) -> Node:
    return call(_getter(at), rule)


@cache
def _getter(at: int) -> Operation:
    return Operation("part", itemgetter(at), folds=False)


@cache
def _points(depth: int, is_stepwise: bool) -> Operation:
    return Operation("points", lambda rule, *at: rule.points(depth, is_stepwise, *at), folds=False)


@cache
def _cells(depth: int) -> Operation:
    return Operation("cells", lambda rule, *edges: rule.cells(depth, *edges), folds=False)


@cache
def _levels(depth: int) -> Operation:
    def cells(rule: Rule, shares: Floats) -> tuple[Floats, Floats]:
        return rule.cells(depth, *ndtri(np.minimum(shares.cumsum(axis=0)[:-1], 1)))

    return Operation("levels", cells, folds=False)


@cache
def _values(depth: int) -> Operation:
    return Operation("values", lambda held: quadrature.column(held.array, depth), folds=False)


@cache
def _joint(depth: int) -> Operation:
    return Operation(_JOINT, partial(quadrature.joint_points, depth), folds=False)


@cache
def _column(values: tuple[float, ...], depth: int) -> Node:
    column = quadrature.column(np.array(values), depth)
    return call(Operation("column", lambda: column, 0))
