"""The update step: Bayes' rule for one reading, in both filters."""

from functools import partial

import numpy as np

from filters import kalman
from filters.arrays import Floats
from filters.rejuvenation import Kernel, liu_west, rank_preserving
from filters.tempering import ResampleMove, correct
from twin.model import Model
from twin.model.network.groups import Group, group_of, groups_of, upstream_part
from twin.tracking.belief import Belief
from twin.tracking.gaussian import restarted
from twin.tracking.hypotheses import Allocation
from twin.tracking.observation import IMPLAUSIBLE, Observation
from twin.tracking.ratio_move import with_ratio_move
from twin.tracking.recovery import with_extrapolation
from twin.tracking.resample_move import resample_move, with_transport
from twin.tracking.sensor_health import EARLY

_KERNELS: dict[str, Kernel] = {"shrink": liu_west, "rank": rank_preserving}
_LOST_TRACK = 2 * IMPLAUSIBLE
"""The Kalman filter's surprise, at a reading that the particles expect, that restarts it."""


def plain_move(model: Model, group: Group, readings: int, rng: np.random.Generator) -> ResampleMove:
    kernel = _KERNELS[model.spec.filter.rejuvenation]
    return partial(resample_move, model.network, group, kernel=kernel, readings=readings, rng=rng)


def update(
    model: Model,
    belief: Belief,
    observation: Observation,
    readings: int,
    rng: np.random.Generator,
    *,
    restart: bool = False,
) -> tuple[Belief, float]:
    """Weigh a sensor's nth reading. Give the belief, and the least effective size on the way.

    `belief.cloud` comes with the observation's extra rows, and leaves without them. With `restart`,
    the Kalman filter starts again from the particles.
    """
    network, at = model.network, group_of(model.network, observation.sensor)
    group, weighed_by = groups_of(network)[at], {*belief.weighed_by, observation.sensor}
    observed = upstream_part(network, group, weighed_by)

    def move_of(part: Group) -> ResampleMove:
        return with_extrapolation(plain_move(model, part, readings, rng), observation, part)

    move = move_of(group)
    if readings <= EARLY:
        born = belief.births.get("", 0.0)
        move = with_ratio_move(move, observation.conditions, group, born, belief.clock)
    elif len(observed.rows) < len(group.rows):
        move = with_transport(move, move_of(observed), network, group, observed)
    cloud, dormant = belief.cloud, list(belief.dormant)
    if dormant:
        cloud = cloud.copy()
        cloud[dormant] = 0
    own = upstream_part(network, group, [observation.sensor])
    allocation = Allocation(network, own, cloud, belief.log_weights[at])
    log_weights = belief.log_weights[at]
    if allocation:
        log_weights = log_weights + allocation.of(cloud)
    moved, log_weights, share = correct(cloud, log_weights, observation.log_likelihood, move, rng)
    if not (log_weights[0] or log_weights.any()):
        weighed_by -= set(group.agents)
    if allocation and np.any(extra := allocation.of(moved)):
        log_weights = log_weights - extra
        weighed_by.add(observation.sensor)
    cloud = moved[: len(network.rows)]
    if dormant:
        cloud[dormant] = belief.cloud[dormant]
    gaussian = belief.gaussian
    if observation.residual and not restart:
        updated, miss = kalman.update(gaussian, observation.weighted_z, model.spec.filter.kalman)
        restart = abs(miss) > _LOST_TRACK
        gaussian = updated if updated.is_finite else gaussian
    if restart:
        gaussian = restarted(gaussian, group, cloud, log_weights)
    belief = belief.but(gaussian=gaussian, weighed_by=sorted(weighed_by))
    return with_group(belief, at, cloud, log_weights), share * belief.size


def with_group(belief: Belief, at: int, cloud: Floats, log_weights: Floats | float) -> Belief:
    """Give a belief a new cloud, and one of its groups new weights."""
    all_weights = belief.log_weights.copy()
    all_weights[at] = log_weights
    return belief.but(cloud=cloud, log_weights=all_weights)
