"""Gaussian-process surrogates: a stand-in for a slow simulation, with its own uncertainty.

The kernel is squared exponential with a length scale for each input, and the equations are those
of Rasmussen and Williams, Gaussian Processes for Machine Learning (2006), section 2.2.
"""

import math
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, PositiveFloat, model_validator

from filters.arrays import Floats, Mask, largest, smallest
from twin.model.schema.fields import Section

Real = type[np.float32] | type[np.float64]

MAX_RUNS = 2000
"""Factorising the kernel takes time that grows with the cube of the training runs."""

GRID_TOLERANCE = 5e-4
"""A grid may err by this share of the training values' range, or a tenth of the predicted sd."""

_GRID_NODES = (2**12, 2**15, 2**18)
"""The sizes of grid to try. The last bounds the memory that a surrogate takes."""
_GRID_INPUTS = 4
"""With more inputs no grid is tried, since it would be too coarse."""
_GRID_MARGIN = 0.15
"""How far a grid reaches past the runs on each side, as a share of their range."""
_FEW_POINTS = 256
"""Fewer points than this are predicted exactly."""
_CACHED_POINTS = 2**16
"""Points read from a grid in one block, so that the work stays in the processor's cache."""
_CACHED_NUMBERS = 2**15
"""Kernel values computed in one block, for the same reason."""


class SurrogateSpec(Section):
    """A `[surrogates.NAME]` section: the training runs and the kernel, in the table's units."""

    inputs: tuple[str, ...] = Field(min_length=1, description="The arguments, in calling order.")
    length_scales: tuple[PositiveFloat, ...] = Field(description="One for each input.")
    mean: float = Field(0.0, description="The prediction far from every run.")
    amplitude: PositiveFloat = Field(description="Its standard deviation far from every run.")
    noise: float = Field(0.0, ge=0, description="The standard deviation of one run's result.")
    points: tuple[tuple[float, ...], ...] = Field(
        min_length=1, max_length=MAX_RUNS, description="The inputs of each run."
    )
    values: tuple[float, ...] = Field(description="The result of each run.")

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        width = len(self.inputs)
        if len(self.length_scales) != width:
            raise ValueError(
                f"{len(self.length_scales)} length_scales for {width} inputs. Give one for each."
            )
        for number, point in enumerate(self.points, start=1):
            if len(point) != width:
                raise ValueError(
                    f"row {number} of points has {len(point)} numbers. "
                    f"Give one for each of {', '.join(self.inputs)}."
                )
        if len(self.values) != len(self.points):
            raise ValueError(
                f"{len(self.values)} values for {len(self.points)} points. Give one for each."
            )
        return self


