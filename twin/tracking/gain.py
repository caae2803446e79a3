"""A new sensor's gain: what it reads, over what the model's sensor would.

The damage does not change with the sensor. So an unknown gain g is measured by comparing the
first n readings, with mean y, against their forecast, with mean m:

    y = g m + e,    var(e) = v + r / n,    g ~ normal(1, GAIN_SD)

where v is the forecast's variance and r the sensor's. Those readings tell nothing else. Later ones
are divided by g. They cannot shrink its error, so that is added to every estimate, as the
Schmidt-Kalman filter does with a "consider" parameter.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from filters.arrays import Floats
from filters.draws import RandomDraws
from filters.kalman import Gaussian
from twin.model import Model
from twin.model.network.groups import group_of, groups_of
from twin.model.network.likelihood import likelihood_of
from twin.model.network.network import Network
from twin.simulation.conditions import Conditions
from twin.tracking.belief import Belief, Gain

GAIN_SD = 0.25
"""How much two sensors of one kind are taken to differ, before any reading."""
_BELIEVABLE = 3.0
"""The most sds from the forecast at which a reading can be put down to the gain."""
_MOST_READINGS = 10
"""Bounds how many readings are spent on a gain. Fewer are, once r / n is under v."""
_SAMPLE = 2000
_NUDGE = 1e-3


def corrected(
    belief: Belief,
    conditions: Conditions,
    loads: Mapping[str, float],
    sensor: str,
    value: float,
    rng: np.random.Generator,
) -> tuple[Belief, float | None]:
    """Give a reading on the model's scale, or None if it was spent on measuring the gain."""
    network, gain = conditions.network, belief.gains.get(sensor)
    if gain is None or not math.isfinite(value) or likelihood_of(network, sensor).z is None:
        return belief, value
    if not math.isnan(gain.value):
        return belief, value / gain.value
    reads = conditions.moment([network.formula(sensor, "reads")], belief.clock, loads)
    cloud, exact = (
        belief.sample(network, rng, _SAMPLE),
        [np.zeros(_SAMPLE) for _ in reads.formula.draws],
    )
    level = reads.under(cloud, exact)[0]
    mean, variance = float(np.nanmean(level)), float(np.nanvar(level))
    noise = float(np.nanvar(reads(cloud, RandomDraws(rng, _SAMPLE))[0] - level))
    if not abs(value - mean) < _BELIEVABLE * math.sqrt((GAIN_SD * mean) ** 2 + variance + noise):
        return belief, value
    gain = gain._replace(
        compared=gain.compared + 1, read=gain.read + value, forecast=gain.forecast + mean
    )
    if noise / gain.compared <= variance or gain.compared == _MOST_READINGS:
        cloud[_seen_states(network, sensor)] *= 1 + _NUDGE
        slope = abs(float(np.nanmean(reads.under(cloud, exact)[0])) - mean) / _NUDGE
        gain = _measured(gain, variance + noise / gain.compared, slope)
    return belief.but(gains={**belief.gains, sensor: gain}), None


def _measured(gain: Gain, variance: float, slope: float) -> Gain:
    """Apply Bayes' rule. `slope` is the reading's change for a relative change of the states."""
    read, forecast = gain.read / gain.compared, gain.forecast / gain.compared
    weight = GAIN_SD**2 * forecast / ((GAIN_SD * forecast) ** 2 + variance)
    value = max(1 + weight * (read - forecast), 1 - _BELIEVABLE * GAIN_SD)
    sd = GAIN_SD * math.sqrt(1 - weight * forecast)
    error = min(1.0, sd / value * abs(forecast) / slope) if slope else 0.0
    return gain._replace(value=value, sd=sd, error=math.hypot(gain.error, error))


def with_gain_errors(model: Model, belief: Belief, rng: np.random.Generator) -> Belief:
    """Widen the states that are seen through a measured gain. This is for estimates only.

    The parameters were learned from those states, so they follow by their regression on them, and
    get no wider than their priors.
    """
    network = model.network
    for sensor, gain in belief.gains.items():
        if not gain.error or not (seen := _seen_states(network, sensor)):
            continue
        group, cloud = groups_of(network)[group_of(network, sensor)], belief.cloud.copy()
        latents = np.setdiff1d(group.rows[group.rows < len(network.latents)], group.discrete)
        sample = np.nan_to_num(belief.sample(network, rng, _SAMPLE))
        size = np.abs(sample[seen]).sum(axis=0)
        moments = np.atleast_2d(np.cov(np.vstack([size / size.mean(), sample[latents]])))
        room = np.sqrt(np.maximum(0, 1 - moments.diagonal()[1:]))
        shifts = np.clip(gain.error * moments[0, 1:] / (moments[0, 0] + 1e-300), -room, room)
        error = rng.standard_normal(belief.size)
        cloud[seen] *= np.exp(gain.error * error)
        cloud[latents] += np.outer(shifts, error)
        mean, root = belief.gaussian
        column: Floats = np.zeros((len(mean), 1))
        column[seen, 0], column[latents, 0] = gain.error * mean[seen], shifts
        belief = belief.but(
            cloud=cloud, gaussian=Gaussian(mean, np.hstack([root, column])), trail=None
        )
    return belief


def gain_concerns(belief: Belief) -> Iterator[str]:
    """A gain over 1 is named for good: if the new sensor is the true one, the RUL is too long."""
    for sensor, gain in belief.gains.items():
        if math.isnan(gain.value) and gain.compared:
            yield (
                f"{sensor} was changed at {gain.since:,.10g}, and its readings are still being used"
                " to compare it with the old one."
            )
        elif gain.compared and gain.value > 1 + _BELIEVABLE * gain.sd:
            yield (
                f"The new {sensor} reads {gain.value:.3g} times what the old one would, and is"
                ' scaled down. If it is the true one, send {"event": "recalibrated"}.'
            )


def _seen_states(network: Network, sensor: str) -> list[int]:
    names = [name for name in network.states if name not in network.discrete]
    seen = network.reads(sensor).intersection(map(network.value, names))
    return [row for row, node in enumerate(network.rows) if node in seen]
