"""The assets of `twin demo`: what each will send, and when it truly fails."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import as_file, files
from itertools import groupby, pairwise

from twin.model import Model, load_model
from twin.tracking.history import read_history
from twin.tracking.readings import Reading

ALLOY_FAILS_AT = 1.60


@dataclass(frozen=True)
class Specimen:
    name: str
    model: Model
    damage: str
    """The state to show."""
    readings: list[Reading]
    life: float | None
    """The clock at failure, if it was seen to fail."""
    simulated: bool = False

    def messages(self) -> Iterator[dict[str, float]]:
        for clock, together in groupby(self.readings, key=lambda reading: reading.clock):
            yield {self.model.clock.name: clock, **{each.signal: each.value for each in together}}


def measured() -> list[Specimen]:
    """Give the 21 Alloy-A specimens; alloy.csv credits those who measured them."""
    model = load_model("alloy")
    with as_file(files("twin") / "models" / "alloy.csv") as path:
        history = read_history(model, path)
    return [
        Specimen(name, model, "crack", readings, _crossing(readings, ALLOY_FAILS_AT))
        for name, readings in history.assets.items()
    ]


def _crossing(readings: list[Reading], level: float) -> float | None:
    for before, after in pairwise(readings):
        if before.value < level <= after.value:
            share = (level - before.value) / (after.value - before.value)
            return before.clock + share * (after.clock - before.clock)
    return None
