"""Forecasts against closed forms and brute force."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from tests.support.models import IDLE_SENSOR, aged, estimated, lives, model, quantiles

Z = stats.norm.ppf([0.05, 0.5, 0.95])


def paris(stress="80", step=1, limit=25, m="3"):
    return model(
        f"""
        [parameters]
        log_c = "normal(-26, 0.3)"
        m = "{m}"
        [inputs.stress]
        prior = "{stress}"
        [states.crack]
        initial = 1
        rate = "exp(log_c) * (stress * sqrt(pi * crack)) ** m"
        [monitors.fracture]
        fails_when = "crack >= {limit}"
        {IDLE_SENSOR}
        """,
        step=step,
        horizon=5e6,
    )


def paris_life(mean_cube, limit=25):
    return 2 * (1 - limit**-0.5) / (np.exp(-26 - 0.3 * Z) * mean_cube * np.pi**1.5)


@pytest.mark.parametrize("step", [0.01, 1, 1000, 50_000])
def test_paris_life_is_the_closed_form_whatever_the_step(step):
    assert quantiles(lives(paris(step=step)).rul) == approx(paris_life(80**3), rel=0.005)


@pytest.mark.parametrize("m", ["3", "normal(3, 1e-6)"])
@pytest.mark.parametrize(
    ("stress", "mean_cube"),
    [
        ("normal(80, 20)", 80**3 + 3 * 80 * 20**2),
        ("lognormal(60, 0.4)", 60**3 * np.exp(4.5 * 0.4**2)),
        ("uniform(20, 120)", (120**4 - 20**4) / 400),
        ("300 if bernoulli(0.01) else 60", 0.01 * 300**3 + 0.99 * 60**3),
    ],
)
def test_a_random_load_contributes_its_mean_effect(stress, mean_cube, m):
    assert quantiles(lives(paris(stress, m=m)).rul) == approx(paris_life(mean_cube), rel=0.02)


@pytest.mark.parametrize("pieces", [1, 7, 500])
@pytest.mark.parametrize("measured", [False, True])
def test_life_does_not_depend_on_how_finely_the_history_is_cut(pieces, measured):
    clocks = np.linspace(0, 20_000, pieces + 1)[1:]
    readings = [(clock, "stress", 80) if measured else (clock, "idle", 0) for clock in clocks]
    mean_cube = 80**3 if measured else 80**3 + 3 * 80 * 20**2
    ahead = lives(paris("80" if measured else "normal(80, 20)"), readings)
    assert quantiles(ahead.rul) == approx(paris_life(mean_cube) - 20_000, rel=0.01)


@pytest.mark.parametrize("law", ["load**2 / (1 + wear)", "load**2 / (1 + wear * load / 2)"])
def test_a_random_load_contributes_its_averaged_variance(law):
    wearing = model(f"""
        [inputs.load]
        prior = "lognormal(0.1, 0.3)"
        [states.wear]
        rate = "{law}"
        [monitors.worn]
        fails_when = "wear >= 2"
    """)
    rng, wear, life = np.random.default_rng(0), np.zeros(5000), np.zeros(5000)
    for _ in range(500):
        load = 0.1 * np.exp(0.3 * rng.standard_normal(5000))
        for _ in range(2):
            life += (wear < 2) / 2
            wear = wear + eval(law, {"load": load, "wear": wear}) / 2
    ours = lives(wearing, particles=5000).rul
    assert ours.mean() == approx(life.mean(), rel=0.01)
    assert ours.std() == approx(life.std(), rel=0.1)


def test_a_crack_that_blows_up_has_failed():
    ahead = lives(paris(limit=1e200), particles=2000)
    assert quantiles(ahead.rul) == approx(paris_life(80**3, np.inf), rel=0.02)


def test_an_asset_tracked_past_its_blow_up_has_no_life_left():
    result = estimated(paris(), [aged(4e6)], particles=200)
    assert result["rul"]["p95"] == 0
    assert result["monitors"]["fracture"]["failed"] == 1
    assert result["agents"]["crack"]["mean"] is None
    assert "has run away" in result["health"]["reasons"][0]


def test_a_threshold_that_is_never_reached_is_beyond_the_horizon():
    rul = estimated(
        model(
            '[states.x]\nrate = "1 - x / 1e9"\n[monitors.m]\nfails_when = "x > 2e9"', horizon=1e12
        )
    )["rul"]
    assert rul == {"p05": None, "p50": None, "p95": None, "mean": None, "beyond_horizon": 1}


@pytest.mark.parametrize("noise", [0.3, 3])
def test_a_wiener_process_first_passes_at_the_inverse_gaussian_time(noise):
    wiener = model(
        f'[states.x]\nrate = 0.5\nnoise = {noise}\n[monitors.m]\nfails_when = "x >= 50"',
        horizon=1e4,
    )
    shape = 50**2 / noise**2
    exact = stats.invgauss(100 / shape, scale=shape).ppf([0.05, 0.5, 0.95])
    assert quantiles(lives(wiener).rul) == approx(exact, rel=0.02)


def test_growth_leaves_a_size_of_exactly_zero():
    spall = model('[states.x]\nrate = "0.3 * x ** (2 / 3)"\n[monitors.m]\nfails_when = "x >= 8"')
    assert lives(spall, particles=50).rul == approx(20, rel=0.01)


def test_initiation_then_growth_adds_their_times():
    staged = model(
        """
        [states.started]
        hazard = "2 * t / 300**2"
        [states.size]
        rate = "0.02 * sqrt(size) if started else 0"
        [monitors.limit]
        fails_when = "size >= 1"
        """,
        horizon=5000,
    )
    exact = 100 + stats.weibull_min(2, scale=300).ppf([0.05, 0.5, 0.95])
    assert quantiles(lives(staged).rul) == approx(exact, rel=0.02)


def test_a_huge_hazard_under_a_rare_load_fires_at_the_rate_of_that_load():
    rare = model(
        """
        [inputs.load]
        prior = "normal(0, 1)"
        [states.broken]
        hazard = "1e9 if load > 3 else 0"
        [monitors.m]
        fails_when = "broken == 1"
        """,
        horizon=1e5,
    )
    assert lives(rare).rul.mean() == approx(1 / stats.norm.sf(3), rel=0.02)


def test_a_limit_on_each_slices_load_is_passed_by_the_worst_slice():
    weakening = model(
        """
        [inputs.load]
        prior = "normal(50, 5)"
        [states.strength]
        initial = 80
        rate = -0.001
        [monitors.overload]
        fails_when = "load >= strength"
        """,
        horizon=1e5,
    )
    slices = np.arange(1, 30_000)
    failed = 1 - np.cumprod(stats.norm.cdf(80 - 0.001 * slices, 50, 5))
    exact = slices[np.searchsorted(failed, [0.05, 0.5, 0.95])]
    assert quantiles(lives(weakening, particles=8000).rul) == approx(exact, rel=0.02)


MISSION = """
    [constants]
    speed = 1
    limit = 1e9
    [phases.climb]
    duration = 2
    speed = 10
    [phases.cruise]
    duration = 8
    [states.wear]
    rate = "speed"
