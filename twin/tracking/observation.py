"""One sensor reading, held against a cloud."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, largest
from filters.draws import Draws
from filters.weights import softmax
from twin.model.network.likelihood import VALUE, found_nothing, likelihood_of
from twin.simulation.conditions import Conditions, Moment

IMPLAUSIBLE = 6.0
"""The surprise, in sds, beyond which a reading that no particle explains is doubted."""
_EXPLAINED_WITHIN = 4.0
"""The largest |z| of a particle that explains a reading."""
_LEAST_CHANCE = math.log(1e-8)
"""The least log likelihood of a particle that explains a reading which has no z."""
_SAMPLE = 500
"""About how many particles the surprise is worked out from. It bounds the cost of the test."""
_LEAST_WORTH = 1e-12
"""The least power of a likelihood, so that what is impossible stays so."""
FAR = 1e9
"""The largest |z|, so that a particle that blew up leaves means finite."""


class Innovation(NamedTuple):
    """A reading against the forecast: the mean and variance of its z over the particles."""

    mean: float
    variance: float
    is_plausible: bool

    @property
    def surprise(self) -> float:
        """Give the normalised innovation, which is a standard normal if the model is right."""
        return self.mean / math.sqrt(1 + self.variance)


def spread_out(log_weights: Floats) -> slice:
    """Pick about `_SAMPLE` particles, or all of them if none of those has any weight."""
    some = slice(None, None, max(1, len(log_weights) // _SAMPLE))
    return some if largest(log_weights[some]) > -np.inf else slice(None)


class Observation:
    """What a reading says of each particle.

    If the sensor also sees something random, such as an unmeasured load, `extend` adds those draws
    to the cloud as rows, so that they stay with their particles while the reading is tempered in.
    """

    def __init__(
        self,
        conditions: Conditions,
        sensor: str,
        value: float,
        clock: float,
        readings: Mapping[str, float],
    ) -> None:
        self.conditions, self.sensor, self.value, self.clock = conditions, sensor, value, clock
        self.loads = readings
        self.worth = 1.0
        """The power to which the likelihood is raised: under 1 if the error is correlated."""
        likelihood = likelihood_of(conditions.network, sensor)
        missed = found_nothing(conditions.network, sensor, value) and likelihood.nothing
        self.is_usable = bool(missed) or math.isfinite(value)
        self._likelihood = conditions.moment([missed or likelihood.found], clock, readings)
        self._likelihood.given[VALUE] = value
        self.residual: Moment | None = None
        """The reading's z as an expression; None if it is discrete, or nothing was found."""
        if not missed and likelihood.z:
            self.residual = conditions.moment([likelihood.z], clock, readings)
            self.residual.given[VALUE] = value
        drawn = self._likelihood.formula.draws + (
            self.residual.formula.draws if self.residual else []
        )
        first = len(conditions.network.rows)
        self._rows = {leaf: row for row, leaf in enumerate(dict.fromkeys(drawn), first)}
        """The row of an extended cloud that holds each draw."""

    def __str__(self) -> str:
        value = f"{self.value:g}" if math.isfinite(self.value) else "nothing found"
        return f"{self.sensor} = {value} at {self.clock:,.10g}"

    def at(self, clock: float) -> "Observation":
        """Give the same reading, as if taken at another clock."""
        return Observation(self.conditions, self.sensor, self.value, clock, self.loads)

    def extend(self, cloud: Floats, draws: Draws) -> Floats:
        """Append one row of standard normals for each random thing that the sensor sees."""
        if not self._rows:
            return cloud
        return np.vstack([cloud, *(draws.normal(leaf.name) for leaf in self._rows)])

    def log_likelihood(self, cloud: Floats) -> Floats:
        """Give ln p(reading | particle), which is -inf for a particle that has no value."""
        values = self._evaluate(self._likelihood, cloud)
        if not largest(values) < np.inf:
            values[~(values < np.inf)] = -np.inf
        return values if self.worth == 1 else values * max(self.worth, _LEAST_WORTH)

    def weighted_z(self, cloud: Floats, draws: Draws) -> Floats:
        """Give the Kalman filter's residual, whose error variance is 1 / worth of the stated."""
        assert self.residual is not None
        return self.residual(cloud, draws) * math.sqrt(self.worth)

    def z(self, cloud: Floats) -> Floats:
        """Give how many sds the reading lies above each particle. It is far below one blown up."""
        assert self.residual is not None
        return np.minimum(np.fmax(self._evaluate(self.residual, cloud), -FAR), FAR)

    def innovation(self, cloud: Floats, log_weights: Floats, scale: float) -> Innovation:
        """Test a reading whose error is `scale` times as large as stated.

        One that has no z counts as 0 if any particle can give it, and else as `IMPLAUSIBLE`.
        """
        if self.residual is None:
            possible = bool(self.log_likelihood(cloud)[log_weights > -np.inf].max() > _LEAST_CHANCE)
            return Innovation(0.0 if possible else IMPLAUSIBLE, 0.0, possible)
        some = spread_out(log_weights)
        z, weights = self.z(cloud[:, some]), softmax(log_weights[some])
        z -= (mean := float(weights.dot(z)))
        found = Innovation(mean, float(weights.dot(z * z)), True)
        if abs(found.surprise) < IMPLAUSIBLE * scale:
            return found
        z = self.z(cloud)[log_weights > -np.inf]
        return found._replace(is_plausible=bool(max(z.min(), -z.max()) < _EXPLAINED_WITHIN))

    def reach(self, cloud: Floats) -> float:
        """Give the share of particles that explain the reading or lie beyond it."""
        if self.residual is None:
            return float(np.exp(self.log_likelihood(cloud)).mean())
        z = self.z(cloud)
        return float(min((z < 1).mean(), (z > -1).mean()))

    def _evaluate(self, moment: Moment, cloud: Floats) -> Floats:
        rows = map(self._rows.__getitem__, moment.formula.draws)
        values: Floats = moment.under(cloud, map(cloud.__getitem__, rows))[0]
        return values
