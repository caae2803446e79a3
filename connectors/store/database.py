"""One SQLite file in a folder that one daemon holds."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from connectors.errors import InputError

FORMAT = 1
FILE = "twin.db"

StoreError = sqlite3.OperationalError
"""The disk is full, or failing. The transaction was rolled back, and can be tried again."""


class Database:
    """A connection, for one thread at a time."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.execute = connection.execute
        self.path = path
        self._connection = connection

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Put all of a block's changes on the disk, or none."""
        with self._connection:
            self.execute("BEGIN")
            yield

    def setting(self, key: str, default: Any = None) -> Any:
        row = self.execute("SELECT value FROM settings WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else default

    def remember(self, key: str, value: Any) -> None:
        if self.setting(key) != value:
            self.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (key, json.dumps(value)))

    def size(self) -> int:
        """Count the bytes of the database and its log."""
        return sum(file.stat().st_size for file in self.path.parent.glob(f"{self.path.name}*"))

    def backup(self, target: Path) -> None:
        """Write a consistent copy, while the daemon goes on writing."""
        if target.is_dir() or target.resolve() == self.path.resolve():
            raise InputError(f"{target}: this is a folder, or the store itself. Name a new file.")
        draft = target.with_name(f"{target.name}.partial")
        try:
            draft.unlink(missing_ok=True)
            self.execute("VACUUM INTO ?", (str(draft.absolute()),))
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.replace(target)
        except (OSError, StoreError) as error:
            if draft.is_file():
                draft.unlink()
            raise InputError(f"{target}: cannot write the backup: {error}.") from None


@contextmanager
def open_store(folder: Path) -> Iterator[Database]:
    """Open or create a state folder, and hold it against any other daemon."""
    path = folder / FILE
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / "lock").open("a")), _EXCLUSIVE)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another daemon is using this state folder. "
                "Stop it first, or use another --state."
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder}: cannot keep state here: {error.strerror}. Choose another --state."
            ) from None
        with _explained(path):
            connection = stack.enter_context(closing(_connect(path, "rwc")))
            is_new = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
            if not is_new:
                _check_format(connection, path)
            connection.executescript(_TUNING)
            if is_new:
                schema = files(__package__).joinpath("schema.sql").read_text()
                connection.executescript(f"BEGIN; {schema} PRAGMA user_version = {FORMAT}; COMMIT")
        yield Database(connection, path)


@contextmanager
def read_store(place: Path) -> Iterator[Database]:
    """Open a state folder or a backup for reading, whether or not a daemon holds it."""
    path = place / FILE if place.is_dir() else place
    if not path.is_file():
        raise InputError(f"{place}: there is no store here. Name the folder given to `twin run`.")
    with ExitStack() as stack:
        with _explained(path):
            connection = stack.enter_context(closing(_connect(path, "ro")))
            _check_format(connection, path)
        yield Database(connection, path)


_EXCLUSIVE = fcntl.LOCK_EX | fcntl.LOCK_NB

# A commit touches a page for each asset in it, so a long log lets many commits share the copying.
_TUNING = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA cache_size = -32000;
    PRAGMA wal_autocheckpoint = 16000;
    PRAGMA journal_size_limit = 100000000;
"""


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > FORMAT:
        raise InputError(
            f"{path}: this store has format {found}, and this version of twin reads up to "
            f"{FORMAT}. Upgrade twin, or restore a backup made by this version."
        )
    if found < 1:
        raise InputError(f"{path}: this database was not made by twin. Choose another --state.")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path}: cannot open the store: {error}. "
            "Check the disk's space and permissions, or restore a backup."
        ) from None
