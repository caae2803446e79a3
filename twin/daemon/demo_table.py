"""The table that `twin demo` shows."""

from collections.abc import Mapping, Sequence

from rich import box
from rich.table import Table

from twin.daemon.demo_fleet import Specimen
from twin.daemon.work import Json


def table(specimens: Sequence[Specimen], estimates: Mapping[str, Json]) -> Table:
    shown = Table(
        "asset", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for header in ("usage", "damage", "RUL 5 %", "median", "95 %", "true RUL"):
        shown.add_column(header, justify="right", no_wrap=True)
    shown.add_column("")
    for specimen in specimens:
        estimate = estimates.get(specimen.name)
        shown.add_row(specimen.name, *(_cells(specimen, estimate) if estimate else ()))
    return shown


def holds_truth(specimen: Specimen, estimate: Json) -> bool | None:
    """Say whether the 90 % interval holds the true RUL; `None` if there is none to hold."""
    if specimen.life is None or (left := specimen.life - estimate["clock"]) <= 0:
        return None
    low, high = (_or_infinity(estimate["rul"][key]) for key in ("p05", "p95"))
    return bool(low <= left <= high)


def _cells(specimen: Specimen, estimate: Json) -> list[str]:
    clock = estimate["clock"]
    damage = estimate["agents"][specimen.damage]["mean"]
    unit = specimen.model.states[specimen.damage].unit or ""
    if specimen.life is None:
        left = specimen.readings[-1].clock - clock
        truth, verdict = f"> {_rounded(left)}" if left else "", "[dim]survived"
    else:
        truth = _rounded(max(specimen.life - clock, 0))
        verdicts = {True: "[green]inside", False: "[yellow]outside", None: "[red]failed"}
        verdict = verdicts[holds_truth(specimen, estimate)]
    quantiles = [_rounded(estimate["rul"][key]) for key in ("p05", "p50", "p95")]
    usage = f"{clock:,.0f} {estimate['clock_unit'] or ''}"
    return [usage, f"{damage:#.3g} {unit}", *quantiles, truth, verdict]


def _rounded(life: float | None) -> str:
    return "far" if life is None else f"{float(f'{life:.3g}'):,.0f}"


def _or_infinity(life: float | None) -> float:
    return float("inf") if life is None else life
