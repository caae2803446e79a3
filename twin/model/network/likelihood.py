"""How likely a sensor's reading is, as an expression."""

import math
from typing import NamedTuple

from connectors.errors import InputError
from twin.model.expr import operations as ops
from twin.model.expr.distributions import cdf, clip, family_of, log, lower
from twin.model.expr.nodes import ONE, ZERO, Kind, Node, call, leaf, number, where
from twin.model.network.network import Network

VALUE = leaf(Kind.GIVEN, "value")


class Likelihood(NamedTuple):
    """Expressions of the reading's `VALUE`."""

    found: Node
    """The log likelihood of a value."""
    z: Node | None
    """The value as a standard normal, z = ndtri(F(value)); None for a discrete sensor."""
    nothing: Node | None
    """That of finding nothing, ln(1 - POD + POD F(limit)); None if it always finds something."""


def likelihood_of(network: Network, sensor: str) -> Likelihood:
    return network.compiled(("likelihood", sensor), lambda: _likelihood(network, sensor))


def found_nothing(network: Network, sensor: str, value: float) -> bool:
    return value <= nothing_up_to(network, sensor)


def nothing_up_to(network: Network, sensor: str) -> float:
    """Give the largest value that means "nothing found": the sensor's limit, or else 0.

    It is NaN, which no value is under, for a sensor that always finds something.
    """
    can_miss = likelihood_of(network, sensor).nothing is not None
    return (network.agents[sensor].spec.limit or 0) if can_miss else math.nan


def _likelihood(network: Network, sensor: str) -> Likelihood:
    agent, reads = network.agents[sensor], network.written(sensor, "reads")
    if not (law := _law(reads, VALUE)):
        raise InputError(
            f"{agent.place}.reads: a reading needs an error. "
            'Make this a distribution, such as "normal(crack, 0.1)".'
        )
    density, z = law
    detection, limit = ONE, agent.spec.limit
    if "detection" in agent.formulas:
        detection = clip(network.formula(sensor, "detection"), 0, 1)
    hidden = ZERO
    if limit is not None:
        at_limit = _law(reads, number(limit))
        if not at_limit or at_limit[1] is None:
            raise InputError(f"{agent.place}.limit: a limit needs a continuous distribution.")
        hidden = cdf(lower(at_limit[1]))
    can_miss = detection is not ONE or limit is not None
    return Likelihood(
        found=lower(density) + log(detection),
        z=z and lower(z),
        nothing=log(1 - detection + detection * hidden) if can_miss else None,
    )


def _law(node: Node, value: Node) -> tuple[Node, Node | None] | None:
    """Find the log density and the z of a distribution: bare, shifted, scaled or switched."""
    if family := family_of(node):
        parameters = node.args[1:]
        return family.log_density(value, *parameters), (
            family.score and family.score(value, *parameters)
        )
    if node.operation is ops.WHERE:
        test, yes, no = node.args[0], _law(node.args[1], value), _law(node.args[2], value)
        if not yes or not no:
            return None
        return where(test, yes[0], no[0]), yes[1] and no[1] and where(test, yes[1], no[1])
    if node.operation in (ops.ADD, ops.MULTIPLY):
        for other, error in (node.args, node.args[::-1]):
            if node.operation is ops.ADD and (law := _law(error, value - other)):
                return law
            if node.operation is ops.MULTIPLY and (law := _law(error, value / other)):
                stretch = log(call(ops.ABS, other)) if law[1] else ZERO
                return law[0] - stretch, law[1]
    return None
