"""The one loop that integrates the laws: adaptive steps, each particle at its own pace."""

from typing import Any

import numpy as np

from filters.arrays import ALL, Floats, Indices, Mask, largest, smallest
from filters.draws import Draws
from twin.model.dynamics.dynamics import Dynamics
from twin.model.expr.nodes import Node
from twin.model.expr.program import Frame, stack
from twin.simulation.runge_kutta import ACCEPTED, Attempt, try_step

FINEST = 1e-3
"""The least step, as a share of the time covered. It bounds the work at a jump or a blow-up."""
MOST_STEPS = 200_000
_LARGEST_STATE = 1e100
"""A state beyond this has blown up."""


class StiffnessError(ArithmeticError):
    """The model needs more steps than anyone would wait for."""


class Integrator:
    """Carries `states`, which is (states, particles), from `start` to `stop`.

    A state that has blown up is NaN. While all particles are in step, `clock` and `span` hold one
    value each. A subclass steers the loop through `_going`, `_plan`, `_judge` and `_advance`.
    """

    drop_below = 1.0
    """Finished particles are dropped once fewer than this share are going."""

    def __init__(
        self,
        dynamics: Dynamics,
        frame: Frame,
        states: Floats,
        start: Floats | float,
        stop: Floats | float,
        draws: Draws,
        min_span: float | None = None,
    ) -> None:
        self.dynamics, self.frame, self.states, self.draws = dynamics, frame, states, draws
        self.clock, self.stop = np.array(start, float, ndmin=1), np.array(stop, float, ndmin=1)
        self.span = self.stop - self.clock
        self.min_span = FINEST * self.span if min_span is None else np.array([min_span])
        """The span at which a step is taken whatever its error."""
        self.flags: dict[Node, Any] = {}
        self.flows = len(dynamics.network.flows)
        self.columns = np.arange(draws.size)
        """Where each particle that is still going stood at the start."""
        self.arrived = states.copy()
        self._slack = 1e-9 * self.span + 1e-14 * np.abs(self.stop)
        self._thresholds = stack(
            [draws.exponential(n, n) for n in dynamics.network.jumps], draws.size
        )
        """The cumulative hazard that is left before each jump fires."""
        self._steps = 0

    def run(self, attempt: Attempt | None = None) -> Floats:
        """Step until every particle has finished, and give their states there.

        `attempt` is the first step, if the whole way has been tried at once.
        """
        while (going := self._drop_finished(self._going())) is not None:
            self._steps += 1
            if self._steps > MOST_STEPS:
                raise StiffnessError(
                    f"a state changes so fast that {MOST_STEPS:,} steps were not enough. "
                    "Write a state that settles quickly as a derived agent."
                )
            self._plan()
            times = self.clock, self.span, self.min_span
            attempt = attempt or try_step(
                self.dynamics, self.frame, self.states, self.draws, *times, self.flags
            )
            accepted, next_span = self._judge(attempt)
            self._advance(attempt, accepted & going, next_span)
            attempt = None
        return self.arrived

    def _going(self) -> Mask:
        """Tell which particles have further to go."""
        return np.asarray(self.stop - self.clock > self._slack)

    def _plan(self) -> None:
        """Set the span of the next step."""
        self.span = np.minimum(self.span, self.stop - self.clock)

    def _judge(self, attempt: Attempt) -> tuple[Mask, Floats]:
        """Decide which particles take the step, and propose each one's next span."""
        least = self.min_span
        if attempt.unstable is not None:
            finer = np.minimum(least, self.dynamics.network.clock.step / 100)
            least = np.where(attempt.unstable, finer, least)
        accepted = (attempt.error <= ACCEPTED) | (self.span <= least * 1.001)
        factor = np.minimum(np.maximum(0.9 / (attempt.error + 1e-9), 0.1), 4)
        span = self.span * factor
        if attempt.to_switch is not None:
            # Stop just short of the switch, so that the least step can cross it.
            short = np.minimum(attempt.to_switch, 0.9) * self.span - least / 2
            span = np.where(accepted | ~(attempt.to_switch <= 1), span, short)
        return accepted, np.maximum(span, least)

    def _advance(self, attempt: Attempt, accepted: Mask, next_span: Floats) -> None:
        self._take(attempt, accepted)
        self.span = next_span

    def _take(self, attempt: Attempt, accepted: Mask) -> Floats:
        """Take the accepted steps, each up to its first jump. Give the states just before those."""
        flows, drift, noise, span = self.flows, attempt.drift, attempt.noise, self.span
        fired = None
        if len(hazard := attempt.hazard[: len(self._thresholds)]):
            reached = np.where(hazard > self._thresholds, self._thresholds / hazard, 1.0)
            share = np.where(accepted, reached.min(axis=0), 0.0)
            fired = (reached == share) & (reached < 1) & accepted
            spent = np.where(share > 0, share * hazard, 0)
            self._thresholds = np.where(fired, np.inf, np.maximum(self._thresholds - spent, 0))
            if fired.any():
                drift = share * (drift + (share - 1) / 2 * span * attempt.rise)
                noise = None if noise is None else np.sqrt(share) * noise
                span = share * span
        moved = self.states[:flows] + (drift if noise is None else drift + noise)
        if not accepted.all():
            moved, span = np.where(accepted, moved, self.states[:flows]), span * accepted
        before = finite(moved)
        if len(self.states) > flows:
            before = np.concatenate([before, self.states[flows:]])
        self.states, self.clock = before, self.clock + span
        if fired is not None and fired.any():
            self.states = before.copy()
            self.states[flows : flows + len(fired)][fired] = 1
        self.draws.stepped(accepted)
        return before

    def _drop_finished(self, going: Mask) -> Mask | None:
        """Give which of the particles that are kept are going, or None when all have finished."""
        count = np.count_nonzero(going)
        if count == len(going) or count > self.drop_below * len(going):
            return going
        if not count and len(self.columns) == self.arrived.shape[1]:
            self.arrived = self.states
        else:
            self.arrived[:, self.columns] = self.states
        if count:
            self._keep(np.flatnonzero(going))
        return ALL if count else None

    def _keep(self, columns: Indices) -> None:
        """Go on with these particles only."""
        self.frame = self.frame.subset(columns, self.draws.size)
        self.draws, self.columns = self.draws.subset(columns), self.columns[columns]
        self.states, self._thresholds = self.states[:, columns], self._thresholds[:, columns]
        self.clock, self.stop, self.span, self.min_span, self._slack = (
            each if len(each) == 1 else each[columns]
            for each in (self.clock, self.stop, self.span, self.min_span, self._slack)
        )


def finite(states: Floats) -> Floats:
    """Mark, in place, the states that have blown up."""
    if states.size and not -_LARGEST_STATE < smallest(states) <= largest(states) < _LARGEST_STATE:
        states[np.abs(states) >= _LARGEST_STATE] = np.nan
    return states
