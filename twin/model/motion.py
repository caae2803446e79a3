"""One time slice of the network, compiled."""

from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto

from twin.model import operations as ops
from twin.model.algebra import tidied
from twin.model.averaging import deviation, mean_over_draws, mean_over_rows
from twin.model.floors import above_zero
from twin.model.network import Inputs, Network
from twin.model.nodes import (
    ZERO,
    Kind,
    Node,
    call,
    leaf,
    leaves_of,
    rename,
    substitute,
    total,
    where,
)
from twin.model.persistence import extra_variance, is_lasting
from twin.model.precision import quickened
from twin.model.program import STATIC, Program, Tier
from twin.model.traits import is_smooth

ROW_WEIGHTS = leaf(Kind.READING, "")

_TIERS = {
    **STATIC,
    **dict.fromkeys([Kind.READING, Kind.HELD], Tier.STRETCH),
    **dict.fromkeys([Kind.DRAW, Kind.STRATUM, Kind.STEP, Kind.MODE], Tier.STEP),
}


class Sampling(Enum):
    """What becomes of the draws that are fresh in each slice."""

    SLICE = auto()  # there is one slice, so each is drawn once
    ROWS = auto()  # there is a block of slices, and each is drawn once in each
    AVERAGED = auto()  # there are any number: their mean effect, plus a deviation from it


def resting(state: str) -> Node:
    """Give the flag that stops a state whose future no longer matters."""
    return leaf(Kind.MODE, f"resting:{state}")


