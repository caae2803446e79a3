"""The CPU time of an autonomy check, beside that of an estimate.

python benchmarks/autonomy.py [MODEL ...]

Each asset is simulated, and checked half-way through its inspections.
"""

import sys
import time
from functools import partial
from pathlib import Path

import twin
from twin.prognosis.estimate import check_autonomy, estimate
from twin.prognosis.worth import worth_of
from twin.tracking.tracker import Tracker

MODELS = [str(Path(__file__).parents[1] / "examples" / "bracket.toml")]
MODELS += ["alloy", "compressor", "turbine", "wing"]
PARTICLES = 10_000


def seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def measure(name):
    model = twin.load_model(name)
    [asset] = twin.simulate_fleet(model, 1).values()
    tracker = Tracker(model, particles=PARTICLES)
    tracker.take(reading for reading in asset.readings if reading.clock <= asset.life / 2)
    check = check_autonomy(tracker)  # this also compiles the model
    checking = seconds(partial(check_autonomy, tracker, known=estimate(tracker, "")))
    estimating = seconds(partial(estimate, tracker, ""))
    worth = seconds(partial(worth_of, model, tracker.belief(), check["worth"]["after"]))
    edges = [edge for sources in check["edges"].values() for edge in sources.values()]
    inactive = sum(not edge["active"] for edge in edges)
    times = " | ".join(f"{each:.2f}" for each in (checking, worth, estimating))
    return f"| {model.name} | {inactive} of {len(edges)} | {times} |"


if __name__ == "__main__":
    print("| Model | Inactive edges | Check (s) | Worth alone (s) | Estimate (s) |")
    print("|---|---|---|---|---|")
    for name in sys.argv[1:] or MODELS:
        print(measure(name), flush=True)
