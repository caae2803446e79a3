"""A model file whose priors are being replaced. Its comments and layout are kept."""

import textwrap
from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
import tomlkit

from connectors.errors import InputError
from connectors.units import convert
from filters.arrays import Floats
from twin.model import Model

_LEAST_CORRELATION = 0.05
_LEAST_EIGENVALUE = 1e-6


class Draft:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.priors: dict[str, str] = {}
        self.notes: list[str] = []
        self._file: Any = tomlkit.parse(model.text)
        self._joints: list[dict[str, Any]] = []

    def converted(self, values: Floats, unit: str | None, name: str) -> Floats:
        """Express values in the unit of one of this model's agents."""
        agent = self.model.network.agents[name]
        try:
            zero, one = (convert(value, unit, agent.unit) for value in (0.0, 1.0))
        except InputError as error:
            raise InputError(f"{self.model.source}: {agent.place}: {error}") from None
        return zero + (one - zero) * values

    def set_prior(self, name: str, prior: str) -> None:
        agent, self.priors[name] = self.model.network.agents[name], prior
        if agent.component:
            self._copy(agent.component)[name.removeprefix(f"{agent.component}_")] = prior
        elif isinstance(entry := self._file[agent.section][name], dict):
            entry["prior"] = prior
        else:
            self._file[agent.section][name] = prior

    def set_odds(self, name: str, odds: Mapping[str, float]) -> None:
        """Weigh the candidate laws among which a parameter chooses."""
        if self.model.parameters[name].component:
            self.notes.append(f"{name} is left as it is: all copies share their odds.")
            return
        table = tomlkit.inline_table()
        table.update({law: float(f"{max(chance, 1e-9):.4g}") for law, chance in odds.items()})
        self._file["states"][name.removesuffix("_law")]["odds"] = table
        self.priors[name] = table.as_string()

    def set_input(self, name: str, priors: list[str], weight: float | None) -> None:
        """Give an input one prior, or one for each phase, and say how many readings it is worth."""
        agent = self.model.inputs[name]
        if len(priors) == 1:
            self.set_prior(name, priors[0])
        else:
            for phase, prior in zip(self.model.spec.phases, priors, strict=True):
                self._file["phases"][phase][name] = prior
            self.priors[name] = "; ".join(priors)
        if weight and not agent.component and agent.spec.future not in ("prior", "hold"):
            self._file["inputs"][name]["prior_weight"] = float(f"{weight:.4g}")

    def add_level(self, of: str, prior: str) -> str:
        """Add a parameter for an input's level, or renew the one that an earlier transfer added."""
        agents = self.model.network.agents
        shared = {parent for name in agents if name != of for parent in agents[name].parents}
        names = (f"{of}_level{nth if nth > 1 else ''}" for nth in count(1))
        name = next(
            name
            for name in names
            if name not in agents
            or (name in self.model.spec.parameters and name in {*agents[of].parents} - shared)
        )
        self._file.setdefault("parameters", tomlkit.table())[name] = self.priors[name] = prior
        return name

    def correlate(self, names: list[str], matrix: Floats) -> None:
        """Join the new priors that correlate with any other."""
        tied = np.flatnonzero((np.abs(matrix) > _LEAST_CORRELATION).sum(axis=1) > 1)
        if len(tied):
            matrix = matrix[np.ix_(tied, tied)] * (1 - _LEAST_EIGENVALUE)
            np.fill_diagonal(matrix, 1)
            self._joints.append(_joint([names[at] for at in tied], matrix.round(8)))

    def text(self, heading: str) -> str:
        if (joints := self._old_joints()) is not None or self._joints:
            kept = [j.model_dump() for j in self.model.spec.joint] if joints is None else joints
            self._file.pop("joint", None)
            if kept or self._joints:
                self._file["joint"] = kept + self._joints
        printable = "".join(c if c.isprintable() else " " for c in heading)
        comment = "".join(f"# {line}\n" for line in textwrap.wrap(printable, 96))
        return comment + tomlkit.dumps(self._file)

    def _old_joints(self) -> list[dict[str, Any]] | None:
        """Take the new priors out of the file's joint priors. None means that none is in one."""
        spec, changed = self.model.spec, False
        joints = [(joint.of, joint.correlation) for joint in spec.joint]
        for kind, component in spec.components.items():
            own = component.parameters | component.fleet_parameters
            copied = [
                ([f"{copy}_{n}" if n in own else n for n in joint.of], joint.correlation)
                for copy in component.copies
                for joint in component.joint
            ]
            if any(name in self.priors for names, _ in copied for name in names):
                joints += copied
                del self._file["components"][kind]["joint"]
        kept = []
        for names, correlation in joints:
            rest = [at for at, name in enumerate(names) if name not in self.priors]
            changed |= len(rest) < len(names)
            if 0 < len(rest) < len(names):
                loose = ", ".join(names[at] for at in rest)
                self.notes.append(f"The new priors are independent of {loose}; the old were not.")
            if len(rest) > 1:
                matrix = np.where(np.eye(len(names)), 1.0, np.array(correlation, dtype=float))
                kept.append(_joint([names[at] for at in rest], matrix[np.ix_(rest, rest)]))
        return kept if changed else None

    def _copy(self, copy: str) -> Any:
        """Give the table of the values in which one copy of a component differs."""
        [kind] = (k for k, each in self.model.spec.components.items() if copy in each.copies)
        component = self._file["components"][kind]
        if isinstance(component["copies"], list):
            copies = tomlkit.inline_table()
            copies.update({str(name): tomlkit.inline_table() for name in component["copies"]})
            component["copies"] = copies
        return component["copies"][copy]


def _joint(names: list[str], matrix: Floats) -> dict[str, Any]:
    rows = tomlkit.array().multiline(True)
    rows.extend(matrix.tolist())
    return {"of": names, "correlation": float(matrix[0, 1]) if len(names) == 2 else rows}
