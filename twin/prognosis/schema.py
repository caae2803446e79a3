"""The shape of an estimate, for `twin schema estimate`. Estimates themselves are plain dicts."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Probability = Annotated[float, Field(ge=0, le=1)]
Usage = Annotated[float, Field(ge=0)]


class _Open(BaseModel):
    """Keys may be added within one `schema` number, so readers must pass over unknown ones."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)


class Life(_Open):
    """Remaining life in clock units, from the estimate's clock. Null is beyond the horizon."""

    p05: Usage | None
    p50: Usage | None
    p95: Usage | None
    mean: Usage | None
    beyond_horizon: Probability


class Monitor(Life):
    """One way to fail, or a combination of others."""

    failed: Probability
    """The chance that it has failed already."""
    first_to_fail: Probability
    damage: Probability
    """How far it has gone from new to its limit."""
    failed_by: dict[str, Probability | None] = {}
    """The chance of failure by each clock in the model's `advice.by`."""
    failed_by_error: dict[str, Probability | None] = {}
    """The standard error of each that was found as a small risk. For a 0, its upper bound."""


class Part(_Open):
    """The remaining life of what one replacement renews, for counting a fleet's spares."""

    quantiles: list[Usage]
    """At the normal scores -3.5, -3.25, ..., 3.5, as far as they lie within the horizon."""
    beyond_horizon: Probability
    fleet: list[float]
    """The correlation of the life's normal score with each factor of the fleet's parameters."""


class Moments(_Open):
    """A mean and a standard deviation. Null is no finite value."""

    mean: float | None
    sd: Annotated[float, Field(ge=0)] | None


class Agent(Moments):
    """What the particles believe of one agent."""

    p05: float | None
    p50: float | None
    p95: float | None
    unit: str | None = None
    ekf: Moments | None = None
    """What the Kalman filter believes."""
    laws: dict[str, float] = {}
    """The chance of each candidate law."""


class Chance(_Open):
    """The chance of failure within some usage."""

    usage: Usage
    probability: Annotated[float, Field(gt=0, le=1)] | None
    """Null if no sample failed: the chance is then only known to be under `at_most`."""
    error: Usage | None
    """Its standard error."""
    at_most: Probability
    """The upper 95 % confidence bound."""


class Advice(_Open):
    """What to do. Usage is counted from the estimate's clock."""

    summary: str | None = None
    """Which reading would narrow the RUL most, and when. It comes with `worth`."""
    risk_limit: Probability
    mission: Chance
    warning: Chance
    inspect_within: Usage | None
    """The most usage that keeps the risk under its limit. Null if the samples cannot tell."""
    replace_in: Usage | None = None
    """The usage that minimises the cost rate. Null is to run to failure."""
    resolved: bool = True
    """False if the risk cannot be told from its limit. The alert is then never `ok`."""
    note: str | None = None
    assumes: str | None = None
    """What the chances rest on, if the limit is too small for the particles alone."""
    scenarios: dict[str, Life] = {}
    dates: dict[str, Annotated[str, Field(json_schema_extra={"format": "date-time"})] | None] = {}
    """The RUL's quantiles and the advice as dates, if the rate of usage is known."""
    usage_per_day: Usage | None = None


class RiskCurve(_Open):
    """The chance of failure within each of some usages, if it was found as a small risk."""

    usage: list[Usage]
    probability: list[Probability]
    """0 is too small to tell."""


class Edge(_Open):
    """How much of a consumer's uncertainty comes from one source: Sobol indices."""

    first: float | None = None
    total: float | None = None
    first_bounds: tuple[float, float] | None = None
    total_bounds: tuple[float, float] | None = None
    """95 % confidence bounds."""
    group: list[str] = []
    """The sources that depend on each other, and so share these indices."""
    active: bool
    """False if the source could be held at its mean without changing what the consumer gives."""


class Driver(_Open):
    """One independent source of the RUL's uncertainty."""

    names: list[str]
    total: Probability
    measure: list[str]
    """The signals whose readings would narrow it."""
    shapley: dict[str, Probability] = {}
    """For a group, each member's Shapley effect: its part of the RUL's variance."""


class SensorWorth(_Open):
    """One figure for each usage in `after`. Null if the samples cannot tell."""

    share: list[Probability | None]
    """Of the RUL's variance, that one reading would remove."""
    error: list[Usage | None]
    """The standard error of sampling."""
    detection: list[Probability | None]
    """The chance that the sensor finds anything."""


class Worth(_Open):
    """What one reading of each sensor would tell, at a few dates up to `inspect_within`."""

    after: list[Usage]
    """The dates, as usage from the estimate's clock."""
    sensors: dict[str, SensorWorth]
    beyond_horizon: Probability
    """The share of lives that count as ending at the horizon."""
    checked_at: Usage
    stale: bool


class Drivers(_Open):
    """What drives the RUL, by the last autonomy check."""

    summary: str
    sources: list[Driver]
    """The largest first."""
    method: Literal["sobol", "importance"]
    checked_at: Usage
    stale: bool
    """True if the belief has moved so far that another check is due."""
    holding: bool
    """Always false: every forecast keeps every source."""


class Health(_Open):
    """Whether the estimate can be trusted."""

    status: Literal["ok", "warning", "error"]
    reasons: list[str]


class Filter(_Open):
    """The figures on which `health` rests."""

    particles: int
    effective_size: float
    surprise: float
    disagreement: float
    set_aside: int
    redundancy: float = 1.0
    """How many readings of the worst sensor count as one, for error that the model omits."""


class IfTrue(_Open):
    """An adverse reading that is set aside until another confirms it."""

    sensor: str
    value: float | None
    """Null if nothing was found."""
    clock: Usage
    rul: Life | None
    """The remaining life if it is true. Null if no state of the model can give the reading."""


class History(_Open):
    """The correction from history, which `rul`, `monitors` and `advice` already hold."""

    lives: int
    in_range: bool
    """False if the asset is unlike all in the history. `health` says how."""
    shares: dict[Literal["model", "regression", "lifetime"], float]
    """How much of the answer is whose."""
    spread: float
    rul: dict[str, dict[str, Usage | None]] = {}
    """The quantiles that each of them gives alone."""


class Pooling(_Open):
    """What the rest of the fleet adds to this estimate."""

    assets: Annotated[int, Field(ge=0)]
    """The other assets whose evidence on the fleet's parameters it holds, to two digits."""


class PublishedEstimate(_Open):
    """All that is published about one asset, on twin/<asset>/rul and /api/assets/<asset>."""

    version: Literal[1] = Field(alias="schema")
    asset: str
    model: str
    clock: Usage
    clock_unit: str
    readings: Annotated[int, Field(ge=0)]
    """The distinct signal values taken in."""
    forecast_at: Usage | None = None
    """The clock of an earlier forecast that still stood, and was carried forward."""
    rul: Life
    monitors: dict[str, Monitor]
    parts: dict[str, Part] = {}
    agents: dict[str, Agent]
    inputs: dict[str, dict[str, Any]] = {}
    """What each input has learned from its own readings."""
    autonomy: dict[str, dict[str, Edge]] = {}
    """By monitor or consuming agent, then by source."""
    drivers: Drivers | None = None
    worth: Worth | None = None
    advice: Advice
    risk_curve: RiskCurve | None = None
    history: History | None = None
    alert: Literal["ok", "warning", "critical"]
    """The daemon lifts an alert only once the risk is well under its limit."""
    if_true: IfTrue | None = None
    pooling: Pooling | None = None
    health: Health
    filter: Filter
