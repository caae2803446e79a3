"""The four kinds of policy, and the candidates of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from twin.planning.paths import Paths
from twin.planning.tally import risk_per_failure
from twin.planning.terms import steps_in

RUN_TO_FAILURE, FIXED, PERIODIC, RISK_BASED = KINDS = (
    "run to failure",
    "fixed replacement",
    "periodic inspection",
    "risk-based inspection",
)
_RATIO = 1.04
"""Between one age or interval that may be tried and the next."""
_THRESHOLDS = 10 ** (-np.arange(1, 49) / 16)
"""Those that may be tried, as shares of the risk limit, or of the highest risk if that is less."""


@dataclass(frozen=True)
class Policy:
    """Ages and dates are counted in steps."""

    kind: str
    setting: float = 0
    """The age at replacement, the interval between inspections, or the threshold of risk."""
    first: tuple[int, ...] = ()
    """The dates at which the asset in service is inspected, while nothing is found."""
    later: tuple[int, ...] = ()
    """The same for a new asset. Under a risk-based policy, a repaired part starts on them too."""

    def replaced_at(self, age: float, step: float) -> int:
        """Give the date of a fixed replacement, for an asset that has some age in usage."""
        return max(int(self.setting) - steps_in(age, step), 0)


def candidates(kind: str, first: Paths, later: Paths) -> Sequence[Policy]:
    """List the policies of a kind, from the least work to the most."""
    terms = later.terms
    if kind == RUN_TO_FAILURE:
        return [Policy(kind)]
    if kind == FIXED:
        age = steps_in(first.origin.age, terms.step)
        lengths = _lengths(age + terms.dates - 1, age + first.lives[0], later.lives[0])
        return [Policy(kind, steps) for steps in lengths]
    if not terms.inspections:
        return []
    if kind == PERIODIC:
        lengths = _lengths(terms.dates - 1, first.lives[0], later.lives[0])
        return [Policy(kind, n, *[tuple(range(n, terms.dates, n))] * 2) for n in lengths]
    return _risk_based(first, later)


def _risk_based(first: Paths, later: Paths) -> list[Policy]:
    """For each number of inspections, give the lowest threshold that needs no more."""
    highest = max(_follow(first, math.inf)[1], _follow(later, math.inf)[1])
    found = {}
    for share in _THRESHOLDS:
        threshold = float(f"{share * min(highest, later.terms.risk):.2g}")
        new, _ = _follow(later, threshold)
        own = new if first is later else _follow(first, threshold)[0]
        if own or new:
            found[len(own), len(new)] = Policy(RISK_BASED, threshold, own, new)
    return list(found.values())


def _lengths(most: float, *lives: float) -> list[int]:
    """Give whole numbers of steps, falling to 1 from the most or from the longest life."""
    if (most := min(most, max(lives))) < 1:
        return []
    lengths = np.geomspace(math.floor(most), 1, 2 + int(math.log(most, _RATIO)))
    return list(dict.fromkeys(map(round, lengths.tolist())))


def _follow(paths: Paths, threshold: float) -> tuple[tuple[int, ...], float]:
    """Inspect at the last date that keeps the risk under a threshold, while nothing is found.

    Give those dates, and the highest risk. By Bayes's rule, each inspection that finds nothing
    multiplies a run's weight by its chance of being missed.
    """
    terms, weights, dates, highest = paths.terms, paths.weights.copy(), [], 0.0
    for date in range(int(paths.origin.is_new), min(terms.dates - terms.delay, len(paths.missed))):
        step = date + terms.delay
        alive = paths.alive(step)
        if not (in_service := weights[:alive].sum()):
            break
        failing = slice(paths.alive(step + 1), alive)
        shares, lives = weights[failing] / in_service, paths.lives[failing] - step
        failures, late, unseen = shares.sum(), shares @ lives, shares.max(initial=0)
        risk = float(failures * risk_per_failure(terms, failures, late, np.ones(()), unseen))
        highest = max(highest, risk)
        if risk > threshold:
            dates.append(date)
            weights[:alive] *= paths.missed[date][:, :alive].prod(axis=0)
    return tuple(dates), highest
