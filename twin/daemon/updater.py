"""Keeps the workers busy bringing estimates up to date.

There is one lane for each worker: a loop that takes assets from the schedule, sends their jobs
to the pool, and stores and publishes the results.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

from twin.daemon.autonomy_runner import AutonomyRunner
from twin.daemon.beliefs import Beliefs, Step, Updated
from twin.daemon.fleet import Asset
from twin.daemon.metrics import Metrics
from twin.daemon.pooler import Pooler
from twin.daemon.publisher import Publisher
from twin.daemon.schedule import Schedule, Turn
from twin.daemon.store_writer import StoreWriter
from twin.daemon.tasks import TaskError, on_worker
from twin.daemon.work import Done, Failed, Outcome, Standing, Unusable, perform

log = logging.getLogger(__name__)

FAILURES_FORGIVEN = 1
"""A crashed worker takes innocent assets with it, so a first failure is only tried again."""


class Updater:
    def __init__(
        self,
        schedule: Schedule,
        beliefs: Beliefs,
        writer: StoreWriter,
        pool: Executor,
        publisher: Publisher,
        autonomy_runner: AutonomyRunner,
        pooler: Pooler,
        metrics: Metrics,
    ) -> None:
        self._schedule = schedule
        self._beliefs = beliefs
        self._writer = writer
        self._pool = pool
        self._publisher = publisher
        self._autonomy_runner = autonomy_runner
        self._pooler = pooler
        self._metrics = metrics

    async def lane(self, lock: asyncio.Lock, longest: Callable[[], float]) -> None:
        """Run one task at a time, taking routine ones only if they are shorter than `longest`."""
        while True:
            async with lock:
                if turns := self._schedule.take(longest()):
                    await self._update({turn.asset.name: turn for turn in turns})
            if not turns:
                self._schedule.has_work.clear()
                await self._schedule.has_work.wait()

    async def _update(self, turns: dict[str, Turn]) -> None:
        checks = {name: turn.asset.autonomy for name, turn in turns.items()}
        lessons = {name: self._pooler.lesson(turn.asset) for name, turn in turns.items()}
        standing = {
            name: Standing(asset.dense.basis, asset.estimate)
            for name, (asset, *_, may_carry) in turns.items()
            if may_carry and asset.dense and asset.dense.basis and asset.estimate
        }
        steps = await self._writer.commit(self._beliefs.begin, checks, lessons, standing)
        costs, carried = dict.fromkeys(turns, 0.0), set()
        while steps:
            outcomes = await self._perform(steps)
            for step, outcome in zip(steps, outcomes, strict=True):
                name = step.plan.asset.name
                if isinstance(outcome, Done):
                    costs[name] += outcome.seconds
                elif isinstance(outcome, Unusable):
                    self._note_rewind(name, outcome)
                else:
                    self._fail(turns.pop(name), outcome.cause)
            steps, updated = await self._writer.commit(self._beliefs.settle, steps, outcomes)
            for each in updated:
                if "forecast_at" in each.estimate:
                    carried.add(each.asset)
                else:
                    turns[each.asset].asset.dense = each.dense
                self._publish(turns[each.asset], each)
        for name, turn in turns.items():
            self._schedule.finish(turn, cost=costs[name], is_carried=name in carried)

    async def belief(self, asset: Asset) -> bytes | None:
        """Give an asset's latest belief, for `Tracker.from_bytes`; None if it cannot be had."""
        found = await self._writer.commit(self._beliefs.recall, asset.name)
        while isinstance(found, Step):
            (outcome,) = await self._perform([found])
            if isinstance(outcome, Failed):
                return None
            if isinstance(outcome, Done) and found.plan.stop == found.plan.end:
                return outcome.checkpoint
            found = await self._writer.commit(self._beliefs.after, found, outcome)
        return found

    def _publish(self, turn: Turn, updated: Updated) -> None:
        self._publisher.estimate(turn.asset, updated.estimate, updated.payload)
        if updated.alert:
            log.info("alert: %s", updated.estimate["alert"], extra={"asset": updated.asset})
            self._publisher.alert(updated.alert)
        self._autonomy_runner.consider(turn.asset, updated.estimate)
        self._pooler.note(turn.asset, updated.evidence, updated.lesson)
        self._metrics.estimates.inc()
        self._metrics.carried.inc("forecast_at" in updated.estimate)
        priority = "urgent" if turn.urgent else "routine"
        self._metrics.latency.labels(priority).observe(time.time() - turn.since)

    async def _perform(self, steps: Sequence[Step]) -> list[Outcome]:
        try:
            return await on_worker(self._pool, perform, [step.job for step in steps])
        except TaskError as error:
            self._metrics.crashes.inc()
            log.error("a worker was lost, and its task will be done again: %s", error)
            return [Failed("the worker was lost")] * len(steps)

    def _note_rewind(self, name: str, why: Unusable) -> None:
        self._metrics.rewinds.labels(why.value).inc()
        if why is Unusable.DAMAGED:
            log.warning("a checkpoint is unreadable, and will be rebuilt", extra={"asset": name})

    def _fail(self, turn: Turn, cause: str) -> None:
        self._metrics.failures.inc()
        turn.asset.dense = None
        if self._schedule.fail(turn) > FAILURES_FORGIVEN:
            log.error("cannot update the estimate: %s", cause, extra={"asset": turn.asset.name})
            self._publisher.failure(turn.asset, cause)
