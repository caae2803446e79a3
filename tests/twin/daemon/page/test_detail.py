"""What is drawn, against closed forms."""

import numpy as np
import orjson
import pytest
from scipy import stats

from twin.daemon import damage_history
from twin.daemon.page.detail import AssetRecord, detail
from twin.daemon.page.panels import panels_of
from twin.intake.readings import NOTHING_FOUND, Reading, replaced
from twin.model import load_model, parse_model
from twin.prognosis.estimate import estimate
from twin.tracking.tracker import Tracker

LINER = """
name = "liner"
clock = { name = "hours", unit = "h", horizon = 10_000 }
parameters.speed = "normal(0.01, 0.001)"
states.wear = { unit = "mm", rate = "speed" }
sensors.depth = { unit = "mm", reads = "normal(wear, 0.1)", limit = 0.05 }
monitors.worn = { fails_when = "wear >= 5" }
"""


def drawn(text, *readings):
    model, history = parse_model(text), []
    tracker = Tracker(model, particles=2000)
    for reading in readings:
        tracker.take([reading])
        now = estimate(tracker, "A")
        rul = (now["rul"][key] for key in ("p05", "p50", "p95"))
        history.append((tracker.clock, *rul, damage_history.point(now, model.states)))
    published = orjson.dumps(estimate(tracker, "A"), option=orjson.OPT_SERIALIZE_NUMPY)
    return orjson.loads(
        detail(AssetRecord(model, tracker.to_bytes(), published, readings, history))
    )


@pytest.fixture(scope="module")
def liner():
    """One reading that is worth as much as the prior, and says 0.012 mm an hour."""
    return drawn(LINER, Reading(100.0, "depth", 1.2))


SPEED = stats.norm(0.011, 0.001 / np.sqrt(2))


@pytest.mark.parametrize(("key", "level"), [("p05", 0.05), ("p50", 0.5), ("p95", 0.95)])
def test_the_fan_and_the_densities_are_the_conjugate_posterior(liner, key, level):
    fan, [speed] = liner["panels"][0]["fan"], liner["parameters"]
    assert fan[key] == pytest.approx(SPEED.ppf(level) * np.array(fan["clock"]), rel=0.02)
    assert speed["posterior"][key] == pytest.approx(SPEED.ppf(level), rel=0.02)
    assert speed["prior"][key] == pytest.approx(stats.norm(0.01, 0.001).ppf(level), rel=0.02)


def test_the_whole_fan_reaches_the_limit(liner):
    fan = liner["panels"][0]["fan"]
    assert fan["limit"] == [5, 5, 5]
    assert fan["p95"][0] < 5 < fan["p05"][-1]


def test_the_past_holds_both_filters(liner):
    past = liner["panels"][0]["past"]
    assert past["ekf"] == pytest.approx([1.1], rel=1e-4)
    assert past["p50"] == pytest.approx([1.1], rel=0.02)


def test_nothing_found_and_events_are_not_drawn_as_values():
    whole = drawn(LINER, Reading(2.0, "depth", NOTHING_FOUND), Reading(9.0, replaced("wear"), 0.0))
    [panel] = whole["panels"]
    assert (panel["nothing_found"], panel["readings"]["value"]) == ([2], [])
    assert whole["events"] == [{"clock": 9, "name": "replaced wear"}]


def test_a_crack_that_blows_up_leaves_the_chart_and_never_falls_back():
    text = LINER.replace('rate = "speed"', 'initial = 1, rate = "speed * wear ** 3"')
    fan = drawn(text)["panels"][0]["fan"]
    heights = [np.inf if height is None else height for height in fan["p50"]]
    assert heights == sorted(heights)
    assert heights[-1] > 100


def test_candidate_laws_are_shown_by_name():
    text = LINER.replace('rate = "speed"', 'rates = { slow = "speed", fast = "3 * speed" }')
    whole = drawn(text, Reading(100.0, "depth", 3.0))
    [law] = [each for each in whole["parameters"] if each["name"] == "wear_law"]
    assert {each["label"]: each["posterior"] for each in law["outcomes"]} == {"slow": 0, "fast": 1}


def test_a_model_with_nothing_gradual_has_no_charts():
    whole = drawn("""
        name = "fuse"
        clock = { name = "hours", horizon = 1000 }
        states.blown.hazard = 0.01
        monitors.open.fails_when = "blown == 1"
    """)
    assert (whole["panels"], whole["parameters"]) == ([], [])


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("wear >= 5", "wear < -5", [("wear", "worn", True)]),
        ("wear >= 5", "wear ** 2 >= 5", [("wear", None, False), ("worn", "worn", False)]),
        ("normal(wear,", "normal(2 * wear,", [("wear", "worn", False), ("depth", None, False)]),
    ],
)
def test_a_reading_or_a_limit_is_drawn_only_on_its_own_quantity(old, new, expected):
    panels = panels_of(parse_model(LINER.replace(old, new)).network)
    assert [(each.name, each.monitor, each.falls) for each in panels] == expected


@pytest.mark.parametrize("name", ["wing", "turbine", "compressor"])
def test_every_sensor_and_part_of_a_bundled_system_has_its_chart(name):
    model = load_model(name)
    panels = panels_of(model.network)
    assert {sensor for each in panels for sensor in each.sensors} == set(model.sensors)
    parts = {name for name, monitor in model.monitors.items() if not monitor.members}
    assert {each.monitor for each in panels} - {None} == parts


@pytest.mark.parametrize(("risk", "least"), [(0.01, 0.03), (1e-7, 1e-10)])
def test_the_risk_ahead_is_the_posteriors_for_all_usage_and_for_each_mission(risk, least):
    body = LINER + f"advice = {{ risk = {risk}, mission = 2 }}"
    curves = drawn(body, Reading(100.0, "depth", 1.2))["risk"]
    usage, within, midway, each = (
        np.array(curves[key], float) for key in ("usage", "within", "midway", "each")
    )

    def failed(usage):
        return SPEED.sf(5 / (100 + usage))

    assert (shown := failed(usage) > least).sum() >= 3
    assert within[shown] == pytest.approx(failed(usage[shown]), rel=0.25)
    exact = (failed(midway) - failed(midway - 2)) / (1 - failed(midway - 2))
    assert each[-1] == pytest.approx(exact[-1], rel=0.25)
