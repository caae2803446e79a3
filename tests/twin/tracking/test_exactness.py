"""Both filters against answers that are known exactly."""

from itertools import product

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from pytest import approx
from scipy import stats

from tests.support.models import IDLE_SENSOR, aged, estimated, model, tracked

DRIFTING = """
    [parameters]
    drift = "normal(0.1, 0.05)"
    [states.x]
    initial = "normal(0, 1)"
    rate = "drift"
    noise = 0.1
    [sensors.y]
    reads = "normal(x, 0.5)"
"""


def drifting_readings(seed, count=300):
    """Simulate uneven intervals, and give the readings with the exact Kalman answer."""
    rng, exact = np.random.default_rng(seed), KalmanFilter(2, 1)
    exact.x, exact.P = np.array([0, 0.1]), np.diag([1, 0.05**2])
    exact.H, exact.R = np.array([[1.0, 0]]), np.array([[0.25]])
    x, drift, clock, readings = rng.normal(), rng.normal(0.1, 0.05), 0.0, []
    for span in rng.uniform(0.2, 3, count):
        clock, x = clock + span, x + drift * span + rng.normal(0, 0.1 * span**0.5)
        readings.append((clock, "y", x + rng.normal(0, 0.5)))
        exact.predict(F=np.array([[1, span], [0, 1]]), Q=np.diag([0.01 * span, 0]))
        exact.update(readings[-1][2])
    return readings, dict(
        zip(["x", "drift"], zip(exact.x, np.diag(exact.P) ** 0.5, strict=True), strict=True)
    )


def assert_close(summary, mean, sd, within=0.25, share=0.2):
    assert summary["mean"] == approx(mean, abs=within * sd)
    assert summary["sd"] == approx(sd, rel=share)


@pytest.mark.parametrize("seed", range(3))
def test_after_300_updates_both_filters_match_the_kalman_answer(seed):
    readings, exact = drifting_readings(seed)
    result = estimated(model(DRIFTING), readings, particles=10_000, seed=seed)
    for name, (mean, sd) in exact.items():
        assert result["agents"][name]["ekf"] == approx({"mean": mean, "sd": sd}, rel=1e-7)
        assert_close(result["agents"][name], mean, sd)
    assert result["health"] == {"status": "ok", "reasons": []}


@pytest.mark.parametrize("method", ["ukf", "iterated"])
def test_the_other_kalman_filters_are_exact_too(method):
    readings, exact = drifting_readings(0, count=40)
    agents = estimated(model(DRIFTING + f'[filter]\nkalman = "{method}"'), readings, 100)["agents"]
    for name, (mean, sd) in exact.items():
        assert agents[name]["ekf"] == approx({"mean": mean, "sd": sd}, rel=1e-7)


def test_rank_preserving_resampling_follows_the_kalman_answer():
    readings, exact = drifting_readings(0, count=20)
    ranked = model(DRIFTING + '[filter]\nrejuvenation = "rank"')
    for name, (mean, sd) in exact.items():
        assert_close(estimated(ranked, readings, 10_000)["agents"][name], mean, sd)


def test_a_next_state_is_the_discrete_kalman_filter():
    stepping = model("""
        [states.x]
        initial = "normal(1, 1)"
        next = "normal(0.9 * prev(x), 0.3)"
        [sensors.y]
        reads = "x + normal(0, 0.2)"
        [monitors.m]
        fails_when = "x > -100"
    """)
    mean, variance, last, readings = 1.0, 1.0, 0, [(1, "y", 0.4), (2, "y", 0.9), (150, "y", -0.3)]
    for clock, _, value in readings:
        for _ in range(clock - last):
            mean, variance = 0.9 * mean, 0.81 * variance + 0.09
        gain, last = variance / (variance + 0.04), clock
        mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    x = estimated(stepping, readings)["agents"]["x"]
    assert x["ekf"] == approx({"mean": mean, "sd": variance**0.5}, rel=1e-7)
    assert_close(x, mean, variance**0.5)


@pytest.mark.parametrize("pieces", [1, 40])
def test_a_mean_reverting_state_reaches_its_stationary_spread(pieces):
    reverting = model('[states.x]\nrate = "-x / 5"\nnoise = 2\n' + IDLE_SENSOR)
    cuts = [(clock, "idle", 0) for clock in np.linspace(0, 100, pieces + 1)]
    x = estimated(reverting, cuts, 20_000)["agents"]["x"]
    assert_close(x, 0, 10**0.5, within=0.03, share=0.02)
    assert_close(x["ekf"], 0, 10**0.5, within=0.03, share=0.02)


def test_noise_that_grows_with_the_state_gives_a_lognormal():
    growing = model('[states.x]\ninitial = 1\nrate = "0.01 * x"\nnoise = "0.05 * x"')
    x = estimated(growing, [aged(100)], 20_000)["agents"]["x"]
    exact = np.exp(1 - 0.125 + 0.5 * stats.norm.ppf([0.05, 0.5, 0.95]))
    assert [x["p05"], x["p50"], x["p95"]] == approx(exact, rel=0.025)


