"""The schema of a model file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, PositiveFloat, model_validator

from twin.model.expr.surrogate import SurrogateSpec
from twin.model.expr.tables import TableSpec
from twin.model.schema.advice import AdviceSpec
from twin.model.schema.autonomy import AutonomySpec
from twin.model.schema.fields import Entry, Expression, Section, Signal
from twin.model.schema.history import HistorySpec
from twin.model.schema.indices import ChannelSpec, IndexSpec, LayoutSpec
from twin.model.schema.inputs import InputSpec
from twin.model.schema.plan import PlanSpec


def _exactly_one(spec: Section, *keys: str) -> None:
    given = [key for key in keys if getattr(spec, key) is not None]
    if len(given) != 1:
        found = f"has {' and '.join(given)}" if given else "says nothing of how it behaves"
        raise ValueError(f"{found}. Give exactly one of {', '.join(keys)}.")


def _short_for(key: str, spec: type[Entry]) -> BeforeValidator:
    """Let a bare expression stand for a table with that one key."""
    return BeforeValidator(
        lambda value: value if isinstance(value, dict | Entry) else {key: value},
        json_schema_input_type=spec | str | float,
    )


class ClockSpec(Section):
    """What usage is counted in."""

    name: str = Field(description="The field of a reading that holds the clock.")
    unit: str = ""
    step: PositiveFloat = Field(1.0, description="The usage in one slice.")
    horizon: PositiveFloat = Field(description="How far ahead a forecast looks.")
    running: Expression | None = Field(
        None, description='When the asset runs, such as "speed > 100". By default, always.'
    )


class ParameterSpec(Entry):
    """An unknown that does not change with time."""

    prior: Expression


class ValueSpec(Entry):
    """A constant, or a function of other agents."""

    value: Expression


class ShocksSpec(Section):
    """Sudden changes that come at random, again and again: a compound Poisson process."""

    rate: Expression = Field(description="How many come in one clock unit, on average.")
    size: Expression = Field(description="What each adds to the state. Drawn afresh for each.")


class GammaProcessSpec(Section):
    """Growth that never goes back, by `gamma(shape * usage, scale)` in any usage."""

    shape: Expression = Field(description="For one clock unit.")
    scale: Expression = Field(description="In the state's unit.")


class StateSpec(Entry):
    """An agent with a memory."""

    initial: Expression = Field(0.0, description="The value when new.")
    rate: Expression | None = Field(None, description="The change per clock unit.")
    rates: dict[str, Expression] | None = Field(
        None, min_length=2, description="Candidate laws, by name, which the readings weigh."
    )
    odds: dict[str, PositiveFloat] = Field({}, description="Of each candidate. By default, even.")
    noise: Expression | None = Field(None, description="Deviation per root of a clock unit.")
    shocks: ShocksSpec | None = Field(None, description="They add to the rate, if there is one.")
    gamma_process: GammaProcessSpec | None = Field(None, description="It adds to the rate too.")
    hazard: Expression | None = Field(None, description="The rate at which 0 turns into 1.")
    next: Expression | None = Field(None, description="Drawn once in each clock.step.")

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        is_flow = self.hazard is None and self.next is None
        if (self.shocks or self.gamma_process) and not is_flow:
            raise ValueError("shocks and gamma_process go with rate, or stand alone.")
        if not (self.shocks or self.gamma_process) or self.rates:
            _exactly_one(self, "rate", "hazard", "next", "rates")
        if self.noise is not None and not is_flow:
            raise ValueError("noise goes with rate. In next, use a distribution instead.")
        if self.odds and set(self.odds) != set(self.rates or ()):
            raise ValueError("odds must name the same laws as rates.")
        return self


class WanderSpec(Section):
    """The part of a sensor's error that persists from one reading to the next."""

    share: float = Field(1.0, gt=0, le=1, description="Its share of the error's variance.")
    over: PositiveFloat = Field(description="The usage over which its correlation falls to 1/e.")


class SensorSpec(Signal):
    """A measurement of the asset's condition."""

    reads: Expression = Field(description="The distribution of a reading.")
    when: Expression | None = Field(
        None, description="When a reading means something. By default, while the asset runs."
    )
    detection: Expression | None = Field(None, description="The chance of finding anything.")
    limit: float | None = Field(None, description="Values up to this are only known to be so.")
    wander: WanderSpec | None = Field(None, description="Error that persists between readings.")
    confirm: int = Field(2, ge=1, description="Implausible readings in a row that are believed.")
    stuck_after: int = Field(6, ge=0, description="Equal readings in a row that mean it is stuck.")


