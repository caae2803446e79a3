"""Gauges for a whole fleet, in Prometheus's text format.

prometheus-client formats every sample at every scrape, which takes seconds for a large fleet. Here
an asset's lines are formatted when its values change, and a scrape only joins them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from prometheus_client.utils import floatToGoString

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class Sample(NamedTuple):
    family: str
    labels: Mapping[str, str]
    value: float


class Gauges:
    """Samples grouped by owner. An owner that would pass the cap on series is left out whole.

    Families with a `quantile` label are named in `summaries`: Prometheus keeps it for that type.
    """

    def __init__(
        self, descriptions: Mapping[str, str], most_series: int, summaries: Collection[str] = ()
    ) -> None:
        self._summaries = summaries
        self.series = 0
        self.left_out: set[str] = set()
        self._descriptions = descriptions
        self._most_series = most_series
        self._lines: dict[str, dict[str, bytes]] = {family: {} for family in descriptions}
        self._counts: dict[str, int] = {}

    def replace(self, owner: str, samples: Iterable[Sample]) -> None:
        """Put these samples in the place of all that the owner had."""
        families: defaultdict[str, list[str]] = defaultdict(list)
        for sample in samples:
            families[sample.family].append(_line(sample))
        count = sum(map(len, families.values()))
        self.series -= self._counts.pop(owner, 0)
        for lines in self._lines.values():
            lines.pop(owner, None)
        if self.series + count > self._most_series:
            self.left_out.add(owner)
            return
        self.left_out.discard(owner)
        self.series += count
        self._counts[owner] = count
        for family, texts in families.items():
            self._lines[family][owner] = "".join(texts).encode()

    def render(self) -> bytes:
        parts = []
        for family, lines in self._lines.items():
            kind = "summary" if family in self._summaries else "gauge"
            header = f"# HELP {family} {self._descriptions[family]}\n# TYPE {family} {kind}\n"
            parts += [header.encode(), *lines.values()]
        return b"".join(parts)


def _line(sample: Sample) -> str:
    labels = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in sample.labels.items())
    value = floatToGoString(sample.value)  # type: ignore[no-untyped-call]
    return f"{sample.family}{{{labels}}} {value}\n"
