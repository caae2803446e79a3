"""Pooled readings must give the posterior of readings that are weighed one by one."""

import random

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.models import estimated, model, tracked
from twin.intake.readings import NOTHING_FOUND, Reading
from twin.tracking.tracker import TooLateError, Tracker

HOURS = np.arange(1.0, 2001)
WEAR = """
    parameters.k = "normal(1e-5, 3e-6)"
    states.wear = { initial = "normal(0.2, 0.03)", rate = "k", noise = NOISE }
    sensors.gauge = { reads = "normal(wear, 0.02)" }
    monitors.worn = { fails_when = "wear >= 0.6" }
"""


def wearing(noise=0.0):
    return model(WEAR.replace("NOISE", str(noise)), horizon=200_000)


def gauged(noise=0.0, hours=HOURS):
    rng = np.random.default_rng(0)
    walk = (noise * np.diff(hours, prepend=0) ** 0.5 * rng.normal(size=len(hours))).cumsum()
    values = rng.normal(0.22 + 1.2e-5 * hours + walk, 0.02)
    return [Reading(h, "gauge", value) for h, value in zip(hours, values, strict=True)]


def kalman(readings, noise):
    mean, covariance, clock = np.array([0.2, 1e-5]), np.diag([0.03, 3e-6]) ** 2, 0.0
    for now, _, value in readings:
        step = np.array([[1, now - clock], [0, 1]])
        mean, covariance = step @ mean, step @ covariance @ step.T
        covariance[0, 0] += noise**2 * (now - clock)
        gain = covariance[0] / (covariance[0, 0] + 0.02**2)
        mean, covariance = (
            mean + gain * (value - mean[0]),
            covariance - np.outer(gain, covariance[0]),
        )
        clock = now
    return dict(
        zip(("wear", "k"), zip(mean, covariance.diagonal() ** 0.5, strict=True), strict=True)
    )


UNEVEN = np.cumsum(np.where(np.arange(2000) % 400 == 399, 3000, 0.1))


@pytest.mark.parametrize(
    ("noise", "hours"), [(0, HOURS), (1e-4, HOURS), (0, UNEVEN)], ids=["drift", "walk", "bursts"]
)
def test_both_filters_give_the_exact_kalman_answer(noise, hours):
    readings = gauged(noise, hours)
    assert tracked(wearing(noise), readings, particles=500).belief().steps < len(readings) / 10
    agents = estimated(wearing(noise), readings, 10_000)["agents"]
    for name, (mean, sd) in kalman(readings, noise).items():
        for found in (agents[name], agents[name]["ekf"]):
            assert found["mean"] == approx(mean, abs=0.2 * sd)
            assert found["sd"] == approx(sd, rel=0.07)


@pytest.mark.parametrize("noise", [0, 2e-5])
def test_a_state_that_drifts_by_a_tenth_of_an_sd_each_time_is_pooled_too(noise):
    readings = gauged(noise, 150 * HOURS[:800])
    assert tracked(wearing(noise), readings, particles=500).belief().steps < 250
    agents = estimated(wearing(noise), readings, 10_000)["agents"]
    for name, (mean, sd) in kalman(readings, noise).items():
        assert agents[name]["ekf"] == approx({"mean": mean, "sd": sd}, abs=0.1 * sd)
        assert agents[name]["mean"] == approx(mean, abs=0.3 * sd)
        assert agents[name]["sd"] == approx(sd, rel=0.1)


def grid_of(a, b):
    return np.meshgrid(np.linspace(*a, 121), np.linspace(*b, 121), indexing="ij")


def _unknown_noise(rng):
    values, (a, b) = rng.normal(1.1, 0.3, 600), grid_of((1, 1.2), (0.25, 0.36))
    return "normal(a, b)", "", values, a, b, sum(stats.norm.logpdf(y, a, b) for y in values)


def _heavy_tails(rng):
    values, (a, b) = 1.1 + 0.3 * rng.standard_t(4, 600), grid_of((1, 1.2), (0.24, 0.37))
    return "student(a, b, 4)", "", values, a, b, sum(stats.t.logpdf(y, 4, a, b) for y in values)


