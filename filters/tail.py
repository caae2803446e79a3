"""The lower tail of a distribution, from an importance sample."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats


class Chance(NamedTuple):
    """A probability, and its standard error as a share of it."""

    value: float
    relative_error: float


class Tail:
    """The self-normalised estimate F(x) = sum of w 1{value <= x} / sum of w, for independent draws.

    Its variance is the sum of w² (1{value <= x} - F(x))² over (sum of w)², by the delta method.
    """

    def __init__(self, values: Floats, weights: Floats) -> None:
        weights = weights / weights.sum()
        kept = np.flatnonzero((values < np.inf) & (weights > 0))
        order = kept[np.argsort(values[kept], kind="stable")]
        self.values = values[order]
        """The finite values, rising."""
        self._chances = np.minimum(np.cumsum(weights[order]), 1)
        self._squares, self._all_squares = np.cumsum(weights[order] ** 2), float(weights @ weights)

    def chance(self, value: float) -> Chance:
        """Give the chance of a value up to this. With no sample there, the error is infinite."""
        if not (count := int(np.searchsorted(self.values, value, side="right"))):
            return Chance(0.0, math.inf)
        share, inside = float(self._chances[count - 1]), float(self._squares[count - 1])
        variance = inside * (1 - share) ** 2 + max(self._all_squares - inside, 0) * share**2
        return Chance(share, math.sqrt(variance) / share)

    def chances(self, values: Floats) -> Floats:
        """Give the chances of many values, without their errors."""
        return np.append(0, self._chances)[np.searchsorted(self.values, values, side="right")]

    def quantile(self, chance: float) -> float:
        """Give the least value whose chance is over this; infinity if there is none."""
        at = int(np.searchsorted(self._chances, chance, side="right"))
        return float(self.values[at]) if at < len(self.values) else math.inf
