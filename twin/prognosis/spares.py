"""How many parts a fleet will replace in each of some periods, by Monte Carlo.

Each part of each asset is a delayed renewal process: first what is left of the present part's life,
then the lives of new parts. One *future* draws the fleet's parameters once, for all assets.
"""

import json
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from filters.arrays import Floats, Indices
from filters.draws import generator, spread_normals
from twin.model import Model
from twin.prognosis.advice import replace_in
from twin.prognosis.forecast import forecast_from, future_of
from twin.prognosis.parts import SCORES, part_summaries
from twin.tracking.pooling import Lesson, taught
from twin.tracking.renewal import new_belief

Parts = Mapping[str, Mapping[str, Any]]
"""An estimate's `parts`."""

_NEW_SAMPLES = 10_000
"""Every new part shares the error of these samples, so they bound that of the interval."""
_MANY_LIVES = 16
"""A part that is renewed more often than this is followed only through its `_FIRST_LIVES`."""
_FIRST_LIVES, _MOST_LIVES = 4, 64
"""How many lives are drawn one by one, for such a part and for any other. They bound the cost."""
_EVEN_SCORES = ndtri((np.arange(200) + 0.5) / 200)


class Service(NamedTuple):
    """One asset's forecast, and its use. All usage is counted from the estimate's clock."""

    parts: Parts
    replace_in: float | None
    edges: Floats
    """The usage by now, and by the end of each period."""


class _Life:
    """The usage until a part fails or is replaced as planned, in each future."""

    def __init__(
        self, part: Mapping[str, Any], planned: float | None, horizon: float, shared: Floats
    ) -> None:
        known, loadings = len(part["quantiles"]), np.array(part["fleet"])
        self._planned = math.inf if planned is None else planned
        self._scores, self._lives, self._beyond = SCORES[:known], part["quantiles"], None
        if known < len(SCORES):
            last = max(-ndtri(part["beyond_horizon"]), SCORES[known - 1] if known else -math.inf)
            self._scores = np.append(self._scores, last)
            self._lives, self._beyond = [*self._lives, horizon], math.inf
        self.shortest = min(self._lives[0], self._planned)
        self.common = loadings @ shared
        """(futures,): the part of the life's normal score that the fleet's parameters decide."""
        self.own = math.sqrt(max(1 - loadings @ loadings, 0))

    def at(self, scores: Floats) -> Floats:
        lives: Floats = np.interp(scores, self._scores, self._lives, right=self._beyond)
        return np.minimum(lives, self._planned)


class _Renewals:
    """The lives of the new parts of one kind."""

    def __init__(self, life: _Life, step: float, horizon: float) -> None:
        self._life = life
        lives = life.at(life.common[:, None] + life.own * _EVEN_SCORES).clip(step, 2 * horizon)
        self._mean, self._variation = lives.mean(axis=1), lives.std(axis=1) / lives.mean(axis=1)
        self._typical = float(np.median(self._mean))

    def count(self, due: Floats, edges: Floats, counts: Floats, rng: np.random.Generator) -> None:
        """Add a part that is `due` in each future, and those after it, to (periods, futures).

        What is overdue is replaced now.
        """
        life, futures, due = self._life, np.arange(len(due)), np.maximum(due, edges[0])
        is_often = edges[-1] - edges[0] > _MANY_LIVES * self._typical
        for _ in range(_FIRST_LIVES if is_often else _MOST_LIVES):
            within = np.flatnonzero(due < edges[-1])
            if not len(within):
                return
            futures, due = futures[within], due[within]
            counts[edges[1:].searchsorted(due, "right"), futures] += 1
            if life.shortest >= edges[-1] - edges[0]:
                return
            due += life.at(life.common[futures] + life.own * rng.standard_normal(len(due)))
        counts[:, futures] += self._in_the_long_run(due, edges, futures, rng)

    def _in_the_long_run(
        self, due: Floats, edges: Floats, futures: Indices, rng: np.random.Generator
    ) -> Floats:
        """Count by the central limit theorem of renewal theory.

        Within x mean lives of a renewal come floor(x + c^2 / 2 + c W(x)) more, where c is a
        life's coefficient of variation and W a Wiener process.
        """
        ahead, c = (edges[1:, None] - due) / self._mean[futures], self._variation[futures]
        x = ahead.clip(0)
        steps = np.sqrt(np.diff(x, axis=0, prepend=0)) * rng.standard_normal(x.shape)
        so_far = (ahead > 0) * (1 + np.floor(x + c**2 / 2 + c * steps.cumsum(axis=0)).clip(0))
        return np.diff(np.maximum.accumulate(so_far), axis=0, prepend=0)


def replacements(
    model: Model,
    assets: Sequence[Service],
    futures: int,
    rng: np.random.Generator,
    lesson: Lesson | None = None,
) -> dict[str, Floats]:
    """Count each part's replacements in a model's assets, as (periods, futures).

    The parts of one asset take the same draw. That leaves each part's count as it should be, and
    makes their sum at least as wide as it should be, however the parts depend on each other.
    """
    horizon, (new_parts, planned) = model.clock.horizon, _new(model, json.dumps(lesson))
    shared = spread_normals(rng, len(next(iter(new_parts.values()))["fleet"]), futures)
    renewals = {
        name: _Renewals(_Life(part, planned, horizon, shared), model.clock.step, horizon)
        for name, part in new_parts.items()
    }
    counts = {name: np.zeros((len(assets[0].edges) - 1, futures)) for name in renewals}
    for asset in assets:
        normals = rng.standard_normal(futures)
        for name, part in asset.parts.items():
            life = _Life(part, asset.replace_in, horizon, shared)
            if life.shortest < asset.edges[-1]:
                due = life.at(life.common + life.own * normals)
                renewals[name].count(due, asset.edges, counts[name], rng)
    return counts


@lru_cache(maxsize=32)
def _new(model: Model, lesson: str) -> tuple[Parts, float | None]:
    """Give the `parts` and `replace_in` of a new asset, with what the fleet has learned."""
    rng, advice = generator(0, 0), model.spec.advice
    belief = taught(model, new_belief(model, _NEW_SAMPLES, rng), json.loads(lesson), 0).belief
    even = belief.sample(model.network, rng)
    ahead, planned = forecast_from(model, belief, future_of(model, belief), even, rng), None
    if advice.planned_cost and advice.failure_cost:
        costs = advice.planned_cost, advice.failure_cost
        planned = replace_in(ahead.rul, 0.0, *costs, model.clock.horizon)
    return part_summaries(ahead, even), planned
