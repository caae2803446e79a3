"""ProgPy's vectorised particle filter, with a NumPy systematic resampler, and its Monte Carlo."""

import numpy as np
import problem
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import ParticleFilter
from progpy.uncertain_data import UnweightedSamples


class Paris(PrognosticsModel):
    inputs, states, outputs, events = [], ["crack", "log_c", "m"], ["length"], ["fracture"]
    is_vectorized = True

    def dx(self, x, u):
        growth = problem.rate(x["crack"], x["log_c"], x["m"])
        return self.StateContainer(np.array([growth, 0 * growth, 0 * growth]))

    def output(self, x):
        return self.OutputContainer({"length": x["crack"]})

    def event_state(self, x):
        return {"fracture": 1 - x["crack"] / problem.CRITICAL}

    def threshold_met(self, x):
        return {"fracture": x["crack"] >= problem.CRITICAL}


def build(cloud):
    # ProgPy multiplies its noise by the step, not by the step's square root.
    noise = {"crack": problem.NOISE / problem.STEP**0.5, "log_c": 0, "m": 0}
    model = Paris(process_noise=noise, x0=dict(zip(Paris.states, cloud[:, 0], strict=True)))
    particles = [dict(zip(Paris.states, column, strict=True)) for column in cloud.T]
    return model, UnweightedSamples(particles)


def systematic(weights):
    teeth = (np.random.random() + np.arange(len(weights))) / len(weights)
    return np.minimum(np.searchsorted(np.cumsum(weights), teeth), len(weights) - 1)


def update():
    model, prior = build(problem.prior(problem.PARTICLES, np.random.default_rng(0)))
    options = {"resample_fcn": systematic, "measurement_noise": {"length": problem.SENSOR}}
    trackers = [ParticleFilter(model, prior, t0=0, **options) for _ in range(3)]
    values = problem.readings()

    def run():
        tracker = trackers.pop()
        for at, value in enumerate(values, 1):
            tracker.estimate(at * problem.STEP, {}, {"length": value})
        return [
            float(np.mean(tracker.particles["crack"])),
            float(np.std(tracker.particles["crack"])),
        ]

    return problem.timed(run, len(trackers))


def forecast():
    model, start = build(problem.samples())

    def run():
        found = MonteCarlo(model).predict(start, dt=problem.STEP, save_freq=1e9, horizon=2e6)
        return problem.quantiles(found.time_of_event.key("fracture"))

    return problem.timed(run, 1)


problem.serve(update=update, forecast=forecast)
