"""Which readings a window may pool: those that its first belief expects.

Every reading goes on its sensor's record, just as when it is weighed alone. The first one that is
not plainly as expected ends the window, and is screened by itself. So bad news never waits.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, takewhile
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.draws import generator
from twin.intake.readings import AGED, Reading
from twin.model import Model
from twin.simulation.conditions import Conditions
from twin.simulation.segments import covering
from twin.tracking.belief import Belief
from twin.tracking.dense.batch import PILOTS, Batch, inputs_seen
from twin.tracking.holding import held_since
from twin.tracking.screening import is_expected
from twin.tracking.sensor_health import SensorHealth
from twin.tracking.step import Ahead, ahead_of, series_of

Step = Sequence[Reading]

_FEWEST_PILOTS = PILOTS / 16
"""The effective number under which the readings have moved the belief too far to go on by it."""
_LEAST_CHANCE = math.log(1e-4)
"""The least log probability of an expected reading that has no z."""
_SCANNING = 20


class Scan(NamedTuple):
    steps: int
    """How many of the first steps hold only expected readings."""
    batches: list[Batch]
    sensors: Mapping[str, SensorHealth]
    """The records, with those readings on them."""


class _Judged(NamedTuple):
    """A reading against the belief that the window's earlier readings leave."""

    step: int
    sensor: str
    clock: float
    value: float
    mean: float
    """The mean and the variance of its z. The mean is NaN if the reading cannot be pooled."""
    variance: float
    has_z: bool


def _poolable(conditions: Conditions, belief: Belief) -> list[str]:
    return [name for name in belief.steady_sensors() if inputs_seen(conditions, name) is not None]


def batches_of(model: Model, belief: Belief, readings: Step, ahead: Ahead) -> Iterator[Batch]:
    """Gather the readings of each sensor that can be pooled. A load that none covers is NaN."""
    conditions = _conditions(model, belief)
    for sensor in _poolable(conditions, belief):
        own = [reading[::2] for reading in readings if reading.signal == sensor]
        if own:
            clocks, values = np.array(own).T
            if gain := belief.gains.get(sensor):
                values = values / gain.value
            seen = inputs_seen(conditions, sensor) or ()
            loads = loads_of(model, conditions, belief, readings, ahead, seen, clocks)
            health = belief.sensors[sensor]
            worths = np.full(len(own), health.stated_worth / health.redundancy)
            yield Batch(conditions, sensor, clocks, values, loads, worths, belief.velocity)


def scan(model: Model, belief: Belief, steps: Sequence[Step], ahead: Ahead, seed: int) -> Scan:
    """Find how many of some steps can be pooled. Later steps never change that of earlier ones."""
    steady = set(_poolable(_conditions(model, belief), belief))
    allowed = {*steady, *model.inputs, AGED}

    def is_plain(step: Step) -> bool:
        signals = {reading.signal for reading in step}
        return signals <= allowed and not signals.isdisjoint(steady)

    plain = list(takewhile(is_plain, steps))
    steps, ahead = plain, ahead_of(model, list(chain.from_iterable(steps[len(plain) :])), ahead)
    batches = list(batches_of(model, belief, list(chain.from_iterable(steps)), ahead))
    if not batches:
        return Scan(0, [], belief.sensors)
    ends = np.array([step[-1].clock for step in steps])
    pilots = belief.sample(model.network, generator(seed, belief.steps, _SCANNING), PILOTS)
    count, sensors, worths = _chart(model, belief, _judged(batches, pilots, belief.clock, ends))
    pooled = (replace(b[: len(w)], worths=w) for b in batches if len(w := worths[b.sensor]))
    return Scan(count, [batch[batch.worths > 0] for batch in pooled], sensors)


def _conditions(model: Model, belief: Belief) -> Conditions:
    """A pooled reading's loads are all measured, so no future is needed."""
    return Conditions.of(model.network, births=belief.births, unlearned=model.inputs)


