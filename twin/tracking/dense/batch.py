"""Many readings of one sensor, held against one cloud."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from filters.arrays import Floats, Indices, Mask
from filters.coreset import coreset
from filters.draws import Draws
from twin.model.expr.nodes import CLOCK, Kind, Node, leaf
from twin.model.network.likelihood import VALUE, likelihood_of, nothing_up_to
from twin.simulation.conditions import Conditions
from twin.tracking.observation import FAR, Observation
from twin.tracking.trail import Weighed

PILOTS = 128
"""How many particles stand for a cloud when every reading is held against it."""
_MOST_CELLS = 1 << 18
"""Readings times particles in one evaluation. It bounds the memory."""


@dataclass(frozen=True)
class Batch:
    """Each array has one entry for each reading."""

    conditions: Conditions
    sensor: str
    clocks: Floats
    values: Floats
    loads: Mapping[str, Floats]
    """The inputs that the sensor sees."""
    worths: Floats
    """The power to which each likelihood is raised."""
    velocity: Sequence[float]
    """A cloud is moved along this to each reading's own clock."""

    def __getitem__(self, some: Indices | Mask | slice) -> "Batch":
        loads = {name: values[some] for name, values in self.loads.items()}
        own = self.clocks[some], self.values[some], loads, self.worths[some]
        return Batch(self.conditions, self.sensor, *own, self.velocity)

    @property
    def clock(self) -> float:
        """Give the mean clock. Under a steady drift, that is where their mean is true."""
        mean = float(np.average(self.clocks, weights=self.worths))
        return min(max(mean, float(self.clocks[0])), float(self.clocks[-1]))

    @property
    def missed(self) -> Mask:
        """Tell which readings mean "nothing found"."""
        return self.values <= nothing_up_to(self.conditions.network, self.sensor)

    @property
    def has_z(self) -> Mask:
        is_continuous = likelihood_of(self.conditions.network, self.sensor).z is not None
        return is_continuous & ~self.missed

    def log_likelihoods(self, cloud: Floats, clock: float) -> Floats:
        """Give ln p(reading | particle), as (readings, particles)."""
        likelihood = likelihood_of(self.conditions.network, self.sensor)
        table = self._table(likelihood.found, cloud, clock)
        if likelihood.nothing and (missed := self.missed).any():
            table = np.where(missed[:, None], self._table(likelihood.nothing, cloud, clock), table)
        return np.where(table < np.inf, table, -np.inf)

    def z(self, cloud: Floats, clock: float) -> Floats:
        """Give the sds by which each reading lies above each particle; 0 if it has no z."""
        node = likelihood_of(self.conditions.network, self.sensor).z
        if node is None:
            return np.zeros((len(self.values), cloud.shape[1]))
        z = np.minimum(np.fmax(self._table(node, cloud, clock), -FAR), FAR)
        return np.where(self.missed[:, None], 0.0, z)

    def weighed(self) -> Iterator[Weighed]:
        """Give every reading at its own clock. Pooling holds for likely lives, not for a tail."""
        for at, (clock, value, worth) in enumerate(np.c_[self.clocks, self.values, self.worths]):
            loads = {name: float(values[at]) for name, values in self.loads.items()}
            yield Weighed(self.sensor, float(value), loads, float(worth), float(clock))

    def _table(self, node: Node, cloud: Floats, clock: float) -> Floats:
        moment = self.conditions.moment([node], clock, dict.fromkeys(self.loads, math.nan))
        columns = {leaf(Kind.READING, name): values[:, None] for name, values in self.loads.items()}
        rows: Any = list(cloud)
        for row in np.flatnonzero(self.velocity).tolist():
            rows[row] = cloud[row] + self.velocity[row] * (self.clocks[:, None] - clock)
        leaves = self.conditions.network.point(rows, clock) | moment.given | columns
        (table,) = moment.formula(
            leaves | {VALUE: self.values[:, None], CLOCK: self.clocks[:, None]}
        )
        return np.broadcast_to(np.asarray(table, float), (len(self.values), cloud.shape[1]))


class JointObservation(Observation):
    """A batch as one observation, whose likelihood is the product of its readings' own."""

    def __init__(self, batch: Batch, cloud: Floats) -> None:
        self._batch, clock = batch, batch.clock
        pilots = pilots_of(cloud)
        worths = coreset(batch.log_likelihoods(pilots, clock), batch.worths)
        self._coreset = replace(batch, worths=worths)[worths > 0]
        middle = np.lexsort([np.abs(batch.clocks - clock), ~batch.has_z])[0]
        loads = {name: float(values[middle]) for name, values in batch.loads.items()}
        # Whatever needs a single reading gets the middle one.
        super().__init__(batch.conditions, batch.sensor, float(batch.values[middle]), clock, loads)

    def log_likelihood(self, cloud: Floats) -> Floats:
        count = len(self._coreset.values)
        each = max(1, _MOST_CELLS // cloud.shape[1])
        parts = (self._coreset[first : first + each] for first in range(0, count, each))
        sums = [part.worths @ part.log_likelihoods(cloud, self.clock) for part in parts]
        total: Floats = np.sum(sums, axis=0)
        return total

    def weighted_z(self, cloud: Floats, draws: Draws) -> Floats:
        """Give sum(w z) / sqrt(sum(w)), which is a standard normal for the true state."""
        worths = self._batch.worths * self._batch.has_z
        return worths[None] @ self._batch.z(cloud, self.clock) / math.sqrt(worths.sum())


def pilots_of(cloud: Floats) -> Floats:
    return cloud[:, :: max(1, cloud.shape[1] // PILOTS)]


def inputs_seen(conditions: Conditions, sensor: str) -> Sequence[str] | None:
    """Name the inputs that a sensor sees; None if it sees anything random even when they are read.

    Each of that sensor's readings needs draws of its own, so they cannot share an update.
    """
    network = conditions.network

    def find() -> Sequence[str] | None:
        nodes = [node for node in likelihood_of(network, sensor) if node]
        inputs = conditions.inputs(conditions.futures)
        seen = {name for n in nodes for name in network.resolve(n, inputs).names(Kind.READING)}
        return None if network.at_clock(nodes, inputs).draws else sorted(seen)

    return network.compiled(("inputs seen", sensor), find)
