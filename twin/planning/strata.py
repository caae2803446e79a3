"""Weighted samples of assets, in which short lives are common."""

import math
from collections.abc import Callable

import numpy as np

from filters.arrays import Floats, Indices, Mask
from twin.planning.runs import BATCHES

_MOVES = 5
"""Each level is the shortest 1 / _MOVES of the lives of the last, and each seed moves so often."""
_LEAST_SHARE = 1 / 16
"""The first two levels have half the runs each, and the next ever fewer, down to this share."""
_SCREENED = 4
"""The first level has this many times the runs that it keeps. The rest only seed the second."""
_FEWEST_SEEDS, _FURTHER, _TRIES = 0.01, 4, 5
"""If a smaller share of the first level fails, look this much further ahead, so many times."""
_ACCEPTANCE = 0.44
"""The share of accepted moves to which their size is tuned (Papaioannou et al., 2015)."""

Lives = Callable[[Floats, float], Floats]
"""From normals (streams, runs), and how far to look, to lives. Those beyond that are infinite."""


def stratified(
    lives_of: Lives, streams: int, size: int, reach: float, least: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Sample by subset simulation (Au and Beck, 2001), and keep every level as a stratum.

    Level j holds runs whose life is under t_j, which has the chance P_j. Those that outlive t_(j+1)
    share the weight P_j - P_(j+1). Levels end when P_j is under `least`. Each batch is a sampler
    of its own, whose weights add up to 1. Give the normals (streams, runs) and the weights. A run
    that went on to the next level has the weight 0.
    """
    kept = size // 2 // BATCHES * BATCHES
    normals = rng.standard_normal((streams, _SCREENED * kept))
    for _ in range(_TRIES):
        if np.isfinite(lives := lives_of(normals, reach)).mean() >= _FEWEST_SEEDS:
            break
        reach *= _FURTHER
    chance, spread, strata = np.ones(BATCHES), 0.6, list[tuple[Floats, Floats]]()
    while True:
        reach = min(reach, float(np.quantile(lives, 1 / _MOVES, method="lower")))
        is_short = (lives < reach).reshape(-1, BATCHES)
        is_long = ~is_short[: kept // BATCHES]
        if chance.mean() < least or not (is_short.any(axis=0) & is_long.any(axis=0)).all():
            strata.append((normals[:, :kept], np.ones(is_long.shape) * chance / len(is_long)))
            break
        deeper = chance * is_short.mean(axis=0)
        strata.append((normals[:, :kept], is_long * (chance - deeper) / is_long.sum(axis=0)))
        share = max(0.5 ** len(strata), _LEAST_SHARE)
        chains = math.ceil(share * size / _MOVES / BATCHES)
        chance, seeds = deeper, _seeds(is_short, chains, rng)
        states = [(normals[:, seeds], lives[seeds])]
        for _ in range(_MOVES):
            old, old_lives = states[-1]
            new = np.sqrt(1 - spread**2) * old + spread * rng.standard_normal(old.shape)
            accepted = (new_lives := lives_of(new, reach)) < reach
            states.append((np.where(accepted, new, old), np.where(accepted, new_lives, old_lives)))
            spread = min(spread * np.exp(accepted.mean() - _ACCEPTANCE), 1.0)
        normals, lives = (np.hstack(each) for each in zip(*states[1:], strict=True))
    return np.hstack([each for each, _ in strata]), np.vstack([w for _, w in strata]).ravel()


def thinned(lives: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Weigh an even sample so that only `size` runs count: the shortest lives, and a few others."""
    ranked = np.argsort(lives.reshape(-1, BATCHES), axis=0, kind="stable")
    half, rows, batches = size // 2 // BATCHES, len(ranked), np.arange(BATCHES)
    weights = np.zeros(ranked.shape)
    weights[ranked[:half], batches] = 1 / rows
    weights[rng.permuted(ranked[half:], axis=0)[:half], batches] = (rows - half) / rows / half
    return weights.ravel()


def _seeds(is_short: Mask, chains: int, rng: np.random.Generator) -> Indices:
    """Pick as many short-lived runs from each batch, with as few repeats as can be."""
    rows = [np.resize(rng.permutation(np.flatnonzero(batch)), chains) for batch in is_short.T]
    return np.asarray(np.transpose(rows) * BATCHES + np.arange(BATCHES)).ravel()
