"""One trial step for every particle, with an estimate of its error.

The scheme is the three-stage Runge-Kutta method of Shu and Osher. For dx = f dt + g dW:

    k1 = f(x),  k2 = f(x + h k1),  k3 = f(x + h (k1 + k2) / 4),  x' = x + h (k1 + k2 + 4 k3) / 6

The noise is placed in the stages as in Roessler's (2010) schemes. That is third order without
noise, and weak second order with additive noise. Hazards are integrated by the same stages.
Arrays are (rows, particles), with one column if all particles agree.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats, Mask, all_true, largest
from filters.draws import Draws
from twin.model.dynamics.dynamics import Dynamics
from twin.model.expr.nodes import CLOCK, SPAN, START, Node
from twin.model.expr.program import Frame, Tier, as_rows
from twin.simulation.noise import Noise

TOLERANCE = 0.25
"""The share by which a rate may change within one step. Errors are counted in tolerances."""
ACCEPTED = 1.5
"""The largest error that is not tried again."""

_BRIEF = 100
"""Steps of up to this many minimum spans may err more, since they hold so little of the life."""
_SLIGHT = 0.02
"""The change in a rate under which two stages are as good as three."""
LOOK_IN = 0.035
"""The share of a step that makes the scheme exact for one over the root of time."""
_NO_ERROR = np.zeros(1)


class Attempt(NamedTuple):
    """One step for every particle, not yet taken. Its rows are those of the flows."""

    drift: Floats
    rise: Floats
    """k2 - k1, which places a jump within the step."""
    noise: Floats | None
    trial_noise: Floats | None
    """As large as the noise, and independent of it. Refusing steps by it thins no tail."""
    hazard: Floats
    """The cumulative hazard of each jump, then of each overloaded monitor."""
    error: Floats
    unstable: Mask | None
    """Where a rate changes sign within the step, as that of a stiff state does."""
    to_switch: Floats | None = None
    """The share of the step after which a law changes its form; infinite if none does."""

    @property
    def change(self) -> Floats:
        return self.drift if self.noise is None else self.drift + self.noise


def point(dynamics: Dynamics, states: Floats, clock: Floats | float) -> dict[Node, Any]:
    """Give the leaves that change within a step."""
    values: dict[Node, Any] = {CLOCK: clock}
    leaves = dynamics.network.state_leaves
    for row in range(len(states)):
        values[leaves[row]] = states[row]
    return values


def try_step(
    dynamics: Dynamics,
    frame: Frame,
    states: Floats,
    draws: Draws,
    clock: Any,
    span: Any,
    min_span: Any,
    flags: Mapping[Node, Any] | None = None,
) -> Attempt:
    """Draw what a step needs, and try it. The three times are NumPy scalars or (particles,)."""
    flows, values = len(dynamics.network.flows), {START: clock, SPAN: span, **(flags or {})}
    for row, node in enumerate(dynamics.modes, flows):
        values[node] = states[row]
    for node in dynamics.draws:
        values[node] = draws.normal(node.name, node.owner)
    frame.load(Tier.STEP, values)
    return _RungeKutta(dynamics, frame, draws, states[:flows], clock, span, min_span).attempt()


@dataclass
class _RungeKutta:
    """The step of length `span` from the flows `start` at `clock`."""

    dynamics: Dynamics
    frame: Frame
    draws: Draws
    start: Floats
    clock: Floats
    span: Floats
    min_span: Floats

    def attempt(self) -> Attempt:
        """Try the step: in two stages (Heun's) if the rates hardly change, and else in three."""
        dynamics, start, span = self.dynamics, self.start, self.span
        first = self._run("slope", start, self._first_clock())
        ahead = start + first[: len(start)] * span
        noise = None
        if dynamics.noisy:
            noise = Noise(dynamics, self.draws, start, self.clock, span, self._run)
        second = self._run("slope", noise.probe(ahead, 1) if noise else ahead, self.clock + span)
        rise = second - first
        is_short = dynamics.is_timeless and all_true(np.abs(rise) <= _SLIGHT * np.abs(first))
        if is_short and (not noise or noise.is_steady(_SLIGHT)):
            moved, shock = (first + second) * (span / 2), noise.plain() if noise else None
            attempt = self._attempt(moved, rise, shock, noise, _NO_ERROR, None)
        else:
            attempt = self._in_three_stages(first, second, ahead, noise)
        if dynamics.switches > 1 or (dynamics.switches and largest(attempt.error) > ACCEPTED):
            return self._with_switches(attempt)
        return attempt

    def _in_three_stages(
        self, first: Floats, second: Floats, ahead: Floats, noise: Noise | None
    ) -> Attempt:
        dynamics, start, span, flows = self.dynamics, self.start, self.span, len(self.start)
        by_noise = np.zeros(self.draws.size)
        if noise:
            mirrored = self._run("slope", noise.probe(ahead, -1), self.clock + span)
            second, by_noise = (second + mirrored) / 2, by_noise + np.abs(second - mirrored) / 2
        both, rise = first + second, second - first
        curvature = rise * span
        change = np.abs(curvature) + by_noise * span
        allowed = self._allowed(first, curvature, noise)
        if not dynamics.is_timeless:
            change *= np.where(np.abs(first) > 1e3 * np.abs(second), 10, 1)  # a singular start
        middle, shock = start + both[:flows] * (span / 4), None
        if noise:
            shock, noise_change = noise.full(middle)
            change[dynamics.noisy_rows] += noise_change
            middle += 0.75 * shock
        third = self._run("slope", middle, self.clock + span / 2)
        if not noise:
            change += np.abs(2 * third - both) * span
        elif dynamics.has_waves:
            noiseless = self._run("slope", (start + ahead) / 2, self.clock + span / 2)
            change += np.abs(2 * noiseless - both) * span
        moved = (both + 4 * third) * (span / 6)
        if dynamics.has_switch:
            # The second stage falls short of a growing state, and would miss a late switch.
            last = self._run("slope", start + moved[:flows], self.clock + span)
            change[flows:] += np.abs(last - second)[flows:] * span
        error = self._worst(change / allowed, first, moved)
        unstable = np.asarray((first * second < 0).any(0)) if error.max() > ACCEPTED else None
        return self._attempt(moved, rise, shock, noise, error, unstable)

    def _with_switches(self, attempt: Attempt) -> Attempt:
        """Locate the first switch. Refuse a step that passes two, and may miss all between them."""
        before = self._run("switches", self.start, self.clock)
        after = self._run("switches", self.start + attempt.drift, self.clock + self.span)
        passed = (before > 0) != (after > 0)
        error = np.maximum(attempt.error, 3 * ACCEPTED * (passed.sum(axis=0) > 1))
        share = np.where(passed, before / (before - after), np.inf).min(axis=0)
        if self.draws.lockstep:
            error, share = error.max(keepdims=True), share.min(keepdims=True)
        return attempt._replace(error=error, to_switch=share)

    def _first_clock(self) -> Floats:
        """Begin a little way into the finest steps: `age ** -0.5` is infinite at the very start."""
        if self.dynamics.is_timeless:
            return self.clock
        first: Floats = self.clock + LOOK_IN * self.span * (self.span <= self.min_span * 1.001)
        return first

    def _run(self, output: str, flows: Floats, clock: Floats) -> Floats:
        return as_rows(self.frame.run(output, point(self.dynamics, flows, clock)))

    def _attempt(
        self,
        moved: Floats,
        rise: Floats,
        shock: Floats | None,
        noise: Noise | None,
        error: Floats,
        unstable: Mask | None,
    ) -> Attempt:
        flows, trial = len(self.start), noise.trial if noise else None
        drift, hazard = moved[:flows], moved[flows:]
        return Attempt(drift, rise[:flows], shock, trial, hazard, error, unstable)

    def _allowed(self, first: Floats, curvature: Floats, noise: Noise | None) -> Floats:
        """Give the curvature that each flow, and each cumulative hazard, may have in the step."""
        flows = len(self.start)
        allowed: Floats = np.abs(first) * (TOLERANCE * self.span) + np.zeros(self.draws.size)
        if (self.min_span * _BRIEF > self.span).any():
            # Runaway growth takes many steps, each so brief that it can afford a larger error.
            leeway = np.minimum(np.maximum(np.cbrt(_BRIEF * self.min_span / self.span), 1), 2.5)
            allowed *= np.where(first * curvature > 0, leeway, 1)
        allowed[:flows] += (1e-6 * self.draws.scale) * np.abs(self.start)
        allowed[flows:] += 1e-4
        if noise:
            allowed[self.dynamics.noisy_rows] += TOLERANCE * noise.size
        return allowed + 1e-300

    def _worst(self, errors: Floats, first: Floats, moved: Floats) -> Floats:
        """Take each particle's worst row. A row that was already broken cannot be mended."""
        if not np.isfinite(errors.sum() + moved.sum()):
            errors[np.isnan(errors) | ~np.isfinite(moved)] = np.inf
            errors = np.where(np.isfinite(first), errors, 0)
            errors[: len(self.start)][np.isnan(self.start)] = 0
        error: Floats = errors.max(axis=0, initial=0)
        return error.max(keepdims=True) if self.draws.lockstep else error
