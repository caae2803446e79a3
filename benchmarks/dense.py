"""What pooling dense readings saves, and whether its intervals are honest. Takes five minutes.

python -m benchmarks.dense

All readings are simulated, and the particles are the default number.
"""

import argparse
import time
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter

import twin
from twin.intake.readings import Reading
from twin.prognosis.estimate import estimate
from twin.tracking import tracker as tracking

DAY = 86_400
PUMP = """
name = "pump"
clock = { name = "seconds", step = 1, horizon = 1e9 }
parameters.speed = "lognormal(2e-8, 0.4)"
states.wear = { initial = "normal(0.2, 0.02)", rate = "speed", noise = 1e-6 }
sensors.gauge = { reads = "normal(wear, 0.02)" }
monitors.worn = { fails_when = "wear >= 0.6" }
"""
STATED = PUMP.replace('0.02)" }\nmon', '0.02)", wander = { share = 0.5, over = 30 } }\nmon')


def simulated(count, every, wander, rng):
    """Give an asset's readings, and its wear and speed at the last."""
    speed, seconds = 2e-8 * rng.lognormal(0, 0.4), every * np.arange(1.0, count + 1)
    wear = (
        rng.normal(0.2, 0.02) + speed * seconds + rng.normal(0, 1e-6 * every**0.5, count).cumsum()
    )
    kept = np.exp(-every / 30)
    slow = lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.normal(size=count + 500))[500:]
    errors = wander**0.5 * slow + (1 - wander) ** 0.5 * rng.normal(size=count)
    values = (wear + 0.02 * errors).tolist()
    readings = [Reading(t, "gauge", y) for t, y in zip(seconds.tolist(), values, strict=True)]
    return readings, wear[-1], speed


def seconds_to_track(model, readings):
    """Give the readings in pages, as the daemon does."""
    tracker, began = tracking.Tracker(model), time.process_time()
    for first in range(0, len(readings), 50_000):
        tracker.take(readings[first : first + 50_000])
    tracker.belief()
    return time.process_time() - began, len(tracker.to_bytes())


def cost():
    model = twin.parse_model(PUMP)
    readings, *_ = simulated(10 * DAY, 1, 0, np.random.default_rng(0))
    seconds_to_track(model, readings[:1000])
    with patch.object(tracking, "with_window", lambda _model, _before, after, *_: after):
        alone = seconds_to_track(model, readings[:5000])[0] / 5000
    print(f"one by one: {1e6 * alone:.0f} us a reading")
    for days in (1, 10):
        seconds, size = seconds_to_track(model, readings[: days * DAY])
        each = seconds / (days * DAY)
        print(
            f"{days} days, pooled: {seconds:.1f} s, {1e6 * each:.0f} us a reading, "
            f"{alone / each:.0f} times as fast; a checkpoint of {size / 1000:.0f} KB"
        )


def coverage(name, text, wander, assets):
    model, held = twin.parse_model(text), []
    for seed in range(assets):
        readings, wear, speed = simulated(5000, 10, wander, np.random.default_rng(seed))
        (tracker := tracking.Tracker(model, seed=seed)).take(readings)
        agents = estimate(tracker, "")["agents"]
        truths = {"wear": wear, "speed": speed}.items()
        held.append([agents[n]["p05"] <= truth <= agents[n]["p95"] for n, truth in truths])
    wear, speed = np.mean(held, axis=0)
    print(f"{name}: the 90 % interval held the wear in {wear:.0%}, and its speed in {speed:.0%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--assets", type=int, default=200)
    assets = parser.parse_args().assets
    cost()
    for case in [("independent", PUMP, 0), ("stated", STATED, 0.5), ("unstated", PUMP, 0.5)]:
        coverage(*case, assets) if assets else None


if __name__ == "__main__":
    main()
