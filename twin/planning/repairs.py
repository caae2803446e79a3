"""Assets in which something was found. A repair acts as a `replaced` or `repaired` event does."""

from collections.abc import Collection
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Indices, Mask
from filters.draws import RandomDraws, generator
from twin.model import Model
from twin.model.expr.nodes import Kind
from twin.model.network.agents import BORN
from twin.model.network.monitors import upstream
from twin.model.network.network import born
from twin.planning.inspections import Inspection, chances_to_miss
from twin.planning.paths import Paths, lives_in_steps
from twin.planning.policies import RISK_BASED, Policy
from twin.planning.runs import Runs
from twin.planning.tally import Tally, by_batch
from twin.tracking.maintenance import remove_damage, repaired_states
from twin.tracking.renewal import own_latents, renew

_NEVER = -1


class Findings(NamedTuple):
    """The share of each run in which an inspection finds something."""

    weights: Floats
    found: Mask
    """(inspections, runs): what it finds there."""

    @classmethod
    def drawn(cls, weights: Floats, missed: Floats, rng: np.random.Generator) -> "Findings":
        """Draw the findings one after another, given that there is at least one."""
        any_from = 1 - np.cumprod(missed[::-1], axis=0, dtype=float)[::-1]
        found, uniform = np.ones(missed.shape, bool), rng.random(missed.shape[::-1]).T
        for row in range(len(missed) if len(missed) > 1 else 0):
            given = np.where(found[:row].any(axis=0), 1, any_from[row])
            found[row] = uniform[row] * given < 1 - missed[row].astype(float)
        return cls(weights * any_from[0], found)


