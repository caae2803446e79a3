"""One check: measure every edge, propose the idle ones, and keep those that the guard allows."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from filters.draws import generator
from twin.model import Model
from twin.model.expr.distributions import family_of
from twin.model.network.agents import STATIC_SECTIONS
from twin.model.network.monitors import gates, parts
from twin.model.network.network import Network
from twin.model.schema.autonomy import AutonomySpec
from twin.prognosis.autonomy import outputs
from twin.prognosis.autonomy.drivers import drivers
from twin.prognosis.autonomy.guard import is_honest
from twin.prognosis.autonomy.holding import Held, Holding
from twin.prognosis.autonomy.indices import Index
from twin.prognosis.autonomy.outputs import ASSET
from twin.prognosis.autonomy.sources import Source, agent_of, ancestors
from twin.prognosis.autonomy.status import Check, Json, watched
from twin.prognosis.autonomy.survey import Survey, survey
from twin.prognosis.forecast import future_of
from twin.prognosis.worth import dates_for, worth_of
from twin.tracking.belief import Belief

Edge = tuple[str, Source]
"""A consumer, and a source that reaches it."""

_CHECKING = 2
"""Sets the random numbers of a check apart from the others of the same seed."""
_TRIALS = 4
"""The most forecasts that the guard runs. After that, nothing that affects a life is held."""
_MOST_HELD = 0.05
"""The share of a variance whose loss narrows a normal interval by 2.5 %."""


def check(
    model: Model,
    belief: Belief,
    estimate: Json,
    previous: Check | None = None,
    *,
    seed: int = 0,
    scenario: str | None = None,
) -> Check:
    """Check a belief, given its full estimate. `previous` decides what lies within hysteresis."""
    spec, rng = model.spec.autonomy, generator(seed, belief.steps, _CHECKING)
    conditions, even = future_of(model, belief, scenario), belief.sample(model.network, rng)
    network, clock = conditions.network, belief.clock
    result = {
        "fingerprint": model.fingerprint,
        "method": spec.method,
        "period": spec.period,
        "clock": clock,
        "readings": belief.readings,
        "watched": watched(estimate),
        "worth": None,
    }

    def dishonest(held: Held) -> set[str]:
        holding = Holding.of(conditions, held, even, clock)
        lives = outputs.lives(found.design, holding.conditions, clock, holding.centred)
        horizon = network.clock.horizon
        return {n for n, life in lives.items() if not is_honest(found.lives[n], life, horizon, rng)}

    try:
        found = survey(conditions, belief, even, spec, rng)
        is_own = previous and previous["fingerprint"] == model.fingerprint
        judge = _Judge(network, spec, found, previous["edges"] if previous and is_own else {})
        idle = judge.guarded(judge.proposed(), dishonest)
        result["drivers"] = drivers(conditions, found, clock, rng)
        after, plan = dates_for(model, estimate), found.design.plan
        result["worth"] = worth_of(model, belief, after, seed=seed, scenario=scenario, plan=plan)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        failed = {"summary": f"The check failed, so nothing is held: {error}", "sources": []}
        return result | {"edges": {}, "held": {}, "drivers": failed, "error": str(error)}
    return result | {"edges": judge.published(idle), "held": judge.held(idle)}


@dataclass(frozen=True)
class _Judge:
    network: Network
    spec: AutonomySpec
    found: Survey
    before: Json

    def proposed(self) -> list[Edge]:
        """List the edges whose index is surely small."""
        pinned = {*self.found.undecided, *self.spec.always_active}
        consumers = [*self.network.section("derived", "states"), *parts(self.network)]
        small = [
            (consumer, source)
            for consumer in consumers
            if pinned.isdisjoint([consumer, *self._downstream(consumer)])
            for source, index in self.found.shares[consumer].items()
            if self._may_be_held(source) and index.at_most < self._limit(consumer, source)
        ]
        return [edge for edge in small if not self._is_needed(edge, small)]

    def guarded(self, edges: list[Edge], dishonest: Callable[[Held], set[str]]) -> list[Edge]:
        """Give up the riskiest edges under each monitor that the guard objects to."""
        for _ in range(_TRIALS):
            if not (held := self.held(edges)) or not (objecting := dishonest(held)):
                return edges
            dropped = {e for part in self._at_fault(objecting) for e in self._riskiest(edges, part)}
            edges = [edge for edge in edges if edge not in dropped]
        return [edge for edge in edges if not self._felt_by(edge)]

    def held(self, idle: list[Edge]) -> dict[str, list[str]]:
        """Say which laws do without which sources.

        A state is simulated once for all its monitors, so it does without what it can spare
        itself, and what all of them can. Only they can spare its present value.
        """
        held, spared = {}, set(idle)
        for consumer in self.network.section("derived", "states", "monitors"):
            if not (monitors := self._downstream(consumer)):
                continue
            names: list[str] = []
            for source in self.found.shares[consumer]:
                by_all = all((monitor, source) in spared for monitor in monitors)
                if (by_all or (consumer, source) in spared) and not source.is_certain:
                    reach = ancestors(self.network, consumer) - (set() if by_all else {consumer})
                    names += (name for name in source.names if name in reach)
            if names and consumer not in gates(self.network):
                held[consumer] = names
        return held

    def published(self, idle: list[Edge]) -> Json:
        spared, monitors = set(idle), self.network.section("monitors")
        edges = {
            consumer: {
                name: index.published()
                | {"active": (consumer, source) not in spared}
                | ({"group": list(source.names)} if len(source.names) > 1 else {})
                for source, index in shares.items()
                for name in source.names
                if name in ancestors(self.network, consumer)
                or (consumer in monitors and not self._downstream(name))
            }
            for consumer, shares in self.found.shares.items()
            if consumer != ASSET
        }
        return {consumer: own for consumer, own in edges.items() if own or consumer in monitors}

    def _limit(self, consumer: str, source: Source) -> float:
        edges = self.before.get(consumer, {})
        was_active = any(edges.get(name, {}).get("active", True) for name in source.names)
        return self.spec.threshold + (0 if was_active else self.spec.hysteresis)

    def _may_be_held(self, source: Source) -> bool:
        return not any(
            {name, agent_of(name)}.intersection(self.spec.always_active)
            or (not source.is_certain and self._has_no_mean(name))
            for name in source.names
        )

    def _has_no_mean(self, name: str) -> bool:
        """A choice, a jump or a slice of a `next` state cannot be replaced by its average."""
        network, agent = self.network, self.network.agents[agent_of(name)]
        if agent.section in STATIC_SECTIONS:
            family = family_of(network.written(name, "prior"))
            return family is not None and family.score is None
        if name != agent.name:
            return agent.name not in network.flows
        return name in network.discrete or agent.section == "monitors"

    def _is_needed(self, edge: Edge, small: list[Edge]) -> bool:
        """Tell whether an edge is the only way by which its source reaches a life that needs it."""
        consumer, source = edge
        return any(
            (monitor, source) not in small
            and ancestors(self.network, monitor, avoiding=consumer).isdisjoint(source.names)
            for monitor in self._felt_by(edge)
        )

    def _downstream(self, consumer: str) -> list[str]:
        """Name the monitors, gates aside, whose life passes through a consumer."""
        return [name for name in parts(self.network) if consumer in ancestors(self.network, name)]

    def _felt_by(self, edge: Edge) -> set[str]:
        consumer, source = edge
        if source.is_certain or ancestors(self.network, consumer).isdisjoint(source.names):
            return set()
        return set(self._downstream(consumer))

    def _riskiest(self, edges: list[Edge], monitor: str) -> list[Edge]:
        """Pick the edges to give up, so that at most half as much of a life's variance is held."""
        suspects = [edge for edge in edges if monitor in self._felt_by(edge)]
        shares, pooled = self.found.shares[monitor], Index(total=1.0)
        risks = {source: shares.get(source, pooled).at_most for _, source in suspects}
        ranked = sorted(risks, key=risks.__getitem__)
        budget = min(sum(risks.values()) / 2, _MOST_HELD)
        kept = ranked[: bisect_left(list(accumulate(risks[source] for source in ranked)), budget)]
        return [edge for edge in suspects if edge[1] not in kept]

    def _at_fault(self, objecting: set[str]) -> set[str]:
        """Blame the parts that object; if only a gate or the asset does, all parts under it."""
        own = set(parts(self.network))
        return own & objecting or {part for name in objecting for part in self._under(name, own)}

    def _under(self, monitor: str, own: set[str]) -> Iterator[str]:
        yield from own if monitor == ASSET else own & ancestors(self.network, monitor)
