"""From a distribution of remaining life to what to do about it."""

import math
from typing import Any

import numpy as np
from scipy.special import bdtr, betaincinv

from filters.arrays import Floats
from twin.model import Model
from twin.prognosis.forecast import forecast
from twin.tracking.legs import generator
from twin.tracking.renewal import new_belief

CONFIDENCE = 0.95


def advise(model: Model, lives: Floats, age: float, effective_size: float) -> dict[str, Any]:
    """Give the estimate's `advice`. Usage is counted from the estimate's clock."""
    spec, mission = model.spec.advice, mission_of(model)
    samples = max(1, round(min(len(lives), effective_size)))
    advice = {
        "risk_limit": spec.risk,
        "mission": chance(lives, mission, samples),
        "warning": chance(lives, mission * spec.warn_missions, samples),
        "inspect_within": inspect_within(lives, spec.risk, samples, model.clock.horizon),
    }
    if advice["inspect_within"] is None:
        needed = math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-spec.risk))
        advice["note"] = (
            f"{samples:,} effective particles cannot resolve a risk of {spec.risk:g}. "
            f"Use at least {2 * needed:,}."
        )
    if spec.planned_cost and spec.failure_cost:
        costs = spec.planned_cost, spec.failure_cost
        advice["replace_in"] = replace_in(lives, age, *costs)
    return advice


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


def replace_in(lives: Floats, age: float, planned: float, failure: float) -> float | None:
    """Give the usage that minimises expected cost over expected life; None to run to failure.

    This is the age-replacement rule of Barlow and Proschan (1965), on this asset's own forecast.
    """
    ordered = np.sort(lives[lives < np.inf])
    if not len(ordered) or failure <= planned:
        return None
    failed = np.searchsorted(ordered, ordered) / len(lives)
    lost_early = np.concatenate([[0], np.cumsum(ordered)])[np.searchsorted(ordered, ordered)]
    life = age + lost_early / len(lives) + (1 - failed) * ordered
    failed = np.maximum(failed, (lives <= 0).mean())
    rate = (planned + (failure - planned) * failed) / np.maximum(life, 1e-300)
    return float(ordered[rate.argmin()])
