"""The result of a check as plain JSON: when it goes stale, and what it adds to an estimate."""

import math
from collections.abc import Callable
from typing import Any

from twin.prognosis.worth import with_worth

Json = dict[str, Any]
Check = Json
"""`edges`, `drivers` and `worth` are published, `held` is what each law could do without, and
`watched` is the estimate that was checked, cut down to what can make another check due."""

MOVED = 0.1
"""The relative change of a spread that makes a check due."""
_ROUNDING = 1e-12
_CHANCE_MOVED = 0.05
"""The same for a discrete agent, but absolute: the spread of a rare event is mostly noise."""


def watched(estimate: Json) -> Json:
    """Give the spreads of the states, parameters and learned inputs, and the width of each life."""
    return _spreads(estimate) | {"widths": _widths(estimate)}


def is_current(check: Check, estimate: Json) -> bool:
    """Tell whether a check was made at the very readings of an estimate."""
    return (check["clock"], check["readings"]) == (estimate["clock"], estimate["readings"])


def is_due(check: Check | None, estimate: Json) -> bool:
    """Tell whether the belief has moved so far from a check that it should be made again."""
    if check is None or "worth" not in check:
        return True
    then, now = check["watched"]["widths"], _widths(estimate)
    return has_moved(check, estimate) or _any_moved(then, now, _moved)


def has_moved(check: Check, estimate: Json) -> bool:
    """Tell as much of `is_due` as is known before the forecast is run."""
    then, now = check["watched"], _spreads(estimate)
    return (
        not 0 <= estimate["clock"] - check["clock"] < (check["period"] or math.inf)
        or _any_moved(then["continuous"], now["continuous"], _spread_moved)
        or _any_moved(then["discrete"], now["discrete"], _chance_moved)
    )


def changes(old: Check | None, new: Check) -> list[Json]:
    """List the edges whose status differs. An edge that was never checked is active."""
    before, after = _edges(old), _edges(new)
    found = []
    for consumer, source in after | before:
        was, now = (edges.get((consumer, source), {}) for edges in (before, after))
        if was.get("active", True) != (active := now.get("active", True)):
            edge = {"consumer": consumer, "source": source}
            found.append(edge | {"active": active, "total": now.get("total")})
    return found


def with_autonomy(estimate: Json, check: Check) -> Json:
    """Add a check's findings to an estimate."""
    drivers = check["drivers"] | {
        "method": check["method"],
        "checked_at": check["clock"],
        "stale": is_due(check, estimate),
        "holding": False,
    }
    if estimate["rul"]["p50"] == 0:
        drivers |= {"summary": "The asset has most likely reached its limit.", "sources": []}
    estimate = with_worth(estimate, check.get("worth"), stale=drivers["stale"])
    return estimate | {"autonomy": check["edges"], "drivers": drivers}


def _spreads(estimate: Json) -> Json:
    continuous, discrete = {}, {}
    for name, belief in estimate["agents"].items():
        if "ekf" in belief:
            continuous[name] = [belief["mean"], belief["sd"]]
        elif "laws" in belief or belief.get("discrete"):
            discrete[name] = [belief["mean"], belief["sd"]]
    for name, learned in estimate["inputs"].items():
        for at, phase in enumerate(learned.get("phases", [learned])):
            continuous[f"{name}.{at}"] = [phase.get("mean"), phase.get("sd")]
    return {"continuous": continuous, "discrete": discrete}


def _widths(estimate: Json) -> Json:
    return {
        name: None if life["p95"] is None else life["p95"] - life["p05"]
        for name, life in estimate["monitors"].items()
    }


def _edges(check: Check | None) -> dict[tuple[str, str], Json]:
    consumers = check["edges"] if check else {}
    return {(name, source): edge for name in consumers for source, edge in consumers[name].items()}


def _any_moved(old: Json, new: Json, moved: Callable[[Any, Any], bool]) -> bool:
    return old.keys() != new.keys() or any(moved(old[name], new[name]) for name in old)


def _moved(old: float | None, new: float | None) -> bool:
    if old is None or new is None:
        return old != new
    return abs(new - old) > MOVED * abs(old)


def _spread_moved(old: list[Any], new: list[Any]) -> bool:
    """Watch the coefficient of variation, and the deviation too, for a mean near zero."""
    if None in (*old, *new):
        return old != new
    if all(sd <= _ROUNDING * abs(mean) for mean, sd in (old, new)):
        return False
    then, now = (sd / (max(abs(mean), sd) or 1) for mean, sd in (old, new))
    return _moved(old[1], new[1]) or _moved(then, now)


def _chance_moved(old: list[Any], new: list[Any]) -> bool:
    if None in (*old, *new):
        return old != new
    return bool(abs(new[1] - old[1]) > max(_CHANCE_MOVED, MOVED * old[1]))
