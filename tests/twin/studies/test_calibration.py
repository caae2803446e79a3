"""On simulated assets, the 90 % interval holds the true remaining life nine times in ten."""

from pathlib import Path

import numpy as np

from twin import Twin, parse_model, simulate_fleet

BRACKET = (Path(__file__).parents[3] / "examples" / "bracket.toml").read_text()


def test_the_interval_covers_the_truth_of_simulated_assets():
    # One fleet would share one draw of m, and so test the prior's tail and not the filter.
    text = BRACKET.replace("[fleet_parameters]", "").split("[scenarios")[0]
    model, covered = parse_model(text), []
    fleet = simulate_fleet(model, 400, every=15_000)
    for at, asset in enumerate(fleet.values()):
        # Fixed clocks: judging at a share of the true life would select on the answer.
        clock = 15_000 * (1 + at % 4)
        if asset.life > clock:
            twin = Twin(model, seed=at, particles=1000)
            twin.take(reading for reading in asset.readings if reading.clock <= clock)
            rul = twin.estimate()["rul"]
            covered.append(rul["p05"] <= asset.life - clock <= (rul["p95"] or np.inf))
    assert len(covered) > 350
    assert 0.85 <= np.mean(covered) <= 0.95
