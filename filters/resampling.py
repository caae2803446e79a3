"""Trading weights for copies."""

import numpy as np

from filters.arrays import Floats, Indices


def systematic(weights: Floats, rng: np.random.Generator, size: int | None = None) -> Indices:
    """Pick ancestors with one comb of evenly spaced teeth (Kitagawa, 1996).

    Each particle gets its expected number of copies, rounded up or down. The result is sorted.
    """
    size = size or len(weights)
    reached = np.cumsum(weights)
    teeth_passed = (reached * (size / reached[-1]) + rng.random()).astype(np.intp)
    teeth_passed[reached == reached[-1]] = size
    return np.cumsum(np.bincount(teeth_passed, minlength=size + 1)[:size])
