"""The life of each part in a few numbers, from which a fleet's replacements can be simulated."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from filters.arrays import Floats
from twin.model.expr.nodes import Kind
from twin.model.network.groups import connected
from twin.model.network.monitors import parts
from twin.model.network.network import Network
from twin.prognosis.forecast import Forecast

SCORES = np.linspace(-3.5, 3.5, 29)
"""The normal scores at which a life's quantiles are given. The early tail decides the spares."""


def part_summaries(ahead: Forecast, even: Floats) -> dict[str, dict[str, Any]]:
    """Give the estimate's `parts`. `even` is the cloud from which the forecast was made."""
    network, summaries = ahead.network, {}
    named = network.compiled("spare parts", lambda: _spare_parts(network))
    factors = _fleet_factors(network, even)
    for name, monitors in named.items():
        lives = np.min([ahead.lives[m] for m in monitors], axis=0) if len(named) > 1 else ahead.rul
        quantiles = np.sort(lives)[(ndtr(SCORES) * len(lives)).astype(np.intp)]
        summaries[name] = {
            "quantiles": [float(f"{life:.4g}") for life in quantiles.tolist() if life < np.inf],
            "beyond_horizon": float((lives == np.inf).mean()),
            "fleet": _loadings(factors, lives),
        }
    return summaries


def _spare_parts(network: Network) -> dict[str, list[str]]:
    """Group the monitors that one replacement renews: those of one state, or of one component.

    A monitor that only combines others is no part.
    """
    monitors, agents = parts(network), network.agents

    def watched(monitor: str) -> set[str]:
        read = network.reads(monitor)
        states = {leaf.name for leaf in read if leaf.kind in (Kind.STATE, Kind.MODE)}
        return states if states or any(leaf.kind is Kind.FELL for leaf in read) else {monitor}

    keys = {m: {agents[name].component or name for name in watched(m)} for m in monitors}
    named = {}
    for block in connected(list(keys.values())):
        own = [monitor for monitor in monitors if keys[monitor].intersection(block)]
        is_component = len(block) == 1 and block[0] not in agents
        named[block[0] if is_component else " / ".join(own)] = own
    return named


def _fleet_factors(network: Network, cloud: Floats) -> Floats:
    """Whiten the latents of the fleet's parameters: (latents, samples).

    The symmetric root turns them least, so a factor means the same to each asset of a fleet.
    """
    fleet = network.section("fleet_parameters")
    rows = cloud[[at for at, latent in enumerate(network.latents) if latent.owner in fleet]]
    if not len(rows):
        return rows
    rows = rows - rows.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(rows @ rows.T / rows.shape[1])
    factors: Floats = axes / np.sqrt(np.maximum(variances, 1e-12)) @ axes.T @ rows
    return factors


def _loadings(factors: Floats, lives: Floats) -> list[float]:
    """Correlate each factor with the normal score of the life: a Gaussian factor copula.

    Equal lives, such as those beyond the horizon, share their mean score. Regressing the factors on
    the scores, and not the reverse, keeps that from weakening the correlation.
    """
    if not len(factors):
        return []
    _, which, counts = np.unique(lives, return_inverse=True, return_counts=True)
    ordered = ndtri((np.arange(len(lives)) + 0.5) / len(lives))
    scores = (np.add.reduceat(ordered, counts.cumsum() - counts) / counts)[which]
    loadings = factors @ scores / max(float(scores @ scores), 1.0)
    return list((loadings / max(float(np.linalg.norm(loadings)), 1.0)).round(3).tolist())
