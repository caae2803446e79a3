"""`twin simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.saving import check_destination
from twin.cli.options import Cluster, Json, ModelName, Particles, Seed
from twin.cli.output import aside, print_json, show_estimate


def command(
    model: ModelName,
    scenario: Annotated[str | None, typer.Option(help="One of the model's scenarios.")] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write simulated readings to this table.")
    ] = None,
    assets: Annotated[int, typer.Option(min=1, help="Assets in the history.")] = 10,
    every: Annotated[
        float | None,
        typer.Option(help="Usage between inspections. By default, about a twentieth of the life."),
    ] = None,
    loads: Annotated[
        bool,
        typer.Option("--loads", help="Hold each input steady between inspections, and write it."),
    ] = False,
    as_json: Json = False,
    seed: Seed = 0,
    particles: Particles = None,
    cluster: Cluster = None,
) -> None:
    """Run a virtual life test of a new asset."""
    from contextlib import nullcontext

    from twin.model import load_model
    from twin.studies.simulate import simulate
    from twin.studies.synthetic import simulate_fleet, write_history
    from twin.studies.workers import executor

    loaded = load_model(model)
    loaded.under(scenario)
    check_destination(history, model)
    with executor(cluster) if cluster else nullcontext() as pool:
        if history:
            fleet = simulate_fleet(
                loaded, assets, every=every, loads=loads, scenario=scenario, seed=seed, pool=pool
            )
            write_history(loaded, fleet, history)
            aside.print(f"Wrote the readings of a simulated fleet of {assets:,} to {history}.")
        estimate = simulate(loaded, scenario=scenario, seed=seed, particles=particles, pool=pool)
    if as_json:
        print_json(estimate)
    else:
        show_estimate(estimate)
