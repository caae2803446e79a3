"""How far the state moves within a window, and so how long a window may be.

A window of n readings measures the state to 1 / sqrt(n) of a reading's sd. It may stand for one
moment while the state moves by less than that: n d² < 1, where d is the motion in those sds.
A steady drift that all particles share is allowed for, and so does not count.
"""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from twin.model.network.groups import groups_of
from twin.model.network.network import Network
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
    """What they do not. A random walk's grows with the length, and an unknown rate's faster."""

    def then(self, later: "Motion") -> "Motion":
        return Motion(self.drift + later.drift, self.variance + later.variance)

    def is_negligible(self, steps: int) -> bool:
        return steps * (self.drift**2 + self.variance) <= _MOST

    def longest_window(self, steps: int) -> int:
        """Give the steps that a window may have, if this is the motion over `steps`; else 1."""
        lengths = np.arange(SHORTEST, LONGEST + 1)
        ratios = lengths / steps
        # A few steps show mostly the walk. A whole window is lengthened as if it were all rate.
        growth = ratios if steps < SHORTEST else np.maximum(ratios, ratios**2)
        fits = lengths * ((ratios * self.drift) ** 2 + growth * self.variance) <= _AIM
        return int(lengths[fits].max(initial=1))


@np.errstate(all="ignore")
def displacement(network: Network, before: Belief, after: Belief) -> Floats:
    """Give the median change of each continuous row in a prediction."""
    change = np.nan_to_num(pilots_of(after.cloud) - pilots_of(before.cloud), posinf=0, neginf=0)
    median: Floats = np.median(change, axis=1)
    for group in groups_of(network):
        median[group.discrete] = 0
    return median


@np.errstate(all="ignore")
def motion_between(batch: Batch, before: Belief, after: Belief) -> Motion:
    """Measure a prediction by the change in each reading's z, or else in its log likelihood."""
    some = batch[:: max(1, len(batch.values) // _READINGS)]
    measure = some.z if some.has_z.all() else some.log_likelihoods
    then, now = (measure(pilots_of(each.cloud), each.clock) for each in (before, after))
    change = np.where(now == then, 0.0, np.nan_to_num(now - then, nan=0, posinf=1, neginf=-1))
    drift = np.sqrt(np.mean(change.mean(axis=1) ** 2))
    return Motion(float(drift), float(change.var(axis=1).mean()))
