import sqlite3

import pytest

from connectors.errors import InputError
from tests.support.daemons import BRACKET, BY_THE_HOUR

LOAD = {"cycles": 10, "stress": 81.5}


def test_the_same_message_twice_is_one_reading(bench):
    assert bench.send(LOAD, LOAD).counts == {"taken": 1, "duplicate": 1}
    assert bench.send(LOAD).changes == []


def test_only_a_sensor_or_an_event_is_urgent(bench):
    contents = [LOAD, {"cycles": 20, "crack_length": 1}, {"cycles": 30, "event": "replaced"}]
    assert [bench.send(each).changes[0].urgent for each in contents] == [False, True, True]


def test_a_redelivered_reading_with_no_clock_of_its_own_counts_once(bench):
    first = bench.start(BY_THE_HOUR).message("sensors/A1/crack_length", 1.1)
    bench.deliver([first])
    again = first._replace(redelivered=True, arrived=first.arrived + 60)
    assert bench.start(BY_THE_HOUR).deliver([again]).counts == {"redelivered": 1}
    bench.deliver([again._replace(packet_id=999)])
    assert len(bench.readings()) == 2


def test_a_retained_value_with_no_clock_is_never_a_new_inspection(bench):
    bench.send(LOAD)
    bench.deliver([bench.message("sensors/A1/crack_length", 2.31)._replace(retained=True)])
    assert len(bench.readings()) == 1


def test_garbage_creates_no_asset_and_does_not_block_what_follows(bench):
    recorded = bench.send(b"???", b"", b"\x1f\x8b\x08", {"relay/0": 1}, asset="junk")
    assert len(recorded.rejections) >= 3
    assert bench.send(b"???", LOAD).counts["taken"] == 1
    assert [asset.name for asset in bench.journal.assets()] == ["A1"]


def test_assets_are_capped_and_those_known_go_on(bench):
    bench.start(**{"limits.assets": 3})
    recorded = bench.deliver([bench.message(f"sensors/A{n}", LOAD) for n in range(10)])
    assert len(recorded.changes) == 3
    assert all("limits.assets" in cause for _, cause in recorded.rejections)
    assert bench.send({"cycles": 20, "stress": 80}).counts["taken"] == 1


def test_a_commit_that_fails_leaves_nothing_and_can_be_made_again(bench):
    rows = [{"cycles": number, "stress": 80} for number in range(1, 2001)]
    bench.database.execute("PRAGMA max_page_count = 1")
    with pytest.raises(sqlite3.OperationalError, match="full"):
        bench.send(*rows)
    assert bench.journal.assets() == []
    bench.database.execute("PRAGMA max_page_count = 1000000")
    assert bench.send(*rows).counts == {"taken": 2000}


def test_assets_go_to_the_first_model_whose_pattern_fits(bench):
    (bench.folder / "lug.toml").write_text(BRACKET.replace('"bracket"', '"lug"'))
    models = [
        {"file": str(bench.folder / "lug.toml"), "assets": ["A1*"]},
        {"file": str(bench.folder / "model.toml"), "assets": ["A*"]},
    ]
    bench.send(LOAD, asset="A11")
    bench.start(models=models)
    recorded = bench.deliver([bench.message(f"sensors/{name}", LOAD) for name in ("A1", "A2", "B")])
    owners = {asset.name: asset.model for asset in bench.journal.assets()}
    assert owners == {"A1": "lug", "A11": "lug", "A2": "bracket"}
    assert 'no model claims the asset "B"' in recorded.rejections[0][1]


def test_a_model_may_not_change_the_unit_of_what_is_journalled(bench):
    bench.send(LOAD)
    bench.start(BRACKET.replace('"mm"', '"millimetre"'))
    with pytest.raises(InputError, match="stress is in ksi, but the journal holds it in MPa"):
        bench.start(BRACKET.replace("MPa", "ksi"))


def test_a_restart_is_published_even_if_retention_refuses_its_readings(bench):
    bench.start(**{"limits.keep_readings": 10})
    bench.send(*({"cycles": n, "stress": 80} for n in range(100, 3001, 100)))
    bench.update()
    assert bench.send({"cycles": 0, "stress": 70}).changes
    assert "may have restarted" in bench.update().estimate["health"]["reasons"][0]
