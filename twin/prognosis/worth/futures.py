"""Each particle's future: what every sensor would read at a few dates, and the life that ensues."""

import math
from collections.abc import Sequence
from decimal import ROUND_FLOOR, Context
from typing import Any

import numpy as np

from filters.arrays import Floats
from filters.draws import RandomDraws, generator
from twin.model import Model
from twin.model.network.likelihood import likelihood_of
from twin.prognosis.forecast import future_of
from twin.prognosis.lives import FEWEST_RUNS, find_lives, plan_for
from twin.prognosis.worth.regression import explained
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Plan
from twin.tracking.belief import Belief

Worth = dict[str, Any]
"""Plain JSON. Each sensor has a `share`, `error` and `detection` for each usage in `after`."""

_MOST_SAMPLES = 4000
"""It bounds the cost, and leaves a share a standard error of at most about 0.015."""
_FEWEST_LIVES = 30
"""No share is given for a date unless this many samples fail between it and the horizon."""
_CUT_AT = 0.995
"""The quantile at which lives are cut, or a handful of very long ones could be all the variance."""
_LEAST_WEIGHT = 1e-4
"""It bounds how far an error is widened, so that a lognormal reading stays finite."""
_PLANNED_ON = 500
_DATES = (0, 1 / 4, 1 / 2, 1)
"""As shares of `inspect_within`."""
_INSPECTING = 4
"""Sets these random numbers apart from the others of the same seed."""


def dates_for(model: Model, estimate: dict[str, Any]) -> list[float]:
    """Choose a few round usages from now up to `inspect_within`. If that is unknown, only now."""
    within = estimate["advice"]["inspect_within"] or 0.0
    dates = [rounded_down(share * within, 2) for share in _DATES]
    step = model.clock.step
    return sorted({date // step * step if model.network.ticks else date for date in dates})


def rounded_down(usage: float, digits: int) -> float:
    """Keep some significant digits, and never lengthen a safe usage."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(usage))))


def worth_of(
    model: Model,
    belief: Belief,
    after: Sequence[float],
    *,
    seed: int = 0,
    scenario: str | None = None,
    plan: Plan | None = None,
) -> Worth | None:
    """Give the worth of one reading of each sensor, after each of some rising usages.

    Only an asset that is still in service is inspected, so a share is of the variance among those.
    A life beyond the horizon counts as the horizon. None means that there is nothing to inspect.
    """
    if not model.sensors or belief.failed_at is not None:
        return None
    rng, horizon = generator(seed, belief.steps, _INSPECTING), model.clock.horizon
    conditions = future_of(model, belief, scenario)
    cloud = belief.sample(model.network, rng, min(belief.size, _MOST_SAMPLES))
    some, apart = cloud[:, :_PLANNED_ON], generator(seed, belief.steps, _INSPECTING, 1)
    plan = plan or plan_for(conditions, some, belief.clock, RandomDraws(apart, some.shape[1]))
    if plan.by_slices:  # More runs might be halved on the way, which parts states from parameters.
        cloud, plan = cloud[:, : 2 * FEWEST_RUNS - 1], None
    draws = RandomDraws(rng, cloud.shape[1])
    conditions = conditions.settled(draws)
    clouds, lives = _in_stages(conditions, cloud, belief.clock, after, draws, plan)
    sensors, independent = {}, min(1.0, belief.effective_size / len(lives))
    for sensor in model.sensors:
        figures = []
        for usage, ahead in zip(after, clouds, strict=True):
            readings = _readings(conditions, belief, sensor, ahead, belief.clock + usage, draws)
            serving = lives > usage
            figures.append(_figures(readings[serving], lives[serving], horizon, independent))
        columns = map(list, zip(*figures, strict=True))
        sensors[sensor] = dict(zip(("share", "error", "detection"), columns, strict=True))
    return {
        "checked_at": belief.clock,
        "after": list(after),
        "sensors": sensors,
        "beyond_horizon": round(float((lives == np.inf).mean()), 4),
    }


def _in_stages(
    conditions: Conditions,
    cloud: Floats,
    clock: float,
    after: Sequence[float],
    draws: RandomDraws,
    plan: Plan | None,
) -> tuple[list[Floats], Floats]:
    """Forecast with a stop after each usage. Give the cloud at each stop, and the asset's lives."""
    network, clouds, covered, failed_at = conditions.network, [], 0.0, None
    for usage in (*after, network.clock.horizon):
        if usage > covered:
            stage: Any = {"horizon": usage - covered, "failed_at": failed_at, "plan": plan}
            found = find_lives(conditions, cloud, clock + covered, draws, **stage)
            cloud = np.concatenate([cloud[: len(network.latents)], found.states])
            covered, failed_at = usage, found.failed_at
        clouds.append(cloud)
    return clouds[:-1], found.of_asset + (found.start - clock)


@np.errstate(all="ignore")
def _readings(
    conditions: Conditions,
    belief: Belief,
    sensor: str,
    cloud: Floats,
    clock: float,
    draws: RandomDraws,
) -> Floats:
    """Draw one reading for each particle: NaN where nothing is found.

    An input that is being recorded is taken to be read too, and at its last value. An error that
    persists from earlier readings is widened until the reading says as much as the filter lets it.
    """
    network, agent = conditions.network, conditions.network.agents[sensor]
    inputs = {name: value for name, (_, value) in belief.heard.items() if name in network.priors}
    moment = conditions.moment((network.formula(sensor, k) for k in agent.formulas), clock, inputs)
    normals = {n: conditions.given.get(n, draws.normal(n.name)) for n in moment.formula.draws}

    def with_error(times: float) -> Floats:
        return moment.under(
            cloud, (z * times if n.owner == sensor else z for n, z in normals.items())
        )

    read, *detection = with_error(1)
    is_missed = draws.rng.random(len(read)) >= (detection[0] if detection else 1)
    if agent.spec.limit is not None:
        is_missed |= read <= agent.spec.limit
    if (health := belief.sensors.get(sensor)) and likelihood_of(network, sensor).z:
        exact = np.ma.masked_invalid(with_error(0)[0])
        spread = float(np.ma.filled(exact.var() / (read - exact).var(), 0))
        weight = health.heard(clock, 0.0, agent.spec, can_stick=False).weight(spread)
        read = with_error(max(weight, _LEAST_WEIGHT) ** -0.5)[0]
    return np.where(is_missed, np.nan, read)


def _figures(
    readings: Floats, lives: Floats, horizon: float, independent: float
) -> list[float | None]:
    """Give the share, its standard error, and the chance that the sensor finds anything.

    The samples are worth no more than the belief's effective size: `independent` of their number.
    """
    detection = round(float(np.isfinite(readings).mean()), 4) if len(lives) else None
    if np.isfinite(lives).sum() >= _FEWEST_LIVES:
        cut = np.minimum(lives, min(horizon, np.quantile(lives, _CUT_AT, method="lower")))
        if cut.std() > 1e-9 * cut.mean():
            share, error = explained(readings, cut)
            return [round(share, 4), round(error / math.sqrt(independent), 4), detection]
    return [None, None, detection]
