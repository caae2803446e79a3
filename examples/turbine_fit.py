"""Fit the values that the turbine's source withholds, to engines that were run to failure.

    python examples/turbine_fit.py    # prints the fitted part of twin/models/turbine.toml

Under steady loads the model's rate equations integrate by hand, so this file shares no code with
the engine. The fit is the mode of the posterior, with Laplace's approximation for its spread.
"""

import json
import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.special import log_ndtr, ndtr
from turbine_engines import ENGINES, INSPECTED, NONE, NOW, Engine

# Lognormal priors, as median and sigma. The fleet's are vague, and an engine's are the model's.
FLEET = {
    "spall_c1": (4.2e-7, 1.0),
    "spall_c2": (4.2e-7, 1.0),
    "force_stress": (0.3, 1.0),
    "vibration_stress": (10, 1.0),
    "spall_stress": (1000, 1.0),
    "disk_factor": (1, 1.0),
    "disk_limit": (0.2, 0.7),
}
OWN = {
    "shaft_crack": (0.014, 0.4),
    "disk_crack": (0.01, 0.6),
    **dict.fromkeys(["bearing1_scatter", "bearing2_scatter"], (1, 0.1)),
    **dict.fromkeys(["shaft_scatter", "disk_scatter"], (1, 0.1)),
}
SHAFT_LIMIT = 0.2
"""Assumed: when it is fitted too, the lives cannot tell it from `spall_stress`."""
ONSETS = [(3.2e16, 0.13, 2450, 5.3), (1.59e16, 0.21, 2040, 5.5)]
LIFE_ERROR = 10
"""Missions: the printed lives are round."""
MISSIONS = np.arange(0.0, 8000.0, 10)


def course(loads, values, onsets):
    """Give what each sensor would read at MISSIONS, and the life of each part."""
    force, force_range, vibration, temperature, dwell = loads
    spalls, lives = [], []
    for bearing, onset in enumerate(onsets, 1):
        speed = 0.65 * values[f"spall_c{bearing}"] * values[f"bearing{bearing}_scatter"]
        speed *= (69.5 * force) ** 0.7
        spalls.append((speed * np.maximum(MISSIONS - onset, 0)) ** (1 / 0.65))
        lives.append(onset + 0.2**0.65 / speed)
    # A maximum with its corner rounded by about 1 %: the search stalls where two spalls are equal.
    larger = np.linalg.norm(spalls, 50, axis=0)
    squared = (
        (values["force_stress"] * force_range) ** 2
        + (values["vibration_stress"] * vibration) ** 2 * math.gamma(2.5) ** (2 / 3)
        + (values["spall_stress"] * np.minimum(larger, 0.2)) ** 2
    )
    shaft = values["shaft_scatter"] * (math.pi * squared) ** 1.5
    disk = (0.65 * force_range + 0.12 * temperature) ** 2.5 + (1.4e4 / dwell) ** 2.5
    disk *= values["disk_factor"] * values["disk_scatter"] * (1.12 * math.pi**0.5) ** 2.5
    cracks = []
    for part, drive, power, limit in [
        ("shaft", shaft, 0.5, SHAFT_LIMIT),
        ("disk", np.full_like(MISSIONS, disk), 0.25, values["disk_limit"]),
    ]:
        start = values[f"{part}_crack"] ** -power
        spent = 2.4e-10 * power * cumulative_trapezoid(drive, MISSIONS, initial=0)
        cracks.append(np.maximum(start - spent, 1e-3) ** (-1 / power))
        lives.append(np.interp(start - limit**-power, spent, MISSIONS))
    return [*spalls, larger, *cracks], np.array(lives)


def _values(priors, scores):
    pairs = zip(priors.items(), scores, strict=True)
    return {name: median * math.exp(sigma * z) for (name, (median, sigma)), z in pairs}


def _misfits(engine: Engine, fleet, scores):
    force = engine.loads[0]
    onsets = [
        b1 / force * (b2 * force + b3) ** (-10 / 3) * (-log_ndtr(-z)) ** (1 / shape)
        for (b1, b2, b3, shape), z in zip(ONSETS, scores[len(OWN) :], strict=True)
    ]
    sizes, lives = course(engine.loads, fleet | _values(OWN, scores[: len(OWN)]), onsets)
    yield from (lives - NOW - engine.lives) / LIFE_ERROR
    for (sensor, clocks), path, found in zip(INSPECTED.items(), sizes, engine.found, strict=True):
        for size, read in zip(np.interp(clocks, MISSIONS, path), found, strict=True):
            sd = 0.0018 if "depth" in sensor else math.hypot(0.001, 0.1 * max(read, 0))
            if read == NONE:
                yield math.sqrt(-2 * math.log(max(ndtr((0.0025 - size) / sd), 1e-300)))
            else:
                yield (size - read) / sd


def fit(engines: Sequence[Engine]) -> str:
    """Give the fleet's parameters and their correlation, as a part of a model file."""
    shared = len(FLEET)

    def misfits(scores):
        fleet, own = _values(FLEET, scores[:shared]), np.split(scores[shared:], len(engines))
        pairs = zip(engines, own, strict=True)
        return [*scores, *(each for pair in pairs for each in _misfits(pair[0], fleet, pair[1]))]

    best = least_squares(misfits, np.zeros(shared + len(engines) * (len(OWN) + len(ONSETS))))
    covariance = np.linalg.inv(best.jac.T @ best.jac)[:shared, :shared]
    spreads = np.sqrt(np.diag(covariance))
    priors = [
        f'{name} = "lognormal({median:.4g}, {spread * FLEET[name][1]:.3f})"'
        for (name, median), spread in zip(
            _values(FLEET, best.x[:shared]).items(), spreads, strict=True
        )
    ]
    correlation = (covariance / np.outer(spreads, spreads)).round(3) + 0.0  # and no minus zero
    rows = [f"    {row}," for row in correlation.tolist()]
    joint = [
        "[[joint]]",
        f"of = {json.dumps(list(FLEET), indent=4)}",
        "correlation = [",
        *rows,
        "]",
    ]
    return "\n".join(["[fleet_parameters]", *priors, "", *joint, ""])


if __name__ == "__main__":
    print(fit(list(ENGINES.values())))
