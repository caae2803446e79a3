"""`twin plan` and `twin.plan` as a user meets them."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import variant
from typer.testing import CliRunner

import twin
from connectors.errors import InputError
from connectors.store import AssetRow, Cache, Checkpoint, Journal, open_store
from connectors.store.cache import BASE
from tests.support.models import model, tracked
from tests.support.plans import lug_risk
from twin.cli import build
from twin.intake.readings import FAILED, NOTHING_FOUND, Reading
from twin.planning.inspections import inspections_of

HOW_TO = (Path(__file__).parents[3] / "docs/how-to/plan-inspections.md").read_text("utf-8")
WEAR = """
    parameters.speed = "lognormal(0.01, 0.3)"
    states.wear.rate = "speed"
    sensors.gauge.reads = "normal(wear, 0.005)"
    monitors.worn.fails_when = "wear >= 1"
    advice = { mission = 1, planned_cost = 1, failure_cost = 20 }
    plan = { horizon = 100, step = 5, sensors = {} }
"""
FAST_WEAR = [(20.0, "gauge", 0.3), (40.0, "gauge", 0.6)]
"""This asset fails at 67."""


def run(line):
    return CliRunner().invoke(build(), shlex.split(line)[1:], catch_exceptions=False)


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", HOW_TO, re.S)


def store(database, name, model_name, readings):
    journal = Journal(database)
    with database.transaction():
        journal.create(asset := AssetRow(0, name, model_name))
        for reading in readings:
            journal.add(asset, reading)
        asset.revision += 1
        journal.save(asset)
    return asset


def test_the_how_to_gives_schedules_that_keep_the_lug_under_its_limit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy, check, for_new, for_used = "".join(blocks("sh")).splitlines()
    assert run(copy).exit_code == run(check).exit_code == 0
    file = tomllib.loads(Path("lug.toml").read_text("utf-8"))
    assert tomllib.loads("".join(blocks("toml"))).items() <= file.items()

    shown = run(for_new).stdout
    assert "Best: risk-based inspection" in shown and Path("lug.png").stat().st_size > 10_000
    listed = re.search("inspect at (.*) flights", shown)[1]
    dates = [float(date.replace(",", "")) for date in listed.split(";")]
    assert 1e-8 < lug_risk([*dates, 40_000], dates).max() < 1e-7 and len(dates) <= 6

    clock = json.loads(blocks("json")[0])["flights"]
    with open_store(Path("twin-state")) as database:
        store(database, "L1", "lug", [(clock, "eddy_current", NOTHING_FOUND)])
        result = json.loads(run(f"{for_used} --json --runs 40000").stdout)
    dates = result["best"]["schedule"]
    assert (result["asset"], result["clock"]) == ("L1", clock) and dates[0] > clock + 2000
    exact = lug_risk([*dates, clock + 40_000], [clock, *dates]).max()
    assert 0.4 * result["best"]["risk"]["probability"] < exact < 1e-7


def test_a_limit_that_the_runs_cannot_resolve_is_never_said_to_be_met(tmp_path):
    """The risk is ten times the limit, yet no run shows a failure."""
    body = """
        states.struck.hazard = 1e-8
        monitors.lost.fails_when = "struck"
        advice = { mission = 1, risk = 1e-9, planned_cost = 1, failure_cost = 20 }
        plan = { horizon = 100, step = 10 }
    """
    (path := tmp_path / "rare.toml").write_text(model(body).text)
    ran = run(f"twin plan {path} --runs 2000 --json --plot {tmp_path / 'plan.svg'}")
    result = json.loads(ran.stdout)
    assert ran.exit_code == 1 and result["best"] is None
    assert [each["meets_limit"] for each in result["policies"]] == [None, None]
    assert all(each["risk"]["at_most"] > 1e-8 for each in result["policies"])
    assert "2,000 runs cannot tell" in ran.stderr and "beyond the runs" in ran.stderr


def test_the_runs_that_a_note_asks_for_resolve_the_limit():
    safe = model(WEAR.replace("20 }", "20, risk = 1e-5 }").replace('"wear >= 1"', '"wear < 0"'))
    unsure = twin.plan(safe, runs=1000)
    asked = re.search(r"Try ([\d,]+) runs", unsure["notes"][0])[1]
    assert unsure["best"] is None
    assert twin.plan(safe, runs=int(asked.replace(",", "")))["best"]["policy"] == "run to failure"


def test_a_limit_that_no_policy_meets_is_said_to_be_missed():
    always = model(WEAR.replace('"wear >= 1"', '"uniform(0, 1) < 0.03"'))
    result = twin.plan(always, runs=4000)
    assert [each["meets_limit"] for each in result["policies"]] == [False, False]
    assert result["best"] is None and "No policy" in result["notes"][0]


def test_the_same_seed_gives_the_same_plan():
    one, same, other = (twin.plan(model(WEAR), runs=2000, seed=seed) for seed in (1, 1, 2))
    assert one == same != other


def test_an_asset_that_wears_fast_is_replaced_before_its_own_end():
    asset = twin.Twin(wearing := model(WEAR), "A1")
    asset.take(Reading(*row) for row in FAST_WEAR)
    alone, fixed = twin.plan(wearing, asset, runs=2000)["policies"]
    assert np.nanargmax(np.array(alone["risk_by_step"], float)) == (67 - 40) // 5
    assert 40 <= fixed["schedule"][0] < 67 and fixed["failures"]["mean"] < 0.1


def test_a_stored_asset_keeps_what_retention_folded_into_its_checkpoint(tmp_path):
    wearing = model(WEAR)
    with open_store(tmp_path) as database:
        asset = store(database, "A1", "test", [(45.0, "!aged", 0.0)])
        base = Checkpoint(BASE, f"{wearing.physics}/0/2000", 0, 45.0, True)
        Cache(database).save_checkpoint(asset.id, base, tracked(wearing, FAST_WEAR).to_bytes())
    alone = twin.plan(wearing, "A1", state=tmp_path, runs=2000)["policies"][0]
    assert np.nanargmax(np.array(alone["risk_by_step"], float)) == (67 - 45) // 5


@pytest.mark.parametrize(
    ("asset", "message"),
    [("A2", 'no asset "A2"'), ("pump", 'has the model "pump"'), ("broken", "broken has failed")],
)
def test_an_asset_that_cannot_be_planned_for_is_named(tmp_path, asset, message):
    with open_store(tmp_path) as database:
        store(database, "pump", "pump", [])
        store(database, "broken", "test", [(50.0, FAILED, 0.0)])
    with pytest.raises(InputError, match=message):
        twin.plan(model(WEAR), asset, state=tmp_path, runs=1000)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("alloy", {}, "advice: a plan needs planned_cost and failure_cost"),
        ("lug", {"advice.failure_cost": None}, "advice: give both planned_cost and failure_cost"),
        ("lug", {"plan.inspection_cost": None}, 'plan: add inspection_cost, for the sensor "eddy'),
        ("lug", {"plan.repair": 0.5}, "plan: add repair_cost"),
        ("lug", {"plan.inspection_cost": -1}, "plan.inspection_cost: this must be greater"),
        ("lug", {"advice.risk": 1.5}, "advice.risk: "),
        ("lug", {"plan.risk": 1e-7}, "plan: risk belongs under .advice."),
        ("lug", {"plan.discount": 5}, "plan.discount: this must be less"),
        ("lug", {"plan.discount": 0.95}, "plan: add discount_period"),
        ("lug", {"plan.repair": 80}, "plan.repair: must be .* such as 0.8"),
        ("lug", {"plan.part": "crak"}, 'plan.part: there is no part "crak". Did you mean "crack"'),
        ("lug", {"plan.sensors.eddy": {}}, 'plan.sensors: there is no sensor "eddy"'),
        ("lug", {"plan.step": 0.5}, "plan.step: this must be from 40 to 40,000"),
        ("lug", {"advice.mission": 50_000}, "advice.mission: this is too long"),
        ("lug", {"sensors.eddy_current.detection": None}, "every reading .* repair_above"),
        ("lug", {"constants.critical": 0.001}, "most new assets have failed from the start"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_key(name, changes, message):
    with pytest.raises(InputError, match=message) as caught:
        twin.plan(variant(name, changes))
    assert "\n" not in str(caught.value) and str(caught.value).startswith(name)


def test_a_plan_is_no_part_of_the_physics():
    assert variant("lug", {"plan": None}).physics == variant("lug", {}).physics


def test_a_sensors_own_keys_replace_the_shared_ones():
    own = {"w1_depth": {"inspection_cost": 7, "part": "", "repair_cost": 90}, "w2_depth": {}}
    first, second = inspections_of(variant("weld", {"plan.sensors": own}))
    assert (first.cost, first.repair_cost, first.renews_asset) == (7, 90, True)
    assert (second.cost, second.repair_cost, second.part) == (1, 20, "w2")
