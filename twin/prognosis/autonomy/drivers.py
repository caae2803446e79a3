"""The operator's answer: what drives the remaining life, and so what to measure next."""

from collections.abc import Mapping
from typing import Any

from twin.model.network import Network
from twin.prognosis.autonomy.indices import Index
from twin.prognosis.autonomy.sources import Source, agent_of, ancestors

_LEAST_SHOWN = 0.01


def drivers(network: Network, shares: Mapping[Source, Index], beyond: float) -> dict[str, Any]:
    """`shares` are of the asset's own life, of which `beyond` lies past the horizon."""
    ranked = sorted(shares, key=lambda source: -shares[source].total)
    ranked = [source for source in ranked if shares[source].total >= _LEAST_SHOWN]
    listed = [
        {
            "names": list(source.names),
            "total": shares[source].published()["total"],
            "measure": _signals(network, source),
        }
        for source in ranked
    ]
    if not ranked:
        why = "it lies beyond the horizon" if beyond > 0.5 else "it has no spread to explain"
        return {"summary": f"No single source drives the RUL: {why}.", "sources": []}
    first, share = ranked[0], min(shares[ranked[0]].total, 1)
    sentences = [f"The RUL is driven by {_words(network, first)} ({share:.0%} of its variance)."]
    sentences.append(_advice(network, first))
    known = next((source for source in ranked if _signals(network, source)), first)
    if known is not first:
        sentences.append(
            f"Of what can be measured, {_listed(_signals(network, known), 'or')} helps most "
            f"({min(shares[known].total, 1):.0%})."
        )
    return {"summary": " ".join(sentences), "sources": listed}


def _signals(network: Network, source: Source) -> list[str]:
    """Name the signals whose readings would narrow a source. None narrows a future draw."""
    if not source.rows:
        return [name for name in source.names if name in network.priors]
    sensors = network.section("sensors")
    return [name for name in sensors if ancestors(network, name).intersection(source.names)]


def _words(network: Network, source: Source) -> str:
    def phrase(name: str) -> str:
        if source.rows:
            return f"the present {name}" if name in network.states else name
        if (agent := agent_of(name)) == name:
            return f"the future {name}"
        return f"when {agent} happens" if agent in network.jumps else f"the noise in {agent}"

    together = " together" if len(source.names) > 1 else ""
    return _listed([phrase(name) for name in source.names], "and") + together


def _advice(network: Network, source: Source) -> str:
    signals = _listed(_signals(network, source), "or")
    if not source.rows:
        if signals:
            return f"Keep recording {signals}, or limit it in service."
        return "That is chance, which no measurement made now removes."
    if signals:
        return f"Measure {signals} next."
    return "No sensor of this model sees that: test for it, or add one."


def _listed(names: list[str], word: str) -> str:
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)
