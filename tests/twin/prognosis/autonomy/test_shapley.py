import math
from itertools import combinations

import numpy as np
import pytest

from tests.support.autonomy import checked, life
from twin.prognosis.autonomy.shapley import shapley_effects


def exact(covariance, slopes, noise=0.0):
    """The Shapley effects of y = slopes . x + noise for normal x, summed over all subsets."""
    count, with_y = len(slopes), covariance @ slopes

    def value(own):
        return with_y[own] @ np.linalg.solve(covariance[np.ix_(own, own)], with_y[own])

    effects = [
        sum(
            (value([*own, at]) - value(list(own))) / (count * math.comb(count - 1, size))
            for size in range(count)
            for own in combinations(set(range(count)) - {at}, size)
        )
        for at in range(count)
    ]
    return np.array(effects) / (slopes @ with_y + noise**2)


@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_effects_match_the_closed_form_of_a_linear_gaussian_model(count):
    rng = np.random.default_rng(count)
    root, slopes = rng.standard_normal((count, count)), rng.standard_normal(count)
    x = root @ rng.standard_normal((count, 20_000))
    y = slopes @ x + rng.standard_normal(20_000)
    x[0] = np.exp(x[0])  # Knowing a member is the same on any scale.
    expected = exact(root @ root.T, slopes, noise=1)
    assert shapley_effects(x, y, rng) == pytest.approx(expected, abs=0.02)


def test_an_interaction_is_shared_evenly_and_a_copy_shares_with_its_original():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 20_000))
    assert shapley_effects(np.array([a, b]), a + a * b, rng) == pytest.approx(
        [0.75, 0.25], abs=0.02
    )
    copies = np.array([a, 2 * a, np.ones_like(a)])
    assert shapley_effects(copies, a, rng) == pytest.approx([0.5, 0.5, 0], abs=0.001)


def test_a_posterior_group_is_split_as_the_exact_posterior_is():
    priors = {"a": "normal(0, 3)", "b": "normal(0, 2)", "c": "normal(0, 1)", "d": "normal(0, 2)"}
    body = life("100 + 2 * a + b - c + d", **priors)
    check = checked(
        body + '[sensors.sum]\nreads = "normal(a + b + c, 1)"', [(1, "sum", 0)], None, 10_000
    )
    posterior = np.linalg.inv(np.diag([1 / 9, 1 / 4, 1]) + 1)
    expected = dict(zip("abc", exact(posterior, np.array([2, 1, -1]), noise=2), strict=True))
    group, alone = check["drivers"]["sources"]
    assert group["shapley"] == pytest.approx(expected, abs=0.02)
    assert group["names"] == sorted(expected, key=expected.get, reverse=True)
    assert group["total"] == pytest.approx(sum(expected.values()), abs=0.03)
    assert "shapley" not in alone
