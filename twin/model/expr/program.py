"""Expressions compiled to a flat list of NumPy calls, with the invariant work hoisted.

Each node belongs to the tier of its fastest-changing leaf. Loading a tier computes that tier's
nodes only, so what depends on static parameters alone is computed once for a whole run.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats, Indices
from twin.model.expr.nodes import Kind, Node, leaves_of, walk

Values = Mapping[Node, Any]
"""The value of each leaf: a number, an array whose last axis is the particles, or an object."""


class Tier(IntEnum):
    """How often a value changes."""

    RUN = 0
    SEGMENT = 1
    STEP = 2
    POINT = 3


STATIC = {Kind.LATENT: Tier.RUN, Kind.UNKNOWN: Tier.RUN, Kind.GIVEN: Tier.RUN}


def tier_of(node: Node, tiers: Mapping[Kind, Tier]) -> Tier:
    """Give the tier of a node's fastest-changing leaf."""
    own = (tiers.get(leaf.kind, Tier.POINT) for leaf in node.leaves if leaf.kind)
    return max(own, default=Tier.RUN)


class _Tape(NamedTuple):
    loads: list[tuple[int, Node]]
    calls: list[tuple[Callable[..., Any], int, tuple[int, ...], tuple[int, ...]]]
    """The function, the slot of its result, those of its arguments, and those to free after it."""

    def play(self, slots: list[Any], values: Values) -> None:
        for slot, leaf in self.loads:
            slots[slot] = values[leaf]
        for apply, result, args, spent in self.calls:
            if len(args) == 2:
                slots[result] = apply(slots[args[0]], slots[args[1]])
            elif len(args) == 1:
                slots[result] = apply(slots[args[0]])
            else:
                slots[result] = apply(*[slots[arg] for arg in args])
            for slot in spent:
                slots[slot] = None


class Program:
    """Named lists of expressions that share their slower tiers. Other kinds are `Tier.POINT`."""

    def __init__(
        self, outputs: Mapping[str, Sequence[Node]], tiers: Mapping[Kind, Tier] = STATIC
    ) -> None:
        self._roots = [root for roots in outputs.values() for root in roots]
        nodes = walk(self._roots)
        self._slot = {node: at for at, node in enumerate(nodes)}
        tier = {node: tier_of(node, tiers) for node in nodes}
        kept = {arg for node in nodes for arg in node.args if tier[arg] < tier[node]}
        kept |= {*self._roots, *(node for node in nodes if node.value is not None)}
        self._kept = kept | {node for node in nodes if node.kind is Kind.MODE}
        self._of_step = {node: None for node in nodes if tier[node] == Tier.STEP}
        self._after_change: dict[frozenset[Node], _Tape] = {}
        self.blank = [node.value for node in nodes]
        self.slow = [self._tape(n for n in nodes if tier[n] == t) for t in list(Tier)[:-1]]
        self.outputs = {
            name: (
                self._tape(n for n in walk(roots) if tier[n] == Tier.POINT),
                [self._slot[root] for root in roots],
            )
            for name, roots in outputs.items()
        }

    def leaves(self, *kinds: Kind) -> list[Node]:
        return leaves_of(self._roots, *kinds)

    def start(self, statics: Values) -> "Frame":
        frame = Frame(self, list(self.blank))
        frame.load(Tier.RUN, statics)
        return frame

    def after_change(self, leaves: frozenset[Node]) -> _Tape:
        """Give the part of the step's tier that depends on some of its leaves."""
        if leaves not in self._after_change:
            stale = (n for n in self._of_step if n in self._kept and n.leaves & leaves)
            self._after_change[leaves] = self._tape(n for n in walk(stale) if n in self._of_step)
        return self._after_change[leaves]

    def _tape(self, members: Iterable[Node]) -> _Tape:
        nodes, slot, kept = list(members), self._slot, self._kept
        last_use = {arg: node for node in nodes for arg in node.args}
        calls = [
            (
                node.operation.apply,
                slot[node],
                tuple(slot[arg] for arg in node.args),
                tuple(slot[a] for a in node.args if last_use[a] is node and a not in kept),
            )
            for node in nodes
            if node.operation
        ]
        return _Tape([(slot[node], node) for node in nodes if node.kind], calls)


class Frame:
    """A program's working values for one set of particles. Callers silence NumPy's warnings."""

    def __init__(self, program: Program, slots: list[Any]) -> None:
        self._program, self._slots = program, slots

    def load(self, tier: Tier, values: Values) -> None:
        """Compute a tier. What depends on a mode is kept from step to step, until that changes."""
        slots, of_step = self._slots, self._program.slow[Tier.STEP].loads
        if tier is not Tier.STEP:
            self._program.slow[tier].play(slots, values)
            for slot, _ in of_step:
                slots[slot] = None
        elif changed := {
            leaf: np.array(values[leaf]) if leaf.kind is Kind.MODE else values[leaf]
            for slot, leaf in of_step
            if leaf.kind is not Kind.MODE or not np.array_equal(slots[slot], values[leaf])
        }:
            same = {leaf: slots[slot] for slot, leaf in of_step}
            self._program.after_change(frozenset(changed)).play(slots, same | changed)

    def run(self, name: str, values: Values) -> list[Any]:
        tape, results = self._program.outputs[name]
        tape.play(self._slots, values)
        return list(map(self._slots.__getitem__, results))

    def rows(self, name: str, values: Values, size: int) -> Floats:
        """Run, and give the results as the rows of a new array."""
        return stack(self.run(name, values), size)

    def cost(self, name: str, values: Values) -> int:
        """Count the numbers that are worked out for an output."""
        tape, slots = self._program.outputs[name][0], list(self._slots)
        tape._replace(calls=[(*each[:3], ()) for each in tape.calls]).play(slots, values)
        results = (slots[result] for _, result, _, _ in tape.calls)
        return sum(each.size for each in results if isinstance(each, np.ndarray))

    def copy(self) -> "Frame":
        return Frame(self._program, self._slots.copy())

    def subset(self, columns: Indices, size: int) -> "Frame":
        """Copy the frame for some of its `size` particles."""
        return Frame(self._program, [some_columns(value, columns, size) for value in self._slots])


def some_columns(value: Any, columns: Indices, size: int) -> Any:
    """Give a value for some of its `size` particles. What all of them share stays as it is."""
    if isinstance(value, tuple):
        return tuple(some_columns(each, columns, size) for each in value)
    is_cloud = isinstance(value, np.ndarray) and value.shape[-1:] == (size,)
    return value.take(columns, axis=-1) if is_cloud else value


def stack(results: Sequence[Any], size: int) -> Floats:
    rows = np.empty((len(results), size))
    for at, result in enumerate(results):
        rows[at] = result
    return rows


def as_rows(results: Sequence[Any]) -> Floats:
    """Stack results for reading only, as one column if none differs between particles."""
    if len(results) == 1:
        return np.asarray(results[0], float).reshape(1, -1)
    return stack(results, max(map(np.size, results), default=1))


class Formula:
    """Expressions compiled to be run in one go."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self._program = Program({"": roots}, {})
        self.draws = self._program.leaves(Kind.DRAW, Kind.HELD, Kind.UNKNOWN)
        """The standard normals that the caller supplies."""

    @np.errstate(all="ignore")
    def __call__(self, values: Values) -> list[Any]:
        return self._constants.copy().run("", values)

    def rows(self, values: Values, size: int) -> Floats:
        return stack(self(values), size)

    @cached_property
    def _constants(self) -> Frame:
        return self._program.start({})
