"""`twin plan`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from connectors.errors import InputError
from connectors.saving import check_destination
from twin.cli.options import Json, ModelName, Particles, Seed
from twin.cli.output import aside, console, figure, print_json, text_table, with_stages

_MEETS = {True: "yes", False: "NO", None: "cannot tell"}
_SETTINGS = {"age": "at age", "interval": "every", "threshold": "risk"}
_MOST_DATES_SHOWN = 40


def command(
    model: ModelName,
    asset: Annotated[
        str | None,
        typer.Option(metavar="ID", help="An asset in the state folder.", show_default="a new one"),
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The daemon's state folder, or a backup.", show_default="twin-state"
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw risk and cost: .svg, .png or .pdf.")
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="Assets to simulate.", show_default="up to 100,000")
    ] = None,
    as_json: Json = False,
    seed: Seed = 0,
    particles: Particles = None,
) -> None:
    """Compare policies of inspection, repair and replacement, and give the best."""
    from twin.model import load_model
    from twin.studies.plan import plan

    if state and asset is None:
        raise InputError(f"{state}: name the asset to plan for, with --asset.")
    if plot and plot.suffix.lower() not in (".svg", ".png", ".pdf"):
        raise InputError(f"{plot}: cannot draw to this kind of file. Use .svg, .png or .pdf.")
    check_destination(plot, model)
    loaded, folder = load_model(model), state or "twin-state"
    with with_stages() as stage:
        result = plan(
            loaded, asset, state=folder, runs=runs, particles=particles, seed=seed, watch=stage
        )
    if as_json:
        print_json(result)
    else:
        _show(result)
    for note in result["notes"]:
        aside.print(note)
    if plot:
        from connectors.plots import save
        from twin.planning.plot import plan_plot

        save(plan_plot(result), plot)
    if not result["best"]:
        raise typer.Exit(1)


def _show(result: dict[str, Any]) -> None:
    from twin.planning.report import usage

    def words(value: float) -> str:
        return usage(value, result["clock_name"], result["clock_unit"])

    def say(text: str, style: str | None = None) -> None:
        console.print(text, style=style, soft_wrap=True)

    who = f"{result['asset']} at {words(result['clock'])}" if result["clock"] else "a new asset"
    say(f"A plan for {who}, over {words(result['horizon'])} in steps of {words(result['step'])}.")
    say(f"The risk limit is {result['risk_limit']:g} in a mission of {words(result['mission'])}.")
    columns = [_cells(each, result["best"]) for each in result["policies"]]
    names = [each["policy"] for each in result["policies"]]
    rows = [(key, *(column[key] for column in columns)) for key in columns[0]]
    console.print(text_table(["", *names], rows))
    if not (best := result["best"]):
        say("No policy is shown to meet the risk limit.", "bold")
        return
    say(f"Best: {best['policy']}. {best['rule']}.", "bold")
    if dates := best["schedule"][:_MOST_DATES_SHOWN]:
        what = "Replace at" if "age" in best else "While nothing is found, inspect at"
        listed = "; ".join([*(f"{date:,.10g}" for date in dates[:-1]), words(dates[-1])])
        say(f"{what} {listed}{', and so on' * (dates != best['schedule'])}.")
    if spent := [f"{name} {figure(c['mean'])}" for name, c in best["costs"].items() if c["mean"]]:
        say(f"Its expected cost: {', '.join(spent)}. Each ± is a standard error.")


def _cells(policy: dict[str, Any], best: dict[str, Any] | None) -> dict[str, str]:
    setting = (f"{word} {figure(policy[key])}" for key, word in _SETTINGS.items() if key in policy)
    risk = policy["risk"]
    return {
        "setting": next(setting, ""),
        "cost": _with_error(policy["cost"]),
        "over the best": "best" if policy is best else _with_error(policy["cost_over_best"]),
        "failures": _with_error(policy["failures"]),
        "inspections": figure(policy["inspections"]["mean"]),
        "highest risk": f"{risk['probability']:.2g}" if risk["probability"] else "none seen",
        "at most": f"{risk['at_most']:.2g}",
        "meets limit": _MEETS[policy["meets_limit"]],
    }


def _with_error(value: dict[str, float] | None) -> str:
    if not value:
        return "-"
    mean, error = value["mean"], value["error"]
    if error <= 1e-9 * abs(mean):
        return figure(mean)
    if 0 < abs(mean) < 0.1:
        return f"{mean:.2g} ±{figure(float(f'{100 * error / abs(mean):.2g}'))}%"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{mean:,.{decimals}f} ±{error:,.{decimals}f}"
