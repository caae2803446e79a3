"""Simulated fleets of a small wear model, for the tests of fitting."""

import numpy as np

from twin.learning.fit.fit import fit_lives
from twin.learning.fit.lives import lives_of
from twin.model import parse_model
from twin.prognosis.forecast import forecast
from twin.studies.synthetic import simulate_fleet
from twin.tracking.renewal import new_belief


def wear(speed="lognormal(0.02, 1)", rate="speed", error=0.05, state="", more=""):
    """By default the rough model: its speed is twice the usual truth, and broad."""
    return parse_model(f"""# A pad that wears.
name = "pad"
clock = {{ name = "hours", unit = "hour", horizon = 5000 }}

[constants]
limit = 1.0

[parameters]
speed = "{speed}"  # the author's note

[states.depth]
rate = "{rate}"
{state}

[sensors.gauge]
reads = "normal(depth, {error})"

[monitors.worn]
fails_when = "depth >= limit"
{more}
""")


def history(model, assets, *, every=12, keep=lambda reading: True, **options):
    fleet = simulate_fleet(model, assets, every=every, **options)
    return {name: list(filter(keep, asset.readings)) for name, asset in fleet.items()}


def fitted(rough, assets, **options):
    return fit_lives(rough, lives_of(rough, assets)[0], **options)


def life_of_a_new_asset(model):
    """Give the 5, 50 and 95 % points."""
    rng = np.random.default_rng(0)
    lives = forecast(model, new_belief(model, 4000, rng), rng).rul
    return np.quantile(lives, [0.05, 0.5, 0.95], method="nearest")


def inspections_only(reading):
    return not reading.is_event
