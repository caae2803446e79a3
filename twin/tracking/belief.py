"""What is believed about one asset at one clock."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.kalman import Gaussian
from filters.resampling import systematic
from filters.weights import effective_size, softmax
from twin.intake.readings import Reading
from twin.loads import LearnedLoads
from twin.model import Model
from twin.model.network.groups import groups_of
from twin.model.network.network import Network
from twin.tracking.past import Past
from twin.tracking.sensor_health import EARLY, SensorHealth
from twin.tracking.trail import Trail


class Gain(NamedTuple):
    """What a changed sensor reads, over what the model's would. `twin.tracking.gain` uses it."""

    since: float
    value: float
    """NaN until it has been measured."""
    error: float = 0.0
    """The relative sd that it leaves in the states."""
    sd: float = 0.0
    compared: int = 0
    """How many readings were spent on it. `read` and `forecast` are their sums."""
    read: float = 0.0
    forecast: float = 0.0


class Suspect(NamedTuple):
    """A reading that was set aside, and an evenly weighted cloud that takes it to be true."""

    sensor: str
    value: float
    clock: float
    side: int
    """1 if it lay above the forecast, and -1 if below."""
    cloud: Floats | None
    """It moves on with the belief. None if no state of the model can give the reading."""


@dataclass(frozen=True)
class Belief:
    """Both filters' answers. The rows of `cloud` and `gaussian` are the network's."""

    clock: float
    cloud: Floats
    log_weights: Floats
    """One row for each independent group of agents."""
    gaussian: Gaussian
    usage: LearnedLoads = field(default_factory=LearnedLoads)
    sensors: Mapping[str, SensorHealth] = field(default_factory=dict)
    heard: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The clock and value of each input's last reading."""
    births: Mapping[str, float] = field(default_factory=dict)
    """The clock at which each replaced state, and under "" the asset, was new."""
    held: Mapping[str, float] = field(default_factory=dict)
    """The present value of each input that holds from its reading onward."""
    gains: Mapping[str, Gain] = field(default_factory=dict)
    failed_at: float | None = None
    readings: int = 0
    steps: int = 0
    """How many updates led here. It seeds the next one."""
    suspects: Sequence[Suspect] = ()
    dormant: Sequence[int] = ()
    """The rows of discrete parameters that have had no effect yet."""
    weighed_by: Sequence[str] = ()
    """The sensors and monitors that have made the weights uneven."""
    contradicted: Sequence[str] = ()
    """The monitors that should have stopped the asset by now, though it has run on."""
    past: Past = field(default_factory=Past)
    trail: Trail | None = None
    """All that led here, unless it is too much to keep."""
    window: int = 1
    """How many filter steps the next update may pool. Over 1, the readings are dense."""
    velocity: Sequence[float] = ()
    """How fast each row of the median particle has lately moved, if a window allows for that."""

    def but(self, **changes: Any) -> "Belief":
        """Give a copy with some fields changed, at a fifth of the cost of `dataclasses.replace`."""
        copy = object.__new__(Belief)
        copy.__dict__.update(self.__dict__, **changes)
        assert len(copy.__dict__) == len(self.__dict__), f"not all of {set(changes)} are fields"
        return copy

    @property
    def size(self) -> int:
        return int(self.cloud.shape[1])

    @property
    def effective_size(self) -> float:
        return min(effective_size(softmax(row)) for row in self.log_weights)

    def steady_sensors(self) -> list[str]:
        """Name the sensors that are read often, and about which nothing is in doubt."""
        doubted = {suspect.sensor for suspect in self.suspects}
        doubted |= {name for name, gain in self.gains.items() if math.isnan(gain.value)}
        return sorted(
            name
            for name, health in self.sensors.items()
            if health.seen >= EARLY and not (health.doubts or health.vanished or name in doubted)
        )

    def sensor_concerns(self, model: Model) -> Iterator[str]:
        for sensor, health in self.sensors.items():
            yield from health.concerns(sensor, self.clock, model.sensors[sensor].spec.stuck_after)

    def on_scale(self, reading: Reading) -> Reading:
        """Put a changed sensor's reading on the old one's scale. It is NaN until that is known."""
        gain = self.gains.get(reading.signal)
        return reading._replace(value=reading.value / gain.value) if gain else reading

    def with_suspects(self, change: Callable[[Floats], Floats]) -> "Belief":
        """Do to the suspects' clouds what has been done to the belief's own."""
        if not self.suspects:
            return self
        changed = [
            s if s.cloud is None else s._replace(cloud=change(s.cloud)) for s in self.suspects
        ]
        return self.but(suspects=changed)

    def sample(self, network: Network, rng: np.random.Generator, size: int | None = None) -> Floats:
        """Draw an evenly weighted cloud, in random order."""
        sample = np.empty((len(self.cloud), size or self.size))
        for group, log_weights in zip(groups_of(network), self.log_weights, strict=True):
            ancestors = rng.permutation(systematic(softmax(log_weights), rng, size))
            sample[group.rows] = self.cloud[group.rows].take(ancestors, axis=1)
        return sample
