"""The noise of one step: each flow's own, and the deviation that its loads give it."""

from collections.abc import Callable

import numpy as np

from filters.arrays import Floats, all_true
from filters.draws import Draws
from twin.model.dynamics.dynamics import Dynamics
from twin.model.expr.program import as_rows

_PROBE = 0.75**0.5
"""The share of a standard deviation that makes the scheme second order."""


class Noise:
    """`trial` is as large as the noise and independent of it. A step is judged by it."""

    def __init__(
        self,
        dynamics: Dynamics,
        draws: Draws,
        start: Floats,
        clock: Floats,
        span: Floats,
        run: Callable[[str, Floats, Floats], Floats],
    ) -> None:
        self._dynamics, self._draws, self._run = dynamics, draws, run
        self._clock, self._span, self._root = clock, span, np.sqrt(span)
        self._start, self._own = start, self._at("noise", start, clock)
        self._scatter = self._at("scatter", start, clock) if dynamics.draws else self._own
        self._signs = as_rows([draws.sign(f"{name}#probe") for name in dynamics.noisy])
        self.trial = self._among_all_flows(self._scatter * self._signs)
        self._probed: list[Floats] = []

    @property
    def size(self) -> Floats:
        return self._draws.scale * np.abs(self._scatter)

    def probe(self, ahead: Floats, side: int) -> Floats:
        """Displace the end of the step by the trial noise, noting how the noise answers."""
        point = ahead + (side * _PROBE) * self.trial
        if not self._dynamics.is_additive:
            self._probed.append(self._at("noise", point, self._clock + self._span))
        return point

    def is_steady(self, within: float) -> bool:
        own = self._own
        return all(all_true(np.abs(each - own) <= within * np.abs(own)) for each in self._probed)

    def plain(self) -> Floats:
        """Draw the noise at the size that it had when the step began."""
        return self._with_loads(self._own * self._normals(), self._start, self._clock)

    def full(self, middle: Floats) -> tuple[Floats, Floats]:
        """Draw it at its size in mid-step, with Milstein's term, and say how that size moves."""
        midway = self._clock + self._span / 2
        if self._dynamics.is_additive:
            return self._with_loads(self._own * self._normals(), middle, midway), np.zeros(1)
        own, normals = self._at("noise", middle, midway), self._normals()
        feedback = (self._probed[0] - self._probed[1]) / (2 * _PROBE)
        shock = own * normals
        if not self._draws.lockstep:
            shock += feedback * self._signs * (normals * normals - 1) / 2
        change = 2 * np.abs(feedback) + self._draws.scale * np.abs(own - self._own)
        return self._with_loads(shock, middle, midway), change

    def _with_loads(self, shock: Floats, flows: Floats, clock: Floats) -> Floats:
        if self._dynamics.draws:
            shock = shock + self._at("loads", flows, clock)
        return self._among_all_flows(shock)

    def _at(self, output: str, flows: Floats, clock: Floats) -> Floats:
        return self._run(output, flows, clock) * self._root

    def _normals(self) -> Floats:
        return as_rows([self._draws.normal(name, name) for name in self._dynamics.noisy])

    def _among_all_flows(self, noisy: Floats) -> Floats:
        flows = len(self._dynamics.network.flows)
        if len(noisy) == flows:
            return noisy
        rows = np.zeros((flows, self._draws.size))
        rows[self._dynamics.noisy_rows] = noisy
        return rows
