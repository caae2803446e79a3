"""One SQLite file in a folder that one daemon holds."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from connectors.errors import InputError
from connectors.store.backlog import Backlog
from connectors.store.folder import give_to_folders_owner, hold, sync, take_over

FORMAT = 2
FILE = "twin.db"
_MIGRATIONS = {
    1: """CREATE TABLE backlog (id INTEGER PRIMARY KEY, changes BLOB NOT NULL);
    DELETE FROM checkpoints WHERE slot = 3;"""
}
"""What brings a store of each format to the next."""

StoreError = sqlite3.OperationalError
"""The disk is full, or failing. The transaction was rolled back, and can be tried again."""


class Database:
    """A connection, for one thread at a time."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.execute = connection.execute
        self.path = path
        self._connection = connection
        self._backlog: Backlog | None = None

    @property
    def backlog(self) -> Backlog:
        """Give the changes that are not yet filed. They are read when first needed."""
        if self._backlog is None:
            backlog = self.new_backlog()
            if self.execute("SELECT 1 FROM sqlite_master WHERE name = 'backlog'").fetchone():
                backlog.load()
            self._backlog = backlog
        return self._backlog

    def new_backlog(self) -> Backlog:
        return Backlog(self.execute, self._connection.executemany)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Put all of a block's changes on the disk, or none."""
        try:
            with self._connection:
                self.execute("BEGIN")
                yield
                if self._backlog:
                    self._backlog.write()
        except BaseException:
            self._backlog = None
            raise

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
            sync(draft)
            draft.replace(target)
        except (OSError, StoreError) as error:
            raise InputError(f"{target}: cannot write the backup: {error}.") from None
        finally:
            if draft.is_file():
                draft.unlink()


@contextmanager
def open_store(folder: Path) -> Iterator[Database]:
    """Open or create a state folder, and hold it against any other daemon."""
    path = folder / FILE
    with ExitStack() as stack:
        stack.enter_context(hold(folder))
        take_over(path)
        with _explained(path):
            connection = stack.enter_context(closing(_connect(path, "rwc")))
            is_new = not connection.execute("SELECT 1 FROM sqlite_master").fetchone()
            if is_new:
                give_to_folders_owner(path)
                script = files(__package__).joinpath("schema.sql").read_text("utf-8")
            else:
                formats = range(_check_format(connection, path), FORMAT)
                script = "".join(_MIGRATIONS[each] for each in formats)
            connection.executescript(_TUNING)
            if script:
                connection.executescript(f"BEGIN; {script} PRAGMA user_version = {FORMAT}; COMMIT")
        with explaining_damage(path):
            yield (database := Database(connection, path))
            # On a full disk the backlog stays as it is, which loses nothing.
            with suppress(StoreError), database.transaction():
                database.backlog.file_all()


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
        with explaining_damage(path):
            yield Database(connection, path)


@contextmanager
def explaining_damage(path: Path) -> Iterator[None]:
    """Say how to recover, whenever a damaged page is met. That may be long after opening."""
    try:
        yield
    except Exception as error:
        if not _is_damage(error):
            raise
        mend = f"`twin restore {path} --state DIR --salvage`"
        if path.name == FILE:
            mend = mend.replace(" DIR ", f" {path.parent} ")
        raise InputError(
            f"{path}: the store is damaged. To save all that can still be read, run {mend}. "
            "Or go back to a backup with `twin restore BACKUP`. Check the disk too."
        ) from None


def is_store_fault(error: Exception) -> bool:
    """Say whether the disk or the file is to blame, and not what was being stored."""
    return isinstance(error, StoreError) or _is_damage(error)


def _is_damage(error: BaseException) -> bool:
    if isinstance(error, BaseExceptionGroup):
        return any(map(_is_damage, error.exceptions))
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT


# On macOS, fsync leaves data in the drive's cache, and only fullfsync does not.
# Some builds of SQLite overwrite every page that is freed, which would add a third to the writes.
_TUNING = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA cache_size = -16000;
    PRAGMA wal_autocheckpoint = 2000;
    PRAGMA journal_size_limit = 10000000;
    PRAGMA secure_delete = FAST;
"""


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def _check_format(connection: sqlite3.Connection, path: Path) -> int:
    (found,) = connection.execute("PRAGMA user_version").fetchone()
    if found > FORMAT:
        raise InputError(
            f"{path}: this store has format {found}, and this version of twin reads up to "
            f"{FORMAT}. Upgrade twin, or restore a backup made by this version."
        )
    if found < 1:
        raise InputError(f"{path}: this database was not made by twin. Choose another --state.")
    return int(found)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path}: cannot open the store: {error}. "
            "Check the disk's space and permissions, or go back to a backup with `twin restore`."
        ) from None
