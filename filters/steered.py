"""Draws whose most telling part is set by a few standard normals, which a sampler may then choose.

A simulation uses any number of draws. Each kind is written here as a function of a few *steering*
normals and of fresh ones, in such a way that its law is exact if all of them are standard normal.

| Draws | What is steered |
|---|---|
| Outside a step: parameters, the hazard that a jump survives | The first few of each stream |
| One normal in each step: a path of noise | Its sum over each cell of usage |
| One exponential in each step: a hazard | The least of them, and where it falls |
| A table of all slices' normals | The most extreme slices, and each cell's sum |
"""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc, chdtri, log_ndtr, ndtr

from filters.arrays import Floats, Indices, Mask

_EXTREME_NORMALS = 12
"""Bounds how many steering normals go to the extreme slices, if there is more than one."""
_OVERHEAD = 3000
"""The fixed cost of a step, as a number of columns."""


@dataclass
class _Stretch:
    """What the draws of all columns have used of one stretch of usage."""

    number: int
    edges: Floats
    depths: Mapping[str, int]
    counts: dict[str, Indices] = field(default_factory=dict)
    sums: dict[str, Floats] = field(default_factory=dict)
    """For each path, (cells, columns): what is left of each cell's sum, as a standard normal."""
    pending: dict[str, tuple[Indices, Indices, Floats]] = field(default_factory=dict)
    tables: dict[str, Floats] = field(default_factory=dict)


@dataclass
class Ledger:
    """What all runs of one problem share."""

    most_work: float
    rows: dict[Hashable, int] = field(default_factory=dict)
    """The row of each steering normal. A run with no points finds them."""
    work: float = 0.0
    has_paths: bool = False
    """Whether fresh normals have a share in what happens."""


class OverworkedError(ArithmeticError):
    """The runs have taken more steps than their ledger allows."""


