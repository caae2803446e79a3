"""Keeps each asset's lesson from the fleet up to date, in a bounded share of one worker's time.

An update only hands in its asset's evidence, and takes the lesson that is ready. Combining the
evidence, and bringing the other assets' estimates up to date, happen here in the background.
"""

import asyncio
import logging
import time
from collections import defaultdict
from concurrent.futures import Executor

from twin.daemon.fleet import Asset, Fleet
from twin.daemon.schedule import Schedule
from twin.daemon.tasks import TaskError, on_worker, until_filled
from twin.daemon.work import combine
from twin.tracking.pooling import Evidence, Lesson, Lessons

log = logging.getLogger(__name__)

COMBINING_SHARE, REFRESHING_SHARE = 0.1, 0.4
"""The shares of one worker's time, however large the fleet and however fast its readings come."""
LEAST_REST = 0.2
"""The least seconds between two combinations."""
RETRY_SECONDS = 5.0


class Pooler:
    def __init__(self, fleet: Fleet, pool: Executor, schedule: Schedule) -> None:
        self._fleet = fleet
        self._pool = pool
        self._schedule = schedule
        self._evidence: defaultdict[str, dict[str, Evidence]] = defaultdict(dict)
        self._lessons: dict[str, Lessons] = {}
        self._changed: dict[str, None] = {}
        """The models whose evidence has changed since it was combined."""
        self._stale: dict[Asset, None] = {}
        self._has_changed, self._has_stale = asyncio.Event(), asyncio.Event()

    @property
    def waiting(self) -> int:
        """Count the assets whose estimate lacks the latest lesson."""
        return len(self._stale)

    def lesson(self, asset: Asset) -> Lesson | None:
        """Give the latest lesson: after a start, the stored one until the evidence is combined."""
        lessons = self._lessons.get(asset.model_config.model.name)
        return lessons.of(asset.name) if lessons else asset.lesson

    def note(self, asset: Asset, evidence: Evidence | None, lesson: Lesson | None) -> None:
        """Take an asset's evidence in place of its last, and the lesson that its estimate holds."""
        if not asset.model_config.pooling:
            return
        model, asset.lesson = asset.model_config.model.name, lesson
        known = self._evidence[model]
        if known.pop(asset.name, None) != evidence or model not in self._lessons:
            self._changed[model] = None
            self._has_changed.set()
        if evidence:
            known[asset.name] = evidence
        self._consider(asset)

    async def combine(self) -> None:
        while True:
            await until_filled(self._changed, self._has_changed)
            del self._changed[model := next(iter(self._changed))]
            try:
                lessons, seconds = await on_worker(self._pool, combine, dict(self._evidence[model]))
            except TaskError as error:
                log.warning("cannot combine the evidence of the model %s: %s", model, error)
                self._changed[model] = None
                await asyncio.sleep(RETRY_SECONDS)
                continue
            began, self._lessons[model] = time.thread_time(), lessons
            for asset in self._fleet.values():
                self._consider(asset)
            seconds += time.thread_time() - began
            await asyncio.sleep(max(LEAST_REST, seconds / COMBINING_SHARE))

    async def refresh(self) -> None:
        while True:
            await until_filled(self._stale, self._has_stale)
            del self._stale[asset := next(iter(self._stale))]
            self._schedule.request(asset, urgent=False, since=time.time())
            await asyncio.sleep(self._schedule.cost(asset) / REFRESHING_SHARE)

    def _consider(self, asset: Asset) -> None:
        if asset.estimate and self.lesson(asset) != asset.lesson:
            self._stale[asset] = None
            self._has_stale.set()
        else:
            self._stale.pop(asset, None)
