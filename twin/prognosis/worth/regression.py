"""How much of one quantity's variance another explains, whatever the shape of their relation."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from filters.arrays import Floats

_BEYOND_KNOTS = 5
"""The samples outside each outer knot. It bounds the leverage of one wild reading."""


def explained(readings: Floats, lives: Floats) -> tuple[float, float]:
    """Estimate Var(E[life | reading]) / Var(life), and its standard error by the jackknife.

    Both arrays are (samples,), and a reading that is not finite found nothing. E[life | reading]
    is a regression spline (Strong and others, 2015). Each residual is that of a fit which left its
    own sample out, e / (1 - leverage), so that overfitting cannot raise the share.
    """
    basis = _splines(readings)
    weights = np.linalg.pinv(basis @ basis.T, rcond=1e-10, hermitian=True) @ basis
    deviations = (lives - lives.mean()) / lives.std()
    kept = 1 - (weights * basis).sum(axis=0)
    residuals = deviations - (weights @ deviations) @ basis
    # A sample that is alone of its kind can be predicted by nothing but the mean.
    squares = np.divide(residuals, kept, out=deviations.copy(), where=kept > 1e-6) ** 2
    size = len(lives)
    without_each = (squares.sum() - squares) / np.maximum(size - deviations**2, 1e-9)
    error = math.sqrt(size - 1) * float(without_each.std())
    return max(1 - float(squares.mean()), 0.0), min(error, 0.5)


def _splines(readings: Floats) -> Floats:
    """Give (functions, samples): a hat at each knot, and an indicator of finding nothing.

    The knots are quantiles, evenly spaced in normal score, and their number grows as n^(1/3).
    """
    is_found = np.isfinite(readings)
    if not (count := int(is_found.sum())):
        return np.ones((1, len(readings)))
    outermost = ndtri(min(_BEYOND_KNOTS / count, 0.5))
    levels = ndtr(np.linspace(outermost, -outermost, math.ceil(count ** (1 / 3))))
    knots = np.unique(np.quantile(readings[is_found], levels, method="inverted_cdf"))
    values = np.where(is_found, readings, 0.0)
    hats = [np.interp(values, knots, peak) * is_found for peak in np.eye(len(knots))]
    return np.array([*hats, ~is_found])
