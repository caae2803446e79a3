import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from connectors.errors import InputError
from tests.support.models import aged, estimated, model
from twin.prognosis.advice import chance, inspect_within, replace_in
from twin.prognosis.alerts import dates, level

WEIBULL = stats.weibull_min(3, scale=100)
LIVES = WEIBULL.ppf((np.arange(20_000) + 0.5) / 20_000)
BODY = '[parameters]\nlife = "weibull(100, 3)"\n[monitors.m]\nfails_when = "t >= life"\n[advice]\n'


def test_a_chance_comes_with_its_sampling_error():
    found = chance(LIVES, 40, 20_000)
    test = stats.binomtest(round(found["probability"] * 20_000), 20_000, alternative="less")
    assert found["probability"] == approx(WEIBULL.cdf(40), rel=1e-3)
    assert found["error"] == approx(stats.binom.std(20_000, WEIBULL.cdf(40)) / 20_000, rel=1e-3)
    assert found["at_most"] == approx(test.proportion_ci(0.95).high)


def test_a_chance_that_the_sample_cannot_resolve_is_a_bound_and_never_zero():
    found = chance(LIVES, 1, 1000)
    assert (found["probability"], found["at_most"]) == (None, approx(3 / 1000, rel=0.01))


@pytest.mark.parametrize("level", [1, 2.5])
def test_a_mission_of_one_slice_has_the_risk_of_one_load(level):
    body = f'inputs.x.prior = "normal(0, 1)"\nmonitors.m.fails_when = "x > {level}"\n'
    found = estimated(model(body + "[advice]\nmission = 1\nby = [2]"), particles=20_000)
    mission, one = found["advice"]["mission"], stats.norm.sf(level)
    assert mission["probability"] == approx(one, abs=4 * mission["error"])
    two = approx(1 - (1 - one) ** 2, abs=6 * mission["error"])
    assert found["monitors"]["m"]["failed_by"] == {"2": two}


def test_the_advised_inspection_keeps_the_risk_under_its_limit():
    rng = np.random.default_rng(0)
    risks = WEIBULL.cdf(
        [inspect_within(WEIBULL.rvs(2000, rng), 0.01, 2000, 1e9) for _ in range(400)]
    )
    assert (risks > 0.01).mean() < 0.07
    assert risks.mean() > 0.005


def test_a_usual_limit_that_is_finer_than_the_particles_asks_for_more():
    advice = estimated(model(BODY + "risk = 0.01"), particles=200)["advice"]
    assert advice["inspect_within"] is None
    assert "cannot resolve a risk of 0.01" in advice["note"]


@pytest.mark.parametrize("limit", ["0", "1", "5", "-1e-7", "nan", '"1 %"', "true", "[0.1]"])
def test_a_limit_that_is_no_probability_is_refused(limit):
    with pytest.raises(InputError, match=r"advice.risk: this must be a probability, above 0"):
        model(BODY + f"risk = {limit}")


def test_no_risk_is_claimed_for_usage_past_the_horizon():
    lasting = model(BODY.replace("weibull(100, 3)", "uniform(0, 1e12)") + "mission = 5e11")
    advice = estimated(lasting, particles=500)["advice"]
    assert advice["mission"]["usage"] == advice["warning"]["usage"] == lasting.clock.horizon
    assert "only to the horizon" in advice["note"]


def test_the_best_replacement_is_that_of_the_classical_rule():
    ages = np.linspace(0, 300, 30_001)
    cost = (1 + 9 * WEIBULL.cdf(ages[1:])) / cumulative_trapezoid(WEIBULL.sf(ages), ages)
    assert replace_in(LIVES, 0, 1, 10, 1e9) == approx(ages[1 + cost.argmin()], rel=0.02)


def test_nothing_is_replaced_early_when_failure_costs_no_more():
    assert replace_in(LIVES, 0, 5, 5, 1e9) is None


def test_nothing_is_replaced_early_when_running_on_is_as_good():
    one_unlucky = np.append(100.0, np.full(999, np.inf))
    assert replace_in(one_unlucky, 0, 1, 10, 5000) is None
    ageless = stats.expon.ppf((np.arange(2000) + 0.5) / 2000)
    assert replace_in(ageless, 0, 1, 10, 5000) is None


def test_a_failed_asset_is_replaced_now():
    assert replace_in(np.zeros(100), 50, 1, 10, 5000) == 0


def risky(mission, warning):
    windows = {"mission": {"probability": mission}, "warning": {"probability": warning}}
    return {"advice": {"risk_limit": 0.01, **windows}}


@pytest.mark.parametrize(
    ("previous", "mission", "warning", "expected"),
    [
        (None, None, None, "ok"),
        ("ok", None, 0.009, "ok"),
        ("ok", None, 0.011, "warning"),
        ("warning", None, 0.009, "warning"),
        ("warning", None, 0.003, "ok"),
        ("warning", 0.009, 0.5, "warning"),
        ("ok", 0.011, 0.5, "critical"),
        ("critical", 0.009, 0.5, "critical"),
        ("critical", 0.003, 0.5, "warning"),
    ],
)
def test_an_alert_rises_at_the_limit_and_falls_only_well_under_it(
    previous, mission, warning, expected
):
    assert level(risky(mission, warning), previous) == expected


def test_a_usage_rate_turns_life_into_dates():
    fixed = estimated(model('[monitors.m]\nfails_when = "t >= 250"'), [aged(10)], 500)
    found = dates(fixed, now=0.5, usage_per_second=1 / 3600)
    assert (found["p50"], found["replace_on"]) == ("1970-01-11T00:00:00+00:00", None)
