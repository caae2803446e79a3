"""The asset's present state as a function of steering normals, with a tail that has no end."""

import math
from functools import partial
from typing import Protocol

import numpy as np

from filters.arrays import Floats
from filters.draws import NoNoise
from filters.kalman import Gaussian
from filters.steered import SteeredDraws
from filters.weights import moments
from twin.model.dynamics.dynamics import Sampling
from twin.model.network.network import Network
from twin.prognosis.small_risks.runs import carried
from twin.simulation.checks.cells import plan_for_cell
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Plan
from twin.simulation.propagation import propagate
from twin.simulation.segments import Segment
from twin.tracking.belief import Belief
from twin.tracking.maintenance import remove_damage
from twin.tracking.observation import Observation
from twin.tracking.renewal import renew
from twin.tracking.survival import has_failed
from twin.tracking.trail import Survived, Told, Trail, Usage, Weighed, Work

_PAST_CELLS = 8
"""How many cells the paths of noise in the whole past are cut into, at the least."""


class Origin(Protocol):
    """A way to draw the present state."""

    assumes: str
    is_weighed: bool
    """Whether it has a likelihood."""
    since: float
    """The clock from which it simulates."""

    def __call__(self, draws: SteeredDraws) -> tuple[Floats, Floats]:
        """Give a cloud (rows, columns), and the log likelihood of each column."""


class Replayed:
    """The exact posterior: the prior, run through the asset's trail and weighed by its readings."""

    assumes = "The model's distributions are taken to hold this far into their tails."

    def __init__(self, network: Network, belief: Belief, trail: Trail, even: Floats) -> None:
        self._entries, self._even, self.since = list(trail.in_order()), even, trail.born
        self._conditions = partial(Conditions.of, network, belief.usage)
        self.is_weighed = any(not isinstance(each, Usage | Work) for each in trail.entries)
        self._stretches = sum(isinstance(each, Usage) for each in self._entries)

    def __call__(self, draws: SteeredDraws) -> tuple[Floats, Floats]:
        clock, logs = self.since, np.zeros(draws.size)
        network = self._conditions().network
        conditions = self._conditions(dict.fromkeys(["", *network.states], clock))
        cloud, latents = np.zeros((len(network.rows), draws.size)), range(len(network.latents))
        cloud = renew(conditions, network.states, latents, clock, cloud, draws)
        for entry in self._entries:
            draws.begin([clock, clock])
            match entry:
                case Usage():
                    cloud, clock = self._used(conditions, entry, cloud, draws), entry.edges[-1]
                case Weighed(sensor, value, loads, worth):
                    observation = Observation(conditions, sensor, value, clock, loads)
                    observation.worth = worth
                    logs += observation.log_likelihood(observation.extend(cloud, draws))
                case Survived(monitors, loads):
                    for name in monitors:
                        failed = has_failed(conditions, name, clock, loads)(cloud, draws)[0]
                        logs[failed != 0] = -np.inf
                case Work(states, renewed, births, None):
                    conditions = self._conditions(births)
                    cloud = renew(conditions, states, renewed, clock, cloud, draws)
                case Work(states, _, births, float(share)):
                    conditions = self._conditions(births)
                    cloud = remove_damage(conditions, states, share, clock, cloud, draws)
                case Told(log_likelihood):
                    logs += log_likelihood(cloud)
        return cloud, logs

    def _used(
        self, conditions: Conditions, usage: Usage, cloud: Floats, draws: SteeredDraws
    ) -> Floats:
        network, start, stop = conditions.network, usage.edges[0], usage.edges[-1]
        if not network.states:
            return cloud
        if usage.readings:
            draws.begin([start, stop])
            loads = {name: np.array(values) for name, values in usage.readings.items()}
            segment = Segment(np.array(usage.edges), loads, Sampling[usage.sampling])
            return propagate(conditions, [segment], cloud, draws)
        first = len(network.latents)
        dynamics = conditions.dynamics((), Sampling.SLICE if network.ticks else Sampling.AVERAGED)
        plan = Plan(by_slices="the model has a `next` state")
        if not network.ticks:
            # The plan is for the likely histories, as the filter's was. `shortcuts` tests the tail.
            still = NoNoise(self._even.shape[1])
            new = renew(conditions, network.states, [], self.since, self._even, still)
            likely = conditions.laws(dynamics, self._even, still)
            plan = plan_for_cell(likely, [new[first:], self._even[first:]], start, stop, True)
        edges = np.linspace(start, stop, max(_PAST_CELLS // self._stretches, 1) + 1).tolist()
        laws = conditions.laws(dynamics, cloud, draws)
        return np.vstack(
            [cloud[:first], carried(laws, plan, cloud[first:], edges, draws, self._stretches)]
        )


class Fitted:
    """A normal that is fitted to the particles, with each state in logs if that is less skewed."""

    assumes = (
        "The readings are too many to run again, so the belief's tail is taken to be a normal's. "
        "The error allows for how far the particles can confirm that."
    )
    is_weighed = False

    def __init__(self, network: Network, clock: float, even: Floats) -> None:
        self.since = clock
        self._logged = [
            at
            for at, row in enumerate(even)
            if at >= len(network.latents) and row.min() > 0 and _skew(np.log(row)) < _skew(row)
        ]
        values = even.copy()
        values[self._logged] = np.log(values[self._logged])
        self._normal = Gaussian.of(*moments(values, np.ones(values.shape[1])))

    def __call__(self, draws: SteeredDraws) -> tuple[Floats, Floats]:
        mean, root = self._normal
        normals = np.array([draws.normal(f"axis {at}") for at in range(len(mean))])
        cloud = mean[:, None] + root @ normals.reshape(len(mean), draws.size)
        cloud[self._logged] = np.exp(cloud[self._logged])
        return cloud, np.zeros(draws.size)


def fitted_error(score: float, checked_at: float, mismatch: float, size: float) -> float:
    """Give the sd of ln(chance) that `Fitted` adds at a normal score, from `size` particles.

    The fitted sd errs by 1 / sqrt(2 size), which costs score² times that. A skew costs score³, and
    is bounded by the `mismatch` in ln(chance) that the particles show at the score `checked_at`.
    """
    return math.hypot(score**2 / math.sqrt(2 * size), mismatch * (score / checked_at) ** 3)


def _skew(values: Floats) -> float:
    centred = values - np.mean(values)
    return abs(float(np.mean(centred**3) / (np.mean(centred**2) ** 1.5 + 1e-300)))
