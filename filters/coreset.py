"""A few weighted readings that say what many do (a Bayesian coreset; Campbell and Broderick)."""

import numpy as np

from filters.arrays import Floats

_TOLERANCE = 1e-5
"""The largest error of the log likelihood, as a share of its spread over the particles."""


def coreset(log_likelihoods: Floats, weights: Floats) -> Floats:
    """Give weights, most of them 0, under which the log likelihoods have the same sum.

    `log_likelihoods` L is (readings, particles), and `weights` w is (readings,). This solves

        v' L = w' L + constant,    sum(v) = sum(w),    v >= 0

    by non-negative least squares, which keeps no more readings than L has independent rows. For
    normal errors that is two or three. If no such v is found, it gives w.
    """
    from scipy.optimize import nnls  # Slow to import, and only dense readings need it.

    rows = log_likelihoods[:, np.isfinite(log_likelihoods).any(axis=0)]
    if not rows.size or not np.isfinite(rows).all():
        return weights  # A reading that rules particles out speaks for itself alone.
    rows = rows - rows.mean(axis=1, keepdims=True)
    system = np.vstack([rows.T, np.full(len(rows), np.abs(rows).max() or 1.0)])
    target = system @ weights
    try:
        fewer, _ = nnls(system, target)
    except RuntimeError:
        return weights
    error = np.abs(system @ fewer - target)[:-1].max()
    return fewer if error <= _TOLERANCE * np.abs(target[:-1]).max() else weights
