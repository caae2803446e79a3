"""The compressor beside Azarkhail (2007)."""

import compressor
import numpy as np
import pytest
from compressor import PARTS, PUBLISHED_LIFE, PUBLISHED_STRESS, SCENARIOS, lives, stresses
from pytest import approx

UNITS = 2000


def ratios(part):
    return np.array([stresses(scenario)[part] for scenario in SCENARIOS]) / PUBLISHED_STRESS[part]


def test_the_scrolls_stresses_are_the_published_ones():
    assert ratios("scroll") == approx(1, abs=1e-3)


@pytest.mark.parametrize("part", PARTS[1:])
def test_a_bearings_stresses_are_within_4_percent_up_to_the_second_test(part):
    assert ratios(part)[:4] == approx(1, abs=0.04)


def test_the_bearings_stresses_miss_the_hottest_tests_by_what_the_manual_says():
    assert ratios("drive_bearing")[4:] == approx([1.05, 1.09], abs=0.01)
    assert ratios("main_bearing")[4:] == approx([1.07, 1.15], abs=0.01)


@pytest.mark.parametrize("part", PUBLISHED_LIFE)
@pytest.mark.parametrize("scenario", SCENARIOS[:5])
def test_log_lives_are_within_a_fifth_of_the_published(part, scenario):
    mean, sd = PUBLISHED_LIFE[part][SCENARIOS.index(scenario)]
    logs = np.log(lives(scenario, UNITS)[part])
    assert logs.mean() == approx(mean, abs=0.2)
    assert logs.std() == approx(sd, abs=0.04)


def test_hardly_a_scroll_fails_first_in_the_fourth_test():
    run = lives("test4", UNITS)
    assert (run["scroll"] == run["compressor"]).mean() < 1 / compressor.UNITS


def test_without_feedback_a_bearing_lasts_as_its_law_says():
    expected = 1 / (0.0465 * stresses("test1")["drive_bearing"] ** 3.3972)
    assert np.median(lives("test1", UNITS, False)["drive_bearing"]) == approx(expected, rel=0.01)


def test_the_feedbacks_shorten_lives_and_correlate_them():
    apart, together = (lives("test3", UNITS, feedback) for feedback in (False, True))
    assert (together["drive_bearing"] / apart["drive_bearing"]).mean() < 0.98
    before, after = map(compressor.correlations, (apart, together))
    assert before == approx([0, 0, 0], abs=3 / UNITS**0.5)
    assert (np.subtract(after, before) > [0.03, 0.03, 0]).all()


@pytest.mark.parametrize("feedback", [False, True])
def test_damage_at_failure_correlates_with_the_published_signs(feedback):
    damage = compressor.damage_at_failure("test3", UNITS, feedback)
    assert np.sign(compressor.correlations(damage)).tolist() == [-1, 1, -1]


@pytest.mark.parametrize("part", PARTS[1:])
def test_accelerated_tests_understate_a_bearings_scatter_in_use(part):
    mean, sd = compressor.extrapolate(part)
    direct = np.log(lives("use", UNITS)[part])
    assert mean.value == approx(direct.mean(), abs=0.2)
    assert sd.upper < 0.75 * direct.std()
