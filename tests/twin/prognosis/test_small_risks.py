"""Chances of failure down to 1e-9, against exact ones. `benchmarks/small_risks.py` has them all."""

import json

import pytest
from pytest import approx
from scipy import stats

from tests.support.models import aged, estimated, model, tracked
from tests.support.rare_failures import CASES, LIFE, ONCE, WELD, Case
from twin.prognosis.estimate import estimate, estimate_of
from twin.prognosis.schema import PublishedEstimate
from twin.tracking.tracker import Tracker

AGEING = 'parameters.life = "lognormal(100, 0.2)"\nmonitors.m.fails_when = "d >= 1"\n'


def is_right(chance, exact):
    is_covered = abs(chance["probability"] - exact) < 3.5 * chance["error"]
    return is_covered and chance["probability"] == approx(exact, rel=0.25)


@pytest.mark.parametrize(
    "name",
    [
        "RP107, parameters",
        "RP107, a rate",
        "RP111, parameters",
        "RP111, in each slice",
        "RP28, parameters",
        "weld, nothing found yearly",
        "weld, sized",
        "wear, 4 readings",
        "noisy wear, 4 readings",
        "a mode that hides until 1e-6",
        "twenty lobes",
        "a rare flaw",
        "two of three",
        "a hazard, then growth",
        "a gust on a weakening part",
    ],
)
def test_the_mission_and_the_safe_usage_are_the_exact_ones(name):
    case = CASES[name]
    advice = case.estimate()["advice"]
    assert advice["resolved"]
    assert is_right(advice["mission"], case.chance(case.mission))
    if safe := advice["inspect_within"]:
        assert case.chance(safe) == approx(case.risk, rel=0.15)
    else:
        assert case.chance(1e-9) > case.risk


def test_the_weld_fails_by_each_year_as_published():
    found = CASES["weld, new"].estimate()
    published = {"1": 2.216e-7, "5": 3.512e-4, "10": 4.004e-3, "30": 6.334e-2}
    assert found["monitors"]["through"]["failed_by"] == approx(published, rel=0.12)
    assert found["alert"] == "critical"
    assert found["risk_curve"]["probability"][0] == approx(published["1"], rel=0.12)
    PublishedEstimate.model_validate(json.loads(json.dumps(found, allow_nan=False)))


def test_the_stated_error_is_the_scatter_over_seeds():
    case = CASES["RP111, parameters"]
    found = [case.estimate(seed, 500)["advice"]["mission"] for seed in range(20)]
    squares = sum(((each["probability"] - case.chance(1)) / each["error"]) ** 2 for each in found)
    assert 0.001 < stats.chi2.cdf(squares, 20) < 0.999


@pytest.mark.parametrize(("mission", "alert"), [(3, "ok"), (4, "warning"), (40, "critical")])
def test_the_alert_follows_small_chances(mission, alert):
    case = Case(AGEING + 'states.d.rate = "1 / life"', LIFE.cdf, mission)
    assert case.estimate(particles=500)["alert"] == alert


@pytest.mark.parametrize(
    "readings",
    [
        [(20, "!repaired", 0.5)],
        [(50, "!replaced", 0), aged(60)],
        [(t, "duty", 2) for t in range(1, 6)],
    ],
    ids=["repaired", "replaced", "measured loads"],
)
def test_the_past_is_run_again_with_all_that_happened_in_it(readings):
    body = AGEING + 'inputs.duty = { prior = 1, future = "prior" }\nstates.d.rate = "duty / life"'
    advice = Case(body, LIFE.cdf, 25, readings=readings, more=ONCE).estimate()["advice"]
    assert is_right(advice["mission"], LIFE.cdf(35))


def test_a_failure_at_the_end_of_the_missions_last_slice_counts_for_that_mission():
    """The strength falls to 5 at the end of the first slice, while its load still holds."""
    body = 'inputs.x.prior = "normal(0, 1)"\nstates.s = { initial = 6, next = "prev(s) - 1" }\n'
    found = Case(body + 'monitors.m.fails_when = "x > s"', None, more=ONCE).estimate(particles=500)
    assert is_right(found["advice"]["mission"], stats.norm.sf(5))
    assert found["alert"] == "critical"


def test_having_survived_is_evidence():
    body = AGEING + 'monitors.m.stops_asset = true\nstates.d.rate = "1 / life"'
    advice = Case(body, LIFE.cdf, readings=[aged(20), aged(35)]).estimate()["advice"]
    assert is_right(advice["mission"], LIFE.cdf(36) - LIFE.cdf(35))


def test_a_fleets_lesson_is_evidence():
    """The lesson says that the normal behind the life is 0 ± 0.5."""
    body = f'fleet_{AGEING}states.d.rate = "1 / life"\n[advice]\nrisk = 1e-7\nmission = 60'
    lesson = {"assets": 9, "doubt": "", "root": [[2.0]], "target": [0.0]}
    advice = estimate(tracked(model(body)), "A1", lesson=lesson)["advice"]
    assert is_right(advice["mission"], stats.lognorm.cdf(60, 0.1, scale=100))


def test_a_checkpoint_gives_the_same_small_risks():
    case = CASES["wear, 4 readings"]
    whole = model(case.body + "[advice]\nrisk = 1e-9\nmission = 40")
    tracker = tracked(whole, case.readings, 500)
    assert estimate(Tracker.from_bytes(whole, tracker.to_bytes()), "") == estimate(tracker, "")


def test_after_many_readings_the_tail_is_assumed_and_its_error_says_so():
    case = CASES["wear, 400 readings"]
    advice = case.estimate()["advice"]
    mission, exact = advice["mission"], case.chance(case.mission)
    assert "taken to be a normal's" in advice["assumes"]
    assert abs(mission["probability"] - exact) < 2 * mission["error"]
    assert case.chance(advice["inspect_within"]) < case.risk


def test_a_skewed_belief_whose_past_is_lost_is_not_taken_for_a_normal():
    weld = model(WELD + "[advice]\nrisk = 1e-7\nmission = 0.1\nby = [1.1]", horizon=100)
    found = estimate_of(weld, tracked(weld, [aged(1)], 10_000).belief().but(trail=None), "")
    assert (found["alert"], found["advice"]["inspect_within"]) == ("warning", None)
    assert "not a normal's" in found["advice"]["note"]
    assert found["monitors"]["through"]["failed_by"] == {"1.1": None}


def test_a_failure_that_rests_on_a_brief_swing_of_noise_is_not_called_impossible():
    body = 'states.x = { rate = "-x", noise = 1.4 }\nmonitors.m.fails_when = "x > 6"'
    advice = Case(body, None, 6, 6, more=ONCE).estimate(particles=500)["advice"]
    exact = 6 * 6 * stats.norm.pdf(6)
    assert not advice["resolved"] or advice["mission"]["at_most"] > exact / 2


def test_a_usual_limit_is_left_to_the_particles():
    found = estimated(model(AGEING + 'states.d.rate = "1 / life"'), particles=500)
    assert "risk_curve" not in found
    assert "assumes" not in found["advice"]
