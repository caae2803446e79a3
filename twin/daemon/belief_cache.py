"""The latest beliefs, in a bounded amount of memory. One that is dropped is rebuilt when needed."""

import mmap
import time
from typing import NamedTuple

from connectors.store import Checkpoint

_IDLE_SECONDS = 300.0


class Unsaved(NamedTuple):
    """The work that a belief holds, and its asset's newest stored checkpoint does not."""

    readings: int = 0
    seconds: float = 0.0


class Cached(NamedTuple):
    checkpoint: Checkpoint
    belief: bytes | mmap.mmap
    """`bytes(belief)` is the checkpoint."""
    unsaved: Unsaved


class BeliefCache:
    """Busy assets come round in turn, so dropping the least recent would drop each just before use.

    It therefore drops the most recent instead, unless the least recent has been idle for long.
    """

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes
        self._entries: dict[str, tuple[Cached, float]] = {}
        self.size = 0

    def get(self, asset: str) -> Cached | None:
        return self._entries[asset][0] if asset in self._entries else None

    def put(self, asset: str, cached: Cached) -> None:
        self.drop(asset)
        now = time.monotonic()
        # In pages of its own, a belief leaves no hole in the heap when it is replaced.
        pages = mmap.mmap(-1, len(cached.belief), access=mmap.ACCESS_COPY)
        pages.write(cached.belief)
        self._entries[asset] = cached._replace(belief=pages), now
        self.size += len(cached.belief)
        while self.size > self._most_bytes:
            oldest, (_, used) = next(iter(self._entries.items()))
            self.drop(oldest if now - used > _IDLE_SECONDS else asset)

    def drop(self, asset: str) -> None:
        if entry := self._entries.pop(asset, None):
            self.size -= len(entry[0].belief)
