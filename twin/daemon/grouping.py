"""How many messages share a commit. Each commit writes a few pages, however little is in it."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from connectors.mqtt import Message

MOST = 2000
LINGER = 0.25
"""The most seconds that a message waits for others."""
_PROBE_SECONDS = 5.0


class Grouping:
    """Waits for more messages, but only for as many as are known to come.

    A broker sends only so many that are not acknowledged, and does not say how many. So now and
    then a group waits the whole time. The groups after it go as soon as they are that large.
    """

    def __init__(self, receive: Callable[[int], Awaitable[list[Message]]]) -> None:
        self._receive = receive
        self._enough, self._probed = 1, -math.inf
        self.waiting: list[Message] = []

    async def next(self) -> list[Message]:
        self.waiting = await self._receive(MOST)
        is_probe = time.monotonic() - self._probed > _PROBE_SECONDS
        with suppress(TimeoutError):
            async with asyncio.timeout(LINGER):
                while len(self.waiting) < (MOST if is_probe else self._enough):
                    self.waiting += await self._receive(MOST - len(self.waiting))
        group, self.waiting = self.waiting, []
        if is_probe:
            self._enough, self._probed = len(group), time.monotonic()
        return group
