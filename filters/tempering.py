"""Taking in a reading, in stages when it is sharp (progressive correction; Oudjane and Musso)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, largest
from filters.weights import effective_size, relative_weights

ResampleMove = Callable[[Floats, Floats, int], tuple[Floats, Floats]]
"""Takes a cloud, its weights and a stage. Gives the cloud resampled, and then moved."""

RESAMPLE_BELOW = 0.5
"""The effective share of the particles under which they are resampled."""
_ENOUGH_SHARE, _ENOUGH_PARTICLES = 0.35, 1000
"""A reading that leaves this share, or this many effective particles, is taken whole."""
_STAGE_KEEPS = 0.6
"""The least share of the effective size that one stage keeps."""
_MOST_STAGES = 100
"""After this many, the rest of the reading is taken whole. It bounds the cost."""
_NEGLIGIBLE = 0.1
"""The weight, as a share of the mean, of a particle that is unlikely to be copied."""
_SLACK, _TAIL = 1.0, 0.05
"""Moves are judged by Metropolis's rule once over `_TAIL` of them fall by over `_SLACK`."""
_LARGEST_FALL = 10.0
"""How far a move may fall below the log likelihood of the worst particle that was copied."""


class Corrected(NamedTuple):
    cloud: Floats
    log_weights: Floats
    effective_share: float
    """The lowest effective share of the particles at any stage."""


def correct(
    cloud: Floats,
    log_weights: Floats,
    log_likelihood: Callable[[Floats], Floats],
    resample_move: ResampleMove,
    rng: np.random.Generator,
) -> Corrected:
    """Weigh a cloud by a likelihood, never so fast that few particles carry all the weight.

    Stage k multiplies the weights by L ** p_k, where the powers add up to 1, and then resamples and
    moves. `cloud` is (rows, particles). Stages count from 1, and 0 is a reading taken whole.

    A kernel knows nothing of hard bounds, so a move past one is undone. Nor does it know of curved
    ridges: if it throws many particles off one, a move is accepted with Metropolis's probability,
    min(1, (L' / L) ** power so far).
    """
    size, remaining, lowest = len(log_weights), 1.0, 1.0
    for stage in range(_MOST_STAGES + 1):
        log_likelihoods = log_likelihood(cloud)
        trial = log_weights + (remaining * log_likelihoods if stage else log_likelihoods)
        if not math.isfinite(largest(trial)):
            return Corrected(cloud, log_weights, 0.0)
        weights, power = relative_weights(trial), remaining
        share = effective_size(weights) / size
        if share < min(_ENOUGH_SHARE, _ENOUGH_PARTICLES / size) and stage < _MOST_STAGES:
            power = _largest_power(log_weights, log_likelihoods, remaining)
            trial = log_weights + power * log_likelihoods
            weights = relative_weights(trial)
            share = effective_size(weights) / size
        lowest, remaining, log_weights = min(lowest, share), remaining - power, trial
        if remaining > 0 or share < RESAMPLE_BELOW:
            weights /= weights.sum()
            is_tempered = remaining > 0 or stage > 0
            copies, cloud = resample_move(cloud, weights, stage + 1 if is_tempered else 0)
            log_weights = np.zeros(size)
            after = log_likelihood(cloud)
            below = log_likelihoods[weights * size > _NEGLIGIBLE].min() - after
            rejected = (below == np.inf) | ((1 - remaining) * below > _LARGEST_FALL)
            if (below > _SLACK).mean() > _TAIL:
                fall = (1 - remaining) * (log_likelihood(copies) - after)
                rejected |= fall > rng.standard_exponential(size)
            cloud[:, rejected] = copies[:, rejected]
        if remaining <= 0:
            break
    return Corrected(cloud, log_weights, lowest)


def _largest_power(log_weights: Floats, log_likelihoods: Floats, most: float) -> float:
    """Bisect, in logs, for the largest power of the likelihood that keeps enough particles.

    Particles that the reading rules out go at any power, so the goal is a share of the rest.
    """
    possible = np.isfinite(log_likelihoods + log_weights)
    log_weights, log_likelihoods = log_weights[possible], log_likelihoods[possible]
    goal = effective_size(relative_weights(log_weights)) * _STAGE_KEEPS

    def keeps_enough(power: float) -> bool:
        return effective_size(relative_weights(log_weights + power * log_likelihoods)) >= goal

    if keeps_enough(most):
        return most
    typical = float(log_likelihoods.max() - np.median(log_likelihoods))
    low, high = min(most / 2, 0.05 / (typical + 1e-300)), most
    while not keeps_enough(low) and low > 1e-300:
        low, high = low / 100, low
    while high > 1.2 * low:
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (middle, high) if keeps_enough(middle) else (low, middle)
    return low
