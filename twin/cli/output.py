"""Output for people. Users' text is never read as markup."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import Event, Thread
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table

Item = TypeVar("Item")
LOG_EVERY = 15.0
"""Seconds between two lines of progress, where no bar can be shown."""

console = Console(markup=False, highlight=False, emoji=False)
aside = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*("" if cell is None else str(cell) for cell in row))
    return table


def with_progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Show on standard error how many items are done."""
    columns = Progress.get_default_columns()
    with _progress(label, total, *columns, TimeElapsedColumn()) as (bar, task):
        yield from bar.track(items, total=total, task_id=task)


@contextmanager
def with_stages() -> Iterator[Callable[[str], None]]:
    """Give a function that shows the stage of work whose length is not known ahead."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with _progress("Reading", None, *columns) as (bar, task):
        yield lambda stage: bar.update(task, description=stage)


@contextmanager
def _progress(
    label: str, total: int | None, *columns: ProgressColumn
) -> Iterator[tuple[Progress, TaskID]]:
    """Show a bar on a terminal. To a log or a pipe, write a line now and then."""
    bar = Progress(
        *columns,
        console=aside,
        transient=True,
        disable=not aside.is_terminal,
        redirect_stdout=False,
    )
    task, finished = bar.add_task(label, total=total), Event()

    def log() -> None:
        while not finished.wait(LOG_EVERY):
            now = bar.tasks[0]
            done = f": {now.completed:,.0f} of {total:,}" if total else ""
            aside.print(f"{now.description}{done} ({now.elapsed:,.0f} s)")

    if not aside.is_terminal:
        Thread(target=log, daemon=True).start()
    try:
        with bar:
            yield bar, task
    finally:
        finished.set()


def show_verdict(verdict: Mapping[str, Any], as_json: bool = False) -> None:
    """Print a verdict. Its warning goes to standard error, so that it is seen with --json too."""
    if not as_json:
        console.print(verdict["text"][0], style="bold")
        for reason in verdict["text"][1:]:
            console.print(f"  {reason}")
    if verdict["warning"]:
        aside.print(verdict["warning"], style="bold red")


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def figure(value: float | None, missing: str = "-") -> str:
    """Round for reading: whole numbers from 1,000 up, four digits below."""
    if value is None:
        return missing
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def life_cells(life: dict[str, Any]) -> list[str]:
    return [figure(life[key], "> horizon") for key in ("p05", "p50", "p95")]


def show_estimate(estimate: dict[str, Any]) -> None:
    """Print one estimate in full."""
    low, middle, high = life_cells(estimate["rul"])
    unit = estimate["clock_unit"]
    console.print(
        f"{estimate['asset']} at {figure(estimate['clock'])} {unit}: "
        f"RUL {middle} (90 % interval {low} to {high}), alert {estimate['alert']}"
    )
    if lead := estimate["advice"].get("summary"):
        console.print(lead)
    if risk := small_risk(estimate):
        console.print(risk)
    if history := estimate.get("history"):
        shares = (f"{share:.0%} {name}" for name, share in history["shares"].items())
        console.print(f"Corrected from {history['lives']:,} past lives: {', '.join(shares)}.")
    monitors = [
        (name, *life_cells(life), f"{life['damage']:.0%}", f"{life['first_to_fail']:.0%}")
        for name, life in estimate["monitors"].items()
    ]
    console.print(
        text_table(["monitor", "5 %", "median", "95 %", "damage", "fails first"], monitors)
    )
    if scenarios := estimate["advice"].get("scenarios"):
        rows = [(name, *life_cells(life)) for name, life in scenarios.items()]
        console.print(text_table(["scenario", "5 %", "median", "95 %"], rows))
    if worth := estimate.get("worth"):
        _show_worth(worth)
    if drivers := estimate.get("drivers"):
        _show_drivers(drivers)
    for remark in remarks(estimate):
        console.print(remark)


def small_risk(estimate: dict[str, Any]) -> str:
    """Give the advice in a sentence, if its limit is so small that the RUL does not show it."""
    advice, unit = estimate["advice"], estimate["clock_unit"]
    if "assumes" not in advice:
        return ""
    mission = advice["mission"]
    chance = f"under {mission['at_most']:.2g}"
    if mission["probability"]:
        chance = f"{mission['probability']:.3g} (error {mission['error']:.2g})"
    return (
        f"Chance of failure within {figure(mission['usage'])} {unit}: {chance}. Inspect within "
        f"{figure(advice['inspect_within'], '?')} for a risk of {advice['risk_limit']:g}. "
        f"{advice['assumes']}"
    )


def remarks(estimate: dict[str, Any]) -> list[str]:
    """Give the reasons to doubt an estimate, and any for its alert that the RUL does not show."""
    found = list(estimate["health"]["reasons"])
    if (doubted := estimate.get("if_true")) and doubted["rul"]:
        low, middle, high = life_cells(doubted["rul"])
        found.append(
            f"If the reading of {doubted['sensor']} at {figure(doubted['clock'])} is true, "
            f"the RUL is {middle} (90 % interval {low} to {high})."
        )
    return found + ([note] if (note := estimate["advice"].get("note")) else [])


def _show_worth(worth: dict[str, Any]) -> None:
    def cell(share: float | None, error: float, detection: float) -> str:
        if share is None:
            return "-"
        found = f"\nfound: {detection:.0%}" if detection < 0.995 else ""
        return f"{share:.0%} ± {100 * error:.1f}{found}"

    dates = [f"in {figure(usage)}" if usage else "now" for usage in worth["after"]]
    rows = [
        (sensor, *map(cell, own["share"], own["error"], own["detection"]))
        for sensor, own in worth["sensors"].items()
    ]
    console.print(text_table(["worth of a reading", *dates], rows))


def _show_drivers(drivers: dict[str, Any]) -> None:
    def members(source: dict[str, Any]) -> str:
        split = [f"{name} {share:.0%}" for name, share in source.get("shapley", {}).items()]
        return ", ".join(split or source["names"])

    shares = [
        (members(source), f"{source['total']:.0%}", ", ".join(source["measure"]))
        for source in drivers["sources"]
    ]
    if shares:
        console.print(text_table(["uncertainty", "share of RUL variance", "narrowed by"], shares))
    console.print(drivers["summary"])
