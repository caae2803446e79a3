"""Importance weights, and summaries of a weighted cloud."""

from collections.abc import Sequence

import numpy as np

from filters.arrays import Floats


def softmax(log_weights: Floats) -> Floats:
    """Turn log weights into weights that sum to one. Six digits are plenty for a weight."""
    with np.errstate(over="ignore"):
        single = (log_weights - log_weights.max()).astype(np.float32)
    weights: Floats = np.exp(single, out=single).astype(np.float64)
    weights /= weights.sum()
    return weights


def effective_size(weights: Floats) -> float:
    """Count the equally weighted particles that would carry the same information."""
    return float(weights.sum() ** 2 / (weights @ weights))


def moments(cloud: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the weighted mean and covariance of a cloud's rows."""
    weights = weights / weights.sum()
    mean = cloud @ weights
    centred = cloud - mean[:, None]
    return mean, (centred * weights) @ centred.T


def quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Invert the weighted distribution function. NaN sorts last."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    found = np.searchsorted(reached, np.asarray(levels) * reached[-1])
    return np.asarray(values[order[np.minimum(found, len(values) - 1)]])
