"""A model's dynamics for one set of particles, and the plan by which to integrate them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from filters.arrays import Indices
from filters.quadrature import Rule
from twin.model.dynamics.dynamics import Dynamics
from twin.model.dynamics.expectation import rule_of
from twin.model.expr.nodes import Node
from twin.model.expr.program import Frame, some_columns

Rules = Mapping[Node, Rule]
"""The rule for each draw that is averaged over."""


@dataclass(frozen=True)
class Plan:
    """The shortcuts that a run may take. `twin.simulation.checks` draws it up."""

    rules: Rules = field(default_factory=dict)
    """A slice with a draw outside its rule's bounds is rare, and is simulated by itself."""
    strides: Mapping[Node, float] = field(default_factory=dict)
    """The most that a flow, or the clock, may move in one step."""
    by_slices: str = ""
    """Why no shortcut is accurate, so that every slice must be simulated. Empty if one is."""
    errs_early: bool = False
    """Whether long steps would then give only lives that are too short."""

    @cached_property
    def rare(self) -> dict[Node, Rule]:
        return {draw: rule for draw, rule in self.rules.items() if rule.outside}


NO_PLAN = Plan()
"""For laws in which no shortcut can fail."""


class Laws(NamedTuple):
    """`values` holds the particles' static leaves, and the readings of the segment at hand."""

    dynamics: Dynamics
    values: Mapping[Node, Any]
    size: int

    def frame(self, rules: Rules | None = None) -> Frame:
        """Compute, once, all that depends on static nodes alone."""
        averaged = self.dynamics.averaged
        values = dict(self.values)
        for draw in averaged:
            values[rule_of(draw)] = (rules or {}).get(draw) or Rule(2 if len(averaged) == 1 else 1)
        return self.dynamics.program.start(values)

    def subset(self, columns: Indices) -> "Laws":
        values = {
            leaf: some_columns(each, columns, self.size) for leaf, each in self.values.items()
        }
        return Laws(self.dynamics, values, len(columns))

    @property
    def sliced(self) -> "Laws":
        return Laws(self.dynamics.sliced, self.values, self.size)
