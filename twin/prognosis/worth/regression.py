"""How much of one quantity's variance another explains, whatever the shape of their relation."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from filters.arrays import Floats

_BEYOND_KNOTS = 5
"""The samples outside each outer knot. It bounds the leverage of one wild reading."""


def explained(readings: Floats, lives: Floats) -> tuple[float, float]:
    """Estimate Var(E[life | reading]) / Var(life), and give the sd of one sample's influence on it.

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
    left = float(squares.mean())
    return max(1 - left, 0.0), float((squares - left * deviations**2).std())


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
