"""Long steps until each monitor fails or the horizon comes."""

import numpy as np

from filters.arrays import Floats, Indices, Mask
from filters.draws import Draws
from twin.model.expr.program import Tier, stack
from twin.simulation.integrator import FINEST
from twin.simulation.laws import Laws, Plan
from twin.simulation.limits import Failures, has_crossed, share_until_zero
from twin.simulation.planned import PlannedIntegrator
from twin.simulation.runge_kutta import Attempt

_GLANCE = 1 / 64
"""The share of a step over which a margin's tangent is taken."""
_LEAST_STEP = 1e-8
_LONGEST_STEP = 1 / 16
"""Both as shares of the horizon. Only what reads the clock can change unannounced."""
_SDS_AWAY, _SDS_AWAY_IF_OVERLOADED = 2, 10
"""How many of a step's sds of noise a limit must be away. A bad slice fails a part from afar."""


class FirstPassage(PlannedIntegrator):
    """An integrator that finds when each margin first reaches zero, and notes it in `failures`.

    A monitor that one bad slice can fail has a second margin: its cumulative hazard, less the
    exponential amount that it survives.
    """

    drop_below = 0.7
    located_to = 0.01
    """The longest step in which a limit may be crossed, as a share of the time covered."""

    def __init__(
        self,
        laws: Laws,
        plan: Plan,
        failures: Failures,
        states: Floats,
        start: float,
        stop: float,
        draws: Draws,
        may_give_up: bool = False,
    ) -> None:
        frame = laws.frame(plan.rules)
        frame.load(Tier.SEGMENT, {})
        super().__init__(laws, plan, frame, states, start, stop, draws, may_give_up)
        self.failures, self.limits, self.horizon = failures, failures.limits, stop - start
        self.least = max(min(_LEAST_STEP * self.horizon, self.step / 10), 1e-12 * start)
        self.span = np.array([self.limits.network.clock.horizon / 1000])
        self.margins: Floats = np.zeros_like(failures.clocks)
        owners = self.dynamics.overloaded.items()
        survived = [draws.exponential(f"overload of {name}", owner) for name, owner in owners]
        self._overloads = -stack(survived, draws.size)

    def _unfinished(self) -> Mask:
        self.margins = self.failures.settle(self.frame, self.states, self.clock)
        is_early = self.clock < self.stop - _LEAST_STEP * self.horizon
        return np.asarray(is_early & self.failures.standing.any(axis=0))

    def _plan(self) -> None:
        if self.limits.reads_clock or not self.dynamics.is_timeless:
            self.span = np.minimum(self.span, _LONGEST_STEP * self.horizon)
        super()._plan()
        self.span, self.flags = np.maximum(self.span, self.least), self.failures.flags()
        self.min_span = np.maximum(FINEST * (self.clock - self.start), self.least)

    def _advance(self, attempt: Attempt, accepted: Mask, next_span: Floats) -> None:
        """Refuse a long step that may reach a limit, and locate the crossings of the others."""
        failures, overloaded, began = self.failures, self.limits.overloaded, self.clock
        standing, hazard = failures.standing, attempt.hazard[len(self._thresholds) :]
        reach, sd = self._reach(attempt)
        fine = np.maximum(self.located_to * (began - self.start), self.least)
        may_fail = (standing & (reach > -self.margins)).any(axis=0)
        if overloaded:
            may_fail |= (hazard > -self._overloads).any(axis=0)
        accepted = accepted & (~may_fail | (self.span <= fine * 1.001))
        after = failures.margins(self.frame, self._take(attempt, accepted), self.clock)
        exponential = self.draws.exponential("bridge") if sd is not None else np.zeros(1)
        crossed = has_crossed(self.margins, after, sd, exponential) & standing & accepted
        if crossed.any():
            clocks = began + share_until_zero(self.margins, after) * (self.clock - began)
            failures.clocks = np.where(crossed, clocks, failures.clocks)
        room = np.where(standing & ~crossed, np.abs(after) / (reach + 1e-305), np.inf).min(axis=0)
        if overloaded:
            room = np.minimum(room, self._spend(hazard, began))
        self.span = np.minimum(next_span, np.maximum(self.span * np.maximum(0.8 * room, 0.1), fine))

    def _spend(self, hazard: Floats, began: Floats) -> Floats:
        """Fail the parts that were overloaded in the step. Give the others' room, in such steps."""
        before, taken, rows = self._overloads, self.clock - began, self.limits.overloaded
        after = before + np.where(taken > 0, np.fmax(hazard, 0) * (taken / self.span), 0)
        clocks = began + share_until_zero(before, after) * taken
        # The load holds from the start of its slice, so that is when the part fails.
        is_drawn = [[bool(owner)] for owner in self.dynamics.overloaded.values()]
        floored = np.maximum(np.floor(clocks / self.step) * self.step, self.start)
        clocks = np.where(after >= 0, np.where(is_drawn, floored, clocks), np.inf)
        self.failures.clocks[rows] = np.minimum(self.failures.clocks[rows], clocks)
        self._overloads = np.where(after >= 0, -np.inf, after)
        room: Floats = np.fmin(-self._overloads / (np.abs(hazard) + 1e-305), np.inf).min(axis=0)
        return room

    def _reach(self, attempt: Attempt) -> tuple[Floats, Floats | None]:
        """Give how much of each margin the step may use up, and the sd of the margin's noise."""
        ahead, clock = self.states.copy(), self.clock + self.span
        ahead[: self.flows] += attempt.drift
        drifted, sd = self.failures.margins(self.frame, ahead, clock), None
        reach = np.maximum(drifted - self.margins, 0)
        if self.limits.may_turn:
            # A margin that rises and falls again within the step shows only in its tangent.
            near = self.states + _GLANCE * (ahead - self.states)
            rise = self.failures.margins(self.frame, near, self.clock + _GLANCE * self.span)
            reach = np.fmax(reach, (rise - self.margins) / _GLANCE)
        if attempt.trial_noise is not None:
            ahead[: self.flows] += attempt.trial_noise
            sd = np.abs(self.failures.margins(self.frame, ahead, clock) - drifted)
            reach += _SDS_AWAY * sd
            if rows := self.limits.overloaded:
                reach[rows] += (_SDS_AWAY_IF_OVERLOADED - _SDS_AWAY) * sd[rows]
        return np.fmin(reach, 1e300), sd

    def _failures_of(self, columns: Indices) -> Failures:
        return Failures(self.limits, self.failures.clocks[:, columns])

    def _note(self, columns: Indices, failures: Failures) -> None:
        self.failures.clocks[:, columns] = failures.clocks

    def _keep(self, columns: Indices) -> None:
        self.failures.keep(columns)
        self.margins, self._overloads = self.margins[:, columns], self._overloads[:, columns]
        super()._keep(columns)
