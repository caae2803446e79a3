"""The chance of failure within any usage up to some reach, from one importance sample."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from filters import importance
from filters.arrays import Floats, Mask
from filters.importance import Basis, Sample
from filters.steered import Ledger, OverworkedError, SteeredDraws
from filters.tail import Chance, Tail
from twin.model.dynamics.dynamics import Sampling
from twin.model.network.monitors import tops
from twin.prognosis.small_risks.origins import Origin
from twin.prognosis.small_risks.runs import lives
from twin.prognosis.small_risks.shortcuts import Sums
from twin.simulation.conditions import Conditions
from twin.simulation.laws import Plan

LEAST = 1e-12
"""The least chance that is looked for."""
COMMON = 0.05
"""The chance from which the particles do as well."""
ASSET = ""

_LEVELS = (1e-3, 1e-6, 1e-9, LEAST)
"""The chances at which each monitor's early failures are aimed at. Each serves those near it."""
_ROUND, _BATCH, _MOST_BATCHES = 5000, 15_000, 10
_TRIAL, _TRIAL_SHARE = 500, 300
"""The runs in a trial, and the points a round that would cost as much in all."""
_WANTED_ERROR = 0.03
_MOST_NORMALS = 80
"""More steering normals than this cannot be fitted from one round."""
_WORK = 6e7
"""Steps, times runs, times states and monitors, after which no batch is begun: some seconds."""
_PATIENCE = 5
"""How many times that work may be spent before the window is given up."""
_CELLS, _CELL_NORMALS = 10, 24
"""The most cells in a path of noise, and in all paths together."""
_RANGE, _CELL_SLICES = 20, 25
"""The reach over the shortest cell, and the fewest slices in a cell if each is simulated."""
_BY_CHANCE = 3
"""The most standard errors by which two samples differ by chance."""
_WIDENING, _UNSTEERED = 2.0, 0.7
"""If doubling the fresh normals takes a chance's normal score under this share, they decide it."""
_PILOTS = 12


@dataclass(frozen=True)
class Question:
    """What is asked of an asset. Usage is counted from `clock`."""

    conditions: Conditions
    clock: float
    risk: float
    usages: Sequence[float]
    """The mission and the warning."""
    by: Sequence[float]
    """The usages at which every monitor's chance is wanted."""


