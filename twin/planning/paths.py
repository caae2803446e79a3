"""What becomes of assets that are left alone. Every policy is tried on these same paths."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from filters.arrays import Floats, Indices
from filters.draws import RandomDraws
from twin.planning.inspections import chances_to_miss
from twin.planning.runs import BATCHES, Origin, Runs
from twin.planning.strata import stratified, thinned
from twin.planning.terms import Terms

_DEPTH = 0.1
"""Strata go down to this share of the least chance that bears on the risk or on the cost."""


@dataclass(frozen=True)
class Paths:
    """Runs in the order of their lives, the longest first. So those alive at a date come first."""

    terms: Terms
    origin: Origin
    start: Runs
    """As they began, but with the clocks of the failures that lie ahead."""
    batches: Indices
    weights: Floats
    """They add up to 1 in each batch."""
    lives: Floats
    """In steps. They are followed for twice the horizon, and end there at the latest."""
    missed: list[Floats]
    """For each date, (inspections, alive): the chance of no finding."""
    states: list[Floats]
    """For each date, (states, alive), if a repair may need them."""

    @cached_property
    def grain(self) -> float:
        """Give what a failure adds to the mean of the batches, for each unit of its weight."""
        return float(max(1 / BATCHES, self.origin.least_weight / self.weights.min()))

    def clock(self, date: int) -> float:
        return self.origin.clock + date * self.terms.step

    def alive(self, date: int) -> int:
        """Count the runs that have not failed before a date."""
        return len(self.lives) - int(np.searchsorted(self.lives[::-1], date))

    def at(self, date: int, columns: Indices) -> Runs:
        """Give some runs that are alive at a date, as they then stand."""
        runs = self.start.take(columns)
        runs.cloud[len(runs.shared.network.latents) :] = self.states[date][:, columns]
        runs.failed_at[runs.failed_at > self.clock(date)] = np.inf
        return runs


def paths_of(terms: Terms, origin: Origin, size: int, rng: np.random.Generator) -> Paths:
    normals, weights = _sample(terms, origin, size, rng)
    kept = np.flatnonzero(weights)
    start = origin.runs(normals, rng).take(kept)
    latents, columns, runs = len(terms.model.network.latents), np.arange(len(kept)), start
    dates = range(terms.dates if terms.inspections or terms.method.by_slices else 1)
    lives, seen = np.full(len(kept), 2.0 * terms.dates), list[tuple[Indices, Floats, Floats]]()
    for date, following in pairwise([*dates, terms.dates, 2 * terms.dates]):
        clock, stop = (origin.clock + each * terms.step for each in (date, following))
        draws, states = RandomDraws(rng, runs.size), runs.cloud[latents:]
        missed = chances_to_miss(terms.inspections, runs.conditions, runs.cloud, clock, draws)
        states = states[:0] if terms.only_renews else states
        seen.append((columns, missed.astype(np.float32), states.astype(np.float32)))
        runs = runs.advanced(clock, stop, terms.method, rng)
        start.failed_at[:, columns] = runs.failed_at
        ends = lives_in_steps(runs, origin, terms.step, date, following)
        lives[columns] = np.minimum(ends, lives[columns])
        if not len(alive := np.flatnonzero(ends == np.inf)):
            break
        runs, columns = runs.take(alive), columns[alive]
    order = np.argsort(-lives, kind="stable")
    missed_at, states_at, places = [], [], np.empty_like(order)
    while seen:
        columns, missed, states = seen.pop(0)
        places[columns] = np.arange(len(columns))
        ranked = places[order[: len(columns)]]
        missed_at.append(missed[:, ranked])
        states_at.append(states[:, ranked])
    known = start.take(order), kept[order] % BATCHES, weights[kept[order]], lives[order]
    return Paths(terms, origin, *known, missed_at, states_at)


def lives_in_steps(runs: Runs, origin: Origin, step: float, since: int, until: int) -> Floats:
    """Place the failures between two dates. One at the very end comes before that date's work."""
    lives = (runs.ends - origin.clock) / step
    return np.where(lives < np.inf, np.clip(lives, since, np.nextafter(until, 0)), np.inf)


def _sample(
    terms: Terms, origin: Origin, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Give normals (streams, runs) and weights, with short lives made common."""

    def lives_of(normals: Floats, reach: float) -> Floats:
        way = origin.clock, origin.clock + reach, terms.method
        return origin.runs(normals, rng).advanced(*way, rng).ends - origin.clock

    if origin.is_new and origin.streams:
        least = min(
            terms.risk * terms.step / terms.mission, terms.planned_cost / terms.failure_cost
        )
        return stratified(lives_of, len(origin.streams), size, terms.horizon, _DEPTH * least, rng)
    normals = origin.even_normals(size, rng)
    if normals.shape[1] <= size:
        return normals, np.full(normals.shape[1], BATCHES / normals.shape[1])
    return normals, thinned(lives_of(normals, terms.horizon), size, rng)
