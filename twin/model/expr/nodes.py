"""Expressions as a graph of shared, immutable nodes.

Equal expressions are the same object, so a common subexpression is found by identity and is
computed once. A leaf names a value that is supplied when the expression runs.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np

from twin.model.expr import operations as ops
from twin.model.expr.operations import Operation


class Kind(Enum):
    """What a leaf stands for."""

    AGENT = auto()  # another agent, before its own expression is put in its place
    LATENT = auto()  # a standard normal that is fixed for the asset: the source of a parameter
    UNKNOWN = auto()  # a standard normal that is fixed for one run
    GIVEN = auto()  # a number, or an object that is no array, that is fixed for one run
    INPUT = auto()  # an input, before it is known whether it was measured
    READING = auto()  # what was measured for one segment of usage
    HELD = auto()  # a standard normal that holds for one segment of usage
    DRAW = auto()  # a standard normal that is fresh in each slice
    PHASE = auto()  # the number of the mission phase
    STEP = auto()  # the start or the span of an integration step
    MODE = auto()  # a state that changes only between steps
    STATE = auto()  # a state that changes continuously
    PREVIOUS = auto()  # a state as it was one slice ago
    FELL = auto()  # whether a monitor has failed
    CLOCK = auto()

    __hash__ = object.__hash__  # An Enum's own is written in Python.


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A number, a leaf, or an operation on other nodes. Make one with the functions below."""

    operation: Operation | None
    args: tuple["Node", ...]
    kind: Kind | None
    name: str
    owner: str
    """The agent that a leaf belongs to. One with several leaves tells them apart by their names."""
    value: float | None
    below: frozenset["Node"]

    @property
    def leaves(self) -> frozenset["Node"]:
        return frozenset([self]) if self.kind else self.below

    def names(self, *kinds: Kind) -> set[str]:
        return {leaf.name for leaf in self.leaves if leaf.kind in kinds}

    def owners(self, *kinds: Kind) -> set[str]:
        return {leaf.owner for leaf in self.leaves if leaf.kind in kinds}

    def __repr__(self) -> str:
        if self.operation:
            return f"{self.operation.name}({', '.join(map(repr, self.args))})"
        return self.name if self.kind else repr(self.value)

    def __add__(self, other: "Operand") -> "Node":
        return call(ops.ADD, self, other)

    def __radd__(self, other: float) -> "Node":
        return call(ops.ADD, other, self)

    def __sub__(self, other: "Operand") -> "Node":
        return call(ops.SUBTRACT, self, other)

    def __rsub__(self, other: float) -> "Node":
        return call(ops.SUBTRACT, other, self)

    def __mul__(self, other: "Operand") -> "Node":
        return call(ops.MULTIPLY, self, other)

    def __rmul__(self, other: float) -> "Node":
        return call(ops.MULTIPLY, other, self)

    def __truediv__(self, other: "Operand") -> "Node":
        return call(ops.DIVIDE, self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return call(ops.DIVIDE, other, self)

    def __pow__(self, other: "Operand") -> "Node":
        return call(ops.POWER, self, other)

    def __neg__(self) -> "Node":
        return call(ops.NEGATE, self)

    def __lt__(self, other: "Operand") -> "Node":
        return call(ops.LESS, self, other)

    def __le__(self, other: "Operand") -> "Node":
        return call(ops.AT_MOST, self, other)

    def __gt__(self, other: "Operand") -> "Node":
        return call(ops.LESS, other, self)

    def __ge__(self, other: "Operand") -> "Node":
        return call(ops.AT_MOST, other, self)

    def __and__(self, other: "Node") -> "Node":
        return call(ops.AND, self, other)


Operand = Node | float
_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()


def _shared(
    operation: Operation | None,
    args: tuple[Node, ...] = (),
    kind: Kind | None = None,
    name: str = "",
    owner: str = "",
    value: float | None = None,
) -> Node:
    key = (operation, args, kind, name, owner, value)
    if (node := _nodes.get(key)) is None:
        below = frozenset[Node]().union(*(arg.leaves for arg in args))
        node = _nodes[key] = Node(operation, args, kind, name, owner, value, below)
    return node


def number(value: Operand) -> Node:
    return value if isinstance(value, Node) else _shared(None, value=float(value))


def leaf(kind: Kind, owner: str = "", tag: str = "") -> Node:
    """Give a leaf of an agent. With a tag, it is one of several and is named `owner#tag`."""
    return _shared(None, kind=kind, name=f"{owner}#{tag}" if tag else owner, owner=owner)


def sibling(of: Node, kind: Kind, tag: str = "") -> Node:
    """Give another leaf of the same agent, named after this one."""
    return _shared(None, kind=kind, name=f"{of.name}#{tag}" if tag else of.name, owner=of.owner)


ZERO, ONE = number(0), number(1)
CLOCK, PHASE = leaf(Kind.CLOCK, "clock"), leaf(Kind.PHASE, "phase")
START, SPAN = leaf(Kind.STEP, "start"), leaf(Kind.STEP, "span")


def call(operation: Operation, *operands: Operand) -> Node:
    """Apply an operation, doing at once whatever can be done with numbers alone."""
    args = tuple(map(number, operands))
    if args and operation.folds and all(arg.value is not None for arg in args):
        with np.errstate(all="ignore"):
            whole = operation is ops.POWER and _is_whole(args[1])
            apply = ops.WHOLE_POWER.apply if whole else operation.apply
            return number(float(apply(*(arg.value for arg in args))))
    # NumPy adds truth values as a logical "or", so they become numbers first.
    args = tuple(
        _shared(ops.AS_NUMBER, (arg,)) if is_truth(arg) and at >= operation.truths else arg
        for at, arg in enumerate(args)
    )
    return _simplified(operation, args) or _shared(operation, args)


def _simplified(operation: Operation, args: tuple[Node, ...]) -> Node | None:
    if operation is ops.WHERE and (args[0].value is not None or args[1] is args[2]):
        return args[1] if args[0].value else args[2]
    if operation is ops.MULTIPLY and ZERO in args:
        return ZERO
    if operation in (ops.ADD, ops.MULTIPLY) and args[0] is _NEUTRAL[operation]:
        return args[1]
    if operation in _NEUTRAL and args[1] is _NEUTRAL[operation]:
        return args[0]
    if operation is ops.POWER and _is_whole(args[1]):
        return args[0] * args[0] if args[1].value == 2 else _shared(ops.WHOLE_POWER, args)
    if operation is ops.POWER and args[1].value == 0.5:
        return _shared(ops.SQRT, args[:1])
    if operation in _TABULATED and args and isinstance(table := args[0].operation, ops.Pick):
        values = [call(operation, value, *args[1:]).value for value in table.values]
        if None not in values:
            return _shared(ops.pick(cast(tuple[float, ...], tuple(values))), args[0].args)
    return None


_TABULATED = {ops.MIN, ops.MAX, ops.NEGATE, ops.LOG, ops.LOG1P, ops.EXP, ops.POWER, ops.DIVIDE}
"""What is worth doing to the few values of a pick, and not to every particle."""
_NEUTRAL = {ops.ADD: ZERO, ops.SUBTRACT: ZERO, ops.MULTIPLY: ONE, ops.DIVIDE: ONE, ops.POWER: ONE}


def _is_whole(node: Node) -> bool:
    return node.value is not None and node.value.is_integer()


def is_truth(node: Node) -> bool:
    return node.operation is not None and node.operation.gives_truth


def where(condition: Node, yes: Operand, no: Operand) -> Node:
    return call(ops.WHERE, condition, yes, no)


def choose(index: Node, options: list[Node]) -> Node:
    """Pick the option that `index` numbers, from 0."""
    chosen = options[-1]
    for at in reversed(range(len(options) - 1)):
        chosen = where(index < at + 0.5, options[at], chosen)
    return chosen


def stepwise(value: Node, edges: Iterable[Operand], levels: Iterable[float]) -> Node:
    """Give the first level below the first of some rising edges, and the next from each edge on."""
    return call(ops.pick(tuple(levels)), call(ops.CELL, value, *edges))


def total(nodes: Iterable[Node]) -> Node:
    return reduce(Node.__add__, nodes, ZERO)


def walk(roots: Iterable[Node]) -> list[Node]:
    """List every node under the roots once, each after its arguments."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        if waiting := [arg for arg in node.args if arg not in done]:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def leaves_of(roots: Iterable[Node], *kinds: Kind) -> list[Node]:
    """List the leaves of some kinds, in an order that is the same in every process."""
    found = {leaf for root in roots for leaf in root.leaves if leaf.kind in kinds}
    return sorted(found, key=lambda leaf: (leaf.name, str(leaf.kind)))


def rewrite(root: Node, change: Callable[[Node], Node]) -> Node:
    """Rebuild an expression from its leaves up, passing each node through `change`."""
    new: dict[Node, Node] = {}
    for node in walk([root]):
        args = tuple(new[arg] for arg in node.args)
        same = node.operation is None or args == node.args
        new[node] = change(node if same or not node.operation else call(node.operation, *args))
    return new[root]


def parts_made_of(root: Node, leaves: Collection[Node]) -> list[Node]:
    """Find the largest parts of an expression that have some of these leaves, and no others."""
    mixed = [node for node in walk([root]) if not node.leaves.issubset(leaves)]
    parts = [root, *(arg for node in mixed for arg in node.args)]
    return list(dict.fromkeys(p for p in parts if p.leaves and p.leaves.issubset(leaves)))


def swap(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Put expressions in the place of parts, none of which holds another."""
    return rewrite(root, lambda node: replacements.get(node, node))


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Put expressions in the place of leaves."""
    if root.leaves.isdisjoint(replacements):
        return root
    return rewrite(root, lambda node: replacements.get(node, node) if node.kind else node)


def typical(root: Node) -> Node:
    """Put every per-slice draw at its median."""
    return substitute(root, dict.fromkeys(leaves_of([root], Kind.DRAW), ZERO))


def rename(root: Node, kind: Kind, into: Kind) -> Node:
    """Turn the leaves of one kind into leaves of another."""
    return substitute(root, {old: sibling(old, into) for old in leaves_of([root], kind)})
