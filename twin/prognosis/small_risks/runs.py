"""The simulators, run on steered draws and with the finer steps that a far tail needs."""

from collections.abc import Mapping, Sequence

import numpy as np

from filters.arrays import Floats, Mask
from filters.steered import SteeredDraws
from twin.model.expr.nodes import Kind, Node, leaves_of
from twin.model.expr.program import Tier
from twin.prognosis.first_passage import FirstPassage
from twin.prognosis.forecast import INTO_SLICE
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Laws, Plan
from twin.simulation.limits import Failures, Limits
from twin.simulation.planned import PlannedIntegrator
from twin.simulation.reference import Reference
from twin.simulation.runge_kutta import Attempt, point
from twin.simulation.segments import slice_edges

_FINER = 2.0
"""How many times shorter steps are than a forecast's. Here 1 % of life may be 50 % of risk."""
_GROWTH, _FIRST = 0.25, 0.03
"""Under a hazard, a step is at most these shares of the usage so far or of the first cell.

The integrator holds a cumulative hazard only to 1e-4, and would place a far smaller one anywhere.
"""
_RARE_NORMALS, _MOST_RARE = 28, 8
"""They bound the steering normals that go to a plan's rare slices, and those slices."""
_NUMBERS_A_STEP = 15
"""The numbers in a slope that take as long to work out as all the rest of a step."""


class _Steps(PlannedIntegrator):
    """Long steps that stop at each edge of a cell, and tell the draws where they lie."""

    draws: SteeredDraws
    _dearness: float | None = None
    """What averaging the laws adds to a step, in steps."""

    def _plan(self) -> None:
        super()._plan()
        span = np.minimum(self.span, self.draws.left_of_cell(self.clock))
        if self.dynamics.network.jumps or self.dynamics.overloaded:
            first = _FIRST * self.draws.left_of_cell(np.array([self.start]))
            span = np.minimum(span, np.maximum(_GROWTH * (self.clock - self.start), first))
        self.span = span
        self.draws.stepping(self.clock, span)

    def _judge(self, attempt: Attempt) -> tuple[Mask, Floats]:
        if self.dynamics.averaged and self._dearness is None:
            slope = self.frame.cost("slope", point(self.dynamics, self.states, self.clock))
            self._dearness = slope / self.draws.size / _NUMBERS_A_STEP
        self.draws.spend((self._dearness or 0) * self.draws.size)
        return super()._judge(attempt._replace(error=_FINER * attempt.error))


class _Passage(_Steps, FirstPassage):
    located_to = 0.004


class _Slices(Reference):
    """The reference simulator, telling the draws where each slice and each step lies."""

    draws: SteeredDraws
    is_sudden: Mask | bool = False
    """(parts, runs): whether a part failed as a slice began, and not by the slice before."""
    _clock = 0.0

    def run(self, start: float, stop: float, most_work: float = np.inf) -> tuple[Floats, float]:
        self._clock = start
        return super().run(start, stop, most_work)

    def take_slice(self, begin: float, length: float, held: Mapping[Node, Floats]) -> None:
        stood = self.failures.of_all == np.inf if self.failures else False
        super().take_slice(begin, length, held)
        if self.failures:
            self.is_sudden |= stood & (self.failures.of_all <= begin)

    def _draw(self) -> dict[Node, Floats]:
        self.draws.stepping(self._clock, self.step)
        return super()._draw()

    def _try_step(self, clock: float, span: float) -> bool:
        self.draws.stepping(clock, span)
        self._clock = clock + span
        return super()._try_step(clock, span)


def carried(
    laws: Laws,
    plan: Plan,
    states: Floats,
    edges: Sequence[float],
    draws: SteeredDraws,
    stretches: int,
) -> Floats:
    """Give the states after unmeasured usage, which is one of so many `stretches` of the past."""
    draws.begin(edges, _depths(laws, plan, stretches))
    if plan.by_slices:
        return _Slices(laws.sliced, states, draws).run(edges[0], edges[-1])[0]
    frame = laws.frame(plan.rules)
    frame.load(Tier.SEGMENT, laws.values)
    return _Steps(laws, plan, frame, states, edges[0], edges[-1], draws).run()


def lives(
    conditions: Conditions, plan: Plan, cloud: Floats, edges: Sequence[float], draws: SteeredDraws
) -> dict[str, Floats]:
    """Give each monitor's life from the first edge. Infinity is beyond the last."""
    network, limits = conditions.network, Limits.of(conditions.network, conditions.futures)
    start, stop, states = edges[0], edges[-1], cloud[len(network.latents) :]
    laws = conditions.laws(limits.dynamics, cloud, draws)
    draws.begin(edges, _depths(laws, plan))
    failures = Failures(limits, np.full((len(limits.parts), draws.size), np.inf))
    is_load = np.array([[bool(_draws_of(conditions, name, "fails_when"))] for name in limits.parts])
    if plan.by_slices:
        laws = laws.sliced
        if streams := [node.name for node in laws.dynamics.held if node not in laws.values]:
            starts = np.array(list(slice_edges(start, stop, network.clock.step))[:-1])
            draws.tabulate(streams, _accumulated(conditions), starts)
        slices = _Slices(laws, states, draws, failures, since=start)
        slices.run(start, stop)
        is_load = is_load & slices.is_sudden
    else:
        _Passage(laws, plan, failures, states, start, stop, draws).run()
    return limits.with_gates(failures.of_all - start + INTO_SLICE * network.clock.step * is_load)


def _depths(laws: Laws, plan: Plan, stretches: int = 1) -> dict[str, int]:
    """Steer the first rare slices, each of which takes a wait and a normal for every draw."""
    if plan.by_slices or not plan.rare:
        return {}
    streams = [draw.name for draw in plan.rules] + [f"wait for {draw.name}" for draw in plan.rare]
    depth = min(_RARE_NORMALS // (len(streams) * stretches), _MOST_RARE)
    return dict.fromkeys(streams, depth) | dict.fromkeys(laws.dynamics.noisy, 0)


def _accumulated(conditions: Conditions) -> set[str]:
    """Name the draws whose effects add up in some state."""
    network = conditions.network
    laws = [(name, "rate") for name in network.flows] + [(name, "next") for name in network.ticks]
    return {draw.name for law in laws for draw in _draws_of(conditions, *law)}


def _draws_of(conditions: Conditions, agent: str, key: str) -> list[Node]:
    network = conditions.network
    return leaves_of([network.resolve(network.formula(agent, key), conditions.futures)], Kind.DRAW)
