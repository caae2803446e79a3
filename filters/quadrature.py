"""Weighted points that stand for a distribution."""

import math
from itertools import islice, product

import numpy as np
from scipy.special import ndtri

from filters.arrays import Floats

PROBES = np.linspace(-6.5, 6.5, 9)
"""The normal scores at which a function is tried, to bracket its root."""
NUDGE = 1e-3

_DENSE_POINTS = 1 << 16
_LEGENDRE = [each[:, None] for each in np.polynomial.legendre.leggauss(8)]
_SQUEEZE = 4.0
"""Pieces are spread evenly in arctan(score / this), which spends fewer points on the tails."""


def hermite_rule(dimensions: int, order: int) -> tuple[Floats, Floats]:
    """Give the Gauss-Hermite product rule for standard normals: a row for each, and weights."""
    points, weights = np.polynomial.hermite_e.hermegauss(order)
    shares = np.prod(list(product(weights / weights.sum(), repeat=dimensions)), axis=1)
    return np.array(list(product(points, repeat=dimensions))).T, shares


def dense_rule(dimensions: int) -> tuple[Floats, Floats]:
    """Give a Kronecker sequence of standard normals, widened by importance to reach the tails."""
    steps = np.arange(_DENSE_POINTS) + 0.5
    primes = (n for n in range(2, 10_000) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    strides = [1 / _DENSE_POINTS, *map(math.sqrt, islice(primes, dimensions - 1))]
    widening = 1 + 0.8 / dimensions
    points = widening * ndtri(np.outer(strides, steps) % 1)
    weights = np.exp(-0.5 * (1 - widening**-2) * (points**2).sum(axis=0))
    return points, weights / weights.sum()


def gauss_rule(values: Floats, weights: Floats, order: int) -> tuple[Floats, Floats]:
    """Give at most `order` points with a weighted sample's moments (Golub and Welsch, 1969)."""
    mean = weights @ values
    centred = values - mean
    basis = np.sqrt(weights)[None]
    while len(basis) < order:
        following = centred * basis[-1]
        size = np.linalg.norm(following)
        for _ in range(2):
            following -= basis @ following @ basis
        if not (rest := np.linalg.norm(following)) > 1e-7 * size:
            break
        basis = np.vstack([basis, following / rest])
    points, vectors = np.linalg.eigh(basis * centred @ basis.T)
    return np.clip(points + mean, values.min(), values.max()), vectors[0] ** 2


def crossing(probes: Floats, values: Floats) -> Floats:
    """Interpolate where each column of values first changes sign; at the last probe if never.

    Here and below, the axis before the last runs over scores, and the last over particles.
    """
    changed = (values > 0) != (values[..., :1, :] > 0)
    changed[..., -1, :] = True
    after = changed.argmax(axis=-2, keepdims=True)
    low, high = (np.take_along_axis(values, at, -2) for at in (after - 1, after))
    share = np.where((low > 0) != (high > 0), low / (low - high), 1)
    found: Floats = probes[0] + (after - 1 + np.fmin(share, 1)) * (probes[1] - probes[0])
    return found


def newton_step(root: Floats, values: Floats) -> Floats:
    """Improve a root, given the function there and `NUDGE` above. A wild step is not taken."""
    here, above = values[..., :1, :], values[..., 1:, :]
    step = NUDGE * here / (here - above)
    return np.clip(np.where(np.abs(step) < 1.5, root + step, root), PROBES[0], PROBES[-1])


def piecewise_rule(*breaks: Floats) -> tuple[Floats, Floats]:
    """Give points and weights for a standard normal: a Gauss-Legendre rule between all breaks."""
    edges = np.sort(np.stack(np.broadcast_arrays(PROBES[0], *breaks, PROBES[-1]), -3), axis=-3)
    angles, (spots, shares) = np.arctan(edges / _SQUEEZE), _LEGENDRE
    half = np.diff(angles, axis=-3) / 2
    tangents = np.tan(angles[..., 1:, :, :] + half * (spots - 1))
    squares = tangents * tangents
    weights = half * shares * (1 + squares) * np.exp(-0.5 * _SQUEEZE**2 * squares)
    shape = (*weights.shape[:-3], -1, weights.shape[-1])
    weights = weights.reshape(shape)
    return _SQUEEZE * tangents.reshape(shape), weights / weights.sum(axis=-2, keepdims=True)