class Motion:
    """The laws of all states, for given inputs.

    The program's outputs are `slope` (the flows' rates, then the jumps' hazards), `noise` (the
    noisy flows' own), `loads` (the deviation that the loads give them), `tick`, and any `extras`.
    Finite differences need it `exact`: in double precision throughout.
    """

    def __init__(
        self,
        network: Network,
        inputs: Inputs,
        sampling: Sampling,
        *,
        extras: Mapping[str, Sequence[Node]] | None = None,
        may_rest: Collection[str] = (),
        exact: bool = False,
    ) -> None:
        self.network, self.sampling = network, sampling
        self._inputs, self._may_rest = inputs, may_rest
        self.is_averaged = False
        """Whether any law was averaged over draws, so that the length of a slice matters."""
        scatter = {name: self._scatter(name) for name in network.flows}
        scatter = {name: pair for name, pair in scatter.items() if pair != (ZERO, ZERO)}
        self.noisy = list(scatter)
        self.noisy_rows = [network.flows.index(name) for name in scatter]
        slices = {"tick": [network.mission.at_clock(node) for node in network.ticked(inputs)]}
        laws = [*map(self._rate, network.flows), *map(self._hazard, network.jumps)]
        slope = list(map(tidied, laws))
        own, loads = ([tidied(pair[side]) for pair in scatter.values()] for side in (0, 1))
        if not exact:
            slope, own = [quickened(node) for node in slope], [quickened(node) for node in own]
            loads = [quickened(node, is_noise=True) for node in loads]
        outputs = {
            name: [self._drawn(rename(node, Kind.MODE, Kind.STATE)) for node in nodes]
            for name, nodes in {**slices, **(extras or {})}.items()
        }
        self.program = Program(outputs | {"slope": slope, "noise": own, "loads": loads}, _TIERS)
        self.is_timeless = not leaves_of(slope + own + loads, Kind.CLOCK)
        flows = [network.value(name) for name in network.flows]
        hazards = (network.formula(name, "hazard") for name in network.jumps)
        self.has_switch = not all(is_smooth(hazard, flows) for hazard in hazards)
        """Whether a hazard jumps as a flow passes some value."""
        self.is_additive = not leaves_of(own, Kind.CLOCK, Kind.STATE)
        self.unknowns = self.program.leaves(Kind.UNKNOWN)
        self.held = self.program.leaves(Kind.HELD)
        self.draws = self.program.leaves(Kind.DRAW)
        self.strata = [leaf for leaf in self.program.leaves(Kind.STRATUM) if leaf.name]
        self.modes = network.rows[len(network.latents) + len(network.flows) :]
        self.previous = [leaf(Kind.PREVIOUS, name) for name in network.states]

    def _phases(self, name: str, key: str) -> list[tuple[Node, Node]]:
        network = self.network
        if key not in network.agents[name].formulas:
            return []
        law = network.resolve(network.formula(name, key), self._inputs)
        # Saying that a jump is never negative lets a power of it split into one term, not two.
        jumps = map(network.value, network.jumps)
        return network.mission.by_phase(substitute(law, {j: call(ops.ABS, j) for j in jumps}))

    def _drawn(self, node: Node) -> Node:
        return node if self.sampling is Sampling.AVERAGED else rename(node, Kind.DRAW, Kind.HELD)

    def _mean(self, node: Node) -> Node:
        if self.sampling is Sampling.AVERAGED:
            self.is_averaged |= bool(node.names(Kind.DRAW))
            return mean_over_draws(node)
        node = self._drawn(node)
        if self.sampling is Sampling.SLICE:
            return node
        return mean_over_rows(node, leaves_of([node], Kind.READING, Kind.HELD), ROW_WEIGHTS)

    def _unless_resting(self, name: str, node: Node) -> Node:
        return where(resting(name), 0, node) if name in self._may_rest else node

    def _rate(self, name: str) -> Node:
        rate = total(share * self._mean(law) for share, law in self._phases(name, "rate"))
        return self._unless_resting(name, rate)

    def _hazard(self, name: str) -> Node:
        hazard = total(
            share * self._mean_hazard(law) for share, law in self._phases(name, "hazard")
        )
        fired = self.network.value(name) > 0.5
        return self._unless_resting(name, where(fired, 0, call(ops.MAX, hazard, 0)))

    def _mean_hazard(self, law: Node) -> Node:
        """Average the chance of firing in a slice: a huge hazard past a rare load fires rarely."""
        if self.sampling is not Sampling.AVERAGED or is_smooth(law, leaves_of([law], Kind.DRAW)):
            return self._mean(law)
        step = self.network.clock.step
        chance = self._mean(-call(ops.EXPM1, law * -step))
        return call(ops.LOG1P, -call(ops.MIN, chance, 1 - 1e-15)) / -step

    def _steadied(self, name: str, law: Node) -> Node:
        steady = self.network.steady.get(name, ())
        still = (d for d in leaves_of([law], Kind.DRAW) if d.name.partition("#")[0] in steady)
        return substitute(law, dict.fromkeys(still, ZERO))

    def _scatter(self, name: str) -> tuple[Node, Node]:
        """Give a flow's two noises, each per square root of a clock unit."""
        noises = self._phases(name, "noise")
        if len(noises) == 1 and not noises[0][1].names(Kind.DRAW, Kind.READING, Kind.HELD):
            own = noises[0][1]
        else:
            variance = total(share * self._mean(law * law) for share, law in noises)
            own = ZERO if variance is ZERO else variance**0.5
        loads = ZERO
        if self.sampling is Sampling.AVERAGED:
            laws = enumerate((s, self._steadied(name, r)) for s, r in self._phases(name, "rate"))
            loads = total(share**0.5 * self._deviation(law, str(at)) for at, (share, law) in laws)
            loads = loads * self.network.clock.step**0.5
            rate = self.network.formula(name, "rate")
            loads = above_zero(loads, self.network.value(name), rate)
        return self._unless_resting(name, own), self._unless_resting(name, loads)

    def _deviation(self, law: Node, label: str) -> Node:
        """Give one slice's departure from the mean rate, and more for each load that persists."""
        step = self.network.clock.step
        return deviation(law, label) + total(
            deviation(law, f"{label}+", only=draw) * extra_variance(draw, step) ** 0.5
            for draw in filter(is_lasting, leaves_of([law], Kind.DRAW))
        )
