"""The record of one sensor: is it stuck or silent, and is its error what the model says?"""

import math
from typing import NamedTuple

from filters.correlated import Batches, information, long_run_variance, with_value
from twin.model.schema.spec import SensorSpec

EARLY = 8
"""A sensor's first readings, which use the ratio move. After them it counts as frequent."""
_SLOW, FAST = 0.15, 0.3
"""The weight of the newest surprise in two moving averages (EWMA control charts)."""
_BIAS_LIMIT = 1.25
"""The largest slow average that passes: over four of its sds, if the model is right."""
_SHIFT_LIMIT = 2.5
"""The largest fast average that is no change of regime: six of its sds."""
_WANDER_LIMIT = 4.0
"""The same for a sensor that wanders, whose average can be as large as its error."""
_SWING = 0.8
"""How far the slow average must have gone on both sides, for correlated error to be wander."""
_SCATTER_LIMIT = 4.0
"""The largest mean square that passes: twice the stated scatter."""
_CLIP = 3.0
"""The most sds by which one reading counts in the bias and the scatter."""
_REVISED_BY = 1.5
"""The least factor by which `redundancy` changes. It bounds how often the belief is revised."""
_QUIETEST = 0.1
"""The least mean square that is scaled up to the stated size. Less is a sensor with no error."""
_ENOUGH_WORTH = 20
"""The fewest independent readings from which the correlation of their error is known well."""
_REMEMBERED = 10
"""For how many readings an incident is still reported."""
_SILENT_AFTER = 5
"""How many of its longest intervals a sensor may miss."""


class Extreme(NamedTuple):
    """A typical particle, from when a sensor's readings were at their highest or lowest."""

    level: float
    shift: float
    """How many sds the readings then lay above the particle. `level` includes it."""
    clock: float
    particle: list[float]


