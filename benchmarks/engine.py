"""The engine beside its peers, on the same problems, in one run.

Run: python benchmarks/engine.py
Each peer is installed once into its own environment, since `particles` pins NumPy below 2.
"""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).parent
PEERS = {"progpy": "progpy==1.9.*", "particles": "particles==0.4"}
PARTICLE_STEPS = 10_000 * 600


def python_for(contender):
    if contender not in PEERS:
        return sys.executable
    home = HERE / ".peers" / contender
    if not (ready := home / "ready").exists():
        venv.create(home, with_pip=True, clear=True)
        subprocess.run([home / "bin" / "pip", "install", "--quiet", PEERS[contender]], check=True)
        ready.touch()
    return home / "bin" / "python"


def run(contender, task, script="with"):
    print(f"{contender}: {task}", file=sys.stderr)
    done = subprocess.run(
        [python_for(contender), HERE / "peers" / f"{script}_{contender}.py", task],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def row(*cells):
    print(f"| {' | '.join(cells)} |")


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def updates():
    results = {name: run(name, "update") for name in ("twin", "progpy", "particles")}
    results["twin, pooling"] = run("twin", "pooled")
    header("Filter", "ns a particle and reading", "twin is faster by", "Pooling, by", "Final crack")
    for name, found in results.items():
        seconds, (mean, sd) = found["seconds"], found["result"]
        ratios = (f"{seconds / results[ours]['seconds']:.2f}" for ours in ("twin", "twin, pooling"))
        row(name, f"{seconds / PARTICLE_STEPS * 1e9:.0f}", *ratios, f"{mean:.3f} ± {sd:.3f}")


def forecasts():
    results = {name: run(name, "forecast") for name in ("twin", "progpy", "numpy")}
    header("Forecast", "Seconds", "twin is faster by", "Worst quantile, off the fine steps")
    for name, found in results.items():
        pairs = zip(found["result"], results["numpy"]["result"], strict=True)
        error = max(abs(ours / fine - 1) for ours, fine in pairs)
        ratio = found["seconds"] / results["twin"]["seconds"]
        row(name, f"{found['seconds']:.4g}", f"{ratio:,.0f}", f"{error:.1%}")


def wing():
    ours, loop = run("twin", "wing"), run("numpy", "wing")
    print(
        f"\nwing to step {ours['result']:,.0f}: {ours['seconds']:.1f} s, which is "
        f"{ours['seconds'] / loop['seconds']:.1f} times the plain loop's {loop['seconds']:.1f} s."
    )


if __name__ == "__main__":
    updates()
    forecasts()
    wing()
