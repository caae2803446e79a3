"""Weighted points that stand for a standard normal: E[f(z)] = sum of weights * f(points).

Rules nest. The rule at `depth` runs down an axis of its own, ahead of the axes of the rules around
it, and the last axis is the particles. So its arrays have `depth + 2` dimensions.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from filters.arrays import Floats

REACH = 8.0
"""No rule looks beyond this many standard deviations, a chance of 6e-16."""
PROBES = np.linspace(-REACH, REACH, 11)
"""The normal scores at which a function is tried, to bracket its root."""
NUDGE = 1e-3
"""The difference from which Newton's method takes its slope."""

_HERMITE = (3, 5, 9)
_LEGENDRE = (8, 12, 16, 32, 64, 128, 256, 1024)
"""The points of a rule at each level: over the whole line, and between two breaks."""
FINEST = len(_LEGENDRE) - 1
_PANEL = 32
"""The highest order of one Gauss-Legendre panel. Finer rules put several side by side."""
_SQUEEZE = 4.0
"""Points are spread evenly in arctan(score / this), which spends fewer of them on the tails."""


@dataclass(frozen=True)
class Rule:
    """How finely to average over one standard normal, and between which scores."""

    level: int = 1
    low: float = -math.inf
    high: float = math.inf

    @cached_property
    def outside(self) -> float:
        """Give the chance of a draw that the rule leaves out."""
        return float(ndtr(self.low) + ndtr(-self.high))

    @property
    def size(self) -> int:
        return _LEGENDRE[self.level]

    @property
    def unbroken_size(self) -> int:
        """Give the number of points for a function that has no breaks."""
        return len(self.points(0, False)[0])

    def points(self, depth: int, is_stepwise: bool, *breaks: Floats) -> tuple[Floats, Floats]:
        """Give points and weights for a function that is smooth between some breaks.

        That is Gauss-Hermite if there are none, and else Gauss-Legendre in each piece. A function
        that is constant between its breaks needs one point in each.
        """
        is_coarse = self.level < len(_HERMITE)
        if is_coarse and not breaks and not self.outside:
            points, weights = _hermite(_HERMITE[self.level])
            return column(points, depth), column(weights, depth)
        edges, chances = self._pieces(depth, breaks)
        if is_coarse and is_stepwise:
            return (edges[1:] + edges[:-1]) / 2, chances
        spots, shares = (column(each, depth) for each in _legendre(self.size))
        angles = np.arctan(edges / _SQUEEZE)[:, None]
        tangents = np.tan(angles[:-1] + np.diff(angles, axis=0) * spots)
        squares = tangents * tangents
        weights = shares * (1 + squares) * np.exp(-0.5 * _SQUEEZE**2 * squares)
        weights *= chances[:, None] / weights.sum(axis=1, keepdims=True)
        shape = (-1, *edges.shape[1:])
        return _SQUEEZE * tangents.reshape(shape), weights.reshape(shape)

    def cells(self, depth: int, *edges: Floats) -> tuple[Floats, Floats]:
        """Give the median score and the chance of each cell between some rising edges."""
        bounds, chances = self._pieces(depth, edges)
        levels = ndtr(bounds)
        return np.clip(ndtri((levels[1:] + levels[:-1]) / 2), -REACH, REACH), chances

    def inside(self, scores: Floats) -> Floats:
        """Turn standard normals into draws from between the rule's bounds."""
        if not self.outside:
            return scores
        return np.asarray(ndtri(ndtr(self.low) + (1 - self.outside) * ndtr(scores)))

    def beyond(self, scores: Floats) -> Floats:
        """Turn standard normals into draws from outside the rule's bounds."""
        below, above = self.outside * ndtr(scores), self.outside * ndtr(-scores)
        return np.asarray(np.where(below < ndtr(self.low), ndtri(below), -ndtri(above)))

    def _pieces(self, depth: int, breaks: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """Give the edges of the pieces and the chance of each. A break at NaN is none."""
        low, high = max(self.low, -REACH), min(self.high, REACH)
        shape = np.broadcast_shapes((1,) * (depth + 1), *map(np.shape, breaks))
        edges = np.empty((len(breaks) + 2, *shape))
        edges[0], edges[-1] = low, high
        for row, each in zip(edges[1:], breaks, strict=False):
            np.maximum(np.fmin(each, high), low, out=row)
        if len(breaks) > 1:
            edges.sort(axis=0)
        levels = np.empty_like(edges)
        levels[0], levels[1:-1], levels[-1] = ndtr(low), ndtr(edges[1:-1]), ndtr(high)
        return edges, np.diff(levels, axis=0) / (ndtr(high) - ndtr(low))


def joint_points(depth: int, *rules: Rule) -> tuple[Floats, ...]:
    """Give one row of points for each of many draws, then their weights.

    It is a Kronecker sequence with its mirror image, scaled to the exact covariance.
    """
    half = max(2 * max(rule.size for rule in rules), 2 * len(rules))
    scores = ndtri(_kronecker(len(rules), half))
    scores = np.linalg.solve(np.linalg.cholesky(scores @ scores.T / half), scores)
    rows = [rule.inside(np.append(row, -row)) for rule, row in zip(rules, scores, strict=True)]
    return tuple(column(each, depth) for each in (*rows, np.full(2 * half, 0.5 / half)))


@cache
def dense_sample(dimensions: int, size: int) -> tuple[Floats, Floats]:
    """Give (dimensions, size) standard normals that reach far into the tails, and their weights.

    This is importance sampling from a defensive mixture (Hesterberg, 1995). In half the points one
    draw is uniform over its whole reach. In the others all are widened, to find joint rarities.
    """
    widening, quarter = 1 + 2 / math.sqrt(dimensions), size // 4
    blocks = np.array_split(np.arange(quarter), dimensions)
    points = []
    for axis, block in enumerate(blocks):
        levels = _kronecker(dimensions, len(block))
        own = np.vstack([REACH * levels[:1], ndtri(levels[1:])])
        points.append(np.roll(own, axis, axis=0))
    levels = _kronecker(dimensions, quarter)
    points.append(widening * ndtri(np.vstack([0.5 + levels[:1] / 2, levels[1:]])))
    half = np.clip(np.hstack(points), -REACH, REACH)
    sample = np.hstack([half, -half])
    squares = sample * sample / 2
    uniform = squares + math.log(math.sqrt(math.tau) / (2 * REACH) / dimensions)
    widened = squares.sum(axis=0) * (1 - widening**-2) - dimensions * math.log(widening)
    weights = np.exp(-logsumexp([*uniform, widened], axis=0))
    return sample, weights / weights.sum()


def column(values: Floats, depth: int) -> Floats:
    """Lay values down the axis of the rule at `depth`."""
    return values.reshape(-1, *(1,) * (depth + 1))


def crossing(probes: Floats, values: Floats) -> Floats:
    """Interpolate where values first change sign down their rows; at the last probe if never."""
    changed = (values > 0) != (values[:1] > 0)
    changed[-1] = True
    after = changed.argmax(axis=0, keepdims=True)
    low, high = (np.take_along_axis(values, at, 0)[0] for at in (after - 1, after))
    share = np.where((low > 0) != (high > 0), low / (low - high), 1)
    found: Floats = probes[0] + (after[0] - 1 + np.fmin(share, 1)) * (probes[1] - probes[0])
    return found


def newton_step(root: Floats, values: Floats) -> Floats:
    """Improve a root, given the function there and `NUDGE` above. A wild step is not taken."""
    step = NUDGE * values[0] / (values[0] - values[1])
    return np.where(np.abs(step) < PROBES[1] - PROBES[0], root + step, root)


@cache
def _hermite(order: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.hermite_e.hermegauss(order)
    return points, weights / weights.sum()


@cache
def _legendre(size: int) -> tuple[Floats, Floats]:
    """Give a composite Gauss-Legendre rule between 0 and 1."""
    panels = max(size // _PANEL, 1)
    points, weights = np.polynomial.legendre.leggauss(size // panels)
    return (np.arange(panels)[:, None] + (points + 1) / 2).ravel() / panels, np.tile(
        weights, panels
    )


def _kronecker(dimensions: int, size: int) -> Floats:
    """Give evenly spread points in the unit cube: a grid, then multiples of irrational numbers."""
    primes = (n for n in range(2, 100_000) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    strides = [1 / size, *map(math.sqrt, islice(primes, dimensions - 1))]
    return np.outer(strides, np.arange(size) + 0.5) % 1
