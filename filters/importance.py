"""Adaptive importance sampling of rare events, over standard normals z with a likelihood L(z).

Points from a proposal q get the weights w = N(z; 0, I) L(z) / q(z), which are right for any q. The
proposal is a mixture, refitted in rounds to each event by the cross-entropy method (Rubinstein,
1997). Events are found by scouts: wide components under which a rare event is common. So an event
needs only a yes or a no, and no measure of nearness that could lead past a hidden way to fail.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Mask
from filters.proposals import Proposal, Wide, draw, enough, fitted, regions, tempered
from filters.weights import effective_size, softmax

REACH = 9.0
"""No normal is tried beyond this, a chance of 1e-19."""
_SCOUT_WIDTHS, _LONE_WIDTH = (2.0, 3.5), 5.0
"""The sds of the scouts that widen every normal, and of the one that widens one or two."""
_SCOUTING, _LATER_SCOUTING, _BULK = 0.5, 0.06, 0.15
"""Shares of the proposal: the scouts' in the first rounds and after them, and the posterior's."""
_SCOUTED_ROUNDS, _LEAST_ROUNDS, _MOST_POSTERIOR_ROUNDS = 2, 5, 25
_DEPTHS = (np.inf, np.inf, 20, 14, 12, 12, 12, 12)
"""For each round, how far a log weight may lie under its event's largest and still be fitted.

A region that only scouts have met seems far lighter than it is, so the first rounds keep all.
"""
_ALIKE = 0.3
"""The share of their chances that two events have in common, if one proposal serves both."""
_FOUND = 100
"""The effective number of points in each event at which the rounds end."""
_NEGLIGIBLE, _LEAST_SHARE = 1e-3, 0.2
"""A region under this share of its event is dropped in the end. Until then it counts this much."""


class Basis(NamedTuple):
    """Proposals are of points e for z = mean + root e, in which the posterior is about N(0, I)."""

    mean: Floats
    root: Floats

    def normals(self, points: Floats) -> Floats:
        return self.mean[:, None] + self.root @ points


class Sample(NamedTuple):
    """Weighted points of a basis, and what became of each."""

    points: Floats
    log_weights: Floats
    outcomes: Floats

    @property
    def weights(self) -> Floats:
        return np.asarray(np.exp(self.log_weights - self.log_weights.max()))


Evaluate = Callable[[Floats], tuple[Floats, Floats]]
"""From normals (dimensions, n) to their log likelihoods (n,) and any outcomes (rows, n)."""
Events = Callable[[Sample], Sequence[Mask]]
"""Picks out the points of each event that the proposal must cover, the most wanted first."""


class LostError(ArithmeticError):
    """No proposal could be fitted to the posterior."""


def sample(
    basis: Basis, proposal: Proposal, evaluate: Evaluate, size: int, rng: np.random.Generator
) -> Sample:
    points, log_density = draw(proposal, size, rng)
    normals = basis.normals(points)
    log_likelihood, outcomes = evaluate(np.clip(normals, -REACH, REACH))
    logs = log_likelihood - (normals * normals).sum(axis=0) / 2 - log_density
    logs[(np.abs(normals) > REACH).any(axis=0) | np.isnan(logs)] = -np.inf
    if not np.isfinite(logs.max()):
        raise LostError
    return Sample(points, logs, outcomes)


def prior(dimensions: int) -> Basis:
    return Basis(np.zeros(dimensions), np.eye(dimensions))


def posterior(evaluate: Evaluate, dimensions: int, size: int, rng: np.random.Generator) -> Basis:
    """Fit a normal to the posterior, by tempering from the prior."""
    basis, settled = prior(dimensions), 0
    proposal = [(3, Wide(dimensions, 1)), (1, Wide(dimensions, 1.5))]
    for _ in range(_MOST_POSTERIOR_ROUNDS):
        points, logs, _ = sample(basis, proposal, evaluate, size, rng)
        points, logs = points[:, logs > -np.inf], logs[logs > -np.inf]
        weights, is_whole = tempered(logs, enough(points))
        mean, axes, sds = fitted(points, weights)
        # The symmetric root keeps each axis nearest to the normal that it stands for.
        turn, sds, _ = np.linalg.svd(basis.root + basis.root @ axes * (sds - 1) @ axes.T)
        basis = Basis(basis.mean + basis.root @ mean, turn * sds @ turn.T)
        if (settled := settled + is_whole) == 2:
            return basis
    raise LostError


def adapt(
    basis: Basis,
    evaluate: Evaluate,
    events: Events,
    size: int,
    rng: np.random.Generator,
    is_late: Callable[[], bool] = bool,
) -> tuple[Proposal, Sample]:
    """Give a proposal that covers the posterior and each event in it, and the last round."""
    dimensions = len(basis.mean)
    scouts = [Wide(dimensions, width) for width in _SCOUT_WIDTHS]
    scouts.append(Wide(dimensions, _LONE_WIDTH, min(0.5, 1.5 / dimensions)))

    def mixture(scouting: float, aimed: Proposal) -> Proposal:
        total = sum(share for share, _ in aimed) / (1 - _BULK - scouting)
        wide = [(_BULK, Wide(dimensions, 1)), *((scouting / len(scouts), s) for s in scouts)]
        return [*wide, *((share / total, normal) for share, normal in aimed)]

    proposal = mixture(_SCOUTING, [])
    for done, depth in enumerate(_DEPTHS, 1):
        points, logs, _ = drawn = sample(basis, proposal, evaluate, size, rng)
        wanted = _distinct(events(drawn), drawn.weights)
        is_found = all(effective_size(softmax(logs[each])) >= _FOUND for each in wanted)
        is_last = done == len(_DEPTHS) or (done >= _LEAST_ROUNDS and (is_found or is_late()))
        wanted = [each & (logs > logs[each].max() - depth) for each in wanted]
        aimed = [c for each in wanted for c in _aimed(points[:, each], logs[each], is_last, rng)]
        proposal = mixture(_SCOUTING if done < _SCOUTED_ROUNDS else _LATER_SCOUTING, aimed)
        if is_last:
            break
    return proposal, drawn


def _distinct(events: Sequence[Mask], weights: Floats) -> list[Mask]:
    """Leave out the events that are empty, or that an earlier one's proposal will serve."""
    kept: list[Mask] = []
    for event in events:
        own = weights @ event
        is_like = (weights @ (event & e) > _ALIKE * max(own, weights @ e) for e in kept)
        if own and not any(is_like):
            kept.append(event)
    return kept


def _aimed(white: Floats, log_weights: Floats, is_last: bool, rng: np.random.Generator) -> Proposal:
    """Give one event's components, with shares that add up to 1 and favour its lesser regions."""
    found = regions(white, log_weights, rng)
    masses = np.exp([mass - max(each for each, _ in found) for mass, _ in found])
    shares = np.sqrt(masses)
    shares = shares * (masses > _NEGLIGIBLE) if is_last else np.maximum(shares, _LEAST_SHARE)
    return [
        (share / len(normals), normal)
        for share, (_, normals) in zip(shares / shares.sum(), found, strict=True)
        for normal in normals
        if share
    ]
