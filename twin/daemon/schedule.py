"""Which asset is worked on next.

An asset is urgent after a sensor reading, an event or a retraction. After loads alone it is
routine, and rests between updates. Dense readings that were expected leave it *calm*, and it
rests longer, the more such assets there are. It is queued once however many readings arrive, so
overload makes updates larger and rarer, and loses nothing.
"""

import asyncio
import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from twin.daemon.fleet import Asset

TASK_SECONDS = 0.1
"""Assets are grouped into tasks about this long: the most that an urgent one waits for a lane."""

TASK_ASSETS = 32
"""The most assets in one task, however quick they are."""
PATIENCE = 30.0
"""Routine work that has waited this long takes turns with urgent work."""
CALM_SHARE = 0.25
"""The share of the workers' time that the forecasts of calm assets are paced to take."""
STREAM_SECONDS = 3.0
"""Readings that come closer together are a stream, and not inspections."""
URGENT_TURNS, TURN_SECONDS = 6, 10.0
"""How many urgent turns a stream may take in a row, and the time in which it earns one more."""
LONGEST_REST = 18.0
"""If that pace would need a longer rest, a forecast that still stands is not made again."""
_FADING = 0.9
"""How much of a slow first update is still expected of the next."""


class Turn(NamedTuple):
    """An asset's place in the queue. `since` is when its oldest waiting reading arrived."""

    asset: Asset
    urgent: bool
    since: float
    calm: bool = False
    may_carry: bool = False
    """Whether the last forecast may be carried forward, since more readings are sure to come."""


@dataclass(slots=True)
class _Status:
    due: Turn | None = None
    running: Turn | None = None
    not_before: float = 0.0
    timer: asyncio.TimerHandle | None = None
    cost: float | None = None
    """The seconds that its last update took; infinite after a failure."""
    forecast_cost: float = 0.0
    """The same for its last update with a forecast."""
    finished: float = -math.inf
    spent_until: float = -math.inf
    """When it will have earned back its urgent turns."""
    sensed: float = -math.inf
    """When its last sensor reading arrived."""
    failures: int = 0


