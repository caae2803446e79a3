"""What was computed from the journal: checkpoints of beliefs, estimates and unsent alerts."""

from typing import NamedTuple

from connectors.store.database import Database

BASE = -1
"""The slot of the checkpoint that stands in for the readings that retention has dropped."""

SLOTS = 3
HISTORY_POINTS = 128

Point = tuple[float, float | None, float | None, float | None, bytes]
"""A past estimate: its clock, the RUL's 5, 50 and 95 % quantiles, and its states."""


class Checkpoint(NamedTuple):
    slot: int
    key: str
    """Says which model, seed and particle count made it. The column is called `basis`."""
    revision: int
    clock: float
    whole: bool


class Result(NamedTuple):
    key: str
    revision: int
    generation: int
    estimate: bytes
    memory: bytes


class Alert(NamedTuple):
    id: int
    asset: str
    payload: bytes


def slot_for(generation: int) -> int:
    """Rotate checkpoints as backup tapes are (Towers of Hanoi): ages up to 1, 16 and 256."""
    return max(slot for slot in range(SLOTS) if generation % 16**slot == 0)


class Cache:
    def __init__(self, database: Database) -> None:
        self._execute = database.execute

    def checkpoints(self, asset: int, key: str) -> list[Checkpoint]:
        """List an asset's checkpoints, from the newest to the base."""
        rows = self._execute(
            "SELECT slot, basis, revision, clock, whole FROM checkpoints"
            " WHERE asset = ? AND basis = ? ORDER BY slot < 0, revision DESC",
            (asset, key),
        )
        return [Checkpoint(*row) for row in rows]

    def folded_keys(self) -> set[str]:
        """Give the keys of the checkpoints that stand in for dropped readings."""
        query = "SELECT DISTINCT basis FROM checkpoints WHERE slot = ?"
        return {key for (key,) in self._execute(query, (BASE,))}

    def belief(self, asset: int, slot: int) -> bytes:
        query = "SELECT CAST(belief AS BLOB) FROM checkpoints WHERE asset = ? AND slot = ?"
        row = self._execute(query, (asset, slot)).fetchone()
        return bytes(row[0] or b"") if row else b""

    def save_checkpoint(self, asset: int, checkpoint: Checkpoint, belief: bytes) -> None:
        row = (asset, *checkpoint, belief)
        self._execute("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def result(self, asset: int) -> Result | None:
        row = self._execute("SELECT * FROM results WHERE asset = ?", (asset,)).fetchone()
        return Result(*row[1:]) if row else None

    def save_result(self, asset: int, result: Result) -> None:
        self._execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?, ?)", (asset, *result))

    def history(self, asset: int) -> list[Point]:
        query = "SELECT clock, p05, p50, p95, states FROM history WHERE asset = ? ORDER BY clock"
        return self._execute(query, (asset,)).fetchall()

    def add_history(
        self, asset: int, clock: float, *rul: float | None, states: bytes = b"{}"
    ) -> None:
        """Add a point. A long history is thinned to points evenly spread over the clock."""
        self._execute("DELETE FROM history WHERE asset = ? AND clock >= ?", (asset, clock))
        self._execute("INSERT INTO history VALUES (?, ?, ?, ?, ?, ?)", (asset, clock, *rul, states))
        query = "SELECT count(*), min(clock) FROM history WHERE asset = ?"
        count, first = self._execute(query, (asset,)).fetchone()
        if count > 2 * HISTORY_POINTS:
            self._execute(
                "DELETE FROM history WHERE asset = ?1 AND clock NOT IN (SELECT min(clock)"
                " FROM history WHERE asset = ?1 GROUP BY round((?2 - clock) / ?3 + 0.499))",
                (asset, clock, (clock - first) / HISTORY_POINTS),
            )

    def alerts(self) -> list[Alert]:
        """Give the alerts that are still to be delivered."""
        return [Alert(*row) for row in self._execute("SELECT * FROM alerts ORDER BY id")]

    def add_alert(self, asset: str, payload: bytes) -> Alert:
        query = "INSERT INTO alerts (asset, payload) VALUES (?, ?)"
        return Alert(self._execute(query, (asset, payload)).lastrowid or 0, asset, payload)

    def forget_alert(self, alert: Alert) -> None:
        self._execute("DELETE FROM alerts WHERE id = ?", (alert.id,))
