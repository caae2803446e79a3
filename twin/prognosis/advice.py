"""From a distribution of remaining life to what to do about it."""

import math
from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv

from filters.arrays import Floats
from filters.draws import generator
from twin.model import Model
from twin.prognosis.forecast import Forecast, forecast
from twin.tracking.renewal import new_belief

CONFIDENCE = 0.95
LEAST_SAVING = 0.01
"""The share of cost that a planned replacement must save. Less is only the sample's noise."""
_CURVE_POINTS = 48
_USUAL_RISK, _FEW_FAILURES = 0.01, 5
"""A limit is small if it is under the first, and fewer particles than the second would fail."""


def advise(model: Model, ahead: Forecast, age: float, effective_size: float) -> dict[str, Any]:
    """Give the estimate's `advice`. Usage is counted from the estimate's clock."""
    spec, mission, lives = model.spec.advice, mission_of(model), ahead.rul
    horizon, warning = model.clock.horizon, mission * spec.warn_missions
    seen = horizon if np.isinf(lives).any() else math.inf

    def samples(usage: float) -> int:
        return max(1, round(min(ahead.samples(usage), effective_size)))

    def chance_within(usage: float) -> dict[str, float | None]:
        found = chance(ahead.in_slices.rul, usage := min(usage, seen), samples(usage))
        return found if usage <= ahead.sure_to else found | {"at_most": 1.0}

    # Fewer samples vouch for the later lives, so each number of them answers for its own usage.
    ends = [min(end, ahead.sure_to) for end in (*ahead.halved_at, horizon)]
    safe = (inspect_within(lives, spec.risk, samples(end), end) for end in ends)
    advice: dict[str, Any] = {
        "risk_limit": spec.risk,
        "mission": chance_within(mission),
        "warning": chance_within(warning),
        "inspect_within": max((usage for usage in safe if usage is not None), default=None),
    }
    notes = []
    if advice["inspect_within"] is None and not is_small(spec.risk, samples(0)):
        needed = math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-spec.risk))
        notes.append(
            f"{samples(0):,} effective particles cannot resolve a risk of {spec.risk:g}. "
            f"Use at least {2 * needed:,}."
        )
    if warning > ahead.sure_to:
        notes.append(f"Risks are known only to {ahead.sure_to:,.6g}: see health.")
    if warning > seen:
        notes.append(f"Risks are known only to the horizon. Raise it to {warning:,.10g}.")
    advice = with_notes(advice | {"resolved": True}, notes)
    if spec.planned_cost and spec.failure_cost:
        costs = spec.planned_cost, spec.failure_cost
        advice["replace_in"] = replace_in(lives, age, *costs, horizon)
    return advice


def is_small(risk: float, samples: float) -> bool:
    """Tell whether a risk limit needs more than the particles: see `small_risks`."""
    return risk < _USUAL_RISK and risk * samples < _FEW_FAILURES


def with_notes(advice: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Add reasons why the risk is not resolved."""
    if not notes:
        return advice
    return advice | {
        "resolved": False,
        "note": " ".join(filter(None, [advice.get("note"), *notes])),
    }


def curve_usages(mission: float, reach: float) -> list[float]:
    """Space whole numbers of missions up to a reach, more closely near the start."""
    missions = np.ceil(np.linspace(0, 1, _CURVE_POINTS + 1)[1:] ** 2 * (reach // mission))
    return [float(each) for each in mission * np.union1d(missions[missions > 0], 1)]


def mission_of(model: Model) -> float:
    """Give the mission: as set, or 1 % of a new asset's median life to one significant digit."""

    def from_life() -> float:
        rng = generator(0, 0)
        life = float(np.median(forecast(model, new_belief(model, 200, rng), rng).rul))
        return float(f"{(life if 0 < life < math.inf else model.clock.horizon) / 100:.1g}")

    return model.spec.advice.mission or model.network.compiled("mission", from_life)


def chance(lives: Floats, usage: float, samples: int) -> dict[str, float | None]:
    """Give the chance of failure within some usage, its sampling error and its upper bound.

    When no sample fails, the chance is unknown but for that bound (Clopper and Pearson, 1934).
    """
    share = float((lives <= usage).mean())
    failures = share * samples
    bound = 1.0 if share == 1 else float(betaincinv(failures + 1, samples - failures, CONFIDENCE))
    return {
        "usage": usage,
        "probability": share or None,
        "error": math.sqrt(share * (1 - share) / samples) if share else None,
        "at_most": bound,
    }


def inspect_within(lives: Floats, risk: float, samples: int, horizon: float) -> float | None:
    """Give the most usage whose chance of failure is, with confidence, under the limit."""
    allowed = np.count_nonzero(
        bdtr(np.arange(int(risk * samples) + 1), samples, risk) <= 1 - CONFIDENCE
    )
    if not allowed:
        return None
    return min(float(np.sort(lives)[(allowed - 1) * len(lives) // samples]), horizon)


def replace_in(
    lives: Floats, age: float, planned: float, failure: float, horizon: float
) -> float | None:
    """Give the usage that minimises expected cost over expected life; None to run on.

    This is the age-replacement rule of Barlow and Proschan (1965), on this asset's own forecast.
    Running on ends in failure, or else in a planned replacement at the horizon.
    """
    ordered = np.sort(lives[lives < np.inf])
    if not len(ordered) or failure <= planned:
        return None
    waits = np.append(ordered, horizon)
    earlier = np.append(np.searchsorted(ordered, ordered), len(ordered))
    lost_early = np.concatenate([[0], np.cumsum(ordered)])[earlier]
    life = age + (lost_early + (len(lives) - earlier) * waits) / len(lives)
    failed = np.maximum(earlier / len(lives), (lives <= 0).mean())
    rate = (planned + (failure - planned) * failed) / np.maximum(life, 1e-300)
    best = rate.argmin()
    is_spent = (lives <= 0).mean() > 0.5
    return float(waits[best]) if is_spent or rate[best] < (1 - LEAST_SAVING) * rate[-1] else None
