"""Autonomy checks, one at a time, in a small share of one worker's time."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor

from twin.daemon.fleet import Asset
from twin.daemon.publisher import Publisher
from twin.daemon.schedule import Schedule
from twin.daemon.tasks import TaskError, on_worker, until_filled
from twin.daemon.work import Json, check
from twin.prognosis.autonomy import changes, is_due

log = logging.getLogger(__name__)

SAVED_SECONDS = 120.0
"""For how long an unused share is saved up, so that a burst of inspections is checked at once."""
_PAUSE_SECONDS = 0.1


class AutonomyRunner:
    """Checks the assets whose belief has moved since their last check.

    The next is the one that has waited longest for the cost of its check, so that a slow model
    holds up no quick one, and is not starved either (highest response ratio next).
    """

    def __init__(
        self,
        share: float,
        pool: Executor,
        checkpoint: Callable[[Asset], Awaitable[bytes | None]],
        schedule: Schedule,
        publisher: Publisher,
    ) -> None:
        self._share = share
        self._pool = pool
        self._checkpoint = checkpoint
        self._schedule = schedule
        self._publisher = publisher
        self._due: dict[Asset, float] = {}
        self._costs: dict[str, float] = {}
        """The seconds that each model's last check took."""
        self._has_work = asyncio.Event()

    def consider(self, asset: Asset, estimate: Json) -> None:
        if self._share and is_due(asset.autonomy, estimate):
            self._due.setdefault(asset, time.monotonic())
            self._has_work.set()
        else:
            self._due.pop(asset, None)

    async def run(self, lock: asyncio.Lock) -> None:
        """Share one worker with the update lane that has this `lock`, and hold up no other."""
        paid_until = time.monotonic()
        while True:
            await until_filled(self._due, self._has_work)
            if self._schedule.is_pressed() and time.monotonic() - paid_until < SAVED_SECONDS:
                await asyncio.sleep(_PAUSE_SECONDS)  # Estimates come first, but not for ever.
                continue
            del self._due[asset := self._next()]
            async with lock:
                began = time.monotonic()
                await self._check(asset)
            cost = self._costs[asset.model_config.model.name] = time.monotonic() - began
            paid_until = max(paid_until, began - SAVED_SECONDS) + cost / self._share
            await asyncio.sleep(paid_until - time.monotonic())

    def _next(self) -> Asset:
        now = time.monotonic()

        def ratio(asset: Asset) -> float:
            return (now - self._due[asset]) / self._costs.get(asset.model_config.model.name, 1e-3)

        return max(self._due, key=ratio)

    async def _check(self, asset: Asset) -> None:
        if (checkpoint := await self._checkpoint(asset)) is None:
            return
        try:
            known = checkpoint, asset.estimate, asset.autonomy, asset.lesson
            result = await on_worker(self._pool, check, asset.model_config, *known)
        except TaskError as error:
            log.warning("an autonomy check failed: %s", error, extra={"asset": asset.name})
            return
        if changed := changes(asset.autonomy, result):
            self._publisher.autonomy(asset, result["clock"], changed)
        asset.autonomy = result
        self._schedule.request(asset, urgent=False, since=time.time())
