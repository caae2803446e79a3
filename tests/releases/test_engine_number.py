"""A checkpoint is trusted only by the engine that wrote it, so the number must follow the beliefs.

After a change that moves a belief, raise `checkpoint.ENGINE` and run this file as a script. It
writes the beliefs of the new engine, and never overwrites those of an old one.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.models import model, tracked
from twin.tracking.checkpoint import ENGINE

PINNED = Path(__file__).with_name(f"beliefs-engine-{ENGINE}.json")

CASES = {
    "a crack under learned loads": (
        """
        parameters = { c = "lognormal(1e-10, 0.4)", m = "normal(3, 0.1)" }
        inputs.stress = { prior = "normal(80, 8)" }
        states.crack = { initial = "lognormal(1, 0.1)", rate = "c * (stress * sqrt(crack)) ** m" }
        sensors.length = { reads = "normal(crack, 0.02)" }
        """,
        [(100 * at, "stress", 78 + at * 7 % 11) for at in range(1, 15)]
        + [(1000, "length", 1.09), (2500, "length", 1.24), (4000, "length", 1.41)],
    ),
    "a spall that starts by chance, and is replaced": (
        """
        parameters = { growth = "lognormal(1e-3, 0.5)" }
        states.started = { hazard = "weibull_hazard(age, 800, 2)" }
        states.spall = { rate = "started * growth", noise = "0.002 * started" }
        sensors.size = { reads = "normal(spall, 0.03)", limit = 0.05 }
        """,
        [(300, "size", 0), (900, "size", 0.3), (1000, "!replaced:spall", 0), (1200, "size", 0.2)],
    ),
    "a chain with an outlier": (
        """
        parameters = { drift = "normal(0, 0.1)" }
        states.x = { next = "prev(x) + drift + normal(0, 0.2)" }
        sensors.y = { reads = "normal(x, 0.3)" }
        """,
        [(5, "y", 0.4), (10, "y", 1.1), (15, "y", 30), (20, "y", 1.9)],
    ),
    "a gauge that is read densely": (
        """
        parameters = { k = "normal(1e-5, 3e-6)" }
        states.wear = { initial = "normal(0.2, 0.03)", rate = "k" }
        sensors.gauge = { reads = "normal(wear, 0.02)" }
        """,
        [(at, "gauge", 0.21 + 1e-5 * at + 0.03 * np.sin(at**2)) for at in range(1, 400)],
    ),
}


def moments_of(case):
    """Give the mean and the sd of each row of the belief: the particles', then the Kalman's."""
    body, readings = CASES[case]
    belief = tracked(model(body, horizon=100_000), readings, particles=500).belief()
    weights = np.exp(belief.log_weights[0] - belief.log_weights[0].max())
    mean = np.average(belief.cloud, axis=1, weights=weights)
    sd = np.average((belief.cloud.T - mean) ** 2, axis=0, weights=weights) ** 0.5
    return np.array([[mean, sd], [belief.gaussian.mean, belief.gaussian.sd]])


@pytest.mark.parametrize("case", CASES)
def test_the_engine_number_changes_with_the_beliefs(case):
    assert PINNED.exists(), "checkpoint.ENGINE has changed. Run this file to pin its beliefs."
    pinned = np.array(json.loads(PINNED.read_text("utf-8"))[case])
    # Other random numbers move a mean by about 0.05 sd. Another processor's rounding does not.
    allowed = 0.005 * pinned[:, 1:] + 1e-9
    assert (np.abs(moments_of(case) - pinned) <= allowed).all(), "Raise checkpoint.ENGINE."


if __name__ == "__main__":
    beliefs = {case: moments_of(case).round(9).tolist() for case in CASES}
    with PINNED.open("x", encoding="utf-8") as file:
        file.write(json.dumps(beliefs) + "\n")
