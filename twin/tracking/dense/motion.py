"""How far the state moves within a window, and so how long a window may be.

A window of n readings measures the state to 1 / sqrt(n) of a reading's sd. It may stand for one
moment while the state moves by less than that: n d² < 1, where d is the motion in those sds.
"""

from typing import NamedTuple

import numpy as np

from twin.tracking.belief import Belief
from twin.tracking.dense.batch import Batch, pilots_of

SHORTEST, LONGEST = 16, 256
"""The steps in a window. A shorter one saves little, and a longer one is slow to go over again."""
_MOST, _AIM = 0.5, 0.25
"""The largest n d² that is taken as one update, and the one that windows are sized for."""
_READINGS = 8
"""About how many of a window's readings the motion is measured with."""


class Motion(NamedTuple):
    """In a reading's sds."""

    drift: float = 0.0
    """What all particles share. It grows with the length of the window."""
    variance: float = 0.0
    """What they do not. Its root grows with the root of the length."""

    def then(self, later: "Motion") -> "Motion":
        return Motion(self.drift + later.drift, self.variance + later.variance)

    def is_negligible(self, steps: int) -> bool:
        return steps * (self.drift**2 + self.variance) <= _MOST

    def longest_window(self, steps: int) -> int:
        """Give the steps that a window may have, if this is the motion over `steps`; else 1."""
        lengths = np.arange(SHORTEST, LONGEST + 1)
        ratios = lengths / steps
        fits = lengths * ((ratios * self.drift) ** 2 + ratios * self.variance) <= _AIM
        return int(lengths[fits].max(initial=1))


@np.errstate(all="ignore")
def motion_between(batch: Batch, before: Belief, after: Belief) -> Motion:
    """Measure a prediction by the change in each reading's z, or else in its log likelihood."""
    some = batch[:: max(1, len(batch.values) // _READINGS)]
    measure = some.z if some.has_z.all() else some.log_likelihoods
    then, now = (measure(pilots_of(each.cloud), each.clock) for each in (before, after))
    change = np.where(now == then, 0.0, np.nan_to_num(now - then, nan=0, posinf=1, neginf=-1))
    drift = np.sqrt(np.mean(change.mean(axis=1) ** 2))
    return Motion(float(drift), float(change.var(axis=1).mean()))
