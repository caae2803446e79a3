"""The `[plan]` section."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PlainValidator, PositiveFloat, model_validator

from twin.model.schema.advice import AdviceSpec
from twin.model.schema.fields import Section

AS_NEW = "as new"


def _repair(value: Any) -> str | float:
    if value == AS_NEW:
        return AS_NEW
    if type(value) in (int, float) and 0 < value <= 1:
        return float(value)
    raise ValueError(f'must be "{AS_NEW}", or the share of the damage that goes, such as 0.8.')


Repair = Annotated[
    str | float, PlainValidator(_repair, json_schema_input_type=Literal["as new"] | float)
]


class InspectionSpec(Section):
    """What an inspection with one sensor costs, and what a finding leads to."""

    inspection_cost: NonNegativeFloat | None = Field(None, description="Of one sensor's reading.")
    repair_cost: NonNegativeFloat | None = Field(None, description="Of the repair after a finding.")
    repair: Repair = Field(AS_NEW, description="Or the share of the damage that a repair removes.")
    repair_above: float | None = Field(None, description="Only a higher reading is a finding.")
    repair_below: float | None = Field(None, description="Only a lower reading is a finding.")
    part: str | None = Field(
        None, description="What is repaired. By default the sensor's component, or else the asset."
    )

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if self.repair_above is not None and self.repair_below is not None:
            raise ValueError("give repair_above or repair_below, and not both.")
        return self


class PlanSpec(InspectionSpec):
    """What `twin plan` needs besides `[advice]`. Its keys for a sensor hold for all of them."""

    horizon: PositiveFloat | None = Field(
        None, description="The usage to plan for. By default, the clock's horizon."
    )
    step: PositiveFloat | None = Field(None, description="The usage between dates for work.")
    discount: float = Field(1.0, gt=0, le=1, description="What a cost is worth, one period later.")
    discount_period: PositiveFloat = Field(1.0, description="The usage in that period.")
    repair_delay: NonNegativeFloat = Field(0.0, description="The usage from finding to repair.")
    sensors: dict[str, InspectionSpec] | None = Field(
        None, description="Those to inspect with, and the keys that differ. By default, all."
    )

    @model_validator(mode="before")
    @classmethod
    def _leaves_advice_its_keys(cls, table: Any) -> Any:
        for key in AdviceSpec.model_fields if isinstance(table, dict) else ():
            if key in table:
                raise ValueError(f"{key} belongs under [advice], which a plan reads too. Move it.")
        return table

    @model_validator(mode="after")
    def _says_what_the_discount_is_for(self) -> Self:
        if self.discount < 1 and "discount_period" not in self.model_fields_set:
            raise ValueError("add discount_period: the usage in one period, such as a year.")
        return self
