"""The readings of each asset, each stored once."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.store.backlog import DIGEST_SIZE, RECEIPTS_KEPT, Backlog, Row
from connectors.store.database import Database, explaining_damage, read_store
from connectors.units import convert

_ONE_READING = "FROM readings WHERE asset = ? AND clock = ? AND signal = ? AND value = ?"
_IS_EVENT = "(signal GLOB '!*' AND signal != '!aged')"


@dataclass(slots=True)
class AssetRow:
    """A row of `assets`; schema.sql explains the columns."""

    id: int
    name: str
    model: str
    state: bytes = b"{}"
    revision: int = 0
    retracted: int = 0
    absorbed: int = 0
    behind: float = math.inf
    floor: float = -math.inf
    stored: int = 0
    dropped: int = 0

    @property
    def gap_note(self) -> str | None:
        """Warn whoever reads this asset's journal that it is not the whole history."""
        if not self.dropped:
            return None
        return f"{self.name}: limits.keep_readings has deleted the readings before {self.floor:g}."


class Journal:
    """Changes are to be made inside `Database.transaction`, and ended by `save`.

    A reader that needs only assets which were just filed can save time with `filed_only`.
    """

    def __init__(self, database: Database, *, filed_only: bool = False) -> None:
        self._database, self._execute = database, database.execute
        self._nothing = database.new_backlog() if filed_only else None

    @property
    def _backlog(self) -> Backlog:
        return self._nothing or self._database.backlog

    def assets(self) -> list[AssetRow]:
        return [*map(self._current, self._execute("SELECT * FROM assets ORDER BY name"))]

    def asset(self, name: str) -> AssetRow | None:
        row = self._execute("SELECT * FROM assets WHERE name = ?", (name,)).fetchone()
        return self._current(row) if row else None

    def _current(self, row: Sequence[Any]) -> AssetRow:
        return AssetRow(row[0], row[1], *self._backlog.assets.get(row[0], row[2:]))

    def count_assets(self) -> int:
        return int(self._execute("SELECT count(*) FROM assets").fetchone()[0])

    def create(self, asset: AssetRow) -> None:
        """Store a new asset, and give it its id."""
        query = "INSERT INTO assets (name, model, state) VALUES (?, ?, ?)"
        asset.id = self._execute(query, (asset.name, asset.model, asset.state)).lastrowid or 0

    def delete(self, asset: AssetRow) -> None:
        self.file(asset)
        for table in ("readings", "checkpoints", "results", "history"):
            self._execute(f"DELETE FROM {table} WHERE asset = ?", (asset.id,))
        self._execute("DELETE FROM alerts WHERE asset = ?", (asset.name,))
        self._execute("DELETE FROM assets WHERE id = ?", (asset.id,))

    def save(self, asset: AssetRow) -> None:
        counts = asset.revision, asset.retracted, asset.absorbed
        rest = asset.behind, asset.floor, asset.stored, asset.dropped
        self._backlog.note("asset", asset.id, asset.model, asset.state.decode(), *counts, *rest)

    def file(self, asset: AssetRow) -> None:
        """Bring an asset's own rows up to date, for whatever reads or deletes only those."""
        self._backlog.file(asset.id)

    def add(self, asset: AssetRow, reading: Row) -> bool:
        """Store a reading in the asset's next revision, and say whether it was new."""
        backlog, (clock, signal, value) = self._backlog, reading
        row = float(clock) + 0.0, signal, float(value) + 0.0  # SQLite has no -0.0.
        if row in backlog.readings.get(asset.id, ()) or self._revision_of(asset, row):
            return False
        backlog.note("reading", asset.id, *row, asset.revision + 1)
        asset.behind = min(asset.behind, reading[0])
        asset.stored += 1
        return True

    def retract(self, asset: AssetRow, reading: Row) -> bool:
        """Delete a reading, and every checkpoint that has absorbed it."""
        self.file(asset)
        if found := self._revision_of(asset, reading):
            self._execute(f"DELETE {_ONE_READING}", (asset.id, *reading))
            self._execute(
                "DELETE FROM checkpoints WHERE asset = ? AND slot >= 0 AND revision >= ?",
                (asset.id, found),
            )
            asset.retracted = asset.revision + 1
            asset.stored -= 1
        return bool(found)

    def _revision_of(self, asset: AssetRow, reading: Row) -> int | None:
        row = self._execute(f"SELECT revision {_ONE_READING}", (asset.id, *reading)).fetchone()
        return int(row[0]) if row else None

    def readings(
        self,
        asset: AssetRow,
        start: float = -math.inf,
        stop: float = math.inf,
        *,
        after: int = 0,
        through: float = math.inf,
    ) -> Iterator[Row]:
        """Give, by clock, the readings in `start <= clock < stop` of a range of revisions."""
        unfiled = [
            row
            for row, revision in self._backlog.readings.get(asset.id, {}).items()
            if after < revision <= through and start <= row[0] < stop
        ]
        filed = self._execute(
            "SELECT clock, signal, value FROM readings WHERE asset = ? AND clock >= ? AND clock < ?"
            " AND revision > ? AND revision <= ? ORDER BY clock, signal, value",
            (asset.id, start, stop, after, through),
        )
        return merge(filed, sorted(unfiled)) if unfiled else filed

    def latest(self, asset: AssetRow, signals: Sequence[str], most: int) -> list[Row]:
        """Give, by clock, the last readings of some signals, and events other than mere ageing."""
        rows = self._execute(
            "SELECT clock, signal, value FROM readings WHERE asset = ?"
            f" AND (signal IN ({', '.join('?' * len(signals))}) OR {_IS_EVENT})"
            " ORDER BY clock DESC LIMIT ?",
            (asset.id, *signals, most),
        ).fetchall()
        for row in self._backlog.readings.get(asset.id, ()):
            rows += [row] if row[1] in signals or (row[1][0] == "!" and row[1] != "!aged") else []
        return sorted(rows)[max(len(rows) - most, 0) :]

    def start_of_last(self, asset: AssetRow, count: int) -> float:
        """Find the clock from which there are at least `count` readings."""
        self.file(asset)
        query = "SELECT clock FROM readings WHERE asset = ? ORDER BY clock DESC LIMIT 1 OFFSET ?"
        row = self._execute(query, (asset.id, count - 1)).fetchone()
        return float(row[0]) if row else -math.inf

    def mark_absorbed(self, asset: AssetRow, revision: int) -> None:
        """Note that a checkpoint now holds every reading up to a revision."""
        first = next(self.readings(asset, asset.behind, after=revision), None)
        asset.absorbed, asset.behind = revision, first[0] if first else math.inf

    def drop_below(self, asset: AssetRow, clock: float) -> None:
        """Delete old readings, and the checkpoints that still needed them. Events stay."""
        self.file(asset)
        old = f"FROM readings WHERE asset = ?1 AND clock < ?2 AND NOT {_IS_EVENT}"
        self._execute(
            "DELETE FROM checkpoints WHERE asset = ?1 AND slot >= 0"
            f" AND revision < (SELECT max(revision) {old})",
            (asset.id, clock),
        )
        count = self._execute(f"DELETE {old}", (asset.id, clock)).rowcount
        asset.stored, asset.dropped = asset.stored - count, asset.dropped + count

    def receipts(self) -> set[bytes]:
        """Give the digests of the latest messages that were journalled."""
        filed = self._execute("SELECT digests FROM receipts ORDER BY messages")
        joined = b"".join([*(row[0] for row in filed), self._backlog.receipts])
        first = max(len(joined) - RECEIPTS_KEPT * DIGEST_SIZE, 0)
        return {joined[at : at + DIGEST_SIZE] for at in range(first, len(joined), DIGEST_SIZE)}

    def add_receipts(self, digests: Sequence[bytes]) -> None:
        if digests:
            self._backlog.note("receipts", b"".join(digests).hex())


