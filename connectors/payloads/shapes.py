"""The layouts that gateways give their JSON."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from connectors.errors import InputError
from connectors.times import read_time

MAX_RECORDS = 10_000
MAX_TAG_LENGTH = 256


class Item(NamedTuple):
    """One record before mapping. Paths and {names} can reach `context`, but it is not read."""

    fields: dict[str, Any]
    context: dict[str, Any]


class Tag(NamedTuple):
    """One value of a system that names every value in full, such as `line1.pump3.stress`."""

    name: str
    value: Any
    time: Any


def objects(document: Any, example: str) -> list[dict[str, Any]]:
    """Accept one object, or an array of them."""
    found = document if isinstance(document, list) else [document]
    check_count(len(found))
    if not found or not all(isinstance(each, dict) for each in found):
        raise InputError(f"the payload must be an object like {example}, or an array of them.")
    return found


def plain(document: Any, context: dict[str, Any]) -> list[Item | InputError]:
    """Read an object or an array of them, in which a stray element spoils only itself."""
    found = document if isinstance(document, list) and document else [document]
    stray = InputError('the payload must be an object like {"signal": 2.31}, or an array of them.')
    return [Item(each, context) if isinstance(each, dict) else stray for each in found]


def check_count(records: int) -> None:
    if records > MAX_RECORDS:
        raise InputError(f"the message holds over {MAX_RECORDS:,} records. Send smaller batches.")


def thingsboard(document: Any) -> Iterator[Item]:
    """Read ThingsBoard's device telemetry, and its gateway form that is keyed by device."""
    example = '{"ts": 1760000000000, "values": {...}}'
    for each in objects(document, example):
        if isinstance(each.get("values"), dict):
            yield Item({"timestamp": each.get("ts"), **each["values"]}, each)
        elif each and all(isinstance(part, list) for part in each.values()):
            for device, telemetry in each.items():
                for fields, context in thingsboard(telemetry) if telemetry else ():
                    yield Item(fields, {"asset": device, "device": device, **context})
        else:
            yield Item(each, {})


def telegraf(document: Any) -> Iterator[Item]:
    """Read Telegraf's JSON, single or batched."""
    example = '{"name": ..., "tags": {...}, "fields": {...}, "timestamp": ...}'
    if isinstance(document, dict):
        document = document.get("metrics", document)
    for each in objects(document, example):
        fields, tags = each.get("fields"), each.get("tags") or {}
        if not isinstance(fields, dict) or not isinstance(tags, dict):
            raise InputError(f"a Telegraf metric looks like {example}. Check the source's format.")
        yield Item({"timestamp": each.get("timestamp"), **fields}, {**tags, **each})


def kepware(document: Any) -> Iterator[Tag]:
    """Read the standard template of Kepware's IoT Gateway."""
    example = '{"values": [{"id": ..., "v": ..., "q": true, "t": ...}]}'
    for message in objects(document, example):
        for each in objects(message.get("values"), example):
            if not isinstance(each.get("id"), str):
                raise InputError(f'a Kepware value needs an "id", as in {example}.')
            good = str(each.get("q", True)).lower() in {"true", "1", "192", "good"}
            time = each.get("t") or message.get("timestamp")
            yield Tag(each["id"], each.get("v") if good else None, time)


def gather(
    tags: Iterable[Tag], pattern: re.Pattern[str] | None, mapped: set[str], context: dict[str, Any]
) -> list[Item | InputError]:
    """Put the tags of one asset and instant into one record, so that they share its clock.

    A tag goes by the last part of its name, unless the configuration maps its full name.
    """
    groups: dict[Any, list[Item]] = {}
    undated: list[InputError] = []
    for name, value, time in tags:
        match = pattern.fullmatch(name) if pattern and len(name) <= MAX_TAG_LENGTH else None
        if pattern and not match:
            continue
        parts = match.groupdict() if match else {}
        signal = parts.pop("signal", name)
        key = next((n for n in (name, signal) if n in mapped), re.split("[./]", signal)[-1])
        try:
            time = read_time(time)
        except InputError as error:
            undated.append(error)
            continue
        items = groups.setdefault((time or 0.0, *parts.values()), [])
        if not items or key in items[-1].fields:
            items.append(Item({"timestamp": time}, context | parts))
        items[-1].fields[key] = value
    return [*(item for group in sorted(groups) for item in groups[group]), *undated]
