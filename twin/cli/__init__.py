"""The `twin` command. Each module is one command, and imports the engine only when it runs."""

import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from connectors.errors import InputError

COMMANDS = [
    "demo",
    "learn",
    "init",
    "models",
    "run",
    "replay",
    "simulate",
    "plan",
    "verify",
    "check",
    "try_",
    "fit",
    "backtest",
    "life",
    "transfer",
    "surrogate",
    "backup",
    "restore",
    "export",
    "forget",
    "schema",
]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"twin {version('twin')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def build() -> typer.Typer:
    """Gather each module's `command`: a function, or a Typer with commands of its own."""
    app = typer.Typer(
        help="Remaining useful life from a model file and sensor readings.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for name in COMMANDS:
        command = import_module(f"twin.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name.removesuffix("_"))(command)
    return app


def main() -> None:
    """Run a command. Exit 0 when done, 2 on bad input and 1 on anything else."""
    # The matrices are small, and parallel work is done by processes: BLAS threads only contend.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # An asset's name may be in any script.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build()()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
