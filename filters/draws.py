"""Where a simulation gets its randomness.

The same stepping code serves the particle filter, the Kalman filters and sensitivity analysis,
because each hands it a different `Draws`.
"""

import math
from typing import Protocol, Self

import numpy as np
from scipy.special import ndtri

from filters.arrays import Floats, Indices, Mask

_SIGNS = 2.0 * np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1) - 1
"""Eight signs for each random byte."""
_FEW = 1500
"""Fewer draws than this gain little from the quick methods. A simulated fleet is that small, so
its seed gives the readings that it always did."""
_CACHED = 2**16
"""How many normals are made at once, so that the work stays in the processor's cache."""


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """Give each piece of work its own random numbers, whenever and wherever it is done."""
    return np.random.Generator(np.random.SFC64([seed, *purpose]))


def standard_normals(rng: np.random.Generator, size: int) -> Floats:
    """Draw normals by Box and Muller's method, which vectorises where NumPy's ziggurat does not.

    Two uniforms u, v of 32 bits give sqrt(-2 ln u) (cos 2 pi v, sin 2 pi v), in single precision.
    So a draw has seven digits, and reaches 6.76 sd, which a normal passes once in 7e10 times.
    """
    if size < _FEW:
        return rng.standard_normal(size)
    normals = np.empty(size + size % 2)
    for start in range(0, size, _CACHED):
        pairs = normals[start : start + _CACHED].reshape(2, -1)
        half = pairs.shape[1]
        bits = rng.bit_generator.random_raw(half).view(np.uint32).astype(np.float32)
        radius, angle = bits[:half], bits[half:]
        radius += 0.5
        radius *= 2.0**-32
        np.log(radius, out=radius)
        radius *= -2
        np.sqrt(radius, out=radius)
        angle *= math.tau * 2.0**-32
        pairs[0], pairs[1] = radius * np.cos(angle), radius * np.sin(angle)
    return normals[:size]


class Draws(Protocol):
    """Random numbers for `size` columns.

    Each is asked for by the name of its stream, and by the agent that owns that stream, if any.
    """

    size: int
    scale: float
    """The size of one standard deviation in what `normal` returns."""
    lockstep: bool
    """Whether all columns must take the same steps, so that their differences mean something."""
    is_random: bool
    """False if the draws only probe, so that only the mean and variance of a noise count."""

    def normal(self, stream: str, owner: str = "") -> Floats:
        """Give one standard normal for each column."""

    def normals(self, stream: str, rows: int, owner: str = "") -> Floats:
        """Give several independent rows of standard normals."""

    def sign(self, stream: str) -> Floats:
        """Give a bounded draw of mean 0 and variance 1."""

    def exponential(self, stream: str, owner: str = "") -> Floats:
        """Give the cumulative hazard that each column survives."""

    def subset(self, columns: Indices) -> Self:
        """Go on with these columns only."""

    def stepped(self, moved: Mask) -> None:
        """Learn which columns used their last draws, and not to try again. `moved` broadcasts."""


class NoNoise:
    """No randomness: every draw is at its median, and no hazard fires."""

    scale, lockstep, is_random = 1.0, False, False

    def __init__(self, size: int) -> None:
        self.size = size

    def normal(self, stream: str, owner: str = "") -> Floats:
        return np.zeros(self.size)

    def normals(self, stream: str, rows: int, owner: str = "") -> Floats:
        return np.zeros((rows, self.size))

    def sign(self, stream: str) -> Floats:
        return np.zeros(self.size)

    def exponential(self, stream: str, owner: str = "") -> Floats:
        return np.full(self.size, np.inf)

    def subset(self, columns: Indices) -> Self:
        return type(self)(len(columns))

    def stepped(self, moved: Mask) -> None:
        pass


class RandomDraws:
    """Independent draws from a generator."""

    scale, lockstep, is_random = 1.0, False, True

    def __init__(self, rng: np.random.Generator, size: int) -> None:
        self.rng, self.size = rng, size

    def normal(self, stream: str, owner: str = "") -> Floats:
        return standard_normals(self.rng, self.size)

    def normals(self, stream: str, rows: int, owner: str = "") -> Floats:
        return standard_normals(self.rng, rows * self.size).reshape(rows, self.size)

    def sign(self, stream: str) -> Floats:
        if self.size < _FEW:
            return np.copysign(1.0, self.rng.random(self.size) - 0.5)
        octets = self.rng.bit_generator.random_raw(-(-self.size // 64)).view(np.uint8)
        return _SIGNS.take(octets, axis=0).ravel()[: self.size]

    def exponential(self, stream: str, owner: str = "") -> Floats:
        return self.rng.standard_exponential(self.size)

    def subset(self, columns: Indices) -> Self:
        return type(self)(self.rng, len(columns))

    def stepped(self, moved: Mask) -> None:
        pass


def spread_normals(rng: np.random.Generator, rows: int, size: int) -> Floats:
    """Draw a Latin hypercube of standard normals, and take out its chance correlations."""
    cells = rng.permuted(np.tile(np.arange(size), (rows, 1)), axis=1)
    cloud: Floats = ndtri((cells + rng.uniform(1e-9, 1, (rows, size))) / size)
    if rows == 0 or size < 10 * rows:
        return cloud
    cloud -= cloud.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(cloud @ cloud.T / size), cloud).astype(float)
