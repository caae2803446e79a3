"""Which agents must share one population of particles."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from filters.arrays import Indices
from twin.model.expr.distributions import lower
from twin.model.expr.nodes import Kind, Node, leaf
from twin.model.expr.program import Formula
from twin.model.network.monitors import upstream
from twin.model.network.network import Network

Member = TypeVar("Member", int, str)

_UNCERTAIN = (Kind.LATENT, Kind.STATE, Kind.MODE, Kind.DRAW, Kind.INPUT)


@dataclass(frozen=True)
class Group:
    """Rows that readings or dynamics make dependent. Groups are independent, and weighed apart."""

    rows: Indices
    discrete: Indices
    """The rows that cannot be jittered."""
    labels: Formula
    """The values of the discrete nodes, which sort the particles into subpopulations."""
    agents: tuple[str, ...]


def groups_of(network: Network) -> list[Group]:
    return network.compiled("groups", lambda: _groups(network))


def group_of(network: Network, agent: str) -> int:
    def find() -> int:
        return next(at for at, group in enumerate(groups_of(network)) if agent in group.agents)

    return network.compiled(("group of", agent), find)


def stopping(network: Network) -> list[str]:
    """Name the monitors whose failure stops the asset. An `any_of` stands for its members."""

    def split(name: str) -> list[str]:
        gate = network.agents[name]
        is_series = gate.members and gate.spec.needed == 1
        return [part for member in gate.members for part in split(member)] if is_series else [name]

    def find() -> list[str]:
        declared = (n for n, agent in network.section("monitors").items() if agent.spec.stops_asset)
        return sorted({part for name in declared for part in split(name)})

    return network.compiled("stopping", find)


def upstream_part(network: Network, group: Group, names: Iterable[str]) -> Group:
    """Give the part of a group on which some of its sensors or monitors depend, at any remove."""
    own = tuple(sorted(set(names).intersection(group.agents)))

    def find() -> Group:
        agents = [each for name in own for each in with_monitors_under(network, name)]
        states = upstream(network, agents)
        read = (network.reads(name) for name in [*agents, *states])
        return _group(network, set(map(network.value, states)).union(*read))

    return network.compiled(("upstream", own), find)


def with_monitors_under(network: Network, name: str) -> list[str]:
    """Name an agent, and the monitors that it names at any remove."""
    monitors = (p for p in network.agents[name].parents if network.agents[p].section == "monitors")
    return [name, *(each for parent in monitors for each in with_monitors_under(network, parent))]


def connected(links: list[set[Member]]) -> list[list[Member]]:
    """Merge the sets that share a member: the connected components."""
    blocks: list[set[Member]] = []
    for link in filter(None, links):
        touched = [block for block in blocks if block & link]
        blocks = [block for block in blocks if not block & link] + [link.union(*touched)]
    return sorted(map(sorted, blocks))


def _groups(network: Network) -> list[Group]:
    """Find the connected components. Their order is that of a stored belief's weights."""
    # SciPy's DisjointSet would add 0.1 s to every start.
    components = [{row} for row in network.rows]
    tracked = network.section("fleet_parameters", "parameters", "states", "sensors")
    for name in [*tracked, *stopping(network)]:
        read = (node for each in with_monitors_under(network, name) for node in network.reads(each))
        linked = {node for node in read if node.kind in _UNCERTAIN} | {leaf(Kind.AGENT, name)}
        linked |= {network.value(name)} if name in network.states else set()
        joined = linked.union(*(other for other in components if other & linked))
        components = [other for other in components if not other & linked] + [joined]
    return [_group(network, members) for members in components or [set()]]


def _group(network: Network, members: set[Node]) -> Group:
    choices = [choice for choice in network.choices if choice.leaves & members]
    states = [network.value(name) for name in network.states if name in network.discrete]
    states = [state for state in states if state in members]
    discrete = {*states, *(source for choice in choices for source in choice.args[0].leaves)}

    def rows(wanted: set[Node]) -> Indices:
        return np.flatnonzero([row in wanted for row in network.rows])

    named = {member.name for member in members if member.kind is Kind.AGENT}
    agents = tuple(name for name in network.agents if name in named)
    return Group(rows(members), rows(discrete), Formula([*map(lower, choices), *states]), agents)
