"""The estimate: all that is published about one asset."""

from typing import Any

from filters.draws import RandomDraws
from twin.model import Model
from twin.prognosis.advice import advise
from twin.prognosis.forecast import Forecast, forecast, future_of
from twin.prognosis.health import assess
from twin.prognosis.lives import run_to_failure
from twin.prognosis.summaries import agent_summaries, life_summary, monitor_summaries
from twin.tracking.belief import Belief
from twin.tracking.legs import generator
from twin.tracking.tracker import Tracker

SCHEMA = 1
_SCENARIO_SAMPLES = 500
_FORECASTING = 1

Estimate = dict[str, Any]


def estimate(tracker: Tracker, asset: str, *, autonomy: Any = None) -> Estimate:
    """Forecast from a tracker. The same readings, model and seed give the same estimate."""
    return estimate_of(tracker.model, tracker.belief(), asset, seed=tracker.seed, autonomy=autonomy)


def estimate_of(
    model: Model,
    belief: Belief,
    asset: str,
    *,
    seed: int = 0,
    scenario: str | None = None,
    autonomy: Any = None,
) -> Estimate:
    rng, horizon = generator(seed, belief.legs, _FORECASTING), model.clock.horizon
    conditions, even = future_of(model, belief, scenario), belief.sample(model.network, rng)
    lives = run_to_failure(conditions, even, belief.clock, RandomDraws(rng, belief.size))
    ahead = Forecast(conditions.network, belief.clock, lives, belief.failed_at is not None)
    agents = agent_summaries(model, belief, conditions, even, rng)
    health, figures = assess(model, belief, agents)
    age = belief.clock - belief.births.get("", 0.0)
    result: Estimate = {
        "schema": SCHEMA,
        "asset": asset,
        "model": model.name,
        "clock": belief.clock,
        "clock_unit": model.clock.unit,
        "readings": belief.readings,
        "rul": life_summary(ahead.rul, horizon),
        "monitors": monitor_summaries(model, belief, ahead, conditions, even, rng),
        "agents": agents,
        "inputs": belief.usage.describe(model),
        "advice": advise(model, ahead.rul, age, figures["effective_size"]),
        "health": health,
        "filter": figures,
    }
    if scenario is None and model.scenarios:
        samples = min(belief.size, _SCENARIO_SAMPLES)
        result["advice"]["scenarios"] = {
            name: life_summary(
                forecast(model, belief, rng, scenario=name, samples=samples).rul, horizon
            )
            for name in model.scenarios
        }
    return result
