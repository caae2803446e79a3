"""Bad news that the RUL does not hold yet, but that the alert must."""

from dataclasses import replace
from typing import Any

import numpy as np

from filters.draws import generator
from twin.model import Model
from twin.prognosis.advice import with_notes
from twin.prognosis.alerts import level
from twin.prognosis.forecast import forecast
from twin.prognosis.summaries import life_summary, plain
from twin.tracking.belief import Belief, Suspect

_SHORTER = 0.8
"""The largest ratio of median lives at which a reading is bad news, whichever side it lies on."""
_SUSPECTING = 4


def with_alert(
    estimate: dict[str, Any], model: Model, belief: Belief, seed: int, scenario: str | None
) -> dict[str, Any]:
    """Finish an estimate: add any bad news, and then the `alert`."""
    estimate = _with_bad_news(estimate, model, belief, seed, scenario)
    return estimate | {"alert": level(estimate)}


def _with_bad_news(
    estimate: dict[str, Any], model: Model, belief: Belief, seed: int, scenario: str | None
) -> dict[str, Any]:
    """Add `if_true`, for the worst adverse reading that is set aside.

    After a confirmed change for the worse the state is known, but not how fast it now moves. So the
    risk is unresolved until a reading agrees with the forecast.
    """

    def if_true(suspect: Suspect) -> dict[str, Any]:
        life = None
        if suspect.cloud is not None:
            even = np.zeros((len(belief.log_weights), suspect.cloud.shape[1]))
            rng = generator(seed, belief.steps, _SUSPECTING)
            supposed = replace(belief, cloud=suspect.cloud, log_weights=even)
            lives = forecast(model, supposed, rng, scenario=scenario).rul
            life = life_summary(lives, model.clock.horizon)
        value = plain(suspect.value)
        return {"sensor": suspect.sensor, "value": value, "clock": suspect.clock, "rul": life}

    adverse: list[dict[str, Any]] = []
    for suspect in belief.suspects:
        found, trend = if_true(suspect), belief.sensors[suspect.sensor].trend
        is_shorter = _median(found["rul"]) < _SHORTER * _median(estimate["rul"])
        if suspect.side == trend or is_shorter:
            adverse.append(found)
    if adverse:
        return estimate | {"if_true": min(adverse, key=lambda each: _median(each["rul"]))}
    if unsettled := [name for name, health in belief.sensors.items() if health.is_unsettled]:
        note = f"{unsettled[0]} has changed for the worse, at a rate that is not yet known."
        return estimate | {"advice": with_notes(estimate["advice"], [note, "Inspect again."])}
    return estimate


def _median(life: dict[str, Any] | None) -> float:
    return np.inf if life is None or life["p50"] is None else float(life["p50"])
