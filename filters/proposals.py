"""Densities to draw an importance sample from, and how they are fitted to weighted points.

Points are (dimensions, points). Every log density leaves out the constant of a standard normal's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Indices
from filters.weights import effective_size, moments

_CLUSTERS, _LLOYD_STEPS, _MOST_CLUSTERED = 8, 6, 1500
"""How many regions one event is searched for, besides one for each dimension, and the
bounds on the cost of that."""
_APART = 2.5
"""The distance, in sds, under which two clusters are one region."""
_FEWEST = 8
"""The fewest points that make a region."""


class Normal(NamedTuple):
    """A normal whose sd is 1, but for `sds` along a few orthonormal `axes` (dimensions, few)."""

    mean: Floats
    axes: Floats
    sds: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        e = rng.standard_normal((len(self.mean), count))
        return np.asarray(self.mean[:, None] + e + self.axes * (self.sds - 1) @ (self.axes.T @ e))

    def log_density(self, points: Floats, squares: Floats) -> Floats:
        """`squares` are the points' squared lengths."""
        along = self.axes.T @ points - (self.mean @ self.axes)[:, None]
        logs = self.mean @ points - (squares + (self.sds**-2 - 1) @ (along * along)) / 2
        return np.asarray(logs - (self.mean @ self.mean / 2 + np.log(self.sds).sum()))


class Wide(NamedTuple):
    """Independent normals about 0. Each has the sd `width` with the chance `share`, and else 1."""

    dimensions: int
    width: float
    share: float = 1.0

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        e = rng.standard_normal((self.dimensions, count))
        return np.where(rng.random(e.shape) < self.share, self.width * e, e)

    def log_density(self, points: Floats, squares: Floats) -> Floats:
        logs = squares / (-2 * self.width**2) - self.dimensions * math.log(self.width)
        if self.share < 1:
            narrow = self.width * np.exp(points * points * (self.width**-2 - 1) / 2)
            logs += np.log(self.share + (1 - self.share) * narrow).sum(axis=0)
        return np.asarray(logs)


Proposal = Sequence[tuple[float, Normal | Wide]]
"""A mixture, with shares that need not add up to 1."""


def draw(proposal: Proposal, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Give about `size` points, a fixed number from each component, and the mixture's log density.

    That is the balance heuristic of Veach and Guibas (1995).
    """
    total = sum(share for share, _ in proposal)
    counted = [(math.ceil(size * share / total), each) for share, each in proposal]
    points = np.hstack([each.draw(count, rng) for count, each in counted])
    squares = (points * points).sum(axis=0)
    logs = np.array([math.log(n) + each.log_density(points, squares) for n, each in counted])
    top = logs.max(axis=0)
    densities = np.exp(np.maximum(logs - top, -60), dtype=np.float32).sum(axis=0)
    return points, top + np.log(densities / points.shape[1])


def tempered(log_weights: Floats, size: float) -> tuple[Floats, bool]:
    """Raise weights to the highest power, up to 1, that leaves an effective size. Say if it is 1.

    A fit to them goes part of the way from the proposal to the target (Koblents and Míguez, 2015).
    """
    logs = log_weights - log_weights.max()
    for power in 0.6 ** np.arange(50):
        if effective_size(weights := np.exp(power * logs)) >= size:
            break
    return weights, bool(power == 1)


def enough(points: Floats) -> float:
    """Give the effective size from which a mean and a covariance may be fitted."""
    return min(40 + 5 * len(points), points.shape[1] / 3)


def fitted(points: Floats, weights: Floats) -> Normal:
    """Match the mean and the covariance. An sd that differs from 1 only by chance is 1.

    Chance spreads them over 1 ± sqrt(dimensions / size) (Marchenko and Pastur, 1967).
    """
    mean, covariance = moments(points, weights)
    variances, axes = np.linalg.eigh(covariance)
    sds, chance = np.sqrt(np.maximum(variances, 1e-12)), len(points) / effective_size(weights)
    kept = np.abs(sds - 1) > 1.1 * math.sqrt(chance)
    return Normal(mean, axes[:, kept], sds[kept])


def regions(
    white: Floats, log_weights: Floats, rng: np.random.Generator
) -> list[tuple[float, list[Normal]]]:
    """Fit each separate region of some whitened points. Give its log mass, and normals for it.

    Regions are found with no regard to the weights, so that one which is poorly sampled as yet is
    not lost to one that is well sampled. A region is thin across its boundary, and a proposal as
    thin would give weights of unbounded variance, so one of its normals is nowhere under 1 wide.
    """

    def weighted(members: Indices) -> tuple[Floats, Floats]:
        own = white[:, members]
        return own, tempered(log_weights[members], enough(own))[0]

    groups: list[tuple[Floats, Indices]] = []
    for members in sorted(_clusters(white, rng), key=lambda each: -log_weights[each].max()):
        own, weights = weighted(members)
        centre = own @ weights / weights.sum()
        near = (at for at, (c, _) in enumerate(groups) if np.linalg.norm(c - centre) < _APART)
        if (at := next(near, None)) is None:
            groups.append((centre, members))
        else:
            groups[at] = groups[at][0], np.append(groups[at][1], members)
    found = []
    for _, members in groups:
        mean, axes, sds = fitted(*weighted(members))
        normals = [Normal(mean, axes[:, sds > 1], sds[sds > 1])]
        if sds.min(initial=1) < 0.5 and len(members) >= 10 * len(white):
            normals.append(Normal(mean, axes, np.maximum(sds, np.minimum(2 * sds, 1))))
        found.append((float(np.logaddexp.reduce(log_weights[members])), normals))
    return found


def _clusters(points: Floats, rng: np.random.Generator) -> list[Indices]:
    """Lloyd's k-means, from the seeds of k-means++ (Arthur and Vassilvitskii, 2007)."""

    def nearest(centres: Floats, points: Floats) -> Indices:
        return np.asarray(((centres * centres).sum(axis=0) / 2 - points.T @ centres).argmin(axis=1))

    some = points[:, rng.permutation(points.shape[1])[:_MOST_CLUSTERED]]
    centres, squares = some[:, :1], np.full(some.shape[1], np.inf)
    for _ in range(min(_CLUSTERS + len(some), some.shape[1] // (2 * _FEWEST)) - 1):
        squares = np.minimum(squares, ((some - centres[:, -1:]) ** 2).sum(axis=0))
        centres = np.c_[centres, some[:, rng.choice(len(squares), p=squares / squares.sum())]]
    for _ in range(_LLOYD_STEPS):
        labels = nearest(centres, some)
        shares = 1.0 * (labels[:, None] == np.unique(labels))
        centres = some @ shares / shares.sum(axis=0)
    labels = nearest(centres, points)
    clusters = [np.flatnonzero(labels == each) for each in np.unique(labels)]
    return [each for each in clusters if len(each) >= _FEWEST] or [np.arange(len(labels))]
