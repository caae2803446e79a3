"""One filter step of a model, as a smooth function of each asset's rows and of its noise."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, Self

import numpy as np

from filters.arrays import Floats, Indices, Mask
from filters.draws import NoNoise
from filters.laplace import Prediction
from twin.learning.fit.kalman.schedule import FAILURE, SURVIVAL, FilterStep
from twin.learning.fit.lives import asset_margin
from twin.model.dynamics.dynamics import Sampling
from twin.model.expr.distributions import clip, log
from twin.model.expr.nodes import CLOCK, ZERO, Kind, Node, call, leaf, number, substitute, where
from twin.model.expr.operations import ABS, MAX, SCORE_OF_LOG
from twin.model.expr.program import Tier
from twin.model.network.agents import BORN
from twin.model.network.likelihood import VALUE, likelihood_of
from twin.model.network.network import Network, born
from twin.simulation.conditions import Conditions
from twin.simulation.integrator import Integrator
from twin.simulation.runge_kutta import Attempt

_LONG = 0.15
"""The share of a life from which noise is given three waves, instead of its mean alone."""
_FINEST = 1 / 60
"""The least integration step, as a share of the filter step."""
_CARE = {1: 0.4, 3: 0.55}
"""The weight of a step's error, by the waves: a short way can afford more than a forecast."""
_FAILURE_KNOWN_TO = 0.005
"""As a share of a new asset's margin."""


class NoisePaths(NoNoise):
    """`Draws` that follow a smooth Brownian path: its Karhunen-Loeve series, cut off.

    The white noise at a share t of the way is a0 + sqrt(2) * sum of ak cos(pi k t). `waves` holds
    the standard normal amplitudes, (waves, columns), for each source of noise.
    """

    def __init__(self, waves: dict[str, Floats], size: int) -> None:
        super().__init__(size)
        self.waves, self.weights = waves, np.ones((1, size))

    def cover(self, start: Floats, span: Floats, count: int) -> None:
        """Prepare for a step. Its start and span are shares of the whole filter step."""
        turns = np.arange(count)[:, None]
        mean = np.cos(math.pi * turns * (start + span / 2)) * np.sinc(turns * span / 2)
        self.weights = mean * np.sqrt(span * np.where(turns, 2, 1))

    def normal(self, stream: str, owner: str = "") -> Floats:
        if stream not in self.waves:
            return np.zeros(self.size)
        normal: Floats = (self.waves[stream] * self.weights).sum(axis=0)
        return normal

    def subset(self, columns: Indices) -> Self:
        return type(self)({n: rows[:, columns] for n, rows in self.waves.items()}, len(columns))


class _InStep(Integrator):
    """An integrator in which all columns of an asset take the same steps, on smooth noise."""

    def run_in(self, transition: Floats, width: int, waves: int) -> Floats:
        """`transition` has three rows: its start, its length, and the longest step allowed."""
        self._transition, self._width, self._waves = transition, width, waves
        return self.run()

    def _plan(self) -> None:
        origin, length, longest = self._transition[:, self.columns]
        left = self.stop - self.clock
        self.span = left / np.ceil(left / np.minimum(self.span, longest) - 1e-6)
        self.min_span = _FINEST * length
        assert isinstance(self.draws, NoisePaths)
        self.draws.cover((self.clock - origin) / length, self.span / length, self._waves)

    def _judge(self, attempt: Attempt) -> tuple[Mask, Floats]:
        errors = np.broadcast_to(attempt.error, len(self.columns)).reshape(-1, self._width)
        error = _CARE[self._waves] * errors.max(axis=1).repeat(self._width)
        return super()._judge(attempt._replace(error=error, unstable=None, to_switch=None))


