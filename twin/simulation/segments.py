"""Cutting usage into stretches over which the same inputs were measured."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from twin.model.dynamics.dynamics import Sampling
from twin.simulation.conditions import Conditions

MOST_ROWS = 64
"""Readings, or slices, in one stretch. It bounds the memory that their draws take."""

Series = tuple[Floats, Floats]
"""The clocks of one input's readings, rising, and their values."""


class Segment(NamedTuple):
    """Consecutive rows of usage. Each measured input has one value in each row."""

    edges: Floats
    readings: Mapping[str, Floats]
    sampling: Sampling

    def cut(self, first: int, last: int, sampling: Sampling | None = None) -> "Segment":
        """Give the rows from `first` up to `last`."""
        readings = {name: values[first:last] for name, values in self.readings.items()}
        sampling = sampling or (Sampling.SLICE if last - first == 1 else Sampling.ROWS)
        return Segment(self.edges[first : last + 1], readings, sampling)


def segments(
    conditions: Conditions, series: Mapping[str, Series], start: float, stop: float
) -> Iterator[Segment]:
    """Cover the usage from `start` to `stop`. A series may run one reading past `stop`."""
    if stop <= start:
        return
    for run in _runs(conditions, series, start, stop):
        if conditions.network.ticks:
            yield from _slices(run, conditions.network.clock.step)
        else:
            yield from _blocks(run, conditions)


def covering(conditions: Conditions, name: str, series: Series, ends: Floats) -> Floats:
    """Give the value of an input in the usage just before each clock; NaN if none covers it."""
    clocks, values = series
    following = np.minimum(np.searchsorted(clocks, ends), len(clocks) - 1)
    reach = conditions.network.agents[name].spec.reach
    covered = (clocks[following] >= ends) & (clocks[following] - reach < ends)
    return np.where(covered, values[following], np.nan)


def loads_at(
    conditions: Conditions, series: Mapping[str, Series], clock: float
) -> dict[str, float]:
    """Give the value of each input that was measured in the usage just before a clock."""
    loads = {n: float(covering(conditions, n, s, np.array([clock]))[0]) for n, s in series.items()}
    return {name: value for name, value in loads.items() if not math.isnan(value)}


def load_rows(
    conditions: Conditions, series: Mapping[str, Series], start: float, stop: float
) -> tuple[Floats, dict[str, Floats]]:
    """Cut usage wherever a reading begins or ends. Give the edges, and each input between them.

    An input is NaN where no reading covers it. Usage of no length is one row.
    """
    marks = [np.empty(0)]
    for name, (clocks, _) in series.items():
        first, last = np.searchsorted(clocks, [start, stop])
        near = clocks[first : last + 1]
        marks += [near, near - conditions.network.agents[name].spec.reach]
    inner = np.unique(np.concatenate(marks))
    edges = np.concatenate([[start], inner[(start < inner) & (inner < stop)], [stop]])
    return edges, {n: covering(conditions, n, each, edges[1:]) for n, each in series.items()}


def _runs(
    conditions: Conditions, series: Mapping[str, Series], start: float, stop: float
) -> Iterator[Segment]:
    if not series:
        yield Segment(np.array([start, stop]), {}, Sampling.ROWS)
        return
    edges, values = load_rows(conditions, series, start, stop)
    missing = np.isnan(list(values.values()))
    changes = 1 + np.flatnonzero((missing[:, 1:] != missing[:, :-1]).any(axis=0))
    for first, last in pairwise([0, *changes, len(edges) - 1]):
        readings = {n: v[first:last] for n, v in values.items() if not math.isnan(v[first])}
        yield Segment(edges[first : last + 1], readings, Sampling.ROWS)


def _blocks(run: Segment, conditions: Conditions) -> Iterator[Segment]:
    """Rows go in blocks, unless something is drawn in every slice and a row is not one slice."""
    rows = len(run.edges) - 1
    averaged = []
    if conditions.dynamics(run.readings, Sampling.AVERAGED).averaged:
        slices = (run.edges[1:] - run.edges[:-1]) / conditions.network.clock.step
        averaged = (np.abs(slices - 1) > 1e-6).nonzero()[0].tolist()
    first = 0
    for row in [*averaged, rows]:
        for block in range(first, row, MOST_ROWS):
            yield run.cut(block, min(block + MOST_ROWS, row))
        if row < rows:
            yield run.cut(row, row + 1, Sampling.AVERAGED)
        first = row + 1


def _slices(run: Segment, step: float) -> Iterator[Segment]:
    for row, (start, stop) in enumerate(pairwise(run.edges)):
        one = run.cut(row, row + 1)
        for edges in pairwise(slice_edges(start, stop, step * MOST_ROWS)):
            yield one._replace(edges=np.array(edges))


def slice_edges(start: float, stop: float, step: float) -> Iterator[float]:
    """Give two clocks and, in between, the multiples of `step`, give or take rounding."""
    yield start
    for at in range(math.floor(start / step + 1e-7) + 1, math.ceil(stop / step - 1e-7)):
        yield at * step
    yield stop
