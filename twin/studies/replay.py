"""The daemon's pipeline, on a table."""

from collections.abc import Iterator

from connectors.tables import Place, TableOptions
from twin.intake.history import History, read_history
from twin.intake.readings import Reading
from twin.model import Model
from twin.prognosis.estimate import Estimate, with_concerns
from twin.studies.asset import Sister
from twin.tracking.pooling import Lessons, lessons_from, pooled_rows


def replay(
    model: Model,
    table: Place,
    *,
    last: bool = False,
    seed: int = 0,
    particles: int | None = None,
    options: TableOptions | None = None,
    pooling: bool = True,
) -> Iterator[Estimate]:
    """Give an estimate after each inspection in a table, and after each asset's last row.

    With `pooling`, each asset's last estimate learns the fleet's parameters from all the others.
    Its earlier ones do not, since the others' readings may lie in their future.
    """
    history = read_history(model, table, options)
    return replay_history(
        model, history, last=last, seed=seed, particles=particles, pooling=pooling
    )


def replay_history(
    model: Model,
    history: History,
    *,
    last: bool,
    seed: int,
    particles: int | None,
    pooling: bool = True,
) -> Iterator[Estimate]:
    is_fleet = pooling and len(history.assets) > 1 and pooled_rows(model)
    lessons = _lessons(model, history, seed, particles) if is_fleet else Lessons()
    for asset, readings in history.assets.items():
        twin = Sister(model, asset, seed=seed, particles=particles)
        *earlier, final = _instalments(model, readings, last)
        for instalment in earlier:
            twin.take(instalment)
            yield twin.estimate()
        twin.take(final)
        twin.learn(lessons.of(asset))
        yield with_concerns(twin.check_autonomy(), history.health.get(asset, []))


def count_estimates(model: Model, history: History, last: bool) -> int:
    return sum(len(_instalments(model, readings, last)) for readings in history.assets.values())


def _lessons(model: Model, history: History, seed: int, particles: int | None) -> Lessons:
    """Track every asset once beforehand. Only its evidence is kept, so memory stays small."""
    evidence = {}
    for asset, readings in history.assets.items():
        twin = Sister(model, asset, seed=seed, particles=particles)
        twin.take(readings)
        if own := twin.evidence():
            evidence[asset] = own
    return lessons_from(evidence)


def _instalments(model: Model, readings: list[Reading], last: bool) -> list[list[Reading]]:
    """Cut sorted readings after each clock that has an inspection."""
    instalments: list[list[Reading]] = [[]]
    inspected = None
    for reading in readings:
        if inspected is not None and reading.clock > inspected:
            instalments.append([])
            inspected = None
        instalments[-1].append(reading)
        if reading.signal in model.inspections and not last:
            inspected = reading.clock
    return instalments
