"""Keeping the Kalman filter beside the particles.

A Gaussian cannot hold a discrete node, so it takes the particles' most probable value of each as
known. When that value changes, or the Kalman filter breaks down, it starts again from the
particles that have that value.
"""

import numpy as np

from filters.arrays import Floats
from filters.kalman import Gaussian
from filters.weights import moments, softmax
from twin.model.network.groups import Group, groups_of
from twin.model.network.network import Network
from twin.tracking.resample_move import classify, discrete_labels


def conditioned(
    network: Network, gaussian: Gaussian, cloud: Floats, log_weights: Floats
) -> Gaussian:
    """Restart each group that has broken down, or whose most probable discrete values changed."""
    for at, group in enumerate(groups_of(network)):
        own = log_weights[at]
        if len(group.discrete):
            root = gaussian.root.copy()
            root[group.discrete] = 0
            gaussian = Gaussian(gaussian.mean, root)
            labels = discrete_labels(network, group, cloud)
            classes = classify(labels)
            likeliest = classes == np.bincount(classes, softmax(own)).argmax()
            held = discrete_labels(network, group, gaussian.mean[:, None])[:, 0]
            if (held != labels[:, likeliest.argmax()]).any():
                gaussian = restarted(gaussian, group, cloud[:, likeliest], own[likeliest])
        if not (gaussian.is_finite or _is_finite(gaussian, group)):
            gaussian = restarted(gaussian, group, cloud, own)
    return gaussian


def restarted(gaussian: Gaussian, group: Group, cloud: Floats, log_weights: Floats) -> Gaussian:
    """Give one group the mean and covariance of its particles."""
    mean, root = gaussian.mean.copy(), gaussian.root.copy()
    own = cloud[group.rows]
    sound = np.isfinite(own).all(axis=0) & np.isfinite(log_weights)
    columns = np.zeros((len(mean), len(group.rows)))
    mean[group.rows], root[group.rows] = np.nan, 0
    if sound.any():
        fresh = Gaussian.of(*moments(own[:, sound], softmax(log_weights[sound])))
        mean[group.rows], columns[group.rows] = fresh
        mean[group.discrete], columns[group.discrete] = cloud[group.discrete, sound.argmax()], 0
    return Gaussian(mean, np.hstack([root[:, root.any(axis=0)], columns]))


def _is_finite(gaussian: Gaussian, group: Group) -> bool:
    return Gaussian(gaussian.mean[group.rows], gaussian.root[group.rows]).is_finite
