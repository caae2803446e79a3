"""Plans for the filter's many short steps, which cannot each afford the checks.

A plan is made for a whole cell of a coarse grid: all the states, parameters, readings and usage
that round to the same bounds. It depends on the cell alone, so remembering it changes no belief.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from filters.arrays import Floats
from twin.model.dynamics.dynamics import Dynamics
from twin.model.expr.nodes import Kind, Node
from twin.simulation.checks.pilots import Pilots
from twin.simulation.checks.planning import first_plan, needs_checks, revised
from twin.simulation.laws import NO_PLAN, Laws, Plan

_PILOTS = 6
_SEEN = 64
"""How many particles are looked at, to find the cell."""
_STEPS, _READING_STEPS = 2, 8
"""The grid's steps in each doubling of a state or the usage, and of a reading."""
_SPREAD = 0.03
"""The relative sd that a life is taken to have, when the sum of past loads is judged."""

Bounds = tuple[float, float]


def plan_for_cell(
    laws: Laws, states: list[Floats], start: float, stop: float, is_random: bool
) -> Plan:
    """Plan a segment on whose way the particles have these `states`."""
    if not needs_checks(laws.dynamics):
        return NO_PLAN
    values = tuple((node, _rounded(node, value)) for node, value in laws.values.items())
    some = np.concatenate([each[:, :: max(laws.size // _SEEN, 1)] for each in states], axis=1)
    ends = zip(np.fmin.reduce(some, 1).tolist(), np.fmax.reduce(some, 1).tolist(), strict=True)
    cell = tuple(_outward(*each) for each in ends)
    return _plan(laws.dynamics, values, cell, _outward(start, stop), is_random)


@lru_cache(maxsize=1024)
def _plan(
    dynamics: Dynamics,
    values: tuple[tuple[Node, Any], ...],
    cell: tuple[Bounds, ...],
    usage: Bounds,
    is_random: bool,
) -> Plan:
    """Check pilots that stand across the cell, with their parameters at either bound."""
    network, rng = dynamics.network, np.random.default_rng(0)
    spread = {
        node: rng.permutation(np.resize(value, _PILOTS)) if isinstance(value, tuple) else value
        for node, value in values
    }
    first, last = np.repeat(np.reshape(cell, (-1, 2)).T[:, :, None], _PILOTS, axis=2)
    rows, weights = len(network.flows + network.jumps), np.full(_PILOTS, 1 / _PILOTS)
    slices = np.full((rows, _PILOTS), max(usage[1] / network.clock.step, 1))
    way = usage[0], first, np.full(_PILOTS, usage[1]), last
    pilots = Pilots(Laws(dynamics, spread, _PILOTS), *way, slices, np.full(rows, _SPREAD), weights)
    return revised(first_plan(pilots), pilots, is_random=is_random)


def _rounded(node: Node, value: Any) -> Any:
    """Give what stands for a leaf's value: for one that differs between particles, two bounds."""
    if node.kind is Kind.READING:
        return _on_grid(float(value), round, _READING_STEPS)
    if not isinstance(value, np.ndarray) or not value.ndim:
        return value
    if node.kind is not Kind.LATENT:
        return (-1.5, 1.5)
    some = value[:: max(len(value) // _SEEN, 1)]
    mean = some.sum() / len(some)
    reach = 1.5 * math.sqrt(max(some.dot(some) / len(some) - mean * mean, 0))
    return float(np.floor(mean - reach)), float(np.ceil(mean + reach))


def _outward(low: float, high: float) -> Bounds:
    down, up = math.floor if low > 0 else math.ceil, math.ceil if high > 0 else math.floor
    return _on_grid(low, down, _STEPS), _on_grid(high, up, _STEPS)


def _on_grid(value: float, rounding: Any, steps: int) -> float:
    """Round the size of a number, on a logarithmic grid."""
    if not value or not math.isfinite(value):
        return 0.0
    return math.copysign(2 ** (rounding(steps * math.log2(abs(value))) / steps), value)
