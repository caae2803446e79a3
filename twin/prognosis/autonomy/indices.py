"""From the outputs of a design to each source's share of the variance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from twin.prognosis.autonomy.design import one_at_a_time, saltelli
from twin.prognosis.autonomy.draws import Keys

_Z95 = 1.96
_LEAST_EXPLAINED = 0.25
"""Total indices add up to 1 or more. Far less means that the variance lies where none looked."""


class Index(NamedTuple):
    """A source's share of the variance alone and with its interactions, and 95 % half-widths."""

    first: float = 0.0
    total: float = 0.0
    first_error: float = 0.0
    total_error: float = 0.0

    @property
    def at_most(self) -> float:
        return self.total + self.total_error

    def published(self) -> dict[str, object]:
        first, total = _share(min(self.first, self.total)), _share(self.total)
        return {
            "first": first,
            "total": total,
            "first_bounds": [_share(first - self.first_error), _share(first + self.first_error)],
            "total_bounds": [_share(total - self.total_error), _share(total + self.total_error)],
        }


class Method(NamedTuple):
    keys: Callable[[int, int, np.random.Generator], Keys]
    estimate: Callable[[Floats], list[Index]]
    """Its argument has a row for each block: A, B, then one for each source."""
    most_samples: int


def analyse(method: Method, blocks: Floats) -> tuple[list[Index], bool]:
    """Give the indices, and whether they can be trusted to decide anything.

    One NaN would make every index 0, so broken runs count as the largest sound one.
    """
    is_sound = np.isfinite(blocks)
    nothing = [Index()] * (len(blocks) - 2)
    if not nothing or not is_sound.any():
        return nothing, False
    blocks = np.where(is_sound, blocks, blocks[is_sound].max())
    blocks = blocks / (np.abs(blocks).max() or 1)
    if (spread := blocks[:2].std()) < 1e-12:
        return nothing, False
    indices = method.estimate((blocks - blocks[:2].mean()) / spread)
    explained = sum(index.total for index in indices)
    return indices, bool(is_sound.all()) and explained >= _LEAST_EXPLAINED


def _sobol(blocks: Floats) -> list[Index]:
    """Estimate Sobol' indices (Saltelli and others, 2010) from blocks of (2 + sources, runs).

    With unit variance, first = mean(B (AB - A)) and total = mean((A - AB)^2) / 2, where AB is the
    source's own block. Each is a ratio of means, so the delta method gives its error.
    """
    (a, b), own, variance = blocks[:2], blocks[2:], (blocks[:2] ** 2).mean(axis=0)
    terms = np.array([b * (own - a), (a - own) ** 2 / 2])
    shares = terms.mean(axis=2)
    errors = _Z95 * (terms - shares[:, :, None] * variance).std(axis=2) / len(a) ** 0.5
    return [Index(*map(float, row)) for row in np.vstack([shares, errors]).T]


def _importance(blocks: Floats) -> list[Index]:
    """Give the variance when one source varies alone, over that when all do (Gromek, 2015).

    The blocks, (2 + sources, runs), come scaled so that the second variance is 1.
    """
    squares = (blocks[2:] - blocks[2:].mean(axis=1, keepdims=True)) ** 2
    shares, size = squares.mean(axis=1), blocks.shape[1]
    variances = squares.var(axis=1) / size + shares**2 * (blocks[:2] ** 2).var() / (2 * size)
    return [
        Index(float(share), float(share), float(error), float(error))
        for share, error in zip(shares, _Z95 * np.sqrt(variances), strict=True)
    ]


def _share(value: float) -> float:
    return round(min(max(value, 0.0), 1.0), 4)


METHODS = {
    "sobol": Method(saltelli, _sobol, 2048),
    "importance": Method(one_at_a_time, _importance, 512),
}
