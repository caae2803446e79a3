"""Whether a forecast still stands for a later belief, so that it need not be made again.

Each monitor's log life is regressed on the particles that it was forecast from. That says, for
next to no work, how far a change of the belief would move it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.weights import moments, softmax
from twin.model import Model
from twin.model.network.groups import groups_of
from twin.prognosis.forecast import Forecast
from twin.prognosis.summaries import tracked_summaries
from twin.prognosis.worth import with_aged_worth
from twin.tracking.belief import Belief

Json = dict[str, Any]

_TOLERANCE = 0.1
"""The most that a life's mean or sd may move, in its sds. That is the filter's own error."""
_REACH = 5.0
"""The most sds by which a row may move. The regression says nothing of what lies beyond."""
_OLDEST = 0.01
"""The most usage since a forecast, as a share of the time that it left for an inspection."""
_FROM_NOW = ("p05", "p50", "p95", "mean", "inspect_within", "replace_in")
"""The figures that count usage from an estimate's clock."""


class Basis(NamedTuple):
    """What a forecast rested on."""

    clock: float
    mean: Floats
    covariance: Floats
    slopes: Floats
    """(monitors, rows): the change of each log life, in its sds, for a unit change of each row."""
    unexplained: float
    """The largest share of a life's sd that the rows leave. It bounds what the loads can do."""
    loads: Mapping[str, tuple[float, float]]
    """The level of each input, and its error."""


def basis_of(model: Model, belief: Belief, even: Floats, ahead: Forecast) -> Basis | None:
    """Give None if some particles have no value, so that no regression holds."""
    if not np.isfinite(belief.cloud).all():
        return None
    lives = np.array(list(ahead.lives.values()))
    logs = np.log(lives.clip(model.clock.step, model.clock.horizon))
    targets, rows = _standardised(logs), _standardised(even)
    slopes = np.linalg.lstsq(rows.T, targets.T)[0].T
    unexplained = float((targets - slopes @ rows).std(axis=1).max())
    slopes = slopes / np.where((sd := even.std(axis=1)) > 0, sd, np.inf)
    loads = belief.usage.levels(model)
    return Basis(belief.clock, *_moments(model, belief), slopes, unexplained, loads)


def slack(estimate: Json) -> float:
    """Give the usage that may safely pass before the alert has to be raised a level."""
    advice = estimate["advice"]
    if estimate["alert"] == "critical":
        return np.inf
    window = advice["warning" if estimate["alert"] == "ok" else "mission"]["usage"]
    return float((advice["inspect_within"] or 0) - window)


def carried_forward(model: Model, belief: Belief, basis: Basis, last: Json) -> Json | None:
    """Bring the last estimate up to a belief without a forecast; None if that would not be true.

    The states and parameters are the belief's own. The lives are shortened by the usage since.
    """
    if not _stands(model, belief, basis, last):
        return None
    used = belief.clock - last["clock"]

    def aged(figures: Json) -> Json:
        known = (key for key in _FROM_NOW if figures.get(key) is not None)
        return figures | {key: max(figures[key] - used, 0.0) for key in known}

    def aged_part(part: Json) -> Json:
        return part | {"quantiles": [max(life - used, 0.0) for life in part["quantiles"]]}

    carried = last | {
        "clock": belief.clock,
        "readings": belief.readings,
        "forecast_at": basis.clock,
        "agents": last["agents"] | tracked_summaries(model, belief),
        "rul": aged(last["rul"]),
        "monitors": {name: aged(life) for name, life in last["monitors"].items()},
        "parts": {name: aged_part(part) for name, part in last["parts"].items()},
        "advice": aged(last["advice"]),
    }
    return with_aged_worth(carried, used)


def _stands(model: Model, belief: Belief, basis: Basis, last: Json) -> bool:
    used, within = belief.clock - basis.clock, last["advice"]["inspect_within"] or 0
    is_quiet = not belief.suspects and "if_true" not in last
    # A small risk from the trail is known to a few percent, which no regression can vouch for.
    is_quiet = is_quiet and not (belief.trail and "assumes" in last["advice"])
    # A shift within the tolerance must not be able to raise the alert. p05 lies 1.6 sds down.
    early, median = (last["rul"][key] or model.clock.horizon for key in ("p05", "p50"))
    room = slack(last) - _TOLERANCE * abs(median - early)
    if not (is_quiet and 0 <= used <= _OLDEST * min(within, room)):
        return False
    concerns = set(belief.sensor_concerns(model))
    if not concerns <= set(last["health"]["reasons"]) or not np.isfinite(belief.cloud).all():
        return False
    mean, covariance = _moments(model, belief)
    reach = _REACH * np.sqrt(basis.covariance.diagonal()) + 1e-9 * np.abs(basis.mean)
    shifts = np.abs(basis.slopes @ (mean - basis.mean))
    shifts += basis.unexplained * _errors_moved(basis.loads, belief.usage.levels(model))
    widenings = np.einsum("mi,ij,mj->m", basis.slopes, covariance - basis.covariance, basis.slopes)
    is_near = (np.abs(mean - basis.mean) <= reach).all()
    return bool(is_near and max(shifts.max(), np.abs(widenings).max() / 2) <= _TOLERANCE)


def _errors_moved(
    then: Mapping[str, tuple[float, float]], now: Mapping[str, tuple[float, float]]
) -> float:
    """Give the distance that the inputs' levels have moved, in their earlier errors."""
    if then.keys() != now.keys():
        return 1e300
    moves = [abs(now[name][0] - level) / (error + 1e-100) for name, (level, error) in then.items()]
    return float(np.linalg.norm(moves))


def _moments(model: Model, belief: Belief) -> tuple[Floats, Floats]:
    size = len(belief.cloud)
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for group, log_weights in zip(groups_of(model.network), belief.log_weights, strict=True):
        rows = group.rows
        mean[rows], covariance[np.ix_(rows, rows)] = moments(
            belief.cloud[rows], softmax(log_weights)
        )
    return mean, covariance


def _standardised(rows: Floats) -> Floats:
    sd = rows.std(axis=1, keepdims=True)
    is_spread = sd > 1e-12 * np.abs(rows[:, :1])
    return np.where(is_spread, rows - rows.mean(axis=1, keepdims=True), 0) / np.where(sd, sd, 1)
