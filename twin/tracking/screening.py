"""What is done with one sensor reading. Bad news travels at once; good news must be proved.

| The reading | What happens |
|---|---|
| is far behind the damage that earlier ones proved | It is set aside, however often it comes |
| is implausible, and stands alone | It is set aside, and what follows if it is true is kept |
| confirms such a reading, or ends a run on one side | The belief is reinitialised |
| is anything else | It is weighed, for as much as its correlated error leaves it worth |
"""

import numpy as np

from filters.arrays import Floats
from filters.draws import RandomDraws
from filters.resampling import resampled
from filters.tempering import correct
from twin.model import Model
from twin.model.network.groups import group_of, groups_of
from twin.tracking.belief import Belief, Suspect
from twin.tracking.observation import IMPLAUSIBLE, Observation
from twin.tracking.recovery import discount, reinitialise, rows_seen, with_extrapolation
from twin.tracking.sensor_health import SensorHealth
from twin.tracking.trail import Weighed, extended
from twin.tracking.trend import behind, levels, trend_of, with_extremes
from twin.tracking.update import plain_move, update, with_group

_VANISHED = 4.0
"""The most sds by which one reading may fall behind the damage that is proved."""
_ALLOWANCE = 1.25
"""How many sds a run of readings may stay behind it, as when damage has only stopped growing."""
_LASTING = 5.0
"""The sum of the excess over that, in sds, from which readings must return to the forecast."""
_RUN = 0.7
"""The shift at which a run is looked into, as a share of one that is a change of regime."""
_UNEXPLAINED = 1e-4
"""The largest share of particles that may reach a reading of vanished damage."""
_PROOF = 1.25
"""How many times as far a run of good news must shift as one of bad news."""
_BACK_WITHIN = 2.0
"""How near the forecast, in sds, a reading must be to end a spell of vanished damage."""
_CONFIRMS = 3.0
"""The least surprise of a reading that confirms an implausible one before it."""
_AGREE_WITHIN = 4.0
"""The largest ratio between the surprises of two readings of good news that confirm each other."""
_COLLAPSED_BELOW = 10
"""The effective number of particles under which a reading has left too few to trust."""
_REVIEW_EVERY = 8
"""How often, among pooled readings, the correlation of their error is estimated again."""
_SUSPECT_SIZE = 1000
"""The most particles that follow a reading which was set aside."""
_UNHEARD = SensorHealth()


def observe(
    model: Model, belief: Belief, observation: Observation, rng: np.random.Generator
) -> Belief:
    """Take in one reading, and bring its sensor's record up to date."""
    screening = _Screening(model, belief, observation, rng)
    if not observation.is_usable:
        screening.set_aside("the sensor has neither a detection nor a limit")
    elif not screening.health.is_stuck(screening.spec.stuck_after):
        screening.run()
    sensors = {**belief.sensors, observation.sensor: screening.health}
    return screening.belief.but(sensors=sensors)


def limits_of(health: SensorHealth) -> tuple[float, float]:
    """Give the z of one reading, and the shift of a run, under which neither is looked into."""
    return _VANISHED * health.scale, _RUN * health.shift_limit


def is_expected(health: SensorHealth, mean: float, variance: float) -> bool:
    """Tell whether a charted reading, with this mean and variance of z, needs only weighing."""
    most, most_shift = limits_of(health)
    return (
        abs(mean) < most
        and variance < 2
        and abs(health.shift) < most_shift
        and (health.seen % _REVIEW_EVERY > 0 or health.revised_redundancy() == health.redundancy)
    )


