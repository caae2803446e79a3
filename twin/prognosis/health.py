"""Whether an estimate can be trusted, in plain words."""

import math
from typing import Any

import numpy as np

from twin.model import Model
from twin.prognosis.forecast import Forecast
from twin.tracking.belief import Belief
from twin.tracking.gain import gain_concerns
from twin.tracking.indices import index_concerns

_DISAGREEMENT = 3.0
"""How many of their combined standard deviations the two filters' means may lie apart."""
_BLOWN_UP = 0.05


def assess(
    model: Model, belief: Belief, agents: dict[str, dict[str, Any]], ahead: Forecast
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the estimate's `health`, and the figures of its `filter` on which that rests.

    `ahead` says what it knows of its own accuracy.
    """
    reasons = list(belief.sensor_concerns(model))
    reasons += [ahead.doubt] if ahead.doubt else []
    reasons += belief.usage.concerns(model)
    reasons += gain_concerns(belief)
    reasons += index_concerns(model, belief.past.held)
    reasons += ahead.correction.concerns if ahead.correction else []
    if belief.failed_at is not None:
        reasons.append(f"The asset was reported failed at {belief.failed_at:,.10g}.")
    reasons += [
        f"The asset runs on, though by the model {name} has failed and would have stopped it. "
        "Its survival is not used."
        for name in belief.contradicted
    ]
    broken = np.isnan(belief.cloud[len(model.network.latents) :]).mean(axis=1)
    reasons += [
        f"{name} has run away or has no value in {share:.0%} of particles, which count as failed."
        for name, share in zip(model.network.states, broken, strict=True)
        if share > _BLOWN_UP
    ]
    apart = {name: _apart(agents[name]) for name in model.states if "ekf" in agents[name]}
    reasons += [
        f"The two filters disagree on {name} by {distance:.3g} standard deviations. "
        "The RUL rests on the particles."
        for name, distance in apart.items()
        if distance > _DISAGREEMENT
    ]
    sensors = belief.sensors.values()
    figures = {
        "particles": belief.size,
        "effective_size": belief.effective_size,
        "surprise": max((health.surprise for health in sensors), key=abs, default=0.0),
        "disagreement": max(apart.values(), default=0.0),
        "set_aside": sum(health.set_aside for health in sensors),
        "redundancy": max((health.redundancy for health in sensors), default=1.0),
    }
    return {"status": "warning" if reasons else "ok", "reasons": reasons}, figures


def _apart(summary: dict[str, Any]) -> float:
    numbers = [each[key] for each in (summary, summary["ekf"]) for key in ("mean", "sd")]
    if None in numbers:
        return 0.0
    mean, sd, other_mean, other_sd = numbers
    # The filters take their own steps, so even a certain state differs by a little.
    return float(abs(mean - other_mean) / (math.hypot(sd, other_sd, 2e-3 * mean) + 1e-100))
