"""The account of one asset's life under a policy, and the risk that it shows."""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gammaincinv, ndtri, stdtrit

from filters.arrays import Floats, Indices
from twin.planning.runs import BATCHES
from twin.planning.terms import Terms

_FEWEST_IN_SERVICE = 0.05
"""A risk is among the assets still in service, or among this share of all if fewer are left."""
_SLOPES = np.geomspace(1e-3, 1e3, 200)
_MEANS = 1 / -np.expm1(-_SLOPES) - 1 / _SLOPES
"""The mean of u in [0, 1], if its density is proportional to exp(slope u)."""


class Tally:
    """Expectations for one asset, until it fails or is replaced. Each is (batches, dates)."""

    def __init__(self, terms: Terms) -> None:
        self.terms, shape = terms, (BATCHES, terms.dates)
        self.inspections, self.inspection_cost = np.zeros(shape), np.zeros(shape)
        self.repairs, self.repair_cost = np.zeros(shape), np.zeros(shape)
        self.renewals, self.replacements = np.zeros(shape), np.zeros(shape)
        """The assets that leave: for a repair that renews them, and for their age."""
        self.failures, self.late = np.zeros(shape), np.zeros(shape)
        """Those in the step after a date, and the same times the share of it that had passed."""
        self.unseen = np.zeros(terms.dates)
        """What one more failure among all the runs would add to the mean of each step's."""

    def fail(self, batches: Indices, weights: Floats, lives: Floats) -> None:
        """Enter failures. `lives` are in steps."""
        steps = np.minimum(lives.astype(np.intp), self.terms.dates - 1)
        np.add.at(self.failures, (batches, steps), weights)
        np.add.at(self.late, (batches, steps), weights * (lives - steps))

    def in_service(self) -> Floats:
        """Give the share that begins each step."""
        gone = np.cumsum(self.renewals + self.replacements + self.failures, axis=1)
        return np.asarray(1 - gone + self.failures)


def by_batch(batches: Indices, values: Floats) -> Floats:
    return np.asarray(np.bincount(batches, values, BATCHES), float)


class Risk(NamedTuple):
    """For each step, the chance that its worst mission ends in failure."""

    probability: Floats
    error: Floats
    unseen: Floats

    def at_most(self, confidence: float) -> Floats:
        """Bound a weighted count of failures by the gamma method (Fay and Feuer, 1997).

        The bound allows for one more failure of the greatest weight, so it holds when few or none
        were seen. The error is widened as Student's t is, since it comes from few batches.
        """
        error = self.error * stdtrit(BATCHES - 1, confidence) / ndtri(confidence)
        mean = np.maximum(self.probability + self.unseen, 1e-100)
        variance = np.maximum(error**2 + self.unseen**2, (1e-4 * mean) ** 2)
        bound: Floats = gammaincinv(mean**2 / variance, confidence) * variance / mean
        return np.minimum(bound, 1.0)

    def at_least(self, confidence: float) -> Floats:
        return self.probability - float(stdtrit(BATCHES - 1, confidence)) * self.error


def risk_of(tally: Tally) -> Risk:
    """Give each step's risk, with its error by the jackknife over batches."""
    sums = np.array([tally.failures, tally.late, tally.in_service()])
    means = sums.mean(axis=1, keepdims=True)
    # Row 0 is of all the batches, and each other row is of all but one.
    failures, late, in_service = np.hstack([means, (BATCHES * means - sums) / (BATCHES - 1)])
    per_failure = risk_per_failure(tally.terms, failures, late, in_service, tally.unseen)
    risks = np.minimum(failures * per_failure, 1.0)
    error = risks[1:].std(axis=0) * np.sqrt(BATCHES - 1)
    return Risk(risks[0], error, tally.unseen * per_failure[0])


def risk_per_failure(
    terms: Terms, failures: Floats, late: Floats, in_service: Floats, unseen: Floats
) -> Floats:
    """Give the factor from a step's failures to the risk of its worst mission.

    Risk grows within a step, so its mean there would understate the last mission's. The failures
    are fitted with the density exp(b u), of which a mission that is a share m of the step holds
    at most (1 - exp(-|b| m)) / (1 - exp(-|b|)). One unseen failure in the middle steadies b.
    """
    share = terms.mission / terms.step
    offset = np.abs(late - failures / 2) / np.maximum(failures + unseen, 1e-300)
    slope = np.interp(0.5 + offset, _MEANS, _SLOPES)
    worst = share * exprel(-slope * share) / exprel(-slope)
    return np.asarray(worst / np.maximum(in_service - failures * (1 - worst), _FEWEST_IN_SERVICE))