class _Screening:
    """The decision on one reading. Its methods replace `belief` and `health`."""

    def __init__(
        self, model: Model, belief: Belief, observation: Observation, rng: np.random.Generator
    ) -> None:
        self.model, self.belief, self.observation, self.rng = model, belief, observation, rng
        self.sensor, self.spec = observation.sensor, model.sensors[observation.sensor].spec
        self.health = belief.sensors.get(self.sensor, _UNHEARD).heard(
            belief.clock, observation.value, self.spec, can_stick=observation.residual is not None
        )
        self.at = group_of(model.network, self.sensor)
        self.group, self.log_weights = (
            groups_of(model.network)[self.at],
            belief.log_weights[self.at],
        )
        self.cloud = observation.extend(belief.cloud, RandomDraws(rng, belief.size))

    def run(self) -> None:
        observation, before, scale = self.observation, self.health, self.health.scale
        self.innovation = observation.innovation(self.cloud, self.log_weights, scale)
        surprise = self.innovation.surprise
        if not observation.residual and surprise:
            surprise *= self._side_of_discrete()
        side = 1 if surprise > 0 else -1
        confirms = before.doubts > 0 and before.surprise * side > 0
        is_doubted = not self.innovation.is_plausible or (
            confirms and abs(surprise) > _CONFIRMS * scale
        )
        if observation.residual and abs(surprise) < IMPLAUSIBLE * scale:
            self.health = before.charted(surprise)
        if self._has_vanished(surprise, side):
            # It is no sample of the sensor's error, and must not add up to a change of regime.
            self.health = self.health._replace(shift=before.shift, batches=before.batches)
            self._ignore_vanished(surprise, side)
        elif is_doubted:
            self._doubt(surprise, side, confirms)
        elif self._has_shifted(side):
            self.health = self.health._replace(surprise=surprise, doubts=1)
            self._follow_change()
        elif not self._believe(surprise):
            self._doubt(side * IMPLAUSIBLE, side, confirms)

    def set_aside(self, cause: str) -> None:
        counted = self.health._replace(set_aside=self.health.set_aside + 1)
        self.health = counted.noting(f"An outlier, {self.observation}, was set aside: {cause}.")

    def _has_vanished(self, surprise: float, side: int) -> bool:
        """Test how far readings lie behind the proved damage, with Page's CUSUM."""
        health, scale = self.health, self.health.scale
        self.health = health._replace(vanished=0.0) if health.vanished else health
        if not health.extremes or side == health.trend:
            return False
        if health.vanished >= _LASTING:
            is_away = abs(surprise) > _BACK_WITHIN * scale or self._is_unexplained()
            # A second reading must be back too, since one may be so by chance.
            left = _LASTING + 1 if is_away else health.vanished - 1
            self.health = health._replace(vanished=left if left >= _LASTING else 0.0)
            return is_away
        is_run = health.vanished > 0 or health.shift * side > _RUN * health.shift_limit
        if not is_run and not self._is_unexplained():
            return False
        distance = behind(self.observation, health.extremes[side < 0], side) / scale
        vanished = health.vanished + min(distance, _VANISHED) - _ALLOWANCE
        if vanished <= 0 or self._find_trend(side) != -side:
            return False
        self.health = self.health._replace(vanished=vanished)
        return vanished >= _VANISHED - _ALLOWANCE

    def _is_unexplained(self) -> bool:
        is_far = abs(self.innovation.mean) > _VANISHED * self.health.scale
        return is_far and self.observation.reach(self.cloud) < _UNEXPLAINED

    def _has_shifted(self, side: int) -> bool:
        shift = self.health.shift * side / self.health.shift_limit
        return shift > 1 and (side != -self._find_trend(side) or shift > _PROOF)

    def _find_trend(self, side: int) -> int:
        health = self.health
        if not health.trend and health.extremes:
            trend = trend_of(self.observation, health.extremes[side < 0], self.rng)
            self.health = health._replace(trend=trend)
        return self.health.trend

    def _ignore_vanished(self, surprise: float, side: int) -> None:
        if not any((s.sensor, s.side) == (self.sensor, side) for s in self.belief.suspects):
            self._suspect(side)
        if not self.health.doubts:
            self.health = self.health._replace(surprise=surprise)
        self.set_aside(
            "damage seems to have vanished. After work on the part or the sensor, send the event "
            "repaired, replaced or sensor_changed. If the machine had stopped, give the model a "
            "clock.running. If the earlier readings were wrong, retract them"
        )

    def _doubt(self, surprise: float, side: int, confirms: bool) -> None:
        trend, health = self._find_trend(side), self.health
        if confirms and side == -trend:
            confirms = 1 / _AGREE_WITHIN < surprise / health.surprise < _AGREE_WITHIN
        doubts = 1 + health.doubts * confirms
        self.health = health._replace(surprise=surprise, doubts=doubts)
        witnesses = self._witnesses() if side == trend else []
        if doubts + len(witnesses) >= self.spec.confirm:
            suspects = [each for each in self.belief.suspects if each.sensor not in witnesses]
            self.belief = self.belief.but(suspects=suspects)
            self._follow_change()
        else:
            self._suspect(side)
            self.set_aside(
                "it is far from the forecast, and is believed only if later readings agree"
            )

    def _witnesses(self) -> list[str]:
        """Name the other sensors of the same states whose last reading was implausibly bad."""
        network, sensors = self.model.network, self.belief.sensors
        seen = set(rows_seen(network, self.group, self.sensor))
        others = (name for name in sensors if name != self.sensor and sensors[name].is_unsettled)
        return [name for name in others if seen & set(rows_seen(network, self.group, name))]

    def _suspect(self, side: int) -> None:
        """Work out what the belief would be if the reading were true."""
        observation, rng = self.observation, self.rng
        size = min(self.belief.size, _SUSPECT_SIZE)
        sample = self.belief.sample(self.model.network, rng, size)
        cloud = reinitialise(
            observation, self.group, observation.extend(sample, RandomDraws(rng, size)), rng
        )
        if cloud is not None:
            move = with_extrapolation(
                plain_move(self.model, self.group, 1, rng), observation, self.group
            )
            cloud, weights, _ = correct(
                cloud, np.zeros(size), observation.log_likelihood, move, rng
            )
            cloud = resampled(cloud, self.group.rows, weights, rng)[: len(sample)]
        others = [s for s in self.belief.suspects if (s.sensor, s.side) != (self.sensor, side)]
        suspect = Suspect(self.sensor, observation.value, observation.clock, side, cloud)
        self.belief = self.belief.but(suspects=[*others, suspect])

    def _follow_change(self) -> None:
        opened = reinitialise(self.observation, self.group, self._even(), self.rng)
        if opened is None:
            self._suspect(1 if self.health.surprise > 0 else -1)
            self.set_aside("no state of the model can give it")
            return
        self.health = self.health.after_change().noting(
            f"Persistent surprise: {self.observation} confirmed a change that the model did not "
            "expect, so the belief was widened and moved to it."
        )
        self._update(with_group(self.belief.but(trail=None), self.at, opened, 0.0), restart=True)

    def _believe(self, surprise: float) -> bool:
        """Weigh a plausible reading. Give False if it turns out that no particle can give it."""
        health, innovation = self.health, self.innovation
        redundancy, belief = health.revised_redundancy(), self.belief.but(cloud=self.cloud)
        if is_revised := redundancy > health.redundancy:
            # This sensor gave only a share of what is known, and never less than one reading does.
            own = min(1.0, health.total_worth * innovation.variance)
            kept = 1 - own * (1 - health.redundancy / redundancy)
            kept = min(1.0, max(kept, innovation.variance / health.scale**2))
            wider = discount(self.model.network, self.group, self.sensor, self._even(), kept)
            belief = with_group(belief.but(trail=None), self.at, wider, 0.0)
            health = health._replace(total_worth=health.total_worth * kept)
        doubted = self.health
        self.health = health._replace(surprise=surprise, doubts=0, redundancy=redundancy)
        self.observation.worth = self.health.weight(innovation.variance)
        if not (size := self._update(belief, restart=is_revised)):
            self.health, self.observation.worth = doubted, 1.0
        elif size < _COLLAPSED_BELOW:
            self.health = self.health.noting(
                f"Particle collapse: few particles explained {self.observation}. Use more."
            )
        return size > 0

    def _update(self, belief: Belief, restart: bool) -> float:
        observation, health = self.observation, self.health
        belief, size = update(
            self.model, belief, observation, health.seen, self.rng, restart=restart
        )
        if size:
            suspects = [each for each in belief.suspects if each.sensor != self.sensor]
            weighed = Weighed(self.sensor, observation.value, observation.loads, observation.worth)
            self.belief = belief.but(suspects=suspects, trail=extended(belief.trail, weighed))
            self.health = health._replace(total_worth=health.total_worth + observation.worth)
            if np.isfinite(observation.value) and health.missed_at != health.seen - 1:
                weights = belief.log_weights[self.at]
                self.health = with_extremes(self.health, observation, belief.cloud, weights)
        return size

    def _even(self) -> Floats:
        return resampled(self.cloud, self.group.rows, self.log_weights, self.rng)

    def _side_of_discrete(self) -> int:
        observation = self.observation
        level = levels(observation.conditions, self.sensor, self.belief.cloud, self.belief.clock, 0)
        return 1 if (observation.value > level).mean() > 0.5 else -1