class SensorHealth(NamedTuple):
    """A surprise is a reading's distance from its forecast, in sds. A side is 1 above, -1 below.

    Checkpoints store the fields in this order, so a new one goes last.
    """

    seen: int = 0
    clock: float = 0.0
    value: float = 0.0
    repeats: int = 0
    longest_wait: float = 0.0
    surprise: float = 0.0
    bias: float = 0.0
    """The slow moving average of the surprise."""
    scatter: float = 1.0
    doubts: int = 0
    """Implausible readings in a row that agree with each other."""
    set_aside: int = 0
    incident: str = ""
    incident_at: int = 0
    shift: float = 0.0
    """The fast moving average of the surprise."""
    swings: tuple[float, float] = (0.0, 0.0)
    """The lowest and the highest bias so far."""
    stated_worth: float = 1.0
    """What the last reading is worth in independent ones, under the stated `wander`."""
    has_stated_wander: bool = False
    batches: Batches = ()
    redundancy: float = 1.0
    """How many readings have been found to say as much as the model expects of one."""
    total_worth: float = 0.0
    """How many independent readings the belief has had from this sensor."""
    missed_at: int = -_REMEMBERED
    """The number of the last reading that was under the limit."""
    extremes: tuple[Extreme, Extreme] | None = None
    """The lowest, then the highest."""
    trend: int = 0
    """The side to which damage takes the readings; 0 if that is not known."""
    vanished: float = 0.0
    """By how many sds, in sum, recent readings have shown less damage than earlier ones proved."""
    squares: tuple[float, float] = (0.0, 0.0)
    """The sums of the squares of the surprises below the forecast, and above it."""
    pooled: int = 1
    """How many readings the next one is the mean of."""

    def heard(
        self, clock: float, value: float, spec: SensorSpec, can_stick: bool
    ) -> "SensorHealth":
        wait, wander = clock - self.clock if self.seen else math.inf, spec.wander
        share, lag = (wander.share, wait / wander.over) if wander else (0.0, math.inf)
        is_under_limit = spec.limit is not None and value <= spec.limit
        return self._replace(
            seen=self.seen + 1,
            clock=clock,
            value=value,
            repeats=self.repeats + 1 if can_stick and self.seen and value == self.value else 1,
            longest_wait=max(self.longest_wait, wait) if self.seen else 0.0,
            stated_worth=information(share, lag, self.pooled),
            has_stated_wander=wander is not None,
            missed_at=self.seen if is_under_limit else self.missed_at,
        )

    def charted(self, surprise: float) -> "SensorHealth":
        """Add a surprise to the averages. Near a detection limit only the high ones are seen."""
        if self.seen - self.missed_at < _REMEMBERED:
            return self
        clipped = surprise
        if not abs(surprise) < _CLIP:
            clipped, most = max(-_CLIP, min(_CLIP, surprise)), 2 * _CLIP * self.scale
            surprise = max(-most, min(most, surprise))
        bias, (below, above) = self.bias + _SLOW * (clipped - self.bias), self.squares
        return self._replace(
            bias=bias,
            shift=self.shift + FAST * (surprise - self.shift),
            scatter=self.scatter + _SLOW * ((clipped - self.bias) ** 2 - self.scatter),
            swings=(min(self.swings[0], bias), max(self.swings[1], bias)),
            squares=(below + surprise**2, above) if surprise < 0 else (below, above + surprise**2),
            batches=with_value(self.batches, surprise * math.sqrt(self.stated_worth)),
        )

    def revised_redundancy(self) -> float:
        """Give the long-run variance of the surprises, if it is far from the one in use.

        The filter follows slow wander, and so hides some of it. Surprises that are smaller than
        stated therefore count as if they had the stated size.
        """
        if not self.batches:
            return self.redundancy
        unit = 1.0 if self.has_stated_wander else min(1.0, max(_QUIETEST, self.batches[0][2]))
        found = long_run_variance(self.batches, unit)
        largest = max(1.0, *(mean_square / unit for *_, mean_square in self.batches))
        if found > _REVISED_BY * self.redundancy:
            return found
        return largest if largest * _REVISED_BY**2 < self.redundancy else self.redundancy

    def after_change(self) -> "SensorHealth":
        """Forget the surprises that a change of regime has explained."""
        calm = self._replace(bias=0.0, shift=0.0, total_worth=0.0)
        return calm if self.wanders else calm._replace(batches=(), redundancy=1.0)

    def noting(self, incident: str) -> "SensorHealth":
        return self._replace(incident=incident, incident_at=self.seen)

    @property
    def wanders(self) -> bool:
        """A wrong law leaves readings on one side of the forecast. Wander visits both."""
        low, high = self.swings
        return self.has_stated_wander or (self.redundancy > 1 and low < -_SWING and high > _SWING)

    @property
    def scale(self) -> float:
        """Give the sd of the error as a multiple of the stated one, at least 1.

        It is taken from the quieter side, so that a run on one side cannot excuse itself.
        """
        return math.sqrt(max(1.0, 2 * min(self.squares) / self.seen)) if self.wanders else 1.0

    def weight(self, variance: float) -> float:
        """Give the power of a reading's likelihood, given the variance of its z over the particles.

        However it wanders, a reading places a state that has become very uncertain.
        """
        floor = 1 - 2 * self.scale**2 / max(variance, 1e-300)
        return max(self.stated_worth / self.redundancy, floor / self.scale**2)

    @property
    def shift_limit(self) -> float:
        return _WANDER_LIMIT * self.scale if self.wanders else _SHIFT_LIMIT

    @property
    def is_unsettled(self) -> bool:
        """Tell whether no reading has agreed with the forecast since an implausible bad one."""
        return self.doubts > 0 and self.surprise * self.trend > 0

    @property
    def is_biased(self) -> bool:
        return abs(self.bias) > _BIAS_LIMIT and not self.wanders

    @property
    def is_scattered(self) -> bool:
        return self.scatter > _SCATTER_LIMIT

    def is_stuck(self, after: int) -> bool:
        return 0 < after <= self.repeats

    def concerns(self, sensor: str, clock: float, stuck_after: int) -> list[str]:
        """Say in plain words what is wrong."""
        found = []
        if self.incident and self.seen - self.incident_at < _REMEMBERED:
            found.append(self.incident)
        if self.is_stuck(stuck_after):
            found.append(
                f"{sensor} seems stuck: it has read {self.value:g} {self.repeats} times in a row, "
                "and its repeats are not used."
            )
        if self.seen >= 3 and clock - self.clock > _SILENT_AFTER * self.longest_wait > 0:
            found.append(f"{sensor} is silent: its last reading was at {self.clock:,.10g}.")
        if self.is_biased and not self.vanished:
            side = "above" if self.bias > 0 else "below"
            found.append(f"Persistent surprise: {sensor} keeps reading {side} the forecast.")
        if self.redundancy > max(1, self.seen / _ENOUGH_WORTH):
            found.append(
                f"The error of {sensor} is correlated: about {self.redundancy:,.0f} readings count "
                "as one. That is measured only roughly so far, so the interval may be too narrow."
            )
        if self.is_scattered:
            found.append(
                f"Persistent surprise: {sensor} scatters more than the model allows, "
                "so the interval may be too narrow."
            )
        return found
