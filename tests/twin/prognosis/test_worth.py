import numpy as np
import pytest
from scipy.stats import norm

import twin
from tests.support.autonomy import life
from tests.support.models import model
from twin.prognosis.schema import PublishedEstimate
from twin.prognosis.worth import with_aged_worth
from twin.prognosis.worth.regression import explained

GAUGE = life("100 + a + b", a="normal(0, 8)", b="normal(0, 6)") + "[sensors.gauge]\n"
"""`a` holds 64 % of the life's variance."""


def figures(body, after=(0,), seed=0, particles=4000, **clock):
    asset = twin.Twin(model(body, **clock), seed=seed, particles=particles)
    return asset.worth(after)["sensors"]["gauge"]


def agrees(found, expected):
    off = np.abs(np.subtract(found["share"], expected))
    return (off < 3 * np.array(found["error"]) + 0.005).all() and max(found["error"]) < 0.02


def test_worth_matches_the_closed_form_of_a_linear_gaussian_model():
    body = life("100 + a + b", a="normal(0, 8)", b="normal(0, 6)")
    body += '[states.x]\nrate = "a"\nnoise = 20\n[sensors.gauge]\nreads = "normal(x, 30)"'
    t = np.array([0, 2, 10, 50])
    assert agrees(figures(body, t), 0.64 * 64 * t**2 / (64 * t**2 + 400 * t + 900))


def test_a_reading_tells_of_the_noise_that_came_before_it():
    body = '[states.x]\nrate = 1\nnoise = 0.5\n[sensors.gauge]\nreads = "normal(x, 2)"\n'
    t = np.array([20, 60])
    found = figures(body + '[monitors.end]\nfails_when = "x >= 100"', t)
    assert agrees(found, t / 100 * t / (t + 16))


def test_doubt_about_a_load_holds_for_the_whole_life():
    body = '[inputs.load]\nprior = "normal(1, 0.3)"\n[states.x]\nrate = "load"\n'
    body += '[sensors.gauge]\nreads = "normal(x, 0.01)"\n[monitors.end]\nfails_when = "x >= 3000"'
    asset = twin.Twin(model(body, horizon=100_000), particles=2000)
    for t, load in enumerate([0.8, 1.2, 1.0, 0.7, 1.3], 1):
        asset.add(t=t, load=load)
    assert asset.worth([600])["sensors"]["gauge"]["share"][0] > 0.9


def test_a_sensor_that_misses_at_random_is_worth_that_much_less():
    found = figures(GAUGE + 'reads = "normal(a, 4)"\ndetection = 0.4')
    assert agrees(found, 0.4 * 0.64 * 0.8)
    assert found["detection"] == pytest.approx([0.4], abs=0.03)


def test_finding_nothing_under_a_limit_is_evidence_too():
    found = figures(GAUGE + 'reads = "normal(a, 4)"\nlimit = 0')
    # What is lost is the variance of a half-normal, half of the time.
    assert agrees(found, 0.64 * 0.8 * (1 - (1 - 2 / np.pi) / 2))


def test_a_yes_or_no_sensor_and_a_life_with_two_modes():
    assert agrees(figures(GAUGE + 'reads = "bernoulli(1 if a > 0 else 0)"'), 0.64 * 2 / np.pi)
    rogue = life("100 - 50 * bad + b", bad="bernoulli(0.1)", b="normal(0, 5)")
    assert agrees(figures(rogue + '[sensors.gauge]\nreads = "normal(bad, 0.01)"'), 225 / 250)


def test_an_error_that_persists_makes_a_second_reading_worthless_for_a_while():
    asset = twin.Twin(
        model(GAUGE + 'reads = "normal(a, 8)"\nwander = { over = 5 }'), particles=4000
    )
    asset.add(t=1, gauge=0)
    now, later = asset.worth([0, 50])["sensors"]["gauge"]["share"]
    assert now < 0.01
    assert later == pytest.approx(32 / 68 * 32 / 96, abs=0.03)


