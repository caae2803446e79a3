"""From a belief to the remaining life of each monitor, and of the asset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from filters.arrays import Floats
from filters.draws import RandomDraws
from twin.model import Model
from twin.model.network.monitors import parts, tops, with_gates
from twin.model.network.network import Network
from twin.prognosis.correction import Correction, correct
from twin.prognosis.lives import Lives, find_lives
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Plan
from twin.simulation.propagation import propagate
from twin.simulation.segments import segments
from twin.tracking.belief import Belief

INTO_SLICE = 1e-7
"""How far into its slice an overload is placed, so that it does not count for the slice before."""


@dataclass(frozen=True)
class Forecast:
    """Evenly weighted samples of remaining life from `clock`. Infinity is beyond the horizon.

    Samples at the same index come from the same particle, so they keep their correlation.
    """

    network: Network
    clock: float
    lives: dict[str, Floats]
    is_spent: bool = False
    """Whether the asset is known to have failed, whatever the monitors say."""
    halved_at: tuple[float, ...] = ()
    """The usages at which a long simulation went on with half its samples, each counted twice."""
    sure_to: float = math.inf
    """The usage beyond which lives may be too long, because no accurate method was affordable."""
    doubt: str = ""
    """What may be wrong with the lives, in words for `health`."""
    correction: Correction | None = None
    """How the model's `[history]` has moved the lives."""
    plan: Plan = field(default_factory=Plan)
    """The shortcuts that passed their checks."""
    overloaded: tuple[str, ...] = ()
    """The parts that one slice's load can fail, which it does as that slice begins."""

    @cached_property
    def rul(self) -> Floats:
        lives: Floats = np.min([self.lives[name] for name in tops(self.network)], axis=0)
        return np.zeros_like(lives) if self.is_spent else lives

    @cached_property
    def in_slices(self) -> "Forecast":
        """Move each overload into its slice, so that a usage that ends there leaves it out."""
        if not self.overloaded:
            return self
        lives = {name: self.lives[name] for name in parts(self.network)}
        into = INTO_SLICE * self.network.clock.step
        lives |= {name: lives[name] + into * (lives[name] > 0) for name in self.overloaded}
        lives = with_gates(self.network, lives, lambda members: list(np.sort(members, axis=0)))
        return replace(self, lives=lives, overloaded=())

    def samples(self, usage: float) -> int:
        """Count the independent samples that tell the chance of failure within some usage."""
        return len(self.rul) >> sum(halving < usage for halving in self.halved_at)

    def life_of(self, monitor: str | None) -> Floats:
        """A reported failure ends the monitor that stands for the asset, but names no part."""
        if not monitor or list(tops(self.network)) == [monitor]:
            return self.rul
        return self.lives[monitor]

    def failure_probability(self, by: float, monitor: str | None = None) -> float:
        """Give the chance of failure by a clock, of one monitor or of the asset."""
        return float((self.in_slices.life_of(monitor) <= by - self.clock).mean())

    def first_to_fail(self, monitor: str) -> float:
        """Give the chance that a monitor fails before every part that is not under it."""
        own, life = self._under(monitor), self.lives[monitor]
        rivals = [self.lives[name] for name in self._causes if name not in own]
        if not rivals:
            return float((life < np.inf).mean())
        first = (life < np.inf) & (life <= np.min(rivals, axis=0))
        return float((first / (1 + (np.array(rivals) == life).sum(axis=0))).mean())

    @cached_property
    def _causes(self) -> list[str]:
        return [name for name in parts(self.network) if self._under(name) == {name}]

    def _under(self, monitor: str) -> set[str]:
        named = (name for name in self.network.agents[monitor].parents if name in self.lives)
        return {monitor}.union(*map(self._under, named))


def future_of(model: Model, belief: Belief, scenario: str | None = None) -> Conditions:
    """Give the conditions ahead: as learned, but for what a scenario replaces."""
    network = model.under(scenario)
    replaced = {
        name for name, old in model.network.priors.items() if network.priors[name] is not old
    }
    replaced.update(model.spec.scenarios[scenario] if scenario else ())
    return Conditions.of(network, belief.usage, belief.births, unlearned=replaced)


def forecast(
    model: Model,
    belief: Belief,
    rng: np.random.Generator,
    *,
    scenario: str | None = None,
    samples: int | None = None,
) -> Forecast:
    cloud = belief.sample(model.network, rng, samples)
    return forecast_from(model, belief, future_of(model, belief, scenario), cloud, rng)


def forecast_from(
    model: Model, belief: Belief, conditions: Conditions, even: Floats, rng: np.random.Generator
) -> Forecast:
    """Forecast from an evenly weighted sample of a belief."""
    lives = find_lives(conditions, even, belief.clock, RandomDraws(rng, even.shape[1]))
    known = conditions.network, belief.clock, lives.by_monitor, belief.failed_at is not None
    sure_to = math.inf if lives.plan.errs_early else lives.sure_to
    overloaded = tuple(name for name, load in lives.limits.dynamics.overloaded.items() if load)
    own = Forecast(*known, lives.halved_at, sure_to, _doubt(lives), None, lives.plan, overloaded)
    return _with_history(model, belief, own, rng)


def _with_history(
    model: Model, belief: Belief, own: Forecast, rng: np.random.Generator
) -> Forecast:
    """Apply the model's `[history]`. Each sample's monitors are stretched as its RUL is."""
    if model.spec.history is None:
        return own
    rul, horizon, shift = own.rul, model.clock.horizon, 0.0
    if own.network is not model.network:
        usual = forecast(model, belief, rng, samples=len(rul)).correction
        medians = np.clip([np.median(rul), np.median(usual.own if usual else rul)], 1e-100, horizon)
        shift = float(np.log(medians[0] / medians[1]))
    correction = correct(model, belief, rul, shift)
    ratio = np.divide(correction.rul, rul, out=np.ones(len(rul)), where=(rul > 0) & (rul < np.inf))
    lives = {}
    for name, life in own.lives.items():
        moved = np.where(life == rul, correction.rul, life * np.where(life > 0, ratio, 1))
        lives[name] = np.where(moved > horizon, np.inf, moved)
    return replace(own, lives=lives, correction=correction)


def _doubt(lives: Lives) -> str:
    if lives.sure_to == math.inf:
        return ""
    doubt = f"Lives beyond {lives.sure_to:,.6g} may be wrong, and no risk is bounded there"
    if lives.plan.errs_early:
        doubt = "Some failures may be forecast too early"
    return f"{doubt}: {lives.plan.by_slices}, and there are too many slices to simulate."


def project(
    conditions: Conditions, cloud: Floats, clocks: Sequence[float], rng: np.random.Generator
) -> list[Floats]:
    """Give a cloud that stands at the first clock as it will be at each of the clocks."""
    clouds, draws = [cloud], RandomDraws(rng, cloud.shape[1])
    for start, stop in pairwise(clocks):
        clouds.append(
            propagate(conditions, segments(conditions, {}, start, stop), clouds[-1], draws)
        )
    return clouds
