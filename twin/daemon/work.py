"""What the workers do: pure functions of a model, a checkpoint and readings."""

import json
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from enum import Enum
from typing import Any, NamedTuple

from connectors.store import Row
from filters.arrays import Floats
from twin.daemon.models import ModelConfig
from twin.daemon.pace import Pace
from twin.intake.events import agents_of
from twin.intake.readings import AGED, WORDS, Reading, event_signal
from twin.model import Model
from twin.prognosis import alerts
from twin.prognosis.estimate import check_autonomy, estimate, with_concerns
from twin.prognosis.forecast import Forecast
from twin.prognosis.ranges import Expected, Range, expected_after
from twin.prognosis.standing import Basis, basis_of, carried_forward
from twin.tracking.belief import Belief
from twin.tracking.checkpoint import OutdatedError
from twin.tracking.pooling import Evidence, Lesson, Lessons, evidence_of, lessons_from, taught
from twin.tracking.tracker import TooLateError, Tracker

Json = dict[str, Any]


class Standing(NamedTuple):
    """An asset's last estimate, with what its forecast rested on."""

    basis: Basis
    estimate: bytes


class Context(NamedTuple):
    """What an estimate says that the belief alone does not."""

    asset: str
    concerns: list[str]
    pace: Pace | None
    autonomy: Json | None
    alert: str | None
    lesson: Lesson | None = None
    standing: Standing | None = None
    """If given, it is carried forward where a new forecast would say the same."""


class Job(NamedTuple):
    """Add readings to a checkpoint, or to a new belief; with a context, estimate too."""

    model_config: ModelConfig
    checkpoint: bytes | None
    readings: Sequence[Row]
    context: Context | None
    can_rebuild: bool = True
    """Whether the journal still holds every reading. If not, an earlier engine's belief is kept."""


class Dense(NamedTuple):
    """What spares an asset an estimate, or a forecast, for each of its next readings."""

    expected: Expected
    basis: Basis | None
    is_pooled: bool

    def to_json(self) -> Json:
        """Keep enough that news is known for news right after a restart."""
        ranges = {name: astuple(each) for name, each in self.expected.ranges.items()}
        until = min(self.expected.until, sys.float_info.max)
        return {"ranges": ranges, "until": until, "is_pooled": self.is_pooled}

    @classmethod
    def from_json(cls, stored: Json) -> "Dense":
        ranges = {name: Range(*fields) for name, fields in stored["ranges"].items()}
        return cls(Expected(ranges, stored["until"]), None, stored["is_pooled"])


class Done(NamedTuple):
    checkpoint: bytes
    clock: float
    estimate: Json | None
    seconds: float
    evidence: Evidence | None = None
    tracking_seconds: float = 0.0
    """The part of `seconds` that a rebuild would have to spend again."""
    dense: Dense | None = None
    """Comes with each new forecast once a sensor is read often."""


class Unusable(Enum):
    """Why an older checkpoint is needed."""

    DAMAGED = "damaged"
    TOO_LATE = "late"
    OUTDATED = "outdated"


class Failed(NamedTuple):
    cause: str


Outcome = Done | Unusable | Failed


def perform(jobs: Sequence[Job]) -> list[Outcome]:
    """Do several assets' jobs, so that they share the cost of a task but not a failure."""
    outcomes: list[Outcome] = []
    for job in jobs:
        try:
            outcomes.append(_perform(job))
        except Exception as error:
            outcomes.append(Failed(f"{type(error).__name__}: {error}"))
    return outcomes


def _perform(job: Job) -> Outcome:
    began = time.process_time()
    model = job.model_config.model
    if job.checkpoint is None:
        tracker = Tracker(model, seed=job.model_config.seed, particles=job.model_config.particles)
    else:
        try:
            tracker = Tracker.from_bytes(model, job.checkpoint, earlier_engines=not job.can_rebuild)
        except OutdatedError:
            return Unusable.OUTDATED
        except ValueError:
            return Unusable.DAMAGED
    known = _known_signals(model)
    try:
        tracker.take([Reading(*row) for row in job.readings if row[1] in known])
    except TooLateError:
        if job.checkpoint is None:
            raise
        return Unusable.TOO_LATE
    tracking = time.process_time() - began
    result, dense = _estimate(tracker, job.context) if job.context else (None, None)
    is_heard = job.context and job.model_config.pooling
    evidence = evidence_of(model, tracker.belief(), tracker.seed) if is_heard else None
    checkpoint, seconds = tracker.to_bytes(), time.process_time() - began
    return Done(checkpoint, tracker.clock, result, seconds, evidence, tracking, dense)


def _known_signals(model: Model) -> set[str]:
    """The journal may hold more, from an earlier form of the model."""
    events = (event_signal(event, agent) for event in WORDS for agent in agents_of(model, event))
    return {*model.signals, AGED, *events}


def _estimate(tracker: Tracker, context: Context) -> tuple[Json, Dense | None]:
    model, seen = tracker.model, list[tuple[Belief, Floats, Forecast]]()
    if not (result := _carried_forward(tracker, context)):
        result = estimate(
            tracker,
            context.asset,
            autonomy=context.autonomy,
            lesson=context.lesson,
            watch=lambda *shown: seen.append(shown),
        )
        result["alert"] = alerts.level(result, context.alert)
        result = with_concerns(result, context.concerns)
    if context.pace:
        result["advice"]["dates"] = alerts.dates(result, *context.pace)
        result["advice"]["usage_per_day"] = context.pace.per_second * 86400
    # A NaN must fail here, as this asset's failure. Published as null, it would mean a long life.
    plain: Json = json.loads(json.dumps(result, allow_nan=False))
    if not seen or not tracker.belief().steady_sensors():
        return plain, None
    expected = expected_after(model, seen[0][0], plain, tracker.seed)
    return plain, Dense(expected, basis_of(model, *seen[0]), tracker.belief().window > 1)


def _carried_forward(tracker: Tracker, context: Context) -> Json | None:
    if context.standing is None:
        return None
    last, model = json.loads(context.standing.estimate), tracker.model
    if not set(context.concerns) <= set(last["health"]["reasons"]):
        return None
    belief = taught(model, tracker.belief(), context.lesson, tracker.seed).belief
    return carried_forward(model, belief, context.standing.basis, last)


def check(
    model_config: ModelConfig,
    checkpoint: bytes,
    published: bytes | None,
    previous: Json | None,
    lesson: Lesson | None,
) -> Json:
    """Find which uncertainties matter to a belief. Its estimate is used again, if it has one."""
    tracker = Tracker.from_bytes(model_config.model, checkpoint)
    known = json.loads(published) if published else {}
    is_own = (known.get("clock"), known.get("readings")) == (tracker.clock, tracker.readings)
    return check_autonomy(tracker, previous, lesson, known if is_own else None)


def combine(evidence: Mapping[str, Evidence]) -> tuple[Lessons, float]:
    """Give the lessons of one model's fleet, and the seconds that they took."""
    began = time.thread_time()
    return lessons_from(evidence), time.thread_time() - began


def warm_up(models: Sequence[ModelConfig]) -> None:
    """Do nothing: receiving the models makes a worker import the engine and compile them."""
