"""New assets, and new parts in old ones."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from filters.arrays import Floats
from filters.draws import Draws, RandomDraws, spread_normals
from filters.kalman import Gaussian, predict
from twin.model import Model
from twin.model.network.groups import groups_of
from twin.model.network.network import Network
from twin.simulation.conditions import Conditions, Moment
from twin.tracking.belief import Belief
from twin.tracking.gaussian import conditioned
from twin.tracking.hypotheses import dormant_when_new
from twin.tracking.trail import Trail, Work, extended


def new_belief(
    model: Model, size: int, rng: np.random.Generator, network: Network | None = None
) -> Belief:
    """Draw a new asset from the priors."""
    network = network or model.network
    conditions, latents = Conditions.of(network), len(network.latents)
    initial = _initial(conditions, network.states, 0.0)
    normals = spread_normals(rng, latents + len(initial.formula.draws), size)
    cloud = np.concatenate([normals[:latents], np.zeros((len(network.states), size))])
    cloud[latents:] = initial.under(cloud, normals[latents:])
    nothing = Gaussian(np.zeros(len(cloud)), np.zeros((len(cloud), 0)))
    renewed = partial(renew, conditions, network.states, range(latents), 0.0)
    gaussian = predict(nothing, renewed, model.spec.filter.kalman)
    log_weights = np.zeros((len(groups_of(network)), size))
    gaussian = conditioned(network, gaussian, cloud, log_weights)
    return Belief(
        0.0, cloud, log_weights, gaussian, dormant=dormant_when_new(network), trail=Trail()
    )


def replace_part(model: Model, belief: Belief, part: str, rng: np.random.Generator) -> Belief:
    """Renew a part, or with "" the whole asset. All else keeps what it has learned."""
    network = model.network
    states = model.replaceable.get(part, []) if part else network.states
    births = {**belief.births, **dict.fromkeys(states if part else ["", *states], belief.clock)}
    conditions = Conditions.of(network, belief.usage, births)
    latents = own_latents(model, states, part)
    renewed = partial(renew, conditions, states, latents, belief.clock)
    belief = changed(model, belief, renewed, states, latents, rng)
    belief = belief if part else belief.but(sensors={}, gains={})
    is_all_new = not part and len(latents) == len(network.latents)
    trail = (
        Trail(belief.clock) if is_all_new else extended(belief.trail, Work(states, latents, births))
    )
    return belief.but(births=births, failed_at=None, trail=trail)


def changed(
    model: Model,
    belief: Belief,
    change: Callable[[Floats, Draws], Floats],
    states: Collection[str],
    latents: Collection[int],
    rng: np.random.Generator,
) -> Belief:
    """Apply work on some states and latents to both filters. Their sensors start afresh."""
    network = model.network
    rows = {network.value(name) for name in states}
    return belief.with_suspects(lambda cloud: change(cloud, RandomDraws(rng, cloud.shape[1]))).but(
        dormant=[row for row in dormant_when_new(network) if row in (*belief.dormant, *latents)],
        contradicted=(),
        cloud=change(belief.cloud, RandomDraws(rng, belief.size)),
        gaussian=predict(belief.gaussian, change, model.spec.filter.kalman),
        sensors={s: w for s, w in belief.sensors.items() if not rows & network.reads(s)},
    )


def renew(
    conditions: Conditions,
    states: Collection[str],
    latents: Collection[int],
    clock: float,
    cloud: Floats,
    draws: Draws,
) -> Floats:
    """Draw some latents from their priors, then some states from their initial values."""
    network, cloud = conditions.network, cloud.copy()
    for row in latents:
        cloud[row] = draws.normal(network.latents[row].name)
    cloud[len(network.latents) :] = _initial(conditions, states, clock)(cloud, draws)
    return cloud


def _initial(conditions: Conditions, states: Collection[str], clock: float) -> Moment:
    network = conditions.network
    nodes = network.compiled(("initial", *states), lambda: network.initial(states))
    return conditions.moment(nodes, clock)


def own_latents(model: Model, states: Collection[str], part: str) -> list[int]:
    """Find the parameters that leave with a part: not the fleet's, and none that others read."""
    network = model.network
    leaving = {row for name in states for row in network.reads(name)}
    staying = {row for name in network.states if name not in states for row in network.reads(name)}
    staying |= {row for name in network.section("inputs") for row in network.reads(name)}

    def leaves(row: int) -> bool:
        latent = network.latents[row]
        owner = network.agents[latent.owner]
        belongs = not part or latent in leaving or owner.component == part
        return belongs and latent not in staying and owner.section != "fleet_parameters"

    return [row for row in range(len(network.latents)) if leaves(row)]
