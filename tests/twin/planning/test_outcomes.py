"""What a policy costs and risks, against closed forms, quadrature and plain simulation."""

import math

import numpy as np
import pytest
from cases import variant
from pytest import approx
from scipy.stats import norm, weibull_min

import twin
from tests.support.models import model
from tests.support.plans import lug_risk, outcomes, welds
from twin.planning.paths import paths_of
from twin.planning.policies import FIXED, PERIODIC, RISK_BASED, RUN_TO_FAILURE, Policy
from twin.planning.runs import BATCHES, Origin
from twin.planning.service import serve
from twin.planning.strata import thinned
from twin.planning.terms import terms_of

LEFT_ALONE = Policy(RUN_TO_FAILURE)
WEIBULL = 'parameters.life = "weibull(100, 3)"\nmonitors.worn.fails_when = "age >= life"\n'


def costed(body, plan, **clock):
    advice = "advice = { mission = 1, risk = 0.5, planned_cost = 1, failure_cost = 10 }"
    return model(f"{body}\n{advice}\n[plan]\n{plan}\n", **clock)


def agree(batches, expected, error=0.0, precision=0.05):
    """Within four standard errors, which must themselves be small enough to mean something."""
    error = math.hypot(batches.std(ddof=1) / math.sqrt(len(batches)), error)
    return (
        abs(batches.mean() - expected) <= 4 * error + 1e-6 * expected
        and error < precision * expected
    )


def test_over_many_lives_the_best_age_and_its_cost_are_barlow_and_proschans():
    result = twin.plan(costed(WEIBULL, "horizon = 2000\nstep = 2"), runs=20_000)
    life, ages = weibull_min(3, scale=100), np.arange(0.05, 300, 0.1)
    rates = (1 + 9 * life.cdf(ages)) / (np.cumsum(life.sf(ages)) * 0.1)
    alone, fixed = result["policies"]
    assert result["best"] is fixed
    assert np.interp(fixed["age"], ages, rates) == approx(rates.min(), rel=0.015)
    # The last asset is half used at the horizon, and is never paid for.
    assert fixed["cost"]["mean"] == approx(2000 * rates.min() - 0.5, rel=0.02)
    renewals = 2000 / life.mean() + (life.var() / life.mean() ** 2 - 1) / 2
    assert alone["failures"]["mean"] == approx(renewals, abs=4 * alone["failures"]["error"])


@pytest.mark.parametrize(
    "law",
    [
        'states.broken.hazard = "0.02"\nmonitors.m.fails_when = "broken"',
        f'inputs.load.prior = "normal(0, 1)"\nmonitors.m.fails_when = "load > {norm.isf(0.002)}"',
        'states.broken.next = "bernoulli(0.002)"\nmonitors.m.fails_when = "broken"',
    ],
    ids=["hazard", "overload", "next"],
)
def test_failures_at_a_constant_rate_are_a_discounted_poisson_process(law):
    plan = "horizon = 98\nstep = 4\ndiscount = 0.9\ndiscount_period = 10"
    [found] = outcomes(costed(law, plan, step=0.1), [LEFT_ALONE], 10_000)
    interest = -math.log(0.9) / 10
    assert agree(found.counts["failures"], 0.02 * 98)
    assert agree(found.cost, 10 * 0.02 * -math.expm1(-interest * 98) / interest)
    assert np.median(found.risks[0].probability) == approx(0.02, rel=0.15)


def test_policies_share_their_runs_so_that_a_difference_is_sharper_than_a_cost():
    ages = [Policy(FIXED, 20), Policy(FIXED, 21)]
    one, other = outcomes(costed(WEIBULL, "horizon = 70\nstep = 2"), ages, 4000)
    assert (one.cost - other.cost).std() < 0.5 * one.cost.std()


def test_the_risk_is_that_of_a_steps_last_mission_and_not_the_steps_mean():
    [found] = outcomes(costed(WEIBULL, "horizon = 60\nstep = 10"), [Policy(FIXED, 4)], 100_000)
    ends = np.array([20, 30, 40])
    assert found.risks[0].probability[1:4] == approx(3 * (ends - 0.5) ** 2 / 100**3, rel=0.12)
    assert not found.risks[0].probability[4:].any()