@pytest.mark.parametrize("reading", [0.3, 4.5])
def test_a_sharp_reading_is_tempered_in(reading):
    sharp = model("""
        [parameters]
        a = "normal(0, 1)"
        b = "normal(0, 1)"
        [sensors.y]
        reads = "normal((a + b) / sqrt(2), 1e-4)"
        [derived]
        both = "(a + b) / sqrt(2)"
    """)
    agents = estimated(sharp, [(0, "y", reading)], particles=40_000)["agents"]
    assert_close(agents["both"], reading, 1e-4)
    assert_close(agents["a"], reading / 2**0.5, 0.5**0.5, within=0.5)


def test_a_discrete_network_matches_enumeration():
    network = model("""
        [tables.weather]
        axes = { was = [0, 1, 2] }
        outcomes = [0, 1, 2]
        values = [[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.1, 0.3, 0.6]]
        [tables.rusting]
        axes = { was = [0, 1], sky = [0, 1, 2] }
        between = "step"
        values = [[0.01, 0.1, 0.3], [1, 1, 1]]
        [states.rust]
        next = "bernoulli(rusting(prev(rust), sky))"
        [states.sky]
        initial = "categorical([0.5, 0.3, 0.2])"
        next = "weather(prev(sky))"
        [sensors.stain]
        reads = "bernoulli(0.8 if rust else 0.1)"
        [monitors.m]
        fails_when = "rust"
    """)
    weather, rusting = (network.spec.tables[name].grid for name in ("weather", "rusting"))
    stains, chances = [0, 0, 1, 1], {}
    for skies, rusts in product(product(range(3), repeat=5), product(range(2), repeat=4)):
        chance = [0.5, 0.3, 0.2][skies[0]]
        for at, (was, rust) in enumerate(zip((0, *rusts), rusts, strict=False)):
            p, seen = rusting[was, skies[at + 1]], 0.8 if rust else 0.1
            chance *= weather[skies[at], skies[at + 1]] * (p if rust else 1 - p)
            chance *= seen if stains[at] else 1 - seen
        chances[skies[-1], rusts[-1]] = chances.get((skies[-1], rusts[-1]), 0) + chance
    sky, rust = np.average(list(chances), axis=0, weights=list(chances.values()))
    readings = [(at + 1, "stain", stain) for at, stain in enumerate(stains)]
    agents = estimated(network, readings, 40_000)["agents"]
    assert [agents["sky"]["mean"], agents["rust"]["mean"]] == approx([sky, rust], abs=0.015)


GRID = np.linspace(1e-4, 8, 40_000)
POD = 1 - np.exp(-GRID)


@pytest.mark.parametrize(
    ("sensor", "value", "likelihood"),
    [
        ('reads = "lognormal(size**2, 0.3)"', 2, stats.lognorm.pdf(2, 0.3, scale=GRID**2)),
        ('reads = "size * lognormal(1, 0.2)"', 2, stats.lognorm.pdf(2, 0.2, scale=GRID)),
        ('reads = "student(size, 0.1, 3)"', 3, stats.t.pdf(3, 3, GRID, 0.1)),
        ('reads = "poisson(4 * size)"', 9, stats.poisson.pmf(9, 4 * GRID)),
        ('reads = "normal(size, 0.2)"\nlimit = 0.8', 0.1, stats.norm.cdf(0.8, GRID, 0.2)),
        ('reads = "normal(size, 0.2)"\ndetection = "1 - exp(-size)"', -np.inf, 1 - POD),
        (
            'reads = "normal(size, 0.6)"\ndetection = "1 - exp(-size)"',
            0.7,
            POD * stats.norm.pdf(0.7, GRID, 0.6),
        ),
        (
            'reads = "normal(size + load, 0.1)"\n[inputs.load]\nprior = "normal(0, 0.2)"',
            1.5,
            stats.norm.pdf(1.5, GRID, np.hypot(0.1, 0.2)),
        ),
    ],
    ids=["indirect", "scaled", "heavy", "counts", "limit", "missed", "found", "unmeasured load"],
)
def test_each_kind_of_sensor_gives_the_posterior_on_a_grid(sensor, value, likelihood):
    sized = model(f'[states.size]\ninitial = "lognormal(1, 0.5)"\nrate = 0\n[sensors.y]\n{sensor}')
    posterior = stats.lognorm.pdf(GRID, 0.5) * likelihood
    mean = np.average(GRID, weights=posterior)
    sd = np.average((GRID - mean) ** 2, weights=posterior) ** 0.5
    size = estimated(sized, [(0, "y", value)], 20_000)["agents"]["size"]
    assert_close(size, mean, sd, within=0.1, share=0.1)


