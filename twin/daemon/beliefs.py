"""From the journal to jobs, and from their outcomes to the cache. Runs on the store's thread.

An update starts from the belief in memory, or else from the newest checkpoint. If that is damaged,
or a reading comes too late for it, the update starts again from an older one, and in the end from
the first reading. Readings go through in pages, so memory does not grow with history.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import orjson

from connectors.store import Alert, AssetRow, Cache, Checkpoint, Database, Journal, Result, Row
from connectors.store.cache import BASE, slot_for
from twin.daemon import damage_history, pace
from twin.daemon.belief_cache import BeliefCache, Cached, Unsaved
from twin.daemon.config import Limits
from twin.daemon.models import ModelConfigs
from twin.daemon.results import Results, Saved
from twin.daemon.work import Context, Dense, Done, Failed, Job, Json, Outcome, Standing, Unusable
from twin.intake import State
from twin.tracking.pooling import Evidence, Lesson

ALERT_KEYS = ("asset", "model", "clock", "clock_unit", "rul", "advice", "if_true")
PAGE = 50_000
RETENTION_SLACK = 1.25
"""Readings are dropped in lots, once there are this many times too many."""
BYTES_A_READING, BYTES_A_SECOND = 350, 1_000_000
"""A belief is stored once it holds this many readings, or seconds of work, for its size.

