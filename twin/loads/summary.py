"""One input's readings so far: statistics of most, and the last few as they came."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from filters.arrays import Floats
from filters.weights import moments
from twin.loads.continuous import continuous_future
from twin.loads.discrete import discrete_future
from twin.loads.future import Future
from twin.loads.prior import Prior
from twin.loads.statistics import Readings, Statistics

_BATCH = 64
"""Readings wait until there are this many, since summing one costs nearly as much as many."""


@dataclass(frozen=True, eq=False)
class Summary:
    stats: Statistics = field(default_factory=Statistics)
    waiting: Floats = field(default_factory=lambda: np.zeros((len(Readings._fields), 0)))
    _futures: dict[Prior, Future] = field(default_factory=dict)

    def add(self, prior: Prior, rows: Readings) -> "Summary":
        waiting = np.concatenate([self.waiting, rows], axis=1)
        if waiting.shape[1] < _BATCH:
            return Summary(self.stats, waiting)
        return Summary(self.stats.add(prior, Readings(*waiting)))

    def future(self, prior: Prior) -> Future:
        if prior not in self._futures:
            stats = self.stats.add(prior, Readings(*self.waiting))
            if len(prior.levels) and (stats.readings or prior.spec.counts):
                future = discrete_future(prior, stats)
            else:
                future = continuous_future(prior, stats)
            facts = future.facts and {"readings": stats.readings, **future.facts}
            self._futures[prior] = future._replace(facts=facts)
        return self._futures[prior]

    def level(self) -> tuple[float, float]:
        """Give the readings' mean and its error if they were independent, without any fitting."""
        rows = Readings(*self.waiting)
        weights, totals = self.stats.histogram if self.stats.readings else np.zeros((2, 0))
        values = np.append(totals[weights > 0] / weights[weights > 0], rows.values)
        weights = np.append(weights[weights > 0], rows.weights)
        if not weights.sum() > 0:
            return 0.0, 0.0
        mean, variance = moments(values[None], weights)
        return mean.item(), math.sqrt(variance.item() / (self.stats.readings + len(rows.values)))

    def __getstate__(self) -> dict[str, Any]:
        return {"stats": self.stats, "waiting": self.waiting, "_futures": {}}

    def to_json(self) -> Any:
        return [self.stats.to_json(), self.waiting.tolist()]

    @classmethod
    def from_json(cls, data: Any) -> "Summary":
        return cls(Statistics.from_json(data[0]), np.array(data[1]))
