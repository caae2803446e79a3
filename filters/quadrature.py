"""Weighted points that stand for a distribution."""

import math
from itertools import islice, product

import numpy as np
from scipy.special import ndtri

from filters.arrays import Floats

_DENSE_POINTS = 1 << 16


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