class Transition:
    """The `StepFunction` of a filter step: integrate to its reading, and give that reading's z.

    A point is the `free` rows of the network, then `noises` standard normals that act on the way.
    The other latents are the fleet's: `centre`, (vectors, latents).
    """

    def __init__(
        self,
        network: Network,
        step: FilterStep,
        life: float,
        margin: float,
        centre: Floats,
        free: Indices,
    ) -> None:
        self._centre, self._free = centre, free
        self.network, self.step, self._margin = network, step, margin
        self._shortest = life / 500
        self._base = Conditions.of(network)
        self._lengths = step.edges[:, -1] - step.edges[:, 0]
        self._waves = 3 if np.median(self._lengths) > _LONG * life else 1
        self._ahead = [self._futures(loads) for loads in step.loads.transpose(1, 0, 2)]
        self._now = self._futures(step.loads_now)
        self._dynamics = [each.dynamics((), Sampling.AVERAGED, exact=True) for each in self._ahead]
        self._initial = network.compiled("fit: initial", lambda: network.initial(network.states))
        kinds = dict.fromkeys(zip(step.signals.tolist(), step.missed.tolist(), strict=True))
        self._outputs = {kind: self._nodes(*kind) for kind in kinds}
        moving = self._dynamics if self._lengths.any() else []
        names = (n for m in moving for n in [*m.noisy, *(draw.name for draw in m.draws)])
        self._sources = list(dict.fromkeys(names))
        at_once = [*self._outputs.values(), *([self._initial] if step.is_first else [])]
        draws = (draw for nodes in at_once for draw in self._now.moment(nodes, 0).formula.draws)
        self._draws = list(dict.fromkeys(draws))
        self.noises = len(self._sources) * self._waves + len(self._draws)

    def __call__(self, points: Floats, assets: Indices) -> Prediction:
        """Run points, (assets, vectors, points, rows). All of an asset's take the same steps."""
        shape, rows, latents = points.shape[:3], len(self.network.rows), len(self.network.latents)
        full = np.empty((rows + self.noises, *shape))
        full[:latents] = self._centre[: shape[1]].T[:, None, :, None]
        full[np.append(self._free, np.arange(rows, len(full)))] = np.moveaxis(points, -1, 0)
        cloud, noise = np.split(full.reshape(len(full), -1), [rows])
        width, step = shape[1] * shape[2], self.step
        owners = np.repeat(assets, width)
        normals = dict(zip(self._draws, noise[::-1], strict=False))
        amplitudes = noise[: len(noise) - len(normals)].reshape(-1, self._waves, len(owners))
        paths = NoisePaths(dict(zip(self._sources, amplitudes, strict=True)), len(owners))
        now = self._given(self._now, step.loads_now, owners)
        if step.is_first:
            cloud[latents:] = _evaluate(now, self._initial, step.born[owners], cloud, normals)
        for segment in range(len(self._dynamics)):
            cloud[latents:] = self._propagate(segment, cloud, paths, owners, width)
        seen, clock = np.zeros((2, len(owners))), step.edges[owners, -1]
        for (signal, missed), nodes in self._outputs.items():
            if (own := ((step.signals == signal) & (step.missed == missed))[owners]).any():
                seen[:, own] = _evaluate(now, nodes, clock, cloud, normals)[:, own]
        return Prediction(cloud[latents:].reshape(-1, *shape), *seen.reshape(2, *shape))

    def _nodes(self, signal: str, missed: bool) -> list[Node]:
        key = "fit", signal, missed, self._margin
        return self.network.compiled(key, lambda: self._seen(signal, missed))

    def _seen(self, signal: str, missed: bool) -> list[Node]:
        """Give z and its log slope. A failure reads the margin as 0, at the failure's clock."""
        network = self.network
        if missed:
            return [_z_of_a_miss(network, signal), ZERO]
        if signal not in (FAILURE, SURVIVAL):
            found, z, _ = likelihood_of(network, signal)
            assert z is not None
            return [z, found + 0.5 * (z * z)]
        z = asset_margin(network) / -(_FAILURE_KNOWN_TO * self._margin)
        if signal == SURVIVAL:
            return [z, ZERO]
        instant = (CLOCK - BORN) * 1e-5
        later = {
            network.value(name): network.value(name) + network.formula(name, "rate") * instant
            for name in network.flows
        }
        pace = (z - substitute(z, later | {CLOCK: CLOCK + instant})) / instant
        return [z, log(call(MAX, pace, 1 / (CLOCK - BORN)))]

    def _futures(self, loads: Floats) -> Conditions:
        """Let each input be its reading for the assets that have one, and its prior for others."""
        futures = dict(self._base.futures)
        for name, missing in zip(self.network.section("inputs"), np.isnan(loads).T, strict=True):
            if not missing.all():
                reading = _measured(name)
                futures[name] = (
                    where(reading > -math.inf, reading, futures[name]) if missing.any() else reading
                )
        return replace(self._base, futures=futures)

    def _given(self, conditions: Conditions, loads: Floats, owners: Indices) -> Conditions:
        inputs = map(_measured, self.network.section("inputs"))
        given: dict[Node, Any] = dict(zip(inputs, loads[owners].T, strict=True))
        given |= dict.fromkeys([BORN, *map(born, self.network.states)], self.step.born[owners])
        return replace(
            conditions, given={**conditions.given, **given, VALUE: self.step.values[owners]}
        )

    def _propagate(
        self, segment: int, cloud: Floats, paths: NoisePaths, owners: Indices, width: int
    ) -> Floats:
        step, dynamics = self.step, self._dynamics[segment]
        states = cloud[len(self.network.latents) :]
        start, end = step.edges[owners, segment], step.edges[owners, segment + 1]
        if not len(states) or not (end > start).any():
            return states
        conditions = self._given(self._ahead[segment], step.loads[:, segment], owners)
        frame = conditions.laws(dynamics, cloud, paths).frame()
        frame.load(Tier.SEGMENT, {})
        longest = self._settling_time(conditions, start, cloud, width)
        whole = np.array([step.edges[owners, 0], self._lengths[owners], longest])
        return _InStep(dynamics, frame, states, start, end, paths).run_in(whole, width, self._waves)

    def _settling_time(
        self, conditions: Conditions, clock: Floats, cloud: Floats, width: int
    ) -> Floats:
        """Give the least time in which a state returns to its rest, by each asset's first column.

        No step may be longer. At rest a long step shows no error, but its derivatives are wrong.
        """
        network = self.network

        def decay(name: str) -> Node:
            rate, state = network.formula(name, "rate"), network.value(name)
            nudge = 1e-6 * call(ABS, state) + 1e-12
            return (rate - substitute(rate, {state: state + nudge})) / nudge

        nodes = network.compiled("fit: decay", lambda: [*map(decay, network.flows)])
        given = {k: v[::width] if np.ndim(v) else v for k, v in conditions.given.items()}
        at_rest = defaultdict[Node, Floats](lambda: np.zeros(1))
        first = replace(conditions, given=given), nodes, clock[::width], cloud[:, ::width]
        fastest = np.nan_to_num(_evaluate(*first, at_rest)).max(axis=0, initial=1e-300)
        longest: Floats = np.maximum(1 / fastest, self._shortest).repeat(width)
        return longest


def _z_of_a_miss(network: Network, sensor: str) -> Node:
    """Give the normal score of the chance that a sensor finds nothing."""
    agent, (_, z, nothing) = network.agents[sensor], likelihood_of(network, sensor)
    if z and "detection" not in agent.formulas:
        return substitute(z, {VALUE: number(agent.spec.limit)})
    return call(SCORE_OF_LOG, clip(nothing or ZERO, -700, -1e-15))


def _measured(name: str) -> Node:
    return leaf(Kind.GIVEN, f"measured:{name}")


def _evaluate(
    conditions: Conditions,
    nodes: list[Node],
    clock: Any,
    cloud: Floats,
    normals: dict[Node, Floats],
) -> Floats:
    moment = conditions.moment(nodes, clock)
    return moment.under(cloud, [normals[draw] for draw in moment.formula.draws])
