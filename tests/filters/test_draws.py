import numpy as np
import pytest
from scipy import stats

from filters.draws import RandomDraws, generator, standard_normals


def test_many_normals_have_the_normal_law_far_into_the_tails():
    normals = standard_normals(generator(0), 4_000_001)
    edges = np.r_[-np.inf, np.linspace(-4.25, 4.25, 69), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * len(normals)
    assert stats.chisquare(np.histogram(normals, edges)[0], expected).pvalue > 1e-3


def test_the_two_normals_of_a_pair_are_independent():
    first, second = RandomDraws(generator(0), 30_000).normals("load", 2)
    edges = stats.norm.ppf(np.linspace(0, 1, 9))
    counts = np.histogram2d(first, second, [edges, edges])[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("word", [0, 2**64 - 1])
def test_the_extreme_bits_give_finite_normals(word):
    class Stuck:
        bit_generator = property(lambda self: self)

        def random_raw(self, size):
            return np.full(size, word, np.uint64)

    assert np.abs(standard_normals(Stuck(), 2000)).max() < 6.8


def test_signs_are_even_and_independent_of_their_neighbours():
    signs = RandomDraws(generator(0), 100_003).sign("probe")
    assert len(signs) == 100_003
    assert set(signs) == {-1, 1}
    means = [signs.mean(), *((signs[lag:] * signs[:-lag]).mean() for lag in (1, 8, 64))]
    assert np.abs(means).max() < 4 / len(signs) ** 0.5
