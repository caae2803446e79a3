"""twin, on ordinary model files."""

from unittest.mock import patch

import numpy as np
import problem

from filters.draws import RandomDraws
from twin.intake.readings import Reading
from twin.model import load_model, parse_model
from twin.prognosis.estimate import estimate
from twin.prognosis.lives import find_lives
from twin.simulation.conditions import Conditions
from twin.studies.synthetic import simulate_fleet
from twin.tracking.tracker import Tracker

PARIS = parse_model(f"""
name = "paris"
clock = {{ name = "cycles", step = {problem.STEP}, horizon = 2e6 }}
[parameters]
log_c = "normal{problem.LOG_C}"
m = "normal{problem.M}"
[states.crack]
initial = "normal{problem.CRACK}"
rate = "exp(log_c) * ({problem.STRESS} * sqrt(pi * crack)) ** m"
noise = {problem.NOISE}
[sensors.length]
reads = "normal(crack, {problem.SENSOR})"
[monitors.fracture]
fails_when = "crack >= {problem.CRITICAL}"
""")


def update():
    """One update for each reading, as the peers make."""
    with patch("twin.tracking.tracker.with_window", lambda _model, _before, after, *_: after):
        return pooled()


def pooled():
    """One call for each reading, at default settings. Most readings then share an update."""
    values, trackers = problem.readings(), []

    def run():
        trackers.append(tracker := Tracker(PARIS, particles=problem.PARTICLES))
        for at, value in enumerate(values, 1):
            tracker.take([Reading(at * problem.STEP, "length", float(value))])
        tracker.belief()

    timing = problem.timed(run, 3)
    crack = estimate(trackers[-1], "crack")["agents"]["crack"]
    return timing | {"result": [crack["mean"], crack["sd"]]}


def forecast():
    crack, log_c, m = problem.samples()
    latents = [(log_c - problem.LOG_C[0]) / problem.LOG_C[1], (m - problem.M[0]) / problem.M[1]]
    cloud, conditions = np.array([*latents, crack]), Conditions.of(PARIS.network)

    def run():
        draws = RandomDraws(np.random.default_rng(0), problem.SAMPLES)
        return problem.quantiles(find_lives(conditions, cloud, 0.0, draws).of_asset)

    return problem.timed(run, 10)


def wing():
    """A load reading in each of 10,000 steps, and the paper's five inspections."""
    model, rng = load_model("wing"), np.random.default_rng(0)
    [asset] = simulate_fleet(model, 1, every=400).values()
    readings = [r for r in asset.readings if r.clock in (2000, 4000, 5600, 6400, 6800)]
    readings += [Reading(at + 1.0, "load", rng.normal(0.16, 0.022)) for at in range(10_000)]

    def run():
        tracker = Tracker(model, particles=problem.PARTICLES)
        tracker.take(readings)
        return tracker.belief().clock

    return problem.timed(run, 1)


problem.serve(update=update, pooled=pooled, forecast=forecast, wing=wing)
