"""A filter step with all that a learned model adds: indices, pooled readings and the past."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean, median

from twin.intake.readings import AGED, Reading
from twin.model import Model
from twin.model.network.likelihood import found_nothing
from twin.tracking.belief import Belief
from twin.tracking.indices import with_indices
from twin.tracking.sensor_health import SensorHealth
from twin.tracking.step import Ahead, predict_and_update

STRAY = 6
"""How many median deviations from its window's median a reading may count for."""
_MOST_ALONE = 8
"""How many of a window's last readings are taken in one by one, if they have jumped."""


def ends_step(model: Model, reading: Reading, through: float) -> bool:
    """Tell whether a reading ends the filter step that began after the clock `through`."""
    if reading.signal not in model.inspections:
        return reading.is_event and reading.signal != AGED
    window = model.spec.filter.window
    return not window or through < 0 or reading.clock // window > through // window


def advance(
    model: Model, belief: Belief, readings: Sequence[Reading], ahead: Ahead, seed: int
) -> Belief:
    """Take in one filter step's sorted readings."""
    spec = model.spec
    if not (spec.indices or spec.history or spec.filter.window):
        return predict_and_update(model, belief, readings, ahead, seed)
    count = belief.readings + sum(not reading.is_event for reading in readings)
    readings, held = with_indices(model, readings, belief.past.held)
    before = belief
    rest = [r for r in readings if r.signal not in model.inspections]
    rest.append(Reading(readings[-1].clock, AGED, 0.0))
    counts = dict(pool for name in model.sensors for pool in _pools(model, name, readings))
    for clock in sorted({*(reading.clock for reading in counts), readings[-1].clock}):
        due = [r for r in rest if r.clock <= clock] + [r for r in counts if r.clock == clock]
        rest = [r for r in rest if r.clock > clock]
        following = {r.signal: r[::2] for r in reversed(rest) if math.isfinite(r.value)}
        covering = {n: own for n, own in {**ahead, **following}.items() if n in model.inputs}
        sensors = {
            signal: belief.sensors.get(signal, SensorHealth())._replace(pooled=pooled)
            for (at, signal, _), pooled in counts.items()
            if at == clock
        }
        belief = replace(belief, sensors={**belief.sensors, **sensors})
        belief = predict_and_update(model, belief, sorted(due), covering, seed)
    true = [(before if r.clock < belief.clock else belief).on_scale(r) for r in readings]
    past = before.past._replace(held=held).extended(model, true)
    return replace(belief, readings=count, past=past)


def _pools(model: Model, sensor: str, readings: Sequence[Reading]) -> Iterator[tuple[Reading, int]]:
    """Give a sensor's readings as means, each at its mean clock and with its count."""
    window, pool = model.spec.filter.window, list[Reading]()
    for reading in (each for each in readings if each.signal == sensor):
        if pool and reading.clock - pool[-1].clock > (window or 0):
            yield from _pooled(pool)
            pool = []
        if window and not found_nothing(model.network, sensor, reading.value):
            pool.append(reading)
        else:
            yield reading, 1
    yield from _pooled(pool) if pool else ()


def _pooled(pool: list[Reading]) -> Iterator[tuple[Reading, int]]:
    """A stray is drawn in. Strays at the end may be news, so the filter judges each of those."""
    middle = median(reading.value for reading in pool)
    reach = STRAY * median(abs(reading.value - middle) for reading in pool)
    for _ in range(_MOST_ALONE):
        if len(pool) > 1 and abs(pool[-1].value - middle) > reach:
            yield pool.pop(), 1
    value = fmean(min(max(each.value, middle - reach), middle + reach) for each in pool)
    clock = min(max(fmean(each.clock for each in pool), pool[0].clock), pool[-1].clock)
    yield Reading(clock, pool[0].signal, value), len(pool)