class Window:
    """Lives up to `reach`, from an origin and by a plan.

    It raises `OverworkedError`, or `importance.LostError`, if they cannot be sampled.
    """

    def __init__(
        self, question: Question, origin: Origin, plan: Plan, reach: float, rng: np.random.Generator
    ) -> None:
        self.question, self.origin, self.plan, self.reach = question, origin, plan, reach
        network, self._rng = question.conditions.network, rng
        self._names = [ASSET, *network.section("monitors")]
        self._work = _WORK / (len(network.states) + len(self._names) - 1)
        self._edges, most_work = self._cell_edges(), _PATIENCE * self._work
        # A trial with wide draws meets even the rare ones, and shows what the rest will cost.
        self._ledger = Ledger(most_work * _TRIAL_SHARE / _ROUND, {None: 0})
        self._evaluate(np.empty((0, _TRIAL)), widening=3.0)
        dimensions, self._ledger.most_work = len(self._ledger.rows), most_work
        size = _ROUND + 100 * dimensions
        if dimensions > _MOST_NORMALS or self._ledger.work * size / _TRIAL_SHARE > most_work:
            raise OverworkedError
        basis = importance.prior(dimensions)
        if origin.is_weighed:
            basis = importance.posterior(self._weigh, dimensions, _ROUND, rng)
        search = basis, self._evaluate, self._events, size, rng
        searches = [importance.adapt(*search, lambda: self._ledger.work > 2 * self._work)]
        if self._ledger.work < self._work:
            searches.append(importance.adapt(*search))
        proposal = [component for each, _ in searches for component in each]
        self._alone = [self._tails(last) for _, last in searches]
        batches: list[Sample] = []
        while not batches or not self._is_done(len(batches)):
            batches.append(importance.sample(basis, proposal, self._evaluate, _BATCH, rng))
            whole = Sample(*(np.hstack(each) for each in zip(*batches, strict=True)))
            self.tails = self._tails(whole)
        self._widened, self._sums = None, None
        if self._ledger.has_paths:
            widened = importance.sample(
                basis, proposal, lambda z: self._evaluate(z, _WIDENING), _BATCH, rng
            )
            self._widened = self._tails(widened)
        if plan.rules and not plan.by_slices:
            self._sums = Sums(
                question.conditions, plan, self._pilots(basis, whole), question.clock, reach
            )

    def chance(self, usage: float, name: str = ASSET) -> Chance:
        """Give a monitor's chance of failure, with the error of sampling.

        If one search alone fell short of it by more than chance, it missed a way to fail. Both may
        have missed another, so the shortfall counts as error.
        """
        value, error = self.tails[name].chance(usage := usage * (1 + 1e-9))
        short = 0.0
        for own, own_error in (tails[name].chance(usage) for tails in self._alone if value):
            short = max(short, 1 - own / value - _BY_CHANCE * math.hypot(min(own_error, 1), error))
        return Chance(value, math.hypot(error, short))

    def shortcut_error(self, usage: float, name: str, least: float) -> float:
        past = self.question.clock - self.origin.since
        return self._sums.error(self.tails[name], usage, past, least) if self._sums else 0.0

    def is_unsteered(self, usage: float, name: str, least: float) -> bool:
        """Tell whether the draws that are left to chance decide, so that failures may be missed."""
        if not self._widened:
            return False
        own, wide = self.tails[name].chance(usage).value, self._widened[name].chance(usage).value
        return own < COMMON and bool(ndtri(wide) > _UNSTEERED * ndtri(max(own, least)))

    @np.errstate(all="ignore")
    def _evaluate(self, points: Floats, widening: float = 1.0) -> tuple[Floats, Floats]:
        conditions = self.question.conditions
        draws = SteeredDraws(points, self._ledger, self._rng, widening)
        cloud, log_likelihood = self.origin(draws)
        found = lives(conditions, self.plan, cloud, self._edges, draws)
        found[ASSET] = np.min([found[name] for name in tops(conditions.network)], axis=0)
        return log_likelihood, np.array([found[name] for name in self._names])

    @np.errstate(all="ignore")
    def _weigh(self, points: Floats) -> tuple[Floats, Floats]:
        cloud, log_likelihood = self.origin(SteeredDraws(points, self._ledger, self._rng))
        return log_likelihood, cloud

    def _events(self, sample: Sample) -> list[Mask]:
        """Aim at the early failures of every monitor, so that none can hide behind another."""
        events = [np.ones(len(sample.log_weights), bool)] if self.origin.is_weighed else []
        for life, (name, tail) in zip(sample.outcomes, self._tails(sample).items(), strict=True):
            usages = [*self._wanted(name, tail), *map(tail.quantile, _LEVELS)]
            events += [life <= min(usage, self.reach) * (1 + 1e-9) for usage in usages]
        return events

    def _wanted(self, name: str, tail: Tail) -> Iterator[float]:
        question = self.question
        usages = question.by if name else [*question.usages, tail.quantile(question.risk)]
        for usage in (usage * (1 + 1e-9) for usage in usages if usage <= self.reach):
            if LEAST < tail.chance(usage).value < COMMON:
                yield usage

    def _is_done(self, batches: int) -> bool:
        errors = (
            tail.chance(usage).relative_error
            for name, tail in self.tails.items()
            for usage in self._wanted(name, tail)
        )
        is_spent = batches == _MOST_BATCHES or self._ledger.work > self._work
        return is_spent or max(errors, default=0) <= _WANTED_ERROR

    def _cell_edges(self) -> list[float]:
        """Cut the future at each usage that is asked about, and into cells that grow by a ratio."""
        question, network = self.question, self.question.conditions.network
        edges = {0.0, self.reach, *(usage for usage in question.usages if usage < self.reach)}
        sampling = Sampling.SLICE if network.ticks else Sampling.AVERAGED
        dynamics, least = question.conditions.dynamics((), sampling), self.reach / _RANGE
        if paths := len(dynamics.noisy) + len(dynamics.draws) + len(dynamics.held):
            cells = min(_CELLS, _CELL_NORMALS // paths) * (not self.plan.rare) - len(edges) + 2
            edges |= set(np.geomspace(self.reach, least, max(cells, 1)).tolist())
        if self.plan.by_slices and (dynamics.held or dynamics.averaged):
            # Steering the sum of a few slices would blur the most extreme of them.
            cells = max(int(self.reach / network.clock.step / _CELL_SLICES), 1)
            edges = set(np.linspace(0, self.reach, min(cells, len(edges) - 1) + 1).tolist())
        return [question.clock + edge for edge in sorted(edges)]

    def _pilots(self, basis: Basis, sample: Sample) -> Floats:
        """Give the present states of a few runs that fail as early as the risk limit, or first."""
        life, tail = sample.outcomes[0], self.tails[ASSET]
        weights = sample.weights * (life <= tail.quantile(self.question.risk))
        weights = weights if weights.any() else sample.weights
        chosen = self._rng.choice(len(life), _PILOTS, p=weights / weights.sum())
        return self._weigh(basis.normals(sample.points[:, chosen]))[1]

    def _tails(self, sample: Sample) -> dict[str, Tail]:
        weights = sample.weights
        return {
            n: Tail(life, weights) for n, life in zip(self._names, sample.outcomes, strict=True)
        }
