"""The inspections that a model's `[plan]` describes: what each finds, costs and leads to."""

from dataclasses import dataclass

import numpy as np

from connectors.errors import InputError, suggest
from filters.arrays import Floats
from filters.draws import Draws
from twin.model import Model
from twin.model.expr.distributions import cdf, clip
from twin.model.expr.nodes import ONE, Node, number, substitute, where
from twin.model.network.likelihood import VALUE, likelihood_of
from twin.model.schema.plan import InspectionSpec
from twin.simulation.conditions import Conditions


@dataclass(frozen=True)
class Inspection:
    """One sensor's part in a plan."""

    sensor: str
    cost: float
    repair_cost: float
    part: str
    """What a finding has repaired, named as in an event. "" is the whole asset."""
    share: float | None
    """That of the damage which a `repaired` event would remove. None if the part is `replaced`."""
    renews_asset: bool
    missed: Node
    """The chance that it gives no finding."""


def inspections_of(model: Model) -> list[Inspection]:
    """Read and check them. The costs in `[advice]` are checked too."""
    advice, listed = model.spec.advice, model.spec.plan.sensors
    if advice.failure_cost is None:
        raise InputError(
            "advice: a plan needs planned_cost and failure_cost: what it costs to replace the "
            "asset in time, and after it has failed. Add both."
        )
    for name in listed or ():
        if name not in model.sensors:
            mend = suggest(name, model.sensors)
            raise InputError(f'plan.sensors: there is no sensor "{name}". {mend}')
    return [_inspection(model, name) for name in (model.sensors if listed is None else listed)]


def chances_to_miss(
    inspections: list[Inspection], conditions: Conditions, cloud: Floats, clock: float, draws: Draws
) -> Floats:
    """Give (inspections, runs). Damage that has grown without bound is always found."""
    moment = conditions.moment([each.missed for each in inspections], clock)
    return np.nan_to_num(moment(cloud, draws), nan=0.0)


def _inspection(model: Model, sensor: str) -> Inspection:
    plan = model.spec.plan
    own = (plan.sensors or {}).get(sensor, InspectionSpec()).model_dump(exclude_unset=True)
    place, shared = f"plan.sensors.{sensor}" if own else "plan", set(InspectionSpec.model_fields)
    if own.keys() & (limits := {"repair_above", "repair_below"}):
        shared -= limits
    spec = InspectionSpec(**plan.model_dump(include=shared) | own)
    component = model.sensors[sensor].component
    part = spec.part if spec.part is not None else component or ""
    if part and part not in model.replaceable:
        raise InputError(
            f'{place}.part: there is no part "{part}". {suggest(part, model.replaceable)}'
        )
    share = None if isinstance(spec.repair, str) else spec.repair
    renews_asset = share is None and not part
    repair_cost = spec.repair_cost
    if repair_cost is None and renews_asset:
        repair_cost = model.spec.advice.planned_cost
    if spec.inspection_cost is None or repair_cost is None:
        costs = {"inspection_cost": spec.inspection_cost, "repair_cost": repair_cost}
        missing = " and ".join(key for key, cost in costs.items() if cost is None)
        raise InputError(
            f'{place}: add {missing}, for the sensor "{sensor}". '
            "To plan without inspections, write sensors = {} under [plan]."
        )
    missed = _missed(model, sensor, spec, place)
    return Inspection(sensor, spec.inspection_cost, repair_cost, part, share, renews_asset, missed)


def _missed(model: Model, sensor: str, spec: InspectionSpec, place: str) -> Node:
    """Give 1 - POD P(low < reading <= high): a finding is a reading that calls for repair."""
    network, agent = model.network, model.sensors[sensor]
    likelihood, high = likelihood_of(network, sensor), spec.repair_below
    low = max((x for x in (agent.spec.limit, spec.repair_above) if x is not None), default=None)
    if likelihood.nothing is None and low is None and high is None:
        raise InputError(
            f'{place}: every reading of "{sensor}" would be a finding, since it has no detection '
            "and no limit. Say which readings call for repair, with repair_above or repair_below."
        )

    def at_most(limit: float) -> Node:
        if likelihood.z is None:  # A discrete reading is drawn, and is within the limit or not.
            return where(network.formula(sensor, "reads") > limit, 0, 1)
        return cdf(substitute(likelihood.z, {VALUE: number(limit)}))

    passed = (0 if low is None else at_most(low)) + (1 - (ONE if high is None else at_most(high)))
    detected = network.formula(sensor, "detection") if "detection" in agent.formulas else ONE
    return 1 - clip(detected, 0, 1) * (1 - clip(passed, 0, 1))