"""


@pytest.mark.parametrize(("limit", "life"), [(10, 1), (24, 6), (43, 11.5), (28_000, 10_000)])
def test_mission_phases_repeat(limit, life):
    flown = model(MISSION + f'[monitors.m]\nfails_when = "wear >= {limit}"', horizon=1e5)
    assert lives(flown, particles=50).rul == approx(life, rel=0.005)


@pytest.mark.parametrize(
    ("law", "mean"),
    [("50 if t % 10 < 0.2 else 0", 1), ("age % 4", 2), ("(t % 10 < 5) + (t % 7 < 1)", 9 / 14)],
)
def test_a_law_of_the_clock_modulo_a_period_misses_no_pulse(law, mean):
    pulsed = model(f'[states.x]\nrate = "{law}"\n[monitors.m]\nfails_when = "x > 1e5"', horizon=1e7)
    assert lives(pulsed, [aged(1000)], 50).rul == approx(1e5 / mean - 1000, rel=1e-3)


def test_a_horizon_far_beyond_the_life_costs_no_accuracy():
    far = model(
        '[states.x]\ninitial = 1\nrate = "x"\n[monitors.m]\nfails_when = "x > 100"', 1, 1e15
    )
    assert lives(far, particles=50).rul == approx(np.log(100), rel=0.005)


def test_a_threshold_may_hold_in_one_phase_only():
    text = MISSION.replace("speed = 10", "speed = 10\nlimit = 50")
    flown = model(text + '[monitors.m]\nfails_when = "wear >= limit"', step=0.01)
    assert lives(flown, particles=50).rul == approx(20, rel=0.03)


def test_a_scenario_replaces_an_inputs_prior():
    both = model(
        '[inputs.load]\nprior = 1\n[states.x]\nrate = "load"\n'
        '[monitors.m]\nfails_when = "x >= 100"\n[scenarios.heavy]\nload = 4'
    )
    assert lives(both, particles=50, scenario="heavy").rul == approx(25)
    assert estimated(both)["advice"]["scenarios"]["heavy"]["p50"] == approx(25)


def test_a_varying_load_does_not_stop_a_size_that_grows_from_zero():
    spall = model(
        """
        [inputs.load]
        prior = "lognormal(1, 0.5)"
        [states.x]
        rate = "0.003 * load * x ** (2 / 3)"
        [monitors.m]
        fails_when = "x >= 8"
        """,
        horizon=5000,
    )
    assert lives(spall, particles=500).rul == approx(2000 / np.exp(0.5**2 / 2), rel=0.06)


def test_a_hazard_that_switches_on_at_a_size_starts_when_the_size_is_reached():
    staged = model(
        """
        [parameters]
        speed = "uniform(0.5, 2)"
        [states.x]
        initial = 1
        rate = "1e-3 * speed * x ** 2"
        [states.fired]
        hazard = "10 if x > 2 else 0"
        [monitors]
        reached = { fails_when = "x >= 4" }
        firing = { fails_when = "fired == 1" }
        """,
        horizon=1e5,
    )
    ahead = lives(staged, particles=500).lives
    assert ahead["firing"] == approx(ahead["reached"] * (1 - 1 / 2) / (1 - 1 / 4), rel=0.005)


@pytest.mark.parametrize("clock", [0, 5])
@pytest.mark.parametrize("power", [0.5, 0.7])
def test_a_rate_that_is_infinite_at_age_zero_adds_up_to_its_closed_form(power, clock):
    pipe = model(
        f"""
        states.loss.rate = "{power} * age ** ({power} - 1)"
        monitors.thin.fails_when = "loss >= 4"
        """
    )
    life = clock + lives(pipe, [aged(clock)], particles=10).rul
    assert life == approx(4 ** (1 / power), rel=0.005)


def test_a_falling_hazard_gives_weibulls_lives():
    infant = model(
        """
        states.broken.hazard = "weibull_hazard(age, 10, 0.6)"
        monitors.dead.fails_when = "broken == 1"
        """
    )
    assert stats.kstest(lives(infant).rul, stats.weibull_min(0.6, scale=10).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("rate", "fails_when", "life"),
    [
        ("10 if 300 < age < 400 else 0.1", "x >= 500", 347),
        ("0.1 if 400 < x < 450 else 1", "x >= 1000", 1450),
        ("quick(x)", "x >= 1000", 790 + 190 / 20 + 20 * np.log(20) / 19),
        ("1", "100 < x < 105", 100),
        ("1", "x * exp(-x / 100) >= 80 * exp(-0.8)", 80),
    ],
)
def test_a_long_step_passes_over_no_window_of_a_law_or_a_limit(rate, fails_when, life):
    steady = model(
        f"""
        states.x.rate = "{rate}"
        monitors.worn.fails_when = "{fails_when}"
        [tables.quick]
        axes.x = [0, 300, 310, 500, 510, 1000]
        values = [1, 1, 20, 20, 1, 1]
        """,
        horizon=1e5,
    )
    assert lives(steady, particles=10).rul == approx(life, rel=0.005)
