"""A model file, loaded and checked."""

import hashlib
import json
from collections.abc import Callable
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from connectors.errors import InputError, at, suggest
from connectors.text import read_text
from connectors.tomlfile import explain, parse_toml
from twin.model.bundled import bundled_models, bundled_text, editions
from twin.model.expr.functions import functions_of
from twin.model.network.agents import STATIC_SECTIONS, read_agents
from twin.model.network.checks import check
from twin.model.network.groups import stopping
from twin.model.network.monitors import upstream
from twin.model.network.network import Network
from twin.model.network.phases import Mission
from twin.model.network.signals import check_signals
from twin.model.operation import Operation
from twin.model.schema.history import HistorySpec
from twin.model.schema.spec import ModelSpec


class Model:
    """One kind of asset. Make one with `load_model` or `parse_model`."""

    def __init__(self, text: str, source: str) -> None:
        self.text, self.source = text, source
        try:
            self.spec = ModelSpec.model_validate(parse_toml(text, source))
        except ValidationError as error:
            raise explain(error, source, ModelSpec) from None
        self.name, self.clock = self.spec.name, self.spec.clock
        with at(source):
            self._functions = functions_of(self.spec)
            self.network = self._network(None)
            self.operation = Operation(self.network, self._functions)
            self.spec.autonomy.check_names(self.network.agents, self.network.states)
            self.scenarios = {name: self._network(name) for name in self.spec.scenarios}
        section = self.network.section
        self.parameters, self.inputs = section(*STATIC_SECTIONS), section("inputs")
        self.states, self.sensors = section("states"), section("sensors")
        self.monitors = section("monitors")
        self.signals = {name: agent.unit for name, agent in (self.inputs | self.sensors).items()}
        self.channels = {name: channel.unit for name, channel in self.spec.channels.items()}
        self.signals |= self.channels
        self.inspections = frozenset([*self.sensors, *self.channels])
        """The signals that tell of an asset's condition, and not of its use."""
        self.indexed = {name for index in self.spec.indices.values() for name in index.signals}
        with at(source):
            check_signals(self.spec, self.network.agents, self.signals)

    @cached_property
    def fingerprint(self) -> str:
        """Identify what the file says, whatever its comments and layout."""
        return _digest(self.spec.model_dump(exclude_defaults=True, warnings=False))

    @cached_property
    def physics(self) -> str:
        """Identify all that decides a belief, so that one outlasts a change to anything else."""
        looking_ahead = {"advice": True, "autonomy": True, "scenarios": True, "monitors": True}
        left_out: Any = looking_ahead | {"components": {"__all__": {"monitors"}}}
        if stopping(self.network):  # Survival is evidence, so the monitors decide the belief too.
            del left_out["monitors"], left_out["components"]
        left_out |= {
            "plan": True,
            "table": True,
            "history": set(HistorySpec.model_fields) - {"typical", "signals"},
        }
        content = self.spec.model_dump(exclude_defaults=True, exclude=left_out, warnings=False)
        return _digest(_undescribed(content))

    @cached_property
    def replaceable(self) -> dict[str, list[str]]:
        """Give the states that are renewed by each name that a `replaced` event may carry."""
        renewed = {name: [name] for name in self.states}
        for name, state in self.states.items():
            if state.component and state.component not in self.states:
                renewed.setdefault(state.component, []).append(name)
        return renewed

    def is_renewed_by(self, part: str) -> bool:
        """Tell whether replacing a part, or with "" the asset, renews all that can fail."""
        return not part or upstream(self.network, self.monitors) <= {
            *self.replaceable.get(part, ())
        }

    def under(self, scenario: str | None) -> Network:
        """Give the network as it is in a scenario."""
        if scenario is not None and scenario not in self.scenarios:
            mend = suggest(scenario, self.scenarios)
            raise InputError(f'{self.source}: there is no scenario "{scenario}". {mend}')
        return self.network if scenario is None else self.scenarios[scenario]

    def _network(self, scenario: str | None) -> Network:
        mission = Mission(tuple(phase.duration for phase in self.spec.phases.values()))
        agents = read_agents(self.spec, self._functions, scenario)
        try:
            network = Network(agents, self.clock, mission)
            check(network)
        except InputError as error:
            raise InputError(f"scenarios.{scenario}: {error}" if scenario else error) from None
        return network

    def __reduce__(self) -> tuple[Callable[[str, str], "Model"], tuple[str, str]]:
        return parse_model, (self.text, self.source)

    def __repr__(self) -> str:
        return f"<Model {self.name!r} from {self.source}>"


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]


def _undescribed(content: Any) -> Any:
    if not isinstance(content, dict):
        return content
    kept = ((k, v) for k, v in content.items() if k != "description" or not isinstance(v, str))
    return {key: _undescribed(value) for key, value in kept}


@lru_cache(maxsize=64)
def parse_model(text: str, source: str = "model.toml") -> Model:
    """Check and compile the text of a model file. `source` names it in messages."""
    return Model(text, source)


def load_model(model: str | PathLike[str]) -> Model:
    """Load a model file, or else the bundled model of that name."""
    path = Path(model)
    if path.is_file():
        return parse_model(read_text(path), str(path))
    if text := bundled_text(str(model)):
        return parse_model(text, f"{model}.toml")
    beside = [str(path.parent / each.name) for each in path.parent.glob("*.toml")]
    known = editions(str(model).partition("@")[0]) or [*bundled_models(), *beside]
    mend = suggest(str(model), known)
    raise InputError(f"{model}: there is no such file or bundled model. {mend}")
