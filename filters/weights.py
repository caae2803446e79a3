"""Importance weights, and summaries of a weighted cloud."""

from collections.abc import Sequence

import numpy as np

from filters.arrays import Floats, largest


@np.errstate(over="ignore")
def relative_weights(log_weights: Floats) -> Floats:
    """Turn log weights into weights whose largest is one. Six digits are plenty for a weight."""
    single = (log_weights - largest(log_weights)).astype(np.float32)
    weights: Floats = np.exp(single, out=single).astype(np.float64)
    return weights


def softmax(log_weights: Floats) -> Floats:
    """Turn log weights into weights that sum to one."""
    weights = relative_weights(log_weights)
    weights *= 1 / weights.sum()
    return weights


def effective_size(weights: Floats) -> float:
    """Give Kish's effective sample size, (sum w)² / sum w²."""
    return float(weights.sum() ** 2 / weights.dot(weights))


def moments(cloud: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Give the weighted mean (rows,) and covariance (rows, rows) of a cloud (rows, particles)."""
    weights = weights / weights.sum()
    mean = cloud @ weights
    centred = cloud - mean[:, None]
    return mean, (centred * weights) @ centred.T


def quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Invert the weighted distribution function. NaN counts as infinity."""
    ordered = np.where(np.isnan(values), np.inf, values)
    return np.quantile(ordered, levels, weights=weights, method="inverted_cdf")
