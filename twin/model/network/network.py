"""The agents joined into one dynamic Bayesian network."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from functools import cache, cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from connectors.errors import InputError
from filters.arrays import Floats
from twin.model.expr.distributions import family_of, lower
from twin.model.expr.nodes import CLOCK, Kind, Node, leaf, leaves_of, rename, substitute, walk
from twin.model.expr.program import Formula
from twin.model.expr.traits import is_discrete
from twin.model.network.agents import BORN, STATIC_SECTIONS, Agent
from twin.model.network.phases import Mission
from twin.model.schema.spec import ClockSpec

Compiled = TypeVar("Compiled")
Inputs = Mapping[str, Node]
"""The expression that stands for each input: its reading, or its future."""

_MOST_COMPILED = 512


class Network:
    """Every agent as an expression of the rows of a cloud, of inputs and of draws.

    A cloud's rows are the latents, the standard normals behind the static nodes, which pass from
    slice to slice unchanged; then the states: flows (`rate`), jumps (`hazard`) and ticks (`next`).
    """

    def __init__(
        self,
        agents: Mapping[str, Agent],
        clock: ClockSpec,
        mission: Mission,
        steady: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        self.agents, self.clock, self.mission = agents, clock, mission
        self.steady = steady or {}
        """For a flow, the agents whose draws give it their mean effect but no scatter."""
        self.flows, self.jumps, self.ticks = (
            [name for name, agent in agents.items() if law in agent.formulas]
            for law in ("rate", "hazard", "next")
        )
        self.states = self.flows + self.jumps + self.ticks
        self.order = in_order(agents, agents, self._same_slice_parents)
        self._written: dict[Node, Node] = {}
        for name in self.order:
            self._written[leaf(Kind.AGENT, name)] = self._write_out(agents[name])
        everything = (node for agent in agents.values() for node in agent.formulas.values())
        self.latents = leaves_of(everything, Kind.LATENT)
        self.rows = self.latents + [self.value(name) for name in self.states]
        self._compiled: dict[Hashable, Any] = {}

    def section(self, *sections: str) -> dict[str, Agent]:
        return {name: agent for name, agent in self.agents.items() if agent.section in sections}

    def value(self, name: str) -> Node:
        """Give what an agent's name stands for in an expression."""
        return lower(self._written[leaf(Kind.AGENT, name)])

    def written(self, name: str, key: str) -> Node:
        """Give one of an agent's expressions with all names written out, distributions intact."""
        node = substitute(self.agents[name].formulas[key], self._written)
        if name in self.states:
            node = substitute(node, {BORN: born(name)})
        if key != "next":
            previous = leaves_of([node], Kind.PREVIOUS)
            node = substitute(node, {old: self.value(old.name) for old in previous})
        return node

    def formula(self, name: str, key: str) -> Node:
        return lower(self.written(name, key))

    @cached_property
    def priors(self) -> dict[str, Node]:
        """Give each input's prior, after those of the inputs that it names."""
        inputs = self.section("inputs")
        return {name: self.formula(name, "prior") for name in self.order if name in inputs}

    def can_learn(self, name: str) -> bool:
        """Tell whether an input's prior is one distribution, or one for each phase."""
        return all(n.kind in (Kind.DRAW, Kind.LATENT, Kind.PHASE) for n in self.priors[name].leaves)

    def resolve(self, node: Node, inputs: Inputs) -> Node:
        """Put expressions in the place of the inputs."""
        for name in reversed(self.priors):
            node = substitute(node, {leaf(Kind.INPUT, name): inputs[name]})
        return node

    def at_clock(self, nodes: Iterable[Node], inputs: Inputs) -> Formula:
        """Compile expressions to be evaluated at one moment, by `point`."""
        nodes = tuple(nodes)

        def build() -> Formula:
            resolved = (self.mission.at_clock(self.resolve(node, inputs)) for node in nodes)
            return Formula([rename(node, Kind.PREVIOUS, Kind.STATE) for node in resolved])

        return self.compiled((nodes, *inputs.values()), build)

    def point(self, cloud: Floats, clock: float) -> dict[Node, Any]:
        """Give the leaves of a cloud at one moment."""
        values: dict[Node, Any] = {CLOCK: clock}
        for node, row in self._row_of.items():
            values[node] = cloud[row]
        return values

    @cached_property
    def _row_of(self) -> dict[Node, int]:
        fresh = enumerate(self.state_leaves, len(self.latents))
        return {node: row for row, node in [*enumerate(self.rows), *fresh]}

    @cached_property
    def state_leaves(self) -> list[Node]:
        """Give every state as a leaf that is read afresh at each evaluation."""
        return [leaf(Kind.STATE, name) for name in self.states]

    def initial(self, names: Collection[str]) -> list[Node]:
        """Give every state as it is once the named ones are new."""

        def fresh(name: str) -> Node:
            return self.resolve(self.formula(name, "initial"), self.priors)

        return self._in_turn(names, fresh, "initial")

    def ticked(self, inputs: Inputs) -> list[Node]:
        """Give the `next` states at the end of a slice."""

        def following(name: str) -> Node:
            return self.resolve(self.formula(name, "next"), inputs)

        return self._in_turn(self.ticks, following, "next")[len(self.flows + self.jumps) :]

    @cached_property
    def discrete(self) -> set[str]:
        """Name the states that take only separate values."""
        found = {*self.jumps, *self.ticks}
        while continuous := {
            name
            for name in found.intersection(self.ticks)
            if not all(is_discrete(self.written(name, key), found) for key in ("initial", "next"))
        }:
            found -= continuous
        return found

    @cached_property
    def choices(self) -> list[Node]:
        """Give the discrete draws among the static nodes."""
        priors = [self.written(name, "prior") for name in self.section(*STATIC_SECTIONS)]
        return [n for n in walk(priors) if (family := family_of(n)) and family.score is None]

    def reads(self, name: str) -> set[Node]:
        """Give the rows, inputs and draws that an agent reads directly from slice to slice."""
        nodes = [self.formula(name, key) for key in self.agents[name].formulas]
        nodes += [self.resolve(node, self.priors) for node in nodes]
        found = {leaf for node in nodes for leaf in node.leaves}
        return {self.value(n.name) if n.kind is Kind.PREVIOUS else n for n in found}

    def compiled(self, key: Hashable, build: Callable[[], Compiled]) -> Compiled:
        """Build something from the network once."""
        try:
            return self._compiled[key]  # type: ignore[no-any-return]
        except KeyError:
            pass
        if len(self._compiled) >= _MOST_COMPILED:
            self._compiled.clear()
        built = self._compiled[key] = build()
        return built

    def _same_slice_parents(self, name: str) -> list[str]:
        """A state is known from the last slice, so no chain of names runs through one."""
        return [] if name in self.states else self.agents[name].parents

    def _write_out(self, agent: Agent) -> Node:
        if agent.section == "states":
            return leaf(Kind.STATE if agent.name in self.flows else Kind.MODE, agent.name)
        if kind := {"inputs": Kind.INPUT, "monitors": Kind.FELL}.get(agent.section):
            return leaf(kind, agent.name)
        return substitute(next(iter(agent.formulas.values())), self._written)

    def _in_turn(self, names: Collection[str], law: Callable[[str], Node], key: str) -> list[Node]:
        """Give every state after some have changed, each seeing the new values of the others."""
        laws = {name: law(name) for name in names}
        new: dict[Node, Node] = {}

        def parents(name: str) -> set[str]:
            return laws[name].names(Kind.STATE, Kind.MODE).intersection(names)

        for name in in_order(self.agents, names, parents, key):
            new[self.value(name)] = substitute(laws[name], new)
        return [new.get(row, row) for row in self.rows[len(self.latents) :]]


@cache
def born(state: str) -> Node:
    return leaf(Kind.GIVEN, f"born:{state}")


def reachable(start: Iterable[str], neighbours: Callable[[str], Iterable[str]]) -> set[str]:
    """Name what lies one or more links from any of `start`."""
    found, waiting = set[str](), list(start)
    while waiting:
        new = set(neighbours(waiting.pop())) - found
        found |= new
        waiting += new
    return found


def in_order(
    agents: Mapping[str, Agent],
    names: Iterable[str],
    parents: Callable[[str], Iterable[str]],
    key: str | None = None,
) -> list[str]:
    """Put each name after its parents, or explain the cycle."""
    try:
        graph = {name: sorted(parents(name)) for name in names}
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        agent = agents[cycle[0]]
        mend = {
            "next": f"Write prev({cycle[1]}) for the last slice's value.",
            "initial": "Start one of them from a number or a distribution.",
        }.get(key or "", "Remove one link, or make one of them a state.")
        place = agent.place_of(key) if key else agent.place
        raise InputError(f"{place}: a cycle: {' needs '.join(cycle)}. {mend}") from None
