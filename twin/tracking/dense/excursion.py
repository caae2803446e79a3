"""How far the states stray from a straight line within a window, as under a pulse of load.

A state that leaves and comes back shows no motion between a window's ends. So each law is also
summed along the window with its own state held still. That overstates a state that settles quickly.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from filters.arrays import Floats
from twin.model import Model
from twin.model.expr.nodes import CLOCK, Kind, Node, leaf
from twin.model.network.network import Network
from twin.tracking.belief import Belief
from twin.tracking.dense.batch import PILOTS, Batch, pilots_of
from twin.tracking.dense.motion import Motion, motion_between
from twin.tracking.dense.scan import Step, loads_of
from twin.tracking.step import Ahead

_PATHS = 16
"""How many particles are followed."""
_LONGEST_CHAIN = 3
"""Through how many states, each of which drives the next, a pulse is sure to be followed."""


@np.errstate(all="ignore")
def excursions(
    model: Model, belief: Belief, batches: Sequence[Batch], readings: Step, ahead: Ahead
) -> list[Motion]:
    """Give each batch the sum, over the states that it sees, of the furthest that each strays."""
    network, edges = model.network, np.unique([belief.clock, *(each.clock for each in readings)])
    rates = network.compiled("rates of rows", partial(_rates, network))
    if not (rates and batches) or len(edges) < 3:
        return [Motion()] * len(batches)
    conditions, middles = batches[0].conditions, (edges[1:] + edges[:-1]) / 2
    loads = loads_of(model, conditions, belief, readings, ahead, list(model.inputs), middles)
    known = {name: _filled(values) for name, values in loads.items() if not np.isnan(values).all()}
    given = {leaf(Kind.READING, name): values[:, None] for name, values in known.items()}
    given[CLOCK] = middles[:, None]
    cloud, spans = pilots_of(belief.cloud)[:, :: PILOTS // _PATHS], np.diff(edges)[:, None]
    strays: dict[int, Floats] = {}
    for row in [*rates] * min(len(rates), _LONGEST_CHAIN):
        rows: Any = [
            each if at == row else each + strays.get(at, 0) for at, each in enumerate(cloud)
        ]
        moment = conditions.moment([rates[row]], belief.clock, dict.fromkeys(known, math.nan))
        leaves = network.point(rows, belief.clock) | moment.given | given
        (rate,) = moment.formula(leaves | {draw: np.zeros(1) for draw in moment.formula.draws})
        path = np.nan_to_num(rate * spans).cumsum(axis=0)
        strays[row] = path - path[-1] * spans.cumsum(axis=0) / spans.sum()

    def seen(batch: Batch, row: int) -> Motion:
        moved = cloud.copy()
        moved[row] += np.abs(strays[row]).max(axis=0)
        return motion_between(batch, belief.but(cloud=cloud), belief.but(cloud=moved))

    def total(batch: Batch) -> Motion:
        read = network.compiled(("reads", batch.sensor), partial(network.reads, batch.sensor))
        own = (seen(batch, row) for row in rates if network.rows[row] in read)
        return reduce(Motion.then, own, Motion())

    return list(map(total, batches))


def _rates(network: Network) -> dict[int, Node]:
    """Give the change of each row for a unit of usage. A jump never comes back."""
    rates = {name: network.formula(name, "rate") for name in network.flows}
    for name in network.ticks:
        change = network.formula(name, "next") - leaf(Kind.PREVIOUS, name)
        rates[name] = change / network.clock.step
    return {network.rows.index(network.value(name)): rate for name, rate in rates.items()}


def _filled(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.nanmean(values), values)
