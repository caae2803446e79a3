"""From the lives of single assets to all that happens within the horizon."""

from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats
from twin.planning.paths import Paths
from twin.planning.policies import Policy
from twin.planning.service import serve
from twin.planning.tally import Risk, Tally, risk_of


@dataclass(frozen=True)
class Outcome:
    """What a policy gives. Costs and counts are expectations, one for each batch."""

    policy: Policy
    costs: dict[str, Floats]
    """The present value of each kind of event."""
    counts: dict[str, Floats]
    risks: list[Risk]
    """Of the first asset, and of its replacement if that is not just like it."""

    @property
    def cost(self) -> Floats:
        return np.asarray(sum(self.costs.values()))

    def risk_at_most(self, confidence: float) -> float:
        return float(max(risk.at_most(confidence).max() for risk in self.risks))


def outcome_of(policy: Policy, first: Paths, later: Paths, seed: tuple[int, ...]) -> Outcome:
    """Chain lives by the renewal equation: an asset that fails or leaves makes way for a new one.

    If f and g are the chances that the first asset and a new one leave after so many steps, then
    new ones start at the rate r = f + r * g. Any event x comes at the rate x_first + r * x_new.
    """
    terms, new = later.terms, serve(later, policy, (*seed, 0))
    tallies = [new] if first is later else [serve(first, policy, (*seed, 1)), new]
    own, rates = _events(tallies[0]), _events(new)
    starts, leaving = _leaving(tallies[0]), _leaving(new)
    for date in range(terms.dates):
        earlier = (starts[:, :date] * leaving[:, date:0:-1]).sum(axis=1)
        starts[:, date] = (starts[:, date] + earlier) / (1 - leaving[:, 0])
    events = own + np.array(
        [
            [np.convolve(r, x)[: terms.dates] for r, x in zip(starts, each, strict=True)]
            for each in rates
        ]
    )
    inspections, inspection_cost, repairs, repair_cost, replacements, failures, late = events
    worth, inside = (
        terms.worth[:-1],
        np.minimum(terms.horizon / terms.step - np.arange(terms.dates), 1),
    )
    discounted = (failures * worth + late * np.diff(terms.worth)) @ inside
    costs = {
        "inspections": inspection_cost @ worth,
        "repairs": repair_cost @ worth,
        "replacements": terms.planned_cost * replacements @ worth,
        "failures": terms.failure_cost * discounted,
    }
    counted = (each.sum(axis=1) for each in (inspections, repairs, replacements, failures * inside))
    return Outcome(policy, costs, dict(zip(costs, counted, strict=True)), [*map(risk_of, tallies)])


def _events(tally: Tally) -> Floats:
    work = tally.inspections, tally.inspection_cost, tally.repairs, tally.repair_cost
    return np.array([*work, tally.replacements, tally.failures, tally.late])


def _leaving(tally: Tally) -> Floats:
    """A failure is shared between the dates on either side of it, which keeps the mean life."""
    leaving = tally.renewals + tally.replacements + tally.failures - tally.late
    leaving[:, 1:] += tally.late[:, :-1]
    return leaving
