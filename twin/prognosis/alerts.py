"""The level of an asset's alert, and its dates."""

from datetime import UTC, datetime
from typing import Any

LEVELS = ("ok", "warning", "critical")
_CLEARS_AT = 1 / 3
"""The share of the risk limit that a chance must fall under before its alert is lifted."""
_LAST_DATE = 253_402_214_400


def level(estimate: dict[str, Any], previous: str | None = None) -> str:
    """Give `critical` if the next mission is too risky, and `warning` if the next few are.

    It is never `ok` while the risk is unresolved, or an adverse reading awaits confirmation. Given
    the `previous` level, a chance must fall well under the limit to lift it (hysteresis).
    """
    advice, standing = estimate["advice"], LEVELS.index(previous or "ok")
    for rank, window in ((2, "mission"), (1, "warning")):
        limit = advice["risk_limit"] * (_CLEARS_AT if standing >= rank else 1)
        if (advice[window]["probability"] or 0) > limit:
            return LEVELS[rank]
    return "ok" if advice.get("resolved", True) and "if_true" not in estimate else "warning"


def dates(estimate: dict[str, Any], now: float, usage_per_second: float) -> dict[str, str | None]:
    """Give the RUL and the advice as ISO dates, for an asset that is at its clock `now`."""

    def date(usage: float | None) -> str | None:
        return None if usage is None else date_of(now + usage / usage_per_second)

    advice = estimate["advice"]
    return {key: date(estimate["rul"][key]) for key in ("p05", "p50", "p95")} | {
        "inspect_by": date(advice["inspect_within"]),
        "replace_on": date(advice.get("replace_in")),
        "as_of": date(0),
    }


def date_of(moment: float) -> str | None:
    """Write seconds since 1970 as an ISO date, unless they lie beyond the calendar."""
    if moment > _LAST_DATE:
        return None
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds")