class Schedule:
    """Two queues of assets. `refresh` is the least time between routine updates of one."""

    def __init__(self, refresh: float, workers: int = 1) -> None:
        self._refresh, self._workers = refresh, workers
        self._calm: set[Asset] = set()
        self._first_cost = 0.0
        """The most that an asset's first update has lately taken."""
        self._statuses: dict[Asset, _Status] = {}
        self._urgent: dict[Asset, None] = {}
        self._routine: dict[Asset, float] = {}
        self._routine_went_last = False
        self.has_work = asyncio.Event()

    def behind(self) -> list[float]:
        """Give, for each asset whose estimate is out of date, the time since when."""
        turns = (each.running or each.due for each in self._statuses.values())
        return [turn.since for turn in turns if turn]

    def cost(self, asset: Asset) -> float:
        """Give the seconds that an asset's last update took, or those of a usual task."""
        cost = self._statuses.get(asset, _Status()).cost
        return cost if cost is not None and cost < math.inf else TASK_SECONDS

    def _expected_cost(self, asset: Asset) -> float:
        cost = self._statuses[asset].cost
        return (self._first_cost or math.inf) if cost is None else cost

    def request(self, asset: Asset, *, urgent: bool, since: float, calm: bool = False) -> None:
        status = self._status(asset)
        if calm:
            self._calm.add(asset)
        if (due := status.due) is None or (urgent and not due.urgent):
            status.due = Turn(asset, urgent, since, calm)
            self._enqueue(asset)
        elif due.calm and not calm:
            status.due = Turn(asset, urgent, due.since)
            self._enqueue(asset)
        elif due.calm and not due.may_carry and self._paced_rest(status) > LONGEST_REST:
            status.due = due._replace(may_carry=True)

    def is_flood(self, asset: Asset, arrived: float) -> bool:
        """Note a sensor's reading. Tell whether they come too fast for each to have a forecast."""
        status = self._status(asset)
        gap, status.sensed = arrived - status.sensed, arrived
        return gap < STREAM_SECONDS and self._paced_rest(status) > self._refresh

    def has_had_its_turns(self, asset: Asset) -> bool:
        """Tell whether an asset has been urgent so often that it would starve the others."""
        owed = self._status(asset).spent_until - time.monotonic()
        return owed > (URGENT_TURNS - 1) * TURN_SECONDS

    def is_pressed(self) -> bool:
        """Tell whether estimates are waiting for want of workers."""
        longest = time.monotonic() - next(iter(self._routine.values()), math.inf)
        return len(self._urgent) > self._workers or longest > STREAM_SECONDS

    def _status(self, asset: Asset) -> _Status:
        return self._statuses.get(asset) or self._statuses.setdefault(asset, _Status())

    def _paced_rest(self, status: _Status) -> float:
        assets = len(self._calm) + len(self._urgent)
        return assets * status.forecast_cost / (CALM_SHARE * self._workers)

    def take(self, longest: float = math.inf) -> list[Turn]:
        """Give the assets of one task, if any. No routine one is expected to exceed `longest`."""
        is_routine = self._is_routines_turn(longest)
        queue = self._routine if is_routine else self._urgent
        turns: list[Turn] = []
        total = 0.0
        while queue and len(turns) < TASK_ASSETS:
            status = self._statuses[asset := next(iter(queue))]
            total += self._expected_cost(asset)
            if turns and total > TASK_SECONDS:
                break
            del queue[asset]
            status.running, status.due = status.due, None
            turns += [status.running] if status.running else []
        self._routine_went_last = is_routine
        return turns

    def _is_routines_turn(self, longest: float) -> bool:
        asset, queued = next(iter(self._routine.items()), (None, 0.0))
        if asset is None or self._expected_cost(asset) > longest:
            return False
        is_starving = time.monotonic() - queued > PATIENCE and not self._routine_went_last
        return is_starving or not self._urgent

    def finish(self, turn: Turn, *, cost: float, is_carried: bool = False) -> None:
        """A forecast that was carried forward is made again, unless more readings come first."""
        status = self._statuses[turn.asset]
        if status.cost is None:
            self._first_cost = max(cost, _FADING * self._first_cost)
        status.running, status.cost, status.failures = None, cost, 0
        status.finished = time.monotonic()
        status.not_before = status.finished + self._refresh
        if turn.urgent:
            spent = max(status.spent_until, status.finished) + TURN_SECONDS
            status.spent_until = min(spent, status.finished + URGENT_TURNS * TURN_SECONDS)
        if is_carried:
            status.due = status.due or Turn(turn.asset, False, time.time(), calm=True)
        else:
            status.forecast_cost = cost
        if status.due is None:
            self._calm.discard(turn.asset)
        self._enqueue(turn.asset)

    def fail(self, turn: Turn) -> int:
        """Try again later, in a task of its own. Give the number of failures in a row."""
        status = self._statuses[turn.asset]
        status.running, status.cost = None, math.inf
        status.not_before = time.monotonic() + min(0.25 * 4 ** min(status.failures, 9), 300)
        status.failures += 1
        status.due = status.due or turn._replace(urgent=False)
        self._enqueue(turn.asset)
        return status.failures

    def _enqueue(self, asset: Asset) -> None:
        status = self._statuses[asset]
        self.has_work.set()
        if status.timer:
            status.timer.cancel()
            status.timer = None
        if status.running or not status.due:
            return
        not_before = status.not_before
        if status.due.calm:
            not_before = max(
                not_before, status.finished + min(self._paced_rest(status), LONGEST_REST)
            )
        if status.due.urgent:
            self._routine.pop(asset, None)
            self._urgent[asset] = None
        elif (rest := not_before - time.monotonic()) > 0:
            status.timer = asyncio.get_running_loop().call_later(rest, self._enqueue, asset)
            return
        else:
            self._routine.setdefault(asset, time.monotonic())
