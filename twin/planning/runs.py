"""Simulated assets, and where they come from. The engine moves them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from filters.arrays import Floats, Indices
from filters.draws import RandomDraws
from twin.model import Model
from twin.model.expr.nodes import Kind, Node, leaves_of
from twin.model.network.monitors import tops
from twin.prognosis.lives import find_lives
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Plan
from twin.simulation.limits import Failures, Limits
from twin.simulation.reference import Reference
from twin.tracking.belief import Belief
from twin.tracking.renewal import own_latents, renew

BATCHES = 20
"""Run i is in batch i % BATCHES. The batches are independent, so their scatter gives the errors."""


@dataclass(frozen=True)
class Runs:
    """Assets at one clock. Every array has one column for each."""

    shared: Conditions
    cloud: Floats
    own: Mapping[Node, Floats]
    """The leaves of the conditions that differ between runs: unknown loads, and birth dates."""
    failed_at: Floats
    """(parts, runs): the clock of each failure. It is infinite while the part stands."""

    @property
    def size(self) -> int:
        return int(self.cloud.shape[1])

    @property
    def conditions(self) -> Conditions:
        return replace(self.shared, given={**self.shared.given, **self.own})

    @property
    def limits(self) -> Limits:
        return Limits.of(self.shared.network, self.shared.futures)

    @property
    def ends(self) -> Floats:
        """Give the clock at which each asset failed."""
        clocks = self.limits.with_gates(self.failed_at)
        return np.asarray(np.min([clocks[name] for name in tops(self.shared.network)], axis=0))

    def take(self, columns: Indices) -> "Runs":
        own = {node: values[columns] for node, values in self.own.items()}
        return Runs(self.shared, self.cloud[:, columns], own, self.failed_at[:, columns])

    def put(self, columns: Indices, other: "Runs") -> None:
        """Overwrite some columns in place."""
        self.cloud[:, columns], self.failed_at[:, columns] = other.cloud, other.failed_at
        for node, values in self.own.items():
            values[columns] = other.conditions.given[node]

    def advanced(self, start: float, stop: float, method: Plan, rng: np.random.Generator) -> "Runs":
        """Run on to a later clock, by a method that was checked beforehand.

        No run is ever dropped for the copy of another, as a slow forecast's are: weights differ.
        """
        if not self.size:
            return self
        conditions, limits, draws = self.conditions, self.limits, RandomDraws(rng, self.size)
        latents, states = np.split(self.cloud, [len(conditions.network.latents)])
        if method.by_slices:
            laws = conditions.laws(limits.dynamics, self.cloud, draws).sliced
            failures = Failures(limits, self.failed_at.copy())
            states, _ = Reference(laws, states, draws, failures, since=start).run(start, stop)
            failed_at = failures.of_all
        else:
            given = conditions, self.cloud, start, draws
            lives = find_lives(*given, horizon=stop - start, failed_at=self.failed_at, plan=method)
            states, failed_at = lives.states, lives.failed_at
        return replace(self, cloud=np.concatenate([latents, states]), failed_at=failed_at)


@dataclass(frozen=True)
class Origin:
    """Where a life starts: as a believed asset stands, or new. Standard normals give its runs."""

    model: Model
    belief: Belief | None = None
    """A new asset in the place of a believed one keeps what was learned of fleet and loads."""
    particles: Floats | None = None
    """An evenly weighted sample of the belief."""
    is_new: bool = True

    @property
    def clock(self) -> float:
        return self.belief.clock if self.belief else 0.0

    @property
    def age(self) -> float:
        return self.clock - self._births.get("", 0.0)

    @property
    def least_weight(self) -> float:
        """Give the share of the belief for which one particle stands. More runs add nothing."""
        if self.is_new or self.belief is None or self.particles is None:
            return 0.0
        return self.belief.size / self.belief.effective_size / len(self.particles.T)

    @cached_property
    def conditions(self) -> Conditions:
        usage = self.belief.usage if self.belief else None
        return Conditions.of(self.model.network, usage, self._births)

    @cached_property
    def streams(self) -> list[str]:
        """Name the normals that make a run. With particles, the last one picks its particle."""
        network, names = self.model.network, [node.name for node in self._unknowns]
        if self.is_new:
            initial = self.conditions.moment(network.initial(network.states), self.clock)
            names += [network.latents[row].name for row in self._new_latents]
            names += [draw.name for draw in initial.formula.draws]
        return names if self.particles is None else [*names, ""]

    def even_normals(self, size: int, rng: np.random.Generator) -> Floats:
        """Give normals for about `size` runs, or for one of each particle if that is more."""
        each = 0 if self.particles is None else self.particles.shape[1] // BATCHES
        rows = np.arange(max(size // BATCHES, each))
        normals = rng.standard_normal((len(self.streams), len(rows) * BATCHES))
        if each:
            normals[-1] = np.repeat(ndtri((rows % each + 0.5) / each), BATCHES)
        return normals

    def runs(self, normals: Floats, rng: np.random.Generator) -> Runs:
        """`normals` is (streams, runs). Each batch draws on particles of its own."""
        network, size = self.model.network, normals.shape[1]
        draws = _Given(rng, size, dict(zip(self.streams, normals, strict=True)))
        cloud = np.zeros((len(network.rows), size))
        if self.particles is not None:
            each = self.particles.shape[1] // BATCHES
            chosen = np.minimum(ndtr(draws.normal("")) * each, each - 1).astype(np.intp)
            cloud = self.particles[:, chosen * BATCHES + np.arange(size) % BATCHES]
        if self.is_new:
            new = network.states, self._new_latents, self.clock
            cloud = renew(self.conditions, *new, cloud, draws)
        own = {node: draws.normal(node.name) for node in self._unknowns}
        parts = Limits.of(network, self.conditions.futures).parts
        return Runs(self.conditions, cloud, own, np.full((len(parts), size), np.inf))

    @property
    def _births(self) -> Mapping[str, float]:
        if self.belief and not self.is_new:
            return self.belief.births
        return dict.fromkeys(["", *self.model.states], self.clock)

    @property
    def _unknowns(self) -> list[Node]:
        return leaves_of(self.conditions.futures.values(), Kind.UNKNOWN)

    @property
    def _new_latents(self) -> list[int]:
        if self.belief:
            return own_latents(self.model, self.model.network.states, "")
        return list(range(len(self.model.network.latents)))


class _Given(RandomDraws):
    """Draws whose normals were chosen beforehand."""

    def __init__(self, rng: np.random.Generator, size: int, normals: Mapping[str, Floats]) -> None:
        super().__init__(rng, size)
        self._normals = normals

    def normal(self, stream: str, owner: str = "") -> Floats:
        return self._normals[stream]
