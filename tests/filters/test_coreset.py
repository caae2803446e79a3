import numpy as np
import pytest
from pytest import approx
from scipy import stats

from filters.coreset import coreset
from filters.rounding import rounded

RNG = np.random.default_rng(0)
READINGS, WEIGHTS = RNG.standard_t(4, (200, 1)), RNG.random(200)
LEVELS, SCALES = RNG.normal(0, 0.1, 1128), RNG.lognormal(0, 0.05, 1128)


@pytest.mark.parametrize(
    ("law", "most"),
    [(stats.norm(LEVELS, 1), 3), (stats.norm(LEVELS, SCALES), 4), (stats.t(4, LEVELS), 25)],
    ids=["level", "level and scale", "heavy tails"],
)
def test_a_few_readings_give_the_likelihood_of_all_also_for_other_particles(law, most):
    table = law.logpdf(READINGS)
    fewer = coreset(table[:, :128], WEIGHTS)
    assert np.count_nonzero(fewer > 1e-9) <= most and fewer.sum() == approx(WEIGHTS.sum())
    assert np.ptp((fewer - WEIGHTS) @ table) < 1e-3


def test_readings_that_rule_particles_out_are_all_kept():
    table = stats.uniform(LEVELS - 2, 4).logpdf(READINGS)
    assert coreset(table, WEIGHTS) is WEIGHTS


def test_a_rounded_state_still_grows_by_less_than_a_digit_at_a_time():
    rng = np.random.default_rng(0)
    cloud = start = rounded(rng.normal(1.5, 0.01, (1, 2000)), rng)
    for _ in range(200):
        cloud = rounded(cloud + 1e-8, rng)
    assert (cloud.astype(np.float32) == cloud).all()
    assert (cloud - start).mean() == approx(2e-6, rel=0.02)


def test_rows_that_need_their_digits_keep_them():
    rng = np.random.default_rng(0)
    cloud = np.array([rng.normal(1e6, 0.01, 50), rng.integers(3, size=50), [0.1] * 49 + [np.nan]])
    assert np.array_equal(rounded(cloud, rng), cloud, equal_nan=True)
