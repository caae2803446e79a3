"""The indices of every consumer, from one belief."""

from dataclasses import dataclass

import numpy as np

from filters.arrays import Floats
from twin.model.autonomy import AutonomySpec
from twin.model.network import Network
from twin.prognosis.autonomy import outputs
from twin.prognosis.autonomy.design import Design
from twin.prognosis.autonomy.indices import METHODS, Index, analyse
from twin.prognosis.autonomy.outputs import ASSET, Outputs
from twin.prognosis.autonomy.sources import Source, ancestors, sources_of
from twin.tracking.conditions import Conditions

_RUNS, _RUNS_BY_SLICES = 16_384, 4096
"""The runs that a check may take by default. A model with `next` states takes every slice."""
_LEAST_SAMPLES = 256
_MOST_BEYOND = 0.05
"""With more of a life than this past the horizon, its 90 % interval is unknown."""


@dataclass(frozen=True)
class Survey:
    """`shares` are keyed by consumer, and `lives` by monitor; both also by `ASSET`."""

    shares: dict[str, dict[Source, Index]]
    undecided: set[str]
    design: Design
    """The runs in which all sources vary, of which `lives` are the outputs."""
    lives: Outputs


def survey(
    conditions: Conditions,
    even: Floats,
    effective_size: float,
    clock: float,
    spec: AutonomySpec,
    rng: np.random.Generator,
) -> Survey:
    network, method = conditions.network, METHODS[spec.method]
    sources = sources_of(network, even, effective_size)
    reaching = _reaching(network, sources)
    varied = [s for s in sources if not s.is_certain and any(s in own for own in reaching.values())]
    size = _samples(spec, network, len(varied))
    design = Design(network, even, varied, size, method.keys(len(varied), size, rng))
    lives = outputs.lives(design, conditions, clock, lambda cloud: cloud)
    free = {name: life[: 2 * size] for name, life in lives.items()}
    found = {name: np.minimum(life, network.clock.horizon) for name, life in lives.items()}
    half_way = max(float(np.median(found[ASSET][: 2 * size])) / 2, network.clock.step)
    found |= outputs.states_ahead(design, conditions, clock, half_way)
    found |= outputs.derived_now(design, conditions, clock)
    shares = {}
    undecided = {name for name, life in free.items() if (life == np.inf).mean() >= _MOST_BEYOND}
    for name, output in found.items():
        own = [source for source in varied if source in reaching[name]]
        blocks = output.reshape(-1, size)[[0, 1, *(2 + varied.index(source) for source in own)]]
        indices, is_decided = analyse(method, blocks)
        shares[name] = dict.fromkeys(reaching[name], Index()) | dict(zip(own, indices, strict=True))
        undecided |= set() if is_decided else {name}
    for source in (source for source in sources if source not in reaching[ASSET]):
        for monitor in network.section("monitors"):
            shares[monitor][source] = Index()
    return Survey(shares, undecided, design.free(), free)


def _reaching(network: Network, sources: list[Source]) -> dict[str, list[Source]]:
    """Give the sources that reach each consumer. Any other's index is 0 without being run."""
    names = {name: ancestors(network, name) for name in network.section("derived", "states")}
    monitors = {name: ancestors(network, name) for name in network.section("monitors")}
    names |= monitors | {ASSET: set[str]().union(*monitors.values())}
    return {
        consumer: [source for source in sources if own.intersection(source.names)]
        for consumer, own in names.items()
    }


def _samples(spec: AutonomySpec, network: Network, sources: int) -> int:
    if spec.samples:
        return 1 << (spec.samples - 1).bit_length()
    affordable = (_RUNS_BY_SLICES if network.ticks else _RUNS) // (sources + 2)
    size = max(affordable, _LEAST_SAMPLES)
    return min(1 << (size.bit_length() - 1), METHODS[spec.method].most_samples)
