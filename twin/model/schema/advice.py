"""The `[advice]` section."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from twin.model.schema.fields import Section


class AdviceSpec(Section):
    """What turns a remaining life into a decision."""

    mission: PositiveFloat | None = Field(
        None, description="The usage of the next mission. By default, 1 % of a new asset's life."
    )
    risk: float = Field(0.01, gt=0, lt=1, description="The chance of failure that is accepted.")
    warn_missions: float = Field(
        10, ge=1, description="Warn when the risk passes its limit within this many missions."
    )
    planned_cost: PositiveFloat | None = Field(None, description="Of a replacement in time.")
    failure_cost: PositiveFloat | None = Field(None, description="Of a replacement after failure.")
    by: list[PositiveFloat] = Field(
        [], max_length=20, description="Clocks by which each monitor's chance of failure is given."
    )

    @field_validator("risk", mode="wrap")
    @classmethod
    def _is_a_probability(cls, value: Any, check: Callable[[Any], float]) -> float:
        try:
            return check(value)
        except ValueError:
            raise ValueError(
                "this must be a probability, above 0 and below 1. "
                "Write one in a hundred as 0.01, and one in ten million as 1e-7."
            ) from None

    @model_validator(mode="after")
    def _has_both_costs(self) -> Self:
        if (self.planned_cost is None) != (self.failure_cost is None):
            raise ValueError("give both planned_cost and failure_cost, or neither.")
        return self
