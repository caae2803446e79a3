"""Distributions as the few plain numbers that are published. None stands for "no finite value"."""

import math
from typing import Any

import numpy as np

from filters import kalman
from filters.arrays import Floats
from filters.draws import NoNoise, RandomDraws
from filters.weights import quantiles, softmax
from twin.model import Model
from twin.model.expr.nodes import Kind, Node, leaf
from twin.model.network.groups import groups_of
from twin.model.network.monitors import damage, parts, with_gates
from twin.prognosis.forecast import Forecast
from twin.simulation.conditions import Conditions, Moment
from twin.tracking.belief import Belief

LEVELS = {"p05": 0.05, "p50": 0.5, "p95": 0.95}


def plain(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def life_quantiles(lives: Floats) -> dict[str, float | None]:
    ordered = np.sort(lives)
    return {key: plain(ordered[int(level * len(ordered))]) for key, level in LEVELS.items()}


def life_summary(lives: Floats, horizon: float) -> dict[str, float | None]:
    """In the mean, a life beyond the horizon counts as the horizon, if under 5 % are."""
    summary = life_quantiles(lives)
    mean = None if summary["p95"] is None else float(np.minimum(lives, horizon).mean())
    return summary | {"mean": mean, "beyond_horizon": float((lives == np.inf).mean())}


def describe(values: Floats, weights: Floats) -> dict[str, Any]:
    """Summarise one agent. Particles that blew up count in the quantiles as beyond all others."""
    spread = dict(
        zip(LEVELS, map(plain, quantiles(values, weights, list(LEVELS.values()))), strict=True)
    )
    if not (sound := np.isfinite(values)).all():
        values, weights = values[sound], weights[sound]
    with np.errstate(all="ignore"):
        mean = values @ weights / weights.sum()
        sd = np.sqrt((values - mean) ** 2 @ weights / weights.sum())
    return {"mean": plain(mean), "sd": plain(sd)} | spread


def at_present(conditions: Conditions, belief: Belief, nodes: list[Node]) -> Moment:
    """Prepare expressions for the belief's clock, with any input that was read at that clock."""
    readings = {
        name: value for name, (clock, value) in belief.heard.items() if clock == belief.clock
    }
    return conditions.moment(
        nodes, belief.clock, {n: readings[n] for n in conditions.futures if n in readings}
    )


def agent_summaries(
    model: Model, belief: Belief, conditions: Conditions, even: Floats, rng: np.random.Generator
) -> dict[str, dict[str, Any]]:
    """Summarise the states and parameters, from both filters; then derived agents and inputs."""
    network, draws = model.network, RandomDraws(rng, even.shape[1])
    others = list(network.section("derived", "inputs"))
    rows = at_present(conditions, belief, [network.value(name) for name in others])(even, draws)
    return tracked_summaries(model, belief) | {
        name: describe(row, np.ones(len(row))) | _unit(model, name)
        for name, row in zip(others, rows, strict=True)
    }


def tracked_summaries(model: Model, belief: Belief) -> dict[str, dict[str, Any]]:
    network, draws = model.network, NoNoise(belief.size)
    tracked = [*model.states, *model.parameters]
    conditions = Conditions.of(network, births=belief.births, unlearned=model.inputs)
    moment = conditions.moment(map(network.value, tracked), belief.clock)
    weights: dict[str, Floats] = {}
    for group, log_weights in zip(groups_of(network), belief.log_weights, strict=True):
        weights |= dict.fromkeys(group.agents, softmax(log_weights))
    with np.errstate(all="ignore"):
        gaussian = kalman.transform(belief.gaussian, moment, model.spec.filter.kalman)
    summaries = {}
    for name, values, mean, sd in zip(
        tracked, moment(belief.cloud, draws), gaussian.mean, gaussian.sd, strict=True
    ):
        summaries[name] = describe(values, weights[name])
        if laws := network.agents[name].members:
            shares = np.bincount(values.astype(int), weights[name], len(laws))
            summaries[name]["laws"] = dict(zip(laws, shares.tolist(), strict=True))
        elif name not in network.discrete:
            summaries[name]["ekf"] = {"mean": plain(mean), "sd": plain(sd)}
        else:
            summaries[name]["discrete"] = True
        summaries[name] |= _unit(model, name)
    return summaries


def _unit(model: Model, name: str) -> dict[str, str]:
    return {"unit": unit} if (unit := model.network.agents[name].unit) else {}


def monitor_summaries(
    model: Model,
    belief: Belief,
    ahead: Forecast,
    conditions: Conditions,
    even: Floats,
    rng: np.random.Generator,
) -> dict[str, dict[str, Any]]:
    used = _damage(belief, ahead, conditions, even, rng)
    summaries: dict[str, dict[str, Any]] = {}
    for name in model.monitors:
        lives = ahead.life_of(name)
        summaries[name] = life_summary(lives, model.clock.horizon) | {
            "failed": float((lives <= 0).mean()),
            "first_to_fail": ahead.first_to_fail(name),
            "damage": float(used[name].mean()),
        }
        if clocks := model.spec.advice.by:
            known = np.inf if (lives < np.inf).all() else belief.clock + model.clock.horizon
            summaries[name]["failed_by"] = {
                f"{by:.12g}": ahead.failure_probability(by, name) if by <= known else None
                for by in clocks
            }
    return summaries


def _damage(
    belief: Belief, ahead: Forecast, conditions: Conditions, even: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """A gate that needs k members is as damaged as the kth worst of them."""
    network = conditions.network
    names = parts(network)
    nodes = network.compiled("damage", lambda: [damage(network, name) for name in names])
    moment = at_present(conditions, belief, nodes)
    moment.given.update({leaf(Kind.FELL, n): 1.0 * (life <= 0) for n, life in ahead.lives.items()})
    rows = np.fmin(moment(even, RandomDraws(rng, even.shape[1])), 1.0)
    used = {
        name: np.maximum(row, ahead.lives[name] <= 0) for name, row in zip(names, rows, strict=True)
    }
    return with_gates(network, used, lambda members: list(np.sort(members, axis=0)[::-1]))