def test_a_curved_ridge_survives_rejuvenation():
    ring = model("""
        parameters = { a = "normal(0, 3)", b = "normal(0, 3)" }
        derived = { square = "a * a + b * b" }
        sensors.y = { reads = "normal(square, 0.3)" }
    """)
    agents = estimated(ring, [(0, "y", 9)], 10_000)["agents"]
    assert_close(agents["square"], 9 - 0.3**2 / 18, 0.3)
    assert_close(agents["a"], 0, 4.5**0.5)


def test_a_hard_bound_survives_rejuvenation():
    surviving = model(
        '[parameters]\nlife = "weibull(100, 2)"\n[sensors.working]\nreads = "bernoulli(life > t)"'
    )
    life = estimated(surviving, [(120, "working", 1)], 20_000)["agents"]["life"]
    exact = np.sqrt(120**2 - 100**2 * np.log([0.95, 0.5, 0.05]))
    assert life["p05"] > 120
    assert [life["p05"], life["p50"], life["p95"]] == approx(exact, rel=0.03)


def test_candidate_laws_are_weighed_by_their_evidence():
    rivals = model("""
        [parameters]
        k = "normal(1, 0.2)"
        [states.x]
        rates = { steady = "k", speeding = "k * t / 2" }
        odds = { steady = 1, speeding = 3 }
        [sensors.y]
        reads = "normal(x, 0.8)"
    """)
    clocks, values = np.array([1.0, 2, 3, 4, 5]), np.array([0.8, 1.7, 2.6, 4.1, 5.6])
    steady, speeding = (
        stats.multivariate_normal(shape, 0.04 * np.outer(shape, shape) + 0.64 * np.eye(5)).pdf(
            values
        )
        for shape in (clocks, clocks**2 / 4)
    )
    readings = [(clock, "y", value) for clock, value in zip(clocks, values, strict=True)]
    laws = estimated(rivals, readings, 20_000)["agents"]["x_law"]["laws"]
    assert laws["steady"] == approx(steady / (steady + 3 * speeding), abs=0.02)


def test_measured_loads_act_in_their_order():
    lagging = model('[inputs.air]\nprior = 0\n[states.metal]\nrate = "(air - metal) / 10"')
    air = 100.0 * (np.arange(200) % 50 < 20)
    metal = 0.0
    for value in air:
        metal = value + (metal - value) * np.exp(-0.1)
    readings = [(at + 1, "air", value) for at, value in enumerate(air)]
    assert estimated(lagging, readings, 50)["agents"]["metal"]["mean"] == approx(metal, rel=0.01)


def test_a_load_reading_errs_once_for_all_the_usage_it_covers():
    summing = model('[inputs.u]\nprior = "uniform(0, 9)"\nnoise = 0.5\n[states.x]\nrate = "u"')
    x = estimated(summing, [(10, "u", 2), (30, "u", 3)], 10_000)["agents"]["x"]
    assert_close(x, 80, 0.5 * np.hypot(10, 20), within=0.05, share=0.03)
    assert x["ekf"] == approx({"mean": 80, "sd": 0.5 * np.hypot(10, 20)})


@pytest.mark.parametrize("clock", [450, 2000, 30_000], ids=["typical", "3 sd slow", "8 sd slow"])
def test_a_sharp_first_reading_far_into_the_prior_keeps_a_state_tied_to_its_rate(clock):
    wear = model("""
        parameters.pace = "lognormal(1, 0.5)"
        states.wear.rate = "pace"
        sensors.gauge.reads = "normal(wear, 5)"
    """)
    grid = np.linspace(400, 500, 1001)
    weights = stats.lognorm(0.5).pdf(grid / clock) * stats.norm(450, 5).pdf(grid)
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    pace = estimated(wear, [(clock, "gauge", 450)])["agents"]["pace"]
    assert pace["mean"] * clock == approx(mean, abs=0.25 * sd)
    assert pace["sd"] * clock == approx(sd, rel=0.1)
    later = estimated(wear, [(clock * n, "gauge", 450 * n) for n in (1, 1.2, 1.4)])
    assert later["filter"]["disagreement"] < 3


def test_a_hazard_starts_where_a_state_passes_its_threshold_within_a_block_of_loads():
    """The wear reaches 1 at the clock 50 ln 2, and the hazard is 0.03 from then on."""
    body = """
    inputs.load = { prior = "normal(1, 0.1)" }
    states.wear = { initial = 0.5, rate = "0.02 * load * wear" }
    states.cracked = { hazard = "0.03 if wear > 1 else 0" }
    """
    belief = tracked(model(body), [(at, "load", 1) for at in range(1, 61)], 40_000).belief()
    expected = 1 - np.exp(-0.03 * (60 - 50 * np.log(2)))
    assert belief.cloud[-1].mean() == pytest.approx(expected, abs=0.01)
