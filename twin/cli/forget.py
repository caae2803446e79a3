"""`twin forget`."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.errors import InputError, suggest


def command(
    assets: Annotated[list[str], typer.Argument(metavar="ASSET...", help="The assets' ids.")],
    state: Annotated[
        Path, typer.Option(metavar="DIR", help="The state folder of a stopped daemon.")
    ] = Path("twin-state"),
) -> None:
    """Delete assets and all their readings. Their estimates are withdrawn at the next start."""
    from connectors.store import Journal, open_store, read_store

    with read_store(state) as database:
        known = {asset.name: asset for asset in Journal(database).assets()}
    for name in set(assets) - known.keys():
        raise InputError(f'{state}: there is no asset "{name}". {suggest(name, known)}')
    with open_store(state) as database, database.transaction():
        for name in assets:
            Journal(database).delete(known[name])
        database.remember("forgotten", sorted({*database.setting("forgotten", []), *assets}))
    print(f"Deleted {', '.join(assets)}.")
