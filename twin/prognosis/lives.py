"""The remaining life of each monitor for each particle, by the quickest method that is accurate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
from scipy.special import ndtr

from filters.arrays import Floats, Indices
from filters.draws import Draws
from twin.model.expr.nodes import Node
from twin.model.network.monitors import tops
from twin.prognosis.first_passage import FirstPassage
from twin.simulation.checks.pilots import Pilots
from twin.simulation.checks.planning import first_plan, needs_checks, revised
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Laws, Plan
from twin.simulation.limits import Failures, Limits
from twin.simulation.planned import SlowerThanSlicesError
from twin.simulation.reference import Reference
from twin.simulation.runge_kutta import ACCEPTED

_RANKS = np.linspace(0, 1, 24) ** 2
"""Where the pilots stand among the lives, from the shortest to the longest."""
_SPREAD_FROM = 1000
"""How many lives show their spread."""
_MOST_RUNS = 5
"""A run is checked afterwards, and made again if the plan changes, at most this many times."""
_FEW_SLICES = 30
"""Lives of no more slices than this are cheap to simulate whole, and too short to average."""
_WORK = 2e8
"""Evaluations of the laws for one run after which half the runs are dropped: a few seconds."""
_ROUNDS = 8
"""How many times that work is spent before the simulation of every slice is given up."""
_MOST_SLICES = 100_000
"""Those rounds reach no further. For longer lives, one round serves the next missions."""
FEWEST_RUNS = 500


@dataclass(frozen=True)
class Lives:
    """What became of each particle."""

    limits: Limits
    start: float
    failed_at: Floats
    """(parts, particles): the clock of each failure. Infinity is beyond the horizon."""
    states: Floats
    """(states, particles), where each stopped."""
    plan: Plan
    halved_at: tuple[float, ...] = ()
    """The usages at which half the runs were dropped, to copy the lives of the other half."""
    sure_to: float = math.inf
    """The usage beyond which lives rest on a shortcut that failed its check."""
    is_run: bool = False
    """False while the particles still stand at the start."""
    longest: Mapping[Node, float] = field(default_factory=dict)
    """The strides that long steps took."""

    @property
    def by_monitor(self) -> dict[str, Floats]:
        return self.limits.with_gates(self.failed_at - self.start)

    @property
    def of_asset(self) -> Floats:
        lives = self.by_monitor
        return np.asarray(np.min([lives[name] for name in tops(self.limits.network)], axis=0))


@np.errstate(all="ignore")
def find_lives(
    conditions: Conditions,
    cloud: Floats,
    clock: float,
    draws: Draws,
    *,
    horizon: float | None = None,
    failed_at: Floats | None = None,
    plan: Plan | None = None,
) -> Lives:
    """Run an evenly weighted cloud until each monitor fails or the horizon comes.

    A `plan` that is given is followed unchecked, and keeps every run: a sensitivity analysis needs
    all its runs made alike.
    """
    laws, before = _at_the_start(conditions, cloud, clock, draws, failed_at)
    stop = clock + (horizon or conditions.network.clock.horizon)
    if conditions.network.ticks:
        return _by_slices(laws, before, stop, draws, math.inf if plan else _WORK, None)
    if plan:
        return _by_steps(laws, replace(before, plan=plan), clock, stop, draws)
    lives = _checked(laws, before, stop, draws)
    if not lives.plan.by_slices:
        return lives
    usage = np.minimum(lives.failed_at.max(axis=0), stop) - clock
    slices = np.median(usage) / conditions.network.clock.step if lives.is_run else 0
    if lives.plan.errs_early and slices > _MOST_SLICES / _ROUNDS:
        return replace(lives, sure_to=0.0)
    rounds = _ROUNDS if slices < _MOST_SLICES else 1
    return _by_slices(laws, replace(before, plan=lives.plan), stop, draws, _WORK, rounds)


@np.errstate(all="ignore")
def plan_for(conditions: Conditions, cloud: Floats, clock: float, draws: Draws) -> Plan:
    """Find the best plan for long steps, by trying it on a cloud."""
    laws, before = _at_the_start(conditions, cloud, clock, draws, None)
    if conditions.network.ticks or not needs_checks(laws.dynamics):
        return before.plan
    return _checked(laws, before, clock + conditions.network.clock.horizon, draws).plan


def _at_the_start(
    conditions: Conditions, cloud: Floats, clock: float, draws: Draws, failed_at: Floats | None
) -> tuple[Laws, Lives]:
    network, limits = conditions.network, Limits.of(conditions.network, conditions.futures)
    if failed_at is None:
        failed_at = np.full((len(limits.parts), draws.size), np.inf)
    plan = Plan(by_slices="the model has a `next` state" if network.ticks else "")
    before = Lives(limits, clock, failed_at, cloud[len(network.latents) :], plan)
    return conditions.laws(limits.dynamics, cloud, draws), before


def _checked(laws: Laws, before: Lives, stop: float, draws: Draws) -> Lives:
    """Run with long steps until a plan passes its checks, or else says to take every slice."""
    plan = Plan()
    if laws.dynamics.averaged or laws.dynamics.has_locked_cycles:
        plan = first_plan(_pilots(laws, before, before, stop, _chosen(before, stop)))
    lives, chosen = before, None
    for _ in range(_MOST_RUNS):
        if plan.by_slices:
            break
        try:
            lives = _by_steps(laws, replace(before, plan=plan), before.start, stop, draws, True)
        except SlowerThanSlicesError:
            return replace(before, plan=replace(plan, by_slices="long steps would cost more"))
        if not needs_checks(laws.dynamics):
            return lives
        # The same particles are checked each time, or new ones would always find something new.
        chosen = _chosen(lives, stop) if chosen is None else chosen
        plan = _revised(_pilots(laws, before, lives, stop, chosen), lives, stop)
        if plan == lives.plan:
            return lives
    cause = plan.by_slices or "no plan for long steps passed its checks"
    return replace(lives, plan=replace(plan, by_slices=cause))


def _revised(pilots: Pilots, lives: Lives, stop: float) -> Plan:
    dynamics = pilots.laws.dynamics
    usage = np.minimum(lives.failed_at.max(axis=0), stop) - lives.start
    if dynamics.averaged and usage.mean() <= _FEW_SLICES * dynamics.network.clock.step:
        return replace(lives.plan, by_slices="the lives are only a few slices long")
    plan = revised(lives.plan, pilots)
    is_kept = all(lives.longest.get(n, 0) <= ACCEPTED * s for n, s in plan.strides.items())
    same = replace(plan, strides=lives.plan.strides)
    return same if is_kept and same == lives.plan else plan


def _slices(lives: Lives, stop: float) -> Floats:
    """Give each part's life in slices, up to the horizon. One that had failed already has none."""
    usage = np.minimum(lives.failed_at, stop) - lives.start
    return np.where(usage > 0, np.maximum(usage / lives.limits.network.clock.step, 1), np.inf)