@pytest.mark.parametrize("truth", [0, 0.1, 0.6])
def test_the_share_is_never_biased_upward_and_its_error_is_its_scatter(truth):
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((2, 300, 400))
    lives = truth**0.5 * x + (1 - truth) ** 0.5 * noise
    shares, errors = np.array([explained(*each) for each in zip(np.exp(x), lives, strict=True)]).T
    assert truth - 0.03 < shares.mean() < truth + 0.001
    assert not truth or errors.mean() == pytest.approx(shares.std(), rel=0.2)


def test_a_share_that_rests_on_one_sample_has_a_large_error():
    lives = np.r_[-1000, np.random.default_rng(0).standard_normal(999)]
    assert explained(lives, lives)[1] > 0.3


def test_only_an_asset_that_is_still_in_service_is_inspected():
    assert figures(GAUGE + 'reads = "normal(0, 1)"', [100])["share"][0] < 0.01
    assert figures(GAUGE + 'reads = "normal(a, 1)"', [500]) == {
        "share": [None],
        "error": [None],
        "detection": [None],
    }


def test_lives_beyond_the_horizon_are_said_to_be_cut():
    def estimate(horizon):
        return twin.Twin(model(GAUGE + 'reads = "normal(a, 4)"', horizon=horizon)).estimate(
            worth=True
        )

    cut = estimate(105)
    assert cut["worth"]["beyond_horizon"] == pytest.approx(norm.sf(0.5), abs=0.03)
    assert "count as ending there" in cut["advice"]["summary"]
    assert "cannot be told" in estimate(20)["advice"]["summary"]


def test_the_alloy_specimen():
    specimen = twin.Twin(twin.load_model("alloy"), particles=10_000)
    for cycles, inches in [(0, 0.90), (10_000, 0.95), (20_000, 1.00)]:
        specimen.add(cycles=cycles, crack_length=inches)
    found = specimen.worth([0, 10_000, 20_000])["sensors"]["crack_length"]
    assert agrees(found, [0.10, 0.43, 0.66])
    estimate = specimen.check_autonomy()
    expected = {"power": 0.45, "speed": 0.35, "crack": 0.11}
    assert estimate["drivers"]["sources"][0]["shapley"] == pytest.approx(expected, abs=0.03)
    assert next(iter(estimate["advice"])) == "summary"
    assert estimate["advice"]["summary"].startswith("One reading of crack_length in 4")
    assert PublishedEstimate.model_validate(estimate).worth.after[0] == 0


def test_the_advice_names_the_best_sensor_and_no_later_date_than_it_needs():
    body = GAUGE + 'reads = "normal(b, 1)"\n[sensors.probe]\nreads = "normal(a, 0.1)"'
    asset = twin.Twin(model(body + "\n[advice]\nrisk = 1e-3"))
    assert asset.estimate(worth=True)["advice"]["summary"].startswith(
        "One reading of probe now would"
    )
    assert "worth" not in asset.estimate()
    useless = twin.Twin(model(GAUGE + 'reads = "normal(0, 1)"')).estimate(worth=True)
    assert useless["advice"]["summary"].startswith("No single reading within ")


def test_an_earlier_check_is_counted_from_now_and_never_outruns_inspect_within():
    asset = twin.Twin(model(GAUGE + 'reads = "normal(a, 4)"'), particles=2000)
    then = asset.check_autonomy()["worth"]
    asset.add(t=25, gauge=-12)
    later = asset.estimate()
    assert then["after"][3] - 25 > later["advice"]["inspect_within"]
    assert later["worth"]["after"] == [0, then["after"][2] - 25]
    assert later["worth"]["sensors"]["gauge"]["share"] == then["sensors"]["gauge"]["share"][1:3]
    assert later["worth"]["stale"]
    assert "the belief has moved" in later["advice"]["summary"]
    assert not asset.estimate(worth=True)["worth"]["stale"]
    assert with_aged_worth(later, 2)["worth"]["after"] == [0, then["after"][2] - 27]


@pytest.mark.parametrize("after", [[], [-1], [float("nan")], [1e9]])
def test_dates_outside_the_horizon_are_refused(after):
    with pytest.raises(twin.InputError, match="from 0 to the horizon, 1,000"):
        figures(GAUGE + 'reads = "normal(a, 1)"', after, particles=100)
