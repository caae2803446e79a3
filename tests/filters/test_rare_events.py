"""Importance sampling against closed forms, and steered draws against their own laws."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from filters import importance
from filters.steered import Ledger, SteeredDraws
from filters.tail import Tail

SIZE = 40_000


def test_a_tail_of_even_weights_is_the_binomial_estimate():
    tail = Tail(np.r_[np.arange(30.0), np.full(70, np.inf)], np.ones(100))
    assert tail.chance(9) == approx((0.1, stats.binom.std(100, 0.1) / 10))
    assert (tail.quantile(0.105), tail.quantile(0.5)) == (10, np.inf)


def test_both_tails_of_a_posterior_are_found_far_from_the_prior():
    """The sum of eight normals is read as 10, with an sd of 0.1."""
    rng, gain = np.random.default_rng(0), 8 / 8.01
    mean, sd = 10 * gain, 0.1 * gain**0.5

    def evaluate(z):
        return stats.norm.logpdf(z.sum(axis=0), 10, 0.1), -np.abs(z.sum(axis=0) - mean)[None] / sd

    basis = importance.posterior(evaluate, 8, 4000, rng)
    proposal, _ = importance.adapt(basis, evaluate, lambda s: [s.outcomes[0] <= -6], 4000, rng)
    drawn = importance.sample(basis, proposal, evaluate, SIZE, rng)
    chance, error = Tail(drawn.outcomes[0], drawn.weights).chance(-6)
    assert error < 0.05
    assert chance == approx(2 * stats.norm.sf(6), rel=3 * error)


def unsteered(use):
    """Run something on steered draws whose steering normals are drawn from their prior."""
    rng, ledger = np.random.default_rng(0), Ledger(np.inf)
    use(SteeredDraws(np.empty((0, 10)), ledger, rng))
    return use(SteeredDraws(rng.standard_normal((len(ledger.rows), SIZE)), ledger, rng))


def steps(ask):
    """Take uneven steps across two cells, each after a trial that is refused."""

    def use(draws):
        draws.begin([0, 3, 8])
        rows, clock = [], 0
        for span in (1, 0.5, 2, 0.5, 3, 1):
            for is_taken in (False, True):
                draws.stepping(np.array([clock]), np.array([span if is_taken else 2 * span]))
                row = ask(draws)
                draws.stepped(np.array([is_taken]))
            rows, clock = [*rows, row], clock + span
        return np.array(rows)

    return use


def table(summed):
    def use(draws):
        draws.begin([0, 2, 5])
        draws.tabulate("ab", summed, np.arange(5.0))
        return np.array([draws.normal(stream) for _ in range(5) for stream in "ab"])

    return use


@pytest.mark.parametrize(
    "use",
    [
        steps(lambda draws: draws.normal("x", "x")),
        steps(lambda draws: stats.norm.isf(np.exp(-draws.exponential("x", "x")))),
        table(""),
        table("a"),
    ],
    ids=["a path", "a hazard", "extreme slices", "extremes and sums"],
)
def test_steered_draws_are_independent_and_keep_their_law(use):
    normals = unsteered(use)
    assert np.abs(np.cov(normals) - np.eye(len(normals))).max() < 0.03
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(stats.norm.cdf(normals.max(axis=0)) ** len(normals), "uniform")[1] > 1e-3