class SteeredDraws:
    """`points` is (steering normals, columns). `widening` scales the fresh ones, as a test."""

    scale, lockstep, is_random = 1.0, False, True

    def __init__(
        self, points: Floats, ledger: Ledger, rng: np.random.Generator, widening: float = 1.0
    ) -> None:
        self._points, self._ledger, self._rng, self._widening = points, ledger, rng, widening
        self._all = self.size = points.shape[1]
        self._columns = np.arange(self.size)
        self._unlisted: dict[Hashable, Floats] = {}
        self._stretch = _Stretch(0, np.zeros(2), {})
        self._step: tuple[Any, Any] | None = None

    def begin(self, edges: Sequence[float], depths: Mapping[str, int] | None = None) -> None:
        """Begin a stretch of usage, cut into cells.

        `depths` says how many of a stream's draws outside a step are steered, if not one.
        """
        self._stretch = _Stretch(self._stretch.number + 1, np.array(edges), depths or {})
        self._step = None

    def stepping(self, clock: Floats | float, span: Floats | float) -> None:
        """Learn that the next draws are for this step."""
        self._step = clock, span

    def spend(self, work: float) -> None:
        """Count work, in steps of one column. Every step counts itself once."""
        self._ledger.work += work
        if self._ledger.work > self._ledger.most_work:
            raise OverworkedError

    def left_of_cell(self, clock: Floats) -> Floats:
        """Give the usage from each clock to the end of its cell."""
        return np.asarray(self._stretch.edges[self._cells(clock) + 1] - clock)

    def stepped(self, moved: Mask) -> None:
        self.spend(self.size + _OVERHEAD)
        for stream, (cells, columns, left) in self._stretch.pending.items():
            sums = self._stretch.sums[stream]
            sums[cells, columns] = np.where(moved, left, sums[cells, columns])
        self._stretch.pending.clear()
        self._step = None

    def subset(self, columns: Indices) -> Self:
        some = copy(self)
        some._columns, some.size, some._step = self._columns[columns], len(columns), None
        return some

    def normal(self, stream: str, owner: str = "") -> Floats:
        stretch, columns = self._stretch, self._columns
        if self._step and stream not in stretch.tables:
            return self._increment(stream, *self._step)
        counts = stretch.counts.setdefault(stream, np.zeros(self._all, np.intp))
        used = counts[columns]
        counts[columns] += 1
        if stream in stretch.tables:
            return np.asarray(stretch.tables[stream][used, columns])
        normals, depth = np.empty(self.size), stretch.depths.get(stream, 1)
        normals[used >= depth] = self._fresh(int((used >= depth).sum()))
        for turn in range(used.min(), min(used.max() + 1, depth)):
            normals = np.where(used == turn, self._steering(stream, turn)[columns], normals)
        return normals

    def normals(self, stream: str, rows: int, owner: str = "") -> Floats:
        return np.reshape(self._fresh(rows * self.size), (rows, self.size))

    def sign(self, stream: str) -> Floats:
        return np.where(self._rng.random(self.size) < 0.5, -1.0, 1.0)

    def exponential(self, stream: str, owner: str = "") -> Floats:
        """Each step's is the lowest point of a Poisson process on usage x height, times its span.

        The lowest of the whole stretch is steered, and all the others lie above it.
        """
        if not owner:
            return np.asarray(self._rng.standard_exponential(self.size))
        if not self._step:
            return _exponential(self.normal(stream))
        (clock, span), (first, last) = self._step, self._stretch.edges[[0, -1]]
        place = first + (last - first) * ndtr(self._steering(stream, "place")[self._columns])
        least = _exponential(self._steering(stream, "least")[self._columns]) * span / (last - first)
        is_elsewhere = (place < clock) | (place >= clock + span)
        return np.asarray(least + is_elsewhere * self._rng.standard_exponential(self.size))

    def tabulate(self, streams: Sequence[str], summed: Collection[str], starts: Floats) -> None:
        """Draw some streams for all the slices of the stretch, which begin at `starts`.

        The slices are ranked by the length of their vector of normals. The first few get steered
        lengths, by Rényi's representation of order statistics, and steered directions and places.
        The others are shorter. A `summed` stream then has its mean in each cell replaced.
        """
        width, slices, columns = len(streams), len(starts), np.arange(self._all)
        ranks = min(max(_EXTREME_NORMALS // (width + 1), 1), 3, slices - 1)
        extremes, log_within = [], np.zeros(self._all)
        for rank in range(ranks):
            vector = np.array([self._steering(stream, "extreme", rank) for stream in streams])
            squares = (vector * vector).sum(axis=0)
            log_within = log_within + np.log1p(-chdtrc(width, squares)) / (slices - rank)
            extremes.append(vector * np.sqrt(chdtri(width, -np.expm1(log_within)) / squares))
        table = self._rng.standard_normal((width, slices, self._all))
        if extremes:
            bound = (extremes[-1] ** 2).sum(axis=0)
            at, column = np.nonzero(np.einsum("ijk,ijk->jk", table, table) > bound)
            over, within = table[:, at, column], np.exp(log_within[column])
            squares = chdtri(width, 1 - within * self._rng.random(len(at)))
            table[:, at, column] = over * np.sqrt(squares / (over * over).sum(axis=0))
        taken = np.empty((0, self._all), np.intp)
        for rank, vector in enumerate(extremes):
            free = slices - rank
            place = np.minimum(ndtr(self._steering("place", rank)) * free, free - 1).astype(np.intp)
            for earlier in np.sort(taken, axis=0):
                place += place >= earlier
            table[:, place, columns], taken = vector, np.vstack([taken, place])
        cells = self._cells(starts)
        for stream, rows in zip(streams, table, strict=True):
            for cell in np.unique(cells).tolist() if stream in summed or not extremes else ():
                own = rows[cells == cell]
                mean = self._steering(stream, "sum", cell) / math.sqrt(len(own))
                rows[cells == cell] = own - own.mean(axis=0) + mean
            self._stretch.tables[stream] = rows

    def _increment(self, stream: str, clock: Any, span: Any) -> Floats:
        """Take a step of a Brownian bridge, as a rotation of two standard normals.

        With r what is left of the cell's sum, e fresh, and f the step's share of the usage left:
        the step gets sqrt(f) r + sqrt(1 - f) e, and sqrt(1 - f) r - sqrt(f) e is then left.
        """
        stretch, cells = self._stretch, self._cells(clock)
        if stream not in stretch.sums:
            count = len(stretch.edges) - 1
            stretch.sums[stream] = np.array(
                [self._steering(stream, "sum", n) for n in range(count)]
            )
        share = span / np.maximum(self.left_of_cell(clock), np.maximum(span, 1e-300))
        used, kept = np.sqrt(share), np.sqrt(1 - share)
        left, fresh = stretch.sums[stream][cells, self._columns], self._fresh(self.size)
        stretch.pending[stream] = cells, self._columns, kept * left - used * fresh
        return np.asarray(used * left + kept * fresh)

    def _cells(self, clock: Floats) -> Indices:
        edges = self._stretch.edges
        return np.asarray(np.searchsorted(edges[1:-1], clock + 1e-9 * (edges[-1] - edges[0])))

    def _fresh(self, count: int) -> Floats:
        self._ledger.has_paths |= count > 0
        return self._widening * self._rng.standard_normal(count)

    def _steering(self, *name: Hashable) -> Floats:
        """Give a steering normal. One that the ledger's first run missed is left to chance."""
        key, rows = (self._stretch.number, *name), self._ledger.rows
        if len(self._points) and key in rows:
            return np.asarray(self._points[rows[key]])
        if not len(self._points):
            rows.setdefault(key, len(rows))
        if key not in self._unlisted:
            self._unlisted[key] = np.asarray(self._rng.normal(0, self._widening, self._all))
        return self._unlisted[key]


def _exponential(normals: Floats) -> Floats:
    return np.asarray(-log_ndtr(normals))
