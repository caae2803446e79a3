"""Adaptive steps, each particle at its own pace.

The scheme is the three-stage Runge-Kutta method of Shu and Osher, with the noise placed in its
stages as in Roessler's (2010) schemes: third order without noise, and weak second order with
additive noise. A step is judged before its real noise is looked at, so rejection adds no bias.
"""

from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats, Indices, Mask
from filters.draws import Draws
from twin.model.averaging import STRATUM_WEIGHTS
from twin.model.motion import Motion
from twin.model.nodes import CLOCK, SPAN, START, Node
from twin.model.program import Frame, Tier, stack

TOLERANCE = 0.25
"""The share by which a rate may change within one step."""
ACCEPTED = 1.5
"""The largest error, in tolerances, that is not tried again."""
FINEST = 1e-3
"""The least step, as a share of the time covered. It bounds the work at a jump or a blow-up."""
MOST_STEPS = 200_000
_LARGEST_STATE = 1e100
_PROBE = 0.75**0.5
_SLIGHT = 0.02
"""The change in a rate under which two stages are as good as three."""
_NO_ERROR, _ALL = np.zeros(1), np.ones(1, bool)


class StiffnessError(ArithmeticError):
    """The model needs more steps than anyone would wait for."""


class Attempt(NamedTuple):
    """One step for every particle, not yet taken. Its rows are those of the flows."""

    drift: Floats
    bend: Floats
    noise: Floats | None
    kick: Floats | None
    """A stand-in for the noise, of its size and independent of it."""
    hazard: Floats
    """The cumulative hazard of each jump."""
    error: Floats
    unstable: Mask | None


class _Opening(NamedTuple):
    """The noisy flows at the start of a step."""

    own: Floats
    loads: Floats
    signs: Floats
    kick: Floats


