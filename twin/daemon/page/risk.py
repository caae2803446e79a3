"""The chance of failure against usage, for the page's chart."""

import numpy as np

from twin.daemon.work import Json
from twin.model import Model
from twin.prognosis.advice import curve_usages
from twin.prognosis.forecast import forecast
from twin.tracking.belief import Belief

_SAMPLES = 5000
"""The most lives behind the chart. It bounds the time that a viewer takes from a worker."""
_UP_TO = 0.5
"""The share of the lives at which the chart ends."""


def risk_curves(model: Model, belief: Belief, estimate: Json, rng: np.random.Generator) -> Json:
    """Give the chance of failure `within` each usage, and that in `each` mission on the way.

    The second is the mean hazard between two usages, times the mission: it supposes that the asset
    has lasted until then. A chance too small to tell is NaN.
    """
    advice = estimate["advice"]
    mission = advice["mission"]["usage"]
    if curve := estimate.get("risk_curve"):
        usages, within = np.array(curve["usage"]), np.array(curve["probability"])
    else:
        ahead = forecast(model, belief, rng, samples=min(belief.size, _SAMPLES))
        lives = np.sort(ahead.in_slices.rul)
        reach = min(max(lives[int(_UP_TO * len(lives))], mission), model.clock.horizon)
        usages = np.array(curve_usages(mission, reach))
        within = np.searchsorted(lives, usages, side="right") / len(lives)
    spans = np.diff(usages, prepend=0)
    with np.errstate(all="ignore"):
        each = -np.expm1(np.diff(np.log1p(-within), prepend=0) * mission / spans)
    return {
        "usage": usages,
        "within": np.where(within > 0, within, np.nan),
        "midway": usages - spans / 2 + mission / 2,
        "each": np.where(each > 0, each, np.nan),
    }