def _counts(rng):
    values, (a, b) = rng.poisson(3.3, 600), grid_of((0.9, 1.3), (0.05, 0.55))
    return "poisson(3 * a)", "", values, a, b, sum(stats.poisson.logpmf(y, 3 * a) for y in values)


def _mostly_under_a_limit(rng):
    values, (a, b) = rng.normal(1.1, 0.3, 600), grid_of((0.9, 1.3), (0.18, 0.45))
    terms = (
        stats.norm.logpdf(y, a, b) if y > 1.3 else stats.norm.logcdf(1.3, a, b) for y in values
    )
    found = np.where(values > 1.3, values, NOTHING_FOUND)
    return "normal(a, b)", ", limit = 1.3", found, a, b, sum(terms)


LOADS = np.random.default_rng(1).uniform(0, 2, 600)


def _seen_through_a_load(rng):
    values, (a, b) = rng.normal(1.1 + 0.3 * LOADS**2, 0.2), grid_of((1, 1.2), (0.25, 0.35))
    terms = (stats.norm.logpdf(y, a + b * u**2, 0.2) for y, u in zip(values, LOADS, strict=True))
    return "normal(a + b * u ** 2, 0.2)", "", values, a, b, sum(terms)


@pytest.mark.parametrize(
    "case", [_unknown_noise, _heavy_tails, _counts, _mostly_under_a_limit, _seen_through_a_load]
)
def test_any_sensor_gives_the_posterior_of_quadrature(case):
    reads, more, values, a, b, log_likelihood = case(np.random.default_rng(0))
    static = model(f"""
        parameters = {{ a = "normal(1, 0.1)", b = "normal(0.3, 0.04)" }}
        inputs.u = {{ prior = "uniform(0, 2)" }}
        sensors.y = {{ reads = "{reads}"{more} }}
    """)
    readings = [
        *zip(HOURS, "y" * 600, values, strict=False),
        *zip(HOURS, "u" * 600, LOADS, strict=False),
    ]
    assert tracked(static, readings, particles=500).belief().steps < 100
    agents = estimated(static, readings, 10_000)["agents"]
    log_posterior = log_likelihood + stats.norm.logpdf(a, 1, 0.1) + stats.norm.logpdf(b, 0.3, 0.04)
    weights = np.exp(log_posterior - log_posterior.max())
    for name, grid in (("a", a), ("b", b)):
        mean = np.average(grid, weights=weights)
        sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        assert agents[name]["mean"] == approx(mean, abs=0.2 * sd)
        assert agents[name]["sd"] == approx(sd, rel=0.1)


LOADED = """
    parameters.k = "lognormal(1e-5, 0.3)"
    inputs.load = { prior = "normal(1, 0.1)" }
    states.wear = { initial = "normal(0.2, 0.03)", rate = "k * load ** 3" }
    sensors.gauge = { reads = "normal(wear, 0.02)" }
    sensors.strain = { reads = "normal(wear * load, 0.05)" }
"""


def test_a_window_in_which_the_state_does_move_is_taken_in_parts():
    rng, loads = np.random.default_rng(0), np.where(abs(HOURS[:900] - 700) < 40, 2.2, 1)
    usage = (loads**3).cumsum()
    values = rng.normal(0.22 + 1.2e-5 * usage, 0.02)
    readings = [*zip(HOURS, ["gauge"] * 900, values, strict=False)]
    readings += zip(HOURS, ["load"] * 900, loads, strict=False)
    found = estimated(model(LOADED.replace("lognormal(1e-5, 0.3)", "normal(1e-5, 3e-6)")), readings)
    mean, sd = kalman(zip(usage, loads, values, strict=True), 0)["wear"]
    assert found["agents"]["wear"]["ekf"]["mean"] == approx(mean, abs=0.15 * sd)
    assert found["agents"]["wear"]["ekf"]["sd"] == approx(sd, rel=0.05)


PULSES = {
    "a state": ('states.heat = { initial = 0, rate = "0.5 * (load - heat)" }', "heat", 1),
    "a chain": (
        """states.heat = { initial = 0, rate = "0.5 * (core - heat)" }
        states.core = { initial = 0, rate = "0.5 * (load - core)" }""",
        "heat",
        2,
    ),
    "a next state": ('states.heat = { initial = 0, next = "load" }', "heat", 0),
    "the clock": ("", "1.5 * (clock % 97 >= 92) * (clock > 100)", 0),
}


