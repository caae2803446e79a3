"""The journal's latest changes, written in the order of their arrival.

The table of readings is sorted by asset, so a commit there would rewrite a page for every asset in
it. A commit therefore only appends one row to the table `backlog`. The changes are also kept in
memory, and are *filed* in their own tables once there are many for each asset.
"""

import json
import sqlite3
import zlib
from collections.abc import Callable
from typing import Any

Row = tuple[float, str, float]
"""A clock, a signal and a value. A signal that starts with `!` is an event."""

DIGEST_SIZE = 8
RECEIPTS_KEPT = 20_000
"""More than can be journalled yet unacknowledged, and fewer than there are MQTT packet ids."""

_PER_ASSET = 64
"""The changes for each asset at which all are filed. Filing writes about 10 KB for each."""
_FEWEST, _MOST = 2048, 400_000
"""The changes that are filed together. `_MOST` bounds the memory, and the time of a restart."""


class Backlog:
    """What is in the table `backlog`, and what this transaction has yet to append to it."""

    def __init__(self, execute: Callable[..., sqlite3.Cursor], many: Callable[..., Any]) -> None:
        self._execute, self._many = execute, many
        self.readings: dict[int, dict[Row, int]] = {}
        """Each asset's readings, with their revisions."""
        self.assets: dict[int, list[Any]] = {}
        """Each changed asset's columns, from `model` on."""
        self.receipts = bytearray()
        self._unwritten: list[list[Any]] = []
        self._changes = 0

    def load(self, *, salvage: bool = False) -> int:
        """Read the table. With `salvage`, pass over damaged commits, and count them."""
        damaged = 0
        for (packed,) in self._execute("SELECT CAST(changes AS BLOB) FROM backlog ORDER BY id"):
            try:
                changes = json.loads(zlib.decompress(packed))
            except (zlib.error, ValueError, TypeError):
                if not salvage:
                    raise _damage() from None
                changes, damaged = [], damaged + 1
            for change in changes:
                self._apply(*change)
        return damaged

    def note(self, *change: Any) -> None:
        """Make a change: a `reading`, an `asset` or some `receipts`, with its fields."""
        self._apply(*change)
        self._unwritten.append([*change])
        if change[0] == "asset" and len(self.readings.get(change[1], ())) >= _FEWEST:
            self.file(change[1])

    def write(self) -> None:
        """End a transaction."""
        is_long = self._changes >= min(max(_FEWEST, _PER_ASSET * len(self.assets)), _MOST)
        if self._unwritten and is_long:
            self.file_all()
        elif self._unwritten:
            packed = zlib.compress(json.dumps(self._unwritten, separators=(",", ":")).encode(), 1)
            self._execute("INSERT INTO backlog (changes) VALUES (?)", (packed,))
            self._unwritten = []

    def file(self, asset: int) -> None:
        """Move one asset's changes to their tables."""
        if asset in self.assets or asset in self.readings:
            self._file(asset)
            self.note("filed", asset)

    def file_all(self) -> None:
        if not self._changes:
            return
        for asset in sorted({*self.assets, *self.readings}):
            self._file(asset)
        if digests := bytes(self.receipts):
            (total,) = self._execute("SELECT max(messages) FROM receipts").fetchone()
            total = (total or 0) + len(digests) // DIGEST_SIZE
            self._execute("INSERT INTO receipts VALUES (?, ?)", (total, digests))
            self._execute("DELETE FROM receipts WHERE messages < ?", (total - RECEIPTS_KEPT,))
        self._execute("DELETE FROM backlog")
        self.readings, self.assets, self.receipts = {}, {}, bytearray()
        self._unwritten, self._changes = [], 0

    def _apply(self, kind: str, *fields: Any) -> None:
        self._changes += 1
        if kind == "reading":
            asset, clock, signal, value, revision = fields
            self.readings.setdefault(asset, {})[clock, signal, value] = revision
        elif kind == "asset":
            self.assets[fields[0]] = [fields[1], fields[2].encode(), *fields[3:]]
        elif kind == "receipts":
            self.receipts += bytes.fromhex(fields[0])
            del self.receipts[: -RECEIPTS_KEPT * DIGEST_SIZE]
        else:
            self.readings.pop(fields[0], None)
            self.assets.pop(fields[0], None)

    def _file(self, asset: int) -> None:
        rows = [(asset, *row, revision) for row, revision in self.readings.get(asset, {}).items()]
        self._many("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)", sorted(rows))
        if columns := self.assets.get(asset):
            self._execute(
                "UPDATE assets SET model = ?, state = ?, revision = ?, retracted = ?, absorbed = ?,"
                " behind = ?, floor = ?, stored = ?, dropped = ? WHERE id = ?",
                (*columns, asset),
            )


def _damage() -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError("a commit in the backlog is damaged")
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error
