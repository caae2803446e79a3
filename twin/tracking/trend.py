"""Which way damage moves a sensor's readings, and how far it is known to have gone.

Damage does not heal by itself. A reading that is far behind what earlier ones proved is a fault of
the sensor, or a repair that nobody reported, and must not lengthen a life.
"""

import math

import numpy as np

from filters.arrays import Floats
from filters.draws import NoNoise, RandomDraws
from filters.weights import relative_weights
from twin.model.expr.nodes import Kind, Node, leaf, leaves_of, substitute, typical
from twin.model.network.monitors import margin, parts
from twin.model.network.network import Network
from twin.simulation.conditions import Conditions
from twin.simulation.propagation import propagate
from twin.simulation.segments import segments
from twin.tracking.observation import Observation, spread_out
from twin.tracking.sensor_health import Extreme, SensorHealth

_ERROR = leaf(Kind.GIVEN, "sensor error")
_RUNS = 32
"""How many futures of one particle are run to find the trend."""
_AGREEING = 0.8
"""The least share of them that must move the same way."""
_SPANS = 4.0 ** np.arange(-8, 1)
"""The shares of the horizon after which they are looked at. The runs stop once it is plain."""


def levels(conditions: Conditions, sensor: str, cloud: Floats, clock: float, z: float) -> Floats:
    """Give what a sensor would read of each particle, under typical loads and with an error z."""
    network = conditions.network

    def reading() -> list[Node]:
        reads = network.formula(sensor, "reads")
        errors = [draw for draw in leaves_of([reads], Kind.DRAW) if draw.owner == sensor]
        return [_under_typical_loads(network, substitute(reads, dict.fromkeys(errors, _ERROR)))]

    moment = conditions.moment(network.compiled(("level", sensor), reading), clock)
    moment.given[_ERROR] = z
    level: Floats = moment(cloud, NoNoise(cloud.shape[1]))[0]
    return level


def with_extremes(
    health: SensorHealth, observation: Observation, cloud: Floats, log_weights: Floats
) -> SensorHealth:
    """Note the median particle, if the readings are now at their highest or lowest.

    The level includes the readings' recent shift, so that a belief which overshoots proves nothing.
    """
    conditions, sensor, clock = observation.conditions, observation.sensor, observation.clock
    some, shift = spread_out(log_weights), health.shift
    level = levels(conditions, sensor, cloud := cloud[:, some], clock, shift)
    order = level.argsort()
    below = relative_weights(log_weights[some].take(order)).cumsum()
    median = order.item(below.searchsorted(below.item(-1) / 2))
    particle, level = cloud[:, median : median + 1], level[median:]
    if observation.residual and abs(shift) > 1:
        # The shift lags. Where it matters, the reading itself is good to one sd.
        [z] = observation.z(observation.extend(particle, NoNoise(1)))
        shift = float(np.clip(shift, z - 1, z + 1))
        level = levels(conditions, sensor, particle, clock, shift)
    if not math.isfinite(level[0]):
        return health
    now = Extreme(float(level[0]), shift, clock, particle[:, 0].tolist())
    lowest, highest = health.extremes or (now, now)
    return health._replace(extremes=(min(lowest, now), max(highest, now)))


def trend_of(observation: Observation, start: Extreme, rng: np.random.Generator) -> int:
    """Give the side to which the readings move as an asset runs on to failure, or else 0."""
    conditions, sensor, clock = observation.conditions, observation.sensor, start.clock
    network, draws = conditions.network, RandomDraws(rng, _RUNS)
    cloud = np.tile(np.array(start.particle)[:, None], _RUNS)
    first, one_sd_more = (levels(conditions, sensor, cloud, clock, z) for z in (0, 1))
    moved, trend = np.zeros(_RUNS), 0
    for stop in start.clock + network.clock.horizon * _SPANS:
        cloud = propagate(conditions, segments(conditions, {}, clock, stop), cloud, draws)
        level, clock = levels(conditions, sensor, cloud, stop, 0), stop
        # A run that has blown up went far, in the direction in which it was last seen to go.
        moved = np.where(np.isnan(level), moved, level - first)
        sides = np.sign(moved) * (np.isnan(level) | (np.abs(moved) > np.abs(one_sd_more - first)))
        # Far past a failure a noisy law can go anywhere, so the last agreement stands.
        trend = int(np.sign(sides.mean())) if abs(sides.mean()) >= _AGREEING else trend
        if trend and _has_failed(conditions, cloud, clock):
            return trend
    return 0


def behind(observation: Observation, extreme: Extreme, side: int) -> float:
    """Give how many sds a reading lies to one side of an earlier particle, under today's loads."""
    then = observation.at(extreme.clock)
    particle = then.extend(np.array(extreme.particle)[:, None], NoNoise(1))
    if then.residual:
        return side * (float(then.z(particle)[0]) - extreme.shift)
    is_to_that_side = side * (observation.value - extreme.level) > 0
    return is_to_that_side * float(np.sqrt(2 * max(0, -then.log_likelihood(particle)[0])))


def _has_failed(conditions: Conditions, cloud: Floats, clock: float) -> bool:
    network = conditions.network

    def margins() -> list[Node]:
        laws = (network.formula(name, "fails_when") for name in parts(network))
        return [margin(law) for law in laws if not law.names(Kind.FELL)]

    moment = conditions.moment(network.compiled("plain margins", margins), clock)
    return not (moment(cloud, NoNoise(cloud.shape[1])) < 0).all()


def _under_typical_loads(network: Network, node: Node) -> Node:
    return typical(network.resolve(node, network.priors))
