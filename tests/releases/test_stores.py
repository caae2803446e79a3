"""What release d1a0289 stored opens whole, and goes on. `record_stores.py` made the stores."""

import json
import shutil
from pathlib import Path

import pytest

from connectors.store import Cache
from tests.releases.record_stores import sequel
from twin.daemon.config import load_config
from twin.tracking.checkpoint import ENGINE

RELEASE = Path(__file__).with_name("d1a0289")


@pytest.fixture(params=["whole", "folded"])
def recorded(request, bench, tmp_path):
    """Open a copy of a store on the bench, and give what the release made of it."""
    bench.state = tmp_path / request.param
    bench.state.mkdir()
    shutil.copy(RELEASE / f"{request.param}.db", bench.state / "twin.db")
    keep = 10 if request.param == "folded" else None
    bench.open(load_config(RELEASE / "twin.toml", {"limits.keep_readings": keep}))
    return json.loads((RELEASE / f"{request.param}.json").read_text("utf-8"))


def assert_same_belief(estimate, released):
    """Another engine draws other particles, so it need only agree within their sampling error.

    That is about 0.1 sd for a mean of 200 particles. Without the folded readings, `log_c` of A1
    would be 4 sd off and three times as wide.
    """
    assert (estimate["clock"], estimate["readings"]) == (released["clock"], released["readings"])
    assert not any("retention" in reason for reason in estimate["health"]["reasons"])
    allowed = 0.005 if ENGINE == 1 else 0.5
    for name in released["agents"].keys() & {"crack", "log_c", "wear", "speed", "quiet"}:
        now, then = estimate["agents"][name], released["agents"][name]
        assert now["mean"] == pytest.approx(then["mean"], abs=allowed * then["sd"]), name
        assert now["sd"] == pytest.approx(then["sd"], rel=allowed), name


def test_every_reading_and_belief_is_there(bench, recorded):
    for asset, readings in recorded["readings"].items():
        assert bench.readings(asset) == list(map(tuple, readings))
    for asset, released in recorded["before"].items():
        assert_same_belief(bench.update(asset).estimate, released)


def test_later_readings_give_the_belief_that_the_release_gave(bench, recorded):
    for asset, messages in sequel().items():
        assert not bench.send(*messages, asset=asset).rejections
        assert_same_belief(bench.update(asset).estimate, recorded["after"][asset])


def test_a_belief_is_rebuilt_from_the_journal_and_what_retention_folded(bench, recorded):
    bench.lose_checkpoints("slot >= 0")
    for asset, released in recorded["before"].items():
        assert_same_belief(bench.update(asset).estimate, released)


def test_a_retracted_reading_stays_out(bench, recorded):
    bench.send({"cycles": 2000, "crack_length": 9.0}, asset="Träger 2")
    assert bench.readings("Träger 2") == list(map(tuple, recorded["readings"]["Träger 2"]))


def test_the_last_estimates_and_the_alerts_they_raised_are_remembered(bench, recorded):
    for asset, released in recorded["before"].items():
        result = Cache(bench.database).result(bench.journal.asset(asset).id)
        assert json.loads(result.estimate)["rul"] == released["rul"]
    assert recorded["before"]["A3"]["alert"] == "critical"
    assert bench.update("A3").alert is None


def test_a_belief_of_an_earlier_engine_is_rebuilt_if_its_readings_are_all_there(bench, recorded):
    beliefs = [bench.update(asset).estimate["agents"] for asset in recorded["before"]]
    is_folded = bench.journal.asset("A1").dropped
    bench.lose_checkpoints()
    rebuilt = [bench.update(asset).estimate["agents"] for asset in recorded["before"]]
    assert (beliefs == rebuilt) == (not is_folded)


@pytest.fixture
def on_bearings(bench, tmp_path):
    """Open the store that the release wrote with the bundled `bearing`, under some name for it."""
    bench.state = tmp_path / "bearings"
    bench.state.mkdir()
    shutil.copy(RELEASE / "bearing.db", bench.state / "twin.db")
    return lambda file: bench.open(
        load_config(None, {"models": [{"file": file}], "particles": 200})
    )


def test_a_store_that_folded_readings_under_a_corrected_model_keeps_its_edition(
    on_bearings, caplog
):
    bench = on_bearings("bearing")
    assert 'goes on with "bearing@1"' in caplog.text and '"bearing@2"' in caplog.text
    bench.lose_checkpoints("slot >= 0")
    released = json.loads((RELEASE / "bearing.json").read_text("utf-8"))
    assert_same_belief(bench.update("B1").estimate, released)


def test_naming_the_new_edition_moves_on_and_says_what_is_lost(on_bearings, caplog):
    estimate = on_bearings("bearing@2").update("B1").estimate
    assert "exposure" in estimate["agents"] and "goes on with" not in caplog.text
    assert any("retention" in reason for reason in estimate["health"]["reasons"])
    assert "exposure" not in on_bearings("bearing").update("B1").estimate["agents"]


def test_a_store_with_all_its_readings_takes_the_new_edition(bench):
    bench.open(load_config(None, {"models": [{"file": "bearing@1"}], "particles": 200}))
    bench.send({"seconds": 100, "rms_horizontal": 0.5})
    bench.update()
    bench.open(load_config(None, {"models": [{"file": "bearing"}], "particles": 200}))
    assert "exposure" in bench.update().estimate["agents"]