class Repaired:
    """Each run's repaired branch, which the engine carries on and whose findings are drawn.

    When more of a run's weight arrives, the old branch or the new goes on with the weight of both,
    each with a chance in proportion to its own. That leaves every expectation as it was.
    """

    def __init__(
        self,
        paths: Paths,
        policy: Policy,
        inspected: Collection[int],
        tally: Tally,
        seed: tuple[int, ...],
    ) -> None:
        self.paths, self.terms, self.policy, self.tally = paths, paths.terms, policy, tally
        self._inspected = inspected
        self._rngs = (generator(*seed, turn, 1) for turn in count())
        size = 0 if self.terms.only_renews or not inspected else paths.start.size
        runs, shape = paths.start.take(np.arange(size)), (len(self.terms.inspections), size)
        births = [BORN, *map(born, self.terms.model.states)]
        own = {node: np.full(size, runs.shared.given[node], float) for node in births}
        self.runs, self.date = replace(runs, own={**runs.own, **own}), 0
        self.weights = np.zeros(size)
        self._found, self._due = np.zeros(shape, bool), np.full(size, _NEVER)
        """What awaits repair, and the date for that. Until then the asset is not inspected."""

    def take_in(self, date: int, findings: Findings) -> None:
        """Repair what was found on the runs' paths, if they have lasted until now."""
        alive = self.paths.alive(date)
        weights, found = findings.weights[:alive], findings.found[:, :alive]
        weights = self._charge(date, self.paths.batches[:alive], weights, found)
        if len(columns := np.flatnonzero(weights)):
            self.advance(date)
            self.weights[:alive] += weights
            uniform = next(self._rngs).random(alive)[columns]
            columns = columns[uniform * self.weights[columns] < weights[columns]]
            self.runs.put(columns, self.paths.at(date, columns))
            self._due[columns] = _NEVER
            self._repair(columns, found[:, columns])

    def work(self, date: int) -> None:
        """Do the repairs and the inspections that fall on a date."""
        if not self.weights.any():
            return
        self._repair_due(date)
        if (is_due := self._to_inspect(date)).any():
            self.advance(date)
            columns = np.flatnonzero(is_due.any(axis=0) & (self.weights > 0))
            self._inspect(columns, is_due[:, columns])
            self._repair_due(date)

    def advance(self, date: int) -> None:
        """Run on to a date, and enter the failures."""
        paths, since, self.date = self.paths, self.date, date
        if since == date or not len(columns := np.flatnonzero(self.weights)):
            return
        way = paths.clock(since), paths.clock(date), self.terms.method
        self.runs.put(columns, runs := self.runs.take(columns).advanced(*way, next(self._rngs)))
        unseen = self.tally.unseen[since:date]
        np.maximum(unseen, paths.grain * self.weights.max(), out=unseen)
        lives = lives_in_steps(runs, paths.origin, self.terms.step, since, date)
        failed = columns[lives < np.inf]
        self.tally.fail(paths.batches[failed], self.weights[failed], lives[lives < np.inf])
        self.weights[failed] = 0

    def _to_inspect(self, date: int) -> Mask:
        """Give (inspections, runs). Under a risk-based policy, a repaired part goes by its age."""
        is_due, model = np.full(self._found.shape, date in self._inspected), self.terms.model
        for row, each in enumerate(
            self.terms.inspections if self.policy.kind == RISK_BASED else ()
        ):
            birth = born(model.replaceable[each.part][0]) if each.part else BORN
            age = np.ceil((self.paths.clock(date) - self.runs.own[birth]) / self.terms.step - 1e-9)
            was_repaired = self.runs.own[birth] > self.runs.shared.given[birth]
            is_due[row, was_repaired] = np.isin(age[was_repaired], self.policy.later)
        return np.asarray(is_due & (self.weights > 0) & (self._due == _NEVER))

    def _inspect(self, columns: Indices, is_due: Mask) -> None:
        runs, rng, inspections = self.runs.take(columns), next(self._rngs), self.terms.inspections
        uniform = rng.random(self._found.shape)[:, columns]
        now = runs.conditions, runs.cloud, self.paths.clock(self.date), RandomDraws(rng, runs.size)
        found = is_due & (uniform >= chances_to_miss(inspections, *now))
        self._found[:, columns] = found
        self._due[columns[found.any(axis=0)]] = self.date + self.terms.delay
        batches, served = self.paths.batches[columns], is_due * self.weights[columns]
        costs = np.array([each.cost for each in inspections])
        self.tally.inspections[:, self.date] += by_batch(batches, served.sum(axis=0))
        self.tally.inspection_cost[:, self.date] += by_batch(batches, costs @ served)

    def _repair_due(self, date: int) -> None:
        if not len(columns := np.flatnonzero(self._due == date)):
            return
        self.advance(date)
        batches, found = self.paths.batches[columns], self._found[:, columns]
        self.weights[columns] = self._charge(date, batches, self.weights[columns], found)
        self._due[columns] = _NEVER
        self._repair(columns, found)

    def _charge(self, date: int, batches: Indices, weights: Floats, found: Mask) -> Floats:
        """Enter repairs, and give the weights that stay. One that renews the asset does for all."""
        renews = np.array([[each.renews_asset] for each in self.terms.inspections])
        costs = found * np.array([[each.repair_cost] for each in self.terms.inspections])
        is_renewed = (found & renews).any(axis=0)
        cost = np.where(is_renewed, (costs * renews).max(axis=0), costs.sum(axis=0))
        repairs = np.where(is_renewed, 1, found.sum(axis=0))
        self.tally.repairs[:, date] += by_batch(batches, weights * repairs)
        self.tally.repair_cost[:, date] += by_batch(batches, weights * cost)
        self.tally.renewals[:, date] += by_batch(batches, weights * is_renewed)
        return np.where(is_renewed, 0, weights)

    def _repair(self, columns: Indices, found: Mask) -> None:
        model, clock = self.terms.model, self.paths.clock(self.date)
        for each, is_found in zip(self.terms.inspections, found, strict=True):
            if not each.renews_asset and len(some := columns[is_found]):
                runs = _repaired(model, self.runs.take(some), each, clock, next(self._rngs))
                self.runs.put(some, runs)


def _repaired(
    model: Model, runs: Runs, inspection: Inspection, clock: float, rng: np.random.Generator
) -> Runs:
    """Repair or replace a part. Monitors that rest on it, or on other monitors, stand again."""
    network, part, share = model.network, inspection.part, inspection.share
    states, draws = repaired_states(model, part), RandomDraws(rng, runs.size)
    births = [*map(born, states), *[BORN] * (not part)]
    moved = {node: runs.own[node] + (share or 1) * (clock - runs.own[node]) for node in births}
    runs = replace(runs, own={**runs.own, **moved})
    if share:
        cloud = remove_damage(runs.conditions, states, share, clock, runs.cloud, draws)
    else:
        latents = own_latents(model, states, part)
        cloud = renew(runs.conditions, states, latents, clock, runs.cloud, draws)
    failed_at = runs.failed_at.copy()
    for row, monitor in enumerate(runs.limits.parts):
        names_others = network.formula(monitor, "fails_when").names(Kind.FELL)
        if names_others or not upstream(network, [monitor]).isdisjoint(states):
            failed_at[row] = np.inf
    return replace(runs, cloud=cloud, failed_at=failed_at)
