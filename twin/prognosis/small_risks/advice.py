"""Putting small chances of failure into an estimate, where its risk limit needs them."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from filters.arrays import Floats
from twin.model import Model
from twin.prognosis.advice import curve_usages, with_notes
from twin.prognosis.forecast import Forecast
from twin.prognosis.small_risks.risks import SmallRisks, UnresolvedError
from twin.prognosis.small_risks.windows import ASSET, COMMON, LEAST, Question
from twin.simulation.conditions import Conditions
from twin.tracking.belief import Belief

_LEAST_LIMIT = 100 * LEAST
_IN_DOUBT = 2
"""A chance under the limit is not `ok` if its upper bound is this many times the limit."""


def with_small_risks(
    estimate: dict[str, Any],
    model: Model,
    belief: Belief,
    conditions: Conditions,
    even: Floats,
    ahead: Forecast,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Replace the chances that the particles gave, or say why that cannot be done."""
    advice, limit = dict(estimate["advice"]), model.spec.advice.risk
    usages = [advice[key]["usage"] for key in ("mission", "warning")]
    by = {f"{clock:.12g}": clock - belief.clock for clock in model.spec.advice.by}
    by = {key: usage for key, usage in by.items() if 0 <= usage <= model.clock.horizon}
    causes, monitors = [], estimate["monitors"]
    if ahead.failure_probability(belief.clock) >= COMMON:
        return estimate | {"advice": advice | {"inspect_within": 0.0}}
    question = Question(conditions, belief.clock, limit, usages, list(by.values()))
    try:
        if ahead.correction and ahead.correction.rul is not ahead.correction.own:
            raise UnresolvedError("the lives in the model's [history] are too few to show it")
        if limit < _LEAST_LIMIT:
            raise UnresolvedError(f"the least limit that can is {_LEAST_LIMIT:g}")
        risks = SmallRisks(question, belief, even, ahead, rng)
    except UnresolvedError as error:
        monitors = {name: _without_zeros(own, by) for name, own in monitors.items()}
        advice = _with_causes(advice, estimate, [str(error)])
        return estimate | {"advice": advice, "monitors": monitors}
    for key in ("mission", "warning", "inspect_within"):
        try:
            if key == "inspect_within":
                advice[key] = risks.safe_usage()
            elif (advice[key]["probability"] or 0) < COMMON:
                advice[key] = _chance(risks, advice[key]["usage"])
        except UnresolvedError as error:
            causes.append(str(error))
    if by:
        monitors = {name: _with_failed_by(own, name, by, risks) for name, own in monitors.items()}
    warning = advice["warning"]
    if (warning["probability"] or 0) <= limit < warning["at_most"] / _IN_DOUBT and not causes:
        causes.append("the chance may lie on either side of it")
    advice = _with_causes(advice, estimate, causes) | {"assumes": risks.origin.assumes}
    return estimate | {"advice": advice, "monitors": monitors, "risk_curve": _curve(risks)}


def _with_causes(
    advice: dict[str, Any], before: dict[str, Any], causes: list[str]
) -> dict[str, Any]:
    """Say why the limit is not resolved, unless the particles alone had resolved it."""
    if before["advice"]["inspect_within"] is not None:
        return advice
    head = f"A risk of {advice['risk_limit']:g} cannot be resolved"
    return with_notes(advice, [f"{head}: {cause}." for cause in dict.fromkeys(causes)])


def _chance(risks: SmallRisks, usage: float, name: str = ASSET) -> dict[str, float | None]:
    chance, log_error, at_most = risks.risk(usage, name)
    error = min(chance * math.expm1(log_error), 1.0) if chance else None
    return {"usage": usage, "probability": chance or None, "error": error, "at_most": at_most}


def _with_failed_by(
    monitor: dict[str, Any], name: str, by: dict[str, float], risks: SmallRisks
) -> dict[str, Any]:
    chances, errors = dict(_without_zeros(monitor, by)["failed_by"]), {}
    for key in (key for key in by if (chances[key] or 0) < COMMON):
        with suppress(UnresolvedError):
            found = _chance(risks, by[key], name)
            chances[key] = found["probability"] or 0.0
            errors[key] = found["error"] or found["at_most"]
    return monitor | {"failed_by": chances, "failed_by_error": errors}


def _without_zeros(monitor: dict[str, Any], by: dict[str, float]) -> dict[str, Any]:
    """That no particle fails says nothing of a small chance, so it is null and not 0."""
    unknown = {key: None for key in by if not monitor["failed_by"][key]}
    return monitor | {"failed_by": monitor["failed_by"] | unknown} if unknown else monitor


def _curve(risks: SmallRisks) -> dict[str, list[float]]:
    """Give the chance of failure within each of some usages, as far as it can be told."""
    curve: dict[str, list[float]] = {"usage": [], "probability": []}
    for usage in curve_usages(risks.question.usages[0], risks.windows[-1].reach):
        with suppress(UnresolvedError):
            curve["probability"].append(float(f"{risks.risk(usage).chance:.4g}"))
            curve["usage"].append(usage)
    return curve
