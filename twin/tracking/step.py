"""One filter step: predict over the usage up to a clock, then update on what happened there."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial

import numpy as np

from filters.arrays import Floats
from filters.draws import RandomDraws, generator
from filters.kalman import predict
from twin.intake.readings import FAILED, RECALIBRATED, REPAIRED, REPLACED, SENSOR_CHANGED, Reading
from twin.model import Model
from twin.model.network.groups import stopping
from twin.simulation.conditions import Conditions
from twin.simulation.propagation import propagate
from twin.simulation.segments import Series, loads_at, segments
from twin.tracking.belief import Belief
from twin.tracking.gain import corrected
from twin.tracking.gaussian import conditioned
from twin.tracking.holding import held_since, with_held
from twin.tracking.hypotheses import still_dormant
from twin.tracking.maintenance import change_sensor, repair
from twin.tracking.observation import Observation
from twin.tracking.renewal import replace_part
from twin.tracking.screening import observe
from twin.tracking.survival import survived
from twin.tracking.trail import with_usage

Ahead = Mapping[str, tuple[float, float]]
"""The clock and value of each input's next reading."""


def predict_and_update(
    model: Model,
    belief: Belief,
    readings: Sequence[Reading],
    ahead: Ahead,
    seed: int,
) -> Belief:
    """Take in sorted readings, of which only those at the last clock may be sensors or events.

    `ahead` holds each input's next reading, which covers usage before it, and so some of this step.
    """
    network, stop = model.network, max(readings[-1].clock, belief.clock)
    rng = generator(seed, belief.steps + 1)
    since = held_since(model, readings)
    series, held = with_held(series_of(model, readings), since, belief.held, stop)
    before, belief = belief.usage, _learn(model, belief, series, held)
    for name, following in ahead.items():
        clocks, values = series.get(name, ((), ()))
        series[name] = np.append(clocks, following[0]), np.append(values, following[1])
    # An input that is measured all the way needs no future, which is costly to work out.
    covered = [n for n, (c, _) in series.items() if c[-1] >= stop and not model.inputs[n].spec.gap]
    conditions = Conditions.of(network, belief.usage, belief.births, unlearned=covered)
    series |= before.cycles(model, series)
    usage = list(segments(conditions, series, belief.clock, stop))
    gaussian, unused = belief.gaussian, deepcopy(rng) if belief.dormant else rng

    def carried(cloud: Floats, rng: np.random.Generator = rng) -> Floats:
        return propagate(conditions, usage, cloud, RandomDraws(rng, cloud.shape[1]))

    with np.errstate(all="ignore"):
        cloud = carried(belief.cloud)
        dormant = still_dormant(
            belief.dormant, belief.cloud, cloud, lambda other: carried(other, deepcopy(unused))
        )
        for segment in usage:
            gaussian = predict(
                gaussian, partial(propagate, conditions, [segment]), model.spec.filter.kalman
            )
        belief = belief.with_suspects(carried).but(
            dormant=dormant,
            clock=stop,
            cloud=cloud,
            gaussian=gaussian,
            readings=belief.readings + sum(not reading.is_event for reading in readings),
            steps=belief.steps + 1,
            trail=with_usage(belief.trail, usage),
        )
        series |= {name: (np.array([stop]), np.array([value])) for name, value in held.items()}
        belief = _at_the_end(model, belief, readings, conditions, series, bool(usage), rng)
        gaussian = conditioned(network, belief.gaussian, belief.cloud, belief.log_weights)
    return belief.but(gaussian=gaussian)


def ahead_of(model: Model, later: Sequence[Reading], beyond: Ahead) -> Ahead:
    """Give each input's first reading among some later ones, or else the one beyond those."""
    series = series_of(model, later).items()
    return {**beyond, **{name: (float(at[0]), float(values[0])) for name, (at, values) in series}}


def series_of(model: Model, readings: Sequence[Reading]) -> dict[str, Series]:
    """Gather each input's readings. Different values at one clock count as their mean."""
    series = {}
    for name in model.inputs:
        own = [(r.clock, r.value) for r in readings if r.signal == name and r.value > -math.inf]
        if own:
            clocks, values = np.array(own).T
            if len(own) > 1 and not np.diff(clocks).all():
                clocks, moment, counts = np.unique(clocks, return_inverse=True, return_counts=True)
                values = np.bincount(moment, values) / counts
            series[name] = clocks, values
    return series


def _learn(
    model: Model, belief: Belief, series: Mapping[str, Series], held: Mapping[str, float]
) -> Belief:
    usage, heard = belief.usage, dict(belief.heard)
    for name, (clocks, values) in series.items():
        since = np.concatenate([heard.get(name, (0.0,))[:1], clocks[:-1]])
        durations = np.minimum(clocks - since, model.inputs[name].spec.reach)
        if name in held:  # Its first value follows usage that was not measured.
            known = ~np.isnan(values)
            if known.any():
                usage = usage.learn(model, name, clocks[known], durations[known], values[known])
            usage = usage.holding(name, held[name], float(clocks[-1]))
        else:
            usage = usage.learn(model, name, clocks, durations, values)
        heard[name] = float(clocks[-1]), float(values[-1])
    return belief.but(usage=usage, heard=heard, held=held) if series or held else belief


def _at_the_end(
    model: Model,
    belief: Belief,
    readings: Sequence[Reading],
    conditions: Conditions,
    series: Mapping[str, Series],
    has_run: bool,
    rng: np.random.Generator,
) -> Belief:
    """At one clock, a sensor's change comes first, then inspections, then the other events."""
    events = [reading for reading in readings if reading.is_event]
    for reading in events:
        if reading.event in (SENSOR_CHANGED, RECALIBRATED):
            belief = change_sensor(model, belief, reading, rng)
    sensors = model.sensors
    if inspections := [reading for reading in readings if reading.signal in sensors]:
        loads = loads_at(conditions, series, belief.clock)
        for _, sensor, raw in inspections:
            belief, value = corrected(belief, conditions, loads, sensor, raw, rng)
            if value is None:
                continue
            belief = observe(
                model, belief, Observation(conditions, sensor, value, belief.clock, loads), rng
            )
    has_failed = belief.failed_at is not None or any(each.event == FAILED for each in events)
    if stopping(model.network) and has_run and not has_failed:
        belief = survived(
            model, belief, conditions, loads_at(conditions, series, belief.clock), rng
        )
    for reading in events:
        if reading.event == FAILED:
            belief = belief.but(failed_at=belief.clock)
        elif reading.event == REPLACED:
            belief = replace_part(model, belief, reading.agent, rng)
        elif reading.event == REPAIRED:
            belief = repair(model, belief, reading, rng)
    # An event that ends a sensor's record also explains its doubted readings.
    return belief.but(suspects=[s for s in belief.suspects if s.sensor in belief.sensors])
