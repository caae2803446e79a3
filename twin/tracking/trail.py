"""What the filter took in since an asset was new, kept for as long as that is little.

Particles hold no tail beyond one in their number. With the trail, the exact posterior density of
any history can be worked out again, however unlikely it is. `twin.prognosis.small_risks` does so.
A trail of None is lost: it grew too long, or the belief was moved by something but Bayes' rule.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from filters.arrays import Floats
from twin.simulation.segments import Segment

MOST_ENTRIES, MOST_ROWS = 256, 256
"""They bound a trail's share of a checkpoint, and the time that it takes to run again."""


class Usage(NamedTuple):
    """A `Segment`, in plain lists."""

    edges: Sequence[float]
    readings: Mapping[str, Sequence[float]]
    sampling: str

    def between(self, start: float, stop: float) -> "Usage":
        first, last = bisect_right(self.edges, start), bisect_left(self.edges, stop)
        readings = {name: values[first - 1 : last] for name, values in self.readings.items()}
        return Usage([start, *self.edges[first:last], stop], readings, self.sampling)


class Weighed(NamedTuple):
    """A sensor's reading, with the power to which its likelihood was raised."""

    sensor: str
    value: float
    loads: Mapping[str, float]
    worth: float
    clock: float | None = None
    """When it was read, if it was pooled with others and so stands elsewhere in the trail."""


class Survived(NamedTuple):
    """The asset was still running, so these monitors had not failed."""

    monitors: Sequence[str]
    loads: Mapping[str, float]


class Work(NamedTuple):
    """States and latents that were renewed or, with a `share`, states that were repaired."""

    states: Sequence[str]
    latents: Sequence[int]
    births: Mapping[str, float]
    share: float | None = None


class Told(NamedTuple):
    """A fleet's lesson. It is only ever added to a copy of a belief, and so is never stored."""

    log_likelihood: Callable[[Floats], Floats]


Entry = Usage | Weighed | Survived | Work | Told
_STORED: dict[str, Any] = {"usage": Usage, "weighed": Weighed, "survived": Survived, "work": Work}
_KEYS = {kind: key for key, kind in _STORED.items()}


class Trail(NamedTuple):
    """`born` is the clock at which every state and parameter was drawn from its prior."""

    born: float = 0.0
    entries: tuple[Entry, ...] = ()

    def in_order(self) -> Iterator[Entry]:
        """Give the entries with each pooled reading at its own clock, cutting the usage there."""
        pooled = [(e.clock, e) for e in self.entries if isinstance(e, Weighed) and e.clock]
        pooled.sort(key=lambda pair: -pair[0])
        for entry in self.entries:
            while isinstance(entry, Usage) and pooled and pooled[-1][0] <= entry.edges[-1]:
                clock, reading = pooled.pop()
                if clock > entry.edges[0]:
                    yield entry.between(entry.edges[0], clock)
                    entry = entry.between(clock, entry.edges[-1])
                yield reading
            is_spent = isinstance(entry, Usage) and entry.edges[0] == entry.edges[-1]
            if not (is_spent or (isinstance(entry, Weighed) and entry.clock)):
                yield entry

    def to_json(self) -> list[Any]:
        return [self.born, [[_KEYS[type(entry)], *entry] for entry in self.entries]]

    @classmethod
    def from_json(cls, fields: Sequence[Any]) -> "Trail":
        born, entries = fields
        return cls(born, tuple(_STORED[key](*rest) for key, *rest in entries))


def extended(trail: Trail | None, *entries: Entry) -> Trail | None:
    if trail is None or len(trail.entries) + len(entries) > MOST_ENTRIES:
        return None
    return Trail(trail.born, trail.entries + entries)


def with_usage(trail: Trail | None, segments: Sequence[Segment]) -> Trail | None:
    """Add usage. Unmeasured stretches join, and surviving their end stands for surviving each."""
    if trail is None:
        return None
    entries = list(trail.entries)
    for edges, readings, sampling in segments:
        loads = {name: values.tolist() for name, values in readings.items()}
        new = Usage(edges.tolist(), loads, sampling.name)
        at = len(entries) - (2 if entries and isinstance(entries[-1], Survived) else 1)
        if at >= 0 and isinstance(last := entries[at], Usage) and not (last.readings or loads):
            new = new._replace(edges=[last.edges[0], new.edges[-1]])
            del entries[at:]
        entries.append(new)
    rows = sum(len(entry.edges) - 1 for entry in entries if isinstance(entry, Usage))
    is_short = len(entries) <= MOST_ENTRIES and rows <= MOST_ROWS
    return Trail(trail.born, tuple(entries)) if is_short else None
