from itertools import pairwise

import pytest

from connectors.errors import InputError
from connectors.store import AssetRow, Cache, Journal, open_store, read_journal, read_store
from connectors.store.backlog import RECEIPTS_KEPT
from connectors.store.cache import HISTORY_POINTS, slot_for


def add(database, name, *rows, model="pump"):
    journal, asset = Journal(database), AssetRow(0, name, model)
    with database.transaction():
        journal.create(asset)
        for row in rows:
            journal.add(asset, row)
        asset.revision += 1
        journal.save(asset)


def contents(place, model=None):
    return {asset.name: list(rows) for asset, rows in read_journal(place, model)}


def test_the_journal_can_be_read_by_model_while_it_is_held(tmp_path):
    with open_store(tmp_path / "a b?#%") as database:
        add(database, "P1", (2.0, "wear", 0.2), (1.0, "wear", float("-inf")))
        add(database, "F1", (1.0, "wear", 0.1), model="fan")
        found = contents(tmp_path / "a b?#%", "pump")
    assert found == {"P1": [(1.0, "wear", float("-inf")), (2.0, "wear", 0.2)]}


def test_a_backup_taken_while_running_opens_as_a_store(tmp_path):
    (tmp_path / "restored").mkdir()
    with open_store(tmp_path / "live") as database:
        add(database, "P1", (1.0, "wear", 0.1))
        with read_store(tmp_path / "live") as reader:
            reader.backup(tmp_path / "restored" / "twin.db")
            with pytest.raises(InputError, match="the store itself"):
                reader.backup(tmp_path / "live" / "twin.db")
        add(database, "P2", (1.0, "wear", 0.1))
    with open_store(tmp_path / "restored"):
        assert contents(tmp_path / "restored") == {"P1": [(1.0, "wear", 0.1)]}


def test_a_newer_format_is_refused(tmp_path):
    with open_store(tmp_path) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"has format 3.*Upgrade twin"), open_store(tmp_path):
        pass


def test_a_file_that_is_no_store_is_named_and_left_alone(tmp_path):
    (tmp_path / "twin.db").write_text("notes " * 100)
    with pytest.raises(InputError, match=r"twin\.db: cannot open"), open_store(tmp_path):
        pass
    assert (tmp_path / "twin.db").read_text() == "notes " * 100


def test_every_commit_waits_for_the_disk(tmp_path):
    with open_store(tmp_path) as database:
        assert database.execute("PRAGMA synchronous").fetchone() == (2,)
        assert database.execute("PRAGMA fullfsync").fetchone() == (1,)


def test_receipts_are_bounded_and_keep_the_latest(tmp_path):
    with open_store(tmp_path) as database, database.transaction():
        for start in range(0, 50_000, 1000):
            Journal(database).add_receipts([b"%8d" % n for n in range(start, start + 1000)])
        kept = sorted(map(int, Journal(database).receipts()))
    assert kept == list(range(50_000 - RECEIPTS_KEPT, 50_000))


def test_a_long_history_is_thinned_evenly_and_keeps_its_ends(tmp_path):
    with open_store(tmp_path) as database, database.transaction():
        for clock in range(3000):
            Cache(database).add_history(1, clock, 1, 2, None)
        clocks = [point[0] for point in Cache(database).history(1)]
    assert (clocks[0], clocks[-1]) == (0, 2999)
    assert len(clocks) <= 2 * HISTORY_POINTS
    assert max(after - before for before, after in pairwise(clocks)) < 100


def test_the_rotation_always_leaves_an_old_checkpoint():
    slots = {}
    for generation in range(1, 1000):
        slots[slot_for(generation)] = generation
        assert generation < 256 or generation - min(slots.values()) >= 16
