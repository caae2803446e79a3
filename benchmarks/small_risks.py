"""Small chances of failure against their exact values, over seeds. Run it from the top folder.

python -m benchmarks.small_risks [SEEDS [WORD...]]
"""

import sys
import time

import numpy as np

from tests.support.rare_failures import CASES


def row(name: str, seeds: int) -> str:
    case, began = CASES[name], time.process_time()
    advices = [case.estimate(seed)["advice"] for seed in range(seeds)]
    seconds, exact = (time.process_time() - began) / seeds, case.chance(case.mission)
    told = [each["mission"] for each in advices if each["mission"]["probability"]]
    if not told:
        return f"| {name} | {exact:.2e} | not resolved | | | | {seconds:.1f} |"
    ratios, errors = np.array([[m["probability"], m["error"]] for m in told]).T / exact
    safe = [each["inspect_within"] for each in advices if each["inspect_within"]]
    worst = f"{max(map(case.chance, safe)) / case.risk:.2f}" if safe else "-"
    cells = [
        f"{exact:.2e}",
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        f"{np.median(errors / ratios):.0%}",
        f"{(np.abs(ratios - 1) <= 2 * errors).sum()} of {len(told)}",
        worst,
        f"{seconds:.1f}",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main(seeds: int = 10, *words: str) -> None:
    print("| Case | Exact | Found / exact | Error | Within 2 errors | Risk taken / limit | CPU s |")
    print("|---" * 7 + "|")
    for name in CASES:
        if not words or any(word in name for word in words):
            print(row(name, seeds), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
