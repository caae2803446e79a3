"""Everything besides the particles that an expression needs: inputs and birth dates."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from filters.arrays import Floats
from filters.draws import Draws
from twin.loads import Future, LearnedLoads
from twin.model.dynamics.dynamics import Dynamics, Sampling
from twin.model.expr.nodes import Kind, Node, leaf, leaves_of
from twin.model.expr.program import Formula
from twin.model.network.agents import BORN
from twin.model.network.network import Inputs, Network, born
from twin.simulation.laws import Laws

_NOTHING_LEARNED = LearnedLoads()


def reading_error(name: str) -> Node:
    """Give the standard normal behind the error of an input's reading."""
    return leaf(Kind.HELD, name, "error")


@dataclass(frozen=True)
class Conditions:
    """A network, with what stands for its unmeasured inputs."""

    network: Network
    futures: Inputs
    given: Mapping[Node, Any]

    @classmethod
    def of(
        cls,
        network: Network,
        usage: LearnedLoads | None = None,
        births: Mapping[str, float] | None = None,
        unlearned: Collection[str] = (),
    ) -> "Conditions":
        """`births` gives the clocks at which states, and under "" the asset, were last new."""
        usage, births = usage or _NOTHING_LEARNED, births or {}
        futures = {
            name: Future(prior) if name in unlearned else usage.future(network, name)
            for name, prior in network.priors.items()
        }
        given: dict[Node, Any] = {born(name): births.get(name, 0.0) for name in network.states}
        given[BORN] = births.get("", 0.0)
        for future in futures.values():
            given |= future.given
        return cls(network, {name: future.value for name, future in futures.items()}, given)

    def inputs(self, measured: Collection[str]) -> Inputs:
        """Make each measured input a root: its reading, plus the error of that reading."""
        if not measured:
            return self.futures

        def reading(name: str) -> Node:
            error: Node = reading_error(name) * self.network.agents[name].spec.noise
            return leaf(Kind.READING, name) + error

        readings = self.network.compiled(
            ("readings", *measured), lambda: {n: reading(n) for n in measured if n in self.futures}
        )
        return {**self.futures, **readings}

    def dynamics(
        self, measured: Collection[str], sampling: Sampling, exact: bool = False
    ) -> Dynamics:
        key = (sampling, exact, *measured, *self.futures.values())
        return self.network.compiled(
            key, lambda: Dynamics(self.network, self.inputs(measured), sampling, exact=exact)
        )

    def settled(self, draws: Draws) -> "Conditions":
        """Draw what is unknown about the futures once, for a run that is made in several stages."""
        unknowns = leaves_of(self.futures.values(), Kind.UNKNOWN)
        drawn = {node: draws.normal(node.name, node.owner) for node in unknowns}
        return replace(self, given={**self.given, **drawn})

    def laws(self, dynamics: Dynamics, cloud: Floats, draws: Draws) -> Laws:
        """Give each particle its static leaves, drawing what is unknown about the futures."""
        values = dict(self.given)
        for row, node in enumerate(self.network.latents):
            values[node] = cloud[row]
        for node in dynamics.unknowns:
            if node not in values:
                values[node] = draws.normal(node.name, node.owner)
        return Laws(dynamics, values, draws.size)

    def moment(
        self, nodes: Iterable[Node], clock: float, readings: Mapping[str, float] | None = None
    ) -> "Moment":
        """Prepare expressions for one clock, at which some inputs have readings."""
        readings = readings or {}
        formula = self.network.at_clock(nodes, self.inputs(readings))
        given = dict(self.given)
        for name, value in readings.items():
            given[leaf(Kind.READING, name)] = value
        return Moment(self.network, formula, clock, given)


@dataclass(slots=True)
class Moment:
    """Expressions at one clock, ready for any cloud."""

    network: Network
    formula: Formula
    clock: float
    given: dict[Node, Any]

    def __call__(self, cloud: Floats, draws: Draws) -> Floats:
        return self.under(cloud, [draws.normal(n.name, n.owner) for n in self.formula.draws])

    def under(self, cloud: Floats, normals: Iterable[Floats]) -> Floats:
        """Evaluate with the formula's draws fixed."""
        values = self.network.point(cloud, self.clock)
        values |= self.given
        values |= zip(self.formula.draws, normals, strict=True)
        return self.formula.rows(values, cloud.shape[1])
