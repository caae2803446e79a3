"""Carrying a cloud across usage. Particles and Kalman stencils go through the same code."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from filters.arrays import ALL, Floats, largest
from filters.draws import Draws
from twin.model.dynamics.dynamics import ROW_WEIGHTS, Dynamics, Sampling
from twin.model.expr.nodes import Kind, Node, leaf
from twin.model.expr.program import Frame, Tier
from twin.simulation.checks.cells import plan_for_cell
from twin.simulation.conditions import Conditions, reading_error
from twin.simulation.integrator import FINEST, Integrator, finite
from twin.simulation.laws import NO_PLAN, Laws, Plan
from twin.simulation.planned import PlannedIntegrator, SlowerThanSlicesError
from twin.simulation.reference import Reference
from twin.simulation.runge_kutta import ACCEPTED, Attempt, try_step
from twin.simulation.segments import Segment

_ORDER_MATTERS = 0.3
"""The error, in tolerances, over which a block of readings is too long to be averaged."""
_MOST_RUN_SLICES = 3e9
"""Particles times slices: minutes of work. A longer gap in the readings is averaged regardless."""


@np.errstate(all="ignore")
def propagate(
    conditions: Conditions, segments: Iterable[Segment], cloud: Floats, draws: Draws
) -> Floats:
    """Prediction step: integrate the states over consecutive load segments.

    `cloud` is (latents + states, particles), and so is the result.
    """
    network, latents = conditions.network, len(conditions.network.latents)
    bound: dict[Dynamics, Laws] = {}
    states, frames = cloud[latents:], _Frames()
    waiting, exact = list(segments)[::-1], draws.lockstep or bool(network.ticks)
    while waiting:
        segment = waiting.pop()
        dynamics = conditions.dynamics(segment.readings, segment.sampling, exact=exact)
        if dynamics not in bound:
            bound[dynamics] = conditions.laws(dynamics, cloud, draws)
        laws = bound[dynamics]
        if held := _held(segment, dynamics, draws):
            laws = Laws(dynamics, {**laws.values, **held}, laws.size)
        start, stop = segment.edges.item(0), segment.edges.item(-1)
        if network.ticks:
            states, _ = Reference(laws, states, draws).run(start, stop)
        elif segment.sampling is not Sampling.ROWS:
            states = _by_plan(laws, frames, states, start, stop, draws)
        else:
            frame, rows = frames.of(laws, NO_PLAN), len(segment.edges) - 1
            attempt = _try_whole(dynamics, frame, states, start, stop, draws)
            if (attempt.error > _ORDER_MATTERS).mean() > 0.5:
                waiting += [segment.cut(rows // 2, rows), segment.cut(0, rows // 2)]
            else:
                states = Integrator(dynamics, frame, states, start, stop, draws).run(attempt)
    return np.concatenate([cloud[:latents], states])


class _Frames(dict[Hashable, Frame]):
    """What depends on the parameters alone is computed once for all segments."""

    def of(self, laws: Laws, plan: Plan) -> Frame:
        if (key := (laws.dynamics, *plan.rules.values())) not in self:
            self[key] = laws.frame(plan.rules)
        self[key].load(Tier.SEGMENT, laws.values)
        return self[key]


def _by_plan(
    laws: Laws, frames: _Frames, states: Floats, start: float, stop: float, draws: Draws
) -> Floats:
    """Cross a segment of one row, and once more if the way that it took needs another plan."""
    plan = plan_for_cell(laws, [states], start, stop, draws.is_random)
    moved = _run(laws, plan, frames, states, start, stop, draws)
    if plan.by_slices or plan is NO_PLAN:
        return moved
    better = plan_for_cell(laws, [states, moved], start, stop, draws.is_random)
    return moved if better == plan else _run(laws, better, frames, states, start, stop, draws)


def _run(
    laws: Laws, plan: Plan, frames: _Frames, states: Floats, start: float, stop: float, draws: Draws
) -> Floats:
    dynamics = laws.dynamics
    slices = (stop - start) / dynamics.network.clock.step
    may_slice = draws.is_random and 1 <= slices < _MOST_RUN_SLICES / laws.size
    if not (plan.by_slices and may_slice):
        frame, attempt = frames.of(laws, plan), None
        if not (dynamics.modes or plan.strides or plan.rare):
            # Nothing can cut a step short, and between frequent readings one is enough.
            attempt = _try_whole(dynamics, frame, states, start, stop, draws)
            if largest(attempt.error) <= ACCEPTED:
                draws.stepped(ALL)
                return finite(states + attempt.change)
        with suppress(SlowerThanSlicesError):
            steps = PlannedIntegrator(laws, plan, frame, states, start, stop, draws, may_slice)
            return steps.run(attempt)
    return Reference(laws.sliced, states, draws).run(start, stop)[0]


def _try_whole(
    dynamics: Dynamics, frame: Frame, states: Floats, start: float, stop: float, draws: Draws
) -> Attempt:
    span = np.float64(stop - start)
    return try_step(dynamics, frame, states, draws, np.float64(start), span, FINEST * span)


def _held(segment: Segment, dynamics: Dynamics, draws: Draws) -> dict[Node, Any]:
    """Give the readings, and the draws that hold for a whole row."""
    if not (segment.readings or dynamics.held):
        return {}
    if segment.sampling is Sampling.ROWS:
        durations = np.diff(segment.edges)
        return (
            {leaf(Kind.READING, name): values[:, None] for name, values in segment.readings.items()}
            | {node: draws.normals(node.name, len(durations), node.owner) for node in dynamics.held}
            | {ROW_WEIGHTS: durations[:, None] / durations.sum()}
        )
    # With `next` states a row holds many slices, and only the error of its reading holds for all.
    held = [n for n in dynamics.held if n is reading_error(n.owner) or not dynamics.network.ticks]
    readings = {leaf(Kind.READING, n): values[0] for n, values in segment.readings.items()}
    return readings | {node: draws.normal(node.name, node.owner) for node in held}
