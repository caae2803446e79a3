"""The Paris crack that every contender gets. Lengths are in mm, and a step is 100 cycles.

A contender is a script that takes the name of a task and prints one JSON object.
"""

import json
import sys
import time

import numpy as np

STEP, STRESS, CRITICAL = 100.0, 80.0, 25.0
LOG_C, M, CRACK = (-26.0, 0.3), (3.0, 0.05), (1.0, 0.05)
NOISE, SENSOR = 2e-4, 0.1
PARTICLES, READINGS, SAMPLES = 10_000, 600, 1000


def rate(crack, log_c, m):
    return np.exp(log_c) * (STRESS * np.sqrt(np.pi * crack)) ** m


def prior(size, rng):
    """Give rows of crack, ln C and m."""
    return np.array([rng.normal(*each, size) for each in (CRACK, LOG_C, M)])


def readings():
    rng, crack, values = np.random.default_rng(1), 1.02, []
    for _ in range(READINGS):
        crack += rate(crack, -25.9, 3.01) * STEP + rng.normal(0, NOISE * STEP**0.5)
        values.append(crack + rng.normal(0, SENSOR))
    return values


def samples():
    """Give the particles that every forecast starts from."""
    return prior(SAMPLES, np.random.default_rng(2))


def quantiles(lives):
    return np.quantile(lives, [0.05, 0.5, 0.95]).tolist()


def timed(work, repeats):
    """Give the least processor time of some runs, and the last one's result."""
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return {"seconds": best, "result": result}


def serve(**tasks):
    print(json.dumps(tasks[sys.argv[1]]()))
