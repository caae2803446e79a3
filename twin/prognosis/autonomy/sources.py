"""The independent sources of a forecast's uncertainty, and the agents that each one reaches."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from filters.arrays import Floats
from twin.model.expr.nodes import Kind
from twin.model.expr.program import Formula
from twin.model.network.agents import STATIC_SECTIONS
from twin.model.network.groups import connected, groups_of
from twin.model.network.network import Network
from twin.tracking.belief import Belief

_LOWEST_THRESHOLD, _HIGHEST_THRESHOLD = 0.1, 0.3
"""A correlation is believed from 3.5 standard errors up, but within these limits."""
_SURE_CORRELATION = 0.5
"""A correlation above this is believed whatever the Kalman filter sees."""
_UNEXPLAINED = 0.01
"""Added to each row's variance, so that one which others determine leaves the matrix invertible."""


@dataclass(frozen=True)
class Source:
    """Rows of the cloud that depend on each other, or else one stream of draws."""

    names: tuple[str, ...]
    rows: tuple[int, ...] = ()
    is_certain: bool = False


def agent_of(name: str) -> str:
    """Give the agent behind a source, such as "crack" for "crack.noise"."""
    return name.partition(".")[0]


def streams(network: Network) -> dict[str, str]:
    """Name the stream of each agent that draws as time passes."""
    found = {}
    for name, agent in network.section("inputs", "derived", "states", "monitors").items():
        laws = [law for key, law in agent.formulas.items() if key != "initial"]
        draws = any(law.names(Kind.DRAW) for law in laws)
        if name in network.jumps:
            found[name] = f"{name}.hazard"
        elif agent.section == "states" and (draws or "noise" in agent.formulas):
            found[name] = f"{name}.noise"
        elif draws or agent.section == "inputs":
            found[name] = name
    return found


def sources_of(network: Network, belief: Belief, cloud: Floats) -> list[Source]:
    """Split a belief's evenly weighted cloud, and the future's draws, into independent sources."""
    owners = [latent.owner for latent in network.latents] + network.states
    scores = np.array([normal_scores(row) for row in cloud]).reshape(cloud.shape)
    varies = np.array([row.any() for row in scores], bool)
    threshold = np.clip(3.5 / belief.effective_size**0.5, _LOWEST_THRESHOLD, _HIGHEST_THRESHOLD)
    links = [{row} for row in range(len(cloud))]
    links += _linked_by_priors(network, cloud)
    for group in groups_of(network):
        rows = group.rows[varies[group.rows]]
        pairs = _dependent_pairs(scores[rows], belief.gaussian.root[rows], threshold)
        links += ({int(rows[i]), int(rows[j])} for i, j in pairs)
    sources = []
    for block in connected(links):
        names = {owners[row] for row in block}
        ordered = tuple(name for name in network.agents if name in names)
        sources.append(Source(ordered, tuple(block), not varies[block].any()))
    return sources + [Source((name,)) for name in streams(network).values()]


def normal_scores(values: Floats) -> Floats:
    """Replace values by the normal quantiles of their ranks, centred. NaN ranks last."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores: Floats = ndtri((np.cumsum(counts) - counts / 2) / len(values))[which]
    scores -= scores.mean()
    return scores


def ancestors(network: Network, consumer: str, avoiding: str | None = None) -> set[str]:
    """Name the agents and the streams that a consumer's output depends on, at any remove.

    A derived agent is judged by its value now, which no state's law has had time to change.
    """

    def search() -> set[str]:
        is_present = network.agents[consumer].section == "derived"
        found, waiting, drawn = set[str](), [consumer], streams(network)
        while waiting:
            if (name := waiting.pop()) not in found and name != avoiding:
                found.add(name)
                if not (is_present and name in network.states):
                    found.add(drawn.get(name, name))
                    waiting += _causes(network, name)
        return found

    known = network.compiled("ancestors", dict[Any, set[str]])
    if (consumer, avoiding) not in known:
        known[consumer, avoiding] = search()
    return known[consumer, avoiding]


def _causes(network: Network, name: str) -> list[str]:
    """Name an agent's parents, without those of an initial value, which lie in the past."""
    agent = network.agents[name]
    if agent.section != "states":
        return agent.parents
    laws = (law for key, law in agent.formulas.items() if key != "initial")
    return [parent for law in laws for parent in law.names(Kind.AGENT, Kind.PREVIOUS)]


def _linked_by_priors(network: Network, cloud: Floats) -> Iterator[set[int]]:
    """Link the latents behind each parameter: those of a joint prior, or of its hyperparameters.

    One that hardly moves the parameter stays apart, as a correlation of 0.002 should.
    """
    latents = dict(zip(network.latents, cloud, strict=False))
    for name in network.section(*STATIC_SECTIONS):
        value = network.value(name)
        rows = [row for row, latent in enumerate(network.latents) if latent in value.leaves]
        if len(rows) > 1:
            formula, size = Formula([value]), cloud.shape[1]
            shuffled = (latents | {network.latents[row]: np.roll(cloud[row], 1)} for row in rows)
            base, *moved = (normal_scores(formula.rows(v, size)[0]) for v in (latents, *shuffled))
            yield {
                row
                for row, scores in zip(rows, moved, strict=True)
                if (scores - base).var() / 2 > _LOWEST_THRESHOLD**2 * base.var()
                or network.latents[row].owner == name
            }


def _dependent_pairs(scores: Floats, root: Floats, threshold: float) -> Iterator[tuple[int, int]]:
    """Find rows that correlate: plainly, with the others held, or through their squares.

    A reading of a sum of many leaves small plain correlations but large partial ones, and a
    reading of a product can leave a ring or a cross, which only the squares reveal. Resampling
    leaves chance correlations too, so a weak linear one counts only if the Kalman filter, whose
    covariance has the factor `root`, sees one as well or cannot tell.
    """
    if (size := len(scores)) < 2:
        return
    squares = [normal_scores(np.abs(row)) for row in scores]
    with np.errstate(all="ignore"):
        both = np.atleast_2d(np.nan_to_num(np.corrcoef([*scores, *squares])))
        unit = root / np.linalg.norm(root, axis=1, keepdims=True)
        unit[~np.isfinite(unit)] = 0  # a spread too small to square is none
    linear = both[:size, :size]
    curved = np.abs([both[size:, size:], both[:size, size:], both[size:, :size]]).max(axis=0)
    is_blind = np.array([not row.any() for row in unit])
    is_confirmed = (_strength(unit @ unit.T) > _LOWEST_THRESHOLD) | is_blind | is_blind[:, None]
    is_linked = (_strength(linear) > threshold) & is_confirmed
    is_linked |= (np.abs(linear) > _SURE_CORRELATION) | (curved > _HIGHEST_THRESHOLD)
    yield from (pair for pair in combinations(range(size), 2) if is_linked[pair])


def _strength(correlation: Floats) -> Floats:
    """Give the larger of each pair's plain and partial correlation."""
    precision = np.linalg.inv(correlation + _UNEXPLAINED * np.eye(len(correlation)))
    partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    strength: Floats = np.maximum(np.abs(correlation), np.abs(partial))
    return strength
