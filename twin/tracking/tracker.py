"""One asset's belief, as a function of the set of its readings alone.

The sorted readings are cut into steps at every inspection or event, and after each block of loads.
Where readings are dense, many steps are pooled into one. The cuts, and each step's random
numbers, depend on nothing else, so neither the order of arrival nor a restart changes the answer.
A few beliefs are kept at the cuts, to go back to.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter
from statistics import fmean

from filters.draws import generator
from twin.intake.readings import AGED, Reading
from twin.model import Model
from twin.tracking import checkpoint
from twin.tracking.belief import Belief
from twin.tracking.checkpoint import Snapshot
from twin.tracking.dense.scan import scan
from twin.tracking.dense.step import compacted, pool, with_window
from twin.tracking.gain import with_gain_errors
from twin.tracking.holding import held_since
from twin.tracking.renewal import new_belief
from twin.tracking.windows import advance, ends_step

BLOCK = 256
"""The most readings in a step that ends at no inspection."""
_SNAPSHOTS = 3
"""How many beliefs are kept. It bounds how late a reading may come without a rebuild."""
_LONGEST_TAIL = 4096
"""How many readings are kept while waiting for a slow input's reading to cover them."""
_GAIN_ERRORS = 14
"""Names the stream of random numbers that widens a belief by them."""

_clock = attrgetter("clock")


class TooLateError(Exception):
    """A reading reaches back before the oldest belief kept. Rebuild from an older one."""


