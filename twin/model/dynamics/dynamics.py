"""One time slice of the network, compiled."""

import math
from collections.abc import Collection, Sequence
from enum import Enum, auto
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

from twin.model.dynamics.algebra import tidied
from twin.model.dynamics.averaging import deviation, mean_over_draws, mean_over_rows
from twin.model.dynamics.levels import LEVEL
from twin.model.dynamics.persistence import extra_variance, is_lasting
from twin.model.dynamics.positivity import above_zero
from twin.model.dynamics.precision import quickened
from twin.model.dynamics.tiles import in_tiles
from twin.model.expr import operations as ops
from twin.model.expr.nodes import (
    CLOCK,
    ZERO,
    Kind,
    Node,
    call,
    leaf,
    leaves_of,
    rename,
    sibling,
    substitute,
    total,
    typical,
    walk,
    where,
)
from twin.model.expr.program import STATIC, Program, Tier, tier_of
from twin.model.expr.switches import switches, turns
from twin.model.expr.traits import has_waves, is_smooth, may_turn
from twin.model.network.monitors import margin
from twin.model.network.network import Inputs, Network
from twin.model.network.phases import are_independent, are_whole

ROW_WEIGHTS = leaf(Kind.READING, "")

_TIERS = {
    **STATIC,
    **dict.fromkeys([Kind.READING, Kind.HELD], Tier.SEGMENT),
    **dict.fromkeys([Kind.DRAW, Kind.STEP, Kind.MODE], Tier.STEP),
}
_AT_ONCE = 1e6
"""The hazard, in each slice, of a failure that is certain."""


class Sampling(Enum):
    """What becomes of the draws that are fresh in each slice."""

    SLICE = auto()  # there is one slice, so each is drawn once
    ROWS = auto()  # there is a block of slices, and each is drawn once in each
    AVERAGED = auto()  # there are any number: their mean effect, plus a deviation from it

    __hash__ = object.__hash__  # An Enum's own is written in Python.


class Term(NamedTuple):
    """A law that holds a draw, as it is written, in one phase."""

    name: str
    row: int
    """Of the slope."""
    share: Node
    law: Node
    """A rate, a hazard, or 1 where a monitor fails."""
    mean: Node
    """What stands for it in a long step: its mean, or if `by_chance`, its mean chance."""
    variance: Node
    """Of a rate. It is 0 for the others."""
    others: Node
    """What the other phases add to the row, under median loads."""


def resting(agent: str) -> Node:
    """Give the flag that stops a state, or a monitor, whose future no longer matters."""
    return leaf(Kind.MODE, agent, "resting")


