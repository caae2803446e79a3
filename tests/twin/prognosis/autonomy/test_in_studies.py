import twin
from tests.support.models import model

WEAR = """
[parameters]
v = "lognormal(1, 0.2)"
[inputs.load]
prior = 1
[states.x]
rate = "v * load"
[sensors.gauge]
reads = "normal(x, 1)"
[monitors.end]
fails_when = "x >= 100"
[scenarios.rough]
load = "normal(1, 5)"
"""


def test_the_last_estimate_of_each_asset_in_a_replay_carries_autonomy(tmp_path):
    (tmp_path / "wear.csv").write_text("asset,t,gauge\nA,5,5\nA,10,10\nB,5,6\n")
    estimates = list(twin.replay(model(WEAR), tmp_path / "wear.csv", particles=200))
    assert ["autonomy" in each for each in estimates] == [False, True, True]
    assert estimates[-1]["advice"]["summary"].startswith("One reading of gauge ")


def test_a_virtual_life_test_is_checked_under_its_scenario():
    expected, rough = (
        twin.simulate(model(WEAR), scenario=s, particles=200) for s in (None, "rough")
    )
    assert not expected["autonomy"]["end"]["load"]["active"]
    assert rough["autonomy"]["end"]["load"]["total"] > 0.5


def test_an_asset_past_its_limit_is_not_told_to_measure():
    asset = twin.Twin(model(WEAR), particles=200)
    asset.check_autonomy()
    asset.add(t=500)
    assert "reached its limit" in asset.estimate()["drivers"]["summary"]
