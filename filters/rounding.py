"""Dropping the digits of a cloud that say nothing, so that it can be stored in half the space."""

import numpy as np

from filters.arrays import Floats

_DROPPED_BITS = 29
"""What a double's mantissa has beyond a single's."""
_LEAST_SPREAD = 1e-4
"""The least sd of a row that is rounded, as a share of its size. The error is then 0.001 sd."""


@np.errstate(all="ignore")
def rounded(cloud: Floats, rng: np.random.Generator) -> Floats:
    """Round each widely spread row to single precision, up or down at random.

    Stochastic rounding has no bias, so a state that grows by less than a digit still grows.
    """
    cloud = cloud.copy()
    for row in cloud:
        if row.std() > _LEAST_SPREAD * np.abs(row).max():
            bits = row.view(np.int64)
            bits += rng.integers(1 << _DROPPED_BITS, size=len(row))
            bits &= -1 << _DROPPED_BITS
    return cloud
