"""The CPU time of the fleet's outlook, and how often its interval holds a simulated fleet's count.

python benchmarks/outlook.py
"""

import time
from datetime import UTC, datetime

import numpy as np
import orjson

import twin
from twin.daemon.fleet import Asset
from twin.daemon.models import ModelConfig
from twin.daemon.outlook import kinds_of, outlook, rendered
from twin.prognosis.alerts import dates

DAY = 86400
NOW = datetime(2031, 1, 1, tzinfo=UTC).timestamp()
SIX_MONTHS = 181


def in_fleet(model, estimate, name, per_day):
    dated = {"dates": dates(estimate, NOW, per_day / DAY), "usage_per_day": per_day}
    asset = Asset(name, ModelConfig(model, 0, None))
    asset.summarise(orjson.loads(orjson.dumps(estimate | {"advice": estimate["advice"] | dated})))
    return asset


def cost(name, lives_a_year, size=10_000):
    """Time a fleet of five ages, whose assets use up some median lives in a year."""
    model, estimates = twin.load_model(name), []
    life = twin.Twin(model).estimate()["rul"]["p50"]
    for age in np.linspace(0.1, 0.9, 5) * life:
        asset = twin.Twin(model)
        asset.add({model.clock.name: age})
        estimates.append(asset.estimate())
    per_day = life * lives_a_year / 365
    fleet = {n: in_fleet(model, estimates[int(n) % 5], n, per_day) for n in map(str, range(size))}
    began = time.process_time()
    kinds = kinds_of(fleet)
    on_loop = time.process_time() - began
    rendered([kind._replace(assets=kind.assets[:1]) for kind in kinds], NOW, 6)
    return f"| {name} | {lives_a_year} | {rendered(kinds, NOW, 6)[1]:.1f} | {1000 * on_loop:.0f} |"


def coverage(name, size=40, fleets=300):
    """Hold new fleets, run for one median life, against the simulator's own lives."""
    model = twin.load_model(name)
    estimate = twin.Twin(model).estimate()
    usage = estimate["rul"]["p50"]
    fleet = {n: in_fleet(model, estimate, n, usage / SIX_MONTHS) for n in map(str, range(size))}
    row = outlook(kinds_of(fleet), NOW, 6)["replacements"][-1]
    counts = []
    for seed in range(fleets):
        assets = twin.simulate_fleet(model, 10 * size, every=usage, seed=seed).values()
        ends = np.reshape([asset.life for asset in assets], (size, -1)).cumsum(axis=1)
        counts.append((ends < usage).sum())
    low, high = np.quantile(counts, [0.05, 0.95])
    inside = np.mean([row.p05_so_far <= count <= row.p95_so_far for count in counts])
    forecast = f"{row.expected_so_far:.1f} ({row.p05_so_far} to {row.p95_so_far})"
    return (
        f"| {name} | {forecast} | {np.mean(counts):.1f} ({low:.0f} to {high:.0f}) | {inside:.0%} |"
    )


if __name__ == "__main__":
    print("| Model | Lives a year | Worker (s) | Event loop (ms) |\n|---|---|---|---|")
    for case in [("alloy", 0.2), ("alloy", 4), ("alloy", 100), ("compressor", 0.2)]:
        print(cost(*case), flush=True)
    print("\n| Model | Outlook | Simulated fleets | Inside |\n|---|---|---|---|")
    for name in ("alloy", "tool"):
        print(coverage(name), flush=True)
