"""What the daemon keeps in memory about each asset: its last estimate, ready to serve."""

from dataclasses import dataclass

import orjson

from twin.daemon.models import ModelConfig
from twin.daemon.work import Dense, Json
from twin.tracking.pooling import Lesson

SUMMARY_KEYS = ("clock", "clock_unit", "readings", "rul", "health", "alert", "if_true", "advice")


@dataclass(eq=False, slots=True)
class Asset:
    name: str
    model_config: ModelConfig
    estimate: bytes | None = None
    """The last estimate, as it was published."""
    summary: bytes = b""
    """The asset's entry in the fleet's listing."""
    parts: bytes = b""
    """The estimate's `parts`, for the fleet's outlook."""
    autonomy: Json | None = None
    """The result of the last autonomy check."""
    lesson: Lesson | None = None
    """What the last estimate was told by the rest of the fleet."""
    dense: Dense | None = None
    """Set while a sensor of it is read often."""

    def __post_init__(self) -> None:
        self.summarise({"health": {"status": "pending", "reasons": []}})

    def summarise(self, estimate: Json) -> None:
        summary = {"asset": self.name, "model": self.model_config.model.name}
        summary |= {key: estimate[key] for key in SUMMARY_KEYS if key in estimate}
        self.summary = orjson.dumps(summary)
        self.parts = orjson.dumps(estimate.get("parts"))


Fleet = dict[str, Asset]
