"""What /metrics shows."""

from collections.abc import Callable, Iterator

import prometheus_client as prometheus

from connectors.metrics import Gauges, Sample
from twin.daemon.fleet import Asset
from twin.daemon.work import Json
from twin.prognosis.alerts import LEVELS

QUANTILES = {"p05": "0.05", "p50": "0.5", "p95": "0.95"}
WHOLE_ASSET = "asset"
"""The `monitor` label of the asset's own RUL."""

READING_OUTCOMES = (
    "taken",
    "duplicate",
    "retracted",
    "missing",
    "unknown",
    "held",
    "stale",
    "idle",
)

FAMILIES = {
    "twin_asset_info": "The model and clock unit of an asset.",
    "twin_clock": "The asset's usage, in its clock's unit.",
    "twin_asset_readings": "Distinct signal values in the asset's estimate.",
    "twin_rul": "Remaining useful life in clock units; +Inf past the horizon.",
    "twin_failed_probability": "The probability that a monitor has already failed.",
    "twin_damage": "The posterior mean of a state, in its unit.",
    "twin_damage_sd": "The posterior standard deviation of a state.",
    "twin_alert_level": "0 for ok, 1 for warning and 2 for critical.",
    "twin_mission_risk": "The upper 95 % bound on the chance of failure in the next mission.",
    "twin_healthy": "1 if the estimate's health is ok, else 0.",
    "twin_filter_effective_size": "The effective number of particles.",
    "twin_filter_surprise": "How badly recent readings were predicted.",
    "twin_filter_disagreement": "How far the particle filter and the EKF differ.",
    "twin_filter_set_aside": "Readings that were not believed.",
    "twin_sobol_index": "The total Sobol index of a source of uncertainty for a consumer.",
    "twin_agent_active": "1 if a source is active for a consumer, else 0.",
}


class Metrics:
    def __init__(self, most_series: int) -> None:
        self._gauges = Gauges(FAMILIES, most_series, summaries=["twin_rul"])
        self._registry = prometheus.CollectorRegistry()
        prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
        prometheus.ProcessCollector(registry=self._registry)
        self.messages = self._counter("messages", "MQTT messages handled.")
        self.rejected = self._counter("rejected", "Messages, or parts of them, that were rejected.")
        self.redelivered = self._counter("redelivered", "Messages recognised as sent again.")
        self.readings = self._counter("readings", "Values, by what became of them.", "outcome")
        self.estimates = self._counter("estimates", "Estimates computed.")
        self.carried = self._counter("estimates_carried", "Those whose forecast still stood.")
        self.failures = self._counter("estimate_failures", "Updates that failed.")
        self.rewinds = self._counter("rewinds", "Checkpoints given up for older ones.", "cause")
        self.crashes = self._counter("worker_crashes", "Tasks lost with their worker.")
        self.connections = self._counter("broker_connections", "Connections made to the broker.")
        self.sessions_lost = self._counter("sessions_lost", "Sessions that the broker forgot.")
        self.latency = prometheus.Histogram(
            "twin_latency_seconds",
            "From the arrival of a reading to its estimate.",
            ["priority"],
            buckets=(0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300),
            registry=self._registry,
        )
        for outcome in READING_OUTCOMES:
            self.readings.labels(outcome)
        for cause in ("late", "damaged", "outdated"):
            self.rewinds.labels(cause)
        left_out = self._gauges.left_out
        self.watch("assets_without_metrics", "Assets past limits.series.", lambda: len(left_out))

    def watch(self, name: str, description: str, read: Callable[[], float]) -> None:
        """Add a gauge that is read at each scrape."""
        prometheus.Gauge(f"twin_{name}", description, registry=self._registry).set_function(read)

    def show(self, asset: Asset, estimate: Json) -> None:
        self._gauges.replace(asset.name, _samples(asset, estimate))

    def render(self) -> bytes:
        return prometheus.generate_latest(self._registry) + self._gauges.render()

    def _counter(self, name: str, description: str, *labels: str) -> prometheus.Counter:
        return prometheus.Counter(f"twin_{name}", description, labels, registry=self._registry)


def _samples(asset: Asset, estimate: Json) -> Iterator[Sample]:
    model = asset.model_config.model

    def sample(family: str, value: float | None, **labels: str) -> Iterator[Sample]:
        if isinstance(value, int | float):
            yield Sample(f"twin_{family}", {"asset": asset.name, **labels}, value)

    yield from sample("asset_info", 1, model=model.name, clock_unit=model.clock.unit or "")
    yield from sample("healthy", estimate["health"]["status"] == "ok")
    if "rul" not in estimate:
        return
    yield from sample("clock", estimate["clock"])
    yield from sample("alert_level", LEVELS.index(estimate["alert"]))
    yield from sample("mission_risk", estimate["advice"]["mission"]["at_most"])
    yield from sample("asset_readings", estimate["readings"])
    for monitor, life in {**estimate["monitors"], WHOLE_ASSET: estimate["rul"]}.items():
        for key, quantile in QUANTILES.items():
            value = float("inf") if life[key] is None else life[key]
            yield from sample("rul", value, monitor=monitor, quantile=quantile)
        yield from sample("failed_probability", life.get("failed"), monitor=monitor)
    for state in model.states:
        belief = estimate["agents"].get(state, {})
        yield from sample("damage", belief.get("mean"), agent=state)
        yield from sample("damage_sd", belief.get("sd"), agent=state)
    for key in ("effective_size", "surprise", "disagreement", "set_aside"):
        yield from sample(f"filter_{key}", estimate.get("filter", {}).get(key))
    for consumer, sources in (estimate.get("autonomy") or {}).items():
        for source, edge in sources.items():
            yield from sample("sobol_index", edge.get("total"), consumer=consumer, source=source)
            yield from sample("agent_active", edge.get("active"), consumer=consumer, source=source)
