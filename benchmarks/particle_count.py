"""The particle filter's error after 300 updates, by particle count and kernel.

Run: python benchmarks/particle_count.py
The model is linear and Gaussian, so the Kalman filter beside the particles is the exact answer.
"""

import numpy as np

from twin import Twin, parse_model, simulate_fleet

RUNS = 20
MODEL = """
name = "drifting"
clock = { name = "t", horizon = 450 }
parameters = { drift = "normal(0.1, 0.05)" }
states.x = { initial = "normal(0, 1)", rate = "drift", noise = 0.1 }
sensors.y = { reads = "normal(x, 0.5)" }
monitors.never = { fails_when = "x > 1e9" }
"""


def errors(model, readings, particles, seed):
    twin = Twin(model, seed=seed, particles=particles)
    twin.take(readings)
    agents = twin.estimate()["agents"]
    for ours in (agents["x"], agents["drift"]):
        yield (ours["mean"] - ours["ekf"]["mean"]) / ours["ekf"]["sd"]
        yield ours["sd"] / ours["ekf"]["sd"] - 1


def main():
    fleet = simulate_fleet(parse_model(MODEL), RUNS, every=1.5).values()
    print("| Kernel | Particles | State's mean | Its sd | Parameter's mean | Its sd |")
    print("|---" * 6 + "|")
    for kernel, particles in [
        ("shrink", 1000),
        ("shrink", 2000),
        ("shrink", 10_000),
        ("rank", 10_000),
    ]:
        model = parse_model(MODEL + f'filter.rejuvenation = "{kernel}"')
        runs = [
            list(errors(model, asset.readings, particles, at)) for at, asset in enumerate(fleet)
        ]
        x, x_sd, drift, drift_sd = np.sqrt(np.mean(np.square(runs), axis=0))
        cells = f"{x:.2f} sd | {x_sd:.0%} | {drift:.2f} sd | {drift_sd:.0%}"
        print(f"| `{kernel}` | {particles:,} | {cells} |")


if __name__ == "__main__":
    main()
