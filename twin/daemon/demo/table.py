"""The tables that `twin demo` shows."""

import math
from dataclasses import dataclass, field

from rich.table import Table

from twin.daemon.demo.fleet import Specimen
from twin.daemon.work import Json


@dataclass
class Line:
    """A specimen, and what the daemon has said about it."""

    specimen: Specimen
    sent: float = -math.inf
    """The clock of the last reading sent."""
    estimate: Json | None = None
    held: dict[float, bool] = field(default_factory=dict)
    """By clock: whether the 90 % interval held the true RUL."""

    def hear(self, estimate: Json) -> None:
        self.estimate, life, clock = estimate, self.specimen.life, estimate["clock"]
        if life is not None and clock < life:
            low, high = (estimate["rul"][key] for key in ("p05", "p95"))
            self.held[clock] = _or_far(low) <= life - clock <= _or_far(high)

    @property
    def is_awaited(self) -> bool:
        return bool(self.sent > (self.estimate["clock"] if self.estimate else -math.inf))

    @property
    def is_unchecked(self) -> bool:
        """Tell whether the estimate lacks a current autonomy check."""
        return bool(self.estimate and self.estimate.get("drivers", {"stale": True})["stale"])

    def cells(self) -> list[str]:
        specimen, estimate = self.specimen, self.estimate
        if estimate is None:
            return [specimen.name]
        damage = estimate["agents"][specimen.damage]["mean"]
        return [
            specimen.name,
            f"{estimate['clock']:,.0f} {estimate['clock_unit'] or ''}",
            f"{damage:#.3g} {specimen.model.states[specimen.damage].unit or ''}",
            *(_rounded(estimate["rul"][key]) for key in ("p05", "p50", "p95")),
            self._truth(estimate["clock"]),
            f"{sum(self.held.values())} of {len(self.held)}" if self.held else "",
        ]

    def _truth(self, clock: float) -> str:
        if (life := self.specimen.life) is None:
            left = self.specimen.readings[-1].clock - clock
            return f"[dim]> {_rounded(left)}" if left else "[dim]survived"
        if clock >= life:
            return "[red]failed"
        return f"[{'green' if self.held[clock] else 'yellow'}]{_rounded(life - clock)}"


def table(title: str, damage: str, lines: list[Line]) -> Table:
    shown = Table(title, box=None, padding=(0, 1, 0, 0), pad_edge=False)
    for header in ("usage", damage, "RUL 5 %", "median", "95 %", "true RUL", "inside"):
        shown.add_column(header, justify="right", no_wrap=True, min_width=7)
    for line in lines:
        shown.add_row(*line.cells())
    return shown


def _rounded(life: float | None) -> str:
    return "far" if life is None else f"{float(f'{life:.3g}'):,.0f}"


def _or_far(life: float | None) -> float:
    return math.inf if life is None else life
