"""The advised replacement beside the best fixed interval, on simulated Alloy-A specimens.

Run: python benchmarks/advice.py
"""

import numpy as np

from twin import Twin, load_model, parse_model, simulate_fleet

PLANNED, FAILURE, EVERY, ASSETS = 1, 10, 10_000, 500
MODEL = parse_model(
    load_model("alloy").text + f"[advice]\nplanned_cost = {PLANNED}\nfailure_cost = {FAILURE}\n"
)


def advised_ages(asset):
    """Give the age at which each kind of advice takes an asset out of service."""
    twin, ages = Twin(MODEL, particles=1000), {}
    for reading in (reading for reading in asset.readings if not reading.is_event):
        twin.take([reading])
        advice = twin.estimate()["advice"]
        for key in ("replace_in", "inspect_within"):
            if advice[key] is not None and advice[key] < EVERY:
                ages.setdefault(key, reading.clock + advice[key])
    return ages.get("replace_in", np.inf), ages.get("inspect_within", np.inf)


def outcome(lives, ages):
    """Give the share that failed, the share of life used, and the cost per million cycles."""
    failed, used = np.mean(lives <= ages), np.minimum(lives, ages).mean()
    return failed, used / lives.mean(), 1e6 * (PLANNED + (FAILURE - PLANNED) * failed) / used


def main():
    fleet = simulate_fleet(MODEL, ASSETS, every=EVERY).values()
    lives = np.array([asset.life for asset in fleet])
    by_cost, by_risk = np.array([advised_ages(asset) for asset in fleet]).T
    # The fixed interval is chosen with hindsight, on these very lives.
    fixed = min(np.sort(lives) - 1, key=lambda age: outcome(lives, age)[2])
    policies = {
        f"Best fixed interval ({fixed:,.0f} cycles)": fixed,
        "Replace at `replace_in`": by_cost,
        "Retire at `inspect_within`": by_risk,
    }
    print("| Policy | Failures | Life used | Cost per million cycles |\n|---|---|---|---|")
    for name, ages in policies.items():
        failed, used, cost = outcome(lives, ages)
        print(f"| {name} | {failed * ASSETS:.0f} of {ASSETS} | {used:.0%} | {cost:.1f} |")


if __name__ == "__main__":
    main()
