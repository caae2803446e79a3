"""The worth of an inspection as an estimate carries it, and the sentence that leads the advice."""

from typing import Any, NamedTuple

from twin.prognosis.worth.futures import Worth, rounded_down

Json = dict[str, Any]

_LEAST_WORTH = 0.02
"""The least share of the variance for which a reading is recommended."""
_LEAST_BEYOND = 0.005
"""The share of lives beyond the horizon from which the sentence mentions them."""
_COUNTED = (
    "cycle flight landing mission revolution start second minute hour day week month year mile"
)
"""The units that are words, and so take a plural."""


class _Option(NamedTuple):
    share: float
    error: float
    at: int
    """The place of its date in `after`."""
    sensor: str


def with_worth(estimate: Json, worth: Worth | None, *, stale: bool = False) -> Json:
    """Add `worth`, which may be from an earlier clock, and lead the advice with its `summary`."""
    if not worth or estimate["rul"]["p50"] == 0:
        return estimate
    return _attached(estimate, worth | {"stale": stale}, estimate["clock"] - worth["checked_at"])


def with_aged_worth(estimate: Json, used: float) -> Json:
    """Bring up to date the `worth` of an estimate that was carried forward by some usage."""
    return _attached(estimate, estimate["worth"], used) if "worth" in estimate else estimate


def _attached(estimate: Json, worth: Worth, elapsed: float) -> Json:
    worth = _from_now(worth, estimate, max(elapsed, 0))
    advice = {"summary": ""} | estimate["advice"] | {"summary": _summary(worth, estimate)}
    return estimate | {"advice": advice, "worth": worth}


def _from_now(worth: Worth, estimate: Json, elapsed: float) -> Worth:
    """Count from the estimate's clock, and keep no date that is later than `inspect_within`.

    The last date that has passed stands for now.
    """
    after = [usage - elapsed for usage in worth["after"]]
    first = sum(usage <= 0 for usage in after) - 1
    last = sum(usage <= (estimate["advice"]["inspect_within"] or 0) for usage in after)
    return worth | {
        "after": [0.0, *after[first + 1 : last]],
        "sensors": {
            sensor: {key: values[first:last] for key, values in figures.items()}
            for sensor, figures in worth["sensors"].items()
        },
    }


def _summary(worth: Worth, estimate: Json) -> str:
    options = [
        _Option(share, error, at, sensor)
        for sensor, figures in worth["sensors"].items()
        for at, (share, error) in enumerate(zip(figures["share"], figures["error"], strict=True))
        if share is not None
    ]
    sentences = [_best(options, worth, estimate["clock_unit"])]
    if doubted := estimate.get("if_true"):
        sentences.insert(0, f"Read {doubted['sensor']} again now, to settle the doubted reading.")
    if options and (beyond := worth["beyond_horizon"]) >= _LEAST_BEYOND:
        sentences.append(f"Lives beyond the horizon ({_percent(beyond)}) count as ending there.")
    if options and "history" in estimate:
        sentences.append("That is before the correction from history.")
    if worth["stale"]:
        checked = _usage(worth["checked_at"], estimate["clock_unit"], 6)
        sentences.append(f"That is as of {checked}, and the belief has moved since.")
    return " ".join(sentences)


def _best(options: list[_Option], worth: Worth, unit: str) -> str:
    """Name the best reading or, of those that sampling cannot tell from it, the earliest."""
    if not options:
        why = "too few simulated lives end within the horizon, or they do not differ"
        return f"What a reading is worth cannot be told: {why}."
    most, doubt, *_ = max(options)
    if most < _LEAST_WORTH:
        when = f"within {_usage(latest, unit)}" if (latest := worth["after"][-1]) else "now"
        bound = _percent(max(_LEAST_WORTH, *(each.share + 2 * each.error for each in options)))
        return f"No single reading {when} would remove more than {bound} of the RUL's variance."
    equals = (option for option in options if option.share >= max(most - doubt, _LEAST_WORTH))
    share, error, at, sensor = min(equals, key=lambda option: (option.at, -option.share))
    figures, when = (
        worth["sensors"][sensor],
        f"in {_usage(worth['after'][at], unit)}" if at else "now",
    )
    sentence = f"One reading of {sensor} {when} would remove {_percent(share, error)}"
    sentence += " of the RUL's variance"
    if at and (now := figures["share"][0]) is not None:
        sentence += f", against {_percent(now)} now"
    if (detection := figures["detection"][at]) < 0.995:
        sentence += f"; its chance of finding anything is {_percent(detection)}"
    return f"{sentence}."


def _percent(share: float, error: float = 0.0) -> str:
    doubt = f" ± {100 * error:.0f}" if error > 0.005 else ""
    return "over 99 %" if share > 0.99 else f"{100 * share:.0f}{doubt} %"


def _usage(value: float, unit: str, digits: int = 3) -> str:
    plural = "s" if unit in _COUNTED.split() and value != 1 else ""
    return f"{rounded_down(value, digits):,.12g} {unit}{plural}".strip()
