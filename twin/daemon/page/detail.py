"""All that the page draws for one asset: a pure function, for a worker to run."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import orjson

from connectors.store import Row
from connectors.store.cache import Point
from filters.arrays import Floats
from filters.draws import RandomDraws, generator
from twin.daemon import damage_history
from twin.daemon.page.densities import prior_and_posterior
from twin.daemon.page.panels import Panel, panels_of
from twin.daemon.page.risk import risk_curves
from twin.daemon.work import Json
from twin.intake.readings import HOLDS, NOTHING_FOUND, WORDS, Reading
from twin.model import Model
from twin.model.network.structure import roles
from twin.prognosis.forecast import future_of, project
from twin.simulation.conditions import Conditions
from twin.simulation.integrator import StiffnessError
from twin.tracking.belief import Belief
from twin.tracking.indices import with_indices
from twin.tracking.pooling import Lesson, taught
from twin.tracking.tracker import Tracker

SAMPLES = 1000
"""The particles behind a chart. It bounds the time that a viewer takes from a worker."""
_POINTS = 48
"""The clocks at which the forecast is drawn."""
_FAN = {"p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}
_DRAWING = 7
"""Sets the random numbers of the charts apart from the others of the same seed."""


class AssetRecord(NamedTuple):
    """What the store holds of one asset."""

    model: Model
    checkpoint: bytes
    estimate: bytes
    readings: Sequence[Row]
    """The latest sensor readings, and events."""
    history: Sequence[Point]
    lesson: Lesson | None = None


def detail(record: AssetRecord) -> bytes:
    """Give the JSON of /page/detail. A number that is not finite is written as null."""
    model, estimate = record.model, orjson.loads(record.estimate)
    tracker = Tracker.from_bytes(model, record.checkpoint)
    belief, sisters, _ = taught(model, tracker.belief(), record.lesson, tracker.seed)
    rng = generator(tracker.seed, belief.steps, _DRAWING)
    conditions, cloud = future_of(model, belief), belief.sample(model.network, rng, SAMPLES)
    panels = panels_of(model.network)
    reach = _reach(model, belief, estimate)
    clocks = np.linspace(belief.clock, belief.clock + reach, _POINTS if reach else 1).tolist()
    ahead = np.array(list(_ahead(conditions, cloud, panels, clocks, rng)) if panels else [])
    history = [row for row in record.history if row[0] <= belief.clock]
    past = [(clock, orjson.loads(point)) for clock, *_, point in history]
    indexed = with_indices(model, sorted(Reading(*row) for row in record.readings))[0]
    readings = [(c, name, x / _gain(belief, name, c)) for c, name, x in indexed]
    alone = tracker.belief().sample(model.network, rng, SAMPLES) if sisters else None
    whole = {
        "estimate": estimate,
        "description": model.spec.description,
        "clock_name": model.clock.name,
        "horizon": model.clock.horizon,
        "panels": [
            _panel(panel, readings, past)
            | {"fan": _fan(panel, clocks, ahead[:, 0, at], ahead[:, 1, at])}
            for at, panel in enumerate(panels)
        ],
        "events": [
            {
                "clock": each.clock,
                "name": f"{WORDS[each.event].replace('_', ' ')} {each.agent}".strip(),
            }
            for each in map(Reading._make, record.readings)
            if each.event in WORDS and each.event != HOLDS
        ],
        "history": _columns(("clock", "p05", "p50", "p95"), history),
        "parameters": prior_and_posterior(model, conditions, cloud, belief.clock, rng, alone),
        "risk": risk_curves(model, belief, estimate, rng),
        "graph": [
            role._asdict() | {"members": model.network.agents[role.name].members}
            for role in roles(model.network)
            if role.group
        ],
    }
    return orjson.dumps(whole, option=orjson.OPT_SERIALIZE_NUMPY)


def _gain(belief: Belief, sensor: str, clock: float) -> float:
    """Readings of the present sensor are drawn as the tracker takes them."""
    gain = belief.gains.get(sensor)
    return gain.value if gain and clock >= gain.since and gain.value > 0 else 1.0


def _reach(model: Model, belief: Belief, estimate: Json) -> float:
    """Look a little past the last quantile of the RUL that lies within the horizon."""
    rul, horizon = estimate["rul"], model.clock.horizon
    for key, beyond in (("p95", 1.1), ("p50", 1.5), ("p05", 2.0)):
        if rul[key] is not None:
            return float(min(rul[key] * beyond, horizon))
    return min(horizon, belief.clock or horizon)


def _ahead(
    conditions: Conditions,
    cloud: Floats,
    panels: Sequence[Panel],
    clocks: Sequence[float],
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Give, clock by clock, every panel's samples and then those of its limit."""
    nodes = [each.value for each in panels] + [each.limit or each.value for each in panels]

    def sampled(cloud: Floats, clock: float) -> Floats:
        with np.errstate(all="ignore"):
            rows = conditions.moment(nodes, clock)(cloud, RandomDraws(rng, SAMPLES))
        return rows.reshape(2, len(panels), SAMPLES)

    yield sampled(cloud, clocks[0])
    with suppress(StiffnessError):  # A law need not hold past failure. The fan then ends early.
        for start, stop in pairwise(clocks):
            cloud = project(conditions, cloud, [start, stop], rng)[-1]
            yield sampled(cloud, stop)


def _fan(panel: Panel, clocks: Sequence[float], values: Floats, limits: Floats) -> Json:
    """A sample that blew up counts as beyond all others, on the side of failure."""
    values = np.where(np.isnan(values), -math.inf if panel.falls else math.inf, values)
    levels = np.quantile(values, list(_FAN.values()), axis=1, method="inverted_cdf")
    fan = {"clock": clocks[: len(values)], **dict(zip(_FAN, levels.tolist(), strict=True))}
    if panel.limit is not None:
        fan["limit"] = np.quantile(limits[0], [0.05, 0.5, 0.95], method="inverted_cdf").tolist()
    return fan


def _panel(panel: Panel, readings: Sequence[Row], past: Sequence[tuple[float, Json]]) -> Json:
    scale = 100 if panel.shows == "monitor" else 1
    earlier = [
        (clock, *(None if value is None else value * scale for value in point[panel.name]))
        for clock, point in past
        if panel.name in point
    ]
    own = [(clock, value) for clock, signal, value in readings if signal in panel.sensors]
    return {
        "name": panel.name,
        "shows": panel.shows,
        "unit": panel.unit,
        "sensors": panel.sensors,
        "monitor": panel.monitor,
        "falls": panel.falls,
        "past": _columns(("clock", *damage_history.FIGURES), earlier),
        "readings": _columns(("clock", "value"), [row for row in own if row[1] != NOTHING_FOUND]),
        "nothing_found": [clock for clock, value in own if value == NOTHING_FOUND],
    }


def _columns(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> Json:
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}