@pytest.mark.parametrize("case", PULSES)
def test_a_pulse_that_comes_and_goes_within_a_window_causes_no_bias(case):
    states, seen, lags = PULSES[case]
    pulsed = model(f"""
        parameters.b = "normal(0, 0.2)"
        inputs.load = {{ prior = "normal(0, 1)" }}
        sensors.gauge = {{ reads = "normal(b + {seen}, 1)" }}
        {states}
    """)
    hours = HOURS[:1200]
    heat = loads = 1.5 * (hours % 97 >= 92) * (hours > 100)
    if lags:
        kept = stats.gamma(lags, scale=2).cdf(np.arange(60))
        heat = np.convolve(loads, np.diff(kept))[: len(hours)]
    errors = np.random.default_rng(0).normal(size=len(hours))
    readings = [*zip(hours, ["load"] * 1200, loads, strict=True)]
    readings += zip(hours, ["gauge"] * 1200, heat + errors, strict=True)
    gaussian, precision = tracked(pulsed, readings, particles=200).belief().gaussian, 1200 + 25
    assert 0.2 * gaussian.mean[0] == approx(errors.sum() / precision, abs=0.2 / precision**0.5)
    assert 0.2 * gaussian.sd[0] == approx(precision**-0.5, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_neither_order_nor_batching_nor_checkpoints_change_the_belief(seed):
    loaded, chance = model(LOADED), random.Random(seed)
    every = [1, 7, 90, 1][seed]
    readings = [Reading(at, "load", chance.gauss(1, 0.1)) for at in range(every, 500, every)]
    readings += [Reading(at, "gauge", chance.gauss(0.22, 0.02)) for at in range(1, 500)]
    readings += [Reading(at, "strain", chance.gauss(0.22, 0.05)) for at in range(3, 500, 3)]
    readings += [Reading(200.5, "gauge", 0.9), Reading(350, "!sensor_changed:gauge", 1.0)]
    whole = tracked(loaded, readings, particles=300)
    assert whole.belief().steps < 400
    arrivals = sorted(readings, key=lambda reading: reading.clock + chance.expovariate(0.3))
    tracker, taken = Tracker(loaded, particles=300), 0
    while taken < len(arrivals):
        first, taken = taken, taken + chance.randint(1, 120)
        try:
            tracker.take(arrivals[first:taken])
        except TooLateError:
            tracker = tracked(loaded, arrivals[:taken], particles=300)
        tracker.belief() if chance.random() < 0.5 else None
        tracker = Tracker.from_bytes(loaded, tracker.to_bytes())
    assert np.array_equal(tracker.belief().cloud, whole.belief().cloud)
    assert tracker.belief().readings == len(readings) - 1


def test_a_jump_gets_through_at_once():
    before = gauged()[:700]
    first, second = Reading(701, "gauge", 0.58), Reading(702, "gauge", 0.59)
    assert estimated(wearing(), before)["alert"] == "ok"
    warned = estimated(wearing(), [*before, first])
    assert warned["alert"] == "warning" and warned["if_true"]["value"] == 0.58
    assert estimated(wearing(), [*before, first, second])["agents"]["wear"]["p05"] > 0.5


def test_a_step_of_three_sds_is_followed_within_ten_readings():
    readings = [r._replace(value=r.value + 0.06 * (r.clock > 700)) for r in gauged()[:710]]
    assert estimated(wearing(), readings)["agents"]["wear"]["p50"] > 0.27


def test_a_stuck_sensor_is_named_and_its_repeats_are_not_used():
    readings = gauged()[:300]
    stuck = [Reading(300 + at, "gauge", 0.23) for at in range(1, 600)]
    found, used = (estimated(wearing(), [*readings, *some]) for some in (stuck, stuck[:5]))
    assert "seems stuck" in found["health"]["reasons"][0]
    assert found["agents"]["k"]["ekf"] == approx(used["agents"]["k"]["ekf"], rel=0.01)


def test_a_dense_belief_is_stored_once_and_in_single_precision():
    assert len(tracked(wearing(), gauged(), particles=10_000).to_bytes()) < 3.3 * 10_000 * 4
