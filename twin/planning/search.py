"""Choose policies on one sample, and measure them on another.

The cheapest of many candidates owes part of its lead to chance, and so does the riskiest one that
meets the limit. Fresh runs carry neither bias.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from typing import NamedTuple

from filters.draws import generator
from twin.planning.outcomes import Outcome, outcome_of
from twin.planning.paths import Paths, paths_of
from twin.planning.policies import FIXED, KINDS, RUN_TO_FAILURE, Policy, candidates
from twin.planning.runs import Origin
from twin.planning.terms import Terms
from twin.prognosis.advice import CONFIDENCE

_CHOOSING = 0.99
"""The confidence in the risk that a candidate needs, so that fresh runs seldom overturn it."""
_COARSE = 12
"""If each candidate needs the engine, about so many are tried before the search closes in."""
_PLANNING = 16
"""Sets a plan's random numbers apart from the others of the same seed."""

Watch = Callable[[str], None]


class _Standing(IntEnum):
    SAFE = auto()
    UNRESOLVED = auto()  # safe by the failures that were seen, but too many may be unseen
    RISKY = auto()


class Trial(NamedTuple):
    """One sample's origins: of the asset that is in service now, and of its replacements."""

    first: Origin
    later: Origin


class Comparison(NamedTuple):
    outcomes: list[Outcome]
    """For the best policy of each kind, on fresh runs."""
    best: Outcome | None
    """The one that was cheapest in the search, of those that fresh runs show to be safe enough."""


def compare(
    terms: Terms, trials: Sequence[Trial], runs: int, seed: int, watch: Watch
) -> Comparison:
    """`trials` are two: for choosing, and for measuring."""
    watch("Simulating assets")
    paths = _paths(terms, trials[0], runs, (seed, _PLANNING, 0))

    def tried(policy: Policy) -> Outcome:
        watch(f"Trying {policy.kind}")
        return outcome_of(policy, *paths, (seed, _PLANNING, 1))

    kinds = (candidates(kind, *paths) for kind in KINDS)
    shortlists = [_shortlist(policies, tried, terms) for policies in kinds if policies]
    watch("Measuring the best on fresh assets")
    paths = _paths(terms, trials[1], runs, (seed, _PLANNING, 2))
    outcomes, safe = list[Outcome](), []
    for shortlist in shortlists:
        for chosen in shortlist:
            outcome = outcome_of(chosen.policy, *paths, (seed, _PLANNING, 3))
            if outcome.risk_at_most(CONFIDENCE) <= terms.risk:
                safe.append((chosen.cost.mean(), len(outcomes)))
                break
        outcomes.append(outcome)
    return Comparison(outcomes, outcomes[min(safe)[1]] if safe else None)


def _paths(terms: Terms, trial: Trial, runs: int, seed: tuple[int, ...]) -> tuple[Paths, Paths]:
    rng = generator(*seed)
    later = paths_of(terms, trial.later, runs, rng)
    return later if trial.first is trial.later else paths_of(terms, trial.first, runs, rng), later


def _shortlist(
    policies: Sequence[Policy], tried: Callable[[Policy], Outcome], terms: Terms
) -> list[Outcome]:
    """Find the policy that ranks first, and one in reserve with half its risk or less.

    `policies` rise in the work that they take. A pass over them ends when that work alone costs
    more than the best so far. If it skipped some, its stride is then halved, again and again,
    around the best.
    """
    outcomes, ranks = dict[int, Outcome](), dict[int, tuple[_Standing, float]]()

    def best_with(*places: int) -> int:
        for at in set(places).intersection(range(len(policies))) - outcomes.keys():
            outcomes[at] = tried(policies[at])
            ranks[at] = _rank(outcomes[at], terms.risk)
        return min(ranks, key=lambda at: (ranks[at], at))

    is_quick = terms.only_renews or policies[0].kind in (RUN_TO_FAILURE, FIXED)
    stride = 1 if is_quick else math.ceil(len(policies) / _COARSE)
    for at in [*range(0, len(policies), stride), len(policies) - 1]:
        standing, cost = ranks[best := best_with(at)]
        work = outcomes[at].cost - outcomes[at].costs["failures"]
        if standing is _Standing.SAFE and work.mean() > cost:
            break
    while stride > 1:
        stride = math.ceil(stride / 2)
        best = best_with(best - stride, best + stride)
    ranked = (outcomes[at] for at in sorted(ranks, key=ranks.__getitem__))
    half = min(outcomes[best].risk_at_most(_CHOOSING), terms.risk) / 2
    return [outcomes[best], *[each for each in ranked if each.risk_at_most(_CHOOSING) < half][:1]]


def _rank(outcome: Outcome, limit: float) -> tuple[_Standing, float]:
    """Order by standing, then by cost. Of policies that are over the limit, the safest leads."""
    cost, seen = (
        outcome.cost.mean(),
        [risk._replace(unseen=0 * risk.unseen) for risk in outcome.risks],
    )
    if (at_most := outcome.risk_at_most(_CHOOSING)) <= limit:
        return _Standing.SAFE, cost
    if all(risk.at_most(_CHOOSING).max() <= limit for risk in seen):
        return _Standing.UNRESOLVED, cost
    return _Standing.RISKY, at_most
