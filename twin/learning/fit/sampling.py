"""The likelihood of a life under any model, from a particle filter for each vector of unknowns.

A Kalman filter cannot hold an onset, a choice of law or a reading of "nothing found". These filters
are small and plain, so their likelihood is noisy, and it errs towards more noise in the model.
"""

import math

import numpy as np
from scipy.special import logsumexp

from filters.arrays import Floats
from filters.draws import RandomDraws, spread_normals
from filters.resampling import systematic
from twin.learning.fit.lives import Life, asset_margin, thinned
from twin.learning.fit.population import Unknowns
from twin.learning.fit.schedule import MOST_INSPECTIONS, input_series
from twin.model import Model
from twin.model.monitors import tops
from twin.prognosis.lives import Race
from twin.tracking.conditions import Conditions
from twin.tracking.crossing import cross
from twin.tracking.evidence import Evidence
from twin.tracking.readings import AGED, Reading
from twin.tracking.renewal import renew
from twin.tracking.stretches import covering, stretches

_WINDOW = 0.03
"""The share of a life within which a particle's failure counts as the one that was reported."""
_FAILED_TOO_SOON = math.log(0.02)
_WORST = 20.0
"""How far one reading can put a vector behind the best, so that no outlier decides alone."""
_JITTER = 0.25


def log_likelihoods(
    model: Model,
    unknowns: Unknowns,
    vectors: Floats,
    particles: int,
    knows_failures: bool,
    life: Life,
    seed: tuple[int, ...],
) -> Floats:
    """Give one life's log likelihood under each vector."""
    with np.errstate(all="ignore"):
        filters = _Filters(model, unknowns, vectors, particles, life, np.random.default_rng(seed))
        stops = thinned(life.inspections(model), MOST_INSPECTIONS)
        window = _WINDOW * (life.last - life.born)
        standing = life.last - window * life.failed
        if knows_failures:
            stops += [Reading(clock, AGED, 0.0) for clock in (standing, life.last)]
        for stop in sorted(stops):
            filters.advance(stop.clock)
            if not stop.is_event:
                filters.observe(stop)
            if knows_failures and stop.clock <= standing:
                filters.survive()
        if life.failed and window:
            filters.fail(window)
        return filters.total


class _Filters:
    """One cloud, in which each vector has a block of columns that is weighed apart."""

    def __init__(
        self,
        model: Model,
        unknowns: Unknowns,
        vectors: Floats,
        particles: int,
        life: Life,
        rng: np.random.Generator,
    ) -> None:
        network = self.network = model.network
        self.rng, self.clock, self.series = rng, life.born, input_series(model, life)
        self.conditions = Conditions.of(
            network, births=dict.fromkeys(["", *model.states], life.born)
        )
        self.draws = RandomDraws(rng, len(vectors) * particles)
        self.total, self.weights = np.zeros(len(vectors)), np.zeros((len(vectors), particles))
        self.movable = list(unknowns.spreads)
        mean, root = unknowns.population(vectors)
        latents = mean[..., None] + root @ spread_normals(rng, unknowns.latents, particles)
        cloud = np.zeros((len(network.rows), self.draws.size))
        cloud[: unknowns.latents] = np.concatenate(latents, axis=1)
        self.cloud = renew(self.conditions, network.states, [], life.born, cloud, self.draws)

    def advance(self, clock: float) -> None:
        usage = stretches(self.conditions, self.series, self.clock, clock)
        self.cloud, self.clock = cross(self.conditions, usage, self.cloud, self.draws), clock

    def observe(self, reading: Reading) -> None:
        evidence = Evidence(self.conditions, reading.signal, reading.value, self.clock, self._loads)
        if evidence.is_usable:
            self._weigh(evidence.log_likelihood(evidence.extend(self.cloud, self.draws)))

    def survive(self) -> None:
        moment = self.conditions.moment([asset_margin(self.network)], self.clock, self._loads)
        self._weigh(np.where(moment(self.cloud, self.draws)[0] < 0, 0, _FAILED_TOO_SOON))

    def fail(self, window: float) -> None:
        lives = Race(self.conditions, self.cloud, self.clock, self.draws, horizon=20 * window).run()
        left = np.min([lives[name] for name in tops(self.network)], axis=0) / window
        self._weigh(-np.log1p(np.minimum(left, 20) ** 3))

    @property
    def _loads(self) -> dict[str, float]:
        now = np.array([self.clock])
        loads = {n: float(covering(self.conditions, n, s, now)[0]) for n, s in self.series.items()}
        return {name: value for name, value in loads.items() if not math.isnan(value)}

    def _weigh(self, evidence: Floats) -> None:
        weights = self.weights + evidence.reshape(self.weights.shape)
        after = logsumexp(weights, axis=1)
        gain = after - logsumexp(self.weights, axis=1)
        if not np.isfinite(best := gain.max()):
            return
        self.total += np.maximum(gain, best - _WORST)
        alive = np.isfinite(after)
        self.weights[alive] = weights[alive] - after[alive, None]
        shares = np.exp(self.weights)
        for block in np.flatnonzero(alive & ((shares**2).sum(axis=1) * shares.shape[1] > 2)):
            self._resample(block, shares[block])

    def _resample(self, block: int, shares: Floats) -> None:
        """Jitter the parameters as Liu and West (2001) do, each by itself."""
        own = self.cloud[:, block * len(shares) : (block + 1) * len(shares)]
        own[:], self.weights[block] = own[:, systematic(shares, self.rng)], 0
        rows = own[self.movable]
        mean, sd = rows.mean(axis=1, keepdims=True), rows.std(axis=1, keepdims=True)
        fresh = _JITTER * sd * self.rng.standard_normal(rows.shape)
        own[self.movable] = mean + (1 - _JITTER**2) ** 0.5 * (rows - mean) + fresh
