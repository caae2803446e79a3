"""Hold `twin plan` against quadrature on the lug, and against plain simulation on the welds.

Run it as `python -m benchmarks.plans lug` or `weld`.
"""

import argparse
import time

import numpy as np

import twin
from tests.support.plans import lug_risk, outcomes, welds
from twin.planning.policies import PERIODIC, RISK_BASED, Policy

PUBLISHED = 25.17


def lug(seeds: int) -> None:
    print("| Seed | Best | Inspections | Cost | Highest risk | At most | By quadrature | CPU s |")
    for seed in range(seeds):
        began = time.process_time()
        best = twin.plan(twin.load_model("lug"), seed=seed)["best"]
        seconds, dates, risk = time.process_time() - began, best["schedule"], best["risk"]
        print(
            f"| {seed} | {best['policy']} | {len(dates)} | {best['cost']['mean']:,.0f} "
            f"| {risk['probability']:.2g} | {risk['at_most']:.2g} "
            f"| {lug_risk([*dates, 40_000], dates).max():.2g} | {seconds:.0f} |",
            flush=True,
        )


def weld(seeds: int) -> None:
    model, rng = twin.load_model("weld"), np.random.default_rng(0)
    rules = {(PERIODIC, (10, 20)), (PERIODIC, (11, 22))}
    for seed in range(seeds):
        began = time.process_time()
        result = twin.plan(model, seed=seed)
        print(f"Seed {seed}: {result['best']['policy']}, {time.process_time() - began:.0f} CPU s")
        for each in result["policies"]:
            print("  {}: {mean:.2f} ± {error:.2f}".format(each["rule"], **each["cost"]), flush=True)
        rules |= {(p["policy"], tuple(map(int, p["schedule"]))) for p in result["policies"][2:]}
    policies = [Policy(kind, 1, years, years) for kind, years in sorted(rules)]
    print("| Policy | Years | twin, 400,000 runs | Over 25.17 | Plain simulation, 2,000,000 runs |")
    for found in outcomes(model, policies, 400_000):
        kind, years, cost = found.policy.kind, found.policy.later, found.cost
        plain = np.hstack(
            [welds(rng, 20_000, years, restarts=kind == RISK_BASED)["cost"] for _ in range(100)]
        )
        print(
            f"| {kind} | {years} | {_with_error(cost)} | {cost.mean() / PUBLISHED - 1:+.1%} "
            f"| {_with_error(plain)} |",
            flush=True,
        )


def _with_error(samples: np.ndarray) -> str:
    return f"{samples.mean():.2f} ± {samples.std(ddof=1) / len(samples) ** 0.5:.2f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["lug", "weld"])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    {"lug": lug, "weld": weld}[arguments.case](arguments.seeds)