def read_journal(
    place: Path,
    model: str | None = None,
    clock_unit: str | None = None,
    units: Mapping[str, str | None] | None = None,
) -> Iterator[tuple[AssetRow, Iterable[Row]]]:
    """Give each asset, or each of one model, with its readings, as they stood at one instant.

    Clocks and signals are converted to the units given, where those are not the journal's.
    """
    with read_store(place) as database, database.transaction():
        journal, layouts = Journal(database), database.setting("models", {})
        for asset in journal.assets():
            if model in (None, asset.model):
                rows: Iterable[Row] = _explained(journal, asset, database.path)
                if layout := layouts.get(asset.model):
                    rows = _in_units(rows, layout, clock_unit, units or {}, place)
                yield asset, rows


def _explained(journal: Journal, asset: AssetRow, path: Path) -> Iterator[Row]:
    with explaining_damage(path):
        yield from journal.readings(asset)


def _in_units(
    rows: Iterable[Row],
    layout: dict[str, Any],
    clock_unit: str | None,
    units: Mapping[str, str | None],
    place: Path,
) -> Iterator[Row]:
    for clock, signal, value in rows:
        try:
            clock = convert(clock, layout["clock"][1], clock_unit)
            value = convert(value, layout["signals"].get(signal), units.get(signal))
        except InputError as error:
            raise InputError(f"{place}: the journal does not fit this model: {error}") from None
        yield clock, signal, value
