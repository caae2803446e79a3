"""Do long steps hold in a far tail? The forecast's own checks reach only to one life in 1,000."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from filters.arrays import Floats
from filters.draws import NoNoise
from filters.tail import Tail
from twin.model.dynamics.dynamics import Dynamics
from twin.model.dynamics.expectation import outermost
from twin.model.expr.nodes import Kind, leaves_of
from twin.model.network.monitors import upstream
from twin.simulation.checks.pilots import Pilots
from twin.simulation.checks.sample import Sample
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Plan
from twin.simulation.limits import Limits

_FINE = 4
"""The level of a rule that follows a hazard out to eight sds of its draw."""
_MOST_DRAWS = 2
"""How many such rules may nest. It bounds their cost."""
_LEAP = 10
"""A slice that raises the chance of failure by more than this factor is no small deviation."""


def tail_plan(plan: Plan, dynamics: Dynamics) -> Plan:
    """Refine a forecast's plan so that its hazards are right however small, or else refuse it.

    The chance that the innermost draw passes a threshold is exact as it stands.
    """
    if plan.by_slices:
        return plan
    rules = dict(plan.rules)
    terms = [term for term in dynamics.terms if term.name not in dynamics.network.flows]
    for term in terms:
        draws = leaves_of([term.law], Kind.DRAW)
        if len(draws) > _MOST_DRAWS:
            return Plan(by_slices=f"{term.name} depends on too many loads at once")
        if term.name in dynamics.overloaded:
            draws = [outermost(term.law)] if len(draws) > 1 else []
        rules |= {d: replace(rules[d], level=max(rules[d].level, _FINE)) for d in draws}
    for one, other in combinations([t for t in terms if t.name in dynamics.by_chance], 2):
        if one.row != other.row and one.law.names(Kind.DRAW) & other.law.names(Kind.DRAW):
            return Plan(by_slices=f"one load may set off both {one.name} and {other.name}")
    return replace(plan, rules=rules)


class Sums:
    """A long step takes a flow's slices to add up to a normal. This is the error of that.

    Let d be one slice's deviation, as the usage that it adds, and F the chance of failure, with
    the slope s = d ln F / d usage. Over n slices, the skew puts ln F out by n E[d³] s³ / 6
    (Cramér, 1938), and single leaps add n E[F(usage + d)] to F. A long step also sees the limit
    between the ends of slices, which brings it up to 0.58 sd(d) nearer (Siegmund, 1979).
    """

    def __init__(
        self, conditions: Conditions, plan: Plan, cloud: Floats, clock: float, reach: float
    ) -> None:
        """`cloud` is a few particles that fail early."""
        network, size, self._reach = conditions.network, cloud.shape[1], reach
        dynamics = Limits.of(network, conditions.futures).dynamics
        laws = conditions.laws(dynamics, cloud, NoNoise(size))
        states, unused = cloud[len(network.latents) :], [np.empty(0)] * 3
        pilots = Pilots(laws, clock, states, np.full(size, clock + reach), states, *unused)
        watched = upstream(network, network.section("monitors")).intersection(network.flows)
        self._laws: list[tuple[Floats, Floats, Floats, float]] = []
        """For each: d as (points, pilots), the points' weights, its share of usage, and a slice."""
        for term in (term for term in dynamics.terms if term.name in watched):
            sample, span = Sample.of(pilots, term), pilots.memory(term.law) * network.clock.step
            weights, [rate], [share] = sample.within(plan.rules), sample.laws, sample.shares
            rate, weights = rate[weights > 0], weights[weights > 0]
            mean = weights @ rate
            drift = share * mean + pilots.evaluate((term.others,))[0]
            diffusion = np.sqrt(weights @ (rate - mean) ** 2 * span / reach)
            pace = np.copysign(np.maximum(np.abs(drift), diffusion) + 1e-300, drift)
            self._laws.append((np.nan_to_num((rate - mean) * span / pace), weights, share, span))

    def error(self, tail: Tail, usage: float, past: float, least: float) -> float:
        """Give the error as a share of the chance, which counts as no less than `least`."""
        chance = tail.chance(usage).value
        far, slope, error = tail.quantile(_LEAP * max(chance, least)), 0.0, 0.0
        if chance >= least and far > usage:
            slope = math.log(_LEAP) / (far - usage)
        for d, weights, share, span in self._laws:
            skew = weights @ np.where(usage + np.abs(d) > far, 0, d * slope) ** 3 / 6
            after = np.where(d > self._reach, 1, (usage + d > far) * tail.chances(usage + d))
            leaps = weights @ after / max(chance, least)
            sd = np.sqrt(weights @ (d * d))
            nearer = np.minimum(0.58 * sd, sd * sd / span / 2) * slope
            error += np.mean(share * ((past + usage) / span * (np.abs(skew) + leaps) + nearer))
        return float(error)
