"""What an asset's inputs have learned from their own readings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from filters.arrays import Floats
from twin.loads.future import Future, Leaves
from twin.loads.prior import Prior, priors_of
from twin.loads.statistics import Readings
from twin.loads.summary import Summary
from twin.loads.waveforms import CycleCounter
from twin.model import Model
from twin.model.expr.nodes import PHASE, Kind, choose, leaf
from twin.model.network.network import Network

Series = tuple[Floats, Floats]
"""Clocks and values."""

_FAR = 6
"""How far a few readings may carry the mean without a warning, in the prior's sds."""
_ABSURD = 10
"""How many times the largest value that its prior allows a reading must be, to be named."""
_ENOUGH = 10
"""How many readings establish an unexpected duty."""


@dataclass(frozen=True)
class LearnedLoads:
    """A summary of each input's readings so far."""

    summaries: Mapping[str, Summary] = field(default_factory=dict)
    """By the name of the prior's draw: one for an input, or one for each of its phases."""
    latest: Mapping[str, float] = field(default_factory=dict)
    counters: Mapping[str, CycleCounter] = field(default_factory=dict)
    peaks: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """The value and clock of each input's largest reading."""

    def learn(
        self, model: Model, name: str, clocks: Floats, durations: Floats, values: Floats
    ) -> "LearnedLoads":
        """Take in the next readings of one input, in order, each with the usage that it covers."""
        if durations[0] <= 0:  # a reading at clock 0 covers nothing, but tells as much as any
            durations = np.append(model.clock.step, durations[1:])
        learned = self._added(model.network, name, Readings(clocks, durations, values, durations))
        if not _counted_from(model, name):
            return learned
        counter, cycles = self._count(model, name, (clocks, values))
        for counted, rows in cycles.items():
            if (known := ~np.isnan(rows.values) & (rows.durations > 0)).any():
                learned = learned._added(model.network, counted, rows.only(known))
        return replace(learned, counters={**self.counters, name: counter})

    def holding(self, name: str, value: float, clock: float) -> "LearnedLoads":
        """Note the present value of an input that holds. It is learned once it has lasted."""
        peak = max(self.peaks.get(name, (0.0, clock)), (value, clock), key=lambda p: abs(p[0]))
        return replace(
            self, latest={**self.latest, name: value}, peaks={**self.peaks, name: [*peak]}
        )

    def cycles(self, model: Model, series: Mapping[str, Series]) -> dict[str, Series]:
        """Give the readings of the rainflow inputs that follow from these, not yet learned."""
        return {
            counted: (rows.clocks, rows.values)
            for name, samples in series.items()
            if _counted_from(model, name)
            for counted, rows in self._count(model, name, samples)[1].items()
        }

    def future(self, network: Network, name: str) -> Future:
        """Give what stands for an input wherever it has no reading."""
        spec = network.agents[name].spec
        if spec.future == "hold" and name in self.latest:
            leaves, last = Leaves(leaf(Kind.DRAW, name)), self.latest[name]
            value = leaves.given("mean", last) + spec.noise * leaves.unknown("mean")
            return Future(value, leaves.values, {"family": "hold", "mean": last, "sd": spec.noise})
        futures = [
            self._summary(network, prior).future(prior) for prior in priors_of(network, name)
        ]
        if len(futures) == 1:
            return futures[0]
        if not any(future.given for future in futures):
            return Future(network.priors[name])
        return Future(
            choose(PHASE, [future.value for future in futures]),
            {leaf: value for future in futures for leaf, value in future.given.items()},
            {"phases": [dict(future.facts) for future in futures]},
        )

    def describe(self, model: Model) -> dict[str, Any]:
        """Say, as plain data, what each input that has had a reading is expected to do."""
        return {
            name: {"last": last, **(self.future(model.network, name).facts or {"family": "prior"})}
            for name, last in sorted(self.latest.items())
        }

    def levels(self, model: Model) -> dict[str, tuple[float, float]]:
        """Give the level that each input's future rests on, and its error. This costs little."""
        levels = {key: summary.level() for key, summary in self.summaries.items()}
        for name, last in self.latest.items():
            spec = model.inputs[name].spec
            levels |= {f"{name}.last": (last, spec.noise)} if spec.future == "hold" else {}
        return levels

    def concerns(self, model: Model) -> Iterator[str]:
        """Name each input with an absurd reading, or carried far from its prior by a few."""
        for name in sorted(self.latest):
            priors, (value, clock) = priors_of(model.network, name), self.peaks[name]
            largest = max((abs(p.mean) + 4 * p.sd for p in priors), default=0)
            if abs(value) > _ABSURD * largest > 0 or _is_spike(value, self.latest[name], priors):
                yield (
                    f"{name} = {value:g} at {clock:,.10g} is far beyond the model's range, and "
                    f"was believed. If it is wrong, retract it, or give [inputs.{name}] a range."
                )
            for prior in priors:
                facts = self._summary(model.network, prior).future(prior).facts
                if not prior.sd or "mean" not in facts or facts["readings"] >= _ENOUGH:
                    continue
                if abs(facts["mean"] - prior.mean) > _FAR * prior.sd:
                    yield (
                        f"The forecast takes {name} to stay near {facts['mean']:.3g}, far from the "
                        f"model's {prior.mean:.3g}, on fewer than {_ENOUGH} readings. "
                        "Check them and their unit."
                    )

    def to_json(self) -> Any:
        summaries = {key: summary.to_json() for key, summary in self.summaries.items()}
        counters = {name: list(counter) for name, counter in self.counters.items()}
        return [summaries, dict(self.latest), counters, dict(self.peaks)]

    @classmethod
    def from_json(cls, data: Any) -> "LearnedLoads":
        summaries, latest, counters, peaks = data
        return cls(
            {key: Summary.from_json(summary) for key, summary in summaries.items()},
            latest,
            {name: CycleCounter(*counter) for name, counter in counters.items()},
            peaks,
        )

    def _summary(self, network: Network, prior: Prior) -> Summary:
        """Inputs with no reading share one empty summary, so that its future is worked out once."""
        return self.summaries.get(prior.draw.name) or network.compiled(Summary, Summary)

    def _added(self, network: Network, name: str, rows: Readings) -> "LearnedLoads":
        summaries, priors = dict(self.summaries), priors_of(network, name)
        parts = _by_phase(network.mission.durations, rows) if len(priors) > 1 else [rows]
        for prior, part in zip(priors, parts, strict=False):
            summaries[prior.draw.name] = self._summary(network, prior).add(prior, part)
        at = np.abs(rows.values).argmax()
        new = [float(rows.values[at]), float(rows.clocks[at])]
        peak = max(self.peaks.get(name, new), new, key=lambda each: (abs(each[0]), *each))
        peaks = {**self.peaks, name: peak}
        return LearnedLoads(
            summaries, {**self.latest, name: float(rows.values[-1])}, self.counters, peaks
        )

    def _count(
        self, model: Model, name: str, samples: Series
    ) -> tuple[CycleCounter, dict[str, Readings]]:
        reach = model.inputs[name].spec.reach
        counter, rows = self.counters.get(name, CycleCounter()).take(*samples, reach)
        return counter, {key: rows[gives] for key, gives in _counted_from(model, name).items()}


def _is_spike(value: float, latest: float, priors: Sequence[Prior]) -> bool:
    """Tell whether an input is back from beyond its prior's range, by more than its width."""
    if not priors or all(abs(value - prior.mean) <= _FAR * prior.sd for prior in priors):
        return False
    low, high = min(p.curve.values[0] for p in priors), max(p.curve.values[-1] for p in priors)
    return bool(low <= latest <= high and not 2 * low - high <= value <= 2 * high - low)


def _counted_from(model: Model, waveform: str) -> dict[str, str]:
    counts = ((name, agent.spec.rainflow) for name, agent in model.inputs.items())
    return {
        name: rainflow.gives for name, rainflow in counts if rainflow and rainflow.of == waveform
    }


def _by_phase(phases: tuple[float, ...], rows: Readings) -> Iterator[Readings]:
    """Share each reading among the phases of the mission that it covers."""
    missions, into = np.divmod([rows.clocks - rows.durations, rows.clocks], sum(phases))
    for at, length in enumerate(phases):
        before, after = missions * length + np.clip(into - sum(phases[:at]), 0, length)
        share = (after - before) / rows.durations
        part = rows._replace(durations=rows.durations * share, weights=rows.weights * share)
        yield part.only(share > 1e-6)
