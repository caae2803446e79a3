"""Usage as evidence: an asset that is still running has not failed in a way that would stop it."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from filters.arrays import Floats, Mask
from filters.draws import RandomDraws
from filters.tempering import correct
from filters.weights import effective_size, softmax
from twin.model import Model
from twin.model.expr.nodes import Kind, Node, leaf, substitute, total, where
from twin.model.network.groups import group_of, groups_of, stopping
from twin.model.network.monitors import margin
from twin.model.network.network import Network
from twin.simulation.conditions import Conditions, Moment
from twin.tracking.belief import Belief
from twin.tracking.gaussian import restarted
from twin.tracking.trail import Survived, extended
from twin.tracking.update import plain_move, with_group

_FEWEST = 10
"""The fewest effective particles that must survive. Else the model contradicts the usage."""


def survived(
    model: Model,
    belief: Belief,
    conditions: Conditions,
    loads: Mapping[str, float],
    rng: np.random.Generator,
) -> Belief:
    """Condition on survival: a particle's likelihood is 0 if it has failed, and else 1."""
    network, contradicted = model.network, []
    for name in stopping(network):
        moment = has_failed(conditions, name, belief.clock, loads)
        if (updated := _survived(model, belief, name, moment, rng)) is None:
            contradicted.append(name)
        belief = updated or belief
    stood = Survived([name for name in stopping(network) if name not in contradicted], loads)
    return belief.but(contradicted=contradicted, trail=extended(belief.trail, stood))


def has_failed(
    conditions: Conditions, name: str, clock: float, loads: Mapping[str, float]
) -> Moment:
    """Prepare the test of whether a monitor stands failed at one clock."""
    network = conditions.network
    node = network.compiled(("failed", name), partial(_failed, network, name))
    return conditions.moment([node], clock, loads)


def _survived(
    model: Model, belief: Belief, name: str, moment: Moment, rng: np.random.Generator
) -> Belief | None:
    network, at = model.network, group_of(model.network, name)
    group, rows, draws = groups_of(network)[at], len(network.rows), RandomDraws(rng, belief.size)
    cloud = np.vstack([belief.cloud, *(draws.normal(each.name) for each in moment.formula.draws)])

    def stands(cloud: Floats) -> Mask:
        standing: Mask = moment.under(cloud[:rows], cloud[rows:])[0] == 0
        return standing

    weights = softmax(belief.log_weights[at])
    if not weights[~(standing := stands(cloud))].any():
        return belief
    if not weights[standing].any() or effective_size(weights * standing) < _FEWEST:
        return None
    cloud, log_weights, _ = correct(
        cloud,
        belief.log_weights[at],
        lambda cloud: np.where(stands(cloud), 0, -np.inf),
        plain_move(model, group, 0, rng),
        rng,
    )
    gaussian = restarted(belief.gaussian, group, cloud[:rows], log_weights)
    belief = belief.but(gaussian=gaussian, weighed_by=sorted({*belief.weighed_by, name}))
    return with_group(belief, at, cloud[:rows], log_weights)


def _failed(network: Network, name: str) -> Node:
    """Give 1 where a monitor has failed or its states have blown up, and else 0."""
    monitor = network.agents[name]
    if monitor.members:
        count = total(_failed(network, member) for member in monitor.members)
        return where(count >= monitor.spec.needed, 1, 0)
    condition = network.formula(name, "fails_when")
    named = {leaf(Kind.FELL, n): _failed(network, n) for n in condition.names(Kind.FELL)}
    return where(margin(substitute(condition, named)) < 0, 0, 1)
