"""The belief about one asset in a state folder. The folder is only read."""

import json
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path

from connectors.errors import InputError, suggest
from connectors.store import AssetRow, Cache, Checkpoint, Row, read_journal, read_store
from connectors.store.cache import BASE
from twin.intake.readings import Reading
from twin.model import Model
from twin.tracking.belief import Belief
from twin.tracking.pooling import Lesson, taught
from twin.tracking.tracker import Tracker

_WORK, _MOST_NUMBERS = 1e8, 4e6
"""Particles are added to the model's own while readings x numbers in the cloud, and those numbers,
stay within these: some seconds, and some 100 MB."""
_PAGE = 10_000
"""The clocks whose readings are held in memory together."""


def stored_belief(
    model: Model, state: Path, name: str, seed: int, particles: int | None, wanted: int
) -> tuple[Belief, list[str]]:
    """Track an asset afresh from the journal, and give notes on what the belief lacks.

    Unless `particles` are given, it takes as many of those `wanted` as its readings allow. If
    retention has folded readings into a checkpoint, it goes on from that, with its particles.
    """
    names = []
    for asset, rows in read_journal(state, None, model.clock.unit, model.signals):
        names.append(asset.name)
        if asset.name != name:
            continue
        if asset.model != model.name:
            raise InputError(f'{state}: {name} has the model "{asset.model}", not "{model.name}".')
        numbers = min(_WORK / max(asset.stored, 1), _MOST_NUMBERS)
        affordable = min(wanted, int(numbers / max(len(model.network.rows), 1)))
        particles = particles or max(affordable, model.spec.filter.particles)
        folded, base, lesson = _cached(model, state, asset)
        tracker = folded or Tracker(model, seed=seed, particles=particles)
        _take(tracker, (row for row in rows if not base or row[0] >= base.clock))
        notes = [asset.gap_note] if asset.gap_note and not (base and base.whole) else []
        return taught(model, tracker.belief(), lesson, seed).belief, notes
    raise InputError(f'{state}: there is no asset "{name}". {suggest(name, names)}')


def _cached(
    model: Model, state: Path, asset: AssetRow
) -> tuple[Tracker | None, Checkpoint | None, Lesson | None]:
    """Give the tracker of the deleted readings, its checkpoint, and the fleet's lesson."""
    with read_store(state) as database, database.transaction():
        cache = Cache(database)
        result = cache.result(asset.id)
        fits = result and result.key.startswith(model.physics)
        lesson = json.loads(result.memory).get("lesson") if result and fits else None
        keys = (key for key in cache.folded_keys() if key.startswith(model.physics))
        for found in (each for key in keys for each in cache.checkpoints(asset.id, key)):
            if found.slot == BASE:
                with suppress(ValueError):
                    folded = Tracker.from_bytes(model, cache.belief(asset.id, BASE))
                    return folded, found, lesson
    return None, None, lesson


def _take(tracker: Tracker, rows: Iterable[Row]) -> None:
    moments = (list(moment) for _, moment in groupby(rows, itemgetter(0)))
    while page := list(islice(moments, _PAGE)):
        tracker.take(Reading(*row) for moment in page for row in moment)
