"""What an asset's inputs have learned from their own readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from filters.arrays import Floats
from twin.model import Model
from twin.model.network import Network
from twin.model.nodes import Node


class Future(NamedTuple):
    """How one input behaves where it is not measured."""

    value: Node
    """An expression of DRAW leaves (fresh in each slice), UNKNOWN leaves (fixed for a particle),
    GIVEN leaves and the clock. Each distinct expression is compiled, so numbers that change go in
    `given`. Random leaves are named `input` or `input#anything`."""
    given: Mapping[Node, Any] = {}
    memory: float = 1.0
    """The integrated autocorrelation time, in slices."""


@dataclass(frozen=True)
class Usage:
    """A summary of each input's readings so far."""

    totals: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def learn(
        self, model: Model, name: str, clocks: Floats, durations: Floats, values: Floats
    ) -> "Usage":
        """Take in the next readings of one input, in order, each with the usage that it covers."""
        covered, summed = self.totals.get(name, (0.0, 0.0))
        new = (covered + float(durations.sum()), summed + float(durations @ values))
        return Usage({**self.totals, name: new})

    def future(self, network: Network, name: str) -> Future:
        return Future(network.priors[name])

    def describe(self, model: Model) -> dict[str, Any]:
        return {
            name: {"mean": summed / covered}
            for name, (covered, summed) in self.totals.items()
            if covered
        }

    def to_json(self) -> Any:
        return dict(self.totals)

    @classmethod
    def from_json(cls, data: Any) -> "Usage":
        return cls({name: tuple(totals) for name, totals in data.items()})