def test_a_welds_chance_of_failure_is_the_published_one_down_to_two_in_ten_million():
    one = {"components.weld.copies": ["w"], "monitors": {}, "advice.risk": 1e-7, "plan.sensors": {}}
    one |= {"plan.horizon": 2}
    [found] = outcomes(variant("weld", one), [Policy(FIXED, 1)], 100_000)
    assert agree(found.counts["failures"] / 2, 2.216e-7, precision=0.15)


def test_the_lugs_risk_between_inspections_is_that_of_quadrature():
    dates = (30, 44, 58, 70)
    [found] = outcomes(twin.load_model("lug"), [Policy(RISK_BASED, 1e-7, dates, dates)], 30_000)
    last = np.array([*dates, 80]) - 1
    exact, risk = lug_risk(500 * (last + 1), [500 * date for date in dates]), found.risks[0]
    assert np.all(np.abs(risk.probability[last] - exact) < 4 * risk.error[last])
    assert risk.probability[last].sum() == approx(exact.sum(), rel=0.25)


@pytest.mark.parametrize(
    ("kind", "ages", "options"),
    [
        (PERIODIC, (4, 8, 12, 16, 20, 24, 28), {}),
        (PERIODIC, (6, 12, 18, 24), {"share": 0.7, "delay": 2}),
        (RISK_BASED, (9, 13, 16, 25), {"restarts": True}),
    ],
    ids=["as new", "partial and late", "each weld by its own age"],
)
def test_welds_that_are_repaired_one_by_one_fare_as_in_a_plain_simulation(kind, ages, options):
    """They crack faster than the published ones, so that plain runs see enough failures."""
    changes = {"components.weld.parameters.log_c": "normal(-33.3, 0.5)"}
    changes |= {"plan.repair": options.get("share", "as new")}
    changes |= {"plan.repair_delay": options.get("delay", 0)}
    terms = terms_of(origin := Origin(variant("weld", changes)))
    with np.errstate(all="ignore"):
        paths = paths_of(terms, origin, 6000, np.random.default_rng(0))
        tally = serve(paths, Policy(kind, 1, ages, ages), (0,))
    plain = welds(np.random.default_rng(0), 10_000, ages, log_c=-33.3, **options)
    for name in ("failures", "repairs", "inspections"):
        expected = plain[name].mean(), plain[name].std() / 100
        assert agree(getattr(tally, name).sum(axis=1), *expected, precision=0.08), name


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize(
    ("sensor", "rule"),
    [
        ('reads = "normal(wear, 1)"', "repair_above = 4"),
        ('reads = "normal(-wear, 1)"', "repair_below = -4"),
        ('reads = "normal(wear, 1)"\nlimit = 4', ""),
        ('reads = "bernoulli(normal_cdf(wear - 4))"', "repair_above = 0.5"),
        ('reads = "normal(wear, 1)"\ndetection = "normal_cdf(wear - 4)"', ""),
    ],
)
def test_a_finding_is_a_reading_that_calls_for_repair(sensor, rule, delay):
    """Wear of 5 is found with the chance Φ(1). Unless it is repaired at once, it fails at 7.5."""
    body = f"""
        states.wear.rate = 1
        monitors.m.fails_when = "wear >= 7.5"
        advice = {{ mission = 1, planned_cost = 3, failure_cost = 10 }}
        [sensors.gauge]
        {sensor}
        [plan]
        horizon = 9
        step = 1
        inspection_cost = 1
        repair_delay = {delay}
        {rule}
    """
    [found] = outcomes(model(body), [Policy(PERIODIC, 5, (5,), (5,))], 20_000)
    repaired = 0 if delay else norm.cdf(1)
    assert agree(found.cost, 1 + 3 * repaired + 10 * (1 - repaired))


def test_thinning_keeps_every_short_life_and_the_weight_of_the_others():
    lives = np.random.default_rng(0).random(20_000)
    weights = thinned(lives, 2000, np.random.default_rng(1))
    assert np.count_nonzero(weights) == 2000 and weights.sum() == approx(BATCHES)
    assert weights[lives < 0.02] == approx(BATCHES / 20_000)
    assert weights @ lives / BATCHES == approx(0.5, abs=0.03)