def _chosen(lives: Lives, stop: float) -> Indices:
    """Pick pilots from all lives, and most of them from the short ones."""
    first = _slices(lives, stop).min(axis=0)
    last_rank = max(np.isfinite(first).sum() - 1, 0)
    return np.argsort(first, kind="stable")[(_RANKS * last_rank).astype(np.intp)]


def _pilots(laws: Laws, before: Lives, after: Lives, stop: float, chosen: Indices) -> Pilots:
    limits, slices = before.limits, _slices(after, stop)
    # A row of the slope matters until the first part that rests on it fails.
    moving = len(limits.network.flows + limits.network.jumps)
    rests = np.vstack([limits.needs.T[:moving], np.eye(len(slices), dtype=bool)[limits.overloaded]])
    own, many = (
        np.where(rests[:, :, None], some, np.inf).min(axis=1)
        for some in (slices[:, chosen], slices[:, :_SPREAD_FROM])
    )
    ranks = np.isfinite(many).sum(axis=1, keepdims=True) * ndtr([-2, -1, 0])
    logs = np.log(np.take_along_axis(np.sort(many, axis=1), ranks.astype(np.intp), axis=1))
    return Pilots(
        laws.subset(chosen),
        before.start,
        before.states[:, chosen],
        np.minimum(after.failed_at[:, chosen].max(axis=0), stop).clip(before.start),
        after.states[:, chosen],
        own,
        np.nan_to_num(np.diff(logs, axis=1).min(axis=1), posinf=0),
        np.gradient(_RANKS) / np.gradient(_RANKS).sum(),
    )


def _by_steps(
    laws: Laws, before: Lives, start: float, stop: float, draws: Draws, may_give_up: bool = False
) -> Lives:
    failures = Failures(before.limits, before.failed_at.copy())
    way = before.states, start, stop
    passage = FirstPassage(laws, before.plan, failures, *way, draws, may_give_up)
    states = passage.run()
    failed_at = np.where(failures.of_all <= stop, failures.of_all, np.inf)
    return replace(before, failed_at=failed_at, states=states, is_run=True, longest=passage.longest)


def _by_slices(
    laws: Laws, before: Lives, stop: float, draws: Draws, work: float, rounds: int | None
) -> Lives:
    """Run the reference simulator, with ever fewer runs if it takes long.

    After some `rounds` of `work`, long steps finish the lives.
    """
    limits, start, clock = before.limits, before.start, before.start
    failed_at, states = before.failed_at.copy(), before.states.copy()
    running, copies, halved_at, sure_to = np.arange(laws.size), [], [], math.inf
    for spent in count(1):
        failures = Failures(limits, failed_at[:, running])
        some = laws.subset(running).sliced, states[:, running], draws.subset(running)
        states[:, running], clock = Reference(*some, failures, since=start).run(clock, stop, work)
        failed_at[:, running] = failures.of_all
        running = running[(failed_at[:, running] == np.inf).any(axis=0)]
        if clock >= stop or not len(running):
            break
        if spent == rounds:
            rest = replace(before, failed_at=failed_at[:, running], states=states[:, running])
            rest = _by_steps(laws.subset(running), rest, clock, stop, draws.subset(running))
            failed_at[:, running], states[:, running] = rest.failed_at, rest.states
            sure_to = clock - start
            break
        if len(running) >= 2 * FEWEST_RUNS:
            running, dropped = _halved(running, failed_at)
            copies.append((dropped, running[: len(dropped)]))
            halved_at.append(clock - start)
    for dropped, kept in reversed(copies):
        failed_at[:, dropped], states[:, dropped] = failed_at[:, kept], states[:, kept]
    return Lives(limits, start, failed_at, states, before.plan, tuple(halved_at), sure_to, True)


def _halved(running: Indices, failed_at: Floats) -> tuple[Indices, Indices]:
    """Pair each run with one whose parts have failed much as its own have."""
    clocks = failed_at[:, running]
    order = running[np.lexsort([clocks.min(axis=0), *(clocks == np.inf)])]
    return order[::2], order[1::2]