def loads_of(
    model: Model,
    conditions: Conditions,
    belief: Belief,
    readings: Step,
    ahead: Ahead,
    names: Sequence[str],
    clocks: Floats,
) -> dict[str, Floats]:
    """Give some inputs' values at some clocks within a window; NaN where no reading covers them."""
    if not names:
        return {}
    series, holding = series_of(model, readings), {*held_since(model, ()), *belief.held}
    loads = {}
    for name in names:
        at, values = series.get(name, (np.empty(0), np.empty(0)))
        if name in holding:
            values = np.append(belief.held.get(name, math.nan), values)
            loads[name] = values[np.searchsorted(at, clocks, side="right")]
        else:
            last, value = ahead.get(name, (readings[-1].clock + 1, math.nan))
            own = np.append(at, last), np.append(values, value)
            loads[name] = covering(conditions, name, own, clocks)
    return loads


@np.errstate(all="ignore")
def _judged(batches: Sequence[Batch], pilots: Floats, clock: float, ends: Floats) -> list[_Judged]:
    """Run a small particle filter that only drifts, on all the readings at once."""
    clocks = np.concatenate([batch.clocks for batch in batches])
    order = clocks.argsort(kind="stable")

    def joined(parts: Iterator[Floats]) -> Floats:
        return np.concatenate(list(parts))[order]

    log_likelihoods = joined(batch.log_likelihoods(pilots, clock) for batch in batches)
    z, has_z = (
        joined(b.z(pilots, clock) for b in batches),
        joined(b.has_z.astype(float) for b in batches),
    )
    gains = joined(batch.worths for batch in batches)[:, None] * log_likelihoods
    before = np.vstack([np.zeros(pilots.shape[1]), gains[:-1].cumsum(axis=0)])
    weights = np.exp(before - before.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * z).sum(axis=1)
    variance = (weights * (z - mean[:, None]) ** 2).sum(axis=1)
    chance = np.log((weights * np.exp(log_likelihoods)).sum(axis=1))
    is_sound = chance > np.where(has_z, -np.inf, _LEAST_CHANCE)
    is_sound &= 1 / (weights**2).sum(axis=1) >= _FEWEST_PILOTS
    sensors = [batch.sensor for batch in batches for _ in batch.values]
    columns = (
        np.searchsorted(ends, clocks[order]),
        np.array(sensors)[order],
        clocks[order],
        joined(batch.values for batch in batches),
        np.where(is_sound, mean, np.nan),
        variance,
        has_z > 0,
    )
    return list(map(_Judged._make, zip(*(column.tolist() for column in columns), strict=True)))


def _chart(
    model: Model, belief: Belief, readings: Sequence[_Judged]
) -> tuple[int, Mapping[str, SensorHealth], dict[str, Floats]]:
    """Put readings on their sensors' records, up to the step that has an unexpected one."""
    sensors, worths = dict(belief.sensors), list[tuple[int, str, float]]()
    before, steps = sensors, 0
    for step, sensor, clock, value, mean, variance, has_z in readings:
        if step == steps:
            before, steps = dict(sensors), step + 1
        spec, worth = model.sensors[sensor].spec, 0.0
        health = sensors[sensor].heard(clock, value, spec, can_stick=has_z)
        if not health.is_stuck(spec.stuck_after):
            surprise = mean / math.sqrt(1 + variance)
            health = health.charted(surprise) if has_z and not math.isnan(mean) else health
            if not is_expected(health, mean, variance):
                sensors, steps = before, step
                break
            worth = health.stated_worth / health.redundancy
            health = health._replace(surprise=surprise, total_worth=health.total_worth + worth)
        sensors[sensor] = health
        worths.append((step, sensor, worth))
    kept = {n: np.array([w for at, s, w in worths if s == n and at < steps]) for n in sensors}
    return steps, sensors, kept
