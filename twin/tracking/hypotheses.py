"""Keeping rare discrete hypotheses alive, such as a rogue part or an unlikely law.

Each resampling changes the number of particles that hold a hypothesis by chance, and a few hundred
readings can take it to zero for good. Two things prevent that. A parameter that has had no effect
yet is independent of every reading, so updates leave it alone. Any other rare hypothesis gets more
than its share of the particles, with less weight each.
"""

from collections.abc import Callable, Sequence

import numpy as np

from filters.arrays import Floats
from filters.weights import softmax
from twin.model.network.groups import Group, groups_of, stopping, with_monitors_under
from twin.model.network.network import Network
from twin.tracking.resample_move import classify, discrete_labels

_LARGEST_SHARE = 0.25
"""The share of the particles up to which one rare hypothesis is raised."""
_MOST_SPARED = 0.3
"""The most particles, as a share, that all rare hypotheses together get beyond their due."""
_FEWEST = 10
"""The fewest particles that are multiplied. Fewer have no spread of their own to hand on."""


def dormant_when_new(network: Network) -> list[int]:
    """Find the discrete parameters that can reach a reading only through the laws of states."""
    read = {leaf for node in network.initial(network.states) for leaf in node.leaves}
    for name in [*network.section("sensors"), *stopping(network)]:
        read.update(*map(network.reads, with_monitors_under(network, name)))
    discrete = (int(row) for group in groups_of(network) for row in group.discrete)
    return [r for r in discrete if r < len(network.latents) and network.rows[r] not in read]


def still_dormant(
    dormant: Sequence[int], before: Floats, after: Floats, again: Callable[[Floats], Floats]
) -> list[int]:
    """Keep the rows that had no effect on a prediction from `before` to `after`.

    `again` repeats the prediction with the same random numbers. If it gives the same states when
    each particle has its neighbour's value of a parameter, that parameter played no part.
    """

    def has_no_effect(rows: Sequence[int]) -> bool:
        swapped = before.copy()
        swapped[rows] = np.roll(before[rows], 1, axis=1)
        other = again(swapped)
        other[rows] = after[rows]
        return np.array_equal(other, after, equal_nan=True)

    if not dormant or has_no_effect(list(dormant)):
        return list(dormant)
    return [row for row in dormant if len(dormant) > 1 and has_no_effect([row])]


class Allocation:
    """Power allocation: a hypothesis of probability p gets a share q = p ** (1/3) of particles.

    Weights are multiplied by q / p before resampling and divided by it afterwards. That is
    importance sampling, so no probability changes.
    """

    def __init__(self, network: Network, group: Group, cloud: Floats, log_weights: Floats) -> None:
        self._network, self._group = network, group
        self._raised: list[tuple[Floats, float]] = []
        if not len(group.discrete):
            return
        labels = discrete_labels(network, group, cloud)
        classes = classify(labels)
        chances = np.bincount(classes, softmax(log_weights))
        extra = np.maximum(np.minimum(np.cbrt(chances), _LARGEST_SHARE) - chances, 0)
        extra[np.bincount(classes) < _FEWEST] = 0
        extra *= _MOST_SPARED / max(extra.sum(), _MOST_SPARED)
        for each in np.flatnonzero(extra):
            values = labels[:, (classes == each).argmax(), None]
            self._raised.append((values, float(np.log1p(extra[each] / chances[each]))))

    def __bool__(self) -> bool:
        return bool(self._raised)

    def of(self, cloud: Floats) -> Floats | float:
        """Give ln(q / p) for each particle, up to a constant."""
        labels = discrete_labels(self._network, self._group, cloud)
        return sum(factor * (labels == values).all(axis=0) for values, factor in self._raised)