class Surrogate:
    """Predicts a mean and a standard deviation for every particle."""

    def __init__(self, spec: SurrogateSpec) -> None:
        self.spec = spec
        points = np.array(spec.points)
        self._centre = points.mean(axis=0)
        self._scales = np.array(spec.length_scales)
        self._runs = (points - self._centre) / self._scales
        # The floor keeps repeated or noiseless runs from making the kernel singular.
        nugget = max((spec.noise / spec.amplitude) ** 2, 1e-14 * len(points))
        kernel = self._correlation(points) + nugget * np.eye(len(points))
        self._whiten = np.linalg.inv(np.linalg.cholesky(kernel)).T
        self._weights = self._whiten @ ((np.array(spec.values) - spec.mean) @ self._whiten)

    @np.errstate(all="ignore")
    def predict(self, *columns: ArrayLike, real: Real = np.float64) -> tuple[Floats, Floats]:
        """Broadcast one argument for each input. An argument that is not finite gives NaN.

        Many points at once are read from a checked grid, with arithmetic of the type `real`. A few,
        such as a Kalman filter's finite differences, get the exact and smooth answer.
        """
        arrays = [np.asarray(column, dtype=np.float64) for column in columns]
        shape = np.broadcast(*arrays).shape
        if math.prod(shape) < _FEW_POINTS or self._grid is None:
            mean, sd = self.exact(_rows(arrays))
            return mean.reshape(shape), sd.reshape(shape)
        block = max(1, _CACHED_POINTS // math.prod(shape[1:]))
        if len(shape) == 1 or block >= shape[0]:
            return self._read(self._grid, arrays, real)
        mean, sd = np.empty((2, *shape))
        for start in range(0, shape[0], block):
            rows = slice(start, start + block)
            some = [a[rows] if a.ndim == len(shape) and len(a) > 1 else a for a in arrays]
            mean[rows], sd[rows] = self._read(self._grid, some, real)
        return mean, sd

    def _read(self, grid: "_Grid", arrays: list[Floats], real: Real) -> tuple[Floats, Floats]:
        mean, sd, outside = grid.read(arrays, real)
        if outside is not None:
            strays = [np.broadcast_to(array, mean.shape)[outside] for array in arrays]
            mean[outside], sd[outside] = self.exact(_rows(strays))
        return mean, sd

    def exact(self, points: Floats) -> tuple[Floats, Floats]:
        """Give the posterior mean and sd at `points`, (points, inputs).

        With k the correlations with the runs, and K those among them plus the noise,
        mean = m + k' K^-1 (y - m) and variance = amplitude^2 (1 - k' K^-1 k) + noise^2.
        """
        mean, explained = np.empty((2, len(points)))
        block = max(64, _CACHED_NUMBERS // len(self._runs))
        for start in range(0, len(points), block):
            rows = slice(start, start + block)
            correlation = self._correlation(points[rows])
            mean[rows] = correlation @ self._weights
            whitened = correlation @ self._whiten
            explained[rows] = np.einsum("ij,ij->i", whitened, whitened)
        mean[~np.isfinite(points).all(axis=1)] = np.nan
        variance = self.spec.amplitude**2 * np.maximum(1 - explained, 0) + self.spec.noise**2
        return mean + self.spec.mean, np.where(np.isnan(mean), np.nan, np.sqrt(variance))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Give each run's error and sd when it is predicted from the others (equation 5.12)."""
        precision = np.einsum("ij,ij->i", self._whiten, self._whiten)
        return self._weights / precision, self.spec.amplitude / np.sqrt(precision)

    def _correlation(self, points: Floats) -> Floats:
        scaled = (points - self._centre) / self._scales
        exponent: Floats = scaled @ self._runs.T
        exponent -= 0.5 * np.einsum("ij,ij->i", scaled, scaled)[:, None]
        exponent -= 0.5 * np.einsum("ij,ij->i", self._runs, self._runs)
        return np.exp(exponent, out=exponent)

    @cached_property
    def _grid(self) -> "_Grid | None":
        """Find the coarsest grid that agrees with the exact answer, if one does."""
        points = np.array(self.spec.points)
        span, width = np.ptp(points, axis=0), points.shape[1]
        if width > _GRID_INPUTS or not span.all():
            return None
        low, span = points.min(axis=0) - _GRID_MARGIN * span, (1 + 2 * _GRID_MARGIN) * span
        probes = np.vstack([points, low + span * np.random.default_rng(0).random((4096, width))])
        mean, sd = self.exact(probes)
        allowed = np.maximum(GRID_TOLERANCE * np.ptp(self.spec.values), 0.1 * sd)
        # An axis gets nodes in proportion to the length scales that it spans.
        lengths = span / self._scales
        lengths = np.maximum(lengths, lengths.max() / 8)
        for nodes in _GRID_NODES:
            counts = np.maximum(lengths * (nodes / lengths.prod()) ** (1 / width), 4).astype(int)
            grid = _Grid(self, low, span, counts)
            grid_mean, grid_sd, _ = grid.read(list(probes.T), np.float32)
            if (np.maximum(abs(grid_mean - mean), abs(grid_sd - sd)) <= allowed).all():
                return grid
        return None


class _Grid:
    """The mean and sd with their slopes at regular nodes: a look-up needs only the nearest one.

    Look-ups take most of the time, so a table holds mean + i sd, and one serves for both. Single
    precision, about the mean of the runs, is far finer than the tolerance.
    """

    def __init__(self, source: Surrogate, low: Floats, span: Floats, counts: NDArray[np.int_]):
        self._axes = list(
            zip(low.tolist(), ((counts - 1) / span).tolist(), counts.tolist(), strict=True)
        )
        ticks = [start + np.arange(count) / density for start, density, count in self._axes]
        mean, sd = source.exact(_rows(np.meshgrid(*ticks, indexing="ij")))
        self._centre = np.mean(source.spec.values)
        values = (mean - self._centre + 1j * sd).reshape(counts)
        slopes = (np.gradient(values, axis=axis, edge_order=2) for axis in range(len(low)))
        self._values, *self._slopes = (v.ravel().astype(np.complex64) for v in (values, *slopes))

    def read(self, columns: list[Floats], real: Real) -> tuple[Floats, Floats, Mask | None]:
        """Give the mean, the sd and, if there are any, the points that lie off the grid."""
        pair = np.promote_types(real, np.complex64)
        flat, outside, offsets = None, None, []
        for column, (start, density, count) in zip(columns, self._axes, strict=True):
            position: NDArray[np.floating] = np.array(column - start, real, ndmin=1)
            position *= density
            nearest = np.rint(position)
            if not 0 <= smallest(nearest) <= largest(nearest) < count:
                off = ~((nearest >= 0) & (nearest < count))
                outside = off if outside is None else outside | off
                nearest[off] = 0
            position -= nearest
            offsets.append(position)
            flat = nearest if flat is None else flat * count + nearest
        index = np.asarray(flat, np.intp)
        # No index is out of range, and "wrap" is the mode that tests that soonest.
        both = self._values.take(index, mode="wrap").astype(pair, copy=False)
        for slope, offset in zip(self._slopes, offsets, strict=True):
            change = slope.take(index, mode="wrap").astype(pair, copy=False)
            change *= offset.astype(pair)
            both += change
        mean, sd = both.real.astype(float), both.imag.astype(float)
        mean += self._centre
        outside = None if outside is None else np.broadcast_to(outside, index.shape)
        return mean, np.abs(sd, out=sd), outside


def _rows(columns: "list[Floats] | tuple[Floats, ...]") -> Floats:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns))