The first bounds the wear on the disk, and both bound the time that a rebuild takes.
"""
_IN_MEMORY = -2
"""The slot of the belief in memory."""


@dataclass(frozen=True)
class Plan:
    """An update in progress, of the asset as it stood when the update began."""

    asset: AssetRow
    context: Context | None
    """`None` if only the belief is wanted."""
    end: float = math.inf
    """If finite, the readings below it are being folded into the base checkpoint."""
    fallbacks: tuple[Checkpoint, ...] = ()
    """Older checkpoints, to start again from if `belief` proves unusable."""
    whole: bool = True
    """False if the belief lacks readings that retention has deleted."""
    after: int = 0
    """The revision up to which `belief` already holds the readings."""
    start: float = -math.inf
    """The present page has the readings with `start <= clock < stop`."""
    belief: bytes | None = None
    stop: float = -math.inf
    is_paged: bool = True
    unsaved: Unsaved = field(default_factory=Unsaved)
    retry: "Plan | None" = None
    """On a later page: the plan for the first, to do in one piece if a page comes too late."""


class Step(NamedTuple):
    plan: Plan
    job: Job


class Updated(NamedTuple):
    asset: str
    estimate: Json
    payload: bytes
    alert: Alert | None
    evidence: Evidence | None
    lesson: Lesson | None
    dense: Dense | None


class Beliefs:
    """Plans each update as steps for the workers, and stores what they give back."""

    def __init__(self, database: Database, models: ModelConfigs, limits: Limits) -> None:
        self._journal, self._cache = Journal(database), Cache(database)
        self._models = models
        self._keep = limits.keep_readings
        self.in_memory = BeliefCache(limits.belief_megabytes * 1e6)
        self.results = Results(self._cache)

    def begin(
        self,
        autonomy: dict[str, Json | None],
        lessons: Mapping[str, Lesson | None] | None = None,
        standing: Mapping[str, Standing] | None = None,
    ) -> list[Step]:
        """Give the first step for each named asset, whose latest autonomy check is given."""
        steps = []
        for name, check in autonomy.items():
            asset = self._row(name)
            context = self._context(asset, check, (lessons or {}).get(name))
            context = context._replace(standing=(standing or {}).get(name))
            steps.append(self._restart(Plan(asset, context, fallbacks=self._checkpoints(asset))))
        return steps

    def settle(
        self, steps: Sequence[Step], outcomes: Sequence[Outcome]
    ) -> tuple[list[Step], list[Updated]]:
        """Keep what is finished, and give the steps that remain."""
        remaining, updated = [], []
        for (plan, job), outcome in zip(steps, outcomes, strict=True):
            asset = self._row(plan.asset.name)
            if isinstance(outcome, Failed) or asset.retracted > plan.asset.revision:
                continue  # A retraction has called for an update of its own.
            if isinstance(outcome, Unusable) or plan.stop < plan.end:
                remaining.append(self.after(Step(plan, job), outcome))
            elif plan.context is None:
                self._save_base(asset, plan, outcome)
            else:
                plan = _with_work(plan, job, outcome)
                updated.append(self._save(asset, plan, outcome))
                remaining += self._fold(asset)
        return remaining, updated

    def after(self, step: Step, outcome: Done | Unusable) -> Step:
        """Give the step that follows one which did not finish its plan."""
        plan, job = step
        if outcome is Unusable.TOO_LATE and plan.retry:
            return self._page(replace(plan.retry, is_paged=False))
        if isinstance(outcome, Unusable):
            return self._restart(plan)
        later = _with_work(plan, job, outcome)
        retry = plan.retry or plan
        return self._page(replace(later, start=plan.stop, belief=outcome.checkpoint, retry=retry))

    def recall(self, name: str) -> bytes | Step:
        """Give an asset's latest belief, or else the first step that rebuilds it."""
        asset = self._row(name)
        if cached := self._cached(asset):
            return bytes(cached.belief)
        return self._restart(Plan(asset, None, fallbacks=self._checkpoints(asset)))

    def put_on_record(self, name: str) -> Saved:
        """Bring all of an asset's rows in the store up to date, for another connection to read."""
        self._journal.file(asset := self._row(name))
        return self.results.save([asset.id])

    def _row(self, name: str) -> AssetRow:
        if (asset := self._journal.asset(name)) is None:
            raise KeyError(name)
        return asset

    def _checkpoints(self, asset: AssetRow) -> tuple[Checkpoint, ...]:
        stored = self._cache.checkpoints(asset.id, self._models[asset.model].belief_key)
        cached = self._cached(asset)
        return (cached.checkpoint, *stored) if cached else tuple(stored)

    def _cached(self, asset: AssetRow) -> Cached | None:
        cached = self.in_memory.get(asset.name)
        return cached if cached and cached.checkpoint.revision >= asset.retracted else None

    def _context(self, asset: AssetRow, autonomy: Json | None, lesson: Lesson | None) -> Context:
        stored = orjson.loads(asset.state)
        state = State.from_json(stored.get("gate", {}))
        calendar = self._models.intakes[asset.model].calendar(state)
        rate = pace.Pace(*calendar) if calendar else pace.recent(stored.get("usage", []))
        result = self.results.latest(asset.id)
        alert = orjson.loads(result.memory).get("alert") if result else None
        return Context(asset.name, state.health, rate, autonomy, alert, lesson)

    def _restart(self, plan: Plan) -> Step:
        """Start from the newest checkpoint that has not been tried, or else from nothing."""
        asset, fresh = plan.asset, Plan(plan.asset, plan.context, plan.end)
        if not plan.fallbacks:
            return self._page(replace(fresh, whole=not asset.dropped))
        origin, *older = plan.fallbacks
        fresh = replace(fresh, fallbacks=tuple(older), whole=origin.whole)
        if origin.slot == BASE:
            fresh = replace(fresh, start=origin.clock)
        else:
            start = asset.behind if origin.revision >= asset.absorbed else -math.inf
            fresh = replace(fresh, after=origin.revision, start=start)
        if origin.slot == _IN_MEMORY and (cached := self._cached(asset)):
            return self._page(replace(fresh, belief=bytes(cached.belief), unsaved=cached.unsaved))
        return self._page(replace(fresh, belief=self._cache.belief(asset.id, origin.slot)))

    def _page(self, plan: Plan) -> Step:
        asset = plan.asset
        rows = self._journal.readings(
            asset, plan.start, plan.end, after=plan.after, through=asset.revision
        )
        readings, stop = _first_page(rows, plan.end) if plan.is_paged else (list(rows), plan.end)
        context = plan.context if stop == plan.end else None
        if context and not plan.whole:
            context = context._replace(concerns=[*context.concerns, _describe_gap(asset)])
        job = Job(self._models[asset.model], plan.belief, readings, context, not asset.dropped)
        return Step(replace(plan, stop=stop), job)

    def _save(self, asset: AssetRow, plan: Plan, done: Done) -> Updated:
        """Keep the belief and its estimate in memory. An alert or a checkpoint stores them now."""
        estimate, context, model_config = done.estimate, plan.context, self._models[asset.model]
        assert estimate and context
        previous = self.results.latest(asset.id)
        generation = previous.generation if previous else 0
        checkpoint = Checkpoint(
            _IN_MEMORY, model_config.belief_key, plan.asset.revision, done.clock, plan.whole
        )
        if is_stored := _is_worth_storing(asset, plan.unsaved, len(done.checkpoint)):
            generation += 1
            stored = checkpoint._replace(slot=slot_for(generation))
            self._cache.save_checkpoint(asset.id, stored, done.checkpoint)
            self._journal.mark_absorbed(asset, checkpoint.revision)
            self._journal.save(asset)
        unsaved = Unsaved() if is_stored else plan.unsaved
        self.in_memory.put(asset.name, Cached(checkpoint, done.checkpoint, unsaved))
        payload, is_carried = orjson.dumps(estimate), "forecast_at" in estimate
        memory = {"autonomy": context.autonomy, "alert": estimate["alert"]}
        if is_carried and previous:
            memory["dense"] = orjson.loads(previous.memory).get("dense")
        elif done.dense:
            memory["dense"] = done.dense.to_json()
        if model_config.pooling:
            memory |= {"evidence": done.evidence, "lesson": context.lesson}
        result = Result(
            model_config.estimate_key,
            0 if is_carried else checkpoint.revision,
            generation,
            payload,
            orjson.dumps(memory, option=orjson.OPT_SERIALIZE_NUMPY),
        )
        rul, states = estimate["rul"], damage_history.point(estimate, model_config.model.states)
        alert = self._alert(estimate, context.alert or "ok")
        keep = self.results.save_now if alert or is_stored else self.results.add
        keep(asset.id, result, (done.clock, rul["p05"], rul["p50"], rul["p95"], states))
        return Updated(
            asset.name, estimate, payload, alert, done.evidence, context.lesson, done.dense
        )

    def _alert(self, estimate: Json, previous: str) -> Alert | None:
        """Store a change of level with the estimate that made it, so that no crash can lose it."""
        if estimate["alert"] == previous:
            return None
        notice = {"level": estimate["alert"], "previous": previous}
        notice |= {key: estimate[key] for key in ALERT_KEYS if key in estimate}
        return self._cache.add_alert(estimate["asset"], orjson.dumps(notice))

    def _fold(self, asset: AssetRow) -> list[Step]:
        """Close the journal below its newest readings, and start a base checkpoint there."""
        if self._keep is None or asset.stored <= self._keep * RETENTION_SLACK:
            return []
        if (floor := self._journal.start_of_last(asset, self._keep)) <= asset.floor:
            return []
        asset.floor = floor
        self._journal.save(asset)
        bases = tuple(each for each in self._checkpoints(asset) if each.slot == BASE)
        return [self._restart(Plan(asset, None, floor, bases))]

    def _save_base(self, asset: AssetRow, plan: Plan, done: Done) -> None:
        base = Checkpoint(BASE, self._models[asset.model].belief_key, 0, plan.end, plan.whole)
        self._cache.save_checkpoint(asset.id, base, done.checkpoint)
        if (cached := self._cached(asset)) and asset.revision > cached.checkpoint.revision:
            after = cached.checkpoint.revision
            if any(self._journal.readings(asset, asset.behind, plan.end, after=after)):
                self.in_memory.drop(asset.name)  # It lacks readings that are about to go.
        self._journal.drop_below(asset, plan.end)
        self._journal.save(asset)
        self._journal.file(asset)


def _with_work(plan: Plan, job: Job, done: Done) -> Plan:
    readings, seconds = plan.unsaved
    unsaved = Unsaved(readings + len(job.readings), seconds + done.tracking_seconds)
    return replace(plan, unsaved=unsaved)


def _is_worth_storing(asset: AssetRow, unsaved: Unsaved, size: int) -> bool:
    """Assets wait for up to twice as long, so that a fleet's checkpoints do not come at once."""
    earned = max(unsaved.readings * BYTES_A_READING, unsaved.seconds * BYTES_A_SECOND)
    return earned >= size * (1 + asset.id * 0.618034 % 1)


def _first_page(rows: Iterator[Row], end: float) -> tuple[list[Row], float]:
    """Take a page that ends with a whole clock value, and give where the next starts."""
    page = list(islice(rows, PAGE))
    for row in rows:
        if row[0] > page[-1][0]:
            return page, row[0]
        page.append(row)
    return page, end


def _describe_gap(asset: AssetRow) -> str:
    return (
        f"The belief was rebuilt without the readings before {asset.floor:g}, "
        "which the retention setting had dropped."
    )
