"""The readings that an estimate expects next. They can wait; any other calls for a new estimate."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from filters.draws import RandomDraws, generator
from twin.intake.readings import AGED, Reading
from twin.model import Model
from twin.prognosis.forecast import future_of
from twin.prognosis.standing import slack
from twin.tracking.belief import Belief
from twin.tracking.screening import limits_of
from twin.tracking.sensor_health import FAST, SensorHealth

_SAMPLES = 2000
_LEVELS = [0.05, 0.5, 0.95]
_HUGE = 1e100
_LEAST_USAGE = 1e-3
"""The least usage between estimates near an alert, as a share of the RUL's 5 % quantile."""
_EXPECTING = 22


@dataclass(slots=True)
class Range:
    """A control chart for one signal. The sd below the median may differ from that above."""

    median: float
    sds: tuple[float, float]
    limits: tuple[float, float]
    """The largest surprise of one reading, and of their moving average."""
    shift: float

    def expects(self, value: float) -> bool:
        """Put a reading on the chart. "Nothing found" is no bad news."""
        if not math.isfinite(value) or value == self.median:
            return True
        surprise = (value - self.median) / (self.sds[value > self.median] + 1e-300)
        self.shift += FAST * (surprise - self.shift)
        return abs(surprise) < self.limits[0] and abs(self.shift) < self.limits[1]


@dataclass(slots=True)
class Expected:
    ranges: dict[str, Range]
    until: float
    """The clock at which the alert may change with no surprise at all."""

    def surprises(self, readings: Iterable[Reading]) -> set[str]:
        """Name the signals whose readings are not as expected. `AGED` stands for the clock."""
        found = set()
        for clock, signal, value in readings:
            if clock > self.until:
                found.add(AGED)
            chart = self.ranges.get(signal)
            if signal != AGED and not (chart and chart.expects(value)):
                found.add(signal)
        return found


def expected_after(model: Model, belief: Belief, estimate: dict[str, Any], seed: int) -> Expected:
    """Draw the next readings of every input, and of the sensors that nothing has put in doubt."""
    network, rng = model.network, generator(seed, belief.steps, _EXPECTING)
    nodes = {name: network.formula(name, "reads") for name in belief.steady_sensors()}
    nodes |= {name: network.value(name) for name in model.inputs}
    moment = future_of(model, belief).moment(nodes.values(), belief.clock)
    drawn = moment(belief.sample(network, rng, _SAMPLES), RandomDraws(rng, _SAMPLES))
    quantiles = np.quantile(np.nan_to_num(drawn).clip(-_HUGE, _HUGE), _LEVELS, axis=1).T
    ranges = {}
    for name, own in zip(nodes, quantiles, strict=True):
        own = own * (gain.value if (gain := belief.gains.get(name)) else 1)
        below, above = (np.diff(own) / ndtri(_LEVELS[-1])).tolist()
        health = belief.sensors.get(name, SensorHealth())
        ranges[name] = Range(float(own[1]), (below, above), limits_of(health), health.shift)
    life = estimate["rul"]["p05"]
    least = _LEAST_USAGE * (model.clock.horizon if life is None else life)
    return Expected(ranges, belief.clock + max(slack(estimate), least))
