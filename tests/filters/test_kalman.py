"""The Kalman filters against filterpy and SciPy."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, unscented_transform
from pytest import approx
from scipy.optimize import minimize

from filters.kalman import Gaussian, predict, update

MEAN, COVARIANCE = np.array([2.0, 1.0]), np.array([[0.3, 0.1], [0.1, 0.2]])
BELIEF = Gaussian(MEAN, np.linalg.cholesky(COVARIANCE))


def covariance(gaussian):
    return gaussian.root @ gaussian.root.T


def residual(x, draws=None):
    return np.array([(5 - x[0] ** 2 * x[1]) / 0.2])


def test_the_extended_update_matches_filterpy():
    theirs = ExtendedKalmanFilter(2, 1)
    theirs.x, theirs.P, theirs.R = MEAN.copy(), COVARIANCE.copy(), np.array([[0.04]])
    theirs.update(
        5, lambda x: np.array([[2 * x[0] * x[1], x[0] ** 2]]), lambda x: x[:1] ** 2 * x[1]
    )
    ours = update(BELIEF, residual, "ekf")[0]
    assert ours.mean == approx(theirs.x, rel=1e-4)
    assert covariance(ours) == approx(theirs.P, rel=1e-3)


def test_the_iterated_update_finds_the_posteriors_mode():
    def cost(x):
        return (x - MEAN) @ np.linalg.solve(COVARIANCE, x - MEAN) + residual(x)[0] ** 2

    assert update(BELIEF, residual, "iterated")[0].mean == approx(minimize(cost, MEAN).x, rel=1e-4)


def test_the_unscented_transform_matches_filterpy():
    def bend(x, draws=None):
        return np.array([np.exp(x[0] / 2), x[0] * x[1]])

    points = MerweScaledSigmaPoints(2, alpha=1, beta=1, kappa=1)
    images = bend(points.sigma_points(MEAN, COVARIANCE).T).T
    mean, spread = unscented_transform(images, points.Wm, points.Wc)
    ours = predict(BELIEF, bend, "ukf")
    assert (ours.mean, covariance(ours)) == (approx(mean), approx(spread))


def test_any_number_of_noises_adds_its_variance():
    def noisy(x, draws):
        return x + draws.normals("many", 1000).sum(axis=0) / 100

    assert covariance(predict(BELIEF, noisy, "ekf")) == approx(COVARIANCE + 0.1)
