"""Commits go to the backlog first. No reader, restart or fault may notice."""

import random
import shutil
import sqlite3
from contextlib import closing, suppress

import pytest

from connectors.errors import InputError
from connectors.store import AssetRow, Journal, backlog, open_store, read_store
from connectors.store.restore import restore
from tests.connectors.test_store import add, contents


def killed(live, copy):
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(live, copy)


@pytest.mark.parametrize("seed", range(3))
def test_any_run_of_changes_rollbacks_and_kills_leaves_what_a_set_would(
    tmp_path, monkeypatch, seed
):
    monkeypatch.setattr(backlog, "_FEWEST", 25)
    monkeypatch.setattr(backlog, "_PER_ASSET", 15)
    chance, truth = random.Random(seed), {name: set() for name in "abc"}
    with open_store(tmp_path / "live") as database:
        journal = Journal(database)
        for name in truth:
            add(database, name)
        for _ in range(120):
            asset = journal.asset(chance.choice("abc"))
            rows = set(truth[asset.name])
            with suppress(KeyError), database.transaction():
                for _ in range(chance.randint(1, 6)):
                    row = float(chance.randint(0, 40)), "x", chance.choice([0.1, -float("inf")])
                    if chance.random() < 0.1:
                        assert journal.retract(asset, row) == (row in rows)
                        rows.discard(row)
                    else:
                        assert journal.add(asset, row) == (row not in rows)
                        rows.add(row)
                asset.revision += 1
                journal.save(asset)
                if chance.random() < 0.2:
                    raise KeyError
                truth[asset.name] = rows
            expected = {name: sorted(rows) for name, rows in truth.items()}
            assert contents(tmp_path / "live") == expected
            asset = journal.asset(asset.name)
            assert asset.stored == len(expected[asset.name])
            assert journal.latest(asset, ["x"], 3) == expected[asset.name][-3:]
            if chance.random() < 0.1:
                with open_store(killed(tmp_path / "live", tmp_path / "copy")) as again:
                    assert Journal(again).assets() == journal.assets()
                assert contents(tmp_path / "copy") == expected


def test_a_commit_to_a_hundred_assets_writes_a_few_pages(tmp_path):
    with open_store(tmp_path) as database:
        journal, assets = Journal(database), [AssetRow(0, f"P{n}", "pump") for n in range(100)]
        with database.transaction():
            for asset in assets:
                journal.create(asset)
                for clock in range(300):
                    journal.add(asset, (clock, "wear", clock / 7))
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with database.transaction():
            for asset in assets:
                journal.add(asset, (300, "wear", asset.id / 7))
                journal.save(asset)
        assert (tmp_path / "twin.db-wal").stat().st_size < 4 * 4096


def test_receipts_outlast_a_kill(tmp_path):
    with open_store(tmp_path / "live") as database:
        with database.transaction():
            Journal(database).add_receipts([b"12345678"])
        with read_store(killed(tmp_path / "live", tmp_path / "copy")) as copy:
            assert Journal(copy).receipts() == {b"12345678"}


def test_a_damaged_commit_is_explained_and_the_others_are_salvaged(tmp_path):
    with open_store(tmp_path / "live") as database:
        for name in ("P1", "P2", "P3"):
            add(database, name, (1.0, "wear", 0.1))
        copy = killed(tmp_path / "live", tmp_path / "copy")
    with closing(sqlite3.connect(copy / "twin.db")) as raw, raw:
        raw.execute("UPDATE backlog SET changes = substr(changes, 1, 20) WHERE id = 2")
    with pytest.raises(InputError, match="--salvage"):
        contents(copy)
    assert "1 of the latest commits" in restore(copy / "twin.db", copy, salvage=True)[0]
    assert contents(copy) == {"P1": [(1.0, "wear", 0.1)], "P2": [], "P3": [(1.0, "wear", 0.1)]}