class Walk:
    """Particles on their way through time. A state that has blown up is NaN.

    While all particles are in step, `clock` and `span` hold one value each.
    """

    def __init__(
        self, motion: Motion, frame: Frame, states: Floats, clock: float, span: float, draws: Draws
    ) -> None:
        self.motion, self.frame, self.states, self.draws = motion, frame, states, draws
        self.clock, self.span = np.array([clock], float), np.array([span], float)
        self.flags: dict[Node, Any] = {}
        self.flows = len(motion.network.flows)
        self._budgets = stack(
            [draws.exponential(name) for name in motion.network.jumps], draws.size
        )
        self._steps = 0

    def point(self, states: Floats, clock: Floats) -> dict[Node, Any]:
        """Give the leaves that change within a step."""
        return {**dict(zip(self.motion.network.state_leaves, states, strict=False)), CLOCK: clock}

    def attempt(self) -> Attempt:
        self._begin_step()
        flows, span, motion = self.flows, self.span, self.motion
        start, end = self.states[:flows], self.clock + span
        first = self._run("slope", start, self.clock)
        probe, opening = start + first[:flows] * span, None
        if motion.noisy:
            opening = self._open_noise(start)
            probe += _PROBE * opening.kick
        second = self._run("slope", probe, end)
        probed = self._scatter(probe, end)[0] if opening and not motion.is_additive else None
        both, bend = first + second, second - first
        is_short = motion.is_timeless and _is_slight(bend, first)
        if is_short and opening and probed is not None:
            is_short = _is_slight(probed - opening.own, opening.own)
        bend = bend * span
        if is_short:
            noise = opening and self._widen(opening.own * self._normals() + opening.loads)
            return self._finished(both * (span / 2), bend, noise, opening, _NO_ERROR, None)

        change = np.abs(bend) + np.zeros(self.draws.size)
        allowed = np.abs(first) * (TOLERANCE * span) + self._negligible(start)
        middle, midway, noise = start + both[:flows] * (span / 4), self.clock + span / 2, None
        if opening:
            noise, unrest = self._close_noise(opening, probed, middle, midway)
            change[motion.noisy_rows] += unrest
            spread = self.draws.scale * np.abs(opening.own) + np.abs(opening.loads)
            allowed[motion.noisy_rows] += TOLERANCE * spread
            middle += 0.75 * noise
        third = self._run("slope", middle, midway)
        if not opening:
            change += np.abs(2 * third - both) * span
        moved = (both + 4 * third) * (span / 6)
        error = self._error(change / allowed, first, moved)
        unstable = np.asarray((first * second < 0).any(0)) if error.max() > ACCEPTED else None
        return self._finished(moved, bend, noise, opening, error, unstable)

    def accepts(self, attempt: Attempt, floor: Floats | float) -> tuple[Mask, Floats]:
        """Decide which particles take the step, and propose each one's next span."""
        if attempt.unstable is not None:
            finer = np.minimum(floor, self.motion.network.clock.step / 100)
            floor = np.where(attempt.unstable, finer, floor)
        # Refusing the steps whose sampled loads happened to be high would bias their mean.
        limit = ACCEPTED * (3 if self.motion.strata else 1)
        accepted = (attempt.error <= limit) | (self.span <= floor * 1.001)
        factor = np.minimum(np.maximum(0.9 / (attempt.error + 1e-9), 0.1), 4)
        return accepted, np.maximum(self.span * factor, floor)

    def take(self, attempt: Attempt, accepted: Mask) -> Floats:
        """Take the accepted steps, each up to its first jump. Give the states just before those."""
        flows, drift, noise, span = self.flows, attempt.drift, attempt.noise, self.span
        fired = None
        if len(hazard := attempt.hazard):
            reached = np.where(hazard > self._budgets, self._budgets / hazard, 1.0)
            share = np.where(accepted, reached.min(axis=0), 0.0)
            fired = (reached == share) & (reached < 1) & accepted
            spent = np.where(share > 0, share * hazard, 0)
            self._budgets = np.where(fired, np.inf, np.maximum(self._budgets - spent, 0))
            if fired.any():
                drift = share * (drift + (share - 1) / 2 * attempt.bend)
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

    def keep(self, columns: Indices) -> None:
        """Go on with these particles only."""
        self.frame = self.frame.subset(columns, self.draws.size)
        self.draws = self.draws.subset(columns)
        self.states, self._budgets = self.states[:, columns], self._budgets[:, columns]
        self.clock, self.span = (a if len(a) == 1 else a[columns] for a in (self.clock, self.span))

    def _begin_step(self) -> None:
        self._steps += 1
        if self._steps > MOST_STEPS:
            raise StiffnessError(
                f"a state changes so fast that {MOST_STEPS:,} steps were not enough. "
                "Write a state that settles quickly as a derived agent."
            )
        motion, draws = self.motion, self.draws
        values = {START: self.clock, SPAN: self.span, **self.flags}
        values |= zip(motion.modes, self.states[self.flows :], strict=True)
        values |= {leaf: draws.normal(leaf.name) for leaf in motion.draws}
        if motion.strata:
            points, values[STRATUM_WEIGHTS] = draws.strata([leaf.name for leaf in motion.strata])
            values |= zip(motion.strata, points, strict=True)
        self.frame.load(Tier.STEP, values)

    def _run(self, output: str, flows: Floats, clock: Floats) -> Floats:
        return _rows(self.frame.run(output, self.point(flows, clock)))

    def _finished(
        self,
        moved: Floats,
        bend: Floats,
        noise: Floats | None,
        opening: "_Opening | None",
        error: Floats,
        unstable: Mask | None,
    ) -> Attempt:
        flows, kick = self.flows, opening and opening.kick
        return Attempt(moved[:flows], bend[:flows], noise, kick, moved[flows:], error, unstable)

    def _negligible(self, start: Floats) -> Floats:
        """Give the changes too small to matter: in each flow, then in each cumulative hazard."""
        flows = (1e-6 * self.draws.scale) * np.abs(start) + 1e-300
        jumps = len(self._budgets)
        return np.concatenate([flows, np.full((jumps, self.draws.size), 1e-4)]) if jumps else flows

    def _scatter(self, flows: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """Give each noisy flow's own deviation over the step, and the loads' effect on it."""
        results, root = self.frame.run("scatter", self.point(flows, clock)), np.sqrt(self.span)
        half = len(results) // 2
        return _rows(results[:half]) * root, _rows(results[half:]) * root

    def _normals(self) -> Floats:
        return _rows([self.draws.normal(name) for name in self.motion.noisy])

    def _open_noise(self, start: Floats) -> "_Opening":
        own, loads = self._scatter(start, self.clock)
        signs = _rows([self.draws.sign(f"{name}#probe") for name in self.motion.noisy])
        kick = own * signs
        if self.motion.draws:
            kick += np.where(signs < 0, -loads, loads)
        return _Opening(own, loads, signs, self._widen(kick))

    def _close_noise(
        self, opening: "_Opening", probed: Floats | None, middle: Floats, midway: Floats
    ) -> tuple[Floats, Floats | float]:
        """Draw the step's real noise, and say by how much its size changes within the step."""
        normals = self._normals()
        if probed is None:
            return self._widen(opening.own * normals + opening.loads), 0.0
        own, loads = self._scatter(middle, midway)
        noise = own * normals + loads
        # How the noise answers to itself, apart from the drift, gives Milstein's term.
        feedback = (probed + opening.own - 2 * own) / _PROBE
        if not self.draws.lockstep:
            noise += feedback * opening.signs * (normals * normals - 1) / 2
        unrest = 2 * np.abs(feedback) + self.draws.scale * np.abs(own - opening.own)
        return self._widen(noise), unrest

    def _widen(self, noisy: Floats) -> Floats:
        """Spread the rows of the noisy flows among those of all flows."""
        if len(noisy) == self.flows:
            return noisy
        rows = np.zeros((self.flows, self.draws.size))
        rows[self.motion.noisy_rows] = noisy
        return rows

    def _error(self, errors: Floats, first: Floats, moved: Floats) -> Floats:
        """Take each particle's worst row. A row that was already broken cannot be mended."""
        if not np.isfinite(errors.sum() + moved.sum()):
            errors[np.isnan(errors) | ~np.isfinite(moved)] = np.inf
            errors = np.where(np.isfinite(first), errors, 0)
            errors[: self.flows][np.isnan(self.states[: self.flows])] = 0
        error: Floats = errors.max(axis=0, initial=0)
        return error.max(keepdims=True) if self.draws.lockstep else error


def _rows(results: list[Any]) -> Floats:
    """Stack results, as one column if none differs between particles."""
    if len(results) == 1:
        return np.asarray(results[0], float).reshape(1, -1)
    return stack(results, max(map(np.size, results), default=1))


def _is_slight(change: Floats, size: Floats) -> bool:
    return bool((np.abs(change) <= _SLIGHT * np.abs(size)).all())


def finite(states: Floats) -> Floats:
    """Mark, in place, the states that have blown up."""
    if states.size and not -_LARGEST_STATE < states.min() <= states.max() < _LARGEST_STATE:
        states[np.abs(states) >= _LARGEST_STATE] = np.nan
    return states


def walk_until(walk: Walk, stop: float, attempt: Attempt | None = None) -> Floats:
    """Bring every particle to the same clock, and give their states."""
    length, attempt = float(walk.span[0]), attempt or walk.attempt()
    if attempt.error.max() <= ACCEPTED and not len(attempt.hazard):
        walk.take(attempt, _ALL)
        return walk.states
    arrived, columns = np.empty_like(walk.states), np.arange(walk.draws.size)
    while True:
        attempt = attempt or walk.attempt()
        accepted, span = walk.accepts(attempt, FINEST * length)
        walk.take(attempt, accepted)
        left, attempt = stop - walk.clock, None
        going = left > 1e-9 * length + 1e-14 * abs(stop)
        walk.span = np.minimum(span, left)
        if not going.any() and len(columns) == arrived.shape[1]:
            return walk.states
        if not going.all():
            arrived[:, columns] = walk.states
            if not going.any():
                return arrived
            columns = columns[going]
            walk.keep(np.flatnonzero(going))