class Dynamics:
    """The laws of all states, and the conditions of some monitors, for given inputs.

    The program has these outputs.

    - `slope`: the flows' rates, the jumps' hazards, then the hazards of the `overloaded` monitors.
    - `noise`: the `noisy` flows' own. `loads`: the normal deviation that the loads give them.
      `scatter`: the standard deviation of both together. Each is per root of a clock unit.
    - `switches`, which change sign where a law changes its form.
    - `tick`: the `next` states. `margins`, which rise through zero as each monitor fails.

    Finite differences need it `exact`: in double precision throughout.
    """

    def __init__(
        self,
        network: Network,
        inputs: Inputs,
        sampling: Sampling,
        *,
        monitors: Sequence[str] = (),
        may_rest: Collection[str] = (),
        exact: bool = False,
    ) -> None:
        self.network, self.sampling, self.monitors = network, sampling, monitors
        self._inputs, self._may_rest, self._exact = inputs, may_rest, exact
        self.laws = {
            name: [law for key in ("rate", "hazard") for _, law in self._phases(name, key)]
            for name in network.states
        }
        """Each state's rate or hazard in each phase, as written."""
        self.overloaded = {
            name: min(self._law(name, "fails_when").owners(Kind.DRAW), default="")
            for name in monitors
            if self._is_overloaded(name)
        }
        """The monitors that one bad slice or phase can fail, each with a load that it reads."""
        self.averaged: dict[Node, list[Node]] = {}
        """Each draw that is averaged over, with the laws that hold it."""
        self.terms: list[Term] = []
        self.by_chance: set[str] = set(self.overloaded)
        """The agents whose hazard comes from their mean chance of firing in a slice."""
        noises = {name: self._noises(name) for name in network.flows}
        self.noisy = [name for name, nodes in noises.items() if set(nodes) != {ZERO}]
        self.noisy_rows = [network.flows.index(name) for name in self.noisy]
        laws = [*map(self._rate, network.flows), *map(self._hazard, network.jumps)]
        slope = list(map(tidied, [*laws, *map(self._overload, self.overloaded)]))
        own, loads, both = ([tidied(noises[name][at]) for name in self.noisy] for at in range(3))
        if not exact:
            slope, own = [quickened(node) for node in slope], [quickened(node) for node in own]
            loads, both = ([quickened(n, is_noise=True) for n in each] for each in (loads, both))
        self.margins = [rename(self._margin(name), Kind.MODE, Kind.STATE) for name in monitors]
        ticks = (self._held(network.mission.at_clock(node)) for node in network.ticked(inputs))
        outputs = {"slope": slope, "noise": own, "loads": loads, "scatter": both}
        outputs["tick"] = [rename(node, Kind.MODE, Kind.STATE) for node in ticks]
        outputs |= {"margins": self.margins, "switches": self._switches()}
        if sampling is Sampling.ROWS:
            outputs["slope"] = in_tiles(slope, partial(tier_of, tiers=_TIERS))
        self.program = Program(outputs, _TIERS)
        self.switches = len(outputs["switches"])
        """With several, a law may change its form and change back, as in `300 < age < 400`."""
        self.has_waves = has_waves(slope)
        self.is_timeless = not leaves_of(slope + own + loads, Kind.CLOCK)
        flows = [network.value(name) for name in network.flows]
        hazards = (network.formula(name, "hazard") for name in network.jumps)
        self.has_switch = bool(self.overloaded) or not all(is_smooth(h, flows) for h in hazards)
        """Whether a hazard jumps as a flow passes some value."""
        self.is_additive = not leaves_of(own, Kind.CLOCK, Kind.STATE)
        self.unknowns = leaves_of(inputs.values(), Kind.UNKNOWN)
        self.held = self.program.leaves(Kind.HELD)
        self.draws = self.program.leaves(Kind.DRAW)
        futures = walk(rename(node, Kind.DRAW, Kind.HELD) for node in inputs.values())
        self.levels = {node.args[0] for node in futures if node.operation is LEVEL}
        """The held draws that pick one of a few levels."""
        self.modes = network.rows[len(network.latents) + len(network.flows) :]
        self.previous = [leaf(Kind.PREVIOUS, name) for name in network.states]

    @cached_property
    def sliced(self) -> "Dynamics":
        """Give the same laws for one slice, with nothing averaged and in double precision."""
        if self.sampling is Sampling.SLICE and self._exact:
            return self
        options: Any = {"monitors": self.monitors, "may_rest": self._may_rest, "exact": True}
        return Dynamics(self.network, self._inputs, Sampling.SLICE, **options)

    @cached_property
    def splits_slices(self) -> bool:
        """Tell whether a phase that may fire something by chance begins or ends within a slice."""
        shares = [term.share for term in self.terms if term.name in self.by_chance]
        return not are_whole(shares, self.network.clock.step)

    @cached_property
    def has_locked_cycles(self) -> bool:
        """Tell whether a law has two cycles that keep time, which a long step cannot tell."""
        keys = [(name, key) for name in self.network.states for key in ("rate", "hazard")]
        keys += [(name, "fails_when") for name in self.monitors]
        shares = [share for name, key in keys for share, _ in self._phases(name, key)]
        return not are_independent(shares, self.network.clock.step)

    @cached_property
    def size(self) -> int:
        """Count the operations in the laws that hold draws, as they are written."""
        return sum(bool(node.operation) for node in walk(term.law for term in self.terms))

    @cached_property
    def rough(self) -> set[Node]:
        """Give the averaged draws in which a law may have a peak or a step: few points miss it."""
        return {
            draw
            for draw, laws in self.averaged.items()
            if may_turn(laws, draw) or not all(is_smooth(law, [draw]) for law in laws)
        }

    @cached_property
    def bumpy(self) -> list[Node]:
        """Give the flows, and the clock, along which a law or a margin may have a peak."""
        laws = [*(law for own in self.laws.values() for law in own), *self.margins]
        laws += [term.law for term in self.terms]
        moving = [*map(self.network.value, self.network.flows), CLOCK]
        return [node for node in moving if may_turn(laws, node)]

    def _law(self, name: str, key: str) -> Node:
        network = self.network
        law = network.resolve(network.formula(name, key), self._inputs)
        if key == "fails_when":
            return law
        # Saying that a jump is never negative lets a power of it split into one term, not two.
        return substitute(law, {j: call(ops.ABS, j) for j in map(network.value, network.jumps)})

    def _phases(self, name: str, key: str) -> list[tuple[Node, Node]]:
        if key not in self.network.agents[name].formulas:
            return []
        return self.network.mission.by_phase(self._law(name, key))

    def _switches(self) -> list[Node]:
        laws = [law for own in self.laws.values() for law in own]
        moving = leaves_of(laws, Kind.STATE, Kind.CLOCK)
        found = [*switches(laws, moving), *turns(laws, moving)]
        return [node for node in found if not node.names(Kind.DRAW, Kind.READING, Kind.HELD)]

    def _held(self, node: Node) -> Node:
        if self.sampling is Sampling.AVERAGED:
            return typical(node)
        return rename(node, Kind.DRAW, Kind.HELD)

    def _mean(self, node: Node) -> Node:
        if self.sampling is Sampling.AVERAGED:
            for draw in leaves_of([node], Kind.DRAW):
                self.averaged.setdefault(draw, []).append(node)
            return mean_over_draws(node)
        node = self._held(node)
        if self.sampling is Sampling.SLICE:
            return node
        return mean_over_rows(node, leaves_of([node], Kind.READING, Kind.HELD), ROW_WEIGHTS)

    def _unless_resting(self, name: str, node: Node) -> Node:
        return where(resting(name), 0, node) if name in self._may_rest else node

    def _rate(self, name: str) -> Node:
        phases = self._phases(name, "rate")
        means = [self._mean(law) for _, law in phases]
        return self._unless_resting(name, self._over_phases(name, phases, means))

    def _hazard(self, name: str) -> Node:
        phases, step = self._phases(name, "hazard"), self.network.clock.step
        is_rough = not all(is_smooth(law, leaves_of([law], Kind.DRAW)) for _, law in phases)
        if self.sampling is Sampling.AVERAGED and is_rough:
            # A huge hazard past a rare load fires only as often as that load comes.
            self.by_chance.add(name)
            means = [self._mean(-call(ops.EXPM1, law * -step)) for _, law in phases]
        else:
            means = [self._mean(law) for _, law in phases]
        hazard, fired = self._over_phases(name, phases, means), self.network.value(name) > 0.5
        return self._unless_resting(name, where(fired, 0, call(ops.MAX, hazard, 0)))

    def _overload(self, monitor: str) -> Node:
        phases = [
            (share, where(rename(condition, Kind.FELL, Kind.MODE), 1, 0))
            for share, condition in self._phases(monitor, "fails_when")
        ]
        hazard = self._over_phases(monitor, phases, [self._mean(fails) for _, fails in phases])
        return where(resting(monitor), 0, hazard)

    def _over_phases(self, name: str, phases: list[tuple[Node, Node]], means: list[Node]) -> Node:
        """Add up the phases' means. A chance p in each slice is the hazard -ln(1 - p) / step."""
        row = [*self.network.flows, *self.network.jumps, *self.overloaded].index(name)
        usual, parts = [share * typical(law) for share, law in phases], []
        for at, ((share, law), mean) in enumerate(zip(phases, means, strict=True)):
            if self.sampling is Sampling.AVERAGED and law.names(Kind.DRAW):
                variance = deviation(law).variance if name in self.network.flows else ZERO
                others = total(usual[:at] + usual[at + 1 :])
                self.terms.append(Term(name, row, share, law, mean, variance, others))
            if name in self.by_chance:
                survival = call(ops.MAX, call(ops.LOG1P, -call(ops.MIN, mean, 1)), -_AT_ONCE)
                mean = survival / -self.network.clock.step
            parts.append(share * mean)
        return total(parts)

    def _is_overloaded(self, monitor: str) -> bool:
        phases = self._phases(monitor, "fails_when")
        varies = len(phases) > 1 or bool(phases[0][1].names(Kind.DRAW))
        return varies and self.sampling is Sampling.AVERAGED

    def _margin(self, monitor: str) -> Node:
        """Give it under the median load if averaged, and else at its worst in the step's phases."""
        if self.sampling is Sampling.AVERAGED:
            return typical(self.network.mission.at_clock(margin(self._law(monitor, "fails_when"))))
        phases = self._phases(monitor, "fails_when")
        margins = (where(share > 1e-9, margin(law), -math.inf) for share, law in phases)
        return self._held(reduce(partial(call, ops.MAX), margins))

    def _noises(self, name: str) -> list[Node]:
        """Give a flow's `noise`, `loads` and `scatter`."""
        noises = self._phases(name, "noise")
        if len(noises) == 1 and not noises[0][1].names(Kind.DRAW, Kind.READING, Kind.HELD):
            own = noises[0][1]
        else:
            variance = total(share * self._mean(law * law) for share, law in noises)
            own = ZERO if variance is ZERO else variance**0.5
        loads, both = ZERO, own
        if self.sampling is Sampling.AVERAGED and (sds := self._load_sds(name)):
            size, rate = self.network.value(name), self.network.formula(name, "rate")
            drawn = total(sd * normal for normal, sd in sds.items())
            spread = total(sd * sd for sd in sds.values()) ** 0.5
            loads, spread = (above_zero(node, size, rate) for node in (drawn, spread))
            both = spread if own is ZERO else (own * own + spread * spread) ** 0.5
        return [self._unless_resting(name, node) for node in (own, loads, both)]

    def _load_sds(self, name: str) -> dict[Node, Node]:
        """Give the normals that stand for a flow's loads over a step, each with its sd.

        By the central limit theorem, n slices add a normal of n times one slice's variance. A load
        that persists adds more.
        """
        step, steady, sds = self.network.clock.step, self.network.steady.get(name, ()), {}
        for at, (share, rate) in enumerate(self._phases(name, "rate")):
            still = (draw for draw in leaves_of([rate], Kind.DRAW) if draw.owner in steady)
            variance, shares = deviation(substitute(rate, dict.fromkeys(still, ZERO)))
            for draw, own in shares.items():
                times = 1 + extra_variance(draw, step) if is_lasting(draw) else 1
                sd = own * (variance * share * times * step) ** 0.5
                sds[sibling(draw, Kind.DRAW, f"sum{at}")] = sd
        return sds
