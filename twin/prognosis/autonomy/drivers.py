"""The operator's answer: what drives the remaining life."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from twin.model.network.network import Network
from twin.prognosis.autonomy.outputs import ASSET
from twin.prognosis.autonomy.shapley import shapley_effects
from twin.prognosis.autonomy.sources import Source, agent_of, ancestors
from twin.prognosis.autonomy.survey import Survey
from twin.simulation.conditions import Conditions

_LEAST_SHOWN = 0.01
"""The smallest share of the variance for which a source is listed."""
_MOST_NAMED, _LEAST_NAMED = 3, 0.1
"""The most members of a group that the summary names, and their least effect beside the largest."""


class _Driver(NamedTuple):
    source: Source
    share: float
    effects: dict[str, float]
    """The Shapley effect of each member of a group, the largest first. Else empty."""
    signals: list[str]

    def published(self) -> dict[str, Any]:
        names, split = list(self.effects or self.source.names), {"shapley": self.effects}
        whole = {"names": names, "total": self.share, "measure": self.signals}
        return whole | split if self.effects else whole


def drivers(
    conditions: Conditions, found: Survey, clock: float, rng: np.random.Generator
) -> dict[str, Any]:
    """Rank the sources of the asset's own life."""
    network, ranked = conditions.network, []
    for source, index in sorted(found.shares[ASSET].items(), key=lambda each: -each[1].total):
        if index.total >= _LEAST_SHOWN:
            effects = _split(source, conditions, found, clock, rng)
            signals = _signals(network, source, _leading(effects))
            ranked.append(_Driver(source, round(min(index.total, 1.0), 4), effects, signals))
    if not ranked:
        is_beyond = np.median(found.lives[ASSET]) == np.inf
        why = "it lies beyond the horizon" if is_beyond else "it has no spread to explain"
        return {"summary": f"No single source drives the RUL: {why}.", "sources": []}
    summary = f"The RUL is driven by {_words(network, ranked[0])}. {_advice(ranked[0])}"
    return {"summary": summary.strip(), "sources": [driver.published() for driver in ranked]}


def _split(
    source: Source, conditions: Conditions, found: Survey, clock: float, rng: np.random.Generator
) -> dict[str, float]:
    """Split a group of parameters and states. Future loads have no one value to regress on."""
    if len(source.names) < 2 or not source.rows:
        return {}
    network = conditions.network
    cloud = np.hstack([cloud for cloud, _ in found.design.runs()])
    values = conditions.moment(map(network.value, source.names), clock).under(cloud, [])
    effects = shapley_effects(values, np.minimum(found.lives[ASSET], network.clock.horizon), rng)
    return {source.names[at]: round(float(effects[at]), 4) for at in np.argsort(-effects)}


def _leading(effects: dict[str, float]) -> list[str]:
    least = max(effects.values(), default=0) * _LEAST_NAMED
    return [name for name, effect in effects.items() if effect >= least][:_MOST_NAMED]


def _signals(network: Network, source: Source, leading: list[str]) -> list[str]:
    """Name the signals whose readings would narrow a source. None narrows a future draw."""
    if not source.rows:
        return [name for name in source.names if name in network.priors]

    def seeing(wanted: Iterable[str]) -> list[str]:
        return [*{sensor: None for name in wanted for sensor in _nearest_sensors(network, name)}]

    return seeing(leading) or seeing(source.names)


def _nearest_sensors(network: Network, name: str) -> list[str]:
    """Find the sensors with the fewest links between them and an agent."""
    reached, front = {name}, {name}
    while front:
        children = {child for child, agent in network.agents.items() if front & {*agent.parents}}
        if sensors := [sensor for sensor in network.section("sensors") if sensor in children]:
            return [sensor for sensor in sensors if name in ancestors(network, sensor)]
        front = children - reached
        reached |= front
    return []


def _words(network: Network, driver: _Driver) -> str:
    def phrase(name: str) -> str:
        if driver.source.rows:
            return f"the present {name}" if name in network.states else name
        if (agent := agent_of(name)) == name:
            return f"the future {name}"
        return f"when {agent} happens" if agent in network.jumps else f"the noise in {agent}"

    names, share = driver.source.names, f"{driver.share:.0%} of its variance"
    if not driver.effects:
        together = " together" if len(names) > 1 else ""
        return f"{_listed([phrase(name) for name in names], 'and')}{together} ({share})"
    leading = _leading(driver.effects)
    words = _listed([f"{phrase(name)} ({driver.effects[name]:.0%})" for name in leading], "and")
    if rest := [name for name in names if name not in leading]:
        words += f", tied to {rest[0] if len(rest) == 1 else f'{len(rest)} other agents'}"
    return f"{words}: together {share}"


def _advice(driver: _Driver) -> str:
    """Say what no inspection can do. What one can do is in the estimate's `worth`."""
    if driver.source.rows:
        return (
            "" if driver.signals else "No sensor of this model sees that: test for it, or add one."
        )
    if driver.signals:
        return f"Keep recording {_listed(driver.signals, 'or')}, or limit it in service."
    return "That is chance, which no measurement made now removes."


def _listed(names: list[str], word: str) -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)
