"""The daemon's state folder: a journal of readings, and a cache of what was computed from it."""

from connectors.store.backlog import Row
from connectors.store.cache import Alert, Cache, Checkpoint, Result
from connectors.store.database import Database, StoreError, is_store_fault, open_store, read_store
from connectors.store.journal import AssetRow, Journal, read_journal

__all__ = [
    "Alert",
    "AssetRow",
    "Cache",
    "Checkpoint",
    "Database",
    "Journal",
    "Result",
    "Row",
    "StoreError",
    "is_store_fault",
    "open_store",
    "read_journal",
    "read_store",
]
