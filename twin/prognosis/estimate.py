"""The estimate: all that is published about one asset."""

from collections.abc import Callable
from typing import Any

import numpy as np

from filters.arrays import Floats
from filters.draws import generator
from twin.model import Model
from twin.prognosis.advice import advise, is_small
from twin.prognosis.autonomy.check import check
from twin.prognosis.autonomy.status import Check, with_autonomy
from twin.prognosis.bad_news import with_alert
from twin.prognosis.forecast import Forecast, forecast, forecast_from, future_of
from twin.prognosis.health import assess
from twin.prognosis.parts import part_summaries
from twin.prognosis.small_risks.advice import with_small_risks
from twin.prognosis.summaries import agent_summaries, life_summary, monitor_summaries
from twin.tracking.belief import Belief
from twin.tracking.pooling import Lesson, taught
from twin.tracking.tracker import Tracker

SCHEMA = 1
_SCENARIO_SAMPLES = 500
_DENSE_SAMPLES, _FAILURES_AT_THE_LIMIT = 2500, 25
"""Dense readings call for many forecasts. So many samples put a 5 % quantile within 0.04 sd."""
_FORECASTING, _SUMMARISING, _SMALL_RISKS = 1, 3, 31

Estimate = dict[str, Any]
Watch = Callable[[Belief, Floats, Forecast], None]
"""Is shown the belief, the particles that were drawn from it, and their forecast."""


def estimate(
    tracker: Tracker,
    asset: str,
    *,
    autonomy: Check | None = None,
    lesson: Lesson | None = None,
    watch: Watch | None = None,
) -> Estimate:
    """Forecast from a tracker and its fleet's lesson. The same arguments give the same estimate."""
    belief, assets, doubt = taught(tracker.model, tracker.belief(), lesson, tracker.seed)
    result = estimate_of(
        tracker.model, belief, asset, seed=tracker.seed, autonomy=autonomy, watch=watch
    )
    result |= {"pooling": {"assets": assets}} if lesson else {}
    return with_concerns(result, [doubt] if doubt else [])


def with_concerns(result: Estimate, concerns: list[str]) -> Estimate:
    """Add what the belief does not know of to an estimate's health."""
    if not concerns:
        return result
    return result | {
        "health": {"status": "warning", "reasons": result["health"]["reasons"] + concerns}
    }


def check_autonomy(
    tracker: Tracker,
    previous: Check | None = None,
    lesson: Lesson | None = None,
    known: Estimate | None = None,
) -> Check:
    """Find which uncertainties matter now, and to whom. `known` is the tracker's estimate."""
    model, seed = tracker.model, tracker.seed
    belief = taught(model, tracker.belief(), lesson, seed).belief
    known = known or estimate_of(model, belief, "", seed=seed)
    return check(model, belief, known, previous, seed=seed)


def estimate_of(
    model: Model,
    belief: Belief,
    asset: str,
    *,
    seed: int = 0,
    scenario: str | None = None,
    autonomy: Check | None = None,
    watch: Watch | None = None,
) -> Estimate:
    """An autonomy check adds its findings, and changes no forecast."""
    rng, conditions = (
        generator(seed, belief.steps, _SUMMARISING),
        future_of(model, belief, scenario),
    )
    even = belief.sample(model.network, rng, _samples(model, belief))
    present: Estimate = {
        "schema": SCHEMA,
        "asset": asset,
        "model": model.name,
        "clock": belief.clock,
        "clock_unit": model.clock.unit,
        "readings": belief.readings,
        "agents": agent_summaries(model, belief, conditions, even, rng),
        "inputs": belief.usage.describe(model),
    }

    scenarios = _scenarios(model, belief, rng) if scenario is None else {}
    rng = generator(seed, belief.steps, _FORECASTING)
    ahead = forecast_from(model, belief, conditions, even, rng)
    if watch:
        watch(belief, even, ahead)
    health, figures = assess(model, belief, present["agents"], ahead)
    age = belief.clock - belief.births.get("", 0.0)
    result = present | {
        "rul": life_summary(ahead.rul, model.clock.horizon),
        "monitors": monitor_summaries(model, belief, ahead, conditions, even, rng),
        "parts": part_summaries(ahead, even),
        "advice": advise(model, ahead, age, figures["effective_size"]) | scenarios,
        "health": health,
        "filter": figures,
    }
    result |= {"history": ahead.correction.summary} if ahead.correction else {}
    if is_small(model.spec.advice.risk, min(len(ahead.rul), figures["effective_size"])):
        rng = generator(seed, belief.steps, _SMALL_RISKS)
        result = with_small_risks(result, model, belief, conditions, even, ahead, rng)
    result = with_alert(result, model, belief, seed, scenario)
    if autonomy is None or autonomy["fingerprint"] != model.fingerprint:
        return result
    return with_autonomy(result, autonomy)


def _samples(model: Model, belief: Belief) -> int:
    enough = max(_DENSE_SAMPLES, round(_FAILURES_AT_THE_LIMIT / model.spec.advice.risk))
    return min(belief.size, enough) if belief.window > 1 else belief.size


def _scenarios(model: Model, belief: Belief, rng: np.random.Generator) -> dict[str, Any]:
    samples, horizon = min(belief.size, _SCENARIO_SAMPLES), model.clock.horizon
    lives = {
        name: life_summary(
            forecast(model, belief, rng, scenario=name, samples=samples).rul, horizon
        )
        for name in model.scenarios
    }
    return {"scenarios": lives} if lives else {}
