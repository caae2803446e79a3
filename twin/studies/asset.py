"""One asset in memory: the daemon's pipeline without broker or store."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from connectors.errors import InputError, suggest
from filters.draws import generator
from twin.intake import Intake, State
from twin.intake.readings import Reading
from twin.model import Model
from twin.prognosis.autonomy import Check, with_autonomy
from twin.prognosis.autonomy.check import check
from twin.prognosis.autonomy.status import is_current
from twin.prognosis.estimate import Estimate, estimate, with_concerns
from twin.prognosis.forecast import Forecast, forecast
from twin.prognosis.worth import Worth, dates_for, with_worth, worth_of
from twin.tracking.belief import Belief
from twin.tracking.pooling import Evidence, Lesson, evidence_of, taught
from twin.tracking.tracker import TooLateError, Tracker


class Twin:
    """The digital twin of one asset. Readings may come in any order."""

    def __init__(
        self, model: Model, asset: str = "asset", *, seed: int = 0, particles: int | None = None
    ) -> None:
        self.model, self.asset = model, asset
        self._tracker = Tracker(model, seed=seed, particles=particles)
        self._readings: set[Reading] = set()
        self._intake, self._state = Intake(model), State()
        self._check: Check | None = None
        self._lesson: Lesson | None = None

    def add(self, fields: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        """Take in one message, such as `add(cycles=12_000, crack_length=2.31)`.

        Raises InputError for a field that is wrong or unknown, after taking in the others.
        """
        fields = {**(fields or {}), **more}
        taken = self._intake.take(fields, self._state, self._between, now=time.time())
        self.take(taken.readings, retracted=taken.retracted)
        if wrong := taken.rejected + taken.out_of_range:
            raise InputError(" ".join(wrong))
        if taken.unknown:
            known = [self.model.clock.name, *self.model.signals, "timestamp", "event", "agent"]
            stray = next((key for key in fields if key.lower() not in map(str.lower, known)), "")
            raise InputError(
                f'"{stray}" is no signal of {self.model.name}. {suggest(stray, known)}'
            )

    def take(self, readings: Iterable[Reading], *, retracted: Iterable[Reading] = ()) -> None:
        """Take in readings that are already in the model's names and units."""
        wrong, new = self._readings.intersection(retracted), set(readings)
        self._readings = self._readings - wrong if wrong else self._readings
        new -= self._readings
        self._readings |= new
        if not wrong:
            try:
                return self._tracker.take(new)
            except TooLateError:
                pass
        old = self._tracker
        self._tracker = Tracker(self.model, seed=old.seed, particles=old.particles)
        return self._tracker.take(self._readings)

    def estimate(self, *, worth: bool = False) -> Estimate:
        """Give the object that the daemon would publish.

        With `worth`, it also says what an inspection would tell. That takes a second forecast.
        """
        result = estimate(self._tracker, self.asset, autonomy=self._check, lesson=self._lesson)
        if worth and not (self._check and is_current(self._check, result)):
            result = with_worth(result, self.worth(dates_for(self.model, result)))
        return with_concerns(result, self._state.health)

    def check_autonomy(self) -> Estimate:
        """Find which uncertainties matter, and give the estimate with its `autonomy`.

        Later estimates carry its findings, and their `drivers` say when it is stale.
        """
        model, belief, seed = self.model, self.belief(), self._tracker.seed
        result = estimate(self._tracker, self.asset, lesson=self._lesson)
        self._check = check(model, belief, result, self._check, seed=seed)
        return with_concerns(with_autonomy(result, self._check), self._state.health)

    def worth(self, after: Iterable[float]) -> Worth | None:
        """Tell how much of the RUL's variance one reading would remove, after each of some usages.

        None means that the model has no sensor, or that the asset has failed.
        """
        usages, horizon = sorted(set(map(float, after))), self.model.clock.horizon
        if not usages or not all(0 <= usage <= horizon for usage in usages):
            raise InputError(f"after: give usages from 0 to the horizon, {horizon:,.10g}.")
        return worth_of(self.model, self.belief(), usages, seed=self._tracker.seed)

    def forecast(self, scenario: str | None = None) -> Forecast:
        """Give samples of the remaining life, of the asset and of each monitor."""
        belief = self.belief()
        return forecast(self.model, belief, generator(self._tracker.seed), scenario=scenario)

    def belief(self) -> Belief:
        """Give the particles. Their form is internal, and may change between releases."""
        return taught(self.model, self._tracker.belief(), self._lesson, self._tracker.seed).belief

    def _between(self, low: float, high: float) -> list[Reading]:
        return sorted(reading for reading in self._readings if low <= reading.clock <= high)


class Sister(Twin):
    """An asset that also learns from its fleet."""

    def evidence(self) -> Evidence | None:
        return evidence_of(self.model, self._tracker.belief(), self._tracker.seed)

    def learn(self, lesson: Lesson | None) -> None:
        self._lesson = lesson
