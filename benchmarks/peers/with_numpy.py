"""Plain NumPy: the yardstick loop for `wing`, and the fine-step answer for the forecast."""

import numpy as np
import problem


def wing():
    rng, size = np.random.default_rng(0), problem.PARTICLES
    start, log_c, m = problem.prior(size, rng)

    def run():
        crack, factor = start.copy(), np.exp(log_c)
        for _ in range(10_000):
            growth = factor * (problem.STRESS * np.sqrt(np.pi * crack)) ** m
            crack += growth + problem.NOISE * rng.standard_normal(size)
        return float(crack.mean())

    return problem.timed(run, 1)


def forecast():
    rng, span = np.random.default_rng(0), problem.STEP / 10

    def run():
        crack, log_c, m = np.tile(problem.samples(), 5)
        lives, clock = [], 0.0
        while len(crack):
            noise = rng.normal(0, problem.NOISE * span**0.5, len(crack))
            crack, clock = crack + problem.rate(crack, log_c, m) * span + noise, clock + span
            if (failed := crack >= problem.CRITICAL).any():
                lives += [clock] * failed.sum()
                crack, log_c, m = crack[~failed], log_c[~failed], m[~failed]
        return problem.quantiles(lives)

    return problem.timed(run, 1)


problem.serve(wing=wing, forecast=forecast)
