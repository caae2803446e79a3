"""Putting a backup into a state folder, or saving what can be read of a damaged store."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.store.database import FILE, Database, read_store
from connectors.store.folder import give_to_folders_owner, hold, sync

_COMPUTED = {"checkpoints", "results", "history", "receipts"}
"""Tables whose loss costs no reading."""
_AFTER_LOST_COMMITS = """
    DELETE FROM checkpoints WHERE slot >= 0;
    UPDATE results SET revision = 0;
    UPDATE assets SET absorbed = 0, behind = -9e999, revision = 1 + max(
        revision, (SELECT coalesce(max(revision), 0) FROM readings WHERE asset = assets.id)
    );
"""
"""The assets' revisions have gone back, so nothing that was computed at a later one can be used."""


def restore(source: Path, folder: Path, *, salvage: bool = False) -> list[str]:
    """Make `source` the folder's store, and give notes for the user. Nothing is deleted."""
    with read_store(source):  # Refuse a wrong source before any folder is made.
        pass
    draft = folder / f".{FILE}.restored"
    with hold(folder):
        try:
            draft.unlink(missing_ok=True)
            with read_store(source) as database:
                if salvage:
                    notes = _salvage(database, draft)
                else:
                    notes = []
                    database.backup(draft)
            give_to_folders_owner(draft)
            notes += _set_aside(folder)
            draft.replace(folder / FILE)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{folder}: cannot restore here: {error}.") from None
        finally:
            draft.unlink(missing_ok=True)
    return notes


def _set_aside(folder: Path) -> list[str]:
    """The old store's log goes with it. Left behind, it would be applied to the new one."""
    files = {suffix: folder / f"{FILE}{suffix}" for suffix in ("", "-wal", "-shm")}
    name = next(f"replaced-{n}.db" for n in count(1) if not any(folder.glob(f"replaced-{n}.db*")))
    had_store = files[""].exists()
    for suffix, path in files.items():
        if path.exists():
            path.rename(folder / f"{name}{suffix}")
    return [f"The store that was there is kept as {folder / name}."] if had_store else []


def _salvage(damaged: Database, target: Path) -> list[str]:
    """Copy every row that can be reached into a new store, and say what could not."""
    query = "SELECT name, type, sql FROM sqlite_master WHERE name NOT GLOB 'sqlite_*'"
    schema = damaged.execute(query).fetchall()
    (version,) = damaged.execute("PRAGMA user_version").fetchone()
    notes = []
    with closing(sqlite3.connect(target)) as new:
        new.executescript("".join(f"{sql};" for *_, sql in schema))
        new.execute(f"PRAGMA user_version = {version}")
        tables = [name for name, kind, _ in schema if kind == "table"]
        ordered = sorted(tables, key=lambda name: name != "assets")
        hurt = [table for table in ordered if not _copy(damaged, new, table)]
        for table in (each for each in hurt if each not in {*_COMPUTED, "readings"}):
            notes.append(f"Some of the table of {table} could not be read, and is lost.")
        if "backlog" in tables:
            backlog = Database(new, target).new_backlog()
            if commits := backlog.load(salvage=True):
                notes.append(f"{commits:,} of the latest commits could not be read.")
            backlog.file_all()
            new.execute("DELETE FROM backlog")
            if commits or "backlog" in hurt:
                new.executescript(_AFTER_LOST_COMMITS)
        counted = "(SELECT count(*) FROM readings WHERE asset = assets.id)"
        for name, lost in new.execute(f"SELECT name, stored - {counted} FROM assets"):
            notes += [f"{name}: {lost:,} of its readings could not be read."] if lost > 0 else []
        new.execute(f"UPDATE assets SET stored = {counted}")
        new.commit()
    sync(target)
    return notes or ["Every reading was saved."]


def _copy(damaged: Database, new: sqlite3.Connection, table: str) -> bool:
    """Copy a table, an asset at a time if it is keyed so. Say whether it was whole."""
    columns = new.execute(
        "SELECT name, pk FROM pragma_table_info(?) ORDER BY pk", (table,)
    ).fetchall()
    key = [name for name, place in columns if place] or ["rowid"]
    parts = [""]
    if key[0] == "asset":
        parts = [f"WHERE asset = {id_}" for (id_,) in new.execute("SELECT id FROM assets")]
    insert = f'INSERT OR IGNORE INTO "{table}" VALUES ({", ".join("?" * len(columns))})'
    faults: list[sqlite3.Error] = []
    for part in parts:
        new.executemany(insert, _from_both_ends(damaged, f'"{table}" {part}', key, faults))
    return not faults


def _from_both_ends(
    damaged: Database, rows: str, key: Sequence[str], faults: list[sqlite3.Error]
) -> Iterator[Any]:
    """Read forward to a damaged page, and then backward to it."""
    for direction in ("ASC", "DESC"):
        query = f"SELECT * FROM {rows} ORDER BY {', '.join(f'{name} {direction}' for name in key)}"
        taken = 0
        try:
            for row in damaged.execute(query):
                taken += 1
                yield row
            return
        except sqlite3.DatabaseError as error:
            faults.append(error)
        with suppress(sqlite3.DatabaseError):  # A cursor reads one ahead, so it kept one back.
            yield from damaged.execute(f"{query} LIMIT 1 OFFSET {taken}")
