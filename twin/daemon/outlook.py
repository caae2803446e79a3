"""The fleet's next months: what is due when, and how many spares. Pure functions, for a worker."""

import io
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
import orjson

from connectors.tables import write_csv
from filters.arrays import Floats
from filters.draws import generator
from twin.daemon.fleet import Asset, Fleet
from twin.daemon.work import Json
from twin.model import Model
from twin.prognosis.alerts import date_of
from twin.prognosis.spares import Service, replacements
from twin.tracking.pooling import Lesson

TABLES = ("due", "replacements")
_DAY = 86400
_DRAWS, _FEWEST_FUTURES, _MOST_FUTURES = 2_000_000, 1000, 20_000
"""Assets times futures bounds the cost. The fewest futures place a 5 % quantile within 0.7 %."""
_ASSUMES = (
    "Each asset keeps its recent pace of use, also while it is silent.",
    "A part is replaced when it fails, or on the advised date if the model has costs. What is "
    "overdue is replaced now. Inspections that are still to come may move these dates.",
    "A new part can fail again. It has the life of a new asset, under the model's usual loads.",
    "Assets of one model share the doubt about its fleet parameters, and are otherwise "
    "independent. An error in the model itself is not in the interval.",
)
_NO_PACE = "Its pace of use is not known yet."


class Kind(NamedTuple):
    """The assets of one model."""

    model: Model
    assets: Sequence[tuple[bytes, bytes]]
    """The `summary` and `parts` of each."""
    lesson: Lesson | None = None


class Due(NamedTuple):
    """One thing to do, after some `usage` from the asset's last reading."""

    date: str | None
    asset: str
    model: str
    action: str | None
    usage: float | None
    clock_unit: str
    overdue: bool = False
    earliest: str | None = None
    latest: str | None = None
    note: str = ""


class Count(NamedTuple):
    """Replacements with their 90 % interval: in one month, and `so_far` from now to its end."""

    model: str | None
    part: str | None
    month: str
    expected: float
    p05: int
    p95: int
    expected_so_far: float
    p05_so_far: int
    p95_so_far: int
    assets: int
    assets_not_counted: int
    assets_past_horizon: int


def kinds_of(fleet: Fleet) -> list[Kind]:
    """Gather what a worker needs. Nothing is parsed or copied, so the event loop may do this."""
    by_model: dict[Model, list[Asset]] = {}
    for asset in fleet.values():
        by_model.setdefault(asset.model_config.model, []).append(asset)
    kinds = []
    for model, assets in by_model.items():
        lessons = filter(None, (asset.lesson for asset in assets))
        fullest = max(lessons, key=lambda lesson: lesson["assets"], default=None)
        kinds.append(Kind(model, [(asset.summary, asset.parts) for asset in assets], fullest))
    return sorted(kinds, key=lambda kind: kind.model.name)


def rendered(fleet: Sequence[Kind], now: float, months: int) -> tuple[dict[str, bytes], float]:
    """Give the outlook as JSON under "", each table as CSV, and the seconds that this took."""
    began, whole = time.thread_time(), outlook(fleet, now, months)
    return {
        "": orjson.dumps(whole, default=lambda row: row._asdict()),
        "due": _csv(Due._fields, whole["due"] + whole["undated"]),
        "replacements": _csv(Count._fields, whole["replacements"]),
    }, time.thread_time() - began


