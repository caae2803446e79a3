"""`twin replay`."""

from typing import Annotated

import typer

from connectors.tables import TableOptions
from twin.cli.options import Json, ModelName, NoPooling, Particles, Seed, Tables
from twin.cli.output import (
    aside,
    console,
    figure,
    life_cells,
    print_json,
    remarks,
    small_risk,
    text_table,
    with_progress,
)
from twin.cli.table_options import with_table_options


@with_table_options
def command(
    model: ModelName,
    table: Tables,
    last: Annotated[bool, typer.Option("--last", help="Only each asset's last estimate.")] = False,
    as_json: Json = False,
    seed: Seed = 0,
    particles: Particles = None,
    no_pooling: NoPooling = False,
    *,
    table_options: TableOptions,
) -> None:
    """Run the daemon's pipeline on a table of readings."""
    from twin.intake.history import read_history
    from twin.model import load_model
    from twin.studies.replay import count_estimates, replay_history

    loaded = load_model(model)
    history = read_history(loaded, table, table_options)
    for note in history.notes:
        aside.print(note)
    estimates = replay_history(
        loaded, history, last=last, seed=seed, particles=particles, pooling=not no_pooling
    )
    rows, reasons = [], {}
    for estimate in with_progress(estimates, count_estimates(loaded, history, last), "Replaying"):
        if as_json:
            print_json(estimate)
            continue
        asset, verdicts = estimate["asset"], (estimate["health"]["status"], estimate["alert"])
        rows.append((asset, figure(estimate["clock"]), *life_cells(estimate["rul"]), *verdicts))
        lead, driven = (estimate.get(key, {}).get("summary") for key in ("advice", "drivers"))
        reasons[asset] = list(
            filter(None, [lead, small_risk(estimate), *remarks(estimate), driven])
        )
    if not as_json:
        header = ["asset", loaded.clock.name, "RUL 5 %", "median", "95 %", "health", "alert"]
        console.print(text_table(header, rows))
        for asset, own in reasons.items():
            for reason in own:
                console.print(f"{asset}: {reason}")
