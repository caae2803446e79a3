"""The running daemon: messages to the journal, the journal to estimates, estimates out."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import orjson

from connectors.broker import EmbeddedBroker
from connectors.mqtt import Endpoint, Link
from connectors.store import Cache, Database, Journal, read_store
from twin.daemon.autonomy_runner import AutonomyRunner
from twin.daemon.beliefs import Beliefs
from twin.daemon.config import Config
from twin.daemon.fleet import Asset, Fleet
from twin.daemon.grouping import Grouping
from twin.daemon.metrics import READING_OUTCOMES, Metrics
from twin.daemon.models import ModelConfigs
from twin.daemon.pooler import Pooler
from twin.daemon.publisher import Publisher, own_topics
from twin.daemon.recorder import Recorded, Recorder
from twin.daemon.results import Saved
from twin.daemon.schedule import Schedule
from twin.daemon.store_writer import StoreWriter
from twin.daemon.triage import triage
from twin.daemon.updater import Updater
from twin.daemon.work import Dense, warm_up
from twin.studies.workers import Workers

log = logging.getLogger(__name__)

T = TypeVar("T")

DRAIN_SECONDS = 5.0
BRIEF_SECONDS = 0.25
BUSY_INBOX = 500
"""With this many messages waiting, intake needs a core to itself."""
SAVE_SECONDS, MOST_SAVE_SECONDS = 5.0, 90.0
"""The rest after storing estimates, for each and at most. It bounds the wear on the disk."""


class Daemon:
    """Owns nothing that needs closing: `twin.daemon.launch` opens and closes what it is given."""

    def __init__(
        self,
        config: Config,
        models: ModelConfigs,
        database: Database,
        store_thread: Executor,
        pool: Workers,
        endpoint: Endpoint,
        embedded: EmbeddedBroker | None,
    ) -> None:
        self.config = config
        self.models = models
        self.pool = pool
        self.endpoint = endpoint
        self.fleet: Fleet = {}
        self.metrics = Metrics(config.limits.series)
        self._embedded = embedded
        self._database = database
        self._store_thread = store_thread
        self._writer = StoreWriter(database, store_thread)
        self._recorder = Recorder(database, models, config)
        self._beliefs = Beliefs(database, models, config.limits)
        self._schedule = Schedule(config.work.refresh, pool.size)
        session = database.setting("session", {})
        self._expects_session = bool(session) and not embedded
        self._forgotten = set(database.setting("forgotten", []))
        self._link = Link(
            endpoint,
            self._recorder.subscriptions,
            status_topic=f"{config.mqtt.prefix}/status",
            on_session=self._resume_session,
            obsolete=session.get("filters", ()),
            ignored=own_topics(config.mqtt.prefix),
        )
        self._publisher = Publisher(self._link, config.mqtt.prefix, self.metrics)
        self._autonomy_runner = AutonomyRunner(
            config.work.autonomy, pool, self.checkpoint, self._schedule, self._publisher
        )
        self._pooler = Pooler(self.fleet, pool, self._schedule)
        self._updater = Updater(
            self._schedule,
            self._beliefs,
            self._writer,
            pool,
            self._publisher,
            self._autonomy_runner,
            self._pooler,
            self.metrics,
        )
        self._grouping = Grouping(self._link.receive)
        self._committing = False
        self._restore()
        self._add_gauges()

    @property
    def problems(self) -> list[str]:
        """Say why readings cannot come in, or results go out, just now."""
        link = (self._embedded and self._embedded.problem) or self._link.problem
        return [each for each in (self._writer.problem, link, self._link.outbox.problem) if each]

    @property
    def given_up(self) -> list[str]:
        """Say what the broker's limits cost. The daemon works all the same."""
        return self._link.given_up

    async def read(self, asset: Asset, query: Callable[[Database], T]) -> T:
        """Look at an asset's filed rows, beside the journal's thread rather than in its way."""

        def look() -> T:
            with read_store(self._database.path) as database, database.transaction():
                return query(database)

        if not self._writer.problem:
            await self._save(partial(self._beliefs.put_on_record, asset.name))
        return await asyncio.to_thread(look)

    async def checkpoint(self, asset: Asset) -> bytes | None:
        """Give the belief behind an asset's last estimate, for `Tracker.from_bytes`."""
        return await self._updater.belief(asset)

    def duties(self) -> list[Coroutine[Any, Any, None]]:
        """Give what must run, until cancelled, for the daemon to work."""
        for _ in range(self.pool.size):
            self.pool.submit(warm_up, list(self.models))
        limits = (self._spare_time if n == 1 else lambda: math.inf for n in range(self.pool.size))
        locks = [asyncio.Lock() for _ in range(self.pool.size)]
        computing = [*map(self._updater.lane, locks, limits), self._autonomy_runner.run(locks[0])]
        computing += [self._pooler.combine(), self._pooler.refresh(), self._keep_saving()]
        watching = [self._embedded.supervise()] if self._embedded else []
        return [self._link.run(), self._record(), self._forget_alerts(), *computing, *watching]

    def _spare_time(self) -> float:
        """Keep one lane nearly free, for inspections, and leave its core to intake when busy."""
        return 0.0 if self._link.waiting >= BUSY_INBOX else BRIEF_SECONDS

    async def drain(self) -> None:
        """Journal what is on its way, which a broker without a disk could not send again."""
        quiet = 0
        with suppress(TimeoutError):
            async with asyncio.timeout(DRAIN_SECONDS):
                while quiet < 2 and not self._writer.problem:
                    is_busy = self._committing or self._link.waiting or self._grouping.waiting
                    quiet = 0 if is_busy else quiet + 1
                    await asyncio.sleep(0.05)
        with suppress(TimeoutError):
            async with asyncio.timeout(0 if self._writer.problem else DRAIN_SECONDS):
                await self._save(self._beliefs.results.save)

    async def _record(self) -> None:
        while True:
            received = await self._grouping.next()
            messages = self._link.wanted(received)
            self._committing = True
            decoding = self._store_thread.submit(self._recorder.decode, messages)
            decoded = await asyncio.wrap_future(decoding)
            recorded = await self._writer.commit(self._recorder.record, messages, decoded)
            self._link.acknowledge(received)
            self._committing = False
            self.metrics.messages.inc(len(messages))
            self._react(recorded)

    async def _keep_saving(self) -> None:
        while True:
            count = await self._save(self._beliefs.results.save)
            await asyncio.sleep(min(count * SAVE_SECONDS or 0.5, MOST_SAVE_SECONDS))

    async def _save(self, save: Callable[[], Saved]) -> int:
        saved = await self._writer.commit(save)
        await self._writer.commit(self._beliefs.results.forget, saved)
        return len(saved)

    async def _forget_alerts(self) -> None:
        while True:
            alert = await self._publisher.delivered.get()
            await self._writer.commit(Cache(self._database).forget_alert, alert)

    def _react(self, recorded: Recorded) -> None:
        for change in recorded.changes:
            if change.asset not in self.fleet:
                self.fleet[change.asset] = Asset(change.asset, self.models[change.model])
            triage(self._schedule, self.fleet[change.asset], change)
        for topic, cause in recorded.rejections:
            self._publisher.rejection(topic, cause)
        for topic, payload in recorded.replies:
            self._link.publish(topic, payload, qos=0)
        self.metrics.redelivered.inc(recorded.counts["redelivered"])
        for outcome in recorded.counts.keys() & READING_OUTCOMES:
            self.metrics.readings.labels(outcome).inc(recorded.counts[outcome])

    def _restore(self) -> None:
        """Serve the stored estimates at once. No reading is read, so history costs no time."""
        cache = Cache(self._database)
        for alert in cache.alerts():
            self._publisher.alert(alert)
        for row in Journal(self._database).assets():
            if row.model not in self.models:
                continue
            asset = self.fleet[row.name] = Asset(row.name, self.models[row.model])
            result = cache.result(row.id)
            if result and result.key == asset.model_config.estimate_key:
                memory = orjson.loads(result.memory)
                asset.autonomy = memory.get("autonomy")
                asset.dense = Dense.from_json(memory["dense"]) if memory.get("dense") else None
                estimate = orjson.loads(result.estimate)
                self._publisher.estimate(asset, estimate, result.estimate)
                self._autonomy_runner.consider(asset, estimate)
                self._pooler.note(asset, memory.get("evidence"), memory.get("lesson"))
                if result.revision == row.revision:
                    continue
            self._schedule.request(asset, urgent=False, since=time.time())

    async def _resume_session(self, session_present: bool) -> None:
        if self._expects_session and not session_present:
            self.metrics.sessions_lost.inc()
            log.warning("the broker had lost this session, and any readings that it held for it")
        self.metrics.connections.inc()
        for name in self._forgotten - self.fleet.keys():
            self._publisher.withdraw(name)
        self._forgotten.clear()
        for asset in self.fleet.values():
            self._publisher.repeat(asset)
        self._expects_session = True
        session = {"filters": self._link.subscriptions}
        await self._writer.commit(self._database.remember, "session", session)
        await self._writer.commit(self._database.remember, "forgotten", [])

    def _add_gauges(self) -> None:
        watch, behind = self.metrics.watch, self._schedule.behind
        watch("assets", "Assets in the fleet.", lambda: len(self.fleet))
        watch("assets_behind", "Assets whose estimate lacks readings.", lambda: len(behind()))
        watch(
            "lag_seconds",
            "The age of the oldest reading that is not yet in an estimate.",
            lambda: max((time.time() - since for since in behind()), default=0),
        )
        stale = "Assets whose estimate lacks what the fleet has lately learned."
        watch("assets_behind_fleet", stale, lambda: self._pooler.waiting)
        watch("inbox_messages", "Messages waiting for the journal.", lambda: self._link.waiting)
        watch("broker_connected", "1 while subscribed.", lambda: not self._link.problem)
        refused = "Topics whose messages wait, because the broker refuses them."
        watch("topics_refused", refused, lambda: self._link.outbox.refused)
        watch("store_writable", "0 while the disk is full.", lambda: not self._writer.problem)
        memory = self._beliefs.in_memory
        watch("belief_bytes", "The size of the beliefs in memory.", lambda: memory.size)
        watch("store_bytes", "The size of the store's files.", self._database.size)