def outlook(fleet: Sequence[Kind], now: float, months: int) -> Json:
    """Look ahead for some calendar months in UTC. The first is what is left of this one."""
    starts = np.datetime64(int(now), "s").astype("datetime64[M]") + np.arange(months + 1)
    edges = np.r_[now, starts[1:].astype("datetime64[s]").astype(float)]
    labels, size = list(map(str, starts[:-1])), sum(len(kind.assets) for kind in fleet)
    futures = min(max(_DRAWS // max(size, 1), _FEWEST_FUTURES), _MOST_FUTURES)
    rng, rows, counts = generator(0), list[Due](), list[Count]()
    total, all_assets = np.zeros((months, futures)), np.zeros(3, int)
    for model, encoded, lesson in fleet:
        assets = [orjson.loads(summary) | {"parts": orjson.loads(p)} for summary, p in encoded]
        rows += (row for asset in assets for row in _due(asset, model, now, edges[-1]))
        counted = [_service(asset, edges) for asset in assets if _is_dated(asset)]
        past_horizon = sum(_outruns(each, model.clock.horizon) for each in counted)
        tally = [len(counted), len(assets) - len(counted), past_horizon]
        all_assets += tally
        by_part = replacements(model, counted, futures, rng, lesson) if counted else {}
        for part, samples in sorted(by_part.items()):
            counts += _counts(model.name, part, labels, samples, tally)
            total += samples
    if counts:
        counts += _counts(None, None, labels, total, all_assets.tolist())
    dated = (row for row in rows if row.date)
    undated = (row for row in rows if not row.date)
    return {
        "as_of": date_of(now),
        "months": labels,
        **dict(zip(Count._fields[-3:], all_assets.tolist(), strict=True)),
        "due": sorted(dated, key=lambda row: (row.date, row.asset)),
        "undated": sorted(undated, key=lambda row: (row.usage != 0, row.asset)),
        "replacements": counts,
        "assumes": _ASSUMES,
    }


def _is_dated(asset: Json) -> bool:
    return bool(asset["parts"] and asset["advice"].get("dates"))


def _pace(asset: Json) -> tuple[float, float]:
    """Give when an asset was at its estimate's clock, and its usage in a second."""
    advice = asset["advice"]
    since = datetime.fromisoformat(advice["dates"]["as_of"]).timestamp()
    return since, advice["usage_per_day"] / _DAY


def _moment(asset: Json, usage: float) -> float:
    since, per_second = _pace(asset)
    return since + usage / per_second


def _service(asset: Json, edges: Floats) -> Service:
    since, per_second = _pace(asset)
    return Service(asset["parts"], asset["advice"].get("replace_in"), (edges - since) * per_second)


def _outruns(asset: Service, horizon: float) -> bool:
    """Tell whether an asset may fail in these months at a usage beyond its forecast."""
    is_open = any(part["beyond_horizon"] for part in asset.parts.values())
    return bool(is_open and asset.replace_in is None and asset.edges[-1] > horizon)


def _due(asset: Json, model: Model, now: float, end: float) -> Iterator[Due]:
    """List what an asset needs before `end`, and all that has no date."""
    blank = Due(None, asset["asset"], model.name, None, None, model.clock.unit)
    if not asset["parts"]:
        yield blank._replace(note="It awaits an estimate.")
        return
    doubt = "Its estimate is in doubt: see its health." * (asset["health"]["status"] != "ok")
    for action, usage, note in _actions(asset):
        row = blank._replace(action=action, usage=usage, note=f"{note} {doubt}".strip())
        if usage is None:
            yield row
        elif not _is_dated(asset):
            yield row._replace(note=f"{_NO_PACE} {row.note}".strip())
        elif (moment := _moment(asset, usage)) < end:
            dates = asset["advice"]["dates"] if action == "end_of_life" else {}
            row = row._replace(earliest=dates.get("p05"), latest=dates.get("p95"))
            yield row._replace(date=date_of(moment), overdue=moment < now)


def _actions(asset: Json) -> Iterator[tuple[str, float | None, str]]:
    """Give each action, the usage until it, and a note."""
    advice, median = asset["advice"], asset["rul"]["p50"]
    if median == 0:
        yield "replace", 0.0, "It has most likely reached its limit."
        return
    if "if_true" in asset:
        yield "inspect", 0.0, "A doubted reading awaits confirmation."
    else:
        yield "inspect", advice["inspect_within"], advice.get("note", "")
    if advice.get("replace_in") is not None:
        yield "replace", advice["replace_in"], ""
    elif median is not None:
        yield "end_of_life", median, ""


def _counts(
    model: str | None, part: str | None, months: list[str], samples: Floats, assets: list[int]
) -> list[Count]:
    """Summarise (months, futures)."""
    columns = []
    for counts in (samples, samples.cumsum(axis=0)):
        bounds = np.quantile(counts, [0.05, 0.95], axis=1, method="inverted_cdf")
        columns += [counts.mean(axis=1).round(2).tolist(), *bounds.astype(int).tolist()]
    return [Count._make([model, part, *row, *assets]) for row in zip(months, *columns, strict=True)]


def _csv(header: Sequence[str], rows: Sequence[Sequence[object]]) -> bytes:
    """The byte order mark tells Excel that names are UTF-8."""
    write_csv(text := io.StringIO(), header, rows)
    return text.getvalue().encode("utf-8-sig")