class Tracker:
    """Takes readings in any order, and gives the belief that in-order arrival would."""

    def __init__(self, model: Model, *, seed: int = 0, particles: int | None = None) -> None:
        self.model, self.seed = model, seed
        self.particles = particles or model.spec.filter.particles
        self._snapshots: list[Snapshot] = []
        self._tail: list[Reading] = []
        self._head: Belief | None = None

    @property
    def clock(self) -> float:
        return max(self._tail[-1].clock if self._tail else 0.0, self._base.belief.clock)

    @property
    def readings(self) -> int:
        return self._base.belief.readings + sum(not reading.is_event for reading in self._tail)

    def take(self, readings: Iterable[Reading]) -> None:
        """Add readings. If this raises, the tracker is as it was."""
        known = self.model.signals
        new = {r for r in readings if (r.signal in known or r.is_event) and not math.isnan(r.value)}
        if (rules := self.model.operation).has_rules:
            new = {r if rules.is_evidence(*r[1:]) else Reading(r.clock, AGED, 0.0) for r in new}
        if not (new := new.difference(self._tail)):
            return
        tail, earliest = sorted([*self._tail, *new]), min(new).clock
        snapshots = [
            snapshot
            for snapshot in self._snapshots or [self._base]
            if snapshot.through < earliest
            and snapshot.ahead in (None, self._ahead(tail, snapshot.through))
        ]
        if not snapshots:
            raise TooLateError(f"a reading at {earliest:g} reaches back past what is kept")
        self._catch_up(snapshots, tail, is_asked=False)

    def belief(self) -> Belief:
        """Give the belief at the latest clock, with whatever has come since the last cut."""
        if self._head is None:
            head, through = self._catch_up(self._snapshots or [self._base], self._tail, True)
            if rest := self._tail[_after(self._tail, through) :]:
                head = advance(self.model, head, rest, {}, self.seed)
            if head.gains:
                rng = generator(self.seed, head.steps, _GAIN_ERRORS)
                head = with_gain_errors(self.model, head, rng)
            self._head = head
        return self._head

    def to_bytes(self) -> bytes:
        """Keep only one belief if readings are dense: going back is cheap, and space is not."""
        snapshots = self._snapshots or [self._base]
        if snapshots[-1].belief.window > 1:
            covered = (at for at, each in enumerate(snapshots) if not self._awaits_cover(each))
            snapshots = snapshots[max(covered, default=-1) :]
        tail = self._tail[_after(self._tail, snapshots[0].through) :]
        return checkpoint.encode(self.model, checkpoint.Saved(self.seed, snapshots, tail))

    @classmethod
    def from_bytes(cls, model: Model, data: bytes, *, earlier_engines: bool = True) -> "Tracker":
        """Raise ValueError if the data are damaged, or of another model or a later engine.

        The belief of an earlier engine is carried on, or else refused with `OutdatedError`.
        """
        seed, snapshots, tail = checkpoint.decode(model, data, earlier_engines=earlier_engines)
        tracker = cls(model, seed=seed, particles=snapshots[0].belief.size)
        tracker._snapshots, tracker._tail = snapshots, tail
        return tracker

    @property
    def _base(self) -> Snapshot:
        if not self._snapshots:
            belief = new_belief(self.model, self.particles, generator(self.seed, 0))
            self._snapshots = [Snapshot(-math.inf, None, belief)]
        return self._snapshots[0]

    def _catch_up(
        self, snapshots: list[Snapshot], tail: list[Reading], is_asked: bool
    ) -> tuple[Belief, float]:
        """Make the cuts that are certain. Give the latest belief, and the clock that it holds.

        A window that later readings may yet lengthen is left alone, unless its belief `is_asked`.
        """
        snapshots = list(snapshots)
        through, _, belief = snapshots[-1]
        waiting, more = list[list[Reading]](), self._steps(tail, through)
        while waiting := [*waiting, *islice(more, max(0, belief.window - len(waiting)))]:
            is_full = len(waiting) >= belief.window
            if not (is_full or is_asked):
                break
            belief, taken, is_cut = self._take_steps(belief, waiting[: belief.window], tail)
            through, waiting = waiting[taken - 1][-1].clock, waiting[taken:]
            if not is_cut:
                break
            belief = compacted(belief, self.seed)
            snapshots.append(Snapshot(through, self._ahead(tail, through), belief))
            if len(snapshots) > _SNAPSHOTS:
                is_short = len(tail) - _after(tail, snapshots[0].through) < _LONGEST_TAIL
                del snapshots[1 if is_short and self._awaits_cover(snapshots[1]) else 0]
        self._snapshots, self._head = snapshots, None
        self._tail = tail[_after(tail, snapshots[0].through) :]
        return belief, through

    def _take_steps(
        self, belief: Belief, steps: list[list[Reading]], tail: list[Reading]
    ) -> tuple[Belief, int, bool]:
        """Pool what can be pooled, and take the next step alone. Say how many, and if that cuts."""
        model, seed, pooled, window = self.model, self.seed, 0, belief.window

        def ahead(step: list[Reading]) -> dict[str, tuple[float, float]]:
            return self._ahead(tail, step[-1].clock)

        if window > 1 and (found := scan(model, belief, steps, ahead(steps[-1]), seed)).steps:
            pooled = found.steps
            belief = pool(model, belief, steps[:pooled], found, ahead(steps[pooled - 1]), seed)
            if pooled == len(steps):
                return belief, pooled, pooled == window
        step, following = steps[pooled], ahead(steps[pooled])
        after = advance(model, belief, step, following, seed)
        return with_window(model, belief, after, step, following, seed), pooled + 1, True

    def _steps(self, tail: list[Reading], through: float) -> Iterator[list[Reading]]:
        start, ends = _after(tail, through), False
        for at in range(start, len(tail)):
            ends = ends or ends_step(self.model, tail[at], through)
            is_last = at + 1 == len(tail)
            is_full = at + 1 - start >= BLOCK and not is_last
            if (ends or is_full) and (is_last or tail[at + 1].clock > tail[at].clock):
                yield tail[start : at + 1]
                start, ends, through = at + 1, False, tail[at].clock

    def _ahead(self, tail: list[Reading], through: float) -> dict[str, tuple[float, float]]:
        """Find the inputs' next readings that cover some usage up to `through`."""
        start = _after(tail, through)
        wanted = set(self.model.inputs)
        for at in range(start - 1, -1, -1):
            if tail[at].clock < through:
                break
            if tail[at].value > -math.inf:
                wanted.discard(tail[at].signal)
        wanted -= {
            n for m in self._snapshots[:1] for n, h in m.belief.heard.items() if h[0] == through
        }
        ahead, held = {}, held_since(self.model, tail) if wanted else {}
        wanted -= {name for each in self._snapshots[:1] for name in each.belief.held}
        for name in sorted(wanted):
            own = (tail[at] for at in range(start, len(tail)) if tail[at].signal == name)
            first = next((reading for reading in own if reading.value > -math.inf), None)
            if first and first.clock >= held.get(name, math.inf):
                continue
            if first and first.clock - self.model.inputs[name].spec.reach < through:
                moment = tail[
                    _after(tail, math.nextafter(first.clock, -math.inf)) : _after(tail, first.clock)
                ]
                values = (r.value for r in moment if r.signal == name and r.value > -math.inf)
                ahead[name] = first.clock, fmean(values)
        return ahead

    def _awaits_cover(self, snapshot: Snapshot) -> bool:
        """Tell whether an input that has been reporting is yet to cover a snapshot's usage."""
        heard = snapshot.belief.heard.items()
        return any(
            clock < snapshot.through and name not in (snapshot.ahead or {})
            for name, (clock, _) in heard
        )


def _after(tail: list[Reading], clock: float) -> int:
    return bisect_right(tail, clock, key=_clock)
