"""Estimates on their way to the store. They can be made again, so they wait and go in lots."""

from collections.abc import Collection
from typing import NamedTuple

from connectors.store import Cache, Result
from connectors.store.cache import Point


class _Waiting(NamedTuple):
    result: Result
    history: tuple[Point, ...]


Saved = dict[int, _Waiting]


class Results:
    """Runs on the store's thread. A commit may fail, so `save` forgets nothing by itself."""

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._waiting: dict[int, _Waiting] = {}

    def latest(self, asset: int) -> Result | None:
        waiting = self._waiting.get(asset)
        return waiting.result if waiting else self._cache.result(asset)

    def add(self, asset: int, result: Result, point: Point) -> None:
        earlier = self._waiting[asset].history if asset in self._waiting else ()
        self._waiting[asset] = _Waiting(result, (*earlier, point))

    def save(self, assets: Collection[int] | None = None) -> Saved:
        """Store the results of some assets, or of all."""
        ids = sorted(self._waiting.keys() if assets is None else self._waiting.keys() & assets)
        for asset in ids:
            result, history = self._waiting[asset]
            self._cache.save_result(asset, result)
            for point in history:
                self._cache.add_history(asset, *point[:4], states=point[4])
        return {asset: self._waiting[asset] for asset in ids}

    def save_now(self, asset: int, result: Result, point: Point) -> None:
        """Store a result in this commit or not at all, so that none is stored without its alert."""
        self.add(asset, result, point)
        try:
            self.save([asset])
        finally:
            del self._waiting[asset]

    def forget(self, saved: Saved) -> None:
        for asset, waiting in saved.items():
            if self._waiting.get(asset) is waiting:
                del self._waiting[asset]
