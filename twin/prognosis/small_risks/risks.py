"""An asset's small chances of failure: which windows are sampled, and how far to trust them."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from filters.arrays import Floats
from filters.importance import LostError
from filters.steered import OverworkedError
from twin.model.network.groups import groups_of
from twin.prognosis.forecast import INTO_SLICE, Forecast
from twin.prognosis.small_risks.origins import Fitted, Origin, Replayed, fitted_error
from twin.prognosis.small_risks.shortcuts import tail_plan
from twin.prognosis.small_risks.windows import ASSET, COMMON, LEAST, Question, Window
from twin.simulation.integrator import StiffnessError
from twin.simulation.laws import Plan
from twin.simulation.limits import Limits
from twin.tracking.belief import Belief

_FEW_SLICES, _MOST_SLICES = 12, 400
"""Windows of up to so many slices take every slice: by choice, and if long steps do not hold."""
_SLIGHT = 0.1
"""The error of long steps up to which they are taken to hold."""
_SLICES = Plan(by_slices="that is exact")
_TOO_HARD = OverworkedError, LostError, StiffnessError
_LARGEST_ERROR = 0.3
"""A larger relative error rests on too few samples to be known itself."""
_LARGEST_SHORTCUT_ERROR = 0.7
"""A larger one is beyond the first term of its series."""
_IRRELEVANT = 0.01
"""A chance under this share of the limit needs only to be known as that small."""
_CHECKED_AT = 0.02
"""The chance at which the sample is held against the particles."""
_AGREE_WITHIN, _REPLAY_WITHIN = 3.0, math.log(2)
"""How far they may differ: in standard errors, and besides for what the filter approximates."""
_SURE = 1.645
"""The standard errors in a one-sided 95 % bound."""


class UnresolvedError(Exception):
    """A chance cannot be told. The message gives the cause, as a clause."""


class Risk(NamedTuple):
    """A chance, and the sd of its logarithm. A chance of 0 is only known to be under `at_most`."""

    chance: float
    log_error: float
    at_most: float


class SmallRisks:
    """Samples an asset's early failures. It raises `UnresolvedError` for what it cannot tell."""

    def __init__(
        self,
        question: Question,
        belief: Belief,
        even: Floats,
        ahead: Forecast,
        rng: np.random.Generator,
    ) -> None:
        self.question, self._ahead, self._rng = question, ahead, rng
        self._small, self._step = _IRRELEVANT * question.risk, ahead.network.clock.step
        self._size = min(belief.effective_size, len(ahead.rul))
        network, self.windows = question.conditions.network, list[Window]()
        self._mismatch, self._why_short = 0.0, ""
        origins: list[Origin] = (
            [Replayed(network, belief, belief.trail, even)] if belief.trail else []
        )
        is_normal = not any(len(group.discrete) for group in groups_of(network))
        if is_normal and np.isfinite(even).all() and belief.steps:
            origins.append(Fitted(network, belief.clock, even))
        for origin in origins:
            with suppress(OverworkedError):
                return self._sample(origin)
        raise UnresolvedError(
            "the model has too many random parts, or is too slow to run so often"
            if origins
            else "the readings are too many to run again, and the belief is no normal"
        )

    def risk(self, usage: float, name: str = ASSET) -> Risk:
        """Give the chance that a monitor, or the asset, fails within some usage."""
        if (window := self._window(usage)) is None:
            reach = f"the sample reaches only to {self.windows[-1].reach:,.6g}"
            raise UnresolvedError(f"{self._why_short}, and {reach}")
        (chance, error), small = window.chance(usage, name), self._small
        if window.is_unsteered(usage, name, small):
            raise UnresolvedError("failure rests on the details of a path of noise")
        if window.shortcut_error(usage, name, small) > _LARGEST_SHORTCUT_ERROR:
            raise UnresolvedError("a few extreme loads may decide, which long steps average away")
        averaging = window.shortcut_error(usage, name, LEAST)
        if averaging <= _LARGEST_SHORTCUT_ERROR:
            if chance < LEAST:
                return Risk(0.0, 0.0, LEAST * math.exp(_SURE * self._origin_error(LEAST)))
            if error <= _LARGEST_ERROR:
                error = math.hypot(error, averaging, self._origin_error(chance))
                return Risk(chance, error, min(chance * math.exp(_SURE * error), 1.0))
        if chance > small / 10:
            raise UnresolvedError("too few of the sampled lives are that short")
        return Risk(0.0, 0.0, small)

    def safe_usage(self) -> float:
        """Give the most usage whose chance of failure is, with confidence, under the limit."""
        safe, limit = 0.0, self.question.risk
        for window in self.windows:
            tail = window.tails[ASSET]
            error = self.risk(min(tail.quantile(limit), window.reach)).log_error
            usage = tail.quantile(limit * math.exp(-_SURE * error))
            if usage < window.reach:
                return max(
                    safe, round(usage - INTO_SLICE * self._step, 9 - int(math.log10(self._step)))
                )
            safe = window.reach
        return safe

    def _sample(self, origin: Origin) -> None:
        """Take long steps where they hold, and every slice for a few slices or where they fail."""
        question, self.origin, self.windows = self.question, origin, []
        network, ordered = question.conditions.network, np.sort(self._ahead.rul)
        dynamics = Limits.of(network, question.conditions.futures).dynamics
        plan, wanted = tail_plan(self._ahead.plan, dynamics), [*question.usages, *question.by]
        reach = min(max(ordered[int(2 * COMMON * len(ordered))], *wanted), network.clock.horizon)
        most, self._why_short, self._too_far = _MOST_SLICES * self._step, plan.by_slices, math.inf
        short = sorted({usage for usage in question.usages if usage <= most})
        for usage in short:
            if plan.rules and usage <= _FEW_SLICES * self._step:
                self._add(_SLICES, usage)
        if not plan.by_slices and self._needs_more(max(wanted)) and not self._add(plan, reach):
            self._why_short = "long steps are too slow"
        for usage in short:
            window = self._window(usage)
            if not window or window.shortcut_error(usage, ASSET, self._small) > _SLIGHT:
                self._add(_SLICES, usage)
        if self._why_short and self._needs_more(max(wanted)) and not self._window(min(reach, most)):
            self._add(_SLICES, min(reach, most))
        if not self.windows:
            raise OverworkedError
        self._check(float(ordered[int(_CHECKED_AT * len(ordered))]))

    def _add(self, plan: Plan, reach: float) -> bool:
        """Sample a window, if that can be done. Slices are tried no further once they failed."""
        if plan is _SLICES and reach >= self._too_far:
            return False
        try:
            window = Window(self.question, self.origin, plan, float(reach), self._rng)
        except _TOO_HARD:
            self._too_far = reach if plan is _SLICES else self._too_far
            return False
        self.windows = sorted([window, *self.windows], key=lambda each: each.reach)
        return True

    def _window(self, usage: float) -> Window | None:
        return next((each for each in self.windows if usage <= each.reach), None)

    def _needs_more(self, usage: float) -> bool:
        """Tell whether the windows so far end before a usage, the limit, or the check of a fit."""
        if not self._window(usage) or isinstance(self.origin, Fitted):
            return True
        return self.windows[-1].chance(self.windows[-1].reach).value <= self.question.risk

    def _check(self, usage: float) -> None:
        """Hold the sample against the particles, at a usage that both can see."""
        window, is_fitted = self.windows[-1], isinstance(self.origin, Fitted)
        if usage > window.reach:
            if is_fitted:
                raise UnresolvedError(
                    "too few particles fail to test the shape of the belief's tail"
                )
            return
        seen = float((self._ahead.rul <= usage).mean())
        chance, error = window.tails[ASSET].chance(usage + 2 * INTO_SLICE * self._step)
        error = math.hypot(min(error, 1), 1 / math.sqrt(seen * self._size))
        mismatch = abs(math.log(max(chance, LEAST) / seen))
        if mismatch > _AGREE_WITHIN * error + (0 if is_fitted else _REPLAY_WITHIN):
            raise UnresolvedError(
                "the belief's tail is not a normal's, and its readings are too many to run again"
                if is_fitted
                else "the particles and a new run through the readings disagree"
            )
        self._mismatch = max(mismatch, error)

    def _origin_error(self, chance: float) -> float:
        if not isinstance(self.origin, Fitted):
            return 0.0
        score = abs(float(ndtri(min(chance, _CHECKED_AT))))
        return fitted_error(score, -float(ndtri(_CHECKED_AT)), self._mismatch, self._size)
