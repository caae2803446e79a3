"""Partial repairs, and sensors that are changed or recalibrated."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtr

from filters.arrays import Floats
from filters.draws import Draws
from twin.intake.readings import RECALIBRATED, Reading
from twin.model import Model
from twin.model.expr.nodes import Node
from twin.model.network.network import Network, reachable
from twin.simulation.conditions import Conditions
from twin.tracking.belief import Belief, Gain
from twin.tracking.renewal import changed, renew
from twin.tracking.trail import Work, extended


def repair(model: Model, belief: Belief, event: Reading, rng: np.random.Generator) -> Belief:
    """Remove a share p of the damage: x <- x - p (x - x_new), which is Kijima's second model.

    An unknown share is uniform from 0 to 1. A discrete state is renewed with probability p.
    A known share takes as much off the part's `age`. Parameters stay: it is the same part.
    """
    part, share = event.agent, event.value
    states, births = repaired_states(model, part), dict(belief.births)
    for name in states if part else ["", *states]:
        births[name] = share * belief.clock + (1 - share) * births.get(name, 0.0)
    conditions = Conditions.of(model.network, belief.usage, births)
    repaired = partial(remove_damage, conditions, states, share, belief.clock)
    belief = changed(model, belief, repaired, states, [], rng)
    trail = extended(belief.trail, Work(states, [], births, share))
    return belief.but(births=births, failed_at=None, trail=trail)


def repaired_states(model: Model, part: str) -> list[str]:
    """Name the states that a repair acts on: a part's, or with "" all but the sensors' own."""
    if part:
        return model.replaceable.get(part, [])
    network = model.network
    own = {row for sensor in model.sensors for row in own_rows(network, sensor)}
    return [name for name in network.states if network.value(name) not in own]


def remove_damage(
    conditions: Conditions,
    states: Sequence[str],
    share: float,
    clock: float,
    cloud: Floats,
    draws: Draws,
) -> Floats:
    """Take some states a share of the way back to new. A share of 0 stands for an unknown one."""
    network = conditions.network
    new = renew(conditions, states, [], clock, cloud, draws)
    removed = share or ndtr(draws.normal("repair"))
    for name in states:
        row = network.rows.index(network.value(name))
        gone = ndtr(draws.normal(name)) < removed if name in network.discrete else removed
        new[row] = np.where(gone == 1, new[row], cloud[row] + gone * (new[row] - cloud[row]))
    return new


def change_sensor(model: Model, belief: Belief, event: Reading, rng: np.random.Generator) -> Belief:
    """Start a sensor afresh: its record, and the drift and parameters that only it reads.

    If the model has none of those, a new sensor's gain is as stated, or else is to be measured.
    """
    network, sensor = model.network, event.agent
    own = own_rows(network, sensor)
    states = [name for name in network.states if network.value(name) in own]
    latents = [row for row, latent in enumerate(network.latents) if latent in own]
    births = {**belief.births, **dict.fromkeys(states, belief.clock)}
    conditions = Conditions.of(network, belief.usage, births)

    def renewed(cloud: Floats, draws: Draws) -> Floats:
        return renew(conditions, states, latents, belief.clock, cloud, draws)

    gains = dict(belief.gains)
    error = gains.pop(sensor).error if sensor in gains else 0.0
    if event.value:
        gains[sensor] = Gain(belief.clock, event.value)
    elif event.event != RECALIBRATED and not own:
        gains[sensor] = Gain(belief.clock, math.nan, error)
    belief = changed(model, belief, renewed, states, latents, rng) if own else belief
    sensors = {name: health for name, health in belief.sensors.items() if name != sensor}
    trail = extended(belief.trail, Work(states, latents, births))
    return belief.but(births=births, sensors=sensors, gains=gains, trail=trail)


def own_rows(network: Network, sensor: str) -> set[Node]:
    """Find the states and parameters that bear on one sensor alone, and are not the fleet's."""
    others = [name for name in network.section("sensors", "monitors", "inputs") if name != sensor]
    own = _upstream(network, [sensor]) - _upstream(network, others)
    fleet = network.section("fleet_parameters")
    return {row for row in own if row not in network.latents or row.owner not in fleet}


def _upstream(network: Network, agents: list[str]) -> set[Node]:
    def states_read(name: str) -> list[str]:
        read = network.reads(name)
        return [each for each in network.states if network.value(each) in read]

    names = [*agents, *reachable(agents, states_read)]
    return {row for name in names for row in network.reads(name)}.intersection(network.rows)
