"""The terms of a plan: its dates, costs and risk limit, and how its runs are made."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from connectors.errors import InputError
from filters.arrays import Floats
from filters.draws import RandomDraws, generator
from twin.model import Model
from twin.planning.inspections import Inspection, inspections_of
from twin.planning.runs import Origin
from twin.prognosis.advice import mission_of
from twin.prognosis.lives import find_lives
from twin.simulation.laws import Plan

MOST_DATES = 1000
"""It bounds the time and the memory of a plan."""
FEWEST_RUNS, MOST_RUNS = 1000, 2_000_000
"""Fewer leave the batches too small, and more take gigabytes."""
_DATES_IN_A_LIFE = 50
"""The default step divides a median life, or a shorter horizon, into about this many."""
_LEAST_DATES_IN_A_LIFE = 4
"""With fewer, a replacement is too likely to fail before the next date."""
_PILOTS = 500
"""The runs that measure a life, and check the engine's shortcuts."""
_USUAL_RUNS, _WORK = 100_000, 2e7
"""The default runs are the usual number, or fewer if runs x states x steps would pass the work."""
_MOST_SLICES = 100_000
"""A life of more slices than this is too slow to plan for, if each must be simulated."""


@dataclass(frozen=True)
class Terms:
    """Work is done only at dates: date k is k steps from the start. Step k follows it."""

    model: Model
    inspections: list[Inspection]
    planned_cost: float
    failure_cost: float
    mission: float
    horizon: float
    step: float
    life: float
    """The median life of a new asset that is left alone, or the horizon if that is shorter."""
    method: Plan

    @property
    def risk(self) -> float:
        return self.model.spec.advice.risk

    @property
    def dates(self) -> int:
        return steps_in(self.horizon, self.step)

    @property
    def delay(self) -> int:
        """Count the steps from a finding to its repair."""
        return steps_in(self.model.spec.plan.repair_delay, self.step)

    @cached_property
    def worth(self) -> Floats:
        """Give the present value of a unit cost at each date, and at the end of the last step."""
        spec = self.model.spec.plan
        return np.asarray(
            spec.discount ** (np.arange(self.dates + 1) * self.step / spec.discount_period)
        )

    @property
    def only_renews(self) -> bool:
        """Tell whether every repair gives a new asset, so that no repaired one need be run."""
        return all(each.renews_asset for each in self.inspections)

    @property
    def usual_runs(self) -> int:
        usage = self.life if self.only_renews else self.horizon
        step = min(self.step, self.model.clock.step) if self.method.by_slices else self.step
        work = max(len(self.model.states), 1) * usage / step
        return int(np.clip(float(f"{_WORK / work:.1g}"), 2 * FEWEST_RUNS, _USUAL_RUNS))


def steps_in(usage: float, step: float) -> int:
    """Round up, but not for the error of a division."""
    return math.ceil(usage / step - 1e-9)


def terms_of(origin: Origin) -> Terms:
    """Check the model's `[plan]`, and fill in its defaults from a trial of new assets."""
    model, advice, rng = origin.model, origin.model.spec.advice, generator(0, 0)
    inspections, mission = inspections_of(model), mission_of(model)
    horizon = model.spec.plan.horizon or model.clock.horizon
    pilots = origin.runs(rng.standard_normal((len(origin.streams), _PILOTS)), rng)
    draws = RandomDraws(rng, _PILOTS)
    lives = find_lives(pilots.conditions, pilots.cloud, origin.clock, draws, horizon=horizon)
    life = min(float(np.median(lives.of_asset)), horizon)
    if not life:
        raise InputError("most new assets have failed from the start, so no plan can help.")
    if lives.plan.by_slices and life > _MOST_SLICES * model.clock.step:
        raise InputError(
            f"a plan would simulate {life / model.clock.step:,.0f} slices for each asset, since "
            f"{lives.plan.by_slices}. That is too slow. Shorten plan.horizon."
        )
    step = _step(model, mission, horizon, life)
    costs = advice.planned_cost or 0.0, advice.failure_cost or 0.0
    return Terms(model, inspections, *costs, mission, horizon, step, life, lives.plan)


def _step(model: Model, mission: float, horizon: float, life: float) -> float:
    least = max(mission, horizon / MOST_DATES)
    most = life / _LEAST_DATES_IN_A_LIFE if life < horizon else horizon
    if least > most:
        key = "advice.mission" if least == mission else "plan.horizon"
        longest = most if least == mission else most * MOST_DATES
        raise InputError(f"{key}: this is too long for a plan. Make it at most {longest:,.6g}.")
    if step := model.spec.plan.step:
        if not least <= step <= most:
            raise InputError(
                f"plan.step: this must be from {least:,.6g} to {most:,.6g}. A step holds a whole "
                f"mission (advice.mission), the horizon at most {MOST_DATES:,} steps, and a median "
                f"life at least {_LEAST_DATES_IN_A_LIFE}."
            )
        return step
    rounded = float(f"{life / _DATES_IN_A_LIFE / mission:.1g}")
    return mission * steps_in(max(rounded * mission, least), mission)
