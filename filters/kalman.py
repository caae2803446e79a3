"""Extended, iterated and unscented Kalman filters for any vectorised function.

A function is run once on a stencil: a centre column, and a column displaced along each direction
of uncertainty. Noise that the function asks its `Draws` for gets directions of its own, so nobody
writes a Jacobian or a process covariance.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

import numpy as np

from filters.arrays import Floats, Indices, all_true
from filters.draws import Draws, NoNoise

Method = Literal["ekf", "iterated", "ukf"]
Function = Callable[[Floats, Draws], Floats]

_DIFFERENCE = 1e-4
"""The step of a finite difference, in standard deviations."""
_SIGMA_POINT = 3**0.5
"""How far out the sigma points lie, in sds. It matches a normal's fourth moment."""
_MOST_ITERATIONS = 20
"""The most Gauss-Newton steps of the iterated filter."""


class Gaussian(NamedTuple):
    """A mean, and a factor of the covariance: `root @ root.T`, which can never be indefinite."""

    mean: Floats
    root: Floats

    @property
    def sd(self) -> Floats:
        sd: Floats = np.sqrt((self.root**2).sum(axis=1))
        return sd

    @property
    def is_finite(self) -> bool:
        return all_true(np.isfinite(self.mean)) and all_true(np.isfinite(self.root))

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> "Gaussian":
        scale = np.sqrt(np.diag(covariance)) + 1e-150
        variances, axes = np.linalg.eigh(covariance / scale / scale[:, None])
        return cls(mean, scale[:, None] * axes * np.sqrt(np.maximum(variances, 0)))


class Stencil(NoNoise):
    """`Draws` that are zero but for one displaced column for each normal that is asked for."""

    lockstep = True

    def __init__(self, used: int, room: int, symmetric: bool) -> None:
        self.used, self.room, self.symmetric = used, room, symmetric
        self.scale = _SIGMA_POINT if symmetric else _DIFFERENCE
        self.size = 1 + room * (2 if symmetric else 1)

    def displace(self, directions: Floats, first: int) -> Floats:
        """Lay directions out in their columns, and their mirror images in theirs."""
        columns = np.zeros((len(directions), self.size))
        last = first + directions.shape[1]
        if last <= self.room:
            columns[:, 1 + first : 1 + last] = self.scale * directions
            if self.symmetric:
                columns[:, 1 + self.room :] = -columns[:, 1 : 1 + self.room]
        return columns

    def normals(self, stream: str, rows: int, owner: str = "") -> Floats:
        self.used += rows
        return self.displace(np.eye(rows), self.used - rows)

    def normal(self, stream: str, owner: str = "") -> Floats:
        self.used += 1
        row = np.zeros(self.size)
        if self.used <= self.room:
            row[self.used] = self.scale
            if self.symmetric:
                row[self.used + self.room] = -self.scale
        return row

    def sign(self, stream: str) -> Floats:
        return self.normal(stream)

    def subset(self, columns: Indices) -> Self:
        raise NotImplementedError("the columns of a stencil move together")


def transform(belief: Gaussian, function: Function, method: Method) -> Gaussian:
    """Carry a Gaussian through a function. The result's root has a column for each direction.

    The extended filter gives f(mean) and J @ root, with the Jacobian J by forward differences.
    `root` is (rows, directions).

    The unscented transform is Julier's with n + kappa = 3, its covariance taken about the centre.
    """
    known, symmetric = belief.root.shape[1], method == "ukf"
    room = known + 160
    while True:
        stencil = Stencil(known, room, symmetric)
        image = function(belief.mean[:, None] + stencil.displace(belief.root, 0), stencil)
        if stencil.used <= room:
            break
        room = stencil.used + stencil.used // 4
    centre = image[:, :1]
    ahead = (image[:, 1 : 1 + stencil.used] - centre) / stencil.scale
    if not symmetric:
        return Gaussian(centre[:, 0], ahead)
    behind = (image[:, 1 + room : 1 + room + stencil.used] - centre) / stencil.scale
    curvature = (ahead + behind) / 2
    mean = centre[:, 0] + curvature.sum(axis=1) / stencil.scale
    return Gaussian(mean, np.hstack([(ahead - behind) / 2, curvature]))


def predict(belief: Gaussian, function: Function, method: Method) -> Gaussian:
    """The prediction step. Once the root has many directions, a QR factorisation squares it."""
    mean, root = transform(belief, function, method)
    if root.shape[1] > len(mean) + 16 and len(mean):
        root = np.asarray(np.linalg.qr(root.T, mode="r")).T
    return Gaussian(mean, root)


def update(belief: Gaussian, residual: Function, method: Method) -> tuple[Gaussian, float]:
    """Take in one reading, by Potter's square-root update, and give its surprise in sds.

    With a = (H @ root)', noise variance r, s = a'a + r and innovation v:
    mean += root @ a v / s, and root -= root @ a a' / (s + sqrt(s r)).

    `residual` gives, as one row, how many standard deviations the reading lies above what each
    column expects. The iterated filter linearises again at each new answer (Gauss-Newton).
    """
    known = belief.root.shape[1]
    mean, root = belief
    shift = None
    for _ in range(_MOST_ITERATIONS if method == "iterated" else 1):
        seen = transform(Gaussian(mean, root), residual, method)
        slope, other = -seen.root[0, :known], seen.root[0, known:]
        noise = 1 + float(other.dot(other))
        variance = noise + float(slope.dot(slope))
        innovation = seen.mean.item() + (0.0 if shift is None else float(slope.dot(shift)))
        last, shift = shift, slope * (innovation / variance)
        mean = belief.mean + root.dot(shift)
        if last is not None and all_true(np.abs(shift - last) < 1e-6):
            break
    narrowing = slope / (variance + math.sqrt(variance * noise))
    updated = Gaussian(mean, root - root.dot(slope)[:, None] * narrowing)
    return updated, innovation / math.sqrt(variance)
