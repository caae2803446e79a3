"""Taking in a window: predict to its middle, weigh all its readings there, and predict on."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from filters.arrays import Floats
from filters.draws import generator
from filters.rounding import rounded
from twin.intake.readings import AGED, Reading
from twin.model import Model
from twin.model.network.groups import group_of
from twin.tracking.belief import Belief
from twin.tracking.dense.batch import Batch, JointObservation, pilots_of
from twin.tracking.dense.excursion import excursions
from twin.tracking.dense.motion import SHORTEST, displacement, motion_between
from twin.tracking.dense.scan import Scan, Step, batches_of, scan
from twin.tracking.sensor_health import EARLY
from twin.tracking.step import Ahead, ahead_of, predict_and_update
from twin.tracking.trail import extended
from twin.tracking.trend import with_extremes
from twin.tracking.update import update
from twin.tracking.windows import advance

_PROBE_EVERY = 64
"""The most readings of a sensor between two tests of whether it has become dense."""
_DRIFTS_FROM = 64
"""The readings of a sensor from which a drift is allowed for. Fewer are ordinary inspections."""
_WEIGHING, _ROUNDING = 21, 23


def pool(
    model: Model, belief: Belief, steps: Sequence[Step], found: Scan, ahead: Ahead, seed: int
) -> Belief:
    """Take in some steps as one, given their scan. If the state moves too far, take them in halves.

    The scan then judged the readings against a state that was not so, and is made again.
    """
    if found.steps == len(steps) and (after := _at_once(model, belief, steps, found, ahead, seed)):
        return after
    if len(steps) == 1:
        return advance(model, belief, steps[0], ahead, seed).but(window=1)
    first, second = steps[: len(steps) // 2], steps[len(steps) // 2 :]
    between = ahead_of(model, list(chain.from_iterable(second)), ahead)
    for half, following in ((first, between), (second, ahead)):
        again = scan(model, belief, half, following, seed)
        belief = pool(model, belief, half, again, following, seed)
    return belief


def compacted(belief: Belief, seed: int) -> Belief:
    """Round a dense belief, of which a large fleet keeps many in memory."""
    if belief.window == 1:
        return belief
    rng = generator(seed, belief.steps, _ROUNDING)
    log_weights = belief.log_weights - belief.log_weights.max(axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        log_weights = log_weights.astype(np.float32).astype(float)
    return belief.but(cloud=rounded(belief.cloud, rng), log_weights=log_weights)


def with_window(
    model: Model, before: Belief, after: Belief, step: Step, ahead: Ahead, seed: int
) -> Belief:
    """After a step that was taken alone, now and then test whether the next could be pooled."""
    if after.window > 1 or model.spec.indices or model.spec.filter.window:
        return after
    read = (after.sensors[each.signal].seen for each in step if each.signal in after.sensors)
    if not any(seen in (EARLY, 2 * EARLY, 4 * EARLY) or seen % _PROBE_EVERY == 0 for seen in read):
        return after
    cloud, log_weights = pilots_of(before.cloud), pilots_of(before.log_weights)
    pilots = before.but(cloud=cloud, log_weights=log_weights, suspects=())
    moved = _predict(
        model, pilots, [r for r in step if not r.is_event], step[-1].clock, ahead, seed
    )
    drifting = _with_velocity(after, displacement(model.network, pilots, moved), before.clock)
    motions = (motion_between(b, pilots, moved) for b in batches_of(model, drifting, step, ahead))
    window = min((motion.longest_window(1) for motion in motions), default=1)
    return drifting.but(window=SHORTEST) if window > 1 else after


def _with_velocity(belief: Belief, change: Floats, since: float) -> Belief:
    is_early = all(health.seen < _DRIFTS_FROM for health in belief.sensors.values())
    if is_early or belief.clock <= since:
        return belief
    return belief.but(velocity=(change / (belief.clock - since)).tolist())


def _at_once(
    model: Model, belief: Belief, steps: Sequence[Step], found: Scan, ahead: Ahead, seed: int
) -> Belief | None:
    """Make one update for each sensor, and size the next window; None if the state moves."""
    readings, change = list(chain.from_iterable(steps)), np.zeros(len(belief.cloud))
    due = [batch for batch in found.batches if len(batch.values)]
    after, taken = belief.but(sensors=found.sensors), -np.inf
    motions = excursions(model, belief, due, readings, ahead)
    for clock in sorted({*(batch.clock for batch in due), readings[-1].clock}):
        moved = _predict(model, after, [r for r in readings if r.clock > taken], clock, ahead, seed)
        legs = (motion_between(batch, after, moved) for batch in due)
        motions = [motion.then(leg) for motion, leg in zip(motions, legs, strict=True)]
        if not all(motion.is_negligible(len(steps)) for motion in motions):
            return None
        change += displacement(model.network, after, moved)
        after, taken = moved, clock
        for batch in due:
            after = _weigh(model, after, batch, seed) if batch.clock == clock else after
    windows = [motion.longest_window(len(steps)) for motion in motions] or [belief.window]
    past = belief.past
    if model.spec.history:
        past = past.extended(model, list(map(belief.on_scale, readings)))
    return _with_velocity(after, change, belief.clock).but(
        readings=belief.readings + sum(not reading.is_event for reading in readings),
        past=past,
        window=min(*windows, max(2 * len(steps), SHORTEST)),
    )


def _predict(
    model: Model, belief: Belief, readings: Step, clock: float, ahead: Ahead, seed: int
) -> Belief:
    """Move to a clock, under the loads among some readings."""
    loads = [reading for reading in readings if reading.signal in model.inputs]
    due = [reading for reading in loads if reading.clock <= clock]
    following = ahead_of(model, loads[len(due) :], ahead)
    return predict_and_update(model, belief, [*due, Reading(clock, AGED, 0.0)], following, seed)


@np.errstate(all="ignore")
def _weigh(model: Model, belief: Belief, batch: Batch, seed: int) -> Belief:
    sensor, health = batch.sensor, belief.sensors[batch.sensor]
    observation = JointObservation(batch, belief.cloud)
    rng = generator(seed, belief.steps, _WEIGHING, list(model.sensors).index(sensor))
    belief, size = update(model, belief, observation, health.seen, rng)
    if size and observation.residual:
        weights = belief.log_weights[group_of(model.network, sensor)]
        health = with_extremes(health, observation, belief.cloud, weights)
    trail = extended(belief.trail, *batch.weighed()) if belief.trail else None
    return belief.but(sensors={**belief.sensors, sensor: health}, trail=trail)
