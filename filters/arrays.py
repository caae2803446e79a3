"""Array types. A cloud has one row for each quantity and one column for each particle."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

ALL: Mask = np.ones(1, bool)
"""Broadcasts to every particle."""

# glibc gives the system back whatever free memory exceeds twice the largest block yet freed (see
# mallopt(3)). A step's temporaries would then be faulted in again at every step, which took a tenth
# of its time. Freeing one block of 8 MB, never touched, lets it keep them.
np.empty(2**20)


# A filter step asks these of many small arrays, where `max`, `min` and `all` take thrice as long.


def largest(values: NDArray[Any]) -> float:
    """Give the largest value, or NaN if there is one."""
    return float(values.item(values.argmax()))


def smallest(values: NDArray[Any]) -> float:
    """Give the smallest value, or NaN if there is one."""
    return float(values.item(values.argmin()))


def all_true(mask: Mask) -> bool:
    return not mask.size or mask.item(mask.argmin())