class MonitorSpec(Entry):
    """A way to fail, or a combination of others."""

    fails_when: Expression | None = None
    probability: Expression | None = Field(None, description="The chance of having failed.")
    any_of: list[str] | None = Field(None, min_length=1)
    all_of: list[str] | None = Field(None, min_length=1)
    at_least: int | None = Field(None, ge=1)
    of: list[str] | None = Field(None, min_length=1)
    stops_asset: bool = Field(False, description="Then further usage shows that it has not failed.")

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        _exactly_one(self, "fails_when", "any_of", "all_of", "at_least", "probability")
        if (self.at_least is None) != (self.of is None):
            raise ValueError('at_least and of go together, as in at_least = 2, of = ["a", "b"].')
        if self.at_least and self.at_least > len(self.members):
            raise ValueError(
                f"at_least is {self.at_least}, but of lists {len(self.members)}. "
                "Lower it, or list more monitors."
            )
        if len(set(self.members)) < len(self.members):
            raise ValueError("names a monitor twice. Name each once.")
        return self

    @property
    def members(self) -> list[str]:
        return self.any_of or self.all_of or self.of or []

    @property
    def needed(self) -> int:
        return self.at_least or len(self.all_of or "1")


class JointSpec(Section):
    """A Gaussian copula between the priors of parameters."""

    of: list[str] = Field(min_length=2)
    correlation: Any = Field(description="One number for every pair, or a matrix.")


class PhaseSpec(Section):
    """One part of a mission that repeats. Its other keys replace inputs' priors or values."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Expression] = Field(init=False)

    duration: PositiveFloat


class FilterSpec(Section):
    """How the belief is kept."""

    particles: int = Field(10_000, ge=50, le=1_000_000)
    rejuvenation: Literal["shrink", "rank"] = "shrink"
    kalman: Literal["ekf", "iterated", "ukf"] = "ekf"
    window: PositiveFloat | None = Field(
        None, description="A sensor's readings within this much usage are taken in as their mean."
    )


Parameter = Annotated[ParameterSpec, _short_for("prior", ParameterSpec)]
Value = Annotated[ValueSpec, _short_for("value", ValueSpec)]


class Agents(Section):
    """The sections that hold agents."""

    constants: dict[str, Value] = {}
    fleet_parameters: dict[str, Parameter] = {}
    parameters: dict[str, Parameter] = {}
    inputs: dict[str, InputSpec] = {}
    derived: dict[str, Value] = {}
    states: dict[str, StateSpec] = {}
    sensors: dict[str, SensorSpec] = {}
    monitors: dict[str, MonitorSpec] = {}
    joint: list[JointSpec] = []


class ComponentSpec(Agents):
    """Agents that are written once and repeated. Each copy's names begin with its own."""

    copies: Annotated[
        dict[str, dict[str, Expression]],
        BeforeValidator(
            lambda value: {str(name): {} for name in value} if isinstance(value, list) else value,
            json_schema_input_type=list[str] | dict[str, dict[str, str | float]],
        ),
    ] = Field(min_length=1, description="Their names, or for each the values that differ.")


class ModelSpec(Agents):
    """One kind of asset."""

    name: str = Field(min_length=1)
    description: str = ""
    clock: ClockSpec
    laws: dict[str, str] = Field({}, description='Functions, such as "square(x)" = "x * x".')
    tables: dict[str, TableSpec] = {}
    surrogates: dict[str, SurrogateSpec] = {}
    components: dict[str, ComponentSpec] = {}
    phases: dict[str, PhaseSpec] = {}
    scenarios: dict[str, dict[str, Expression]] = {}
    filter: FilterSpec = FilterSpec()
    autonomy: AutonomySpec = AutonomySpec()
    advice: AdviceSpec = AdviceSpec()
    plan: PlanSpec = PlanSpec()
    channels: dict[str, ChannelSpec] = {}
    indices: dict[str, IndexSpec] = {}
    history: HistorySpec | None = None
    table: LayoutSpec | None = None
