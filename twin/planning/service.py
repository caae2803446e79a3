"""One asset's life under a policy.

Each run has two branches. On one nothing is ever found: it keeps to the run's path, and each
inspection multiplies its weight by the chance of a miss, as in PROF (Berens et al., 1991). The
other, in `twin.planning.repairs`, takes the rest of the weight.
"""

import numpy as np

from filters.arrays import Floats
from filters.draws import generator
from twin.planning.paths import Paths
from twin.planning.policies import FIXED, Policy
from twin.planning.repairs import Findings, Repaired
from twin.planning.tally import Tally, by_batch


def serve(paths: Paths, policy: Policy, seed: tuple[int, ...]) -> Tally:
    """Follow the runs until they fail, are replaced, or reach the horizon."""
    terms, tally, last = paths.terms, Tally(paths.terms), paths.terms.dates
    if policy.kind == FIXED:
        last = min(policy.replaced_at(paths.origin.age, terms.step), last)
    inspected = set(policy.later if paths.origin.is_new else policy.first)
    repaired = Repaired(paths, policy, inspected, tally, seed)
    unfound, waiting = paths.weights.copy(), dict[int, Findings]()
    for date in range(last):
        alive = paths.alive(date)
        if date in waiting:
            repaired.take_in(date, waiting.pop(date))
        repaired.work(date)
        if alive and date in inspected:
            rng, missed = (
                generator(*seed, sum(each < date for each in inspected)),
                paths.missed[date],
            )
            served = by_batch(paths.batches[:alive], unfound[:alive])
            tally.inspections[:, date] += served * len(terms.inspections)
            tally.inspection_cost[:, date] += served * sum(each.cost for each in terms.inspections)
            findings = Findings.drawn(unfound[:alive], missed[:, :alive], rng)
            unfound[:alive] *= missed[:, :alive].prod(axis=0)
            if terms.delay:
                waiting[date + terms.delay] = findings
            else:
                repaired.take_in(date, findings)
        if alive:
            weights = sum((each.weights[:alive] for each in waiting.values()), unfound[:alive])
            _run_on(paths, date, weights, tally)
    repaired.advance(last)
    if last < terms.dates:
        tally.replacements[:, last] = np.maximum(tally.in_service()[:, last], 0)
    return tally


def _run_on(paths: Paths, date: int, weights: Floats, tally: Tally) -> None:
    """Enter the failures of the runs that keep to their paths through a step.

    If runs of weight w show no failure until n steps later, then w / n bounds what one failure
    among them could add to this step. That assumes that damage left alone grows no safer.
    """
    alive = len(weights)
    failing = slice(paths.alive(date + 1), alive)
    tally.fail(paths.batches[failing], weights[failing], paths.lives[failing])
    unseen = weights / np.maximum(paths.lives[:alive] - date, 1)
    tally.unseen[date] = max(tally.unseen[date], paths.grain * unseen.max())
