"""The reference simulator: what a model file means. Every slice, every draw, no averaging.

In each slice:

1. Every distribution outside a parameter is drawn once, and holds for the whole slice.
2. The flows follow their rates and noise, and hazards fire.
3. A monitor fails at the first moment at which its condition holds.
4. At the end, the `next` states take their new values.

All runs move together, by the classical Runge-Kutta method in double precision. A slice is halved
until that is accurate.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from filters.arrays import ALL, Floats, Indices
from filters.draws import Draws
from twin.model.dynamics.persistence import following
from twin.model.expr.nodes import SPAN, START, Node
from twin.model.expr.program import Tier, as_rows, some_columns
from twin.simulation.integrator import finite
from twin.simulation.laws import Laws
from twin.simulation.limits import Failures, has_crossed, share_until_zero
from twin.simulation.runge_kutta import LOOK_IN, point
from twin.simulation.segments import slice_edges

_TOLERANCE = 0.06
"""How far the midpoint rule may differ from the fourth-order one, as a mean share of the rates."""
_ROUGH, _PARTS = 0.01, 32
"""A run that may be out by this share of its usage so far takes its step in this many parts."""
_ROUNDING = 1e-9
"""A change under this share of a state may be rounding alone, as in a state that has settled."""
_SLIGHT = 0.005
"""The change in a rate, over half a step, under which the midpoint rule is enough."""
_SHORTEST, _SHORTEST_IF_STIFF = 1 / 64, 1 / 4096
"""The shortest steps, as shares of a slice. They bound the work at a jump or a blow-up."""
_LOCATED_TO, _FIRST = 1 / 30, 1 / 16
"""A step in which monitors are watched is at most this share of the usage so far, or of a slice."""
_OVERHEAD = 2000
"""The fixed cost of evaluating the laws, as a number of runs."""
_DROP_BELOW = 0.8
"""Runs whose parts have all failed are dropped once fewer than this share go on."""


class Reference:
    """Carries `states`, which is (states, runs), slice by slice. `failures` watches the monitors.

    A model that draws nothing in a slice means the same for any `step`.
    """

    def __init__(
        self,
        laws: Laws,
        states: Floats,
        draws: Draws,
        failures: Failures | None = None,
        *,
        since: float = 0.0,
        step: float | None = None,
    ) -> None:
        self._laws, self.dynamics, self.frame = laws, laws.dynamics, laws.frame()
        self.states, self.draws, self.failures = states, draws, failures
        network = self.dynamics.network
        self.flows, self.jumps = len(network.flows), len(network.jumps)
        self.since, self.step = since, step or network.clock.step
        """Lives are counted from `since`."""
        self.work = 0
        """How many times the laws were evaluated for a run."""
        self._span, self._worst = self.step, 0.0
        self._ended, self._columns = states.copy(), np.arange(draws.size)
        self._held: dict[Node, Floats] = {}

    def run(self, start: float, stop: float, most_work: float = math.inf) -> tuple[Floats, float]:
        """Go to `stop`, or until all parts have failed or the work is spent.

        Give the states where each run ended, and the clock that was reached.
        """
        end = start
        for begin, end in pairwise(slice_edges(start, stop, self.step)):
            self.take_slice(begin, end - begin, self._draw())
            if self.work > most_work:
                break
            if self.failures:
                going = np.flatnonzero(self.failures.standing.any(axis=0))
                if not len(going):
                    break
                if len(going) < _DROP_BELOW * self.draws.size:
                    self._keep(going)
        self._ended[:, self._columns] = self.states
        return self._ended, end

    def take_slice(self, begin: Any, length: float, held: Mapping[Node, Floats]) -> None:
        """Take a slice, or a part of one, under its draws. `begin` may differ between runs."""
        self.frame.load(Tier.SEGMENT, {**self._laws.values, **held})
        if self._worst < _TOLERANCE / 4:
            self._span = min(2 * self._span, self.step)
        earlier, done, self._worst = self.states, 0.0, 0.0
        while done < length * (1 - 1e-9):
            span = min(self._span, length - done)
            if self.failures and self.flows + self.jumps:
                covered = np.min(begin) + done - self.since
                span = min(span, max(_LOCATED_TO * covered, _FIRST * self.step))
            if self._try_step(begin + done, span):
                done += span
        end = begin + length
        if self.dynamics.network.ticks and abs(end / self.step - round(end / self.step)) < 1e-7:
            values = point(self.dynamics, self.states, end)
            values |= zip(self.dynamics.previous, earlier, strict=True)
            ticked = finite(self.frame.rows("tick", values, self.draws.size))
            self.states = np.concatenate([self.states[: -len(ticked)], ticked])
            if self.failures:
                self.failures.settle(self.frame, self.states, end)

    def _draw(self) -> dict[Node, Floats]:
        """Draw a slice's standard normals. One that persists remembers the last slice's."""
        for node in self.dynamics.held:
            if node not in self._laws.values:
                last, is_level = self._held.get(node), node in self.dynamics.levels
                self._held[node] = following(node, last, self._laws.values, self.draws, is_level)
        return self._held

    def _try_step(self, clock: Any, span: float) -> bool:
        """Take one step, or else halve the span."""
        dynamics, draws, flows = self.dynamics, self.draws, self.flows
        values = {START: clock, SPAN: span} | (self.failures.flags() if self.failures else {})
        values |= zip(dynamics.modes, self.states[flows:], strict=True)
        self.frame.load(Tier.STEP, values)
        self.work += draws.size + _OVERHEAD
        states, sd = self.states, None
        if flows + self.jumps:
            noise = np.zeros((flows + self.jumps, draws.size if dynamics.noisy else 1))
            if dynamics.noisy:
                sd = self._at("noise", states, clock) * math.sqrt(span)
                noise[dynamics.noisy_rows] = sd * [draws.normal(n, n) for n in dynamics.noisy]
            if (moved := self._runge_kutta(clock, span, noise, sd)) is None:
                self._span = span / 2
                return False
            states = np.concatenate([finite(states[:flows] + moved[:flows]), states[flows:]])
            for row, name in enumerate(dynamics.network.jumps, flows):
                share = draws.exponential(name, name) / moved[row]
                if len(fired := np.flatnonzero((share >= 0) & (share < 1))):
                    self._fire(states, row, fired, (1 - share[fired]) * span, values)
        if self.failures:
            self._watch(self.failures, states, clock, span, sd)
        self.states = states
        draws.stepped(ALL)
        return True

    def _fire(
        self, states: Floats, row: int, columns: Indices, left: Floats, values: dict[Node, Any]
    ) -> None:
        """Fire a jump for some runs, and give their flows its effect for the usage `left`."""
        size, flows, rates = self.draws.size, self.flows, []
        frame = self.frame.subset(columns, size)
        values = {node: some_columns(value, columns, size) for node, value in values.items()}
        for has_fired in (0, 1):
            states[row, columns] = has_fired
            values |= zip(self.dynamics.modes, states[flows:, columns], strict=True)
            frame.load(Tier.STEP, values)
            at_end = point(self.dynamics, states[:, columns], values[START] + values[SPAN])
            rates.append(frame.rows("slope", at_end, len(columns))[:flows])
        states[:flows, columns] += (rates[1] - rates[0]) * left

    def _runge_kutta(
        self, clock: Any, span: float, noise: Floats, sd: Floats | None
    ) -> Floats | None:
        """Give each flow's change and each jump's cumulative hazard; None if the step is too long.

        The noise acts as a steady force throughout the step, at the size that it has at the start.
        """
        start, is_shortest = self.states[: self.flows], span <= _SHORTEST * self.step

        def stage(change: Floats | None, share: float) -> Floats:
            self.work += self.draws.size + _OVERHEAD
            flows = start if change is None else start + change[: self.flows]
            return self._at("slope", flows, clock + share * span) * span + noise

        k1 = stage(None, LOOK_IN if is_shortest else 0)
        k2 = stage(k1 / 2, 0.5)
        is_plain = self.dynamics.is_additive and self.dynamics.is_timeless
        if is_plain and not (np.abs(k2 - k1) > _SLIGHT * np.abs(k1)).any():
            return k2
        k3 = stage(k2 / 2, 0.5)
        k4 = stage(k3, 1)
        rounding = np.full((len(k1), self.draws.size), 1e-300)
        rounding[: self.flows] += _ROUNDING * np.abs(start)
        moved, size = (k1 + k4) / 6 + (k2 + k3) / 3, np.abs(k1) + np.abs(k4) + rounding
        error = np.fmin(np.abs(moved - k2) / size, 1).mean(axis=1).max()
        if sd is not None and not self.dynamics.is_additive:
            later = self._at("noise", start + moved[: self.flows], clock + span) * math.sqrt(span)
            error = max(error, np.fmin(np.abs(later - sd) / np.abs(later + sd + 1e-300), 1).mean())
        is_unstable = ((k1 * k2 < 0) & (np.abs(k4) > 3 * np.abs(k1) + rounding)).any()
        if error > _TOLERANCE and not is_shortest:
            return None
        if is_unstable and self.dynamics.is_timeless and span > _SHORTEST_IF_STIFF * self.step:
            return None
        self._worst = max(self._worst, error)
        # The mean error hides the few runs that meet a sharp feature of a law in this step.
        steps_so_far = np.maximum((clock - self.since) / span, 1 / _LOCATED_TO)
        slowest = np.minimum(np.abs(k1), np.abs(k4))
        is_rough = (np.abs(moved - k2) > _ROUGH * steps_so_far * slowest + rounding)[: self.flows]
        standing = self.failures.standing.any(axis=0) if self.failures else self.draws.is_random
        if len(rough := np.flatnonzero(is_rough.any(axis=0) & standing)):
            moved = moved + np.zeros(self.draws.size)
            moved[:, rough] = self._in_short_steps(rough, clock, span, noise)
        return moved

    def _in_short_steps(self, columns: Indices, clock: Any, span: float, noise: Floats) -> Floats:
        """Take a step again for some runs, in `_PARTS` parts."""
        frame, size, part = (
            self.frame.subset(columns, self.draws.size),
            self.draws.size,
            span / _PARTS,
        )
        clock, noise = (some_columns(each, columns, size) for each in (clock, noise / _PARTS))
        start, moved = self.states[: self.flows, columns], np.zeros((len(noise), len(columns)))

        def stage(change: Floats, parts: float) -> Floats:
            values = point(self.dynamics, start + change[: self.flows], clock + parts * part)
            return np.asarray(as_rows(frame.run("slope", values)) * part + noise)

        for at in range(_PARTS):
            k1 = stage(moved, at or LOOK_IN)
            k2 = stage(moved + k1 / 2, at + 0.5)
            k3 = stage(moved + k2 / 2, at + 0.5)
            moved += (k1 + stage(moved + k3, at + 1)) / 6 + (k2 + k3) / 3
        self.work += 4 * _PARTS * (len(columns) + _OVERHEAD // 2)
        return moved

    def _watch(
        self, failures: Failures, states: Floats, clock: Any, span: float, sd: Floats | None
    ) -> None:
        """Fail the parts whose condition holds at the start of a step, or comes to hold in it."""
        before = failures.settle(self.frame, self.states, clock)
        after, exponential = failures.margins(self.frame, states, clock + span), np.zeros(1)
        if sd is not None:
            shaken, noisy = states.copy(), self.dynamics.noisy
            shaken[self.dynamics.noisy_rows] += sd * [self.draws.sign(name) for name in noisy]
            sd = np.abs(failures.margins(self.frame, shaken, clock + span) - after)
            exponential = self.draws.exponential("bridge")
        if (crossed := failures.standing & has_crossed(before, after, sd, exponential)).any():
            clocks = clock + share_until_zero(before, after) * span
            failures.clocks = np.where(crossed, clocks, failures.clocks)

    def _at(self, output: str, states: Floats, clock: Any) -> Floats:
        return as_rows(self.frame.run(output, point(self.dynamics, states, clock)))

    def _keep(self, columns: Indices) -> None:
        self.frame = self.frame.subset(columns, self.draws.size)
        self._laws, self.draws = self._laws.subset(columns), self.draws.subset(columns)
        self._ended[:, self._columns] = self.states
        self.states, self._columns = self.states[:, columns], self._columns[columns]
        self._held = {node: held[columns] for node, held in self._held.items()}
        if self.failures:
            self.failures.keep(columns)
