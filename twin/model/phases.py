"""A mission that repeats, phase after phase, from clock 0."""

from dataclasses import dataclass

from twin.model import operations as ops
from twin.model.distributions import clip
from twin.model.nodes import CLOCK, ONE, PHASE, SPAN, START, Node, call, number, substitute, total


@dataclass(frozen=True)
class Mission:
    durations: tuple[float, ...]

    def by_phase(self, node: Node) -> list[tuple[Node, Node]]:
        """Give each phase's exact share of a step, and the expression as it is in that phase.

        So a step may span any number of missions, or a part of one.
        """
        if PHASE not in node.leaves:
            return [(ONE, node)]
        return [
            (
                clip((self._spent(at, START + SPAN) - self._spent(at, START)) / SPAN, 0, 1),
                substitute(node, {PHASE: number(at)}),
            )
            for at in range(len(self.durations))
        ]

    def at_clock(self, node: Node) -> Node:
        """Take the phase of the usage that leads up to the clock, and a step of no length."""
        node = substitute(node, {START: CLOCK, SPAN: number(0)})
        if PHASE not in node.leaves:
            return node
        period = sum(self.durations)
        into = call(ops.MODULO, call(ops.MAX, CLOCK - 1e-9 * period, 0), period)
        later = range(1, len(self.durations))
        return substitute(node, {PHASE: total(into >= sum(self.durations[:at]) for at in later)})

    def _spent(self, at: int, clock: Node) -> Node:
        period, duration = sum(self.durations), self.durations[at]
        missions = call(ops.FLOOR, clock / period)
        into = clock - missions * period - sum(self.durations[:at])
        return missions * duration + clip(into, 0, duration)
